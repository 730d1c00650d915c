"""Phase and frequency: by given amounts, or found from the spectrum."""

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.processing.band_view import Band, band_mask
from mrs_cli.processing.landmarks import find_landmark, fit_peak, fit_singlets, sharp_power
from mrs_cli.spectra import Spectra

_MOST_PEAKS = 8
_LONGEST_DELAY = 12  # in dwell times, either way


def rotate(
    spectra: Spectra, zero_deg: float = 0.0, first_deg: float = 0.0, pivot_ppm: float | None = None
) -> Spectra:
    """Multiply the spectrum by exp(i·(zero + first·(f − pivot)/bandwidth)), f in Hz.

    `first_deg` = 360 moves the FID one point earlier, and the pivot defaults to the carrier.
    """
    samples, acquisition = spectra.samples, spectra.acquisition
    if first_deg:
        pivot_hz = 0.0 if pivot_ppm is None else acquisition.to_hz(pivot_ppm)
        share = np.fft.fftfreq(spectra.points) - pivot_hz * acquisition.dwell_s
        samples = np.fft.ifft(np.fft.fft(samples) * np.exp(1j * np.radians(first_deg) * share))
    return spectra.with_samples(samples * complex(np.exp(1j * np.radians(zero_deg))))


def shift(spectra: Spectra, hz: float) -> Spectra:
    """Multiply the FIDs by exp(2πi·hz·t): a positive shift moves peaks to lower ppm."""
    kind = np.result_type(spectra.samples.dtype, np.complex64)
    return spectra.with_samples(
        spectra.samples * np.exp(2j * np.pi * hz * spectra.time_s).astype(kind)
    )


def conjugate(spectra: Spectra) -> Spectra:
    """Mirror the spectrum about the carrier."""
    return spectra.with_samples(spectra.samples.conj())


def find_zero_order(fid: Spectra, band: Band | None = None) -> float:
    """The degrees that make the landmarks of one FID, or the tallest peak in a band, upright."""
    if band:
        return -float(np.degrees(fit_peak(fid.samples, fid.acquisition, band)[1]))
    landmark = find_landmark(fid.samples, fid.acquisition)
    if landmark is None:
        raise MrsError("shows no clear singlet to phase by; name a peak with --band")
    return -float(np.degrees(landmark.radians))


def find_first_order(fid: Spectra, band: Band | None = None) -> tuple[float, float]:
    """(zero, first) in degrees, pivoted at the carrier, that make the tallest peaks upright."""
    peaks_hz = _separate_peaks(fid, band)
    if len(peaks_hz) < 2:
        raise MrsError("shows fewer than two separate peaks, too few for a first-order phase")
    fits = [fit_singlets(fid.samples, fid.acquisition, np.array([hz])) for hz in peaks_hz]
    shares = (peaks_hz + [fit.moved_hz for fit in fits]) * fid.acquisition.dwell_s
    amplitudes = np.concatenate([fit.amplitudes for fit in fits])
    firsts = np.arange(-360 * _LONGEST_DELAY, 360 * _LONGEST_DELAY + 1.0)
    weighted = np.sqrt(np.abs(amplitudes)) * np.exp(1j * np.angle(amplitudes))
    sums = np.exp(1j * np.radians(firsts)[:, None] * shares) @ weighted
    sizes = np.abs(sums)
    # Few peaks agree again after whole turns; the least of the equally good answers is meant.
    is_top = (
        (sizes >= np.roll(sizes, 1)) & (sizes >= np.roll(sizes, -1)) & (sizes > 0.97 * sizes.max())
    )
    best = np.argmin(np.where(is_top, np.abs(firsts), np.inf))
    return -float(np.angle(sums[best], deg=True)), float(firsts[best])


def find_reference_shift(fid: Spectra, band: Band | None = None, ppm: float | None = None) -> float:
    """The Hz that bring the tallest peak in a band to `ppm`, or else the landmarks home."""
    acquisition = fid.acquisition
    if ppm is not None:
        band = band or (ppm - _reach_ppm(fid), ppm + _reach_ppm(fid))
        return float(acquisition.to_hz(ppm) - fit_peak(fid.samples, acquisition, band)[0])
    landmark = find_landmark(fid.samples, acquisition)
    if landmark is None or landmark.hz is None:
        raise MrsError("shows no known singlets to reference by; name a peak with --ppm")
    return -landmark.hz


def _reach_ppm(fid: Spectra) -> float:
    return 0.15 if fid.acquisition.nucleus == "1H" else 1.0


def _separate_peaks(fid: Spectra, band: Band | None) -> np.ndarray:
    hz, power = sharp_power(fid.samples, fid.acquisition)
    is_top = (power > np.roll(power, 1)) & (power >= np.roll(power, -1))
    power = np.where(band_mask(fid.acquisition, hz, band) & is_top, power, 0)
    least = max(16, 1e-4 * power.max())
    found: list[float] = []
    while len(found) < _MOST_PEAKS and power.max() > least:
        found.append(hz[power.argmax()])
        power[np.abs(hz - found[-1]) < 2 * _reach_ppm(fid) * fid.acquisition.mhz] = 0
    return np.array(found)
