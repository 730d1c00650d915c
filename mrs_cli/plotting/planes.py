"""Flat cuts through scanner space, turned as radiologists view them: the left is at the right."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging.grid import checked_affine, outer_box, transform
from mrs_cli.imaging.image import Image

Extent = tuple[float, float, float, float]  # left, right, bottom, top

# By the scanner axis (R, A, S) that a plane is normal to: its name, then rightwards and upwards.
_VIEWS = (
    ("sagittal", (0, -1, 0), (0, 0, 1)),
    ("coronal", (-1, 0, 0), (0, 0, 1)),
    ("axial", (-1, 0, 0), (0, 1, 0)),
)
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_EDGES = [pair for pair in combinations(range(8), 2) if (pair[0] ^ pair[1]).bit_count() == 1]


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane of a lattice. (u, v) are the lattice's indices, negated where they run backwards."""

    affine: np.ndarray  # of the lattice
    axes: tuple[int, int, int]  # the lattice's axes that run rightwards, upwards and through
    signs: tuple[int, int]
    position: float  # index along the third of them
    name: str = ""  # empty when the orientation is unknown

    @property
    def to_scanner(self) -> np.ndarray:
        """4 x 4: (u, v, depth, 1) to scanner mm."""
        to_index = np.zeros((4, 4))
        to_index[[*self.axes, 3], range(4)] = [*self.signs, 1, 1]
        to_index[self.axes[2], 3] = self.position
        return self.affine @ to_index

    @property
    def step_mm(self) -> np.ndarray:
        return np.linalg.norm(self.to_scanner[:3, :2], axis=0)

    @property
    def letters(self) -> tuple[str, ...]:
        """The patient's directions at the left, right, bottom and top."""
        if not self.name:
            return ("",) * 4
        found: list[str] = []
        for direction in self.to_scanner[:3, :2].T:
            axis = abs(direction).argmax()
            found += ("LR", "PA", "IS")[axis][:: 1 if direction[axis] > 0 else -1]
        return tuple(found)

    def place(self, index: Sequence[float]) -> tuple[float, float]:
        return self.signs[0] * index[self.axes[0]], self.signs[1] * index[self.axes[1]]

    def extent(self, box: np.ndarray) -> Extent:
        """What a box (the cube [-0.5, 0.5]³ to scanner mm) covers, seen along the normal."""
        u, v, _ = self._corners(box).T
        return float(u.min()), float(u.max()), float(v.min()), float(v.max())

    def outline(self, box: np.ndarray) -> np.ndarray:
        """The corners, in order, of the polygon that the plane cuts from a box, if it does."""
        corners = self._corners(box)
        crossing = [(corners[a], corners[b]) for a, b in _EDGES]
        points = np.array(
            [
                (a + (b - a) * a[2] / (a[2] - b[2]))[:2]
                for a, b in crossing
                if (a[2] > 0) != (b[2] > 0)
            ]
        ).reshape(-1, 2)
        if not len(points):
            return points
        offsets = points - points.mean(axis=0)
        return points[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]

    def cut(self, volume: np.ndarray) -> np.ndarray:
        """The values of a volume on this lattice, in rows from the bottom."""
        layer = volume.transpose(self.axes)[:, :, round(self.position)]
        return layer[:: self.signs[0], :: self.signs[1]].T

    def sample(self, image: Image, extent: Extent, pixels: int = 512) -> np.ndarray:
        """An image on this plane, interpolated, in rows from the bottom. Outside it is NaN."""
        sizes = np.diff(extent)[::2] * self.step_mm
        counts = np.maximum(np.rint(pixels * sizes / sizes.max()), 1)
        u, v = (
            low + (np.arange(count) + 0.5) / count * (high - low)
            for (low, high), count in zip((extent[:2], extent[2:]), counts, strict=True)
        )
        right, up, _, origin = self.to_scanner[:3].T
        return image.sample(origin + u[:, None] * right + v[:, None, None] * up)

    def field_of(self, image: Image) -> Extent:
        """The part of this plane where the image shows the body."""
        extent = left, right, bottom, top = self.extent(outer_box(image.shape, image.affine))
        coarse = np.nan_to_num(self.sample(image, extent, 64))
        body = coarse > 0.1 * np.percentile(coarse, 99)
        if not body.any():
            return extent
        ends = []
        for low, high, filled in ((left, right, body.any(0)), (bottom, top, body.any(1))):
            shares = (np.flatnonzero(filled)[[0, -1]] + (-3, 4)) / len(filled)
            ends += (low + (high - low) * shares).tolist()
        return ends[0], ends[1], ends[2], ends[3]

    def _corners(self, box: np.ndarray) -> np.ndarray:
        return transform(np.linalg.solve(self.to_scanner, box), _CORNERS)


def plane_of(affine: np.ndarray | None, through: int, position: float) -> Plane:
    """The plane of a lattice at one index of an axis. With no affine, its axes run right and up."""
    first, second = (axis for axis in range(3) if axis != through)
    if affine is None:
        return Plane(np.eye(4), (first, second, through), (1, 1), position)
    checked_affine(affine)
    directions = (affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)).T
    name, right, up = _VIEWS[abs(np.cross(directions[first], directions[second])).argmax()]
    if abs(directions[second] @ right) > abs(directions[first] @ right):
        first, second = second, first
    signs = (1 if directions[first] @ right > 0 else -1, 1 if directions[second] @ up > 0 else -1)
    return Plane(affine, (first, second, through), signs, position, name)


def slice_axis(shape: Sequence[int]) -> int:
    """The axis that numbers a lattice's slices: z, unless it has one slice along another."""
    return 2 if shape[2] == 1 or min(shape) > 1 else 1 if shape[1] == 1 else 0


def union(*extents: Extent) -> Extent:
    lefts, rights, bottoms, tops = zip(*extents, strict=True)
    return min(lefts), max(rights), min(bottoms), max(tops)


def grey_limits(image: Image) -> tuple[float, float]:
    """Black and white for anatomy. The brightest fat may saturate."""
    values = image.data.ravel("K")[:: image.data.size // 200_000 + 1].astype(float)
    values = values[np.isfinite(values)]
    if not values.size or not np.ptp(values):
        return 0.0, 1.0
    low = values.min()
    return float(low), float(np.percentile(values[values > low], 99.5))


def require_overlap(image: Image, box: np.ndarray, what: str) -> None:
    """Refuse an image that is of another place, as that of another visit or a template may be."""
    steps = np.linspace(-0.5, 0.5, 9)
    points = transform(box, np.array(list(product(steps, repeat=3))))
    in_box = np.linalg.solve(box, outer_box(image.shape, image.affine))[:3, 3]
    if np.isnan(image.sample(points, smooth=False)).all() and abs(in_box).max() > 0.5:
        raise MrsError(f"{what} lies outside the --image; are the two from the same visit?")
