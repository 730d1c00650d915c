"""The spectra and derivatives of a basis fit, worked out with few transforms.

The delay is the same for all components, so it only turns the bins. Derivatives that differ by a
constant factor, as those by a shift and by a width do, share one transform.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrs_cli.fitting.automatic._band_sums import (
    POWERS,
    Parts,
    Rows,
    Span,
    envelopes,
    products_of,
    spectra_of,
)
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.model import SHARED, Layout
from mrs_cli.fitting.model import Model, mix
from mrs_cli.fitting.result import DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.lines import GAUSS_RATE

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


class BandModel:
    """A Model from `basis_model`, as spectra over the band. It remembers its last results.

    `differences` (spectra x components x samples) are added to the first components' signals, in
    the amounts of the latent parameters. `model` is the model with none of them.
    """

    def __init__(
        self, model: Model, band: Band, layout: Layout, differences: np.ndarray | None = None
    ) -> None:
        assert model.lineshape
        self.model, self._band, self.layout = model, band, layout
        signals = model.signals.at(np.zeros(1)).astype(complex, copy=False)
        if differences is None:
            differences = np.zeros((len(layout.latent), 0, band.size), complex)
        differences, terms = (
            own.astype(complex, copy=False) for own in (differences, model.lineshape.terms)
        )
        self._parts = Parts(signals, differences, terms, band.time_s, *_links(layout))
        self._bins, self._whole = band.axis(1), _sums(np.ones((1, len(signals))))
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
        return 1 + mix(parameters[self.layout.shape], self._parts.terms)

    def sums(self, parameters: np.ndarray, members: np.ndarray, fill: int = 1) -> np.ndarray:
        """The spectra of sums of components, with `fill` values a bin."""
        rows = _sums(np.atleast_2d(members))
        spectra = spectra_of(self._parts, self._band.axis(fill), rows, parameters)
        return spectra.reshape(*np.shape(members)[:-1], -1)

    def shaped_like(
        self, parameters: np.ndarray, component: int, signals: np.ndarray
    ) -> np.ndarray:
        """The spectra of other filtered signals, with this component's shift, phase and width."""
        own = envelopes(self.layout.slopes[:, [component]] @ parameters, self._band.time_s)[0]
        turn = np.exp(2j * np.pi * parameters[SHARED[DELAY]] * self._bins.hz)
        return self._band.bins(signals * (own * self.lineshape(parameters))) * turn

    def derivatives(self, parameters: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        spectra, places, factors = self.distinct_derivatives(parameters, wanted)
        return spectra[places] * factors[:, None]

    def distinct_derivatives(
        self, parameters: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(spectra, places, factors): the derivatives are `spectra[places]` times the factors."""
        rows, places, factors = _jacobian(self.layout, wanted.tobytes())
        return spectra_of(self._parts, self._bins, rows, parameters), places[:-1], factors[:-1]

    def products(
        self, parameters: np.ndarray, wanted: np.ndarray, data: np.ndarray, span: Span
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `products_of`, for the derivatives and then the residual."""
        key, last = parameters.tobytes() + wanted.tobytes(), self._last_products
        if last is None or last[0] != key or last[1] is not data or last[2] is not span:
            rows, places, factors = _jacobian(self.layout, wanted.tobytes())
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
