"""Weighted sums of a fit's amplitudes, and ratios of such sums, with their SDs."""

from collections.abc import Callable, Sequence

import numpy as np

from mrs_cli.fitting.result import FitResult, Group
from mrs_cli.quantification.signals import Signal


def per_proton(part: Group) -> float:
    return 1 / part.protons if part.protons else 0.0


def peak_weights(
    fit: FitResult, signals: Sequence[Signal], weight_of: Callable[[Group], float] = per_proton
) -> np.ndarray:
    """Signals x peaks."""
    weights = np.zeros((len(signals), len(fit.peaks)))
    for row, signal in zip(weights, signals, strict=True):
        for part in signal.parts:
            row[part.rows[0] if len(part.rows) == 1 else list(part.rows)] += weight_of(part)
    return weights


def sums(fit: FitResult, weights: np.ndarray) -> list[tuple[float, float]]:
    """Each weighted sum of amplitudes with its SD."""
    found = []
    for start in range(0, len(weights), 200):  # only the diagonal is wanted of what may be huge
        values, covariance = fit.amplitude_sums(weights[start : start + 200])
        deviations = np.sqrt(np.maximum(covariance.diagonal(), 0))
        found += list(zip(values.tolist(), deviations.tolist(), strict=True))
    return found


def ratios(fit: FitResult, above: np.ndarray, below: np.ndarray) -> list[tuple[float, float]]:
    """Each sum of `above` over the one sum of `below`, which must not be zero, with its SD."""
    ((size, _),) = sums(fit, below)
    values = np.array([value for value, _ in sums(fit, above)]) / size
    # To first order, the error of a / b is that of (a - ratio x b) / b.
    errors = sums(fit, (above - values[:, None] * below) / size)
    return [(value, error) for value, (_, error) in zip(values.tolist(), errors, strict=True)]
