"""The simulation options of mrs-sim and mrs-fit."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from mrs_cli.commands.common.parameters import INPUT, NUMBER, POSITIVE, FileName, Number, NumberList
from mrs_cli.errors import suggestion
from mrs_cli.simulation.protocol import (
    EDIT_TARGETS,
    MAX_TIME_MS,
    SEQUENCES,
    SHAPES,
    complete_protocol,
    sequence_name,
)
from mrs_cli.spectra import Acquisition


@dataclass(frozen=True)
class Simulation:
    """The options below, by their names. A sequence or pulse is a built-in name or a file."""

    sequence: str | Path | None = None
    tm: float | None = None
    spin_systems: tuple[Path, ...] = ()
    exchanging: bool = False
    excite_pulse: str | Path | None = None
    excite_duration: float | None = None
    refocus_pulse: str | Path | None = None
    refocus_duration: float | None = None
    refocus_flip: float | None = None
    refocus_b1: float | None = None
    transmitter: float | None = None
    grid: int | None = None
    edit_target: str | None = None
    edit_on: tuple[float, ...] | None = None
    edit_off: tuple[float, ...] | None = None
    edit_pulse: str | Path | None = None
    edit_duration: float | None = None
    edit_bandwidth: float | None = None


class _NameOrFile(FileName):
    def __init__(self, names: Iterable[str], spelling: Callable[[str], str | None]) -> None:
        super().__init__()
        self.names, self.spelling = tuple(names), spelling

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(value)
        name = self.spelling(path.name)  # a preset puts its folder before the word
        if name in self.names and (path.name == value or not path.is_file()):
            return name
        if not path.suffix and not path.exists():
            hint = suggestion(path.name, self.names)
            self.fail(
                f"'{path.name}' is no file, nor one of {', '.join(self.names)}{hint}", param, ctx
            )
        return path


def _option(flag: str, kind: Any, metavar: str, text: str, **settings: Any) -> Callable[..., Any]:
    return click.option(flag, type=kind, metavar=metavar, help=text, **settings)


_SHAPE = _NameOrFile(SHAPES, str.lower)
_DURATION = Number(0, 1000, positive=True)
_OPTIONS = (
    _option(
        "--sequence",
        _NameOrFile(SEQUENCES, sequence_name),
        "NAME",
        f"{', '.join(SEQUENCES)}, or a YAML file.",
    ),
    _option("--tm", Number(0, MAX_TIME_MS), "MS", "Mixing time of STEAM."),
    _option("--spin-systems", INPUT, "FILE", "Add your own, from YAML.", multiple=True),
    click.option("--exchanging", is_flag=True, help="Include the exchanging protons."),
    _option("--excite-pulse", _SHAPE, "SHAPE", f"A pulse file, or {', '.join(SHAPES)}."),
    _option("--excite-duration", _DURATION, "MS", "Its length."),
    _option("--refocus-pulse", _SHAPE, "SHAPE", "Likewise.  [default for both: ideal]"),
    _option("--refocus-duration", _DURATION, "MS", "Its length."),
    _option("--refocus-flip", Number(1, 270), "DEG", "Its flip angle.  [default: 180]"),
    _option("--refocus-b1", POSITIVE, "HZ", "Its peak B1, in place of a flip angle."),
    _option("--transmitter", NUMBER, "PPM", "Where these two are on resonance."),
    _option("--grid", click.IntRange(1), "N", "Positions along each axis; 1 is the centre alone."),
    _option(
        "--edit-target",
        click.Choice(tuple(EDIT_TARGETS), False),
        "NAME",
        "gaba (default), gaba-mm-suppressed, gsh or lactate.",
    ),
    _option(
        "--edit-on", NumberList(-1000, 1000), "PPM...", "The editing pulse's bands in the on scan."
    ),
    _option("--edit-off", NumberList(-1000, 1000), "PPM...", "And in the off scan."),
    _option("--edit-pulse", _SHAPE, "SHAPE", "Its shape.  [default: gauss]"),
    _option("--edit-duration", _DURATION, "MS", "Its length.  [default: 14; 20 from TE 80]"),
    _option("--edit-bandwidth", POSITIVE, "HZ", "Its bandwidth, unless it is a file."),
)


def simulation_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of a simulation. They arrive as one `simulation`."""

    @functools.wraps(function)
    def collect(*args: Any, **options: Any) -> Any:
        own = {item.name: options.pop(item.name) for item in fields(Simulation)}
        return function(*args, simulation=Simulation(**own), **options)

    for option in reversed(_OPTIONS):
        collect = option(collect)
    return collect


def resolve_protocol(acquisition: Acquisition, simulation: Simulation) -> Acquisition:
    """The header with the options' sequence and TM, and with what had to be assumed."""
    if simulation.tm is not None:
        acquisition = replace(acquisition, tm_ms=simulation.tm)
    if isinstance(simulation.sequence, Path):
        return replace(acquisition, sequence=simulation.sequence.name)
    return complete_protocol(
        replace(acquisition, sequence=simulation.sequence or acquisition.sequence)
    )
