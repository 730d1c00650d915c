"""Running the chosen steps in this process, each through its program's job."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from mrs_cli.errors import MrsError, MrsNote, MrsWarning, OptionError, note
from mrs_cli.formats.export import joined
from mrs_cli.jobs._common.files import Content
from mrs_cli.jobs._common.inputs import datasets_of
from mrs_cli.jobs._common.settings import flag_of
from mrs_cli.jobs._common.table import Table
from mrs_cli.jobs.run._choice import Choice
from mrs_cli.jobs.run._settings import STEPS, Keywords, RunSettings, settings_of
from mrs_cli.jobs.run._stored_fits import StoredFits
from mrs_cli.spectra import Spectra
from mrs_cli.study._pipe import PREP_PAGE, PROTOCOL, RECORD, Argument, Call, Made

_PARALLEL = ("ecc", "hsvd", "fit")


@dataclass
class Results:
    fits: StoredFits = field(default_factory=StoredFits)
    placed: Any = None  # the spectra that were fitted, which know where their voxels are
    table: Table = field(default_factory=lambda: Table([], []))
    tissue: Any = None  # what voxel_tissue found in the image
    protocol: Any = None  # what was learnt from a grid
    files: dict[str, Content] = field(default_factory=dict)  # the steps' further outputs
    said: dict[str, list[str]] = field(default_factory=dict)  # by the target of the step


def run_steps(choice: Choice, jobs: int, for_report: bool) -> Results:
    runner = _Runner(choice, jobs, for_report)
    for call in choice.calls:
        with _as_step(call, runner.results.said.setdefault(call.target, [])):
            runner.made[call.target] = getattr(runner, call.name)(call)
    return runner.results


class _Runner:
    """A method for each step. It returns what the step's program would write."""

    def __init__(self, choice: Choice, jobs: int, for_report: bool) -> None:
        self._choice, self._jobs, self._for_report = choice, jobs, for_report
        self.made: dict[str, Any] = {}
        self.results = Results()

    def convert(self, call: Call) -> Spectra:
        from mrs_cli.jobs.read import reading_for

        settings = self._settings(call)
        reading, (path,) = reading_for(settings), call.data
        assert isinstance(path, Path)
        if path in self._choice.loaded and not (reading.shape or reading.mirror):
            found = [d for item in self._inputs(call) for d in datasets_of(item, reading.overrides)]
        else:
            found = reading.read(path)
        spectra = joined(found)
        return self._parted(
            call, spectra.with_step(settings.entry("mrs-convert", read=spectra.format))
        )

    def recon(self, call: Call) -> Spectra:
        from mrs_cli.jobs.reconstruct import reconstruct

        return self._parted(call, reconstruct(self._input(call), **self._keywords(call)))

    def prep(self, call: Call) -> Spectra:
        from mrs_cli.jobs.prepare import prepare_job

        report = PREP_PAGE if self._for_report else None
        prepared = prepare_job(self._inputs(call), self._settings(call, report=report))
        self.results.files |= {str(path): content for path, content in prepared.files}
        if water := call.others.get("--water-out"):
            self.made[water] = prepared.water
        return prepared.spectra

    def ecc(self, call: Call) -> Spectra:
        from mrs_cli.jobs.correct_lineshape import lineshape_job

        return lineshape_job(self._input(call), self._settings(call)).spectra

    def hsvd(self, call: Call) -> Spectra:
        from mrs_cli.jobs.remove_water import removal_job

        return removal_job(self._input(call), self._settings(call))

    def learn(self, call: Call) -> Any:
        from mrs_cli.jobs.fit import learn_job

        settings = self._settings(replace(call, name="fit"), learn=PROTOCOL)
        try:
            self.results.protocol, files = learn_job(self._inputs(call), settings)
        except OptionError:
            raise
        except MrsError as error:
            note(f"the grid is fitted without learning: {error.cause}")
            return None
        self.results.files |= {str(path): content for path, content in files}
        return self.results.protocol

    def fit(self, call: Call) -> StoredFits:
        from mrs_cli.jobs.fit import fit_job

        self.results.placed = self._input(call)
        self.results.fits = StoredFits(
            fit_job(self._inputs(call), self._settings(call)).all_results()
        )
        return self.results.fits

    def tissue(self, call: Call) -> Any:
        from mrs_cli.jobs.tissue import voxel_tissue

        found = voxel_tissue(self._input(call), self._choice.scan.image, or_assume=True)
        self.results.tissue = found
        return found.tissue_map

    def quant(self, call: Call) -> None:
        from mrs_cli.jobs.quantify import quantify_job

        settings = self._settings(call, record=RECORD if self._for_report else None)
        found = quantify_job(self.results.fits, settings)
        self.results.table = Table.of(found.columns, found.rows)
        self.results.files |= {str(path): content for path, content in found.files}

    def _parted(self, call: Call, spectra: Spectra) -> Spectra:
        """Without its water frames, where the step has them as an output of their own."""
        if (name := call.others.get("--water-out")) and spectra.water is not None:
            self.made[name] = replace(spectra.water, source=spectra.source)
            return replace(spectra, water=None)
        return spectra

    def _settings(self, call: Call, **more: Any) -> Any:
        jobs = {"jobs": self._jobs} if call.name in _PARALLEL else {}
        return settings_of(call.name)(**jobs | self._keywords(call) | more)

    def _keywords(self, call: Call) -> Keywords:
        """The user's own as they were given. Those of the choice have one value, or are flags."""
        told, found = self._choice.scan.steps.options.get(call.name) or {}, {}
        own = {flag_of(k): (k, v) for k, v in self._choice.keywords.get(call.name, {}).items()}
        for flag, words in call.options.items():
            if told.get(flag) == words:
                found[own[flag][0]] = own[flag][1]
            else:
                found[flag[2:].replace("-", "_")] = self._value(words[1]) if words[1:] else True
        return found

    def _inputs(self, call: Call) -> list[Any]:
        """A file may hold several scans."""
        loaded = self._choice.loaded
        held = (loaded.get(word) if isinstance(word, Path) else None for word in call.data)
        pairs = zip(call.data, held, strict=True)
        return [item for word, own in pairs for item in own or [self._value(word)]]

    def _input(self, call: Call) -> Any:
        return self._value(call.data[0])

    def _value(self, word: Argument) -> Any:
        if isinstance(word, Made):
            return self.made[word.name]
        if isinstance(word, Path) and (datasets := self._choice.loaded.get(word)):
            return joined(datasets)
        return word


@contextmanager
def _as_step(call: Call, said: list[str]) -> Iterator[None]:
    """Put the step's program before its messages, which may name that program's options."""
    program = " ".join(call.program)
    try:
        with holding_messages(f"{program}: ") as messages:
            yield
    except MrsError as error:
        own = {flag_of(item.name) for item in fields(RunSettings)}
        if set(re.findall(r"--[a-z][a-z-]+", error.cause)) <= own or call.name not in STEPS:
            raise
        cause = f"{error.cause} (--step '{call.name} OPTIONS' passes on options of {program})"
        raise type(error)(cause, error.file, error.line) from None
    said += [f"{program}: {'warning: ' * (kind is MrsWarning)}{text}" for kind, text in messages]


@contextmanager
def holding_messages(prefix: str = "") -> Iterator[list[tuple[type[Warning], str]]]:
    """Notes and warnings wait for success, so that a failure is told in its one line."""
    messages: list[tuple[type[Warning], str]] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MrsNote)
        warnings.simplefilter("always", MrsWarning)
        yield messages
    for kind, text in dict.fromkeys((item.category, str(item.message)) for item in caught):
        messages += [(kind, text)] if kind in (MrsNote, MrsWarning) else []
        warnings.warn(prefix + text, kind, stacklevel=3)
