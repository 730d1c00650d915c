"""Cramér-Rao bounds, the sandwich covariance of weighted fits, and profile intervals."""

from dataclasses import replace

import numpy as np

from mrs_cli.fitting._algebra import free_inverse
from mrs_cli.fitting.problem import Priors, Problem
from mrs_cli.fitting.solver import Stopping, minimise

_SINGULAR = 1e-11  # an eigenvalue of the correlation-scaled information that rounding could explain
_SOUND_INFLATION = 1e7  # of a variance, by correlation
_Z95 = 1.96


def covariance(curvature: np.ndarray, spread: np.ndarray, held: np.ndarray) -> np.ndarray:
    """H⁻¹·spread·H⁻¹ (White 1980), which is the Cramér-Rao bound H⁻¹ where spread is H.

    A parameter that the data cannot determine has infinite variance. One that is `held` at a
    bound counts as fixed for the others, and keeps the variance that it would have if free.
    """
    is_plain = spread is curvature or np.array_equal(curvature, spread)
    inverse = _sound_inverse(curvature) if is_plain else None
    whole = _sandwich(curvature, spread) if inverse is None else inverse
    if not held.any():
        return whole
    if inverse is None:
        result, loose = np.zeros_like(whole), np.ix_(~held, ~held)
        result[loose] = _sandwich(curvature[loose], spread[loose])
    else:
        result = free_inverse(curvature, ~held, 0.0)
    result[held, held] = whole[held, held]
    return result


def _sound_inverse(curvature: np.ndarray) -> np.ndarray | None:
    """The plain inverse, which is quicker, if the matrix is far from singular."""
    if not (curvature.diagonal() > 1e-200).all():
        return None
    try:
        inverse = free_inverse(curvature, np.ones(len(curvature), bool), 0.0)
    except np.linalg.LinAlgError:
        return None
    inflations = inverse.diagonal() * curvature.diagonal()
    return inverse if ((inflations > 0) & (inflations < _SOUND_INFLATION)).all() else None


def _sandwich(curvature: np.ndarray, spread: np.ndarray) -> np.ndarray:
    unit = np.sqrt(np.where(curvature.diagonal() > 1e-200, curvature.diagonal(), 1))
    values, vectors = np.linalg.eigh(curvature / unit / unit[:, None])
    seen = values > _SINGULAR
    inverse = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T
    result = inverse @ (spread / unit / unit[:, None]) @ inverse / unit / unit[:, None]
    lost = np.flatnonzero((vectors[:, ~seen] ** 2).sum(axis=1) > 1e-6)
    result[lost], result[:, lost] = 0, 0
    result[lost, lost] = np.inf
    return result


def weighted_interval(
    problem: Problem,
    best: np.ndarray,
    weights: np.ndarray,
    matrix: np.ndarray,
    naive: np.ndarray,
    confidence: float = 0.95,
) -> tuple[float, float]:
    """As profile_interval. Weights change χ², so its rise is scaled by `matrix` over H⁻¹."""
    used = np.flatnonzero(weights)
    variance, plain = (
        weights[used] @ m[np.ix_(used, used)] @ weights[used] for m in (matrix, naive)
    )
    unit = variance / plain if 0 < plain < np.inf else 1.0
    stretch = 1.0
    if confidence != 0.95:
        from statistics import NormalDist

        stretch = NormalDist().inv_cdf((1 + confidence) / 2) / _Z95
    return profile_interval(problem, best, weights, stretch * np.sqrt(variance), stretch**2 * unit)


def profile_interval(
    problem: Problem, best: np.ndarray, weights: np.ndarray, deviation: float, unit: float = 1.0
) -> tuple[float, float]:
    """The 95% interval of `weights @ parameters`: where the refitted cost has risen by 3.84·unit.

    A stiff prior holds the sum at each trial value, and everything else is fitted again.
    """
    if not 0 < deviation < np.inf:
        return (-np.inf, np.inf) if deviation else (float(weights @ best),) * 2
    floor, centre = problem.cost(best), float(weights @ best)
    stiffness = 100 * np.sqrt(unit) / deviation
    stopping = replace(Stopping(), negligible=1e-3 * unit, tolerance=1e-6)
    ends = []
    for side in (-1, 1):
        distance, point = _Z95 * deviation, best
        for _ in range(8):
            goal = centre + side * distance
            pull = Priors(stiffness * weights[None], np.array([stiffness * goal]))
            point = minimise(problem.with_priors(problem.priors + pull), point, stopping).parameters
            reached = abs(float(weights @ point) - centre)
            z = np.sqrt(max(problem.cost(point) - floor, 0) / unit)
            at_bound = distance - reached > 0.01 * deviation
            if abs(z - _Z95) < 0.02 or (at_bound and z < _Z95):
                break
            distance = reached * min(_Z95 / max(z, 1e-3), 3)
        ends.append(float(weights @ point))
    return ends[0], ends[1]
