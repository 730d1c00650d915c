"""Change which times and frequencies the samples cover.

extra["acquired_points"] counts the leading points that were measured, where zeros follow them.
"""

from dataclasses import replace

import numpy as np

from mrs_cli import limits
from mrs_cli.errors import MrsError
from mrs_cli.processing.band_view import Band, band_mask
from mrs_cli.processing.phase import shift
from mrs_cli.spectra import Spectra

SAMPLES = 2**29  # in all FIDs that an operation makes


def zero_fill(spectra: Spectra, points: int) -> Spectra:
    if points < spectra.points:
        raise MrsError(f"has {spectra.points} points, more than {points}; use truncate")
    check_size(spectra.count, points)
    return _with_points(spectra, _padded(spectra.samples, 0, points), _acquired(spectra))


def truncate(spectra: Spectra, points: int) -> Spectra:
    if not 2 <= points <= spectra.points:
        raise MrsError(f"has {spectra.points} points, and cannot be cut to {points}")
    return _with_points(spectra, spectra.samples[..., :points], _acquired(spectra))


def slide(spectra: Spectra, left: int) -> Spectra:
    """Move the FID `left` points earlier, or later if negative. Zeros keep its length."""
    if abs(left) > _acquired(spectra) - 2:
        raise MrsError(f"has {_acquired(spectra)} points, too few to move by {abs(left)}")
    samples = _padded(spectra.samples[..., max(left, 0) :], max(-left, 0), spectra.points)
    return _with_points(spectra, samples, _acquired(spectra) - left)


def resample(spectra: Spectra, bandwidth_hz: float, points: int | None = None) -> Spectra:
    """Band-limited interpolation to another dwell time. Amplitudes in the FID stay as they are.

    By default the FID lasts as long as before.
    """
    from scipy.signal import czt

    ratio = bandwidth_hz * spectra.acquisition.dwell_s
    limits.check_limit(spectra.points * ratio, limits.POINTS, "points")
    filled = int((spectra.points - 1) * ratio + 1e-6) + 1
    points = points or max(filled, int(spectra.points * ratio + 1e-6))
    if min(points, filled) < 2:
        raise MrsError(f"{bandwidth_hz:g} Hz would leave it fewer than 2 points")
    check_size(spectra.count, points)
    # A FID's jump at t = 0 would ring. Its mirror image, as in a full echo, has none.
    samples = spectra.samples.astype(complex)
    mirror = samples[..., :0:-1].conj() * np.exp(2j * np.angle(samples[..., :1]))
    echo = np.concatenate([samples, samples[..., -1:], mirror], axis=-1)
    size = echo.shape[-1]
    reach = min(int(size * ratio / 2 + 1e-6), size // 2)
    spectrum = np.fft.fftshift(np.fft.fft(echo), -1)[..., size // 2 - reach : size // 2 + reach]
    turn = 2j * np.pi / (size * ratio)
    covered = np.arange(min(points, int(np.ceil(spectra.points * ratio - 1e-6))))
    values = czt(spectrum, len(covered), np.exp(turn)) * np.exp(-turn * reach * covered) / size
    acquired = min(len(covered), int(np.ceil(_acquired(spectra) * ratio)))
    result = _with_points(spectra, _padded(values, 0, points), acquired)
    result = result.with_acquisition(dwell_s=1 / bandwidth_hz)
    return result.with_extra(apodized=True) if ratio > 1.001 else result


def crop(spectra: Spectra, band: Band) -> Spectra:
    """Keep one band of the spectrum; its middle becomes the carrier."""
    acquisition = spectra.acquisition
    hz = spectra.hz()[band_mask(acquisition, spectra.hz(), band, least=2)]
    middle_hz = float(hz[len(hz) // 2])
    centred = shift(spectra, -middle_hz).with_acquisition(centre_ppm=acquisition.to_ppm(middle_hz))
    return resample(centred, acquisition.bandwidth_hz * len(hz) / spectra.points, len(hz))


def check_size(count: int, points: int) -> None:
    limits.check_limit(points, limits.POINTS, "points")
    limits.check_limit(count * points, SAMPLES, "samples")


def _acquired(spectra: Spectra) -> int:
    return min(int(spectra.extra.get("acquired_points", spectra.points)), spectra.points)


def _padded(samples: np.ndarray, before: int, points: int) -> np.ndarray:
    padded = np.zeros((*samples.shape[:-1], points), samples.dtype)
    kept = samples[..., : points - before]
    padded[..., before : before + kept.shape[-1]] = kept
    return padded


def _with_points(spectra: Spectra, samples: np.ndarray, acquired: int) -> Spectra:
    extra = {name: value for name, value in spectra.extra.items() if name != "acquired_points"}
    if acquired < samples.shape[-1]:
        extra["acquired_points"] = acquired
    return replace(spectra.with_samples(samples), extra=extra)
