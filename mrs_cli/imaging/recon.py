"""From k-space to voxels, and changes of a grid's voxels that keep its geometry true.

Along an axis of N steps, k-space has its centre at index N // 2, and the voxel at position p is
(1/N) Σ_k K_k exp(+2πi (k − N//2)(p − N//2) / N). The affine of k-space data places these voxels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging import marks
from mrs_cli.imaging.grid import describe_shape, grid_shape, spatial_first
from mrs_cli.limits import check_limit
from mrs_cli.spectra import SPATIAL_DIMS, Spectra

GRID_SAMPLES = 2**27  # 64 x 64 x 32 voxels of 1,024 points
GRID_STEPS = 2**10  # along one axis
FILTERS = ("cosine", "hamming", "gaussian", "none")


@dataclass(frozen=True)
class Encoding:
    """What to do along one spatial axis."""

    filter: str = "none"
    width: float = 0.5  # FWHM of the Gaussian filter, as a fraction of k-space
    size: int | None = None  # after zero-filling
    shift: float = 0.0  # of the grid, in original voxels
    mirrored: bool = False  # the data run against the header's direction
    encoded: bool = True  # False for slices


def kspace_window(name: str, steps: int, width: float = 0.5) -> np.ndarray:
    """Weights that are 1 at the centre, so that a uniform object keeps its signal."""
    k = (np.arange(steps) - steps // 2) / steps
    return {
        "cosine": np.cos(np.pi * k),
        "hamming": 0.54 + 0.46 * np.cos(2 * np.pi * k),
        "gaussian": 0.5 ** ((2 * k / width) ** 2),
        "none": np.ones(steps),
    }[name]


def filter_kspace(spectra: Spectra, encodings: dict[str, Encoding]) -> Spectra:
    """Apply the filters, and stay in k-space."""
    grid = spatial_first(spectra)
    samples = grid.samples
    for dim, encoding in encodings.items():
        window = kspace_window(encoding.filter, grid.shape[dim], encoding.width)
        samples = samples * _along(window, dim, samples.ndim)
    return grid.with_samples(samples)


def reconstruct(spectra: Spectra, encodings: dict[str, Encoding]) -> Spectra:
    """Filter, zero-fill, shift and transform along the phase-encoded axes.

    Voxels are first taken back to k-space. The field of view stays where it was, but for the
    shift, and the signal stays that of an original voxel.
    """
    grid = spatial_first(spectra)
    sizes = grid.shape | {dim: item.size for dim, item in encodings.items() if item.size}
    check_limit(max(grid_shape(sizes)), GRID_STEPS, "voxels along one axis")
    check_limit(prod(sizes.values()) * grid.points, GRID_SAMPLES, "samples")
    for dim, encoding in encodings.items():
        axis, steps = SPATIAL_DIMS.index(dim), grid.shape[dim]
        kspace = grid.geometry.kspace and encoding.encoded
        if sizes[dim] < steps:
            have = describe_shape(grid_shape(grid.shape))
            raise MrsError(f"has {have} voxels, and zero-filling cannot make them fewer")
        if not kspace and encoding.mirrored:
            grid = _rearranged(grid, lambda values, axis=axis: np.flip(values, axis), np.eye(4))
        unchanged = encoding.filter == "none" and not encoding.shift and sizes[dim] == steps
        if unchanged and not kspace:
            continue
        if marks.blank_voxels(grid).any():
            raise MrsError("has blank voxels, which would spread; reconstruct before any mask")
        ratio = steps / sizes[dim]
        positions = (np.arange(sizes[dim]) + 0.5) * ratio - 0.5 + encoding.shift
        matrix = _fourier_matrix(steps, positions, encoding, kspace)
        samples = np.moveaxis(np.tensordot(matrix, grid.samples, (1, axis)), 0, axis)
        to_old = np.eye(4)
        to_old[axis, [axis, 3]] = ratio, positions[0]
        grid = marks.with_marks(moved(grid.with_samples(samples), to_old), None, {})
    return replace(grid, geometry=replace(grid.geometry, kspace=False))


def phase_across(spectra: Spectra, degrees: Sequence[float], pivot: Sequence[float]) -> Spectra:
    """Add a phase that grows by `degrees` with each voxel, and is zero at the voxel `pivot`."""
    grid = spatial_first(spectra)
    samples = grid.samples
    for dim, step, centre in zip(SPATIAL_DIMS, degrees, pivot, strict=True):
        turns = np.exp(1j * np.radians(step) * (np.arange(grid.shape[dim]) - centre))
        samples = samples * _along(turns, dim, samples.ndim)
    return grid.with_samples(samples)


def flip(spectra: Spectra, dim: str) -> Spectra:
    """Reverse the order of the voxels. Each keeps its place in the scanner."""
    grid, axis = spatial_first(spectra), SPATIAL_DIMS.index(dim)
    to_old = np.eye(4)
    to_old[axis, [axis, 3]] = -1, grid.shape[dim] - 1
    return _rearranged(grid, lambda values: np.flip(values, axis), to_old)


def rotate(spectra: Spectra, quarter_turns: int) -> Spectra:
    """Turn the order of the voxels from x towards y. Each keeps its place in the scanner."""
    grid = spatial_first(spectra)
    for _ in range(quarter_turns % 4):
        swapped = _rearranged(grid, lambda values: values.swapaxes(0, 1), np.eye(4)[[1, 0, 2, 3]])
        grid = flip(swapped, "x")
    return grid


def crop(spectra: Spectra, low: Sequence[int], high: Sequence[int]) -> Spectra:
    """The voxels from `low` to `high`, both included."""
    part = tuple(slice(start, end + 1) for start, end in zip(low, high, strict=True))
    to_old = np.eye(4)
    to_old[:3, 3] = low
    return _rearranged(spatial_first(spectra), lambda values: values[part], to_old)


def moved(spectra: Spectra, to_old: np.ndarray) -> Spectra:
    """With the geometry of new voxels, whose indices `to_old` takes to the present ones."""
    geometry = spectra.geometry
    if geometry.affine is not None:
        geometry = replace(geometry, affine=geometry.affine @ to_old)
    if geometry.voxel_mm is not None:
        x, y, z = (geometry.voxel_mm @ abs(to_old[:3, :3])).tolist()
        geometry = replace(geometry, voxel_mm=(x, y, z))
    kept = {dim: value for dim, value in spectra.coordinates.items() if dim not in SPATIAL_DIMS}
    return replace(spectra, geometry=geometry, coordinates=kept)


def _rearranged(grid: Spectra, reorder: Callable[..., np.ndarray], to_old: np.ndarray) -> Spectra:
    result = moved(grid.with_samples(reorder(grid.samples)), to_old)
    if marks.MARKS not in grid.extra:
        return result
    mask = marks.carried_mask(grid.extra, grid_shape(grid.shape))
    return marks.with_marks(
        result, reorder(~marks.blank_voxels(grid) if mask is None else mask), {}
    )


def _fourier_matrix(
    steps: int, positions: np.ndarray, encoding: Encoding, kspace: bool
) -> np.ndarray:
    """Takes the steps of k-space, or the voxels, to the voxels at `positions`."""
    k = np.arange(steps) - steps // 2
    window = kspace_window(encoding.filter, steps, encoding.width) / steps
    if kspace:
        sense = -1 if encoding.mirrored else 1
        return window * np.exp(sense * 2j * np.pi * np.outer(positions - steps // 2, k) / steps)
    forward = np.exp(-2j * np.pi * np.outer(k, np.arange(steps)) / steps)
    # Voxels do not tell at which end of k-space the odd step lay; the real part gives each half.
    return ((window * np.exp(2j * np.pi * np.outer(positions, k) / steps)) @ forward).real


def _along(values: np.ndarray, dim: str, ndim: int) -> np.ndarray:
    return values.reshape([-1 if axis == SPATIAL_DIMS.index(dim) else 1 for axis in range(ndim)])
