"""The automatic fit's basis for an edited scan, through the user's cache."""

from __future__ import annotations

import io
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mrs_cli.errors import MrsNote, MrsWarning, note, warn
from mrs_cli.formats.simulation.spin_systems import read_definitions, select_definitions
from mrs_cli.jobs._simulated import cache
from mrs_cli.jobs._simulated.lines import _key
from mrs_cli.jobs._simulated.scanner import Played
from mrs_cli.jobs._simulated.scheme import Bands
from mrs_cli.simulation import _editing
from mrs_cli.simulation._edited_basis import (
    BANDWIDTH,
    OFFSET,
    PULSE_EFFECT,
    SLICE_EDGES,
    UPPER_PPM,
    Compact,
    Doubt,
)
from mrs_cli.spectra import Acquisition

_SLICINGS = (PULSE_EFFECT, SLICE_EDGES)
LYSINE = "co-edited lysine"  # the macromolecules' 3.0 ppm protons, which are coupled to 1.7 ppm


class StatedPulse(NamedTuple):
    """What the header says of the editing pulse, and the drifts to simulate it at."""

    duration_ms: float | None
    bandwidth_hz: float | None
    drifts_hz: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class EditedBasis:
    """Its variants are the usual one, those with other slices, those of other first echoes, each
    editing pulse with those other slices, and last a grid of the editing pulses by their drifts."""

    molecules: Mapping[str, Compact]
    localisation: tuple[Doubt, ...]
    families: Sequence[_editing.Family]  # the grid's pulses
    drifts_hz: np.ndarray
    bandwidth_prior: tuple[float, float]  # the likeliest, and the SD of the logarithm
    settings: dict[str, Any]  # for the history

    @property
    def undrifted(self) -> np.ndarray:
        """For each variant, the one that differs from it only in having its pulse on target."""
        variants = np.arange(len(self.molecules[LYSINE].amounts))
        grid = variants[self._grid].reshape(-1, len(self.drifts_hz))
        grid[:] = grid[:, self.drifts_hz == 0]
        return variants

    def under_drift(self, amounts: np.ndarray, drift_hz: Sequence[float]) -> np.ndarray:
        """For each variant, the mean of these amounts as its editing pulse drifts so."""
        grid = amounts[self._grid].reshape(-1, len(self.drifts_hz), amounts.shape[1])
        each = _editing.interpolation(self.drifts_hz, np.array(drift_hz)).mean(axis=0) @ grid
        slicings = sum(one.name in _SLICINGS for one in self.localisation)
        last = np.vstack([*[each] * slicings, each.repeat(len(self.drifts_hz), axis=0)])
        return np.vstack([np.tile(amounts[0], (len(amounts) - len(last), 1)), last])

    @property
    def _grid(self) -> slice:
        return slice(-sum(map(len, self.families)) * len(self.drifts_hz), None)

    def doubts(
        self,
        chances: Mapping[str, np.ndarray],
        drift_hz: Sequence[float],
        mhz: float,
        is_aimed: bool,
    ) -> list[Doubt]:
        """With the editing pulse's last. `chances` are what other spectra have shown of each."""
        doubts = [replace(d, weights=chances.get(d.name, d.weights)) for d in self.localisation]
        shares = [
            np.average(one.changes[:, at], weights=one.weights)
            for at, one in enumerate(doubts, 1)
            if one.name in _SLICINGS
        ]
        pulse = self._pulse_doubt(drift_hz, mhz, is_aimed, shares)
        return [*doubts, replace(pulse, weights=chances.get(pulse.name, pulse.weights))]

    def _pulse_doubt(
        self, drift_hz: Sequence[float], mhz: float, is_aimed: bool, slicing_shares: Sequence[float]
    ) -> Doubt:
        """Bandwidth and offset as one unknown, since the effect of each depends on the other.

        The pulse acts in turn at each of the recorded drifts.
        """
        values, weights, across = _editing.pulse_prior(self.families, *self.bandwidth_prior)
        offsets, chances = (np.zeros(1), np.ones(1)) if is_aimed else _editing.offset_prior(mhz)
        along = [
            _editing.interpolation(self.drifts_hz, np.add(drift_hz, hz)).mean(axis=0)
            for hz in offsets
        ]
        changes = np.zeros((len(values) * len(offsets), len(self.molecules[LYSINE].amounts)))
        changes[:, self._grid], changes[:, 0] = np.kron(across, along), -1
        each = across.repeat(len(offsets), axis=0)
        for at, share in enumerate(slicing_shares):
            start = self._grid.start - (len(slicing_shares) - at) * across.shape[1]
            changes[:, start : start + across.shape[1]] += share * each
            changes[:, self._grid] -= share * np.kron(each, self.drifts_hz == 0)
            changes[:, [0, at + 1]] += share, -share
        if len(values) == 1:
            return Doubt(OFFSET, offsets, chances, changes)
        return Doubt(BANDWIDTH, values.repeat(len(offsets)), np.kron(weights, chances), changes)


def edited_basis(
    played: Played,
    bands: Sequence[Bands],
    pulse: StatedPulse,
    metabolites: Iterable[str],
    points: int,
) -> EditedBasis:
    """FIDs are undamped, and sampled as played."""
    own, simulation = played.protocol, played.simulation
    common = replace(own, mhz=round(own.mhz, 2) or own.mhz, centre_ppm=None, edit="diff")
    definitions = select_definitions(read_definitions("1H", simulation.spin_systems), metabolites)
    key = _key(common, simulation, definitions)
    facts = own.dwell_s, points, played.scanner, played.timing_assumed, played.pulse_doubt
    key = key and json.dumps([key, facts, bands, pulse])
    rounded = replace(played, protocol=common)
    entry = cache.cached_or_made(key, lambda: _simulate(rounded, bands, pulse, definitions, points))
    return _unpacked(entry, own, common)


def _simulate(
    played: Played,
    bands: Sequence[Bands],
    pulse: StatedPulse,
    definitions: Mapping[str, Any],
    points: int,
) -> bytes:
    from mrs_cli.formats.simulation.spin_systems import to_molecule
    from mrs_cli.jobs._simulated.edited_variants import plan_variants
    from mrs_cli.simulation._edited_basis import simulate_variants
    from mrs_cli.simulation.spin_systems import Part

    with warnings.catch_warnings(record=True) as caught:  # to be said again when the cache is warm
        warnings.simplefilter("always")
        plan = plan_variants(played, bands, *pulse)
    said = [
        list(dict.fromkeys(str(one.message) for one in caught if one.category is kind))
        for kind in (MrsNote, MrsWarning)
    ]
    molecules = {name: to_molecule(definition) for name, definition in definitions.items()}
    couplings = {("a", "b"): 7.8, ("a", "c"): 7.8}  # Behar and Ogino, Magn Reson Med 1993
    molecules[LYSINE] = [Part({"a": 3.0, "b": 1.7, "c": 1.7}, couplings, copies=2)]
    doubts = [
        [one.name, one.values.tolist(), one.weights.tolist(), one.changes.tolist()]
        for one in plan.localisation
    ]
    heading = [list(molecules), doubts, plan.families, pulse.drifts_hz, plan.prior, plan.settings]
    stream = io.BytesIO()
    stream.write(json.dumps([*heading, *said]).encode() + b"\n")
    for name, molecule in molecules.items():
        lowest = UPPER_PPM if name == LYSINE else -np.inf
        compact = simulate_variants(
            molecule, plan.variants, played.protocol, points, played.simulation.exchanging, lowest
        )
        for array in (compact.amounts, compact.fids, compact.areas):
            np.save(stream, array.astype("<c8"))
    return stream.getvalue()


def _unpacked(entry: bytes, own: Acquisition, common: Acquisition) -> EditedBasis:
    stream = io.BytesIO(entry)
    names, doubts, families, drifts, prior, settings, notes, cautions = json.loads(
        stream.readline()
    )
    for message in notes:
        note(message)
    for message in cautions:
        warn(message)
    molecules = {}
    # The rounded frequency is right in the middle of the metabolites.
    cycles = (own.to_hz(2.7) - common.to_hz(2.7)) * own.dwell_s
    for name in names:
        amounts, fids, areas = (np.load(stream) for _ in range(3))
        turn = np.exp(2j * np.pi * cycles * np.arange(fids.shape[1])).astype("c8")
        molecules[name] = Compact(amounts.astype(complex), fids * turn, areas)
    localisation = tuple(Doubt(name, *map(np.array, arrays)) for name, *arrays in doubts)
    return EditedBasis(molecules, localisation, families, np.array(drifts), tuple(prior), settings)
