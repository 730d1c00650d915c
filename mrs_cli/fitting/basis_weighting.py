"""The noise, the baseline's stiffness and the priors that a basis fit implies as it goes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mrs_cli.fitting import amplitude_priors
from mrs_cli.fitting.baseline import (
    LIPID_ROOMS,
    BandView,
    Baseline,
    baseline_for,
    likeliest_baseline,
)
from mrs_cli.fitting.basis_model import SHARED
from mrs_cli.fitting.basis_problem import (
    BasisFit,
    has_lipids,
)
from mrs_cli.fitting.problem import Priors
from mrs_cli.fitting.result import LORENTZ

_NATURAL_HZ = (1.5, 0.008)  # 1 / (π·T2) of brain metabolites and microscopic shim: Hz, Hz per MHz
_SHIM_SHARE = 0.22
_WIDTH_SD = (0.2, 0.12)  # of those two parts


def _width_prior(fit: BasisFit) -> Priors:
    """Areas hang on the Lorentzian part of the width, whose wings a baseline can mimic.

    That part is T2's, which grows with the field, and a share of the shim's.
    """
    width, mhz = fit.linewidth_hz, fit.data.acquisition.mhz
    natural = min(_NATURAL_HZ[0] + _NATURAL_HZ[1] * mhz, width)
    centre = natural + _SHIM_SHARE * (width - natural)
    deviation = _WIDTH_SD[0] * natural + _WIDTH_SD[1] * (width - natural)
    row = np.eye(fit.layout.count)[[SHARED[LORENTZ]]] / deviation
    return Priors(row, np.array([centre - fit.signals.linewidth_hz]) / deviation)


def plain_priors(fit: BasisFit, view: BandView) -> Priors:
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


def reweighted(fit: BasisFit, chooses_baseline: bool) -> BasisFit:
    """The problem again, with the noise, stiffness and priors that the present fit implies."""
    layout, values, view, band = fit.layout, fit.solution.parameters, fit.view, fit.view.band
    components, options = fit.signals.components, fit.options
    residual, point = fit.residual(), fit.problem.evaluate(values)[0]
    derivatives = band.bins(fit.problem.model.jacobian(point))
    view = BandView(band, view.baseline, max(residual_noise(fit), fit.noise_floor), view.stiffness)

    amplitudes = values[layout.amplitudes]
    spread, priors = np.eye(layout.count)[layout.amplitudes], plain_priors(fit, view)

    loose = ~fit.held()
    if options.stiffness is None:
        known = fit.problem.priors if len(fit.problem.priors.rows) > len(priors.rows) else priors
        baselines: Iterable[Baseline] = [view.baseline]
        if chooses_baseline and has_lipids(fit.signals):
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
