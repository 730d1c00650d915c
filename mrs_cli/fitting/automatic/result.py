"""What a basis fit found: its table, its curves, its quality, and any reason to distrust it."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mrs_cli.fitting.automatic._background import MACROMOLECULES, BackgroundView
from mrs_cli.fitting.automatic._doubts import doubts_of_fit, doubts_of_metabolites
from mrs_cli.fitting.automatic.components import DEPARTURE, is_macromolecule
from mrs_cli.fitting.automatic.model import SHARED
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
    Group,
    result_for,
)
from mrs_cli.fitting.totals import total_weights
from mrs_cli.fitting.uncertainty import covariance, weighted_interval
from mrs_cli.lines import voigt_decay


def basis_result(
    fit: BasisFit, matrix: np.ndarray, intervals: bool = False, alone: bool = False
) -> FitResult:
    """The result, given the covariance of the parameters.

    A FID that was fitted `alone` is also told what a repeat would show, and what rests on priors.
    """
    shown = _shown(fit)
    amplitudes = fit.layout.amplitudes[shown]
    peaks, deviations = (table[shown] for table in _tables(fit, matrix))
    quality, curves = _quality(fit), _curves(fit)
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
        groups=_groups(fit),
        amplitude_links=np.arange(len(amplitudes)),
        amplitude_factors=np.ones(len(amplitudes)),
        covariance=matrix[np.ix_(amplitudes, amplitudes)],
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
    values, view, places = fit.solution.parameters, fit.view, fit.layout.amplitudes[_shown(fit)]
    curvature = fit.problem.information(values)[0]
    inverse = covariance(curvature, curvature, fit.held())
    if not (isinstance(view, BackgroundView) and np.isfinite(inverse).all()):
        return {}
    response = inverse[places]
    repeat = response @ fit.problem._scatter(values) @ response.T
    lost = response @ fit.problem.priors.curvature[:, places]
    weights, groups = fit.group_weights(), _groups(fit)
    sums = {group.name: weights[group.name] for group in groups if not group.background}
    shares = {}
    for name, row in (sums | total_weights(weights, groups)).items():
        parts = row[places] * (
            np.maximum(values[places], 0) + 1e-9 * abs(values[places]).max() + 1e-300
        )
        shares[name] = float(np.clip(1 - row[places] @ lost @ (parts / parts.sum()), 0, 1))
    return {"repeat_covariance": repeat.tolist(), "data_share": shares}


def _shown(fit: BasisFit) -> np.ndarray:
    return np.array([not c.name.startswith(DEPARTURE) for c in fit.signals.components])


def _groups(fit: BasisFit) -> tuple[Group, ...]:
    components = enumerate(compress(fit.signals.components, _shown(fit)))
    return tuple(Group(c.name, (row,), 1.0, c.background) for row, c in components)


def _tables(fit: BasisFit, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    band, slopes = fit.view.band, fit.layout.slopes
    peaks = (slopes @ fit.solution.parameters).T
    lost = ~np.isfinite(matrix.diagonal())
    rows = slopes.reshape(-1, len(matrix))
    variances = (
        ((rows @ np.where(np.isfinite(matrix), matrix, 0)) * rows).sum(axis=1).reshape(6, -1)
    )
    deviations = np.where(slopes @ lost > 0, np.inf, np.sqrt(abs(variances))).T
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


def _curves(fit: BasisFit) -> Curves:
    """Zero-filled twice, phased, and on the basis's ppm scale."""
    band, values = fit.view.band, fit.solution.parameters
    shift, phase, delay = values[[SHARED[SHIFT], SHARED[PHASE], SHARED[DELAY]]]
    hz = np.linspace(band.hz[0], band.hz[-1], 2 * len(band.hz) - 1)
    own = fit.layout.slopes @ values
    # A DFT counts the first point in full, which puts each line on a pedestal of half its area.
    firsts = np.array([component.fid[0] for component in fit.signals.components])
    pedestals = firsts * own[AMPLITUDE] * np.exp(1j * own[PHASE]) / 2
    parts = fit.problem.band_model.sums(values, np.eye(len(firsts)), 2) - pedestals[:, None]
    whole = replace(
        band, points=min(sound_points(fit.data), 2 * band.length)
    )  # with all of its noise
    data = whole.spectrum(fit.data.samples, -fit.offset_hz, 2) - pedestals.sum()
    baseline = np.interp(hz, band.hz, fit.background)
    shown = _shown(fit)
    departure, parts = parts[~shown].sum(axis=0), parts[shown]
    nearness = abs(parts) ** 2 * [[is_macromolecule(group.name)] for group in _groups(fit)]
    if nearness.any():  # the macromolecules are drawn as this brain has them
        if isinstance(fit.view, BackgroundView) and MACROMOLECULES in fit.view.sizes:
            own = np.interp(hz, band.hz, fit.view.part_in(fit.residual(), MACROMOLECULES))
            departure, baseline = departure + own, baseline - own
        parts = parts + departure * nearness / nearness.sum(axis=0)
    else:
        baseline += departure
    turn = np.exp(-1j * (phase + 2 * np.pi * (hz - hz.mean()) * delay))
    used = np.flatnonzero(fit.view.weights)
    inside = slice(2 * used[0], 2 * used[-1] + 1)
    data, baseline, *rows = (np.vstack([data, baseline, parts]) * turn).real[:, inside]
    names = [group.name for group in _groups(fit)]
    ppm = fit.data.acquisition.to_ppm(hz[inside] - shift - _linewidth(fit)[1])
    return Curves(
        ppm, data, baseline + np.sum(rows, axis=0), baseline, dict(zip(names, rows, strict=True))
    )


def _quality(fit: BasisFit) -> dict[str, float]:
    band, values = fit.view.band, fit.solution.parameters
    residual = fit.residual()
    late = band.noise_between_lines(residual - fit.background, fit.view.weights > 0)
    noise = max(fit.users_noise or late, fit.noise_floor)
    width, middle = _linewidth(fit)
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
    line[0] /= 2
    length = 1 << (8 * len(line)).bit_length()
    spectrum = np.fft.fftshift(np.fft.fft(line, length).real)
    above = np.flatnonzero(spectrum > spectrum.max() / 2)
    step = 1 / float(length * (time[1] - time[0]))
    return float(above[-1] - above[0] + 1) * step, float(above[-1] + above[0] - length) / 2 * step


def _intervals(fit: BasisFit, matrix: np.ndarray) -> dict[str, tuple[float, float]]:
    """Of each metabolite, and of the totals, whose parts are hard to tell apart."""
    weights, groups = fit.group_weights(), _groups(fit)
    sums = {group.name: weights[group.name] for group in groups if not group.background}
    sums |= total_weights(weights, groups)
    curvature = fit.problem.information(fit.solution.parameters)[0]
    naive = covariance(curvature, curvature, fit.held()) if fit.view.is_weighted else matrix
    return {
        name: weighted_interval(
            fit.problem, fit.solution.parameters, row, matrix, naive, fit.options.confidence
        )
        for name, row in sums.items()
    }
