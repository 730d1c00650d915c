"""A simulated signal across the voxel: a map of one band, and its spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.plotting.labels import DATA_COLOUR, MUTED_COLOUR, shortened
from mrs_cli.plotting.style import new_figure
from mrs_cli.simulation.voxel import VoxelSignal
from mrs_cli.spectra import Acquisition, Spectra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPECTRA_ACROSS = 8


def voxel_figure(
    signal: VoxelSignal, acquisition: Acquisition, band: Sequence[float], title: str
) -> Figure:
    fids = signal.fids.reshape(len(signal.positions), -1, signal.fids.shape[-1]).copy()
    fids[..., 0] /= 2  # or else each spectrum stands on a pedestal
    spectra = Spectra(fids, acquisition, ("x", "y"))
    ppm = spectra.ppm(2 * spectra.points)
    inside = (ppm >= min(band)) & (ppm <= max(band))
    if inside.sum() < 2:
        raise MrsError("--band lies outside the spectrum")
    real = spectra.spectrum(2 * spectra.points).real[..., inside]
    area = real.sum(axis=-1) / spectra.points

    figure = new_figure(9.5, 4.5)
    figure.suptitle(shortened(title, 110))
    left, right = figure.subplots(1, 2)
    label = f"Area from {max(band):.2f} to {min(band):.2f} ppm (nuclei)"
    if len(signal.axes) == 2:
        top = abs(area).max() or 1
        image = left.pcolormesh(
            signal.positions, signal.positions, area.T, cmap="RdBu_r", vmin=-top, vmax=top
        )
        figure.colorbar(image, ax=left, label=label)
    else:
        left.plot(signal.positions, area[:, 0])
        left.set_ylabel(label)
        right.set_yticks([])
    _draw_spectra(right, signal.positions, real)
    right.set_title("That band at each place")
    for axes in (left, right):
        axes.set_xlabel(f"{signal.axes[0]} (voxel widths)")
        if len(signal.axes) == 2:
            axes.plot(
                [-0.5, 0.5, 0.5, -0.5, -0.5], [-0.5, -0.5, 0.5, 0.5, -0.5], ":", color=MUTED_COLOUR
            )
            axes.set(ylabel=f"{signal.axes[1]} (voxel widths)", aspect="equal")
    return figure


def _draw_spectra(axes: Axes, positions: np.ndarray, real: np.ndarray) -> None:
    stride = max(len(positions) // _SPECTRA_ACROSS, 1)
    chosen = np.arange(stride // 2, len(positions), stride)
    cell = stride * (positions[1] - positions[0])
    across = np.linspace(-0.45, 0.45, real.shape[-1]) * cell
    heights = real * 0.6 * cell / (abs(real).max() or 1)
    rows = [(y, positions[y]) for y in chosen] if real.shape[1] > 1 else [(0, 0.0)]
    for x in chosen:
        for y, level in rows:
            axes.plot(
                positions[x] + across, level + heights[x, y], color=DATA_COLOUR, linewidth=0.6
            )
