"""Density-matrix simulation of an experiment, with ideal or shaped pulses, summed over a voxel.

The state depends on position along an axis only between the first and last slice-selective pulse
on that axis, and is summed there. So the cost grows with the sum of the grid's sides.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.limits import check_limit
from mrs_cli.lines import Lines
from mrs_cli.parallel import parallel_map
from mrs_cli.simulation.events import AXES, Delay, Event, Experiment, Keep, Rf
from mrs_cli.simulation.propagators import MAX_MATRIX_ELEMENTS, Spins
from mrs_cli.simulation.spin_systems import Molecule, SpinSystem, independent_systems, singlet

MAX_GRID_POINTS = 1024
_ROUNDING_NOISE = 1e-13

Progress = Callable[[Iterable[Any], int], Iterable[Any]]


@dataclass(frozen=True)
class Grid:
    """Evenly spaced positions along each selected axis. The voxel is 1 wide."""

    points: int = 1
    width: float = 2

    @property
    def positions(self) -> np.ndarray:
        check_limit(self.points, MAX_GRID_POINTS, "positions along an axis")
        return ((np.arange(self.points) + 0.5) / self.points - 0.5) * self.width

    @property
    def weight(self) -> float:
        return self.width / self.points if self.points > 1 else 1


CENTRE = Grid()


def simulate(
    molecules: Mapping[str, Molecule],
    experiment: Experiment,
    grid: Grid = CENTRE,
    exchanging: bool = False,
    jobs: int = 1,
    progress: Progress = lambda items, _: items,
) -> dict[str, Lines]:
    """Every line of each molecule, in order of shift."""
    weights = {name: independent_systems(parts, exchanging) for name, parts in molecules.items()}
    distinct = dict.fromkeys(system for systems in weights.values() for system in systems)
    systems = sorted(distinct, key=lambda system: -len(system.ppm))  # the slowest start first
    scale = 1 / reference_signal(experiment, grid)
    done = parallel_map(lambda system: system_lines(system, experiment, grid), systems, jobs)
    found = dict(zip(systems, progress(done, len(systems)), strict=True))
    return {
        name: _joined([(found[system], weight * scale) for system, weight in own.items()])
        for name, own in weights.items()
    }


def system_lines(
    system: SpinSystem, experiment: Experiment, grid: Grid, resolved: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """(ppm, amplitudes), not normalised. Amplitudes have a first axis for each `resolved` one."""
    spins = Spins(system, experiment.mhz, experiment.transmitter_ppm)
    detector = spins.detector()
    upper, lower = np.nonzero(abs(detector) > _ROUNDING_NOISE)
    propagators: dict[Any, np.ndarray] = {}
    total = sum(
        weight * _evolve(spins, events, grid, resolved, propagators)[..., lower, upper]
        for weight, events in experiment.scans
    )
    hz = spins.energies_hz[upper] - spins.energies_hz[lower]
    shape = [grid.points] * len(resolved) + [len(hz)]
    amplitudes = (total * detector[upper, lower]).reshape(shape)
    return experiment.transmitter_ppm - hz / experiment.mhz, amplitudes


def singlet_signal(experiment: Experiment, grid: Grid, ppm: float) -> complex:
    """The amplitude of one uncoupled spin, without the frequency-selective pulses."""
    events = tuple(
        event for event in experiment.scans[0][1] if not (isinstance(event, Rf) and event.ppm)
    )
    return system_lines(singlet(ppm), replace(experiment, scans=((1, events),)), grid)[1].sum()


def reference_signal(experiment: Experiment, grid: Grid) -> complex:
    """What the amplitudes are divided by: the signal that a water reference would give."""
    if not experiment.normalise:
        return 1
    signal = singlet_signal(experiment, grid, experiment.transmitter_ppm)
    if abs(signal) < 1e-3:
        raise MrsError(
            "this sequence gives no signal from a singlet; check its flips, orders and grid, "
            "or put `normalise: false` in its file"
        )
    return signal


def _evolve(
    spins: Spins,
    events: Sequence[Event],
    grid: Grid,
    resolved: Sequence[str],
    propagators: dict[Any, np.ndarray],
) -> np.ndarray:
    """The density matrix at the first sample, with an axis for each of x, y and z before it."""
    last_use = {event.slice_axis: at for at, event in enumerate(events) if isinstance(event, Rf)}
    orders = np.subtract.outer(spins.fz, spins.fz)
    state = spins.equilibrium()[None, None, None]
    for at, event in enumerate(events):
        if isinstance(event, Delay):
            turn = np.exp(-2j * np.pi * spins.energies_hz * event.ms / 1000)
            state *= np.outer(turn, turn.conj())
        elif isinstance(event, Keep):
            state *= np.isin(orders, event.orders)
        else:
            matrices = _propagator(spins, event, grid, propagators)
            elements = prod(np.broadcast_shapes(matrices.shape, state.shape))
            check_limit(elements, MAX_MATRIX_ELEMENTS, "matrix elements over the grid")
            state = matrices @ state @ matrices.conj().swapaxes(-1, -2)
            axis = event.slice_axis
            if axis and last_use[axis] == at and axis not in resolved:
                state = state.sum(AXES.index(axis), keepdims=True) * grid.weight
    return state


def _propagator(spins: Spins, event: Rf, grid: Grid, known: dict[Any, np.ndarray]) -> np.ndarray:
    key = replace(event, phase_deg=0, axis=event.slice_axis and "any")
    if key not in known:
        positions = grid.positions if event.slice_axis else np.zeros(1)
        known[key] = (
            spins.shaped(event.shape, event.ppm, positions)
            if event.shape
            else spins.instantaneous(event)
        )
    shape = [grid.points if axis == event.slice_axis else 1 for axis in AXES]
    turn = np.exp(-1j * np.radians(event.phase_deg) * spins.fz)
    return known[key].reshape(*shape, spins.size, spins.size) * np.outer(turn, turn.conj())


def _joined(parts: Sequence[tuple[tuple[np.ndarray, np.ndarray], complex]]) -> Lines:
    """One sorted list, in which lines that coincide are one."""
    if not parts:
        return Lines(np.zeros(0), np.zeros(0, complex))
    ppm = np.concatenate([shifts for (shifts, _), _ in parts])
    amplitude = np.concatenate([sizes * weight for (_, sizes), weight in parts])
    order = np.argsort(ppm, kind="stable")
    starts = np.flatnonzero(np.diff(ppm[order], prepend=-np.inf) > 1e-11)
    ppm, amplitude = ppm[order][starts], np.add.reduceat(amplitude[order], starts)
    present = abs(amplitude) > _ROUNDING_NOISE
    return Lines(ppm[present], amplitude[present])
