"""Which FIDs of a batch hold a result: the mask that was used, and the FIDs that failed.

Both travel in `extra`. FIDs that hold no result are also set to zero, so that they cannot pass for
processed ones even after a selection has made the marks meaningless.
"""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.spectra import SPATIAL_DIMS, Spectra, item_label

MARKS = "marks"
_BLANK = "is blank: it was outside the mask of an earlier program, or failed there"


def carried_mask(extra: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray | None:
    """The x, y, z mask of the programs so far, where it still describes a grid of this shape."""
    marks = _marks(extra)
    if "mask" not in marks or marks.get("grid") != list(shape):
        return None
    try:
        packed = base64.b64decode(marks["mask"])
        bits = zlib.decompressobj().decompress(packed, prod(shape) // 8 + 1)
        return np.unpackbits(np.frombuffer(bits, np.uint8))[: prod(shape)].reshape(shape) > 0
    except (TypeError, ValueError, zlib.error):
        raise MrsError("the mask in its header is damaged; make the file again") from None


def blank_reason(spectra: Spectra, index: Mapping[str, int]) -> str | None:
    """Why an earlier program left this FID without a result; None when it has one."""
    if MARKS not in spectra.extra:
        return None
    if spectra.samples[tuple(index.get(dim, slice(None)) for dim in spectra.dims)].any():
        return None
    marks = _marks(spectra.extra)
    if marks.get("shape") == spectra.shape and isinstance(marks.get("failed"), Mapping):
        return str(marks["failed"].get(position_key(index), _BLANK))
    return _BLANK


def blank_voxels(spectra: Spectra) -> np.ndarray:
    """For each x, y, z of a grid, whether an earlier program left any of its FIDs blank."""
    others = [dim for dim in spectra.dims if dim not in SPATIAL_DIMS]
    samples = spectra.transposed([*SPATIAL_DIMS, *others]).samples
    if MARKS not in spectra.extra:
        return np.zeros(samples.shape[:3], bool)
    return np.asarray((samples == 0).all(axis=-1).reshape(*samples.shape[:3], -1).any(axis=-1))


def with_marks(spectra: Spectra, mask: np.ndarray | None, failed: Mapping[str, str]) -> Spectra:
    """Record an x, y, z mask and the reason for each failure, by position_key."""
    marks: dict[str, Any] = {}
    if mask is not None:
        packed = zlib.compress(np.packbits(mask).tobytes(), 9)
        marks |= {"grid": list(mask.shape), "mask": base64.b64encode(packed).decode()}
    if failed:
        marks |= {"shape": spectra.shape, "failed": dict(failed)}
    extra = {name: value for name, value in spectra.extra.items() if name != MARKS}
    return replace(spectra, extra=extra | ({MARKS: marks} if marks else {}))


def with_mask(spectra: Spectra, mask: np.ndarray) -> Spectra:
    """Narrow the mask, and keep the failures."""
    marks = _marks(spectra.extra)
    failed = marks.get("failed") if marks.get("shape") == spectra.shape else None
    return with_marks(spectra, mask, failed if isinstance(failed, Mapping) else {})


def position_key(index: Mapping[str, int]) -> str:
    return item_label("at", dict(sorted(index.items())))[3:-1]


def _marks(extra: Mapping[str, Any]) -> Mapping[str, Any]:
    marks = extra.get(MARKS)
    return marks if isinstance(marks, Mapping) else {}
