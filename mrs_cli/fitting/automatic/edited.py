"""An edited scan: the edited metabolites from the difference, the rest from the off spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mrs_cli.fitting.automatic import _subtraction
from mrs_cli.fitting.automatic._edited_table import BETTER_IN_OFF, RESIDUE, joined
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic._samples import SAMPLES
from mrs_cli.fitting.automatic.amplitude_priors import major_scale
from mrs_cli.fitting.automatic.components import (
    Component,
    Freedom,
    Signals,
    lines_above,
)
from mrs_cli.fitting.automatic.fit import fit_basis
from mrs_cli.fitting.automatic.problem import BasisFit, BasisOptions
from mrs_cli.fitting.automatic.weighting import reweighted
from mrs_cli.fitting.problem import Priors
from mrs_cli.fitting.result import FitResult
from mrs_cli.metabolites.identities import TOTALS
from mrs_cli.metabolites.spellings import canonical_name
from mrs_cli.simulation._edited_basis import BANDWIDTH
from mrs_cli.spectra import Acquisition, Spectra

CO_EDITED = "MM30"
UNSUPPRESSED = CO_EDITED + RESIDUE  # what symmetric editing leaves of it when the pulses drift
_CO_EDITED_PPM, _SPLIT_HZ = 3.0, 15.6
_SINGLE_WIDTHS, _SPLIT_WIDTHS = (0.1, 5.0), (0.05, 7.0)  # Gaussian in ppm, Lorentzian in Hz
_CO_EDITED_MM, _UNSUPPRESSED_MM = 1.2, 2.0
_EDITED_SHARE = 0.15  # of its off signal: less of a metabolite is lost in the difference's noise
_REPORTED_SHARE = 0.3
_FROM_OFF = (*TOTALS["tNAA"], *TOTALS["tCr"], *TOTALS["tCho"], "Ins", "sIns", "Gly")
_WITH_GABA = ("GABA", *TOTALS["Glx"], "2HG")  # all that GABA's difference measures well
_NUISANCE = Freedom(shift_ppm=0.01, lorentz_hz=1.5, phase_rad=0.2)
# How far an amplitude may differ between off and the difference: a saturated singlet, and others,
# whose edited protons relax at their own rate.
_SATURATED_SD, _CO_EDITED_SD, _OWN_SD = 0.02, 0.1, 0.1
_SHAPE_SD = 0.02
_CUT_SHORT_MS_HZ = 68 * 56.0  # TE times the bandwidth below which a pulse has no room for its tails
_SIDE_LOBE_CHANCE = 0.1  # of any other pulse
_ROUNDS, _SETTLED = 8, 0.05  # of an amplitude's SD


def difference_components(
    difference: Mapping[str, np.ndarray],
    off: Mapping[str, np.ndarray],
    target: str,
    least_share: float | None = None,
) -> list[Component]:
    """The metabolites that the editing leaves. The faint ones count as background."""
    components, least_share = [], least_share or _EDITED_SHARE
    for name, fid in difference.items():
        share = np.linalg.norm(fid) / max(float(np.linalg.norm(off[name])), 1e-30)
        if name == target:
            components.append(Component(name, fid, has_prior=False))
        elif share > least_share and name in BETTER_IN_OFF:
            components.append(Component(name, fid, _NUISANCE, family="NAA", signed=True))
        elif share > least_share:
            is_glx = name in _WITH_GABA and target == "GABA"
            is_faint = least_share < _EDITED_SHARE and share < _REPORTED_SHARE and not is_glx
            freedom = Freedom(0, 0) if is_faint else Freedom()
            components.append(Component(name, fid, freedom, background=bool(is_faint)))
    return components


def co_edited_shapes(acquisition: Acquisition, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The macromolecule as one line, and the decay of each of its lines if they are resolved."""
    single = _subtraction.line(acquisition, points, _CO_EDITED_PPM, *_SINGLE_WIDTHS)
    return single, abs(_subtraction.line(acquisition, points, _CO_EDITED_PPM, *_SPLIT_WIDTHS))


def _split_line(acquisition: Acquisition, points: int) -> np.ndarray:
    """The outer lines of a triplet, which is what perfect editing leaves."""
    each = _subtraction.line(acquisition, points, _CO_EDITED_PPM, *_SPLIT_WIDTHS)
    return each * np.cos(np.pi * _SPLIT_HZ * acquisition.dwell_s * np.arange(points))


def macromolecule(name: str, fid: np.ndarray) -> Component:
    """Its amplitude may be negative: held above zero, it could only ever take from GABA."""
    return Component(name, fid, Freedom(0.005, 1.0), background=True, signed=True)


def co_edited_macromolecule(gaba: np.ndarray, acquisition: Acquisition) -> Component:
    """It has the area of GABA's 3 ppm signal, so that the two add up to GABA+."""
    area = lines_above(gaba, acquisition.to_hz(2.7) * acquisition.dwell_s)[0].real
    shapes = co_edited_shapes(acquisition, len(gaba))[0], _split_line(acquisition, len(gaba))
    return macromolecule(CO_EDITED, area * np.mean(shapes, axis=0))


def fit_difference(
    data: Spectra,
    signals: Signals,
    options: BasisOptions,
    off: BasisFit | None,
    target: str = "GABA",
    broad: tuple[bool, bool] = (True, True),
) -> BasisFit:
    """The off spectrum, with its strong singlets, tells where the lines are and how wide.

    It also tells how much there is of what is co-edited, so that their signals show the pulse.
    `broad` says whether there may be macromolecules, and lipids.
    """
    like = off or fit_basis(data, signals, options)
    mm = _amplitude_of_1_mm(like)
    chosen = [_in_its_role(c, target, off, mm) for c in signals.components]
    chosen += _background(data.acquisition, chosen, off, mm, target, options, broad)
    signals = replace(signals, components=tuple(chosen))
    fit = fit_basis(data, signals, replace(options, prior_scale=mm), like=like)
    assert fit.anchor
    known = fit.anchor + _from_off(fit, off, target) if off else fit.anchor
    sharp = fit.layout.amplitudes[roles_in(signals).is_sharp]
    narrowed = 0.0
    for done in range(_ROUNDS):
        before = fit.solution.parameters[sharp]
        lobes, narrowed = _side_lobes(fit, mm, narrowed)
        fit = replace(fit, anchor=known + lobes)
        fit = reweighted(fit, chooses_baseline=not done).solved(fit.stopping)
        moved = abs(fit.solution.parameters[sharp] - before)
        if (
            done > 1
            and (moved <= _SETTLED * np.sqrt(abs(fit.covariance().diagonal()[sharp]))).all()
        ):
            break
    return fit


def _amplitudes(fit: BasisFit) -> dict[str, float]:
    amplitudes = fit.solution.parameters[fit.layout.amplitudes]
    pairs = zip(fit.signals.components, amplitudes, strict=True)
    return {canonical_name(c.name): float(a) for c, a in pairs if not c.background}


def _amplitude_of_1_mm(fit: BasisFit) -> float:
    """As if the metabolites were as is usual. It only sets the size of priors."""
    sample, amplitudes = SAMPLES[fit.options.sample], _amplitudes(fit)
    usual = {**sample.minor_mm, **sample.major_mm}
    largest = max(amplitudes, key=lambda name: abs(amplitudes[name]), default="")
    return (
        major_scale(fit.signals.components, fit.solution.parameters[fit.layout.amplitudes], sample)
        or abs(amplitudes.get(largest, 0)) / usual.get(largest, 2.0)
        or fit.view.noise
    )


def _in_its_role(component: Component, target: str, off: BasisFit | None, mm: float) -> Component:
    """What the off spectrum measures better is only a residue in the difference."""
    name = canonical_name(component.name)
    if component.name == UNSUPPRESSED:
        return replace(component, deviation=_UNSUPPRESSED_MM * mm)
    if name == target:
        return replace(component, has_prior=False)
    if off is None or name not in _amplitudes(off):
        return component
    is_others = (name in _WITH_GABA) != (target == "GABA")
    if component.background or name in _FROM_OFF or is_others:
        own = {"freedom": _NUISANCE, "family": "NAA"} if name in BETTER_IN_OFF else {}
        return replace(component, name=name + RESIDUE, background=True, signed=True, **own)  # type: ignore[arg-type]
    return replace(component, has_prior=False)  # it has had its prior in the off spectrum


def _background(
    acquisition: Acquisition,
    chosen: Sequence[Component],
    off: BasisFit | None,
    mm: float,
    target: str,
    options: BasisOptions,
    broad: tuple[bool, bool],
) -> list[Component]:
    points = len(chosen[0].fid)
    cancelled = (
        _on_spectrum(chosen, off, target)
        if off
        else {"": _subtraction.usual_singlets(acquisition, points, mm)}
    )
    found = _subtraction.subtraction_errors(cancelled, acquisition, mm)
    if broad[0]:
        lowest = min(options.band_ppm)
        found += _subtraction.broad_residues(acquisition, points, mm, target, lowest, broad[1])
    for c in chosen:
        if c.name == CO_EDITED:  # it lies halfway between one line and a multiplet
            fid = 2 * (c.fid[0].real * co_edited_shapes(acquisition, points)[0] - c.fid)
            found.append(
                _subtraction.nuisance(_subtraction.SHAPE + c.name, fid, _CO_EDITED_MM * mm)
            )
    return found


def _on_spectrum(chosen: Sequence[Component], off: BasisFit, target: str) -> dict[str, np.ndarray]:
    """As the off fit predicts it. The fit is aligned to off, so it is this that is misaligned."""
    points, amplitudes = len(chosen[0].fid), _amplitudes(off)
    parts = {"": np.zeros(points, complex)}
    for c in (*off.signals.components, *chosen):
        name = canonical_name(c.name.removesuffix(RESIDUE))
        if name in amplitudes:
            # Of four conditions, only those that GABA's pulse has spared hold NAA's singlet.
            prefix = "NAA " if name in BETTER_IN_OFF and target != "GABA" else ""
            fid = np.pad(c.fid, (0, max(points - len(c.fid), 0)))[:points]
            parts[prefix] = parts.get(prefix, 0) + amplitudes[name] * fid
    return parts


def _from_off(fit: BasisFit, off: BasisFit, target: str) -> Priors:
    """The off spectrum's lineshape, and its amplitudes with their covariance."""
    unit = np.eye(fit.layout.count)
    shape = Priors(
        unit[fit.layout.shape] / _SHAPE_SD, off.solution.parameters[off.layout.shape] / _SHAPE_SD
    )
    in_off = {
        canonical_name(c.name): place
        for c, place in zip(off.signals.components, off.layout.amplitudes, strict=True)
        if not c.background
    }
    matrix = off.covariance()
    own = {
        name: place
        for c, place in zip(fit.signals.components, fit.layout.amplitudes, strict=True)
        if (name := canonical_name(c.name.removesuffix(RESIDUE))) in in_off
        and name != target
        and np.isfinite(matrix[in_off[name], in_off[name]])
    }
    if not own:
        return shape
    places = [in_off[name] for name in own]
    means, covariance = off.solution.parameters[places], matrix[np.ix_(places, places)]
    is_saturated = np.array([name in BETTER_IN_OFF and target == "GABA" for name in own])
    is_glx = np.array([name in TOTALS["Glx"] for name in own])
    together = _CO_EDITED_SD * means * is_glx
    covariance = covariance + np.outer(together, together)
    covariance += np.diag((np.where(is_saturated, _SATURATED_SD, _OWN_SD) * means) ** 2)
    covariance += np.diag(1e-6 * covariance.diagonal() + 1e-12 * abs(means).max() ** 2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    return shape + Priors(whitening @ unit[list(own.values())], whitening @ means)


def _side_lobes(fit: BasisFit, mm: float, before: float) -> tuple[Priors, float]:
    """The prior of the side lobes' errors, narrowed as far as the data show a smooth pulse.

    Also the precision that it adds, which was `before` in the present fit.
    """
    names = [c.name for c in fit.signals.components]
    places = fit.layout.amplitudes[[names.index(name) for name in _subtraction.SIDE_LOBE_ERRORS]]
    units = mm * np.array([protons for _, protons in _subtraction.SIDE_LOBE_ERRORS.values()])
    covariance = fit.covariance()[np.ix_(places, places)] / np.outer(units, units)
    variances, added = np.square(_subtraction.SIDE_LOBE_SHARES), 0.0
    if np.isfinite(covariance).all():
        posterior, unit = np.linalg.inv(covariance), np.eye(len(places))
        pull = posterior @ (fit.solution.parameters[places] / units)
        sizes, axes = np.linalg.eigh(posterior - (before + 1 / variances[1]) * unit)
        sizes, pull = np.maximum(sizes, 0), pull @ axes  # of the data alone
        evidence = np.array(
            [np.sum(pull**2 / (sizes + 1 / v) - np.log1p(sizes * v)) / 2 for v in variances]
        )
        cut = _chance_of_side_lobes(fit)
        chances = np.array([1 - cut, cut]) * np.exp(evidence - evidence.max())
        added = max(float(chances @ (1 / variances) / chances.sum()) - 1 / variances[1], 0.0)
    rows = np.eye(fit.layout.count)[places] * np.sqrt(added) / units[:, None]
    return Priors(rows, np.zeros(len(rows))), added


def _chance_of_side_lobes(fit: BasisFit) -> float:
    for unknown, site in zip(fit.signals.unknowns, fit.sites[2:], strict=False):
        if unknown.name == BANDWIDTH and site.posterior is not None:
            is_narrow = unknown.values * (fit.data.acquisition.te_ms or 0) < _CUT_SHORT_MS_HZ
            return float(np.clip(site.posterior @ is_narrow, _SIDE_LOBE_CHANCE, 0.99))
    return _SIDE_LOBE_CHANCE


def merged(difference: FitResult, off: FitResult) -> FitResult:
    """One result, with the curves of the difference. The two fits' noises count as independent."""
    return joined({"": difference}, off)


def difference_part(result: FitResult) -> FitResult:
    """A merged result with only the metabolites of its difference, under their own names."""
    names = {name + RESIDUE: name for name in BETTER_IN_OFF}
    others = (*result.extra.get("from_off", ()), *result.extra.get("from_other_difference", ()))
    groups = [
        replace(group, name=names[group.name], background=False) if group.name in names else group
        for group in result.groups
        if group.name in names
        or not (group.name in others or group.name.endswith((" error", RESIDUE)))
    ]
    return replace(result, groups=tuple(groups))
