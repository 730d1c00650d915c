"""Bounded Levenberg-Marquardt (Marquardt 1963), with Nielsen's (1999) control of the damping.

Each step solves the damped normal equations inside the bounds exactly, so a parameter can rest
on a bound and leave it again.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.fitting._algebra import boxed_step, damped_trial


class Objective(Protocol):
    lower: np.ndarray
    upper: np.ndarray

    def cost(self, parameters: np.ndarray) -> float:
        """The sum of squared residuals, in units of the noise."""

    def linearise(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(JᵀJ, Jᵀr) of those in the mask: a step s lowers the cost by about 2·sᵀJᵀr − sᵀJᵀJs."""


@dataclass(frozen=True)
class Stopping:
    """The fit has converged when `repeats` steps in a row gain less than `tolerance` of the cost,
    or after a step that, undamped, would gain less than `negligible`."""

    maximum_iterations: int = 100
    tolerance: float = 1e-5
    repeats: int = 3
    negligible: float = 2.5e-3  # of χ²: that last step moves no parameter by over 0.05 SD
    largest_rise: float = 10.0  # of the damping, after a step that failed
    fall: float = 0.1  # of the damping, after a step that went as predicted


@dataclass(frozen=True, eq=False)
class Solution:
    parameters: np.ndarray
    cost: float
    iterations: int
    converged: bool


def minimise(
    objective: Objective,
    start: np.ndarray,
    stopping: Stopping | None = None,
    free: np.ndarray | None = None,
) -> Solution:
    """Minimise within the bounds. Parameters outside the mask `free` stay at their start."""
    with np.errstate(over="ignore", invalid="ignore"):  # a wild trial step just fails
        return _iterate(objective, start, stopping or Stopping(), free)


def _iterate(
    objective: Objective, start: np.ndarray, stopping: Stopping, free: np.ndarray | None
) -> Solution:
    lower, upper = objective.lower, objective.upper
    point = np.minimum(np.maximum(start, lower), upper)
    moving = (lower < upper) & (True if free is None else free)
    cost = objective.cost(point)
    if not np.isfinite(cost):
        raise MrsError("the starting values give no finite model; check the guess")
    if not moving.any():
        return Solution(point, cost, 0, True)
    damping, small_gains = 1e-3, 0
    lower, upper = lower[moving], upper[moving]
    scale = np.zeros(len(lower))
    for iteration in range(stopping.maximum_iterations):
        curvature, slope = objective.linearise(point, moving)
        # Remembering a parameter's past curvature stops it running off when its peak fades.
        scale = np.maximum(0.5 * scale, np.sqrt(curvature.diagonal()))
        unit = np.where(scale > 0, scale, 1)
        attempt = partial(damped_trial, curvature, slope, unit, point[moving], lower, upper)
        values, predicted = attempt(damping)
        enough = stopping.negligible * min(1.0, cost)
        is_last = predicted <= enough and attempt(1e-10)[1] <= enough
        rise = 2.0
        while True:
            trial = point.copy()
            trial[moving] = values
            trial_cost = objective.cost(trial)
            gain = cost - trial_cost
            if gain > 0:
                break
            if is_last or damping > 1e10 or predicted <= 1e-14 * cost:  # no step helps
                return Solution(point, cost, iteration, True)
            rise *= 2
            damping = max(damping * min(rise, max(stopping.largest_rise, 2)), 1e-6)
            values, predicted = attempt(damping)
        agreement = min(gain / predicted, 1.0) if predicted > 0 else 1.0
        damping = max(damping * max(stopping.fall, 1 - (2 * agreement - 1) ** 3), 1e-12)
        point, cost = trial, trial_cost
        small_gains = small_gains + 1 if gain < stopping.tolerance * cost else 0
        if is_last or small_gains >= max(stopping.repeats, 1):
            return Solution(point, cost, iteration + 1, True)
    return Solution(point, cost, stopping.maximum_iterations, False)


def submatrix(matrix: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """These rows and columns. It may be the matrix itself."""
    return matrix if mask.all() else matrix.compress(mask, 0).compress(mask, 1)


def bounded_step(
    curvature: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Minimise ½·sᵀHs − gᵀs for low ≤ s ≤ high, a box that holds 0, by an active-set method."""
    return boxed_step(curvature, slope, low, high)
