"""The voxels at the edge of a grid's excited box, where each metabolite is excited differently.

A selective pulse moves its slice by the line's offset over the pulse's bandwidth, as a share of
the slice's thickness. Headers give no bandwidths, so the bias is pointed out and not corrected.
"""

from collections.abc import Sequence

import numpy as np

from mrs_cli.fitting.result import FitResult
from mrs_cli.imaging.grid import checked_affine, is_grid, transform, voxel_of
from mrs_cli.spectra import Geometry

EDGE_PERCENT = 10.0  # 1 ppm at 3 T, under a pulse 1.3 kHz wide
EDGE_REASON = "at the edge of the excited box, where chemical-shift displacement biases the signal"
_ROUNDING = 1e-4  # of the box: headers store positions in single precision
_RESOLVED = 2 / 3  # a voxel that spans more of the box is its whole thickness, as in a 2D grid


def at_edge(
    geometry: Geometry, voxels: Sequence[Sequence[int]] | np.ndarray, percent: float = EDGE_PERCENT
) -> np.ndarray:
    """For each x, y, z given, whether the voxel reaches into the outer `percent` of a box's side.

    None does where the box is unknown, or `percent` is 0.
    """
    if geometry.excited is None or geometry.affine is None or not percent:
        return np.zeros(len(voxels), bool)
    to_box = np.linalg.solve(checked_affine(geometry.excited), geometry.affine)
    spans = abs(to_box[:3, :3]).sum(axis=1)
    reach = abs(transform(to_box, np.reshape(voxels, (-1, 3)))) + spans / 2
    return (reach > 0.5 - percent / 100 + _ROUNDING)[:, spans < _RESOLVED].any(axis=1)


def lies_at_edge(fit: FitResult) -> bool:
    return is_grid(fit.shape) and bool(at_edge(fit.geometry, [voxel_of(fit.index)])[0])
