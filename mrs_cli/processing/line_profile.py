"""One line of a spectrum, freed of its baseline and its neighbours by a small local fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrs_cli.lines import GAUSS_RATE
from mrs_cli.processing.noise import acquired_points
from mrs_cli.spectra import Spectra, to_spectrum

_REACH_PPM, _REACH_WIDTHS, _REACH_BINS = 0.3, 5.0, 16  # of the fit, to each side of the line
_NEIGHBOURS, _NEIGHBOUR_SHARE, _NEIGHBOUR_SNR = 5, 0.12, 5.0
_TALLER = 1.5
_CLEAR_SNR, _MOST_SMOOTHING_HZ = 40.0, 30.0
_NOISE_ALLOWANCE = 1.5
_BASELINE_TERMS = 3
_ITERATIONS = 25
_ONSET_S = 0.004


@dataclass(frozen=True, eq=False)
class LineProfile:
    """The measured spectrum around a line, and the Voigt line that was fitted to it."""

    axis_hz: np.ndarray
    values: np.ndarray  # complex, less the baseline, the neighbours and what is only noise
    hz: float
    amplitude: complex  # at time 0
    lorentz_hz: float
    gauss_hz: float


def halved_spectrum(fids: np.ndarray, points: int | None = None) -> np.ndarray:
    """The spectrum with the first sample halved, which leaves no offset under the lines."""
    return to_spectrum(fids, points) - fids[..., :1] / 2


def line_heights(fid: Spectra, smoothing_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """(Hz, magnitudes) in which lines stand clear of baselines, ringing and each other's wings.

    White noise is as large in them as in the plain spectrum.
    """
    time_s, length = fid.time_s, max(acquired_points(fid.samples), 2)
    window = -np.expm1(-((time_s / _ONSET_S) ** 2)) * np.exp(-np.pi * smoothing_hz * time_s)
    window *= fade_out(fid.samples)
    window *= length**0.5 / np.linalg.norm(window)
    return fid.hz(2 * fid.points), abs(to_spectrum(fid.samples * window, 2 * fid.points))


def fade_out(samples: np.ndarray) -> np.ndarray:
    """A window that keeps the ripples beside a truncated line from passing for peaks."""
    share = np.minimum(np.arange(len(samples)) / max(acquired_points(samples), 2), 1)
    return np.cos(np.pi / 2 * share) ** 2


def local_maxima(values: np.ndarray) -> np.ndarray:
    """Their positions, the tallest first."""
    at = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    return at[np.argsort(-values[at], kind="stable")]


def isolate_line(fid: Spectra, hz: float, noise: float) -> LineProfile:
    """Fit the line near `hz` and its neighbours, all of one shape, on a complex parabola.

    `noise` is the standard deviation of the spectrum.
    """
    fid = fid.with_samples(fid.samples[: max(acquired_points(fid.samples), 8)].astype(complex))
    starts, width_hz, reach_hz = _starting_lines(fid, hz, noise)
    model = _LocalModel(fid, starts[0], reach_hz)
    # Wider or freer lines could cancel each other, or the baseline, with any height.
    low = np.append(starts - width_hz / 3, [0, 0])
    high = np.append(starts + width_hz / 3, [1.5 * width_hz, (1.5 * width_hz) ** 2])
    values = model.solve(np.append(starts, [width_hz / 2, (width_hz / 2) ** 2]), low, high)
    signals = model.signals(values)
    weights = model.project(signals)[0] * model.scale
    points = 2 * fid.points * int(np.clip(16 / (width_hz * fid.time_s[-1]), 2, 16))
    near = abs(fid.hz(points) - starts[0]) <= reach_hz
    axis_hz = fid.hz(points)[near]
    rest = (fid.samples - weights[: len(starts)] @ signals) * model.taper
    line, misfit = halved_spectrum(np.array([weights[0] * signals[0], rest]), points)[:, near]
    misfit -= model.baseline(axis_hz) @ weights[len(starts) :]
    # Noise would make the line taller and narrower, so only misfit beyond noise is put back.
    power = np.mean(abs(misfit[abs(axis_hz - starts[0]) <= 1.5 * width_hz]) ** 2)
    real_share = max(1 - _NOISE_ALLOWANCE * 2 * noise**2 / power, 0) if power else 0
    return LineProfile(
        axis_hz,
        line + real_share * misfit,
        float(values[0]),
        complex(weights[0]),
        float(values[-2]),
        float(values[-1] ** 0.5),
    )


def half_height_edges(axis: np.ndarray, values: np.ndarray, top: int) -> tuple[float, float]:
    """Where the values first fall to half of values[top], on each side; NaN if they never do."""
    half = values[top] / 2
    edges = []
    for step in (-1, 1):
        side, positions = values[top::step], axis[top::step]
        at = int(np.argmax(side < half))
        pair = [at, at - 1]
        edges.append(float(np.interp(half, side[pair], positions[pair])) if at else np.nan)
    return edges[0], edges[1]


def _starting_lines(fid: Spectra, hz: float, noise: float) -> tuple[np.ndarray, float, float]:
    """The frequencies of the line and its neighbours, a rough width, and the reach of the fit."""
    bin_hz = fid.acquisition.bandwidth_hz / fid.points
    axis_hz, heights, top = _smoothed_enough(fid, hz, noise)
    hz = axis_hz[top]
    # Half the power of a Lorentzian's magnitude spans its width. A neighbour widens one side.
    sides = abs(np.array(half_height_edges(axis_hz, heights**2, top)) - hz)
    # A weak line on a plateau of wings has no half height. It must not swallow a tall neighbour.
    tops = local_maxima(heights)
    taller = tops[heights[tops] > _TALLER * heights[top] + _NEIGHBOUR_SNR * noise]
    widest_hz = abs(axis_hz[taller] - hz).min(initial=np.inf) / 2
    width_hz = max(min(2 * float(np.nan_to_num(np.fmin(*sides))), widest_hz), bin_hz)
    reach_hz = max(_REACH_PPM * fid.acquisition.mhz, _REACH_WIDTHS * width_hz, _REACH_BINS * bin_hz)
    least = max(_NEIGHBOUR_SHARE * heights[top], _NEIGHBOUR_SNR * noise)
    starts = [hz]
    for at in tops[(abs(axis_hz[tops] - hz) < reach_hz + width_hz) & (heights[tops] > least)]:
        if abs(axis_hz[at] - np.array(starts)).min() > 1.2 * width_hz:
            starts.append(axis_hz[at])
    return np.array(starts[: _NEIGHBOURS + 1]), width_hz, reach_hz


def _smoothed_enough(fid: Spectra, hz: float, noise: float) -> tuple[np.ndarray, np.ndarray, int]:
    """line_heights, smoothed while that lifts a weak line, and the position of the line's top."""
    smoothing_hz = 0.005 * fid.acquisition.mhz
    axis_hz, heights = line_heights(fid, smoothing_hz)
    top = int(abs(axis_hz - hz).argmin())
    while heights[top] < _CLEAR_SNR * noise and smoothing_hz < _MOST_SMOOTHING_HZ:
        smoothing_hz *= 2
        smoother = line_heights(fid, smoothing_hz)[1]
        near = abs(axis_hz[local_maxima(smoother)] - hz) < smoothing_hz / 2
        if near.any() and smoother[top] > 1.05 * heights[top]:  # else a wing rises, not the line
            heights = smoother
    tops = local_maxima(heights)
    return axis_hz, heights, int(tops[abs(tops - top).argmin()]) if tops.size else top


class _LocalModel:
    """Variable projection. The values are each line's Hz, the Lorentz width and Gauss width²."""

    def __init__(self, fid: Spectra, centre_hz: float, reach_hz: float) -> None:
        self.centre_hz, self.reach_hz, self.time_s = centre_hz, reach_hz, fid.time_s
        self.scale = abs(fid.samples).max() or 1.0
        self.near = abs(fid.hz() - centre_hz) <= reach_hz
        # Some scanners' FIDs end in a wrapped copy of their start, which would ripple.
        self.taper = np.sin(np.pi / 2 * np.minimum(np.linspace(10, 0, fid.points), 1)) ** 2
        self.data = self.view(fid.samples / self.scale)
        self.polynomials = self.baseline(fid.hz()[self.near])

    def baseline(self, axis_hz: np.ndarray) -> np.ndarray:
        return np.vander((axis_hz - self.centre_hz) / self.reach_hz, _BASELINE_TERMS)

    def view(self, fids: np.ndarray) -> np.ndarray:
        return halved_spectrum(fids * self.taper)[..., self.near]

    def signals(self, values: np.ndarray) -> np.ndarray:
        decay = np.pi * values[-2] * self.time_s + GAUSS_RATE * values[-1] * self.time_s**2
        return np.exp(2j * np.pi * np.outer(values[:-2], self.time_s) - decay)

    def project(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights of the lines and the baseline, the residual, and their columns."""
        columns = np.hstack([self.view(signals).T, self.polynomials])
        weights = np.linalg.lstsq(columns, self.data, rcond=None)[0]
        return weights, self.data - columns @ weights, columns

    def solve(self, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        signals = self.signals(values)
        state, length = self.project(signals), 1.0
        for _ in range(_ITERATIONS):
            if length == 1:
                step = self._step(signals, state, values <= low, values >= high)
            trial = np.clip(values + length * step, low, high)
            trial_signals = self.signals(trial)
            trial_state = self.project(trial_signals)
            gain = 1 - np.linalg.norm(trial_state[1]) / (np.linalg.norm(state[1]) or np.inf)
            if gain > 0:
                values, signals, state = trial, trial_signals, trial_state
            if abs(gain) < 1e-4 or length < 0.02:
                break
            length = 1.0 if gain > 0 else length / 3
        return values

    def _step(
        self,
        signals: np.ndarray,
        state: tuple[np.ndarray, np.ndarray, np.ndarray],
        at_low: np.ndarray,
        at_high: np.ndarray,
    ) -> np.ndarray:
        weights, residual, columns = state
        timed = weights[: len(signals), None] * signals * self.time_s
        total = timed.sum(axis=0)
        rows = np.vstack([2j * np.pi * timed, -np.pi * total, -GAUSS_RATE * self.time_s * total])
        slopes = self.view(rows).T
        slopes = slopes - columns @ np.linalg.lstsq(columns, slopes, rcond=None)[0]
        downhill = (slopes.conj().T @ residual).real
        slopes[:, (at_low & (downhill < 0)) | (at_high & (downhill > 0))] = 0
        return np.linalg.lstsq((slopes.conj().T @ slopes).real, (slopes.conj().T @ residual).real)[
            0
        ]
