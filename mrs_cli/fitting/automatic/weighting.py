"""The noise, the background's sizes and the priors that a basis fit implies as it goes."""

from dataclasses import replace
from functools import lru_cache
from math import log, sqrt

import numpy as np

from mrs_cli.fitting._algebra import free_inverse, marginal
from mrs_cli.fitting.automatic import _background as processes
from mrs_cli.fitting.automatic import amplitude_priors
from mrs_cli.fitting.automatic._background import BackgroundView, Size
from mrs_cli.fitting.automatic._mixtures import (
    JITTER,
    UNKNOWN_BLUR,
    Site,
    gaussian_site,
    matched_site,
    unknown_sites,
)
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic._samples import SAMPLES
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.baseline import BandView
from mrs_cli.fitting.automatic.components import Signals, is_macromolecule, nominal_axis
from mrs_cli.fitting.automatic.model import SHARED, Layout
from mrs_cli.fitting.automatic.problem import DELAY_SD_S, BasisFit, has_lipids, stated_delay_s
from mrs_cli.fitting.problem import Priors, joined_priors
from mrs_cli.fitting.result import AMPLITUDE, DELAY, LORENTZ
from mrs_cli.lines import voigt_decay
from mrs_cli.spectra import Acquisition

_NATURAL_HZ = (1.3, 0.01)  # 1 / (π·T2) of brain metabolites and microscopic shim: Hz, Hz per MHz
_SHIM_SHARE = 0.22
_WIDTH_SD = (0.15, 0.08)  # of those two parts
_ANY_WIDTH_SHARE = 0.1  # the chance that the Lorentzian part is anything up to the whole width
_WIDTH_SHARES = np.linspace(0, 1.2, 40)
# The first sample is nearly always where it should be, but a filter or a gradient can move it.
_DELAYS_S = np.arange(-25, 26) * DELAY_SD_S
_DELAY_CHANCES = np.where(_DELAYS_S == 0, 1, 0.005 * np.exp(-0.5 * (_DELAYS_S / 4e-4) ** 2))
_LIKE_ONE_SHARE, _LIKE_ONE_BLUR = 0.6, 0.4
_SWEEPS = (3, 8)  # of the search for the background's sizes: later, and at first
_SAME_NOISE = 0.03  # a change below which the background's sizes stay
_LIPID_DEPARTURE = 1.0
# Of the logarithm of the macromolecules' departure: for our model, and for the user's own.
_DEPARTURE, _OWN_DEPARTURE = Size(-0.7, 1.3), Size(-1.5, 2.0)


def _usual_lorentzian(fit: BasisFit) -> tuple[float, float]:
    """Areas hang on the Lorentzian part of the width, whose wings a baseline can mimic.

    It is usually T2's, which grows with the field, and a share of the shim's: (Hz, SD).
    """
    width, mhz = fit.linewidth_hz, fit.data.acquisition.mhz
    natural = min(_NATURAL_HZ[0] + _NATURAL_HZ[1] * mhz, width)
    centre = natural + _SHIM_SHARE * (width - natural)
    if fit.signals.learnt:
        centre = min(max(centre + fit.signals.learnt.lorentz_hz, 0), width)
    return centre, _WIDTH_SD[0] * natural + _WIDTH_SD[1] * (width - natural)


def _first_sites(fit: BasisFit) -> tuple[Site, ...]:
    centre, deviation = _usual_lorentzian(fit)
    sites = [
        gaussian_site(np.array([SHARED[LORENTZ]]), centre - fit.signals.linewidth_hz, 2 * deviation)
    ]
    sites += _usual_sites(fit.signals, fit.layout, stated_delay_s(fit.data))
    places, total = _departures(fit)
    return (*sites, gaussian_site(places, 0, total)) if len(places) else tuple(sites)


@lru_cache(16)
def _usual_sites(signals: Signals, layout: Layout, stated_s: float) -> list[Site]:
    """The first ones of the delay and of the sequence's unknowns."""
    delay_s, sd_s = np.divide(signals.learnt.delay_ms, 1000) if signals.learnt else (0, DELAY_SD_S)
    delay = gaussian_site(np.array([SHARED[DELAY]]), stated_s + delay_s, sd_s)
    return [delay, *unknown_sites(signals.unknowns, layout.latent)]


def _departures(fit: BasisFit) -> tuple[np.ndarray, float]:
    """The parameters of the macromolecules' departures, and the total that scales them."""
    roles, places = roles_in(fit.signals), fit.layout.amplitudes
    total = abs(fit.solution.parameters[places[roles.has_usual]]).sum()
    return places[~roles.is_shown], float(total + fit.view.noise / fit.view.band.points**0.5)


def _next_departures(fit: BasisFit, mean: np.ndarray, covariance: np.ndarray) -> list[Site]:
    """A brain is either near one of the measured ones, or a mixture of their departures."""
    places, total = _departures(fit)
    if not (count := len(places)):
        return []
    points = total * np.vstack([np.zeros(count), np.sqrt(count - 1) * np.eye(count)])
    weights = np.append(1 - _LIKE_ONE_SHARE, np.full(count, _LIKE_ONE_SHARE / count))
    blur = total * np.append(1, np.full(count, _LIKE_ONE_BLUR))
    return [matched_site(fit.sites[-1], mean, covariance, points, weights, blur)]


def _next_sites(fit: BasisFit, mean: np.ndarray, covariance: np.ndarray) -> tuple[Site, ...]:
    centre, deviation = _usual_lorentzian(fit)
    widths = _WIDTH_SHARES * fit.linewidth_hz
    usual = np.exp(-0.5 * ((widths - centre) / deviation) ** 2)
    anything = _ANY_WIDTH_SHARE if SAMPLES[fit.options.sample].is_tissue else 1
    weights = (1 - anything) * usual / usual.sum() + anything / len(widths)
    points = widths[:, None] - fit.signals.linewidth_hz
    lorentz = matched_site(fit.sites[0], mean, covariance, points, weights, widths[1])
    if fit.signals.learnt:  # which has left the others with Gaussian doubts
        places, total = _departures(fit)
        if not len(places):
            return (lorentz, *fit.sites[1:])
        return (lorentz, *fit.sites[1:-1], gaussian_site(places, 0, total))
    return (
        lorentz,
        matched_site(
            fit.sites[1],
            mean,
            covariance,
            stated_delay_s(fit.data) + _DELAYS_S[:, None],
            _DELAY_CHANCES,
            DELAY_SD_S,
        ),
        *(
            matched_site(site, mean, covariance, unknown.points, unknown.weights, UNKNOWN_BLUR)
            for site, unknown in zip(fit.sites[2:], fit.signals.unknowns, strict=False)
        ),
        *_next_departures(fit, mean, covariance),
    )


def plain_priors(fit: BasisFit, view: BandView) -> Priors:
    """All but those of the minor metabolites and the lipids."""
    fit = fit if view is fit.view else fit.with_problem(view, fit.problem.priors)
    return _with_sites(_gaussian_priors(fit), fit.sites or _first_sites(fit))


def _with_sites(priors: list[Priors], sites: tuple[Site, ...]) -> Priors:
    count = priors[0].rows.shape[1]
    return joined_priors([*priors, *(site.priors(count) for site in sites)])


def _gaussian_priors(fit: BasisFit) -> list[Priors]:
    values, places = fit.solution.parameters, fit.layout.amplitudes
    ratios = amplitude_priors.ratio_priors(
        fit.signals.components,
        values[places],
        fit.problem.floors(values),
        fit.options.informed,
        fit.data.acquisition.te_ms or 0,
    )
    rows = ratios @ fit.layout.slopes[AMPLITUDE]
    return [fit.fixed_priors(), Priors(rows, np.zeros(len(rows)))]


def reweighted(fit: BasisFit, chooses_baseline: bool) -> BasisFit:
    """The problem again, with the noise, background and priors that the present fit implies.

    `chooses_baseline` searches the background's sizes thoroughly, as the first round must.
    """
    layout, values, options = fit.layout, fit.solution.parameters, fit.options
    components, sample = fit.signals.components, SAMPLES[options.sample]
    every, loose = np.ones(layout.count, bool), ~fit.held()
    sites, gaussian = fit.sites or _first_sites(fit), _gaussian_priors(fit)
    known = _with_sites([*gaussian, fit.typical] if fit.typical else gaussian, sites)
    view = _likeliest_view(fit, known, loose, _SWEEPS[chooses_baseline])
    if view is not fit.view:  # otherwise the problem still holds its JᵀJ
        fit = fit.with_problem(view, known)

    # The other parameters' priors are matched under the amplitudes' present ones, and the reverse.
    problem = fit.problem.with_priors(known)
    curvature, slope = problem.linearise(values, every)
    free = loose.copy()
    free[SHARED[LORENTZ]] = True
    covariance = free_inverse(curvature, free, JITTER)
    sites = _next_sites(replace(fit, sites=sites), values + covariance @ slope, covariance)
    problem, typical = problem.with_priors(_with_sites(gaussian, sites)), None

    amplitudes = values[layout.amplitudes]
    scale = options.prior_scale or amplitude_priors.major_scale(components, amplitudes, sample)
    if options.informed and scale > 0:
        precision, slope = marginal(
            *problem.linearise(values, every), fit.is_amplitude, loose & ~fit.is_amplitude, JITTER
        )
        stand_ins = amplitude_priors.gaussian_stand_ins(
            components, scale, precision, slope + precision @ amplitudes, sample
        )
        typical = Priors(stand_ins.rows @ layout.slopes[AMPLITUDE], stand_ins.centres)
        problem = problem.with_priors(problem.priors + typical)
    return replace(fit, sites=sites, typical=typical, problem=problem)


def _likeliest_view(
    fit: BasisFit, priors: Priors, loose: np.ndarray, sweeps: int
) -> BackgroundView:
    values, old, options, acquisition = (
        fit.solution.parameters,
        fit.view,
        fit.options,
        fit.data.acquisition,
    )
    noise = max(fit.users_noise or residual_noise(fit), fit.noise_floor)
    if isinstance(old, BackgroundView) and abs(log(noise / old.noise)) < _SAME_NOISE:
        return old
    profile = _profile_of(fit)
    ppm = acquisition.to_ppm(old.band.hz)
    has_water = acquisition.nucleus == "1H" and ppm.max() > 3.7 and options.stiffness is None
    background = processes.background_for(
        options.baseline,
        old.weights,
        ppm,
        profile and profile[0],
        has_lipids(fit.signals),
        has_water,
    )
    expected = dict.fromkeys(background.names, processes.SPARE_SIZE)
    fixed = options.stiffness and -np.log(options.stiffness)
    expected[processes.BASELINE] = (
        processes.BASELINE_SIZE if fixed is None else Size(fixed, 1, fixed, fixed)
    )
    if profile:
        prior, learnt = _usual_departure(fit, noise), fit.signals.learnt
        variation = learnt.macromolecules.variation if learnt and learnt.macromolecules else 1
        expected[processes.MACROMOLECULES] = Size(
            prior.centre + 2 * np.log(variation), prior.deviation
        )
    if processes.LIPIDS in expected:
        height = _fat_height(fit) / noise / np.sqrt(old.band.length)
        expected[processes.LIPIDS] = Size(2 * np.log(max(height, 0.1)), _LIPID_DEPARTURE)
    start = {name: max(size.centre, 0.0) for name, size in expected.items()}
    if isinstance(old, BackgroundView):
        start = {name: size + 2 * log(old.noise / noise) for name, size in old.sizes.items()}
        start |= {
            name: max(start[name], size.centre - 1)
            for name, size in expected.items()
            if name == processes.LIPIDS
        }
    every, unit = np.ones(len(values), bool), 1 / (np.sqrt(old.band.length) * noise)
    gram, along = fit.problem.band_model.products(values, every, fit.spectrum, background.span)
    centred = Priors(priors.rows, priors.residuals(values))
    sizes = processes.likeliest_sizes(
        background, gram * unit**2, along * unit, centred, loose, expected, start, sweeps
    )
    return BackgroundView(old.band, background, noise, sizes)


def _usual_departure(fit: BasisFit, noise: float) -> Size:
    """The size of the process by which a site's macromolecules depart from the fitted ones."""
    band, profile = fit.view.band, _profile_of(fit)
    assert profile
    height = abs(fit.solution.parameters[fit.layout.amplitudes]) @ profile[1]
    height = max(height / noise / np.sqrt(band.length), 0.1)
    prior = _DEPARTURE if roles_in(fit.signals).has_our_macromolecules else _OWN_DEPARTURE
    return Size(prior.centre + 2 * np.log(height), prior.deviation)


def macromolecule_variation(fit: BasisFit) -> float:
    """How far this scan's macromolecules depart from the fitted ones, where a site's would by 1."""
    view = fit.view
    if not (isinstance(view, BackgroundView) and processes.MACROMOLECULES in view.sizes):
        return 1.0
    excess = view.sizes[processes.MACROMOLECULES] - _usual_departure(fit, view.noise).centre
    if not roles_in(fit.signals).has_our_macromolecules:
        excess += _OWN_DEPARTURE.centre - _DEPARTURE.centre
    return float(np.exp(excess / 2))


def _fat_height(fit: BasisFit) -> float:
    """Of the lipids, with whatever bump the background has where their main line lies."""
    is_lipid = roles_in(fit.signals).is_lipid
    lipids = fit.problem.band_model.sums(fit.solution.parameters, is_lipid)
    away = abs(fit.data.acquisition.to_ppm(fit.view.band.hz) - 1.35)
    spectrum = lipids + fit.background
    at, sides = spectrum[away < 0.15], spectrum[abs(away - 0.35) < 0.03]
    return float(abs(at - sides.sum() / len(sides) if len(at) and len(sides) else lipids).max())


def _profile_of(fit: BasisFit) -> tuple[np.ndarray, np.ndarray] | None:
    return _macromolecule_profile(fit.view.band, fit.signals, nominal_axis(fit.data.acquisition))


@lru_cache(32)
def _macromolecule_profile(
    band: Band, signals: Signals, axis: Acquisition
) -> tuple[np.ndarray, np.ndarray] | None:
    """Their usual heights at CENTRES_PPM, and what each amplitude adds to the tallest of these."""
    chosen = np.array(
        [c.background and not c.signed and is_macromolecule(c.name) for c in signals.components]
    )
    if not chosen.any():
        return None
    parts = [c for c, is_chosen in zip(signals.components, chosen, strict=True) if is_chosen]
    amounts = np.array([c.usual or 1.0 for c in parts])
    fid = amounts @ np.array([c.fid[: band.points] for c in parts]) / amounts.sum()
    fid = fid * voigt_decay(np.arange(band.points) * band.dwell_s, 0, 0.05 * axis.mhz)
    fid[0] /= 2
    ppm = axis.to_ppm(band.hz)
    heights = np.interp(
        processes.CENTRES_PPM, ppm[::-1], np.maximum(band.spectrum(fid).real, 0)[::-1]
    )
    return (heights / heights.max(), chosen * heights.max()) if heights.any() else None


def residual_noise(fit: BasisFit) -> float:
    """The noise SD that would account for the residual, so that a poor fit widens the bounds."""
    view, band = fit.view, fit.view.band
    residual = fit.residual()
    rest = (residual - fit.background) * view.weights
    used = 2 * view.freedom + 0.8 * len(fit.layout.amplitudes) + len(SHARED)
    available = 2 * (view.weights @ view.weights) * band.points / band.length
    return sqrt(np.vdot(rest, rest).real / band.length / max(available - used, 0.2 * available))
