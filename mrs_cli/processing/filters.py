"""Take out an offset or a band by linear means."""

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.processing.band_view import Band, band_mask
from mrs_cli.processing.noise_floor import filled_points
from mrs_cli.spectra import Spectra, to_fid

KERNELS = ("marion", "hamming", "fir")


def remove_fid_offset(spectra: Spectra, points: int | None = None) -> Spectra:
    """Subtract the mean of the last acquired points, by default an eighth of them."""
    end = filled_points(spectra.samples)
    points = points or max(1, end // 8)
    if points > end:
        raise MrsError(f"has {end} points, fewer than {points}")
    samples = spectra.samples.copy()
    samples[..., :end] -= samples[..., end - points : end].mean(axis=-1, keepdims=True)
    return spectra.with_samples(samples)


def remove_spectrum_offset(
    spectra: Spectra,
    band: Band | None = None,
    points: int | None = None,
    value: float | None = None,
) -> Spectra:
    """Lower the spectrum by `value`, or by its mean in a band or in `points` at both its ends."""
    samples = spectra.samples.copy()
    if value is not None:
        samples[..., 0] -= value
        return spectra.with_samples(samples)
    if band:
        quiet = band_mask(spectra.acquisition, spectra.hz(), band)
    else:
        position = np.arange(spectra.points)
        quiet = np.minimum(position, position[::-1]) < (points or max(1, spectra.points // 32))
    samples[..., 0] -= spectra.spectrum()[..., quiet].mean(axis=-1)
    return spectra.with_samples(samples)


def zero_band(spectra: Spectra, band: Band) -> Spectra:
    inside = band_mask(spectra.acquisition, spectra.hz(), band)
    return spectra.with_samples(to_fid(spectra.spectrum() * ~inside)).with_extra(apodized=True)


def filter_band(
    spectra: Spectra,
    kernel: str = "marion",
    width_hz: float = 60.0,
    ppm: float | None = None,
    keep: bool = False,
) -> Spectra:
    """Subtract the FID's moving average, taken at `ppm` (Marion, Ikura and Bax, JMR 1989).

    A line width_hz/2 away is halved. Where the kernel overhangs the FID, the average is continued
    as a straight line. `keep` returns the average itself.
    """
    acquisition = spectra.acquisition
    weights = _kernel(kernel, width_hz * acquisition.dwell_s, spectra.points)
    half = len(weights) // 2
    carrier = np.exp(2j * np.pi * (0 if ppm is None else acquisition.to_hz(ppm)) * spectra.time_s)
    response = np.fft.fft(weights, spectra.points)
    inner = np.fft.ifft(np.fft.fft(spectra.samples / carrier) * response)[..., 2 * half :]
    base = (half + 1) // 2
    steps = np.arange(1, half + 1) / base
    head = inner[..., :1] + (inner[..., :1] - inner[..., base, None]) * steps[::-1]
    tail = inner[..., -1:] + (inner[..., -1:] - inner[..., -1 - base, None]) * steps
    slow = np.concatenate([head, inner, tail], axis=-1) * carrier
    return spectra.with_samples(slow if keep else spectra.samples - slow).with_extra(apodized=True)


def _kernel(name: str, width: float, points: int) -> np.ndarray:
    """Weights that sum to 1. `width` is a share of the bandwidth."""
    if name not in KERNELS:
        raise MrsError(f"there is no filter {name!r}; use {', '.join(KERNELS)}")
    # Half of each kernel's length, in units of 1/width.
    half = round({"marion": 1.125, "hamming": 0.905, "fir": 1.5}[name] / width)
    if not 1 <= half < points // 3:
        raise MrsError(
            f"the filter is too {'narrow' if half else 'wide'} for this FID; see --width"
        )
    lags = np.arange(-half, half + 1) * width
    if name == "marion":
        weights = np.exp(-((np.pi * lags) ** 2) / (4 * np.log(2)))
    elif name == "hamming":
        weights = np.hamming(len(lags))
    else:
        weights = np.sinc(lags) * np.kaiser(len(lags), 3.5)
    return weights / weights.sum()
