"""Simulated lines, through the user's cache."""

from __future__ import annotations

import json
import warnings
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrs_cli import __version__
from mrs_cli.errors import MrsNote, MrsWarning, note, warn
from mrs_cli.formats.simulation.spin_systems import read_definitions, select_definitions
from mrs_cli.formats.source import Source
from mrs_cli.jobs._common.caller import caller
from mrs_cli.jobs._simulated import cache
from mrs_cli.jobs._simulated.sequence import Simulation, resolve_protocol
from mrs_cli.lines import Lines
from mrs_cli.spectra import Acquisition

PRUNING_ERROR, PRUNING_LINEWIDTH_HZ = 1e-3, 2.0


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
    entry = cache.cached_or_made(
        key, lambda: _simulate(protocol, simulation, definitions, exact, jobs)
    )
    return _unpack(entry)


def _simulate(
    protocol: Acquisition,
    simulation: Simulation,
    definitions: Mapping[str, Any],
    exact: bool,
    jobs: int,
) -> bytes:
    from mrs_cli.formats.simulation.spin_systems import to_molecule
    from mrs_cli.jobs._simulated.experiment import plan_experiment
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
        lambda done, total: caller().progress(done, total, "spin systems simulated"),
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
        from mrs_cli.formats.simulation.sequence_yaml import pulse_files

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
        package / "formats/simulation" / f"{name}.py"
        for name in ("rf_pulse", "sequence_yaml", "spin_systems")
    ]
    sources = [
        *sorted(here.parent.glob("*.py")),
        *formats,
        *sorted((package / "simulation").glob("*.py")),
    ]
    return zlib.crc32(b"".join(path.read_bytes() for path in sources if path.is_file()))
