"""Voxels out of a grid, one by one or as their average. Grids here have x, y and z first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging import marks
from mrs_cli.imaging.grid import describe_shape, grid_shape, outer_box, require_affine, transform
from mrs_cli.imaging.recon import crop
from mrs_cli.processing.align import Alignment, find_offsets
from mrs_cli.processing.edit import apply_with_off, off_spectrum
from mrs_cli.spectra import SPATIAL_DIMS, Geometry, Spectra


def voxel_at(grid: Spectra, point_mm: Sequence[float]) -> tuple[int, ...]:
    """The voxel that holds a point in scanner coordinates."""
    to_grid = np.linalg.inv(require_affine(grid.geometry))
    index = np.floor(transform(to_grid, np.array(point_mm)) + 0.5)
    if ((index < 0) | (index >= grid_shape(grid.shape))).any():
        place = " ".join(f"{value:g}" for value in point_mm)
        raise MrsError(f"the point {place} lies outside the grid; give mm to the right, front, top")
    return tuple(index.astype(int).tolist())


def check_inside(grid: Spectra, voxels: Sequence[Sequence[int]]) -> None:
    shape = grid_shape(grid.shape)
    for voxel in voxels:
        if not all(0 <= index < size for index, size in zip(voxel, shape, strict=True)):
            place = " ".join(map(str, voxel))
            raise MrsError(f"has {describe_shape(shape)} voxels, counted from 0, and no {place}")


def take_box(grid: Spectra, low: Sequence[int], high: Sequence[int]) -> Spectra:
    """A smaller grid, from `low` to `high` inclusive."""
    check_inside(grid, [low, high])
    return apply_with_off(grid, lambda item: crop(item, low, high))


def take_voxels(grid: Spectra, voxels: np.ndarray) -> Spectra:
    """One voxel, or a series of them with their indices as coordinates. `voxels` is n x 3."""
    _check_usable(grid, voxels)
    if len(voxels) == 1:
        return apply_with_off(grid, lambda item: _joined(item, voxels, np.ones((1, 1))))
    if "series" in grid.dims:
        raise MrsError("is a series already; take one voxel, a --box or an --average")
    indices = {f"voxel_{dim}": voxels[:, axis].tolist() for axis, dim in enumerate(SPATIAL_DIMS)}

    def listed(item: Spectra) -> Spectra:
        series = item.with_samples(item.samples[tuple(voxels.T)], ("series", *item.dims[3:]))
        return replace(
            marks.with_marks(series, None, {}),
            coordinates={**series.coordinates, "series": indices},
            geometry=Geometry(item.geometry.voxel_mm),
        )

    return apply_with_off(grid, listed)


def average_voxels(grid: Spectra, voxels: np.ndarray, alignment: Alignment | None) -> Spectra:
    """Their mean, with equal weights, so that a water scan's mean over them is on its scale.

    A voxel's FIDs all move as its strongest does, which keeps their differences.
    """
    _check_usable(grid, voxels)
    turns = np.ones((len(voxels), grid.points), complex)
    if alignment is not None:
        if grid.shape.get("coil", 1) > 1:
            raise MrsError("still has its coils; combine them with mrs-prep first")
        guide = off_spectrum(grid) or grid
        fids = guide.samples[tuple(voxels.T)].reshape(len(voxels), -1, grid.points)
        strongest = np.linalg.norm(fids, axis=(0, 2)).argmax()
        offsets = find_offsets(fids[:, strongest], grid.acquisition, alignment)
        turns = offsets.removed_from(turns, grid.acquisition.dwell_s)
    return apply_with_off(grid, lambda item: _joined(item, voxels, turns))


def _check_usable(grid: Spectra, voxels: np.ndarray) -> None:
    check_inside(grid, voxels.tolist())
    for voxel in voxels[marks.blank_voxels(grid)[tuple(voxels.T)]][:1]:
        index = dict(zip(SPATIAL_DIMS, voxel.tolist(), strict=True))
        raise MrsError(marks.blank_reason(grid, index) or "has blank FIDs", grid.label(index))


def _joined(grid: Spectra, voxels: np.ndarray, turns: np.ndarray) -> Spectra:
    mean = (np.moveaxis(grid.samples[tuple(voxels.T)], 0, -2) * turns).mean(axis=-2)
    single = marks.with_marks(grid.with_samples(mean, grid.dims[3:]), None, {})
    return replace(single, geometry=_place_of(voxels, grid.geometry))


def _place_of(voxels: np.ndarray, geometry: Geometry) -> Geometry:
    """Voxels that fill a box are one large voxel. No other region fits a Geometry."""
    low = voxels.min(axis=0)
    sizes = voxels.max(axis=0) - low + 1
    if sizes.prod() != len(voxels):
        return Geometry()
    voxel_mm = geometry.voxel_mm and tuple((geometry.voxel_mm * sizes).tolist())
    if geometry.affine is None:
        return Geometry(voxel_mm)
    corner = geometry.affine.copy()
    corner[:3, 3] = transform(corner, low)
    box = outer_box(tuple(sizes), corner)
    if geometry.voxel_mm:  # a slice may be thinner than the spacing of the slices
        spacing = np.linalg.norm(corner[:3, 2])
        box[:3, 2] *= 1 - max(1 - geometry.voxel_mm[2] / spacing, 0) / sizes[2]
    return Geometry(voxel_mm, box)
