"""Noise from the ends of FIDs, leaving out the frequencies where signal lingers."""

import numpy as np

from mrs_cli.processing.noise import acquired_points, noise_deviation
from mrs_cli.spectra import Spectra

_ENOUGH_SAMPLES = 2**14
_SAMPLES_FOR_EACH_COIL = 50  # fewer cost over 1% of the SNR (Reed, Mallett and Brennan 1974)


def noise_power(fids: np.ndarray) -> float:
    """The mean |noise|² of one sample. Never 0, so that noise-free data can be divided by it."""
    rows = fids.reshape(-1, fids.shape[-1])
    rows = rows[_spread(len(rows), 16)]
    deviations = [noise_deviation(row) for row in rows if row.any()] or [0.0]
    floor = 1e-14 * float(np.abs(rows).max()) ** 2
    return max(2 * float(np.median(deviations)) ** 2, floor, 1e-290)


def coil_covariance(spectra: Spectra) -> np.ndarray:
    """E[n·nᴴ] between coils, from the file's noise scan or else from the FIDs themselves."""
    by_coil = np.moveaxis(spectra.samples, spectra.axis("coil"), -2)[None]
    coils, scan = by_coil.shape[-2], spectra.noise
    if scan is not None and len(scan) == coils and scan.any():
        noise = (scan - scan.mean(axis=1, keepdims=True)).astype(complex)
        if noise.shape[1] >= _SAMPLES_FOR_EACH_COIL * coils:
            return _shrunk_covariance(noise)
    count = spectra.count // coils
    chosen = _spread(count, _ENOUGH_SAMPLES * 2 // spectra.points)
    is_scarce = count * spectra.points < 4 * _SAMPLES_FOR_EACH_COIL * coils
    fids = by_coil[np.unravel_index(chosen, by_coil.shape[:-2])]
    tails = _tail_spectra(fids, 0.85 if is_scarce else 0.5)
    power = np.abs(tails) ** 2
    level = np.median(power[..., ::4], axis=(0, 2), keepdims=True)
    profile = (power / np.where(level > 0, level, 1)).mean(axis=(0, 1))
    # The lower half of the profile sets the limit, as the upper half may be full of signal.
    low, middle = np.quantile(profile[np.abs(np.fft.fftfreq(len(profile))) <= 0.3], [0.16, 0.5])
    quiet = profile <= middle + 4 * (middle - low)
    return _shrunk_covariance(np.moveaxis(tails[..., quiet], 1, 0).reshape(coils, -1))


def filled_points(fids: np.ndarray) -> int:
    """The length of the FIDs without the zeros that end them all."""
    is_filled = np.asarray(fids.reshape(-1, fids.shape[-1]).any(axis=0))
    return acquired_points(is_filled) or fids.shape[-1]


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int)


def _tail_spectra(fids: np.ndarray, share: float) -> np.ndarray:
    """Spectra of this last share of the acquired points, on the scale of one sample."""
    end = filled_points(fids)
    tail = fids[..., end - max(int(end * share), 1) : end]
    position = (np.arange(tail.shape[-1]) + 0.5) / tail.shape[-1]
    window = np.sin(np.pi * np.minimum(2 * np.minimum(position, 1 - position), 0.5)) ** 2
    return np.fft.fft(tail * window) / np.linalg.norm(window)


def _shrunk_covariance(noise: np.ndarray) -> np.ndarray:
    """Correlations shrink by their own sampling error (Schäfer and Strimmer 2005)."""
    coils, count = noise.shape
    covariance = noise @ noise.conj().T / count
    deviation = np.sqrt(covariance.diagonal().real)
    scale = np.where(deviation > 0, deviation, 1)
    between = ~np.eye(coils, dtype=bool)
    correlation = np.abs(covariance / np.outer(scale, scale))[between]
    if not correlation.any():
        return covariance
    error = np.sum((1 - np.minimum(correlation, 1) ** 2) ** 2) / count
    covariance[between] *= 1 - min(1, error / np.sum(correlation**2))
    return covariance
