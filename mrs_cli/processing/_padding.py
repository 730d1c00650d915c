"""Where the measured part of a zero-filled FID ends."""

import numpy as np

_WINDOW, _FALL = 16, 20.0  # samples; a factor that neither noise nor a line's decay falls by


def measured_points(samples: np.ndarray) -> int:
    """The length of a FID without its padding, which a Fourier transform may have left as
    rounding errors in place of zeros."""
    sizes = abs(samples)
    if len(sizes) < 5 * _WINDOW or not _may_fall(sizes):
        return len(sizes)
    sums = np.concatenate([[0], np.cumsum(sizes[::-1])])[::-1]  # from the small end, for precision
    ends = np.arange(4 * _WINDOW, len(sizes) - _WINDOW + 1)
    before = (sums[ends - _WINDOW] - sums[ends]) / _WINDOW
    earlier = (sums[ends - 2 * _WINDOW] - sums[ends - _WINDOW]) / _WINDOW
    largest_after = np.maximum.accumulate(sizes[::-1])[::-1][ends]
    is_step = (before > _FALL * largest_after) & (earlier < _FALL / 4 * before)
    if not is_step.any():
        return len(sizes)
    # The last measured sample may be small by chance, so the step is where the rest is smallest.
    falls = np.where(is_step, before / np.maximum(largest_after, 1e-30 * sizes.max()), 0)
    return int(ends[falls.argmax()])


def _may_fall(sizes: np.ndarray) -> bool:
    """A quick test that nearly every FID without padding fails."""
    tallest = np.maximum.reduceat(sizes[::-1], np.arange(0, len(sizes), _WINDOW))  # from the end
    before = np.maximum(tallest[1:-1], tallest[2:])
    return bool((before > _FALL * np.maximum.accumulate(tallest)[:-2]).any())
