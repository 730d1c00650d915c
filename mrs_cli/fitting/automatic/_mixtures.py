"""Priors that are no Gaussians, as those of the sequence's unknowns and the Lorentzian width.

Each is a set of weighted points. Expectation propagation (Minka 2001) stands a Gaussian in for it,
such that the fit has the mean and the covariance of the true posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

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
    _priors: dict[int, Priors] = field(default_factory=dict, repr=False)

    def priors(self, parameters: int) -> Priors:
        if parameters not in self._priors:
            rows, diagonal = np.zeros((len(self.places), parameters)), self.precision.diagonal()
            if np.count_nonzero(self.precision) == len(diagonal):
                root = np.sqrt(diagonal)
                rows[np.arange(len(root)), self.places], centres = root, self.pull / root
            else:
                root = np.linalg.cholesky(self.precision)
                rows[:, self.places], centres = root.T, np.linalg.solve(root, self.pull)
            self._priors[parameters] = Priors(rows, centres)
        return self._priors[parameters]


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
    if len(site.places) == 1 and np.ndim(blur) == 0:
        return _matched_number(site, mean, covariance, points[:, 0], weights, float(blur) ** 2)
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


def _matched_number(
    site: Site,
    mean: np.ndarray,
    covariance: np.ndarray,
    points: np.ndarray,
    weights: np.ndarray,
    square: float,
) -> Site:
    """The same for a site of one parameter, in a tenth of the time."""
    place = site.places[0]
    whole = 1 / covariance[place, place]
    size = max(whole - site.precision[0, 0], 1e-9 / square)
    pull, variance = whole * mean[place] - site.pull[0], 1 / (size + 1 / square)
    means = (pull + points / square) * variance
    evidence = np.log(weights) + 0.5 * (means**2 / variance - points**2 / square)
    posterior = np.exp(evidence - evidence.max())
    posterior /= posterior.sum()
    centre, about_mean = posterior @ means, points - points.sum() / len(points)
    spread = variance + posterior @ (means - centre) ** 2
    own = max(1 / spread - size, 0.1 / (about_mean @ about_mean / len(points) + square))
    return Site(site.places, np.array([[own]]), np.array([(size + own) * centre - pull]), posterior)
