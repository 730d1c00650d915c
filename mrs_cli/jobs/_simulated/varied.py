"""The automatic fit's basis, with what is unknown of its sequence, through the user's cache."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mrs_cli._unknowns import Unknown
from mrs_cli.errors import MrsNote, MrsWarning, note, warn
from mrs_cli.formats.simulation.spin_systems import read_definitions, select_definitions
from mrs_cli.jobs._simulated import cache
from mrs_cli.jobs._simulated.lines import _key, simulated_lines
from mrs_cli.jobs._simulated.scanner import Played
from mrs_cli.simulation import _scanners

if TYPE_CHECKING:
    from mrs_cli.simulation._variation import Alternatives
    from mrs_cli.simulation.events import Experiment

_IDEAL_PULSES: dict[str, Any] = {
    f"{role}_{part}": None
    for role in ("excite", "refocus")
    for part in ("pulse", "duration", "bandwidth")
} | {"refocus_b1": None}


@dataclass(frozen=True, eq=False)
class VariedBasis:
    fids: dict[str, np.ndarray]  # for each metabolite: its mean FID, then its differences
    unknowns: tuple[Unknown, ...]
    settings: dict[str, Any]  # for the history


def basis_as_played(
    played: Played, metabolites: Iterable[str], points: int, jobs: int = 1
) -> VariedBasis:
    """Undamped FIDs, sampled as `played.protocol` says."""
    own, simulation = played.protocol, played.simulation
    if isinstance(simulation.sequence, Path) or simulation.grid or own.nucleus != "1H":
        lines, settings = simulated_lines(own, metabolites, simulation, jobs=jobs)
        return VariedBasis(
            {name: one.fid(own, points)[None] for name, one in lines.items()}, (), settings
        )
    # The scans of one protocol differ a little in frequency and carrier, and share one entry.
    common = replace(own, mhz=round(own.mhz, 2) or own.mhz, centre_ppm=None)
    definitions = select_definitions(read_definitions("1H", simulation.spin_systems), metabolites)
    key = _key(common, simulation, definitions)
    key = key and json.dumps(
        [key, own.dwell_s, points, played.scanner, played.timing_assumed, played.pulse_doubt]
    )
    rounded = replace(played, protocol=common)
    entry = cache.cached_or_made(key, lambda: _simulate(rounded, definitions, points))
    heading, _, body = entry.partition(b"\n")
    described, settings, notes, doubts = json.loads(heading)
    for say, messages in ((note, notes), (warn, doubts)):
        for message in messages:
            say(message)
    fids = np.frombuffer(body, "<c8").reshape(-1, len(definitions), points)
    # The rounded frequency is right in the middle of the metabolites.
    if moved_hz := own.to_hz(2.7) - common.to_hz(2.7):
        fids = fids * np.exp(2j * np.pi * moved_hz * own.dwell_s * np.arange(points)).astype("c8")
    unknowns = tuple(Unknown(name, *map(np.array, arrays)) for name, *arrays in described)
    return VariedBasis(dict(zip(definitions, fids.swapaxes(0, 1), strict=True)), unknowns, settings)


def _simulate(played: Played, definitions: Mapping[str, Any], points: int) -> bytes:
    from mrs_cli.formats.simulation.spin_systems import to_molecule
    from mrs_cli.jobs._simulated.experiment import without_grid
    from mrs_cli.simulation._variation import varied_basis

    with warnings.catch_warnings(record=True) as caught:  # to be said again when the cache is warm
        warnings.simplefilter("always")
        plan = without_grid(played.protocol, played.simulation)
    said = [
        [str(one.message) for one in caught if one.category is kind]
        for kind in (MrsNote, MrsWarning)
    ]
    with warnings.catch_warnings(action="ignore"):
        doubts = _doubts(played, plan.experiment)
    molecules = {name: to_molecule(definition) for name, definition in definitions.items()}
    fids, unknowns = varied_basis(
        molecules, plan.experiment, doubts, played.protocol, points, played.simulation.exchanging
    )
    settings = plan.settings | {
        "scanner": played.scanner,
        "estimated": [one.name for one in unknowns],
    }
    described = [
        [u.name, u.values.tolist(), u.weights.tolist(), u.points.tolist()] for u in unknowns
    ]
    return json.dumps([described, settings, *said]).encode() + b"\n" + fids.astype("<c8").tobytes()


def _doubts(played: Played, main: Experiment) -> list[Alternatives]:
    """Timing is varied under ideal pulses, which is quick, and its effect is added on."""
    from mrs_cli.jobs._simulated.experiment import without_grid
    from mrs_cli.simulation._variation import Alternatives, one_of

    protocol, te_ms = played.protocol, played.protocol.te_ms or 0

    def ideal(**timing: Any) -> Experiment:
        settings = replace(played.simulation, **_IDEAL_PULSES)
        return without_grid(replace(protocol, **timing), settings).experiment

    doubts = []
    if played.pulse_doubt:
        values, weights = _scanners.pulse_effects(*played.pulse_doubt)
        doubts.append(
            Alternatives(
                "pulse_effect", values, weights, [main, ideal()], np.outer(values - 1, [1, -1])
            )
        )
    if played.timing_assumed and protocol.sequence == "steam":
        _, values, weights = _scanners.mixing_times(played.scanner)
        doubts.append(one_of("tm_ms", values, weights, [ideal(tm_ms=tm) for tm in values], ideal()))
    elif played.timing_assumed and protocol.sequence == "semi-laser":
        echoes = [_scanners.paired_echoes(te_ms, evenness) for evenness in np.linspace(0, 1, 9)]
        each = [ideal(sub_echoes_ms=one) for one in echoes]
        doubts.append(one_of("first_echo_ms", np.array(echoes)[:, 0], np.ones(9), each, ideal()))
    elif played.timing_assumed and protocol.sequence == "press":
        _, values, weights = _scanners.first_echoes(played.scanner, protocol)
        each = [ideal(sub_echoes_ms=(first, te_ms - first)) for first in values]
        doubts.append(one_of("first_echo_ms", values, weights, each, ideal()))
    return doubts
