"""The job of mrs-fit: which fitter, and whether to fit one FID, a batch or a series."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mrs_cli.errors import OptionError, blaming, warn
from mrs_cli.fitting.result import FitResult, Fits
from mrs_cli.jobs._common.caller import caller
from mrs_cli.jobs._common.files import Outputs, is_stdout, write_files
from mrs_cli.jobs._common.inputs import Data, datasets_of, listed
from mrs_cli.jobs._common.settings import with_keywords
from mrs_cli.jobs.fit._runs import Fitter, Run, Solved, placed
from mrs_cli.jobs.fit._settings import FitSettings
from mrs_cli.processing.edit import off_spectrum
from mrs_cli.spectra import Spectra, stack

if TYPE_CHECKING:
    from mrs_cli.protocol import Protocol


class _Fitting(NamedTuple):
    inputs: Sequence[Data]
    results: Iterator[tuple[int, Iterable[FitResult]]]  # of each input that succeeds, as they come
    files: Outputs  # that the settings ask for, not yet written
    is_batch: bool = False  # otherwise `inputs` holds the one scan that the files made

    def all_results(self) -> Iterator[FitResult]:
        return (result for _, results in self.results for result in results)


@with_keywords(FitSettings)
def fit(data: Data | Iterable[Data], settings: FitSettings) -> FitResult | Fits:
    """Fit spectra as mrs-fit does: with no set-up, with a `basis`, or with a fitMAN template.

    One FID gives a FitResult, and several give Fits, a tuple of them. Among several, a FID that
    cannot be fitted has its cause in `error`, and a file that cannot be read gives a warning.
    """
    inputs = listed(data)
    fitting = fit_job(inputs, settings)
    results = Fits(fitting.all_results())
    write_files(fitting.files, [*inputs, settings.guess, settings.constraints, settings.protocol])
    return results[0] if len(results) == len(inputs) == 1 else results


@with_keywords(FitSettings)
def learn(data: Data | Iterable[Data], settings: FitSettings) -> "Protocol":
    """Estimate what scans of one protocol share, as mrs-fit --learn does.

    Give the result to `fit` as `protocol`, or save it with `write`.
    """
    inputs = listed(data)
    protocol, files = learn_job(inputs, settings)
    write_files(files, inputs)
    return protocol


def learn_job(inputs: Sequence[Data], settings: FitSettings) -> tuple["Protocol", Outputs]:
    from mrs_cli.formats.protocol import format_protocol
    from mrs_cli.jobs.fit._learn import learnt_from

    replace(settings, learn=settings.learn or "protocol.json").check()
    protocol = learnt_from(inputs, settings)
    if not settings.learn:
        return protocol, []
    path = Path(settings.learn)
    return replace(protocol, source=path.name), [(path, format_protocol(protocol))]


def fit_job(inputs: Sequence[Data], settings: FitSettings) -> _Fitting:
    """Only the kind of fit that is asked for is imported."""
    settings.check()
    if settings.uses_template:
        from mrs_cli.jobs.fit._template import TemplateFitter

        return _fit_with(TemplateFitter(settings), inputs, settings)
    if settings.learn:
        if any(not isinstance(item, Spectra) and is_stdout(Path(item)) for item in inputs):
            inputs = [data for item in inputs for data in datasets_of(item, {})]  # read only once
        protocol, files = learn_job(inputs, settings)
        fitting = fit_job(inputs, replace(settings, learn=None, mm=None, protocol=protocol))
        return fitting._replace(files=[*fitting.files, *files])
    from mrs_cli.jobs.fit._control import is_control

    if any(map(is_control, inputs)):
        return _fit_controls(inputs, settings)
    from mrs_cli.jobs.fit._automatic import AutomaticFitter

    if settings.lineshape not in (None, "voigt") and settings.sample != "phantom":
        warn(
            f"lines in tissue are rarely purely {settings.lineshape.capitalize()}, so amplitudes "
            "and mM can be wrong by far more than their SDs; compare with a fit without --lineshape"
        )
    automatic = AutomaticFitter(settings, settings.jobs if len(inputs) == 1 else 1)
    if settings.protocol:
        from mrs_cli.jobs.fit._protocol import LearntFitter

        automatic = LearntFitter.of(settings)
    fitting = _fit_with(automatic, inputs, settings)
    if not settings.save_template:
        return fitting
    (data,), (result,) = fitting.inputs, fitting.all_results()
    assert isinstance(data, Spectra)
    name = str(settings.save_template).removesuffix(".ges").removesuffix(".cst")
    guess, constraints = automatic.template_texts(data.at(**result.index), result)
    files = [*fitting.files, (Path(f"{name}.ges"), guess), (Path(f"{name}.cst"), constraints)]
    return _Fitting([data], iter([(0, [result])]), files)


def _fit_controls(inputs: Sequence[Data], settings: FitSettings) -> _Fitting:
    from mrs_cli.jobs.fit import _control

    def fit_one(data: Spectra, own: FitSettings) -> tuple[Iterable[FitResult], Outputs]:
        fitting = fit_job([data], own)
        return fitting.all_results(), fitting.files

    if len(inputs) > 1:
        return _Fitting(inputs, _control.fit_controls(inputs, settings, fit_one), [], True)
    results, files = _control.fit_control(inputs[0], settings, fit_one)
    return _Fitting(inputs, iter([(0, results)]), files)


def _fit_with(fitter: Fitter[Solved], inputs: Sequence[Data], settings: FitSettings) -> _Fitting:
    overrides = {**settings.overrides, "edit": settings.edit}
    run = Run(fitter, overrides, settings.mask, settings.jobs, settings=settings)
    is_series = settings.joint or settings.relaxation
    has_extras = settings.covariance or settings.save_template
    if len(inputs) > 1 and not (is_series or has_extras):
        return _Fitting(inputs, _batch(run, inputs), [], True)
    read = run.read if is_series or has_extras else run.read_sound_records
    datasets = [data for item in inputs for data in read(item)]
    if has_extras and (is_series or sum(data.count for data in datasets) > 1):
        raise OptionError("--covariance and --save-template take one FID at a time")
    if run.failed or (len(datasets) > 1 and not is_series):
        return _Fitting(datasets, _batch(run, datasets), [], True)
    data = datasets[0] if len(datasets) == 1 else stack(datasets)
    files: Outputs = []
    results: Iterable[FitResult]
    if has_extras:
        result, covariance = _with_covariance(run, data)
        results, files = (
            [result],
            [(Path(settings.covariance), covariance)] if settings.covariance else [],
        )
    elif is_series:
        results = run.jointly(data, settings.relaxation, settings.times)
    else:
        results = run.each_fid(data, run.jobs)
    return _Fitting([data], iter([(0, results)]), files)


def _batch(run: Run[Solved], inputs: Sequence[Data]) -> Iterator[tuple[int, list[FitResult]]]:
    yield from run.each_input(inputs)
    if run.failed == run.total:
        caller().all_failed(run.total)
    if run.failed:
        caller().some_failed(run.failed, run.total)


def _with_covariance(run: Run[Solved], data: Spectra) -> tuple[FitResult, str]:
    index, off = next(data.indices()), off_spectrum(data)
    with blaming(data.label()):
        step = run.step_for(data)
        result, covariance = run.fitter.fit_with_covariance(
            data.at(**index), off and off.at(**index)
        )
    return placed(result, data, index, step), covariance
