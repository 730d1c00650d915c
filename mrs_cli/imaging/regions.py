"""Statistics of an image within regions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging.grid import outer_box, same_place
from mrs_cli.imaging.image import Image
from mrs_cli.imaging.overlap import box_mask

STATISTICS = ("volume_ml", "valid_ml", "mean", "sd", "median", "min", "max")


def region_statistics(
    image: Image, mask: Image | None = None, whole_mm3: float | None = None
) -> dict[str, Any]:
    """Weighted by the mask's fractions. `valid_ml` is the part of the region that has values.

    `whole_mm3` is the volume of a region that may reach beyond the image that its mask is on.
    """
    if mask is None:
        return _statistics(image.data.ravel(), np.full(image.data.size, image.voxel_mm3))
    values, shares, volumes = _paired(image, mask)
    found = _statistics(values, np.minimum(shares, 1) * volumes)
    return found if whole_mm3 is None else found | {"volume_ml": whole_mm3 / 1000}


def label_statistics(image: Image, labels: Image) -> Iterator[tuple[int, dict[str, Any]]]:
    """The statistics within each label above 0."""
    values, numbers, volumes = _paired(image, labels)
    order = np.argsort(numbers, kind="stable")
    present, starts = np.unique(numbers[order], return_index=True)
    for number, part in zip(present, np.split(order, starts[1:]), strict=True):
        yield int(number), _statistics(values[part], volumes[part])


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


def _paired(image: Image, region: Image) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image's value, the region's and the mm³ of each piece of the region, on the finer."""
    alike = image.shape == region.shape and same_place(image.shape, image.affine, region.affine)
    if not alike and region.voxel_mm3 > 1.01 * image.voxel_mm3:
        within = _paired(image, region.resampled(image.shape, image.affine, smooth=False))
        parts = zip(within, _beyond(image, region), strict=True)
        values, shares, volumes = map(np.concatenate, parts)
        return values, shares, volumes
    inside = region.data > 0
    if not inside.any():
        raise MrsError("the region is empty, or lies outside the image")
    if alike:
        values = image.data[inside]
    else:
        values = image.sample(region.to_scanner(np.argwhere(inside)), smooth=False)
    return values, region.data[inside], np.full(len(values), region.voxel_mm3)


def _beyond(image: Image, region: Image) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As _paired, for what a region has outside the image."""
    outside = 1 - box_mask(outer_box(image.shape, image.affine), region).data
    cut = (region.data > 0) & (outside > 1e-3)
    return np.full(cut.sum(), np.nan), region.data[cut], outside[cut] * region.voxel_mm3


def _statistics(values: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """`weights` are in mm³."""
    known = np.isfinite(values)
    volumes = {"volume_ml": weights.sum() / 1000, "valid_ml": weights[known].sum() / 1000}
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
