"""Statistics of an image within regions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging.grid import same_place
from mrs_cli.imaging.image import Image
from mrs_cli.imaging.overlap import box_mask

STATISTICS = ("volume_ml", "valid_ml", "mean", "sd", "median", "min", "max")


def region_statistics(image: Image, mask: Image | None = None) -> dict[str, Any]:
    """Weighted by the mask's fractions. `valid_ml` is the part of the region that has values."""
    if mask is None:
        return _statistics(image.data.ravel(), np.ones(image.data.size), image.voxel_mm3)
    values, weights, voxel_mm3 = _paired(image, mask)
    return _statistics(values, np.minimum(weights, 1).astype(float), voxel_mm3)


def label_statistics(image: Image, labels: Image) -> Iterator[tuple[int, dict[str, Any]]]:
    """The statistics within each label above 0."""
    values, numbers, voxel_mm3 = _paired(image, labels)
    order = np.argsort(numbers, kind="stable")
    present, starts = np.unique(numbers[order], return_index=True)
    for number, part in zip(present, np.split(values[order], starts[1:]), strict=True):
        yield int(number), _statistics(part, np.ones(len(part)), voxel_mm3)


def box_region(image: Image, centre_mm: tuple[float, ...], size_mm: tuple[float, ...]) -> Image:
    """The mask of a box along the scanner's axes."""
    box = np.diag([*size_mm, 1.0])
    box[:3, 3] = centre_mm
    return box_mask(box, image)


def sphere_region(image: Image, centre_mm: tuple[float, ...], radius_mm: float) -> Image:
    """The mask of a sphere, on an image of its own that is no coarser than `image`."""
    half = int(np.clip(np.ceil(radius_mm / image.voxel_mm.min()), 32, 128))
    affine = np.diag([radius_mm / half] * 3 + [1])
    affine[:3, 3] = np.array(centre_mm) - radius_mm * (1 - 0.5 / half)
    i, j, k = (axis + 0.5 for axis in np.ogrid[-half:half, -half:half, -half:half])
    return Image((i**2 + j**2 + k**2 <= half**2).view(np.uint8), affine)


def _paired(image: Image, region: Image) -> tuple[np.ndarray, np.ndarray, float]:
    """The image's and the region's values inside the region, on the finer of the two."""
    alike = image.shape == region.shape and same_place(image.shape, image.affine, region.affine)
    if not alike and region.voxel_mm3 > 1.01 * image.voxel_mm3:
        region, alike = region.resampled(image.shape, image.affine, smooth=False), True
    inside = region.data > 0
    if not inside.any():
        raise MrsError("the region is empty, or lies outside the image")
    if alike:
        values = image.data[inside]
    else:
        values = image.sample(region.to_scanner(np.argwhere(inside)), smooth=False)
    return values, region.data[inside], region.voxel_mm3


def _statistics(values: np.ndarray, weights: np.ndarray, voxel_mm3: float) -> dict[str, Any]:
    known = np.isfinite(values)
    volumes = {
        "volume_ml": weights.sum() * voxel_mm3 / 1000,
        "valid_ml": weights[known].sum() * voxel_mm3 / 1000,
    }
    if not known.any():
        return volumes
    values, weights = values[known].astype(float), weights[known]
    mean = np.average(values, weights=weights)
    return volumes | {
        "mean": mean,
        "sd": np.sqrt(np.average((values - mean) ** 2, weights=weights)),
        "median": _median(values, weights),
        "min": values.min(),
        "max": values.max(),
    }


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    if weights.min() == weights.max():
        return float(np.median(values))
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
