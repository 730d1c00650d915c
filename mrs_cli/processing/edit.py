"""The off spectrum that travels with a difference spectrum, in extra["off"]."""

import base64
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.spectra import Spectra


def off_spectrum(spectra: Spectra) -> Spectra | None:
    """The carried off FIDs, on the scale, phase and frequency of the difference, or None.

    They have its dimensions: ask the whole data, then take a position with `.at`.
    """
    stored = spectra.extra.get("off")
    if stored is None:
        return None
    try:
        shape, dwell_s = dict(stored["shape"]), float(stored["dwell_s"])
        values = np.frombuffer(base64.b64decode(stored["complex64"]), "<c8")
        samples = values.reshape(*shape.values(), -1).astype(complex)
    except (KeyError, TypeError, ValueError):
        cause = "the off spectrum that it carries is damaged; run mrs-prep again"
        raise MrsError(cause, spectra.label()) from None
    if (shape, samples.shape[-1]) != (spectra.shape, spectra.points) or not np.isclose(
        dwell_s, spectra.acquisition.dwell_s, 1e-5, 0
    ):
        warn(
            f"{spectra.label()}: the off spectrum that it carries no longer fits it, and is unused"
        )
        return None
    off = replace(with_off(spectra, None), samples=samples, dims=tuple(shape))
    return off.transposed(spectra.dims).with_acquisition(edit="off")


def with_off(spectra: Spectra, off: Spectra | np.ndarray | None) -> Spectra:
    """Replace the carried off FIDs with others of the same shape; None drops them."""
    if off is None:
        return replace(spectra, extra={k: v for k, v in spectra.extra.items() if k != "off"})
    samples = off.transposed(spectra.dims).samples if isinstance(off, Spectra) else off
    if samples.shape != spectra.samples.shape:
        raise ValueError(f"off FIDs of {samples.shape} do not fit {spectra.samples.shape}")
    packed = base64.b64encode(np.ascontiguousarray(samples, "<c8").tobytes()).decode()
    stored = {"shape": spectra.shape, "dwell_s": spectra.acquisition.dwell_s, "complex64": packed}
    return spectra.with_extra(off=stored)


def apply_with_off(spectra: Spectra, operation: Callable[[Spectra], Spectra]) -> Spectra:
    """Apply an operation to the data, and likewise to any off spectrum that they carry."""
    off = off_spectrum(spectra)
    result = operation(with_off(spectra, None))
    return result if off is None else with_off(result, operation(off))
