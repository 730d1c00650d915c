"""The grid of positions for a shaped simulation, and the signal at each of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.lines import Lines
from mrs_cli.simulation.engine import Grid, reference_signal, singlet_signal, system_lines
from mrs_cli.simulation.events import Experiment
from mrs_cli.simulation.spin_systems import Molecule, SpinSystem, independent_systems
from mrs_cli.spectra import Acquisition

GRID_TOLERANCE = 0.005
_GRID_POINTS = (32, 48, 64, 96, 128, 192, 256)
_CONVERGED_POINTS = 400


@dataclass(frozen=True, eq=False)
class VoxelSignal:
    """FIDs across the voxel, on the scale of a singlet at its centre."""

    axes: tuple[str, ...]  # one or two
    positions: np.ndarray  # along each, in voxel widths
    fids: np.ndarray


def choose_grid(
    experiment: Experiment, reach_ppm: float, points: int | None = None
) -> tuple[Grid, float]:
    """A grid that holds the displaced slices, and its error as a fraction of a singlet's size.

    Shifts lie within `reach_ppm` of the transmitter. The error is that of singlets and of a pair
    like lactate's. Without `points`, the grid is the coarsest that keeps it within GRID_TOLERANCE.
    """
    shapes = [event.shape for event in experiment.slices if event.shape]
    if not shapes or points == 1:
        return Grid(), 0.0
    displacement = reach_ppm * experiment.mhz / min(shape.bandwidth_hz for shape in shapes)
    width = max(2, round(1.5 + 2 * displacement, 2))
    shifts = experiment.transmitter_ppm + reach_ppm * np.array([-0.68, 0.44, 0, -0.3])
    pair = SpinSystem(tuple(shifts[:2]), (0, 0), ((0, 1, 7.0),), (True, True))

    def sizes(grid: Grid) -> np.ndarray:
        singlets = [singlet_signal(experiment, grid, ppm) for ppm in shifts]
        return np.concatenate([singlets, 2 * system_lines(pair, experiment, grid)[1]])

    # A user's sequence may interleave its axes, and then costs their product.
    finest = _CONVERGED_POINTS if _is_separable(experiment) else 128
    true = sizes(Grid(finest, width))
    for count in [points] if points else _GRID_POINTS:
        grid = Grid(count, width)
        error = float(abs(sizes(grid) - true).max() / max(abs(true).max(), 1e-3))
        if error <= GRID_TOLERANCE or count >= finest:
            break
    return grid, error


def _is_separable(experiment: Experiment) -> bool:
    axes = [event.axis for event in experiment.slices]
    axes = axes[: len(axes) // len(experiment.scans)]
    return sum(a != b for a, b in pairwise(axes)) < len(set(axes))


def signal_across_voxel(
    molecules: Mapping[str, Molecule],
    amounts: Mapping[str, float],
    experiment: Experiment,
    grid: Grid,
    acquisition: Acquisition,
    points: int,
    exchanging: bool = False,
) -> VoxelSignal:
    """Resolved along the first two selected axes, and summed along a third."""
    selected = sorted({str(event.axis) for event in experiment.slices})
    if not selected or grid.points == 1:
        raise MrsError("the signal is the same across the voxel; give --refocus-pulse and a grid")
    axes = tuple(selected[:2])
    fids = np.zeros((grid.points,) * len(axes) + (points,), complex)
    for name, molecule in molecules.items():
        for system, weight in independent_systems(molecule, exchanging).items():
            ppm, amplitudes = system_lines(system, experiment, grid, axes)
            for start in range(0, len(ppm), 256):
                part = slice(start, start + 256)
                signals = [
                    Lines(np.array([at]), np.ones(1)).fid(acquisition, points) for at in ppm[part]
                ]
                fids += amounts[name] * weight * amplitudes[..., part] @ np.array(signals)
    return VoxelSignal(axes, grid.positions, fids / reference_signal(experiment, Grid()))
