"""How far a 1H spectrum lies from its true shifts, before its water is removed."""

from functools import lru_cache

import numpy as np

from mrs_cli.processing.noise import noise_deviation
from mrs_cli.spectra import WATER_PPM, Spectra

_SINGLETS_PPM = np.array([[2.008], [3.027], [3.208]])  # NAA, creatine, choline
_SHIFTS_PPM, _AROUND_PPM = np.linspace(-0.45, 0.45, 901), np.linspace(1.8, 3.4, 200)
_SIDES = np.arange(-1, 2)
_CLEAR, _TOWERING = 4.0, 20.0  # times the noise; times the tallest metabolite


def offset_ppm(fid: Spectra) -> float:
    """By two of NAA, creatine and choline, else by water that towers over all else, else 0."""
    own = fid.acquisition
    if abs(own.to_hz(_SINGLETS_PPM[0, 0])) > own.bandwidth_hz / 2 or fid.points < 64:
        return 0.0
    window, size = _window(float(f"{own.mhz:.4g}"), own.dwell_s, fid.points)
    heights = abs(np.fft.fft(fid.samples[: len(window)] * window, size))

    def at(ppm: np.ndarray) -> np.ndarray:
        """By the parabola through the three nearest heights."""
        place = own.to_hz(ppm) * (own.dwell_s * size)
        nearest = np.rint(place)
        low, middle, high = heights.take(np.add.outer(_SIDES, nearest.astype(int)), mode="wrap")
        step = place - nearest
        return abs(middle + step * (high - low + step * (high + low - 2 * middle)) / 2)

    singlets = at(_SINGLETS_PPM + _SHIFTS_PPM)
    # Square roots make three fair peaks count for more than one huge one.
    match = np.sqrt(singlets).sum(axis=0)
    best = int(match.argmax())
    around = at(_SHIFTS_PPM[best] + _AROUND_PPM)
    floor = max(np.sort(around)[50], noise_deviation(fid.samples) * np.linalg.norm(window))
    has_singlets = own.edit != "diff"  # they cancel in a difference, and other lines mimic them
    if has_singlets and np.sort(singlets[:, best])[1] > max(_CLEAR * floor, 0.1 * around.max()):
        return _at_top(match)
    water = at(WATER_PPM + _SHIFTS_PPM)
    return _at_top(water) if water.max() > _TOWERING * around.max() else 0.0


@lru_cache(8)
def _window(mhz: float, dwell_s: float, points: int) -> tuple[np.ndarray, int]:
    """t³·exp(−t/τ), which hides broad lines and the wings of water, and the length to fill to."""
    tau = min(0.018 * np.sqrt(123 / mhz) / dwell_s, points / 14)
    time = np.arange(min(points, int(16 * tau) + 2)) / tau
    return time**3 * np.exp(-time), 8 << len(time).bit_length()


def _at_top(values: np.ndarray) -> float:
    """The shift at which a parabola through the three highest values peaks."""
    best = min(max(int(values.argmax()), 1), len(values) - 2)
    low, middle, high = values[best - 1 : best + 2].tolist()
    step = min(max((high - low) / max(2 * (2 * middle - high - low), 1e-300), -1), 1)
    return float(_SHIFTS_PPM[best] + step * (_SHIFTS_PPM[1] - _SHIFTS_PPM[0]))
