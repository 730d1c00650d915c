"""Gaussians that stand in for tabulated priors of positive numbers, by expectation propagation."""

import numpy as np

from mrs_cli._kernel import compiled
from mrs_cli.fitting._algebra import free_inverse


@compiled
def matched_stand_ins(
    precision: np.ndarray,
    pull: np.ndarray,
    tables: np.ndarray,
    log_values: np.ndarray,
    steps: np.ndarray,
    sweeps: int,
    damping: float,
    matched: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The precision and pull of each, where the likelihood is exp(−½·xᵀ·precision·x + pullᵀ·x).

    Each table is the logarithm of a prior of ln x at `log_values`. `steps`, from 0 to 1, are where
    a posterior is summed. The sweeps end when no mean moves by `matched` of its SD.
    """
    site_precision, site_pull = np.ones(len(pull)), np.ones(len(pull))
    every = np.ones(len(pull), bool)
    for _ in range(sweeps):
        covariance = free_inverse(precision + np.diag(site_precision), every, 0.0)
        variances, means = covariance.diagonal(), covariance @ (pull + site_pull)
        others = np.maximum(1 / variances - site_precision, 1e-6)
        centre = (means / variances - site_pull) / others
        mean, variance = _posterior_moments(centre, others, tables, log_values, steps)
        # A heavy tail can widen the likelihood, which no Gaussian prior does; the mean is kept.
        own = np.maximum(1 / variance - others, 0.01 * others)
        site_precision += damping * (own - site_precision)
        site_pull += damping * (mean * (others + own) - centre * others - site_pull)
        if ((mean - means) ** 2 < matched**2 * variance).all():
            break
    return site_precision, site_pull


def _posterior_moments(
    centre: np.ndarray,
    precision: np.ndarray,
    tables: np.ndarray,
    log_values: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each Gaussian times its prior, summed where the Gaussian lives."""
    reach = 5 / np.sqrt(precision)
    high = np.maximum(centre + reach, reach**2 / (reach + 2 * abs(centre)))
    low = np.maximum(centre - reach, 1e-3 * np.minimum(high, 1))
    logs = np.log(low)[:, None] + np.log(high / low)[:, None] * steps
    grid = np.exp(logs)
    place = (logs - log_values[0]) / (log_values[1] - log_values[0])
    np.clip(place, 0, len(log_values) - 1.001, out=place)
    place += np.arange(0, tables.size, len(log_values))[:, None]
    below = place.astype(int)
    exponent = tables.take(below)
    exponent += (tables.take(below + 1) - exponent) * (place - below)
    exponent -= 0.5 * precision[:, None] * (grid - centre[:, None]) ** 2
    mass = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    mass /= mass.sum(axis=1, keepdims=True)
    mean = (mass * grid).sum(axis=1)
    return mean, (mass * (grid - mean[:, None]) ** 2).sum(axis=1) + (1e-6 * mean) ** 2
