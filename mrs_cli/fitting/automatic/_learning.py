"""What many scans share, estimated with each scan's own parameters integrated out.

Each scan is fitted under the present protocol. About that fit, its likelihood is Gaussian in the
shared parameters, whatever its concentrations are. The product of these likelihoods and the prior
gives the next protocol.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrs_cli._unknowns import Unknown
from mrs_cli.fitting._algebra import free_inverse
from mrs_cli.fitting.automatic._learnt import (
    comb_fids,
    is_of_macromolecules,
    points_at,
    region_shares,
)
from mrs_cli.fitting.automatic._mixtures import (
    JITTER,
    UNKNOWN_BLUR,
    Site,
    matched_site,
    unknown_sites,
)
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic._samples import ADULT
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.components import (
    DEPARTURE,
    METABOLITE,
    Component,
    leading_name,
    nominal_axis,
)
from mrs_cli.fitting.automatic.model import SHARED
from mrs_cli.fitting.automatic.problem import DELAY_SD_S, BasisFit, stated_delay_s
from mrs_cli.fitting.automatic.weighting import macromolecule_variation
from mrs_cli.fitting.result import AMPLITUDE, DELAY, LORENTZ, SHIFT, Group
from mrs_cli.fitting.solver import submatrix
from mrs_cli.lines import voigt_decay
from mrs_cli.protocol import Estimate, Macromolecules, Protocol
from mrs_cli.spectra import Acquisition

LEEWAYS = (1.0, 0.2)  # of each scan's difference spectra about the protocol's, round by round
_PPM, _WIDTH_PPM = np.linspace(-0.5, 5.5, 241), 0.045
# A site's departure from the usual macromolecules: the width of its features in ppm, and their SD
# as a share of the local height.
_FEATURES, _REGION_SD, _VALLEY_SHARE = ((0.06, 0.03), (0.12, 0.05), (0.3, 0.1)), 0.08, 0.1
_DOUBTS, _LEAST_VARIATION = 5, 0.4
_LORENTZ_SD_HZ, _FINER = 0.6, 4
# The model's errors are the same in every scan. If all scans counted in full, the macromolecules
# would take a broad copy of the metabolites. So together they count for at most this many.
_MOST_SCANS = 12.0
# No spectrum tells the wings of all lines from the macromolecules, and many scans' small biases
# move the major metabolites' total by up to a tenth. So only a larger change of it is believed.
_DOUBTFUL_CHANGE, _TOTAL_SD = 0.13, 0.015
_MOST_WEIGHT = 4.0  # of one scan, in median ones


@dataclass(frozen=True, eq=False)
class Evidence:
    """One scan's likelihood exp(−½·xᵀ·precision·x + pullᵀ·x) of a step x from the protocol."""

    precision: np.ndarray
    pull: np.ndarray
    effect: np.ndarray  # the square of what a step does to its metabolites, in their SDs
    excess: float  # of its major metabolites over those of its fit with no protocol, as a share
    drift: np.ndarray  # what a step adds to that
    variation: float
    delay_s: float


class Shared:
    """The shared parameters: the macromolecules' shape, each metabolite's shift, the Lorentzian
    width of all, and last the amounts of the difference spectra.

    Each metabolite's own width is not shared, as the macromolecules would take its wings.
    """

    def __init__(self, fits: Sequence[BasisFit]) -> None:
        """`fits` are those with no protocol."""
        signals, own = fits[0].signals, fits[0].data.acquisition
        self.unknowns = signals.unknowns
        self.names = [c.name for c in signals.components if c.freedom is METABOLITE]
        self.usual, self.shapes = _usual_macromolecules(fits)
        self.mhz, self.latents = own.mhz, signals.difference_count
        self.values = np.zeros(len(self.shapes) + len(self.names) + 1 + self.latents)
        first = len(self.values) - self.latents
        self.sites = unknown_sites(self.unknowns, np.arange(first, len(self.values)))
        self._filtered: dict[tuple[Band, Acquisition], np.ndarray] = {}  # the shapes' signals

    def first(self, empty: Protocol) -> Protocol:
        return self._protocol(empty, np.zeros((0, len(self.shapes))), 1.0)

    def evidence(self, fit: BasisFit, leeway: float, plain_total: float) -> Evidence:
        values, problem = fit.solution.parameters, fit.problem
        loose = ~fit.held()
        loose[SHARED[LORENTZ]] = True
        every = np.ones(len(values), bool)
        own = problem.jacobian(values)
        rows = np.vstack([self._of_macromolecules(fit), self._like_own(fit, leeway) @ own])
        curvature, slope = problem.linearise(values, every)
        inverse = submatrix(free_inverse(curvature, loose, JITTER), loose)
        crossed = own[loose] @ rows.T
        followed = inverse @ crossed
        residual = fit.view.of_spectrum(fit.residual())
        sharp = fit.layout.amplitudes[roles_in(fit.signals).is_sharp]
        shown = np.isin(np.flatnonzero(loose), sharp)
        effect = followed[shown] / np.sqrt(inverse.diagonal()[shown])[:, None]
        major = major_weights(fit.signals.components) @ fit.layout.slopes[AMPLITUDE]
        return Evidence(
            rows @ rows.T - crossed.T @ followed,
            rows @ residual - followed.T @ slope[loose],
            effect.T @ effect,
            major @ values / plain_total - 1,
            -major[loose] @ followed / plain_total,
            macromolecule_variation(fit),
            values[SHARED[DELAY]] - stated_delay_s(fit.data),
        )

    def next(self, old: Protocol, scans: Sequence[Evidence]) -> Protocol:
        sizes = np.array([np.trace(scan.precision) for scan in scans])
        weights = np.minimum(_MOST_WEIGHT * np.median(sizes) / sizes, 1)
        weights /= 1 + weights.sum() / _MOST_SCANS
        precision = np.tensordot(weights, [scan.precision for scan in scans], 1)
        pull = weights @ [scan.pull for scan in scans] + precision @ self.values
        precision += np.diag(np.arange(len(pull)) < len(pull) - self.latents)
        drift = np.mean([scan.drift for scan in scans], axis=0)
        level = drift @ self.values - np.median([scan.excess for scan in scans])
        latent = np.diag(np.arange(len(pull)) >= len(pull) - self.latents)
        asked = drift @ np.linalg.solve(precision + latent, pull) - level
        granted = asked * (1 - np.exp(-((asked / _DOUBTFUL_CHANGE) ** 4)))
        drift, wanted = drift / _TOTAL_SD, (level + granted) / _TOTAL_SD
        for _ in range(4):
            whole, pulled = precision + np.outer(drift, drift), pull + drift * wanted
            for site in self.sites:
                whole[np.ix_(site.places, site.places)] += site.precision
                pulled[site.places] += site.pull
            covariance = np.linalg.inv(whole)
            self.values = covariance @ pulled
            self.sites = [
                matched_site(site, self.values, covariance, *_finer(unknown)[1:], UNKNOWN_BLUR)
                for site, unknown in zip(self.sites, self.unknowns, strict=True)
            ]
        # Of the doubt that remains, keep the part that matters most to the metabolites.
        shape = slice(len(self.shapes))
        root = np.linalg.cholesky(np.linalg.inv(whole - np.outer(drift, drift))[shape, shape])
        effect = np.median([scan.effect[shape, shape].trace() for scan in scans])
        effects = [
            s.effect[shape, shape] / (s.effect[shape, shape].trace() + effect + 1e-300)
            for s in scans
        ]
        axes = np.linalg.eigh(root.T @ np.sum(effects, axis=0) @ root)[1][:, ::-1][:, :_DOUBTS]
        variation = float(np.hypot(np.median([scan.variation for scan in scans]), _LEAST_VARIATION))
        delays = np.array([scan.delay_s for scan in scans])
        scatter = np.hypot(1.48 * np.median(abs(delays - np.median(delays))), DELAY_SD_S)
        return replace(
            self._protocol(old, (root @ axes).T, variation),
            spectra=len(scans),
            delay_ms=(1000 * float(np.median(delays)), 1000 * float(scatter)),
        )

    def _protocol(self, old: Protocol, doubts: np.ndarray, variation: float) -> Protocol:
        ends = np.cumsum([len(self.shapes), len(self.names), 1])
        shape, shifts, (lorentz,), _ = np.split(self.values, ends)
        macromolecules = None
        if len(shape):
            areas = self.usual + shape @ self.shapes
            macromolecules = Macromolecules(
                _PPM, _WIDTH_PPM, areas, doubts @ self.shapes, variation
            )
        return replace(
            old,
            sequence={
                unknown.name: _estimate(unknown, site, self.values[site.places])
                for unknown, site in zip(self.unknowns, self.sites, strict=True)
            },
            macromolecules=macromolecules,
            lorentz_hz=float(lorentz * _LORENTZ_SD_HZ),
            shifts_ppm=dict(zip(self.names, (shifts * METABOLITE.shift_ppm).tolist(), strict=True)),
        )

    def _of_macromolecules(self, fit: BasisFit) -> np.ndarray:
        """The Jacobian's rows for their shape."""
        band, values = fit.view.band, fit.solution.parameters
        if not len(self.shapes):
            return np.zeros((0, 2 * len(band.hz)))
        regions = [at for at, c in enumerate(fit.signals.components) if c.usual]
        usual = sum(fit.signals.components[at].usual for at in regions)
        axis = nominal_axis(fit.data.acquisition)
        if (band, axis) not in self._filtered:
            fids = comb_fids(self.shapes, _PPM, _WIDTH_PPM, axis, band.points)
            self._filtered[band, axis] = band.filtered(fids).at(np.zeros(1))
        signals = self._filtered[band, axis]
        spectra = fit.problem.band_model.shaped_like(values, regions[0], signals)
        return fit.view.of_spectrum(spectra) * values[fit.layout.amplitudes[regions]].sum() / usual

    def _like_own(self, fit: BasisFit, leeway: float) -> np.ndarray:
        """The other shared parameters act as one of the scan's own does: a row for each."""
        layout, units = fit.layout, np.eye(fit.layout.count)
        places = {c.name: at for at, c in enumerate(fit.signals.components)}
        shifts = layout.slopes[SHIFT, [places[name] for name in self.names]] - units[SHARED[SHIFT]]
        return np.vstack(
            [
                -METABOLITE.shift_ppm * self.mhz * shifts,
                _LORENTZ_SD_HZ * units[SHARED[LORENTZ]],
                units[layout.latent] / leeway,
            ]
        )


def major_weights(signals: Sequence[Component] | Sequence[Group]) -> np.ndarray:
    """1 for each major metabolite, or for each metabolite where there are none of those."""
    major = [leading_name(one.name) in ADULT.major_mm for one in signals]
    return np.array(major if any(major) else [not one.background for one in signals], float)


def _finer(unknown: Unknown) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its values, points and prior weights, on a grid that many scans' evidence can resolve."""
    places = np.arange(len(unknown.values))
    steps = np.linspace(0, places[-1], _FINER * places[-1] + 1)
    values = np.interp(steps, places, unknown.values)
    return values, points_at(unknown, values), np.interp(steps, places, unknown.weights)


def _estimate(unknown: Unknown, site: Site, amounts: np.ndarray) -> Estimate:
    values, _, chances = _finer(unknown)
    chances = chances / chances.sum() if site.posterior is None else site.posterior
    mean = float(chances @ values)
    deviation = np.sqrt(chances @ (values - mean) ** 2 + np.diff(values).min() ** 2 / 12)
    # The points have a mean of 0 and unit covariance, so this mixture has just these amounts.
    weights = unknown.weights * (1 + unknown.points @ amounts)
    return Estimate(mean, float(deviation), unknown.values, weights)


def _usual_macromolecules(fits: Sequence[BasisFit]) -> tuple[np.ndarray, np.ndarray]:
    """The areas of the prior's mean, and rows that depart from it in amounts with an SD of 1."""
    signals = fits[0].signals
    chosen = [at for at, c in enumerate(signals.components) if is_of_macromolecules(c)]
    if not chosen:
        return np.zeros(len(_PPM)), np.zeros((0, len(_PPM)))
    parts = [signals.components[at] for at in chosen]
    areas = _as_areas(np.array([c.fid for c in parts]), fits[0].data.acquisition)
    amounts = np.array([c.usual for c in parts])
    if not amounts.any():  # the user's own entries, whose proportions only the data tell
        fitted = np.array([fit.solution.parameters[fit.layout.amplitudes[chosen]] for fit in fits])
        amounts = np.mean(fitted / (fitted.sum(axis=1, keepdims=True) + 1e-300), axis=0) + 1e-6
    usual = amounts @ areas / (amounts @ areas).sum()
    rows = [areas[[c.name.startswith(DEPARTURE) for c in parts]]]
    rows.append(_REGION_SD * region_shares(_PPM) * usual)
    heights = np.maximum(usual, 0) + _VALLEY_SHARE * usual.max() * (abs(_PPM - 2.55) < 1.85)
    heights *= max(np.median([macromolecule_variation(fit) for fit in fits]), 1)
    for width, share in _FEATURES:
        centres = np.arange(0.5, 4.5, width / 2)
        lines = np.exp(
            -4 * np.log(2) * np.subtract.outer(centres, _PPM) ** 2 / (width**2 - _WIDTH_PPM**2)
        )
        rows.append(share / np.sqrt(1.5) * lines * np.interp(centres, _PPM, heights)[:, None])
    _, sizes, axes = np.linalg.svd(np.vstack(rows), full_matrices=False)
    kept = sizes > 2e-3 * sizes[0]
    return usual, sizes[kept, None] * axes[kept]


def _as_areas(fids: np.ndarray, acquisition: Acquisition) -> np.ndarray:
    """The areas of the lines at _PPM whose sum is most like each FID, at a brain's linewidth."""
    points = min(fids.shape[1], round(2 / (_WIDTH_PPM * acquisition.mhz) / acquisition.dwell_s))
    weights = voigt_decay(np.arange(points) * acquisition.dwell_s, 0, 0.02 * acquisition.mhz)
    weights[0] /= np.sqrt(2)
    lines = comb_fids(np.eye(len(_PPM)), _PPM, _WIDTH_PPM, acquisition, points) * weights
    gram = (lines @ lines.conj().T).real
    gram += 1e-4 * gram.max() * np.eye(len(gram))
    return np.linalg.solve(gram, (lines.conj() @ (fids[:, :points] * weights).T).real).T
