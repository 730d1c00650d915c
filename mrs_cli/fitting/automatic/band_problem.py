"""The Problem of a basis fit, worked out from a BandModel. A test holds it to the plain one."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrs_cli.fitting._algebra import reduced
from mrs_cli.fitting.automatic._band_sums import (
    misfit_of,
)
from mrs_cli.fitting.automatic.band_model import BandModel
from mrs_cli.fitting.automatic.baseline import BandView
from mrs_cli.fitting.model import Point
from mrs_cli.fitting.problem import Priors, Problem

_SHORT = 0.1  # of χ²: a step that changes the SDs by a fraction of a percent, as a rule


class _Linear(NamedTuple):
    """JᵀJ and Jᵀr of the data alone, and the amounts of the view's curves in the Jacobian."""

    key: bytes
    wanted: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray
    along: np.ndarray


class BandProblem(Problem):
    """`spectrum` is the data over the band."""

    view: BandView

    def __init__(
        self,
        model: BandModel,
        view: BandView,
        spectrum: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        priors: Priors | None = None,
    ) -> None:
        self.model, self.view, self.lower, self.upper = model.model, view, lower, upper
        self.priors = priors or Priors.none(len(lower))
        self.band_model, self._spectrum = model, spectrum
        self._misfit: tuple[bytes, float] | None = None
        self._linear: _Linear | None = None
        self._unit = 1 / (view.band.length * view.noise**2)  # of the bins' squares in χ²

    def moved(
        self, model: BandModel, spectrum: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> "BandProblem":
        """The same data at another shift, which changes no amplitude's floor."""
        other = BandProblem(model, self.view, spectrum, lower, upper, self.priors)
        other._linear = self._linear and self._linear._replace(key=b"")
        return other

    @cached_property
    def target(self) -> np.ndarray:  # type: ignore[override]
        return self.view.of_spectrum(self._spectrum)

    def evaluate(self, parameters: np.ndarray) -> tuple[Point, np.ndarray]:
        misfit = self._spectrum - self.band_model.spectrum(parameters)
        return self.model.at(parameters), self.view.of_spectrum(misfit)

    def chi_squared(self, parameters: np.ndarray) -> float:
        key, view = parameters.tobytes(), self.view
        if self._misfit is None or self._misfit[0] != key:
            model = self.band_model.spectrum(parameters)
            squares = misfit_of(self._spectrum, model, view.span, view.taken)
            self._misfit = key, max(squares, 0.0) * self._unit
        return self._misfit[1]

    def jacobian(self, parameters: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        wanted = np.ones(len(parameters), bool) if wanted is None else wanted
        return self.view.of_spectrum(self.band_model.derivatives(parameters, wanted))

    def linearise_data(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        key, last = parameters.tobytes() + wanted.tobytes(), self._linear
        if last is None or last.key != key:
            gram, along = self.band_model.products(
                parameters, wanted, self._spectrum, self.view.span
            )
            both = reduced(gram, along, self.view.taken, self._unit)
            last = self._linear = _Linear(
                key, wanted.copy(), both[:-1, :-1].copy(), both[-1, :-1], along[:, :-1]
            )
        return last.curvature, last.slope

    def information(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.view.is_weighted:
            return super().information(parameters)
        curvature = self.linearise(self._near(parameters), np.ones(len(parameters), bool))[0]
        return curvature, curvature

    def _near(self, parameters: np.ndarray) -> np.ndarray:
        """Where the last step began, if it was so short that JᵀJ is still what it was there."""
        if (last := self._linear) is None or not (last.key and last.wanted.all()):
            return parameters
        start = np.frombuffer(last.key, float, len(parameters))
        step = parameters - start
        of_priors = self.priors.rows @ step
        length = step @ last.curvature @ step + of_priors @ of_priors
        return start if length < _SHORT else parameters

    def floors(self, parameters: np.ndarray) -> np.ndarray:
        """Each amplitude's SD if all else were known. That of the last step is near enough."""
        is_amplitude = self.band_model.layout.is_amplitude
        if self._linear is None or not self._linear.wanted[is_amplitude].all():
            self.linearise_data(parameters, is_amplitude)
        assert self._linear
        squares = self._linear.curvature.diagonal()[is_amplitude[self._linear.wanted]]
        return np.maximum(squares, 1e-300) ** -0.5

    def repeat_covariance(self, parameters: np.ndarray, response: np.ndarray) -> np.ndarray:
        """That of `response` times the data's Jᵀr, over repeated scans of one brain."""
        view, every = self.view, np.ones(len(parameters), bool)
        if view.is_weighted:
            seen = view.without_baseline(response @ self.band_model.derivatives(parameters, every))
            finding, removed = view.removal
            rows = ((seen - (seen @ finding) @ removed) * view.weights / view.noise).view(float)
            return rows @ rows.T
        # The background is the same in each scan, so the part of JᵀJ that is its doubt goes.
        curvature = self.linearise_data(self._near(parameters), every)[0]
        assert self._linear
        amounts = self._linear.along @ response.T
        taken = view.taken @ amounts
        return response @ curvature @ response.T - taken.T @ (amounts - taken) * self._unit
