"""The volume that each voxel of an image shares with each cell of a grid, at any angle.

The share of a voxel on one side of a plane has a closed form: the distribution function of a sum of
three uniform variables. A voxel's share in a cell is taken as the product of its shares along the
cell's three axes. That is exact except at the edges of an oblique cell, so large voxels are first
divided into pieces.
"""

from collections.abc import Iterator, Sequence
from math import factorial, prod

import numpy as np

from mrs_cli.imaging.grid import box_corners, outer_box, same_place, transform
from mrs_cli.imaging.image import Image
from mrs_cli.limits import check_limit

OVERLAP_PIECES = 2**29
_CHEAP_PIECES = 2**17
_CHUNK = 2**17

_Overlaps = Iterator[tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]]


def box_mask(box: np.ndarray, image: Image) -> Image:
    """The fraction of each voxel inside `box`, a matrix that maps the cube [-0.5, 0.5]³."""
    mask = np.zeros(image.shape, np.float32)
    for voxels, _, shares in _overlaps(image, (1, 1, 1), box):
        np.add.at(mask, voxels, shares.astype(np.float32))
    return Image(np.minimum(mask, 1, out=mask), image.affine)


def cell_means(
    images: Sequence[Image], shape: tuple[int, ...], affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each image's mean over each cell, and the fraction of each cell that all the images cover.

    NaN voxels count as not covered. A mean over nothing is NaN.
    """
    first = images[0]
    if not all(i.shape == first.shape and np.allclose(i.affine, first.affine) for i in images):
        apart = [cell_means([image], shape, affine) for image in images]
        return np.concatenate([part[0] for part in apart]), np.min([part[1] for part in apart], 0)
    if first.shape == tuple(shape) and same_place(shape, first.affine, affine):
        means = np.array([image.data for image in images], float)
        return means, np.isfinite(means).all(axis=0).astype(float)
    sums, volumes = np.zeros((2, len(images), prod(shape)))
    for voxels, cells, shares in _overlaps(first, shape, affine):
        for number, image in enumerate(images):
            values = image.data[voxels]
            known = np.isfinite(values)
            sums[number] += np.bincount(cells, shares * np.where(known, values, 0), prod(shape))
            volumes[number] += np.bincount(cells, shares * known, prod(shape))
    means = np.divide(sums, volumes, out=np.full_like(sums, np.nan), where=volumes > 0)
    covered = volumes.min(axis=0) * first.voxel_mm3 / abs(np.linalg.det(affine[:3, :3]))
    return means.reshape(-1, *shape), covered.reshape(shape)


def _overlaps(image: Image, shape: tuple[int, ...], affine: np.ndarray) -> _Overlaps:
    """Chunks of (a voxel's indices, a cell's flat index, the fraction of the voxel in the cell)."""
    to_grid = np.linalg.solve(affine, image.affine)
    splits, start, counts = _pieces(image.shape, shape, to_grid)
    steps = to_grid[:3, :3] / splits
    origin = transform(to_grid, (start + 0.5) / splits - 0.5) + 0.5  # cell n spans n to n + 1
    reach = abs(steps).sum(axis=1) / 2
    for first in range(0, prod(counts), _CHUNK):
        flat = np.arange(first, min(first + _CHUNK, prod(counts)))
        pieces = np.array(np.unravel_index(flat, counts))
        centres = steps @ pieces + origin[:, None]
        half = np.array(shape)[:, None] / 2
        near = (abs(centres - half) < half + reach[:, None]).all(axis=0)
        pieces, centres = pieces[:, near], centres[:, near]
        which, cells = np.arange(pieces.shape[1]), np.zeros(pieces.shape[1], int)
        shares = np.full(len(which), 1 / splits.prod())
        for axis, size in enumerate(shape):
            rows, along, share = _cut(centres[axis, which], abs(steps[axis]), size)
            which, cells, shares = which[rows], cells[rows] * size + along, shares[rows] * share
        voxels = (pieces[:, which] + start[:, None]) // splits[:, None]
        yield tuple(voxels), cells, shares


def _pieces(
    sizes: tuple[int, ...], shape: tuple[int, ...], to_grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Pieces for each voxel along i, j and k; the first and the number of those near the grid."""
    corners = box_corners(outer_box(shape, np.linalg.inv(to_grid))) + 0.5
    low, high = np.clip(corners.min(axis=0), 0, sizes), np.clip(corners.max(axis=0), 0, sizes)
    # At three pieces to a cell, no piece can reach across more than one boundary.
    for per_cell in (48, 24, 12, 6, 3):
        splits = np.ceil(per_cell * abs(to_grid[:3, :3]).max(axis=0))
        start = np.floor(low * splits)
        counts = np.ceil(high * splits) - start
        if counts.prod() <= _CHEAP_PIECES:
            break
    check_limit(max(counts.prod(), splits.max()), OVERLAP_PIECES, "pieces of image voxels")
    return splits.astype(int), start.astype(int), counts.astype(int).tolist()


def _cut(centres: np.ndarray, widths: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Divide pieces at the cell boundaries along one axis: (which piece, cell, share)."""
    boundary = np.rint(centres)
    cut = np.flatnonzero(abs(centres - boundary) < widths.sum() / 2)
    cells, shares = np.floor(centres), np.ones(len(centres))
    below = _share_below(boundary[cut] - centres[cut], widths)
    cells[cut], shares[cut] = boundary[cut] - 1, below
    rows = np.concatenate([np.arange(len(centres)), cut])
    cells, shares = np.concatenate([cells, boundary[cut]]), np.concatenate([shares, 1 - below])
    kept = (cells >= 0) & (cells < size) & (shares > 1e-9)
    return rows[kept], cells[kept].astype(int), shares[kept]


def _share_below(offset: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """P(sum of centred uniform variables of these widths < offset)."""
    widths = widths[widths > 1e-4 * widths.max()]  # narrower ones would only add rounding error
    total = np.zeros(len(offset))
    for corner in np.ndindex(*[2] * len(widths)):
        beyond = np.maximum(offset + widths.sum() / 2 - widths @ corner, 0)
        total += (-1) ** sum(corner) * beyond ** len(widths)
    return np.clip(total / (factorial(len(widths)) * widths.prod()), 0, 1)
