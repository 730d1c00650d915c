"""Fewer lines that give the same spectrum, to a stated error."""

import numpy as np

from mrs_cli.lines import Lines, sum_of_exponentials

_MAX_SAMPLES = 2**17


def prune(lines: Lines, mhz: float, error: float, linewidth_hz: float) -> Lines:
    """Remove lines while ‖change‖ / ‖signal‖ stays within `error` at this Lorentzian width.

    The cheapest lines go first, and each hands its amplitude to its two neighbours by least
    squares. The error is measured on the FID, not estimated.
    """
    order = np.argsort(lines.ppm)
    best = Lines(lines.ppm[order], lines.amplitude[order])
    if len(order) < 2 or error <= 0:
        return best
    scale = -mhz / linewidth_hz  # from ppm to frequency in linewidths
    dwell = 1 / (1.5 * np.ptp(best.ppm) * abs(scale) + 20)
    points = int(3 / dwell)  # by then the signal has fallen to 1e-4
    if points > _MAX_SAMPLES:
        return best

    def sampled(some: Lines) -> np.ndarray:
        rates = (2j * np.pi * scale * some.ppm - np.pi) * dwell
        fid = sum_of_exponentials(some.amplitude, rates, points)
        fid[0] *= 0.5**0.5  # the trapezoid rule for its energy
        return fid

    exact = sampled(best)
    allowed = error * np.linalg.norm(exact)
    budget = allowed**2 * 2 * np.pi * dwell  # in units of the energy of a line of amplitude 1
    for threshold in budget * 2.0 ** np.arange(-16, 1):
        fewer = _thinned(best, scale, threshold)
        if len(fewer.ppm) < len(best.ppm) and np.linalg.norm(sampled(fewer) - exact) > allowed:
            break
        best = fewer
    return best


def _thinned(lines: Lines, scale: float, threshold: float) -> Lines:
    ppm, amplitude = lines.ppm, lines.amplitude
    while len(ppm) > 1:
        to_left, to_right, lost = _shares(ppm * scale)
        cost = abs(amplitude) ** 2 * lost
        around = np.pad(cost, 1, constant_values=np.inf)
        going = (cost <= threshold) & (cost < around[:-2]) & (cost <= around[2:])
        if not going.any():
            break
        moved, amplitude = amplitude * going, amplitude.copy()
        amplitude[:-1] += (moved * to_left)[1:]
        amplitude[1:] += (moved * to_right)[:-1]
        ppm, amplitude = ppm[~going], amplitude[~going]
    return Lines(ppm, amplitude)


def _shares(frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's projection on its neighbours, and the fraction of its energy that is left over.

    Two lines that are d linewidths apart overlap by 1 / (1 − i·d).
    """
    padded = np.concatenate([[1e12], frequency, [-1e12]])
    left = 1 / (1 - 1j * (frequency - padded[:-2]))
    right = 1 / (1 - 1j * (frequency - padded[2:]))
    across = 1 / (1 - 1j * (padded[2:] - padded[:-2]))
    diagonal = 1 + 1e-9  # neighbours that all but coincide share equally
    determinant = diagonal**2 - abs(across) ** 2
    to_left = (diagonal * left - across * right) / determinant
    to_right = (diagonal * right - across.conj() * left) / determinant
    kept = (left.conj() * to_left + right.conj() * to_right).real
    return to_left, to_right, abs(1 - kept)
