"""The commands that take one scan from its files to its concentrations."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mrs_cli import __version__
from mrs_cli.processing.water_reference import RAW_DIMS
from mrs_cli.study.inputs import Contents, Inputs
from mrs_cli.study.model import PROGRAMS, Options, Scan, Word, digest

TABLE, RECORD, FIT = "quant.tsv", "quant.json", "fit.out"
PREP_PAGE, VOXEL_PICTURE = "prep.html", "voxel.png"

_COMMANDS = {"recon": ("mrs-csi", "recon"), "tissue": ("mrs-voxel", "tissue")}
_CLEANING = PROGRAMS[: PROGRAMS.index("fit")]
_NEED_WATER = ("--water-conc", "--molal", "--water-te", "--water-tr")
_TISSUE_OPTIONS = ("--gm", "--wm", "--csf", "--tissue")
_MODEL_OPTIONS = ("--template", "--guess", "--basis")
_TEMPLATES = {"31P": "p31-brain"}


@dataclass(frozen=True)
class Job:
    """One command. Its paths are relative to the output folder."""

    name: str
    command: str
    target: str
    needs: tuple[str, ...]  # the targets of earlier jobs
    inputs: tuple[Path, ...]
    also_writes: tuple[str, ...] = ()
    is_optional: bool = False  # the numbers do not depend on it

    @property
    def stamp(self) -> str:
        """An empty file that is named after the command, so that a new command has none yet."""
        folder, _, name = self.target.rpartition("/")
        return f"{folder}/.{name}.{digest(f'{__version__} {self.command}')}.command"


@dataclass(frozen=True)
class Plan:
    scan: Scan
    jobs: tuple[Job, ...]


@dataclass(frozen=True)
class _Made:
    """A file that a job writes."""

    path: str
    target: str


_Argument = Word | _Made


def plan_scan(scan: Scan, inputs: Inputs) -> Plan:
    contents = inputs.contents(scan.data[0])
    pipe = _Pipe(scan, inputs, contents)
    for name in _cleaning_steps(scan, contents, pipe.nucleus):
        pipe.clean(name)
    pipe.fit_and_quantify()
    return Plan(scan, tuple(pipe.jobs))


def _cleaning_steps(scan: Scan, contents: Contents, nucleus: str) -> list[str]:
    chosen = scan.steps.options
    if scan.steps.exact:
        return [name for name in chosen if name in _CLEANING and chosen[name] is not None]
    is_raw = bool(set(contents.dims) & set(RAW_DIMS)) or len(scan.data) > 1
    usual = {
        "convert": not contents.is_readable,
        "recon": contents.is_kspace,
        "prep": is_raw or "--shape" in (chosen.get("convert") or {}),
        "ecc": nucleus == "1H" and not contents.is_corrected,
        "hsvd": nucleus == "1H" and not (contents.is_dry and "convert" not in chosen),
    }
    return [
        name
        for name in _CLEANING
        if (chosen[name] is not None if name in chosen else usual.get(name))
    ]


class _Pipe:
    """Follows the data and the water from job to job."""

    def __init__(self, scan: Scan, inputs: Inputs, contents: Contents) -> None:
        self.scan, self.inputs = scan, inputs
        self.jobs: list[Job] = []
        self.data: Sequence[_Argument] = scan.data
        self.water: _Argument | None = scan.water or (scan.data[0] if contents.has_water else None)
        self.placed: _Argument = scan.data[0]  # the earliest file whose voxels are the fit's
        self.nucleus = str(
            self._options("convert").get("--nucleus", [contents.nucleus])[-1]
        ).upper()
        is_many = set(contents.dims) - set(RAW_DIMS) or {"--block", "--window"} & {
            *self._options("prep")
        }
        self.extension = "nii" if is_many else "dat"

    def clean(self, name: str) -> None:
        options = self._options(name)
        target = f"{name}.{self.extension}"
        if name in ("convert", "recon"):
            self._change_both(name, options)
        elif name == "prep":
            self._prepare(target, options)
        elif name == "ecc" and self.water:
            # Some scanners have corrected the data already, and a second correction does harm.
            caution = [] if name in self.scan.steps.options else ["--if-better"]
            words = [*self.data, "--water", self.water, *caution, *_words(options)]
            self.data = [self._add(name, words, target)]
        elif name == "hsvd":
            self.data = [self._add(name, [*self.data, *_words(options)], target)]
        elif name == "proc":
            self.data = [self._add(name, ["-i", *self.data], target, last=_words(options))]

    def fit_and_quantify(self) -> None:
        options = self._options("fit")
        if self.nucleus in _TEMPLATES and not any(options.get(flag) for flag in _MODEL_OPTIONS):
            options = {**options, "--template": ("--template", _TEMPLATES[self.nucleus])}
        fit = self._add("fit", [*self.data, *_words(options)], FIT)
        tissue = self._tissue()
        left_out = (*(() if self.water else _NEED_WATER), *(_TISSUE_OPTIONS if tissue else ()))
        own = {
            flag: words for flag, words in self._options("quant").items() if flag not in left_out
        }
        water = ["--water", self.water] if self.water and self.nucleus == "1H" else []
        self._add("quant", [fit, *water, *tissue, *_words(own)], TABLE, {"--record": RECORD})
        if self.scan.image:
            words = [self.placed, "--image", self.scan.image, "--title", "", "--dpi", "100"]
            self._add("plot", words, VOXEL_PICTURE, is_optional=True)

    def _change_both(self, name: str, options: Options) -> None:
        """A corrected header, or a reconstruction, goes for the water too."""
        words = _words(options)
        if self.water in self.data and name == "convert":
            self.data = [
                self._add(
                    name, [*self.data, *words], "convert.nii", {"--water-out": "convert.water.nii"}
                )
            ]
            self.water = self._beside("convert.water.nii")
        else:
            self.data = [
                self._add(name, [file, *words], f"{name}{number or ''}.nii")
                for number, file in enumerate(self.data)
            ]
            if self.water:
                self.water = self._add(name, [self.water, *words], f"{name}_water.nii")
        self.placed = self.data[0]

    def _prepare(self, target: str, options: Options) -> None:
        words, others = [*self.data, *_words(options)], {"--report": PREP_PAGE}
        if self.water:
            words += [] if self.water in self.data else ["--water", self.water]
            others["--water-out"] = f"prep.water.{self.extension}"
        self.data = [self._add("prep", words, target, others)]
        self.water = self.water and self._beside(others["--water-out"])

    def _tissue(self) -> list[_Argument]:
        given = self.scan.tissue
        if self.scan.steps.options.get("tissue", {}) is None:
            return []
        words: list[_Argument] = [word for key in given for word in (f"--{key}", given[key])]
        if "tissue" in given or not any(isinstance(value, Path) for value in given.values()):
            return words
        words = [self.placed, *words, *_words(self._options("tissue"))]
        return ["--tissue", self._add("tissue", words, "tissue.json")]

    def _options(self, name: str) -> Options:
        return self.scan.steps.options.get(name) or {}

    def _beside(self, name: str) -> _Made:
        return _Made(f"{self.scan.folder}/{name}", self.jobs[-1].target)

    def _add(
        self,
        name: str,
        words: Sequence[_Argument],
        target: str,
        others: dict[str, str] | None = None,
        last: Sequence[Word] = (),
        is_optional: bool = False,
    ) -> _Made:
        outputs = {
            flag: f"{self.scan.folder}/{file}"
            for flag, file in {**(others or {}), "-o": target}.items()
        }
        line = [
            *_COMMANDS.get(name, [f"mrs-{name}"]),
            *words,
            *(word for pair in outputs.items() for word in pair),
            *last,
        ]
        made = outputs.pop("-o")
        self.jobs.append(
            Job(
                name,
                shlex.join(map(self._text, line)),
                made,
                tuple(dict.fromkeys(word.target for word in line if isinstance(word, _Made))),
                tuple(dict.fromkeys(word for word in line if isinstance(word, Path))),
                tuple(outputs.values()),
                is_optional,
            )
        )
        return _Made(made, made)

    def _text(self, word: _Argument) -> str:
        if isinstance(word, _Made):
            return word.path
        return self.inputs.relative(word) if isinstance(word, Path) else word


def _words(options: Options) -> list[Word]:
    return [word for words in options.values() for word in words]
