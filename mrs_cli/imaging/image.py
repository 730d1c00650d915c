"""An image in scanner coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrs_cli.imaging.grid import box_corners, outer_box, transform, voxel_centres
from mrs_cli.limits import check_limit

IMAGE_VOXELS = 2**28  # a head at 0.35 mm


@dataclass(frozen=True, eq=False)
class Image:
    data: np.ndarray  # i, j, k; NaN where there is no value
    affine: np.ndarray  # 4 x 4: (i, j, k, 1) to a voxel's centre in RAS+ mm

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def voxel_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_mm3(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def to_scanner(self, indices: np.ndarray) -> np.ndarray:
        return transform(self.affine, indices)

    def from_scanner(self, points_mm: np.ndarray) -> np.ndarray:
        return transform(np.linalg.inv(self.affine), points_mm)

    def sample(self, points_mm: np.ndarray, smooth: bool = True) -> np.ndarray:
        """Values at scanner positions (..., 3): trilinear, or the nearest voxel's.

        A point outside the image, or in a NaN voxel, gives NaN. NaN voxels do not spread.
        """
        indices = np.moveaxis(self.from_scanner(points_mm), -1, 0)
        sizes = np.reshape(self.shape, (3,) + (1,) * (indices.ndim - 1))
        inside = (abs(indices - (sizes - 1) / 2) <= sizes / 2).all(axis=0)
        nearest = np.clip(np.floor(indices + 0.5), 0, sizes - 1).astype(int)
        values = np.where(inside, self.data[tuple(nearest)].astype(float), np.nan)
        if smooth:
            known = np.isfinite(values)
            values[known] = self._trilinear(indices[:, known])
        return values

    def resampled(self, shape: tuple[int, ...], affine: np.ndarray, smooth: bool = True) -> Image:
        """Sampled at the centres of another image's voxels."""
        check_limit(np.prod(shape, dtype=float), IMAGE_VOXELS, "image voxels")
        data = np.full(shape, np.nan, np.float32)
        corners = box_corners(outer_box(self.shape, np.linalg.solve(affine, self.affine)))
        low = np.clip(np.floor(corners.min(axis=0)), 0, shape).astype(int)
        high = np.clip(np.ceil(corners.max(axis=0)) + 1, 0, shape).astype(int)
        plane = voxel_centres((1, *(high - low)[1:]), affine) + affine[:3, 1:3] @ low[1:]
        for row in range(low[0], high[0]):
            values = self.sample(plane[0] + row * affine[:3, 0], smooth)
            data[row, low[1] : high[1], low[2] : high[2]] = values
        return Image(data, affine)

    def _trilinear(self, indices: np.ndarray) -> np.ndarray:
        # By hand, because a library's interpolation lets one NaN spoil all its neighbours.
        last = np.array(self.shape)[:, None] - 1
        indices = np.clip(indices, 0, last)
        low = indices.astype(int)
        sides = ((low, 1 - (indices - low)), (np.minimum(low + 1, last), indices - low))
        total, weights = np.zeros((2, indices.shape[1]))
        for i, j, k in np.ndindex(2, 2, 2):
            values = self.data[sides[i][0][0], sides[j][0][1], sides[k][0][2]]
            known = np.isfinite(values)
            weight = sides[i][1][0] * sides[j][1][1] * sides[k][1][2] * known
            total += weight * np.where(known, values, 0)
            weights += weight
        return total / weights
