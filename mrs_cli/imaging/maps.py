"""A number for each voxel of a grid, with the reason wherever there is none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from math import prod
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.imaging.edge import EDGE_REASON, at_edge
from mrs_cli.imaging.grid import Shape, checked_affine
from mrs_cli.imaging.image import Image
from mrs_cli.limits import check_limit
from mrs_cli.spectra import Geometry, Index, Spectra, Step

MAP_VOXELS = 2**22
BAND_VALUES = ("integral", "height", "frequency")
COLUMNS = ("x", "y", "z", "r_mm", "a_mm", "s_mm")


class Status(IntEnum):
    """The numbers are those of a status image. Only OK and FLAGGED voxels have a value."""

    OUTSIDE = 0  # of the mask
    OK = 1
    FLAGGED = 2  # the fit, or its place in the excited box, is a reason to distrust it
    REJECTED = 3  # by a quality limit
    FAILED = 4
    UNKNOWN = 5  # the fit does not give this value, as with mM where there is no water


@dataclass(frozen=True, eq=False)
class VoxelMap:
    name: str
    values: np.ndarray  # x, y, z; NaN where there is none
    status: np.ndarray
    reasons: dict[tuple[int, ...], str]
    geometry: Geometry
    history: tuple[Step, ...] = ()

    @classmethod
    def empty(
        cls, name: str, shape: Shape, geometry: Geometry, history: tuple[Step, ...] = ()
    ) -> VoxelMap:
        if geometry.kspace:
            raise MrsError("is still in k-space; run mrs-csi recon first")
        check_limit(prod(shape), MAP_VOXELS, "voxels")
        return cls(name, np.full(shape, np.nan), np.zeros(shape, np.uint8), {}, geometry, history)

    def put(
        self, voxel: tuple[int, ...], status: Status, value: float | None = None, reason: str = ""
    ) -> None:
        self.status[voxel] = status
        self.values[voxel] = np.nan if value is None else value
        if reason:
            self.reasons[voxel] = reason

    def count(self, status: Status) -> int:
        return int((self.status == status).sum())

    def mark_edge(self, percent: float, reject: bool = False) -> int:
        """Flag or reject the voxels with a value at the edge of the excited box, and count them."""
        voxels = np.argwhere(np.isfinite(self.values))
        edge = voxels[at_edge(self.geometry, voxels, percent)]
        for voxel in map(tuple, edge.tolist()):
            reason = "; ".join(filter(None, (self.reasons.get(voxel), EDGE_REASON)))
            if reject:
                self.put(voxel, Status.REJECTED, None, reason)
            else:
                self.put(voxel, Status.FLAGGED, self.values[voxel], reason)
        return len(edge)

    def image(self, values: np.ndarray | None = None) -> Image:
        """The map, or other values on its voxels."""
        affine = self.geometry.affine
        if affine is None:
            warn("the data give no position in the scanner, so the map must not be laid on anatomy")
            affine = np.diag([*(self.geometry.voxel_mm or (1, 1, 1)), 1.0])
        return Image(self.values if values is None else values, checked_affine(affine))

    def rows(self) -> Iterator[dict[str, Any]]:
        affine = self.geometry.affine
        for voxel in np.ndindex(*self.values.shape):
            place = [None] * 3 if affine is None else (affine @ [*voxel, 1])[:3].round(3).tolist()
            yield dict(zip(COLUMNS, [*voxel, *place], strict=True)) | {
                self.name: self.values[voxel],
                "status": Status(int(self.status[voxel])).name.lower(),
                "reason": self.reasons.get(voxel),
            }


def zoomed(image: Image, factor: int, smooth: bool) -> Image:
    """`factor` times the voxels along x and y, over the same field of view."""
    factors = [factor if size > 1 else 1 for size in image.shape[:2]] + [1]
    to_old = np.diag([*(1 / np.array(factors)), 1])
    to_old[:3, 3] = (1 / np.array(factors) - 1) / 2
    shape = tuple(size * times for size, times in zip(image.shape, factors, strict=True))
    return image.resampled(shape, image.affine @ to_old, smooth)


def band_value(
    fid: Spectra, band: tuple[float, float], what: str, tilt: bool = False, magnitude: bool = False
) -> float:
    """The integral or the greatest height within a band, or that point's ppm ("frequency").

    The spectrum is scaled so that a whole line's integral is its amplitude in the FID, and heights
    are per Hz. `tilt` first subtracts the straight line through the ends of the band.
    """
    points, dwell_s = 8 * fid.points, fid.acquisition.dwell_s
    ppm = fid.ppm(points)
    inside = (ppm >= min(band)) & (ppm <= max(band))
    if min(band) < ppm[-1] or max(band) > ppm[0] or inside.sum() < 3:
        raise MrsError(f"the band must span some of {ppm[-1]:.2f} to {ppm[0]:.2f} ppm, and no more")
    spectrum = (2 * fid.spectrum(points)[inside] - fid.samples[0]) * dwell_s  # first point halved
    heights = abs(spectrum) if magnitude else spectrum.real
    if tilt:
        heights = heights - np.linspace(heights[0], heights[-1], len(heights))
    if what == "integral":
        return float(np.trapezoid(heights, dx=1 / (points * dwell_s)))
    top = int(heights.argmax() if magnitude else abs(heights).argmax())
    return float(heights[top] if what == "height" else ppm[inside][top])


def looks_unphased(grid: Spectra, indices: list[Index], band: tuple[float, float]) -> bool:
    """Whether the band's signal, over all these voxels, lies far from the real axis."""
    inside = (grid.ppm() >= min(band)) & (grid.ppm() <= max(band))
    areas = np.array([grid.at(**index).spectrum()[inside].sum() for index in indices])
    return bool((areas.imag**2).sum() > 0.5 * (areas.real**2).sum())
