"""Which water reference belongs to which fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.fitting.result import FitResult
from mrs_cli.imaging.grid import describe_shape, grid_shape, same_place
from mrs_cli.quantification.water import Water
from mrs_cli.spectra import SPATIAL_DIMS

Position = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class WaterScan:
    """The water of one voxel or grid, measured only where it is asked for."""

    source: str
    grid: Position
    affine: np.ndarray | None
    at: Callable[[Position, FitResult], Water]
    series_length: int = 1  # of the series that it opens; 0 for the later scans of a series


def position_of(index: Mapping[str, int]) -> Position:
    return tuple(index.get(dim, 0) for dim in SPATIAL_DIMS)


def numbered_scans(fits: Iterable[FitResult]) -> Iterator[tuple[int, FitResult]]:
    """Number the files that the fits came from: voxels and time points share theirs."""
    number, source = -1, None
    seen: set[tuple[tuple[str, int], ...]] = set()
    for fit in fits:
        place = tuple(sorted(fit.index.items()))
        if fit.source != source or place in seen or not place:
            number, seen, source = number + 1, set(), fit.source
        seen.add(place)
        yield number, fit


def pair_with_water(
    fits: Iterable[FitResult], waters: Sequence[WaterScan]
) -> Iterator[tuple[int, FitResult, Water | None]]:
    """(scan number, fit, water). One water serves all fits; many are taken in order.

    A series takes one water for each time point if the waters form a series of its length.
    """
    first = taken = 0
    current = None
    for number, fit in numbered_scans(fits):
        if not waters:
            yield number, fit, None
            continue
        if number != current:
            current, first = number, taken if len(waters) > 1 else 0
            if first >= len(waters):
                raise MrsError(f"has no water: the {len(waters)} given are used up", fit.label)
            length = 1 if "source" in fit.coordinates else fit.shape.get("series", 1)
            in_step = length > 1 and length in (waters[first].series_length, len(waters) - taken)
            taken = first + (length if in_step else 1)
        scan = waters[first + (fit.index.get("series", 0) if taken - first > 1 else 0)]
        yield number, fit, None if fit.error else _water_at(scan, fit)
    if taken < len(waters):
        cause = f"{len(waters)} water references are given, but the fits take {taken}"
        raise MrsError(f"{cause}; give one for all, or one for each", waters[taken].source)


def _water_at(scan: WaterScan, fit: FitResult) -> Water:
    grid = grid_shape(fit.shape)
    if scan.grid != (1, 1, 1):
        cause = grid_mismatch(fit, scan.grid, scan.affine)
        if cause:
            raise MrsError(f"{cause}; give both the same mrs-csi recon and select", scan.source)
        return scan.at(position_of(fit.index), fit)
    water = scan.at((0, 0, 0), fit)
    if grid == scan.grid:
        return water
    warn(f"{scan.source}: one water serves every voxel, so the coil's profile stays in the mM")
    return replace(water, geometry=replace(water.geometry, affine=None))


def grid_mismatch(fit: FitResult, grid: Position, affine: np.ndarray | None) -> str | None:
    """Why these voxels are not those of the fit's file, if they are not."""
    own = grid_shape(fit.shape)
    if own != grid:
        return f"has {describe_shape(grid)} voxels, and the fit {describe_shape(own)}"
    placed = fit.geometry.affine
    if affine is not None and placed is not None and not same_place(grid, placed, affine):
        return "lies elsewhere in the scanner than the fitted data"
    return None
