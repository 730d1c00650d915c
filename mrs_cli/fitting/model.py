"""The one model: a sum of fixed signals, each under its own Voigt envelope.

With τ = t + delay, a component is
    amplitude · signal(τ) · exp(i·phase + 2πi·shift·τ − π·lorentz·|τ| − (π·gauss·τ)² / (4 ln 2)),
and each of those six values is an affine function of the free parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mrs_cli.fitting.result import AMPLITUDE, DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.lines import GAUSS_RATE, exponential_factors

LEAST_EXPONENT = -36  # keeps products clear of subnormal numbers, which are slow


class Signals(Protocol):
    causal: bool  # whether widths act through |τ|; a band-limited copy continues them to τ < 0

    def at(self, delays: np.ndarray) -> np.ndarray:
        """Components x samples."""

    def slope(self, delays: np.ndarray) -> np.ndarray:
        """The derivative of `at` with respect to each component's delay."""


class SampledSignals:
    """Band-limited signals, given as DFTs with the frequency of each bin from the phase's pivot.

    All have the same delay. The model works in their precision.
    """

    causal = False

    def __init__(self, spectra: np.ndarray, hz: np.ndarray) -> None:
        self._spectra, self._rates, self.dtype = spectra, 2j * np.pi * hz, spectra.dtype

    def at(self, delays: np.ndarray) -> np.ndarray:
        return self._times(np.exp(self._rates * delays[0])) if delays[0] else self._undelayed

    @cached_property
    def _undelayed(self) -> np.ndarray:
        return np.fft.ifft(self._spectra)

    def slope(self, delays: np.ndarray) -> np.ndarray:
        return self._times(self._rates * np.exp(self._rates * delays[0]))

    def _times(self, factors: np.ndarray) -> np.ndarray:
        return np.fft.ifft(self._spectra * factors.astype(self.dtype))


class LineSums:
    """Sums of Lorentzian lines, exact at any delay. Line i belongs to component `member[i]`."""

    causal = True

    def __init__(
        self,
        member: np.ndarray,
        weights: np.ndarray,
        shift_hz: np.ndarray,
        lorentz_hz: np.ndarray,
        time_s: np.ndarray,
    ) -> None:
        order = np.argsort(member, kind="stable")
        self._member, self._weights, self._time = member[order], weights[order], time_s
        self._rates = (2j * np.pi * shift_hz - np.pi * lorentz_hz)[order]
        self._edges = np.searchsorted(self._member, np.arange(member.max() + 2))
        self._damped = np.flatnonzero(self._rates.real)
        dwell = time_s[1] - time_s[0]
        self._coarse, self._fine = exponential_factors(self._rates * dwell, len(time_s))
        self._last: tuple[bytes, np.ndarray] | None = None

    def at(self, delays: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != delays.tobytes():
            self._last = delays.tobytes(), self._sum(delays, derivative=False)
        return self._last[1]

    def slope(self, delays: np.ndarray) -> np.ndarray:
        return self._sum(delays, derivative=True)

    def _sum(self, delays: np.ndarray, derivative: bool) -> np.ndarray:
        rates, edges = self._rates, self._edges
        delay = delays[self._member]
        weights = self._weights * np.exp(rates * (self._time[0] + delay))
        coarse = self._coarse.T * (weights * rates if derivative else weights)
        blocks = np.empty((len(edges) - 1, len(coarse), self._fine.shape[1]), complex)
        for block, low, high in zip(blocks, edges, edges[1:], strict=False):
            np.matmul(coarse[:, low:high], self._fine[low:high], out=block)
        signals = blocks.reshape(len(blocks), -1)[:, : len(self._time)]
        early, damped = np.searchsorted(self._time, -delays.min()), self._damped
        if early and len(damped):  # before an echo's top, |τ| turns a line's damping round
            time, after = self._time[:early] + delay[damped, None], rates[damped, None]
            signed = np.where(time < 0, -after.conj(), after)
            right, wrong = (r**derivative * np.exp(r * time) for r in (signed, after))
            change = self._weights[damped, None] * (right - wrong)
            np.add.at(signals[:, :early], self._member[damped], change)
        return signals


@dataclass(frozen=True, eq=False)
class Lineshape:
    """A factor 1 + Σ parameter·term(t) on the whole model, for what a Voigt line leaves out."""

    terms: np.ndarray
    parameters: np.ndarray  # the index of each term's parameter


@dataclass(frozen=True, eq=False)
class Point:
    """The model at one set of parameters."""

    values: np.ndarray  # 6 x components
    time: np.ndarray  # τ: one row, or one for each component
    envelopes: np.ndarray
    units: np.ndarray  # the components at amplitude 1
    shape: np.ndarray | None
    voigt_sum: np.ndarray

    @property
    def fid(self) -> np.ndarray:
        return self.voigt_sum if self.shape is None else self.voigt_sum * self.shape

    @property
    def components(self) -> np.ndarray:
        scaled = self.units * self.values[AMPLITUDE][:, None]
        return scaled if self.shape is None else scaled * self.shape


class Model:
    """Component values are `base + slopes @ parameters`, with one row for each of the six columns.

    Where `squared` is set, a component's Gaussian value is the square of its width.
    """

    def __init__(
        self,
        time_s: np.ndarray,
        signals: Signals,
        base: np.ndarray,
        slopes: np.ndarray,
        squared: np.ndarray,
        lineshape: Lineshape | None = None,
    ) -> None:
        self.time_s, self.signals, self.lineshape = time_s, signals, lineshape
        self.base, self.slopes, self.squared = base, slopes, squared

    @cached_property
    def _columns(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each column that has parameters, with their indices and slopes."""
        used = [np.flatnonzero(column.any(axis=0)) for column in self.slopes]
        return [
            (column, rows, self.slopes[column][:, rows].T)
            for column, rows in enumerate(used)
            if len(rows)
        ]

    def at(self, parameters: np.ndarray) -> Point:
        values = self.base + self.slopes @ parameters
        delays = values[DELAY]
        time = self.time_s + (delays[:1] if (delays == delays[0]).all() else delays)[:, None]
        signals = self.signals.at(delays)
        envelopes = self._envelopes(values, time, signals.dtype)
        units, shape = envelopes * signals, None
        if self.lineshape is not None:
            shape = 1 + mix(parameters[self.lineshape.parameters], self.lineshape.terms)
        return Point(values, time, envelopes, units, shape, mix(values[AMPLITUDE], units))

    def jacobian(self, point: Point, wanted: np.ndarray | None = None) -> np.ndarray:
        """A row for each parameter, or each in the mask `wanted`. Each acts through one column."""
        wanted = np.ones(self.slopes.shape[2], bool) if wanted is None else wanted
        places = np.cumsum(wanted) - 1
        jacobian = np.zeros((wanted.sum(), len(self.time_s)), point.units.dtype)
        for column, used, all_slopes in self._columns:
            rows, slopes = places[used[wanted[used]]], all_slopes[wanted[used]]
            if not len(rows):
                continue
            if column == AMPLITUDE:
                jacobian[rows] = mix(slopes, point.units)
            elif column == DELAY:
                jacobian[rows] = self._delay_derivative(slopes, point)
            else:
                weights, factor = self._derivative(column, point)
                jacobian[rows] = _mix_with(slopes * weights, point.units, factor)
        if self.lineshape is not None:
            jacobian *= point.shape
            used, terms = self.lineshape.parameters, self.lineshape.terms
            jacobian[places[used[wanted[used]]]] = terms[wanted[used]] * point.voigt_sum
        return jacobian

    def _derivative(self, column: int, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """(a weight for each component, a function of time) that turn units into derivatives."""
        amplitudes, time = point.values[AMPLITUDE], point.time
        if column == SHIFT:
            return amplitudes, 2j * np.pi * time
        if column == LORENTZ:
            return amplitudes, -np.pi * (abs(time) if self.signals.causal else time)
        if column == PHASE:
            return amplitudes, np.array([[1j]])
        chain = np.where(self.squared, 1, 2 * point.values[GAUSS])
        return amplitudes * chain, -GAUSS_RATE * time**2

    def _delay_derivative(self, slopes: np.ndarray, point: Point) -> np.ndarray:
        values, time = point.values, point.time
        weights = slopes * values[AMPLITUDE]
        side = np.where(time < 0, -1.0, 1.0) if self.signals.causal else np.ones((1, 1))
        derivative = mix(weights, point.envelopes * self.signals.slope(values[DELAY]))
        derivative += 2j * np.pi * mix(weights * values[SHIFT], point.units)
        derivative += _mix_with(weights * values[LORENTZ], point.units, -np.pi * side)
        if (gauss := self._gauss_squares(values)).any():
            derivative += _mix_with(weights * gauss, point.units, -2 * GAUSS_RATE * time)
        return derivative

    def _gauss_squares(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.squared, values[GAUSS], values[GAUSS] ** 2)

    def _envelopes(self, values: np.ndarray, time: np.ndarray, kind: np.dtype) -> np.ndarray:
        rates = 2j * np.pi * values[SHIFT]
        coarse, fine = exponential_factors(rates * (time[0, 1] - time[0, 0]), time.shape[1])
        coarse *= np.exp(1j * values[PHASE] + rates * time[:, 0])[:, None]
        turns = coarse.astype(kind)[:, :, None] * fine.astype(kind)[:, None, :]
        real = np.finfo(kind).dtype
        lorentz = (-np.pi * values[LORENTZ, :, None]).astype(real)
        decay = lorentz * (abs(time) if self.signals.causal else time).astype(real)
        if (gauss := self._gauss_squares(values)).any():
            decay -= (GAUSS_RATE * gauss[:, None]).astype(real) * (time**2).astype(real)
        np.exp(np.maximum(decay, LEAST_EXPONENT, out=decay), out=decay)
        return turns.reshape(len(rates), -1)[:, : time.shape[1]] * decay


def mix(weights: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Real weights times complex rows, at the cost of a real product."""
    real = signals.real.dtype
    return (weights.astype(real) @ np.ascontiguousarray(signals).view(real)).view(signals.dtype)


def _mix_with(weights: np.ndarray, signals: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """As mix of signals times `factor`, which is applied last when all rows share it."""
    if len(factor) > 1:
        return mix(weights, signals * factor.astype(signals.dtype))
    mixed = mix(weights, signals)
    mixed *= factor.astype(signals.dtype)
    return mixed
