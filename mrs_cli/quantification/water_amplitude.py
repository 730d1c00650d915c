"""The amplitude of a water FID at time zero, from its magnitude alone."""

import numpy as np

from mrs_cli.errors import MrsError

_LEAST_POINTS, _MOST_POINTS = 16, 1024
_LONGEST_S = 0.06
DOUBTFUL_POINTS = 4  # receivers' filters spoil the first few
_HIGHEST_DEGREE = 5
_MOST_RIPPLES = 4
_NOISE_SCATTER = 0.35  # the log magnitude of pure noise scatters by 0.64


def initial_amplitude(fid: np.ndarray, dwell_s: float) -> tuple[float, float]:
    """The amplitude of an FID's dominant line at time zero, and its SD. It is 0 for noise.

    Phase, offset and eddy currents leave the magnitude alone, and near time zero the logarithm of
    any lineshape's decay is a low polynomial. That is fitted down to half height, with a sinusoid
    for each other line (fat, sidebands) that beats with the water. The first sample is never used.
    """
    if len(fid) < _LEAST_POINTS + DOUBTFUL_POINTS:
        raise MrsError(f"{len(fid)} points are too few for a water reference")
    magnitude = abs(fid[: _early_points(abs(fid), dwell_s)])
    points = np.flatnonzero(magnitude[1:] > 0) + 1
    if len(points) < _LEAST_POINTS - 1:
        return 0.0, float("nan")
    time, level = points / len(magnitude), np.log(magnitude[points])
    columns = np.cos(np.outer(np.arccos(2 * time - 1), range(_HIGHEST_DEGREE + 1)))  # Chebyshev
    sound = _sound_points(columns[:, :4], level, points)
    time, level, columns = time[sound], level[sound], columns[sound]
    # The noise of a logarithm grows as the signal decays.
    trend = level - _solve(columns[:, :2], level)[1]
    weights = np.exp(trend - trend.mean())
    level = weights * level
    design, at_zero = _best_model(columns, time, level, weights[:, None], len(magnitude))
    solution, residual = _solve(design, level)
    variance = residual @ residual / (len(residual) - design.shape[1])
    if variance > _NOISE_SCATTER**2:
        return 0.0, float("nan")
    amplitude = float(np.exp(at_zero @ solution))
    spread = np.linalg.norm(at_zero @ np.linalg.pinv(design))
    return amplitude, float(amplitude * spread * np.sqrt(variance))


def _early_points(magnitude: np.ndarray, dwell_s: float) -> int:
    """Up to where the magnitude, averaged over 3 ms, has halved."""
    most = int(np.clip(_LONGEST_S / dwell_s, 2 * _LEAST_POINTS, _MOST_POINTS))
    width = int(np.clip(0.003 / dwell_s, 3, most // 4))
    smooth = np.convolve(magnitude[2:most], np.ones(width) / width, "valid")
    low = np.flatnonzero(smooth < 0.5 * np.maximum.accumulate(smooth))
    return max(int(low[0]) + 2 + width // 2 if len(low) else most, _LEAST_POINTS)


def _sound_points(design: np.ndarray, level: np.ndarray, points: np.ndarray) -> np.ndarray:
    """All but spikes, and those of the first points that disagree with the later ones."""
    trusted = points >= DOUBTFUL_POINTS
    for _ in range(2):
        residual = abs(level - design @ _solve(design[trusted], level[trusted])[0])
        sound = residual < max(8 * np.sort(residual)[len(residual) // 2], 0.01)
        trusted = sound & (points >= DOUBTFUL_POINTS)
    return sound


def _best_model(
    polynomials: np.ndarray, time: np.ndarray, level: np.ndarray, weights: np.ndarray, span: int
) -> tuple[np.ndarray, np.ndarray]:
    """The design matrix with the least information criterion, and the water's part of it at 0."""

    def criterion(design: np.ndarray) -> float:
        residual = _solve(design, level)[1]
        terms = design.shape[1]
        penalty = 2 * terms * np.log(len(level)) * len(level) / (len(level) - terms)
        return len(level) * np.log(residual @ residual + 1e-14) + penalty

    polynomials, ripples = weights * polynomials, np.zeros((len(time), 0))
    for _ in range(min(_MOST_RIPPLES, len(time) // 16)):
        design = np.hstack([polynomials, ripples])
        ripple = weights * _strongest_ripple(time, _solve(design, level)[1], span)
        if criterion(np.hstack([design, ripple])) > criterion(design):
            break
        ripples = np.hstack([ripples, ripple])
    designs = [np.hstack([polynomials[:, :n], ripples]) for n in range(3, _HIGHEST_DEGREE + 2)]
    best = min(designs, key=criterion)
    terms = best.shape[1] - ripples.shape[1]
    return best, np.append((-1.0) ** np.arange(terms), np.zeros(ripples.shape[1]))


def _strongest_ripple(time: np.ndarray, residual: np.ndarray, span: int) -> np.ndarray:
    """A sinusoid with a slowly changing envelope. It is too fast to mimic the polynomial."""
    padded = np.zeros(8 * span)
    padded[np.rint(time * span).astype(int)] = residual
    slowest = 8 * 4
    cycles = (slowest + np.argmax(abs(np.fft.rfft(padded))[slowest:])) / 8
    wave = np.exp(2j * np.pi * cycles * time)[:, None] * np.vander(time, 2)
    return np.hstack([wave.real, wave.imag])


def _solve(design: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    solution = np.linalg.lstsq(design, level, rcond=None)[0]
    return solution, level - design @ solution
