"""The job of mrs-fit --learn: choose a sample of the spectra, and learn from it."""

import hashlib
import heapq
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from mrs_cli.errors import MrsError, OptionError, blaming, note, warn
from mrs_cli.fitting.automatic._doubts import LOWEST_SNR, UNLIKE_A_PLAIN_BRAIN, WIDEST_PPM
from mrs_cli.fitting.automatic._learning import LEEWAYS, Evidence, Shared, major_weights
from mrs_cli.fitting.result import AMPLITUDE
from mrs_cli.formats.protocol import describe, format_protocol, read_protocol
from mrs_cli.formats.source import Source
from mrs_cli.jobs._common.batch import failure_of, select_fids
from mrs_cli.jobs._common.inputs import Data, datasets_of
from mrs_cli.jobs.fit._automatic import AutomaticFitter
from mrs_cli.jobs.fit._protocol import LearntFitter, binding_options, check_unedited
from mrs_cli.jobs.fit._settings import FitSettings
from mrs_cli.parallel import parallel_map
from mrs_cli.protocol import Protocol, difference, header_of
from mrs_cli.spectra import Spectra

MOST_SPECTRA, FEWEST_SPECTRA = 64, 3
_MOST_TRIED = 4 * MOST_SPECTRA
_POOR_RESIDUAL = 2.5  # times the median
Found = TypeVar("Found")


def learnt_from(inputs: Sequence[Data], settings: FitSettings) -> Protocol:
    header, candidates = _candidates(inputs, settings)
    plain = AutomaticFitter(settings)
    with blaming(candidates[0].label()):
        plain.prepare(candidates[0])
    totals = _usable(candidates, plain, settings.jobs)
    chosen = list(totals)
    with warnings.catch_warnings(action="ignore"):
        shared = Shared([plain.solve(fid) for fid in chosen[: 2 * FEWEST_SPECTRA]])
    protocol = shared.first(Protocol(header, binding_options(settings), len(chosen)))
    for leeway in LEEWAYS:
        fitter = LearntFitter(settings, protocol, leeway)

        def evidence(
            fid: Spectra, fitter: LearntFitter = fitter, leeway: float = leeway
        ) -> Evidence:
            return shared.evidence(fitter.solve(fid), leeway, totals[fid])

        found = [one for one in _each(evidence, chosen, settings.jobs) if one]
        _check_enough(len(found), len(candidates))
        protocol = shared.next(protocol, found)
    note(
        "; ".join(
            f"{label.lower()} {text}"
            for label, text in describe(protocol)[: 1 + len(protocol.sequence)]
        )
    )
    # As its file has it, so that using either gives the same numbers.
    return read_protocol(Source(data=format_protocol(protocol).encode()))


def _candidates(inputs: Sequence[Data], settings: FitSettings) -> tuple[dict, list[Spectra]]:
    """The common header, and a sample that does not depend on the inputs' order or names."""
    header: dict = {}
    namers: dict[str, str] = {}  # the scan from which each entry of the header came
    sample: list[tuple[bytes, Spectra]] = []
    for fid in _fids(inputs, settings):
        own = header_of(fid.acquisition)
        for name in namers:
            if cause := difference({name: own.get(name)}, {name: header.get(name)}):
                raise MrsError(
                    f"is of another protocol than {namers[name]}: it has {cause}; "
                    "learn from each protocol on its own",
                    fid.label(),
                )
        header, namers = own | header, dict.fromkeys([*own, "ti_ms"], fid.label()) | namers
        key = hashlib.sha256(fid.samples.tobytes()).digest()
        if all(key != other for other, _ in sample):  # a copy is no further evidence
            keep = heapq.heappush if len(sample) < _MOST_TRIED else heapq.heappushpop
            keep(sample, (key, fid.with_samples(fid.samples.copy())))
    _check_enough(len(sample), len(sample))
    return header, [fid for _, fid in sorted(sample, reverse=True)]


def _fids(inputs: Sequence[Data], settings: FitSettings) -> Iterator[Spectra]:
    for item in inputs:
        try:
            datasets = datasets_of(item, {**settings.overrides, "edit": settings.edit})
        except MrsError as error:
            if len(inputs) == 1 or isinstance(error, OptionError):
                raise
            warn(f"{error}; learning goes on without it")
            continue
        for data in datasets:
            with blaming(data.label()):
                check_unedited(data)
                if data.shape.get("coil", 1) > 1 or data.shape.get("transient", 1) > 1:
                    raise MrsError("holds coils or transients; run mrs-prep first")
                chosen = select_fids(data, settings.mask)
            for index in chosen:
                if failure_of(data, index) is None:
                    yield data.at(**index)


def _usable(candidates: list[Spectra], plain: AutomaticFitter, jobs: int) -> dict[Spectra, float]:
    """Those that show a brain clearly, and are fitted not much worse than most.

    Each comes with the total of its major metabolites.
    """

    def residual_and_total(fid: Spectra) -> tuple[float, float] | None:
        result = plain.fit(fid)
        quality = result.quality
        is_clear = quality["snr"] > 1.5 * LOWEST_SNR and quality["linewidth_ppm"] < WIDEST_PPM
        is_odd = any(flag.startswith(UNLIKE_A_PLAIN_BRAIN) for flag in result.flags)
        total = float(major_weights(result.groups) @ result.peaks[:, AMPLITUDE])
        return (
            (quality["residual_to_noise"], total) if is_clear and total > 0 and not is_odd else None
        )

    found: list[tuple[Spectra, tuple[float, float]]] = []
    tried = 0
    while len(found) < MOST_SPECTRA and tried < len(candidates):
        batch = candidates[tried : (tried := tried + MOST_SPECTRA - len(found))]
        found += [
            (fid, one)
            for fid, one in zip(batch, _each(residual_and_total, batch, jobs), strict=True)
            if one
        ]
    tried = min(tried, len(candidates))
    limit = _POOR_RESIDUAL * np.median([residual for _, (residual, _) in found] or [1])
    chosen = {fid: total for fid, (residual, total) in found if residual < limit}
    _check_enough(len(chosen), tried)
    if len(chosen) < tried:
        note(f"{tried - len(chosen)} of {tried} spectra are too poor to learn from")
    return chosen


def _each(
    function: Callable[[Spectra], Found], fids: list[Spectra], jobs: int
) -> list[Found | None]:
    def attempt(position: int) -> Found | None:
        with warnings.catch_warnings(action="ignore"):  # the fits that follow will say it all
            try:
                return function(fids[position])
            except OptionError:
                raise
            except (MrsError, np.linalg.LinAlgError, ArithmeticError):
                return None

    return list(parallel_map(attempt, range(len(fids)), jobs, chunk=4))


def _check_enough(usable: int, tried: int) -> None:
    if usable < FEWEST_SPECTRA:
        poor = f", and {tried - usable} too poor" if tried > usable else ""
        raise MrsError(
            f"learning needs {FEWEST_SPECTRA} or more different spectra of good quality, "
            f"and has {usable}{poor}"
        )
