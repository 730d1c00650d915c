"""What a basis fit found: its table, its curves, its quality, and any reason to distrust it."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mrs_cli.fitting.automatic._background import BackgroundView
from mrs_cli.fitting.automatic._doubts import doubts_of_fit, doubts_of_metabolites
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic.model import SHARED, Layout
from mrs_cli.fitting.automatic.problem import BasisFit, sound_points, tallest_lines_hz
from mrs_cli.fitting.automatic.weighting import residual_noise
from mrs_cli.fitting.result import (
    AMPLITUDE,
    DELAY,
    GAUSS,
    LORENTZ,
    PHASE,
    SHIFT,
    Curves,
    FitResult,
    result_for,
)
from mrs_cli.fitting.uncertainty import covariance, weighted_interval
from mrs_cli.lines import voigt_decay


def basis_result(
    fit: BasisFit, matrix: np.ndarray, intervals: bool = False, alone: bool = False
) -> FitResult:
    """The result, given the covariance of the parameters.

    A FID that was fitted `alone` is also told what a repeat would show, and what rests on priors.
    """
    roles = roles_in(fit.signals)
    shown = roles.is_shown
    amplitudes = fit.layout.amplitudes[shown]
    peaks, deviations = (table[shown] for table in _tables(fit, matrix))
    width_hz, middle_hz = _linewidth(fit)
    quality, curves = _quality(fit, width_hz, middle_hz), _curves(fit, middle_hz)
    band, excess = fit.view.band, 1.0 if fit.users_noise else quality["residual_to_noise"]
    extra: dict[str, Any] = {
        "band_ppm": [round(float(fit.data.acquisition.to_ppm(hz)), 3) for hz in band.hz[[-1, 0]]]
    }
    if fit.data.acquisition.nucleus == "1H":
        extra["sample"] = fit.options.sample
    if estimated := _estimated(fit):
        extra["estimated"] = estimated
    if own_doubts := doubts_of_metabolites(fit):
        extra["metabolite_flags"] = own_doubts
    if alone:
        extra |= _sources_of_doubt(fit)
    if intervals and fit.options.confidence != 0.95:
        extra["confidence"] = fit.options.confidence
    return result_for(
        fit.data,
        extra,
        peaks=peaks,
        deviations=deviations,
        groups=roles.groups,
        amplitude_links=np.arange(len(amplitudes)),
        amplitude_factors=np.ones(len(amplitudes)),
        covariance=matrix.take(amplitudes, 0).take(amplitudes, 1),
        chi_squared=fit.problem.chi_squared(fit.solution.parameters) * excess**2,
        noise=(fit.view.noise / excess,) * 2,
        quality=quality,
        flags=tuple(doubts_of_fit(fit, quality, matrix)),
        intervals=_intervals(fit, matrix) if intervals else {},
        curves=curves,
    )


def _estimated(fit: BasisFit) -> dict[str, list[float]]:
    """The posterior mean and SD of each unknown of the sequence."""
    if learnt := fit.signals.learnt:
        estimates = learnt.sequence.items()
        return {name: [round(one.mean, 2), round(one.deviation, 2)] for name, one in estimates}
    found = {}
    for unknown, site in zip(fit.signals.unknowns, fit.sites[2:], strict=False):
        chances = unknown.weights if site.posterior is None else site.posterior
        mean = chances @ unknown.values
        deviation = np.sqrt(
            chances @ (unknown.values - mean) ** 2 + np.diff(unknown.values).min() ** 2 / 12
        )
        found[unknown.name] = [round(float(mean), 2), round(float(deviation), 2)]
    return found


def _sources_of_doubt(fit: BasisFit) -> dict[str, Any]:
    """The amplitudes' covariance over repeated scans, and how far each follows the truth.

    The second is the slope of the estimate against the true value, which a prior holds below 1.
    """
    roles, values = roles_in(fit.signals), fit.solution.parameters
    places, curvature = fit.layout.amplitudes[roles.is_shown], fit.problem.information(values)[0]
    inverse = covariance(curvature, curvature, fit.held())
    if not (isinstance(fit.view, BackgroundView) and np.isfinite(inverse).all()):
        return {}
    response, rows = inverse[places], fit.problem.priors.rows
    repeat = fit.problem.repeat_covariance(values, response)
    lost = response @ (rows.T @ rows[:, places])
    names, weights = roles.sums
    parts = weights * (np.maximum(values[places], 0) + 1e-9 * abs(values[places]).max() + 1e-300)
    shares = 1 - (weights @ lost * parts).sum(axis=1) / parts.sum(axis=1)
    return {
        "repeat_covariance": repeat.tolist(),
        "data_share": dict(zip(names, shares.clip(0, 1).tolist(), strict=True)),
    }


def _tables(fit: BasisFit, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    band = fit.view.band
    peaks = (fit.layout.slopes @ fit.solution.parameters).T
    (rows, places), is_known = _distinct_slopes(fit.layout), np.isfinite(matrix)
    known = matrix if is_known.all() else np.where(is_known, matrix, 0)
    deviations = np.sqrt(abs(np.einsum("ij,ij->i", rows @ known, rows)))
    if known is not matrix:
        deviations[rows @ ~is_known.diagonal() > 0] = np.inf
    deviations = deviations[places].T
    peaks[:, GAUSS] = np.sqrt(peaks[:, GAUSS])
    squares = deviations[:, GAUSS]
    deviations[:, GAUSS] = np.minimum(
        squares / np.maximum(2 * peaks[:, GAUSS], 1e-9), np.sqrt(squares)
    )
    peaks[:, SHIFT] += tallest_lines_hz(band, fit.signals) + fit.offset_hz
    peaks[:, LORENTZ] += fit.signals.linewidth_hz
    # The fit's delay pivots in the middle of the band, and the table's at the carrier.
    pivot = band.hz.mean() + fit.offset_hz
    peaks[:, PHASE] = np.angle(np.exp(1j * (peaks[:, PHASE] - 2 * np.pi * pivot * peaks[:, DELAY])))
    return peaks, deviations


@lru_cache(16)
def _distinct_slopes(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of its slopes, and the place among them of each column and component."""
    keys = [row.tobytes() for row in layout.slopes.reshape(-1, layout.count)]
    places = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    rows = np.array([np.frombuffer(key) for key in places])
    return rows, np.reshape([places[key] for key in keys], (6, -1))


def _curves(fit: BasisFit, middle_hz: float) -> Curves:
    """Zero-filled twice, phased, and on the basis's ppm scale."""
    band, values, roles = fit.view.band, fit.solution.parameters, roles_in(fit.signals)
    shift, phase, delay = values[[SHARED[SHIFT], SHARED[PHASE], SHARED[DELAY]]]
    from_pivot = band.axis(2).hz
    hz = band.hz[0] + (from_pivot - from_pivot[0])
    turn = np.exp(-1j * (phase + 2 * np.pi * delay * from_pivot))
    amplitudes, phases = fit.layout.slopes[AMPLITUDE] @ values, fit.layout.slopes[PHASE] @ values
    # A DFT counts the first point in full, which puts each line on a pedestal of half its area.
    pedestals = roles.first_samples * amplitudes * np.exp(1j * phases) / 2
    parts = fit.problem.band_model.sums(values, np.eye(len(pedestals)), 2)
    parts -= pedestals[:, None]
    with_all_noise = replace(band, points=min(sound_points(fit.data), 2 * band.length))
    data = with_all_noise.spectrum(fit.data.samples, -fit.offset_hz, 2) - pedestals.sum()
    baseline = np.interp(hz, band.hz, fit.background)
    departure, broad = parts[~roles.is_shown].sum(axis=0), roles.is_macromolecule & roles.is_shown
    nearness = parts[broad].real ** 2 + parts[broad].imag ** 2
    rows = (parts * turn).real
    if nearness.any():  # the macromolecules are drawn as this brain has them
        if fit.macromolecule_departure is not None:
            own = np.interp(hz, band.hz, fit.macromolecule_departure)
            departure, baseline = departure + own, baseline - own
        rows[broad] += nearness * ((departure * turn).real / nearness.sum(axis=0))
    else:
        baseline += departure
    used = fit.view.weights.nonzero()[0]
    inside = slice(2 * used[0], 2 * used[-1] + 1)
    rows = rows[roles.is_shown, inside]
    data, baseline = (data * turn).real[inside], (baseline * turn).real[inside]
    components = {group.name: row for group, row in zip(roles.groups, rows, strict=True)}
    ppm = fit.data.acquisition.to_ppm(hz[inside] - shift - middle_hz)
    return Curves(ppm, data, baseline + rows.sum(axis=0), baseline, components)


def _quality(fit: BasisFit, width: float, middle: float) -> dict[str, float]:
    values = fit.solution.parameters
    noise = max(fit.users_noise or fit.noise_between_lines, fit.noise_floor)
    return {
        "snr": fit.snr(noise),
        "linewidth_hz": width,
        "linewidth_ppm": width / fit.data.acquisition.mhz,
        "shift_ppm": -float(fit.offset_hz + values[SHARED[SHIFT]] + middle)
        / fit.data.acquisition.mhz,
        "phase_deg": float(np.angle(np.exp(1j * values[SHARED[PHASE]]), deg=True)),
        "residual_to_noise": max(residual_noise(fit), fit.noise_floor) / noise,
        "baseline_dof": fit.view.freedom,
    }


def _linewidth(fit: BasisFit) -> tuple[float, float]:
    """The FWHM of a singlet with the fitted lineshape, and how far asymmetry moves its middle."""
    time, values = fit.view.band.time_s, fit.solution.parameters
    lorentz = max(values[SHARED[LORENTZ]] + fit.signals.linewidth_hz, 0)
    line = voigt_decay(
        time, lorentz, np.sqrt(values[SHARED[GAUSS]])
    ) * fit.problem.band_model.lineshape(values)
    line = line[time > -1e-9]
    length = 1 << (8 * len(line)).bit_length()
    spectrum = np.fft.fftshift(np.fft.hfft(line, length))
    above = np.flatnonzero(spectrum > spectrum.max() / 2)
    step = 1 / float(length * (time[1] - time[0]))
    return float(above[-1] - above[0] + 1) * step, float(above[-1] + above[0] - length) / 2 * step


def _intervals(fit: BasisFit, matrix: np.ndarray) -> dict[str, tuple[float, float]]:
    """Of each metabolite, and of the totals, whose parts are hard to tell apart."""
    roles = roles_in(fit.signals)
    names, weights = roles.sums
    sums = dict(zip(names, weights @ fit.layout.slopes[AMPLITUDE, roles.is_shown], strict=True))
    curvature = fit.problem.information(fit.solution.parameters)[0]
    naive = covariance(curvature, curvature, fit.held()) if fit.view.is_weighted else matrix
    return {
        name: weighted_interval(
            fit.problem, fit.solution.parameters, row, matrix, naive, fit.options.confidence
        )
        for name, row in sums.items()
    }
