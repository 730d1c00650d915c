"""What the solver minimises: a model seen through a view, with bounds and soft priors."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from mrs_cli.fitting._algebra import plus_priors
from mrs_cli.fitting.model import Model, Point


class View(Protocol):
    weights: np.ndarray

    def __call__(self, signals: np.ndarray) -> np.ndarray: ...

    def noise_response(self, jacobian: np.ndarray) -> np.ndarray | None: ...


@dataclass(frozen=True, eq=False)
class Priors:
    """Gaussian priors: `rows @ parameters − centres` are residuals of unit variance."""

    rows: np.ndarray
    centres: np.ndarray

    @classmethod
    def none(cls, parameters: int) -> "Priors":
        return cls(np.zeros((0, parameters)), np.zeros(0))

    def __add__(self, other: "Priors") -> "Priors":
        return joined_priors([self, other])

    def residuals(self, parameters: np.ndarray) -> np.ndarray:
        return self.centres - self.rows @ parameters

    @cached_property
    def curvature(self) -> np.ndarray:
        return self.rows.T @ self.rows


def joined_priors(parts: Sequence[Priors]) -> Priors:
    rows, centres = [part.rows for part in parts], [part.centres for part in parts]
    return Priors(np.concatenate(rows), np.concatenate(centres))


class Problem:
    """One FID. `target` is the data as the view shows them."""

    def __init__(
        self,
        model: Model,
        view: View,
        target: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        priors: Priors | None = None,
    ) -> None:
        self.model, self.view, self.target = model, view, target
        self.lower, self.upper = lower, upper
        self.priors = priors or Priors.none(len(lower))
        self._last: tuple[bytes, Point, np.ndarray] | None = None

    def with_priors(self, priors: Priors) -> Self:
        other = copy(self)
        other.priors = priors
        return other

    def evaluate(self, parameters: np.ndarray) -> tuple[Point, np.ndarray]:
        """The model and the residuals of the data."""
        if self._last is None or self._last[0] != parameters.tobytes():
            point = self.model.at(parameters)
            self._last = parameters.tobytes(), point, self.target - self.view(point.fid)
        return self._last[1:]

    def at_bounds(self, parameters: np.ndarray) -> np.ndarray:
        return (parameters <= self.lower) | (parameters >= self.upper)

    def chi_squared(self, parameters: np.ndarray) -> float:
        residuals = self.evaluate(parameters)[1]
        return float(residuals @ residuals)

    def cost(self, parameters: np.ndarray) -> float:
        misfit = self.priors.residuals(parameters)
        return self.chi_squared(parameters) + float(misfit @ misfit)

    def jacobian(self, parameters: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.view(self.model.jacobian(self.evaluate(parameters)[0], wanted))

    def linearise(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        curvature, slope = self.linearise_data(parameters, wanted)
        rows, centres = self.priors.rows, self.priors.centres
        return plus_priors(curvature, slope, rows, centres, parameters, wanted)

    def linearise_data(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `linearise`, without the priors."""
        jacobian = self.jacobian(parameters, wanted)
        return jacobian @ jacobian.T, jacobian @ self.evaluate(parameters)[1]

    def information(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(JᵀJ, the covariance of Jᵀr). They differ where weights are not those of the noise."""
        jacobian, prior = self.jacobian(parameters), self.priors.curvature
        curvature, response = jacobian @ jacobian.T + prior, self.view.noise_response(jacobian)
        return curvature, curvature if response is None else response @ response.T + prior


class JointProblem:
    """Like problems that have the parameters in `shared` in common, and the rest to themselves."""

    def __init__(self, problems: Sequence[Problem], shared: np.ndarray) -> None:
        self.problems = problems
        common, own = int(shared.sum()), int((~shared).sum())
        self.places = np.empty((len(problems), len(shared)), int)
        self.places[:, shared] = np.arange(common)
        self.places[:, ~shared] = common + np.arange(len(problems) * own).reshape(
            len(problems), own
        )
        self.lower = self.join([problem.lower for problem in problems])
        self.upper = self.join([problem.upper for problem in problems])

    def join(self, each: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.empty(self.places.max(initial=-1) + 1)
        joined[self.places] = each
        return joined

    def cost(self, parameters: np.ndarray) -> float:
        return sum(problem.cost(own) for problem, own in self._each(parameters))

    def linearise(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        every = np.ones(self.places.shape[1], bool)
        parts = [problem.linearise(own, every) for problem, own in self._each(parameters)]
        slope = np.bincount(self.places.ravel(), np.ravel([part[1] for part in parts]))
        return self._assemble([part[0] for part in parts])[np.ix_(wanted, wanted)], slope[wanted]

    def information(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = (problem.information(own) for problem, own in self._each(parameters))
        curvatures, spreads = zip(*parts, strict=True)
        return self._assemble(curvatures), self._assemble(spreads)

    def _each(self, parameters: np.ndarray) -> Iterator[tuple[Problem, np.ndarray]]:
        return zip(self.problems, parameters[self.places], strict=True)

    def _assemble(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        matrix = np.zeros((len(self.lower),) * 2)
        for places, block in zip(self.places, blocks, strict=True):
            matrix[np.ix_(places, places)] += block
        return matrix
