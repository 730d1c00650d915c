"""Fit one FID with a basis, from no starting values."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrs_cli.errors import MrsError, note
from mrs_cli.fitting import amplitude_priors
from mrs_cli.fitting.band import Band
from mrs_cli.fitting.baseline import (
    LIPID_ROOMS,
    BandView,
    Baseline,
    baseline_for,
    likeliest_baseline,
)
from mrs_cli.fitting.basis_model import SHARED, Layout, basis_model, lay_out
from mrs_cli.fitting.basis_start import Start, likely_starts
from mrs_cli.fitting.components import LIPID, Signals
from mrs_cli.fitting.model import SampledSignals
from mrs_cli.fitting.problem import Priors, Problem
from mrs_cli.fitting.result import DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.fitting.solver import Solution, Stopping, minimise
from mrs_cli.fitting.uncertainty import covariance
from mrs_cli.lines import voigt_width
from mrs_cli.processing.hsvd import WATER_BAND_PPM, remove_band, removed_bands
from mrs_cli.spectra import Spectra

_ROUGH = Stopping(12, tolerance=2e-3, repeats=1, negligible=1.0)
_FINE = Stopping(60, tolerance=1e-4, repeats=2, negligible=0.02)
_ROUNDS = 5
_TRUST = 0.5
_HOPELESS_SNR, _WATER_LIMIT = 2.5, 3.0
_DECAYS = 2.2  # time x linewidth at which even a Lorentzian has fallen to a thousandth
_LORENTZ_SHARE = (0.5, 0.2)  # of the linewidth, and its prior SD
_HIGHEST_SNR = 3000.0  # noise is taken to be at least this far below the tallest point
_DELAY_SD_S = 5e-5


@dataclass(frozen=True)
class BasisOptions:
    band_ppm: tuple[float, float] = (0.2, 4.2)
    weights: tuple[tuple[float, float, float], ...] = ()  # (ppm, ppm, weight) of regions
    baseline: str = "spline"
    stiffness: float | None = None  # None: from the data
    priors: bool = True
    prior_scale: float = 0.0  # the amplitude of 1 mM; 0: from the major metabolites
    search_ppm: float = 0.4
    signed: bool = False  # amplitudes may be negative, as after an inversion

    @property
    def informed(self) -> bool:
        return self.priors and not self.signed


@dataclass(frozen=True, eq=False)
class BasisFit:
    data: Spectra
    signals: Signals
    options: BasisOptions
    layout: Layout
    offset_hz: float  # of the data from the basis, taken out before the fit
    spectrum: np.ndarray  # the data over the band
    problem: Problem
    view: BandView
    solution: Solution
    anchor: Priors | None = None
    typical: Priors | None = None  # those of the problem's priors that expect a healthy adult

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.isin(np.arange(self.layout.count), self.layout.amplitudes)

    @property
    def stopping(self) -> Stopping:
        return _FINE

    @property
    def linewidth_hz(self) -> float:
        """Of the shared Voigt line."""
        lorentz, squared = self.solution.parameters[[SHARED[LORENTZ], SHARED[GAUSS]]]
        return max(float(voigt_width(lorentz + self.signals.linewidth_hz, np.sqrt(squared))), 1.0)

    @property
    def noise_floor(self) -> float:
        return _noise_floor(self.spectrum, self.view.band)

    def snr(self, noise: float) -> float:
        """The tallest point of the fitted metabolites over the whole FID's noise."""
        point = self.problem.evaluate(self.solution.parameters)[0]
        sharp = [not component.background for component in self.signals.components]
        height = abs(self.view.band.bins(point.components[sharp].sum(axis=0), 2)).max()
        return float(
            height / (noise * np.sqrt(self.data.extra.get("acquired_points", self.data.points)))
        )

    def fixed_priors(self) -> Priors:
        return self.layout.priors() + (self.anchor or Priors.none(self.layout.count))

    def group_weights(self) -> dict[str, np.ndarray]:
        """For each component, the weights of the parameters in its amplitude."""
        rows = np.eye(self.layout.count)[self.layout.amplitudes]
        return {c.name: row for c, row in zip(self.signals.components, rows, strict=True)}

    def held(self) -> np.ndarray:
        values = self.solution.parameters
        return (
            (values <= self.problem.lower) | (values >= self.problem.upper)
        ) & ~self.is_amplitude

    def covariance(self) -> np.ndarray:
        curvature, spread = self.problem.information(self.solution.parameters)
        if self.typical is not None:  # in disease they mislead, so the bounds trust them less
            doubted = (1 - _TRUST) * self.typical.rows.T @ self.typical.rows
            curvature, spread = curvature - doubted, spread - doubted
        return covariance(curvature, spread, self.held())

    def residual(self) -> np.ndarray:
        """Data minus model over the band, the baseline still in it."""
        point = self.problem.evaluate(self.solution.parameters)[0]
        return self.spectrum - self.view.band.bins(point.fid)

    def with_problem(
        self, view: BandView, priors: Priors, linewidth_hz: float | None = None
    ) -> "BasisFit":
        model = self.problem.model
        if linewidth_hz is not None:
            model = basis_model(
                view.band, _filtered(view.band, self.signals), self.layout, linewidth_hz
            )
        target = view.of_spectrum(self.spectrum)
        problem = Problem(model, view, target, self.problem.lower, self.problem.upper, priors)
        return replace(self, problem=problem, view=view)

    def solved(self, stopping: Stopping, free: np.ndarray | None = None) -> "BasisFit":
        return replace(
            self, solution=minimise(self.problem, self.solution.parameters, stopping, free)
        )


def fit_basis(
    data: Spectra, signals: Signals, options: BasisOptions, like: BasisFit | None = None
) -> BasisFit:
    """A rough fit from each likely start, then rounds that refine noise, baseline and priors.

    `like` is the fit of a scan with nearly the same shift, phase and widths.
    """
    if not data.samples.any():
        raise MrsError("every sample is zero")
    data = _without_large_water(data, options)
    band = _band(data, signals, options)
    if like is None:
        weights = _weights(data, band, options, 0.0)
        starts = likely_starts(
            data.samples,
            signals.components,
            band,
            weights,
            data.acquisition,
            options.search_ppm,
            _is_fatty(data, signals, band),
        )
        band = _band(data, signals, options, min(start.width_hz for start in starts))
        rivals = [_set_up(data, signals, options, band, start) for start in starts]
    else:
        start = Start(0, like.offset_hz, 0, like.linewidth_hz)
        rivals = [_anchored(_set_up(data, signals, options, band, start), like)]
    fit = min(map(_rough, rivals), key=lambda rival: rival.solution.cost / rival.view.weights.sum())
    fit = fit.with_problem(fit.view, fit.problem.priors, fit.linewidth_hz)
    if fit.snr(fit.view.noise) < _HOPELESS_SNR:  # as outside the head; it will be flagged
        return _reweighted(fit, chooses_baseline=False).solved(_ROUGH)
    return _refined(fit)


def follow_basis_fit(
    fit: BasisFit, data: Spectra, signals: Signals, options: BasisOptions
) -> BasisFit:
    """Another FID of a series under the shared values of `fit`, with only its amplitudes fitted."""
    start = Start(0, fit.offset_hz, 0, fit.linewidth_hz)
    other = _set_up(_without_large_water(data, options), signals, options, fit.view.band, start)
    return _refined(
        replace(other, solution=fit.solution).solved(Stopping(2), fit.is_amplitude),
        fit.is_amplitude,
    )


def _without_large_water(data: Spectra, options: BasisOptions) -> Spectra:
    """The wings of a large water line are more than a baseline can follow."""
    low, high = WATER_BAND_PPM
    if (
        data.acquisition.nucleus != "1H"
        or removed_bands(data.extra)
        or max(options.band_ppm) > low + 0.1
    ):
        return data
    ppm, heights = data.ppm(), abs(data.spectrum())
    water, rest = (
        heights[(a < ppm) & (ppm < b)].max(initial=0) for a, b in ((low, high), (1.8, 3.5))
    )
    if not water > _WATER_LIMIT * rest > 0:
        return data
    note(f"{data.label()}: its residual water is removed first, as mrs-hsvd would")
    return remove_band(data)


def _refined(fit: BasisFit, free: np.ndarray | None = None) -> BasisFit:
    for done in range(_ROUNDS):
        before, fit = fit.view, _reweighted(fit, chooses_baseline=not done)
        stiffening, noisier = fit.view.stiffness / before.stiffness, fit.view.noise / before.noise
        if done and abs(np.log(stiffening)) < 0.7 and abs(np.log(noisier)) < 0.05:
            break
        fit = fit.solved(_ROUGH, free)
    return fit.solved(_FINE, free)


def _anchored(fit: BasisFit, like: BasisFit) -> BasisFit:
    """Start the shared values at those of another fit, and keep them near."""
    shared = slice(len(SHARED))
    values, width = fit.solution.parameters.copy(), like.linewidth_hz
    values[shared] = like.solution.parameters[shared]
    values[SHARED[PHASE]] += (
        2 * np.pi * values[SHARED[DELAY]] * (fit.view.band.hz.mean() - like.view.band.hz.mean())
    )
    room = {
        SHIFT: 0.05 * width,
        LORENTZ: 0.1 * width,
        PHASE: 0.05,
        GAUSS: 0.1 * width**2,
        DELAY: _DELAY_SD_S / 4,
    }
    rows = np.eye(len(values))[shared] / [[room[column]] for column in SHARED]
    fit = replace(
        fit, anchor=Priors(rows, rows @ values), solution=replace(fit.solution, parameters=values)
    )
    return fit.with_problem(fit.view, fit.fixed_priors())


def sound_points(data: Spectra) -> int:
    """Those acquired, less the last few, where some scanners' filters leave a copy of the first."""
    points = int(data.extra.get("acquired_points", data.points))
    return points - min(points // 16, 64)


def _band(data: Spectra, signals: Signals, options: BasisOptions, width_hz: float = 0.0) -> Band:
    acquisition = data.acquisition
    # Later points hold only noise, even in a well-shimmed voxel.
    longest_s = float(np.sqrt(64 / acquisition.mhz)) if acquisition.nucleus == "1H" else np.inf
    if width_hz:
        longest_s = min(longest_s, max(_DECAYS / width_hz, 0.25))
    points = min(
        sound_points(data),
        len(signals.components[0].fid),
        np.round(longest_s, 2) / acquisition.dwell_s,
    )
    return Band.between(acquisition, round(points), options.band_ppm)


def _weights(data: Spectra, band: Band, options: BasisOptions, offset_hz: float) -> np.ndarray:
    """Users' regions, and nothing where the data no longer hold what the basis does."""
    ppm, weights = data.acquisition.to_ppm(band.hz), np.ones(len(band.hz))
    for *ends, weight in options.weights:
        weights[(min(ends) <= ppm) & (ppm <= max(ends))] = weight
    seen = data.acquisition.to_ppm(band.hz + offset_hz)
    for low, high in removed_bands(data.extra):
        weights[(low < seen) & (seen < high)] = 0
    if np.count_nonzero(weights) < 16:
        raise MrsError("the weights leave too little of the band to fit")
    return weights / np.sqrt(np.mean(weights[weights > 0] ** 2))  # the priors keep their strength


def _noise_floor(spectrum: np.ndarray, band: Band) -> float:
    return max(float(abs(spectrum).max()) / _HIGHEST_SNR / np.sqrt(band.points), 1e-150)


@lru_cache(8)
def _filtered(band: Band, signals: Signals) -> SampledSignals:
    return band.filtered(
        np.array([component.fid for component in signals.components]), np.complex64
    )


def _has_lipids(signals: Signals) -> bool:
    return any(component.freedom is LIPID for component in signals.components)


def _is_fatty(data: Spectra, signals: Signals, band: Band) -> bool:
    """Whether the tallest thing in the band lies where lipid does."""
    heights = abs(band.spectrum(data.samples * (np.arange(data.points) > 2)))
    return _has_lipids(signals) and 0.8 < data.acquisition.to_ppm(band.hz[heights.argmax()]) < 1.7


def _set_up(
    data: Spectra, signals: Signals, options: BasisOptions, band: Band, start: Start
) -> BasisFit:
    mhz = data.acquisition.mhz
    layout = lay_out(signals.components, mhz, -signals.linewidth_hz, _DELAY_SD_S)
    model = basis_model(band, _filtered(band, signals), layout, start.width_hz)
    # Without room for it in the baseline, fat would drag the shift and phase along.
    room = LIPID_ROOMS[2] if _is_fatty(data, signals, band) and options.stiffness is None else 0.0
    ppm = data.acquisition.to_ppm(band.hz)
    baseline = baseline_for(
        options.baseline, _weights(data, band, options, start.shift_hz), ppm, room
    )
    unshifted = band.spectrum(data.samples)  # so that rival starts are judged against one noise
    noise = max(band.late_noise(unshifted), _noise_floor(unshifted, band))
    view = BandView(band, baseline, noise, options.stiffness or 3.0)
    spectrum = band.spectrum(data.samples, -start.shift_hz)
    lower = layout.lower.copy()
    lower[layout.amplitudes] = [
        -np.inf if options.signed or c.signed else 0 for c in signals.components
    ]
    problem = Problem(model, view, view.of_spectrum(spectrum), lower, layout.upper, layout.priors())
    values = np.zeros(layout.count)
    values[[SHARED[LORENTZ], SHARED[GAUSS], SHARED[PHASE]]] = (
        0.6 * start.width_hz,
        (0.6 * start.width_hz) ** 2,
        start.phase,
    )
    guess = Solution(values, np.inf, 0, False)
    return BasisFit(data, signals, options, layout, start.shift_hz, spectrum, problem, view, guess)


def _width_prior(fit: BasisFit) -> Priors:
    """Areas hang on the Lorentzian share of the width, whose wings a baseline can mimic."""
    share, deviation = np.multiply(_LORENTZ_SHARE, fit.linewidth_hz)
    row = np.eye(fit.layout.count)[[SHARED[LORENTZ]]] / deviation
    return Priors(row, np.array([share - fit.signals.linewidth_hz]) / deviation)


def _plain_priors(fit: BasisFit, view: BandView) -> Priors:
    """Those that are Gaussian to begin with."""
    values, places = fit.solution.parameters, fit.layout.amplitudes
    units = fit.problem.evaluate(values)[0].units
    floors = 1 / np.maximum(np.linalg.norm(view(units), axis=1), 1e-150)
    ratios = amplitude_priors.ratio_priors(
        fit.signals.components,
        values[places],
        floors,
        fit.options.informed,
        fit.data.acquisition.te_ms or 0,
    )
    return (
        fit.fixed_priors()
        + _width_prior(fit)
        + Priors(ratios @ np.eye(len(values))[places], np.zeros(len(ratios)))
    )


def _rough(fit: BasisFit) -> BasisFit:
    fit = fit.solved(Stopping(1), fit.is_amplitude)
    return fit.with_problem(fit.view, _plain_priors(fit, fit.view)).solved(_ROUGH, ~fit.layout.fine)


def _reweighted(fit: BasisFit, chooses_baseline: bool) -> BasisFit:
    """The problem again, with the noise, stiffness and priors that the present fit implies."""
    layout, values, view, band = fit.layout, fit.solution.parameters, fit.view, fit.view.band
    components, options = fit.signals.components, fit.options
    residual, point = fit.residual(), fit.problem.evaluate(values)[0]
    derivatives = band.bins(fit.problem.model.jacobian(point))
    view = BandView(band, view.baseline, max(residual_noise(fit), fit.noise_floor), view.stiffness)

    amplitudes = values[layout.amplitudes]
    spread, priors = np.eye(layout.count)[layout.amplitudes], _plain_priors(fit, view)

    loose = ~fit.held()
    if options.stiffness is None:
        known = fit.problem.priors if len(fit.problem.priors.rows) > len(priors.rows) else priors
        baselines: Iterable[Baseline] = [view.baseline]
        if chooses_baseline and _has_lipids(fit.signals):
            ppm, weights = fit.data.acquisition.to_ppm(band.hz), view.weights
            baselines = (baseline_for(options.baseline, weights, ppm, room) for room in LIPID_ROOMS)
        centred = Priors(known.rows[:, loose], known.residuals(values))
        view = likeliest_baseline(view, baselines, residual, derivatives[loose], centred)

    scale = options.prior_scale or amplitude_priors.major_scale(components, amplitudes)
    if options.informed and scale > 0:
        jacobian = np.hstack([view.of_spectrum(derivatives), priors.rows.T])
        misfit = np.append(view.of_spectrum(residual), priors.residuals(values))
        precision, slope = _marginal(jacobian, misfit, fit.is_amplitude, loose & ~fit.is_amplitude)
        sites = amplitude_priors.gaussian_stand_ins(
            components, scale, precision, slope + precision @ amplitudes
        )
        typical = Priors(sites.rows @ spread, sites.centres)
        fit, priors = replace(fit, typical=typical), priors + typical
    return fit.with_problem(view, priors)


def residual_noise(fit: BasisFit) -> float:
    """The noise SD that would account for the residual, so that a poor fit widens the bounds."""
    view, band = fit.view, fit.view.band
    residual = fit.residual()
    rest = (residual - view.baseline_in(residual)) * view.weights
    used = (
        2 * view.baseline.shares(view.stiffness).sum()
        + 0.8 * len(fit.layout.amplitudes)
        + len(SHARED)
    )
    available = 2 * (view.weights @ view.weights) * band.points / band.length
    return float(
        np.sqrt(np.sum(abs(rest) ** 2) / band.length / max(available - used, 0.2 * available))
    )


def _marginal(
    jacobian: np.ndarray, misfit: np.ndarray, kept: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """JᵀJ and Jᵀr of the `kept` parameters, when the `others` are free to follow."""
    nuisance = jacobian[others] / np.maximum(
        np.linalg.norm(jacobian[others], axis=1, keepdims=True), 1e-150
    )
    rows = np.vstack([jacobian[kept], misfit])
    crossed = nuisance @ rows.T
    gram = rows @ rows.T - crossed.T @ np.linalg.solve(
        nuisance @ nuisance.T + 1e-10 * np.eye(len(nuisance)), crossed
    )
    return gram[:-1, :-1], gram[:-1, -1]
