"""The arithmetic of fitMAN's converter 4t_cv, sample for sample.

Unlike processing.lineshape it guards against nothing, so that a lab's old numbers come back.
"""

from dataclasses import dataclass

import numpy as np

from mrs_cli import limits
from mrs_cli.errors import MrsError, warn
from mrs_cli.lines import voigt_decay
from mrs_cli.processing.lineshape_checks import check_is_water, check_pair
from mrs_cli.processing.water_decay import trace_water
from mrs_cli.spectra import Spectra

_SCALE_POINTS, _NORM_POINTS = 25, 50


@dataclass
class FileOptions:
    """What follows one file on 4t_cv's command line."""

    auto_scale: bool = False
    scale_by: float | None = None
    remove_offset: bool = False
    zero_fill_values: int | None = None  # real and imaginary together
    filter_hz: float = 0.0
    auto_filter: bool = False


@dataclass(frozen=True)
class Correction:
    method: str  # "ecc", "quality" or "quecc"
    delay_s: float = 0.0
    quality_values: int = 0  # real and imaginary together


def convert_alone(data: Spectra, options: FileOptions) -> Spectra:
    data = _prepared(data, options)
    return _zero_filled(data, data.samples * voigt_decay(data.time_s, options.filter_hz), options)


def convert_pair(
    data: Spectra, water: Spectra, correction: Correction, options: tuple[FileOptions, FileOptions]
) -> tuple[Spectra, Spectra]:
    """The data corrected by the water, and the water by itself."""
    data, water = _prepared(data, options[0]), _prepared(water, options[1])
    divided = {"ecc": 0, "quality": water.points}.get(
        correction.method, correction.quality_values // 2
    )
    _check(data, water, divided, correction.method)
    ratio = water.samples / abs(water.samples[:_NORM_POINTS]).max()
    factor = np.exp(-1j * np.angle(ratio))
    factor[:divided] = 1 / ratio[:divided]
    time_s = data.time_s + correction.delay_s

    def corrected(fid: Spectra, own: FileOptions) -> Spectra:
        width_hz = own.filter_hz
        if own.auto_filter:
            width_hz = -np.log(abs(ratio[divided])) / (np.pi * abs(time_s[divided - 1]))
        decay = voigt_decay(time_s, width_hz)
        if correction.method == "quecc":
            decay[divided:] = 1
        return _zero_filled(fid, fid.samples * factor * decay, own)

    return corrected(data, options[0]), corrected(water, options[1])


def _check(data: Spectra, water: Spectra, divided: int, method: str) -> None:
    check_pair(data, water)
    dwells = data.acquisition.dwell_s, water.acquisition.dwell_s
    if water.points != data.points or not np.isclose(*dwells, rtol=1e-5, atol=0):
        cause = f"differs from {data.label()} in points or dwell time; mrs-ecc can resample it"
        raise MrsError(cause, water.label())
    if method == "quecc" and not 2 <= divided < water.points:
        cause = f"-quecc needs 4 to {2 * water.points - 2} values, real and imaginary together"
        raise MrsError(cause, water.label())
    decay = trace_water(water)
    check_is_water(water, decay.hz)
    if not water.samples[: divided + (method == "quecc")].all():
        raise MrsError("has a sample of 0, which cannot divide; use mrs-ecc", water.label())
    if decay.known < divided:
        warn(
            f"{water.label()}: has decayed by point {decay.known}, and dividing by the rest "
            "amplifies noise, as in 4t_cv; mrs-ecc --method quecc avoids that"
        )


def _prepared(fid: Spectra, options: FileOptions) -> Spectra:
    if fid.count > 1:
        raise MrsError(f"holds {fid.describe()}; combine them with mrs-prep first", fid.label())
    fid = fid.squeezed()
    factor = options.scale_by or 1.0
    if options.auto_scale:
        largest = abs(fid.samples[:_SCALE_POINTS]).max()
        if not largest:
            raise MrsError("starts with zeros, so -scale finds no factor", fid.label())
        power = np.log10(largest)
        factor = 10.0 ** -int(np.ceil(power) - 1 if power > 0 else np.floor(power))
    samples = fid.samples.astype(complex) * factor
    if options.remove_offset:
        samples -= samples[-max(fid.points // 8, 1) :].mean()
    return fid.with_samples(samples).with_acquisition(scale=fid.acquisition.scale * factor)


def _zero_filled(fid: Spectra, samples: np.ndarray, options: FileOptions) -> Spectra:
    points = (options.zero_fill_values or 2 * fid.points) // 2
    limits.check_limit(points, limits.POINTS, "points")
    if points < fid.points:
        warn(f"{fid.label()}: -zf is ignored: it is below the {2 * fid.points} values of the FID")
    return fid.with_samples(np.pad(samples, (0, max(points - fid.points, 0))))
