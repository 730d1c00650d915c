"""The simulation options of mrs-sim and mrs-fit, and simulated lines through the user's cache."""

from __future__ import annotations

import functools
import json
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from mrs_cli import __version__
from mrs_cli.commands.common import cache
from mrs_cli.commands.common.parameters import INPUT, NUMBER, POSITIVE, FileName, Number, NumberList
from mrs_cli.errors import MrsNote, MrsWarning, note, suggestion, warn
from mrs_cli.formats.source import Source
from mrs_cli.formats.spin_systems import read_definitions, select_definitions
from mrs_cli.lines import Lines
from mrs_cli.simulation.protocol import (
    EDIT_TARGETS,
    MAX_TIME_MS,
    SEQUENCES,
    SHAPES,
    complete_protocol,
    sequence_name,
)
from mrs_cli.spectra import Acquisition

PRUNING_ERROR, PRUNING_LINEWIDTH_HZ = 1e-3, 2.0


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


def simulated_lines(
    acquisition: Acquisition,
    metabolites: Iterable[str],
    simulation: Simulation | None = None,
    *,
    exact: bool = False,
    jobs: int = 0,
) -> tuple[dict[str, Lines], dict[str, Any]]:
    """The lines of each metabolite by its canonical name, and the settings for the history.

    The frequency is rounded to 10 kHz, so that the scans of one protocol share a cache entry, and
    the lines are pruned to PRUNING_ERROR at PRUNING_LINEWIDTH_HZ. `exact` does neither.
    `jobs` are used for spatially resolved simulations; 0 is all cores.
    """
    simulation = simulation or Simulation()
    protocol = resolve_protocol(acquisition, simulation)
    if not exact:
        protocol = replace(protocol, mhz=round(protocol.mhz, 2) or protocol.mhz)
    library = read_definitions(protocol.nucleus, simulation.spin_systems)
    definitions = select_definitions(library, metabolites)
    key = None if exact else _key(protocol, simulation, definitions)
    entry = cache.cached(key) if key else None
    if entry is None:
        entry = _simulate(protocol, simulation, definitions, exact, jobs)
        if key:
            cache.store(key, entry)
    return _unpack(entry)


def _simulate(
    protocol: Acquisition,
    simulation: Simulation,
    definitions: Mapping[str, Any],
    exact: bool,
    jobs: int,
) -> bytes:
    from mrs_cli.commands.common.experiment import plan_experiment
    from mrs_cli.commands.common.output import progress
    from mrs_cli.formats.spin_systems import to_molecule
    from mrs_cli.simulation.engine import simulate
    from mrs_cli.simulation.pruning import prune

    molecules = {name: to_molecule(definition) for name, definition in definitions.items()}
    with warnings.catch_warnings(record=True) as caught:  # to be said again when the cache is warm
        warnings.simplefilter("always")
        plan = plan_experiment(protocol, simulation, molecules)
    said = [
        [str(item.message) for item in caught if item.category is kind]
        for kind in (MrsNote, MrsWarning)
    ]
    lines = simulate(
        molecules,
        plan.experiment,
        plan.grid,
        simulation.exchanging,
        jobs if plan.grid.points > 1 else 1,
        lambda done, total: progress(done, total, "spin systems simulated"),
    )
    if not exact:
        limit = (protocol.mhz, PRUNING_ERROR, PRUNING_LINEWIDTH_HZ)
        lines = {name: prune(own, *limit) for name, own in lines.items()}
    counts = {name: len(own.ppm) for name, own in lines.items()}
    heading = json.dumps([counts, plan.settings, *said]).encode()
    rows = (np.stack([own.ppm, own.amplitude], 1).astype("<c16") for own in lines.values())
    return heading + b"\n" + b"".join(row.tobytes() for row in rows)


def _unpack(entry: bytes) -> tuple[dict[str, Lines], dict[str, Any]]:
    """A fresh result passes through here too, so that a warm cache changes nothing."""
    heading, _, body = entry.partition(b"\n")
    counts, settings, notes, doubts = json.loads(heading)
    for message in notes:
        note(message)
    for message in doubts:
        warn(message)
    rows = np.frombuffer(body, "<c16").reshape(-1, 2)
    parts = np.split(rows, np.cumsum(list(counts.values()), dtype=int))
    lines = (Lines(part[:, 0].real.copy(), part[:, 1].copy()) for part in parts)
    return dict(zip(counts, lines, strict=False)), settings


def _key(
    protocol: Acquisition, simulation: Simulation, definitions: Mapping[str, Any]
) -> str | None:
    """Everything that the result depends on; None where a file is a pipe, to be read only once."""
    options = {**vars(simulation), "spin_systems": None}
    files = [value for value in options.values() if isinstance(value, Path)]
    if not all(path.is_file() for path in files):
        return None
    if isinstance(simulation.sequence, Path):
        from mrs_cli.formats.sequence_yaml import pulse_files

        files += pulse_files(simulation.sequence)
    names = ("mhz", "nucleus", "sequence", "te_ms", "sub_echoes_ms", "tm_ms", "edit", "carrier_ppm")
    header = [getattr(protocol, name) for name in names]
    contents = [Source(path).text for path in files]
    parts = [__version__, _code_checksum(), header, options, contents, definitions]
    return json.dumps(
        parts, default=lambda value: value.name if isinstance(value, Path) else float(value)
    )


def _code_checksum() -> int:
    """A change to the simulator must not be answered with old results, even within one version."""
    here = Path(__file__)
    package = here.parents[2]
    formats = [
        package / "formats" / f"{name}.py" for name in ("rf_pulse", "sequence_yaml", "spin_systems")
    ]
    sources = [
        here,
        here.with_name("experiment.py"),
        *formats,
        *sorted((package / "simulation").glob("*.py")),
    ]
    return zlib.crc32(b"".join(path.read_bytes() for path in sources if path.is_file()))
