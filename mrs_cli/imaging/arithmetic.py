"""Voxel-by-voxel arithmetic and logic on images."""

from collections.abc import Callable

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging.grid import same_place
from mrs_cli.imaging.image import Image


def _is_set(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values) != 0


OPERATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "ratio": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "above": np.greater,
    "below": np.less,
    "and": lambda first, second: _is_set(first) & _is_set(second),
    "or": lambda first, second: _is_set(first) | _is_set(second),
    "xor": lambda first, second: _is_set(first) ^ _is_set(second),
    "not": lambda first, _: ~_is_set(first),
    "mask": lambda first, second: np.where(_is_set(second), first, np.nan),
    "fill": lambda first, second: np.where(np.isnan(first), second, first),
}


def calculate(image: Image, operation: str, other: Image | float = 0.0) -> Image:
    """NaN stays NaN in arithmetic, and is false in logic. Division by zero gives NaN."""
    if isinstance(other, Image) and not (
        other.shape == image.shape and same_place(image.shape, image.affine, other.affine)
    ):
        raise MrsError("has other voxels than the first image; match them with mrs-voxel resample")
    second = np.asarray(other.data if isinstance(other, Image) else other, np.float32)
    with np.errstate(all="ignore"):
        result = OPERATIONS[operation](image.data.astype(np.float32), second)
    if result.dtype == bool:
        return Image(result.view(np.uint8), image.affine)
    return Image(np.where(np.isfinite(result), result, np.nan), image.affine)
