"""The sums over samples and bins in which a basis fit spends its time, on plain arrays."""

from typing import NamedTuple

import numpy as np

from mrs_cli._kernel import compiled
from mrs_cli.fitting.model import LEAST_EXPONENT, mix
from mrs_cli.fitting.result import AMPLITUDE, DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.lines import GAUSS_RATE, exponential_factors

POWERS = 3  # of the time, by which a row may be multiplied


class Parts(NamedTuple):
    """A model's filtered signals, and how the parameters act on them.

    The model's values are the six columns of each component, then the amounts of the terms and of
    the differences. The value at each of the `slots` gains a slope times a source's parameter.
    """

    signals: np.ndarray  # components x samples
    differences: np.ndarray  # spectra x the first components x samples
    terms: np.ndarray  # of the lineshape
    time_s: np.ndarray
    slots: np.ndarray
    sources: np.ndarray
    slopes: np.ndarray


class Bins(NamedTuple):
    """Those of a DFT of `length` values from `first` on, each times its `turn`."""

    length: int
    first: int
    hz: np.ndarray  # from the pivot of the delay
    turn: np.ndarray


class Rows(NamedTuple):
    """Sums of components. The four codes of each row say:

    whether its members are times their amplitudes; whether they are the signals (0) or a difference
    spectrum (from 1); whether the sum is times the lineshape and a power of the time (below POWERS)
    or times a term of the lineshape (from POWERS); and whether its spectrum is times the frequency.
    """

    members: np.ndarray  # rows x components
    codes: np.ndarray


class Span(NamedTuple):
    """Orthonormal curves over the weighted bins."""

    weights: np.ndarray
    curves: np.ndarray  # curves x parts x bins, where real curves have one part and others two

    @classmethod
    def of(cls, weights: np.ndarray, columns: np.ndarray) -> "Span":
        parts = [columns.real, columns.imag] if np.iscomplexobj(columns) else [columns]
        return cls(weights, np.ascontiguousarray(np.transpose(parts, (2, 0, 1))))


@compiled
def spectra_of(parts: Parts, bins: Bins, rows: Rows, parameters: np.ndarray) -> np.ndarray:
    count, varied = len(parts.signals), parts.differences.shape[1]
    ends = 6 * count, 6 * count + len(parts.terms)
    values = np.bincount(
        parts.slots, parts.slopes * parameters[parts.sources], ends[1] + len(parts.differences)
    )
    columns, shares, amounts = values[: ends[0]], values[ends[0] : ends[1]], values[ends[1] :]
    columns = columns.reshape(6, count)
    own = envelopes(columns, parts.time_s)
    units = parts.signals.copy()
    if amounts.any():
        change = mix(amounts, parts.differences.reshape(len(amounts), -1))
        units[:varied] += change.reshape(varied, -1)
    units *= own
    is_scaled, sources, factors, by_hz = rows.codes.T
    weights = np.where(is_scaled[:, None], rows.members * columns[AMPLITUDE], rows.members)
    sums = mix(weights, units)
    for row in sources.nonzero()[0]:
        sums[row] = mix(weights[row, :varied], parts.differences[sources[row] - 1] * own[:varied])
    shape = 1 + mix(shares, parts.terms)
    shapes = [shape, shape * parts.time_s, shape * parts.time_s**2]
    sums *= np.concatenate([shapes, parts.terms])[factors]
    spectra = np.fft.fft(sums, bins.length)[:, bins.first : bins.first + len(bins.hz)]
    spectra = spectra * (bins.turn * np.exp(2j * np.pi * columns[DELAY, 0] * bins.hz))
    spectra[by_hz > 0] *= bins.hz
    return spectra


def envelopes(columns: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Of components with these six values each, apart from their amplitudes and the delay."""
    rates, dwell_s = 2j * np.pi * columns[SHIFT], (time_s[-1] - time_s[0]) / (len(time_s) - 1)
    coarse, fine = exponential_factors(rates * dwell_s, len(time_s))
    coarse *= np.exp(1j * columns[PHASE] + rates * time_s[0])[:, None]
    turns = (coarse[:, :, None] * fine[:, None, :]).reshape(len(rates), -1)[:, : len(time_s)]
    decay = columns[[LORENTZ, GAUSS]].T @ [-np.pi * time_s, -GAUSS_RATE * time_s**2]
    return turns * np.exp(np.maximum(decay, LEAST_EXPONENT, out=decay), out=decay)


@compiled
def products_of(
    parts: Parts,
    bins: Bins,
    rows: Rows,
    parameters: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    residual: np.ndarray,
    span: Span,
) -> tuple[np.ndarray, np.ndarray]:
    """The real products of weighted spectra with each other, and the amounts of the curves in them.

    The spectra are the rows at `places` times the `factors`, where the residual is one more row.
    The amounts are curves x (real, imaginary) x spectra.
    """
    distinct = np.vstack([spectra_of(parts, bins, rows, parameters), residual]) * span.weights
    spectra = (distinct[places] * factors[:, None]).view(float)
    amounts = _amounts(np.ascontiguousarray(distinct.T), span)[:, places] * factors
    return spectra @ spectra.T, np.stack([amounts.real, amounts.imag], axis=1)


@compiled
def misfit_of(data: np.ndarray, model: np.ndarray, span: Span, taken: np.ndarray) -> float:
    """The weighted sum of squares of their difference, less what the curves take of it."""
    weighted = (data - model) * span.weights
    amounts = _amounts(weighted[:, None], span).ravel().view(float)
    return float(np.vdot(weighted, weighted).real - amounts @ taken @ amounts)


@compiled
def through_curves(spectrum: np.ndarray, span: Span, matrix: np.ndarray) -> np.ndarray:
    """The weighted spectrum of the curves, in `matrix` times their amounts in this spectrum."""
    amounts = _amounts((spectrum * span.weights)[:, None], span).ravel().view(float)
    count, parts, bins = span.curves.shape
    each = (matrix @ amounts).view(complex)[:, None] * [1, 1j][:parts]
    return mix(span.curves.reshape(count * parts, bins).T, each.reshape(-1, 1))[:, 0]


def _amounts(columns: np.ndarray, span: Span) -> np.ndarray:
    count, parts, bins = span.curves.shape
    each = mix(span.curves.reshape(-1, bins), columns).reshape(count, parts, columns.shape[1])
    return each[:, 0] - 1j * each[:, 1] if parts == 2 else each[:, 0]
