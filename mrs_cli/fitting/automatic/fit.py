"""Fit one FID with a basis, from no starting values."""

from dataclasses import replace

import numpy as np

from mrs_cli.errors import MrsError, note
from mrs_cli.fitting._algebra import damped_trial
from mrs_cli.fitting.automatic._echo import from_echo, likely_echo_s
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic.components import Signals
from mrs_cli.fitting.automatic.model import SHARED
from mrs_cli.fitting.automatic.problem import (
    DELAY_SD_S,
    BasisFit,
    BasisOptions,
    band_for,
    band_weights,
    is_fatty,
    model_for,
    set_up,
)
from mrs_cli.fitting.automatic.start import Start, likely_starts
from mrs_cli.fitting.automatic.weighting import plain_priors, reweighted
from mrs_cli.fitting.problem import Priors
from mrs_cli.fitting.result import DELAY, GAUSS, LORENTZ, PHASE, SHIFT
from mrs_cli.fitting.solver import Stopping
from mrs_cli.lines import oscillation
from mrs_cli.processing._offset import offset_ppm
from mrs_cli.processing.hsvd import WATER_BAND_PPM, remove_band, removed_bands
from mrs_cli.spectra import Spectra

_ROUGH = Stopping(10, tolerance=2e-2, repeats=1, negligible=6.0)
_ROUNDS = 12
# A small change: a share of the largest amplitude, SDs of a line's area, a share of the noise.
_SETTLED, _SETTLED_BLURS, _SETTLED_NOISE = 0.015, 2.0, 0.15
_CLEAR_GAIN = 40.0  # of χ²
_HOPELESS_SNR, _WATER_LIMIT = 2.5, 3.0


def fit_basis(
    data: Spectra, signals: Signals, options: BasisOptions, like: BasisFit | None = None
) -> BasisFit:
    """A rough fit from each likely start, then rounds that refine noise, baseline and priors.

    `like` is the fit of a scan with nearly the same shift, phase and widths.
    """
    if not data.samples.any():
        raise MrsError("every sample is zero")
    data = _without_large_water(data, options)
    if like is None:
        fit = _best_rough_fit(data, signals, options)
        if data.acquisition.nucleus == "1H" and not (
            options.signed or data.acquisition.edit == "diff"
        ):
            fit = _from_the_echo(fit)
    else:
        if echo_ms := like.data.extra.get("cut_before_echo_ms"):
            data = from_echo(data, echo_ms / 1000)
        start = Start(0, like.offset_hz, 0, like.linewidth_hz)
        fit = _rough(
            _anchored(set_up(data, signals, options, band_for(data, signals, options), start), like)
        )
    fit = _centred(fit)
    if fit.snr(fit.view.noise) < _HOPELESS_SNR:  # as outside the head; it will be flagged
        return reweighted(fit, chooses_baseline=False).solved(_ROUGH)
    return _refined(fit)


def _best_rough_fit(data: Spectra, signals: Signals, options: BasisOptions) -> BasisFit:
    band, mhz = band_for(data, signals, options), data.acquisition.mhz
    dwell_s, (shift_ppm, phase_deg, width_hz) = band.dwell_s, options.start
    # The search too follows the spectrum, so that an offset does not change the fit's path.
    centre_ppm = _likely_offset_ppm(data, options) if shift_ppm is None else shift_ppm
    seen = data.with_samples(data.samples * oscillation(centre_ppm * mhz * dwell_s, data.points))
    starts = likely_starts(
        seen.samples,
        signals.components,
        band,
        band_weights(data, band, options, -centre_ppm * mhz),
        data.acquisition,
        options.search_ppm if shift_ppm is None else 0,
        is_fatty(seen, signals, band),
    )
    starts = [
        Start(
            0,
            one.shift_hz - centre_ppm * mhz,
            one.phase if phase_deg is None else np.radians(phase_deg),
            width_hz or one.width_hz,
        )
        for one in starts
    ]
    band = band_for(data, signals, options, min(start.width_hz for start in starts))
    return min(
        (_rough(set_up(data, signals, options, band, start)) for start in starts), key=_mean_cost
    )


def _likely_offset_ppm(data: Spectra, options: BasisOptions) -> float:
    own = data.acquisition
    if own.nucleus != "1H" or own.edit == "diff" or options.signed:
        return 0.0
    return found if abs(found := offset_ppm(data)) < options.search_ppm else 0.0


def _mean_cost(fit: BasisFit) -> float:
    """For each bin, and in the units of the data, so that rivals' noises do not matter."""
    return fit.solution.cost * fit.view.noise**2 / fit.view.weights.sum()


def _from_the_echo(fit: BasisFit) -> BasisFit:
    """The fit without the samples before the echo, if there are such."""
    data, signals, options = fit.data, fit.signals, fit.options
    echo_s = likely_echo_s(data, signals, fit.view.band, options.search_ppm)
    if echo_s is None:
        return fit
    rival = _best_rough_fit(from_echo(data, echo_s), signals, options)
    gain = (_mean_cost(fit) - _mean_cost(rival)) * rival.view.weights.sum() / rival.view.noise**2
    if gain < _CLEAR_GAIN or _mean_cost(rival) > 0.93 * _mean_cost(fit):
        return fit
    note(
        f"{data.label()}: its echo peaks {1000 * echo_s:.1f} ms after the first sample, "
        "so the fit starts there"
    )
    return rival


def follow_basis_fit(
    fit: BasisFit, data: Spectra, signals: Signals, options: BasisOptions
) -> BasisFit:
    """Another FID of a series under the shared values of `fit`, with only its amplitudes fitted."""
    start = Start(0, fit.offset_hz, 0, fit.linewidth_hz)
    if echo_ms := fit.data.extra.get("cut_before_echo_ms"):
        data = from_echo(data, echo_ms / 1000)
    other = set_up(_without_large_water(data, options), signals, options, fit.view.band, start)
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
    ppm, heights = data.ppm() - offset_ppm(data), abs(data.spectrum())
    water, rest = (
        heights[(a < ppm) & (ppm < b)].max(initial=0) for a, b in ((low, high), (1.8, 3.5))
    )
    if not water > _WATER_LIMIT * rest > 0:
        return data
    note(f"{data.label()}: its residual water is removed first, as mrs-hsvd would")
    return remove_band(data)


def _refined(fit: BasisFit, free: np.ndarray | None = None) -> BasisFit:
    fit = reweighted(fit, chooses_baseline=True).solved(_ROUGH, free)
    for _ in range(1, _ROUNDS):
        before, fit = fit, _after_a_leap(reweighted(fit, chooses_baseline=False), free)
        if _has_settled(before, fit):
            break
    return fit


def _after_a_leap(fit: BasisFit, free: np.ndarray | None) -> BasisFit:
    """Widths and amplitudes trade along a bent valley, where steps that must descend only creep.

    So the first step is a whole one, which may climb the valley's side.
    """
    problem, values = fit.problem, fit.solution.parameters.copy()
    before = problem.cost(values)
    moving = (problem.lower < problem.upper) & (True if free is None else free)
    curvature, slope = problem.linearise(values, moving)
    unit = np.sqrt(np.maximum(curvature.diagonal(), 1e-300))
    bounds = problem.lower[moving], problem.upper[moving]
    values[moving], gain = damped_trial(curvature, slope, unit, values[moving], *bounds, 1e-8)
    if gain < _ROUGH.negligible / 10:
        return fit.solved(fit.stopping, free)
    with np.errstate(over="ignore", invalid="ignore"):
        is_sound = problem.cost(values) < 2 * before
    if is_sound:
        landed = replace(fit, solution=replace(fit.solution, parameters=values))
        if (landed := landed.solved(fit.stopping, free)).solution.cost < before:
            return landed
    return fit.solved(fit.stopping, free)


def _has_settled(before: BasisFit, fit: BasisFit) -> bool:
    sharp = fit.layout.amplitudes[roles_in(fit.signals).is_sharp]
    old, new = before.solution.parameters[sharp], fit.solution.parameters[sharp]
    # A line's area has about this SD from the noise alone.
    blur = fit.view.noise * np.sqrt(fit.linewidth_hz * fit.view.band.dwell_s)
    limit = _SETTLED * abs(new).max(initial=0) + _SETTLED_BLURS * blur
    is_still = abs(new - old).max(initial=0) <= limit
    return bool(is_still and abs(np.log(fit.view.noise / before.view.noise)) < _SETTLED_NOISE)


def _centred(fit: BasisFit) -> BasisFit:
    """With the fitted shift taken out of the data, so that the band follows the spectrum."""
    values, band, old = fit.solution.parameters.copy(), fit.view.band, fit.problem
    moved = 0.0 if fit.anchor else float(values[SHARED[SHIFT]])
    lower, upper = old.lower.copy(), old.upper.copy()
    for array in (values, lower, upper):
        array[SHARED[SHIFT]] -= moved
    spectrum = band.spectrum(fit.data.samples, -fit.offset_hz - moved)
    model = model_for(band, fit.signals, fit.layout, fit.linewidth_hz)
    return replace(
        fit,
        offset_hz=fit.offset_hz + moved,
        spectrum=spectrum,
        problem=old.moved(model, spectrum, lower, upper),
        solution=replace(fit.solution, parameters=values),
    )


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
        DELAY: DELAY_SD_S / 4,
    }
    rows = np.eye(len(values))[shared] / [[room[column]] for column in SHARED]
    fit = replace(
        fit, anchor=Priors(rows, rows @ values), solution=replace(fit.solution, parameters=values)
    )
    return fit.with_problem(fit.view, fit.fixed_priors())


def _rough(fit: BasisFit) -> BasisFit:
    fit = fit.solved(Stopping(1), fit.is_amplitude)
    problem = fit.problem.with_priors(plain_priors(fit, fit.view))
    return replace(fit, problem=problem).solved(_ROUGH, ~fit.layout.fine)
