"""The noise in one FID, and how much of the FID was acquired."""

from functools import lru_cache

import numpy as np

from mrs_cli.processing._padding import measured_points


def acquired_points(samples: np.ndarray) -> int:
    """The length of a FID without the zeros that fill its end, exact or rounded."""
    length = len(samples)
    if length and not samples[-1]:
        length = int(np.flatnonzero(samples).max(initial=-1)) + 1
    return measured_points(samples[:length]) if np.iscomplexobj(samples) else length


def noise_deviation(samples: np.ndarray) -> float:
    """The standard deviation in each channel of one sample.

    It comes from the median of the spectrum of the last quarter, which lines that still ring
    there do not move.
    """
    length = acquired_points(samples)
    tail = samples[length - min(max(length // 4, 32), length) : length]
    if len(tail) < 4:
        return 0.0
    window = _window(len(tail))
    heights = np.sort(abs(np.fft.fft(tail * window)))
    return float(heights[len(tail) // 2] / np.sqrt(np.log(4) * (window @ window)))


@lru_cache(8)
def _window(points: int) -> np.ndarray:
    return np.hanning(points + 2)[1:-1] ** 2
