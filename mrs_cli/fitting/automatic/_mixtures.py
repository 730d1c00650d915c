"""Priors that are no Gaussians, as those of the sequence's unknowns and the Lorentzian width.

Each is a set of weighted points. Expectation propagation (Minka 2001) stands a Gaussian in for it,
such that the fit has the mean and the covariance of the true posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrs_cli._kernel import compiled
from mrs_cli._unknowns import Unknown
from mrs_cli.fitting.problem import Priors

UNKNOWN_BLUR = 0.25  # of an unknown's own SD: what its difference spectra leave out
JITTER = 1e-10  # of JᵀJ's diagonal, which keeps a covariance finite where the data leave it open


@dataclass(frozen=True, eq=False)
class Site:
    """The Gaussian exp(−½·xᵀ·precision·x + pullᵀ·x) over some of the parameters."""

    places: np.ndarray
    precision: np.ndarray
    pull: np.ndarray
    posterior: np.ndarray | None = None  # the probability of each point

    def priors(self, parameters: int) -> Priors:
        if len(self.places) == 1:
            root = np.sqrt(self.precision[0])
            return Priors((np.arange(parameters) == self.places) * root[:, None], self.pull / root)
        root = np.linalg.cholesky(self.precision)
        rows = np.zeros((len(root), parameters))
        rows[:, self.places] = root.T
        return Priors(rows, np.linalg.solve(root, self.pull))


def gaussian_site(places: np.ndarray, mean: float, deviation: float) -> Site:
    return Site(
        places, np.eye(len(places)) / deviation**2, np.full(len(places), mean / deviation**2)
    )


def unknown_sites(unknowns: Sequence[Unknown], places: np.ndarray) -> list[Site]:
    """The first stand-in of each, given the places of all their difference spectra's amounts."""
    ends = np.cumsum([unknown.points.shape[1] for unknown in unknowns], dtype=int)
    return [gaussian_site(own, 0, 1) for own in np.split(places, ends)[:-1]]


def matched_site(
    site: Site,
    mean: np.ndarray,
    covariance: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    blur: float | np.ndarray,
) -> Site:
    """The next stand-in, from the posterior of all parameters under the present one.

    The prior is a Gaussian about each of the points, with the SD `blur` for all or for each.
    """
    whole = np.linalg.inv(covariance[np.ix_(site.places, site.places)])
    squares = np.broadcast_to(np.square(blur), len(points))[:, None]
    # Along these axes, what all else says of the parameters is independent.
    sizes, axes = np.linalg.eigh(whole - site.precision)
    sizes = np.maximum(sizes, 1e-9 / squares.max())
    pull, points = (whole @ mean[site.places] - site.pull) @ axes, points @ axes
    variances, pulls = 1 / (sizes + 1 / squares), pull + points / squares
    means = pulls * variances
    evidence = np.log(weights) + 0.5 * (
        pulls * means - points**2 / squares + np.log(variances / squares)
    ).sum(axis=1)
    posterior = np.exp(evidence - evidence.max())
    posterior /= posterior.sum()
    centre = posterior @ means
    spread = np.diag(posterior @ variances) + (means - centre).T * posterior @ (means - centre)
    # A prior with two humps can widen the likelihood, which no Gaussian does; the mean is kept.
    own_sizes, own_axes = np.linalg.eigh(np.linalg.inv(spread) - np.diag(sizes))
    own = (
        own_axes * np.maximum(own_sizes, 0.1 / (np.var(points, axis=0).max() + squares.max()))
    ) @ own_axes.T
    return Site(
        site.places, axes @ own @ axes.T, axes @ (sizes * centre + own @ centre - pull), posterior
    )


@compiled
def posterior_moments(
    centre: np.ndarray,
    precision: np.ndarray,
    tables: np.ndarray,
    log_values: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each Gaussian times its prior, summed where the Gaussian lives.

    Each table is the logarithm of a prior of ln x at `log_values`. `steps` run from 0 to 1.
    """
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
