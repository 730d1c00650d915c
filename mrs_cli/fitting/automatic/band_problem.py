"""The Problem of a basis fit, worked out with fewer transforms. A test holds it to the plain one.

The delay is the same for all components, so it only turns the bins. Derivatives that differ by a
constant factor, as those by a shift and by a width do, share one transform.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mrs_cli.fitting._algebra import reduced
from mrs_cli.fitting.automatic._band_sums import (
    POWERS,
    Parts,
    Rows,
    Span,
    envelopes,
    misfit_of,
    products_of,
    spectra_of,
)
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.baseline import BandView
from mrs_cli.fitting.automatic.model import SHARED, Layout
from mrs_cli.fitting.model import Model, Point, mix
from mrs_cli.fitting.problem import Priors, Problem
from mrs_cli.fitting.result import DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.lines import GAUSS_RATE

_SHORT = 0.1  # of χ²
# By each column, the derivative of a component is itself times (a factor, a power of the time).
_DERIVATIVES = {
    PHASE: (1j, 0),
    SHIFT: (2j * np.pi, 1),
    LORENTZ: (-np.pi, 1),
    GAUSS: (-GAUSS_RATE, 2),
    DELAY: (2j * np.pi, 0),  # and times the frequency
}


class _Jacobian(NamedTuple):
    """Its distinct rows, and each wanted parameter's row and factor. The residual's come last."""

    rows: Rows
    places: np.ndarray
    factors: np.ndarray


class _Linear(NamedTuple):
    """JᵀJ and Jᵀr of the data alone, and the amounts of the view's curves in the Jacobian."""

    key: bytes
    wanted: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray
    along: np.ndarray


class BandModel:
    """A Model from `basis_model`, as spectra over the band. It remembers its last results.

    `differences` (spectra x components x samples) are added to the first components' signals, in
    the amounts of the latent parameters. `model` is the model with none of them.
    """

    def __init__(
        self, model: Model, band: Band, layout: Layout, differences: np.ndarray | None = None
    ) -> None:
        assert model.lineshape
        self.model, self._band, self._layout = model, band, layout
        signals = model.signals.at(np.zeros(1)).astype(complex, copy=False)
        if differences is None:
            differences = np.zeros((len(layout.latent), 0, band.size), complex)
        differences, terms = (
            own.astype(complex, copy=False) for own in (differences, model.lineshape.terms)
        )
        self._parts = Parts(signals, differences, terms, band.time_s, *_links(layout))
        self._bins, self._whole = band._bins(1), _sums(np.ones((1, len(signals))))
        self._spectrum: tuple[bytes, np.ndarray] | None = None
        self._last_products: tuple[bytes, np.ndarray, Span, np.ndarray, np.ndarray] | None = None

    def spectrum(self, parameters: np.ndarray) -> np.ndarray:
        key, last = parameters.tobytes(), self._spectrum  # fits in other threads may change it
        if last is None or last[0] != key:
            spectra = spectra_of(self._parts, self._bins, self._whole, parameters)
            last = self._spectrum = key, spectra[0]
        return last[1]

    def lineshape(self, parameters: np.ndarray) -> np.ndarray:
        """The factor in time by which lines depart from a Voigt's."""
        return 1 + mix(parameters[self._layout.shape], self._parts.terms)

    def sums(self, parameters: np.ndarray, members: np.ndarray, fill: int = 1) -> np.ndarray:
        """The spectra of sums of components, with `fill` values a bin."""
        rows = _sums(np.atleast_2d(members))
        spectra = spectra_of(self._parts, self._band._bins(fill), rows, parameters)
        return spectra.reshape(*np.shape(members)[:-1], -1)

    def shaped_like(
        self, parameters: np.ndarray, component: int, signals: np.ndarray
    ) -> np.ndarray:
        """The spectra of other filtered signals, with this component's shift, phase and width."""
        own = envelopes(self._layout.slopes[:, [component]] @ parameters, self._band.time_s)[0]
        turn = np.exp(2j * np.pi * parameters[SHARED[DELAY]] * self._bins.hz)
        return self._band.bins(signals * (own * self.lineshape(parameters))) * turn

    def derivatives(self, parameters: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        spectra, places, factors = self.distinct_derivatives(parameters, wanted)
        return spectra[places] * factors[:, None]

    def distinct_derivatives(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(spectra, places, factors): the derivatives are `spectra[places]` times the factors."""
        rows, places, factors = _jacobian(self._layout, wanted.tobytes())
        return spectra_of(self._parts, self._bins, rows, parameters), places[:-1], factors[:-1]

    def _products(
        self, parameters: np.ndarray, wanted: np.ndarray, data: np.ndarray, span: Span
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `products_of`, for the derivatives and then the residual."""
        key, last = parameters.tobytes() + wanted.tobytes(), self._last_products
        if last is None or last[0] != key or last[1] is not data or last[2] is not span:
            rows, places, factors = _jacobian(self._layout, wanted.tobytes())
            residual = data - self.spectrum(parameters)
            gram, along = products_of(
                self._parts, self._bins, rows, parameters, places, factors, residual, span
            )
            last = self._last_products = key, data, span, gram, along.reshape(-1, len(gram))
        return last[3:]


@lru_cache(16)
def _links(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slots, sources and slopes of Parts."""
    further = np.eye(layout.count)[np.append(layout.shape, layout.latent)]
    matrix = np.vstack([layout.slopes.reshape(-1, layout.count), further])
    slots, sources = map(np.ascontiguousarray, matrix.nonzero())
    return slots, sources, matrix[slots, sources]


def _sums(members: np.ndarray) -> Rows:
    codes = np.zeros((len(members), 4), int)
    codes[:, 0] = 1
    return Rows(members.astype(float), codes)


@lru_cache(64)
def _jacobian(layout: Layout, wanted_bytes: bytes) -> _Jacobian:
    wanted, count = np.frombuffer(wanted_bytes, bool), len(layout.amplitudes)
    everyone, factors = np.ones(count).tobytes(), np.ones(layout.count, complex)
    kinds: dict[int, tuple[bytes, int, int, int, int]] = {}  # a parameter's members and codes
    for column, (factor, power) in _DERIVATIVES.items():
        for parameter in np.flatnonzero(layout.slopes[column].any(axis=0)).tolist():
            members = layout.slopes[column, :, parameter].tobytes()
            kinds[parameter], factors[parameter] = (members, 1, 0, power, column == DELAY), factor
    for parameter, single in zip(layout.amplitudes, np.eye(count), strict=True):
        kinds[parameter] = single.tobytes(), 0, 0, 0, 0
    for at, parameter in enumerate(layout.latent):
        kinds[parameter] = everyone, 1, 1 + at, 0, 0
    for at, parameter in enumerate(layout.shape):
        kinds[parameter] = everyone, 1, 0, POWERS + at, 0
    used = [kinds[parameter] for parameter in np.flatnonzero(wanted).tolist()]
    distinct = sorted(set(used))  # so that rows with the same members follow each other
    rows = Rows(
        np.reshape([np.frombuffer(kind[0]) for kind in distinct], (-1, count)),
        np.array([kind[1:] for kind in distinct], int).reshape(-1, 4),
    )
    places = np.array([*map(distinct.index, used), len(distinct)])
    return _Jacobian(rows, places, np.append(factors[wanted], 1))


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

    def _moved(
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
            gram, along = self.band_model._products(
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
        step, of_priors = parameters - start, self.priors.rows @ (parameters - start)
        return (
            start if step @ last.curvature @ step + of_priors @ of_priors < _SHORT else parameters
        )

    def _floors(self, parameters: np.ndarray) -> np.ndarray:
        """Each amplitude's SD if all else were known. That of the last step is near enough."""
        is_amplitude = self.band_model._layout.is_amplitude
        if self._linear is None or not self._linear.wanted[is_amplitude].all():
            self.linearise_data(parameters, is_amplitude)
        assert self._linear
        squares = self._linear.curvature.diagonal()[is_amplitude[self._linear.wanted]]
        return np.maximum(squares, 1e-300) ** -0.5

    def _repeat_covariance(self, parameters: np.ndarray, response: np.ndarray) -> np.ndarray:
        """That of `response` times the data's Jᵀr, over repeated scans of one brain."""
        view, every = self.view, np.ones(len(parameters), bool)
        if view.is_weighted:
            seen = view.without_baseline(response @ self.band_model.derivatives(parameters, every))
            finding, removed = view._removal
            rows = ((seen - (seen @ finding) @ removed) * view.weights / view.noise).view(float)
            return rows @ rows.T
        # The background is the same in each scan, so the part of JᵀJ that is its doubt goes.
        curvature = self.linearise_data(self._near(parameters), every)[0]
        assert self._linear
        amounts = self._linear.along @ response.T
        taken = view.taken @ amounts
        return response @ curvature @ response.T - taken.T @ (amounts - taken) * self._unit
