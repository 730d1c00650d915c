"""Reasons to distrust an automatic fit, each with its likely cause and a remedy."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mrs_cli.fitting.automatic._misfit import likely_cause, local_misfits
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic._samples import SAMPLES
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.components import Signals
from mrs_cli.fitting.automatic.problem import BasisFit
from mrs_cli.lines import voigt_decay
from mrs_cli.metabolites.identities import TOTALS

LOWEST_SNR, WIDEST_PPM = 5.0, 0.15
_APODISED = "the data were apodised"
_NO_BRAIN, _MUSCLE = "this looks like no brain", "this looks like muscle"
UNLIKE_A_PLAIN_BRAIN = (_APODISED, _NO_BRAIN, _MUSCLE)  # how those doubts begin
_WEAK_SHARE = 0.3  # of tCr: an SD beyond which ratios mean little
_POOR_RATIO, _POOR_SHARE = 1.5, 0.02  # residual over noise; its excess over the tallest metabolite
_ROUGH_PPM, _ROUGH_SHARE = 0.2, 0.08
_MAIN_LINES_SHARE = 0.35  # of a signal's energy
_NARROWEST_BRAIN_HZ = (1.2, 0.016)  # Hz, and Hz for each MHz: T2 and the tissue allow no less
_BRAIN_SINGLETS = (*TOTALS["tNAA"], *TOTALS["tCr"], *TOTALS["tCho"], "Lac")
_LEAST_BRAIN_SHARE = 0.25  # of the metabolites' energy, in those
_LEAST_GLUTAMATE = 0.2  # of tCr, in a brain whose neurons are healthy
_MACROMOLECULES_AT_30_MS, _LEAST_MACROMOLECULES = 4.0, 0.5  # for a proton in a singlet; a share


def doubts_of_fit(fit: BasisFit, quality: dict[str, float], matrix: np.ndarray) -> list[str]:
    doubts = [*fit.data.extra.get("doubts", ()), *fit.signals.doubts]
    ratio, snr, is_proton = (
        quality["residual_to_noise"],
        quality["snr"],
        fit.data.acquisition.nucleus == "1H",
    )
    if not fit.solution.converged:
        doubts.append(f"did not converge in {fit.solution.iterations} iterations")
    if fit.data.extra.get("apodized"):
        doubts.append(f"{_APODISED}, so the noise and the bounds are too small")
    else:
        if ratio > _POOR_RATIO and np.sqrt(ratio**2 - 1) > _POOR_SHARE * snr:
            doubts.append(
                f"poor fit: the residual is {ratio:.1f} times the noise; look at it with mrs-plot"
            )
        doubts += [*local_misfits(fit, quality), *_rough_background(fit, quality)]
    if snr < LOWEST_SNR:
        doubts.append(f"poor fit: the SNR is {snr:.1f}, and the lines may be noise")
    if quality["linewidth_ppm"] > WIDEST_PPM and is_proton:
        doubts.append(f"poor fit: the lines are {quality['linewidth_ppm']:.2f} ppm wide")
    if abs(quality["shift_ppm"]) > fit.options.search_ppm > 0:
        doubts.append(
            f"poor fit: the lines lie {quality['shift_ppm']:.2f} ppm off, beyond the search"
        )
    variances = matrix.diagonal()[fit.layout.amplitudes]
    if lost := [fit.signals.components[at].name for at in (variances == np.inf).nonzero()[0]]:
        doubts.append(f"the data cannot determine {', '.join(lost)}")
    if is_proton:
        doubts += _cut_off(fit)
    if not (fit.options.signed or fit.data.acquisition.edit == "diff"):
        doubts += [
            *_weak_creatine(fit, matrix),
            *(_no_brain(fit, quality, matrix) if is_proton else ()),
        ]
    return doubts


def doubts_of_metabolites(fit: BasisFit) -> dict[str, list[str]]:
    if fit.data.acquisition.edit == "diff":  # its band is chosen for the edited signal
        return {}
    return {name: ["its main lines lie outside the fitted band"] for name in _outside(fit)}


def _outside(fit: BasisFit) -> list[str]:
    band = fit.view.band
    energies, totals = _energies(band, fit.signals)
    shares = energies @ (fit.view.weights > 0) / totals
    is_outside = (shares < _MAIN_LINES_SHARE) & roles_in(fit.signals).is_sharp
    return [fit.signals.components[at].name for at in is_outside.nonzero()[0]]


@lru_cache(32)
def _energies(band: Band, signals: Signals) -> tuple[np.ndarray, np.ndarray]:
    """Of each component, in each bin and in all. Fading in removes the lines' wings."""
    time = np.arange(band.points) * band.dwell_s
    window = voigt_decay(time, 0, 5) * (1 - voigt_decay(time, 0, 40))
    fids = np.array([c.fid[: band.points] for c in signals.components]) * window
    return abs(band.spectrum(fids)) ** 2 / band.length, (abs(fids) ** 2).sum(axis=1) + 1e-300


def _rough_background(fit: BasisFit, quality: dict[str, float]) -> Iterator[str]:
    """The macromolecules' freedom can hide a misfit, by lines as narrow as it allows."""
    if (taken := fit.macromolecule_departure) is None:
        return
    ppm = fit.data.acquisition.to_ppm(fit.view.band.hz)
    window = np.hanning(2 * round(min(_ROUGH_PPM / abs(ppm[1] - ppm[0]), len(ppm) / 4)) + 3)

    def narrow_part(spectrum: np.ndarray) -> np.ndarray:
        smooth = np.convolve(spectrum, window / window.sum(), "same")
        return abs(spectrum - smooth) * (ppm > 1.85) * (ppm < 3.95)

    narrow = narrow_part(taken)
    tallest = abs(fit.metabolite_spectrum[::2]).max()
    if narrow.max() > _ROUGH_SHARE * tallest > 0 and quality["snr"] >= LOWEST_SNR:
        near = abs(ppm - ppm[narrow.argmax()]) < _ROUGH_PPM / 2
        place = float(ppm[(narrow_part(fit.residual()) * near).argmax()])
        yield (
            f"poor fit near {place:.2f} ppm, where the background takes "
            f"{narrow.max() / tallest:.0%} of the tallest metabolite: {likely_cause(place)}"
        )


def _cut_off(fit: BasisFit) -> Iterator[str]:
    """The user's own band is no surprise, but the end of the spectrum is."""
    end = float(fit.data.acquisition.to_ppm(fit.view.band.hz[-1]))
    if end > min(fit.options.band_ppm) + 0.1 and end > 0.8 and (names := _outside(fit)):
        yield f"the spectrum ends at {end:.1f} ppm, and lacks the main lines of {', '.join(names)}"


def _total(fit: BasisFit, matrix: np.ndarray, *members: str) -> tuple[float, float] | None:
    """The sum of these amplitudes and its SD, if any of them was fitted."""
    used = fit.layout.amplitudes[roles_in(fit.signals).named(members)]
    if not len(used):
        return None
    return fit.solution.parameters[used].sum(), np.sqrt(abs(matrix[used[:, None], used].sum()))


def _weak_creatine(fit: BasisFit, matrix: np.ndarray) -> Iterator[str]:
    creatine = _total(fit, matrix, *TOTALS["tCr"])
    if creatine and creatine[1] > _WEAK_SHARE * creatine[0]:
        yield "tCr is barely detected, so ratios to it mean little"


def _no_brain(fit: BasisFit, quality: dict[str, float], matrix: np.ndarray) -> Iterator[str]:
    found = [_total(fit, matrix, *TOTALS[name]) for name in ("tNAA", "tCr", "tCho")]
    singlets = [total for total in found if total]
    if not (SAMPLES[fit.options.sample].is_tissue and fit.options.priors and len(singlets) == 3):
        return
    roles, remedy = roles_in(fit.signals), "choose its signals with --metabolites"
    amplitudes = fit.solution.parameters[fit.layout.amplitudes]
    (naa, _), (creatine, _), (choline, _) = singlets
    protons = 3 * naa + 3 * creatine + 9 * choline
    fat = amplitudes @ roles.is_lipid
    energies = _energies(fit.view.band, fit.signals)[1] * amplitudes**2
    energies *= roles.is_sharp
    usual = energies[roles.named(_BRAIN_SINGLETS)].sum()
    if not any(value > 3 * deviation for value, deviation in singlets):
        yield f"{_NO_BRAIN}: it shows no NAA, creatine or choline; {remedy}"
    elif quality["snr"] < 2 * LOWEST_SNR:
        return
    elif usual < _LEAST_BRAIN_SHARE * energies.sum():
        yield f"{_NO_BRAIN}: its main signals are not a brain's; {remedy}"
    elif _is_phantom(fit, quality["linewidth_hz"], protons):
        yield "this looks like a phantom, by its narrow lines; give --sample phantom"
    elif fat > 5 * protons and naa < 0.15 * creatine and choline < 0.5 * creatine:
        yield f"{_MUSCLE}, with fat and creatine but no NAA; {remedy}"
    elif naa > creatine and quality["snr"] > 4 * LOWEST_SNR:
        glutamate = _total(fit, matrix, "Glu")
        if glutamate and glutamate[0] < _LEAST_GLUTAMATE * creatine:
            yield "NAA is there but hardly any glutamate; check the sequence and TE"


def _is_phantom(fit: BasisFit, width_hz: float, singlet_protons: float) -> bool:
    """Its lines are narrower than tissue allows, and it lacks the macromolecules of its TE."""
    own = fit.data.acquisition
    if width_hz > _NARROWEST_BRAIN_HZ[0] + _NARROWEST_BRAIN_HZ[1] * own.mhz:
        return False
    if any(step.program == "mrs-sim" for step in fit.data.history):
        return False
    found = fit.solution.parameters[fit.layout.amplitudes] @ roles_in(fit.signals).has_usual
    usual = _MACROMOLECULES_AT_30_MS * singlet_protons * np.exp((30 - (own.te_ms or 30)) / 28)
    return bool(found < _LEAST_MACROMOLECULES * usual or (own.te_ms or 0) > 60)
