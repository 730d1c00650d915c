"""The result of a difference's fit, judged by its edited signal and not by the NAA beside it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrs_cli.fitting.automatic._subtraction import SHAPE
from mrs_cli.fitting.automatic.edited import CO_EDITED
from mrs_cli.fitting.automatic.problem import BasisFit
from mrs_cli.fitting.result import AMPLITUDE, FitResult
from mrs_cli.lines import voigt_decay
from mrs_cli.metabolites.identities import GABA_PLUS, TOTALS, identity

EDITED_PPM = {"GABA": 3.01, "GSH": 2.95, "Lac": 1.32, "EtOH": 1.18}
_AT_TARGET_PPM = 0.17
_JUDGED_PPM = (2.2, 3.9)
_LOWEST_SNR = 3.0
_SPLIT_SD = 0.2  # of the co-edited macromolecule, whose true shape nobody has measured well
_SIGNIFICANT = 4.5  # SDs of the noise, which chance does not reach in a few dozen linewidths
_MATERIAL_AT_TARGET, _MATERIAL = 0.1, 0.2  # of the edited signal's height
_POOR_RATIO, _POOR_SHARE = 1.5, 0.05
_MOST_NAMED, _APART_PPM = 2, 0.2
# The drift, as a root mean square, that the fit can allow for, and that needs no allowance.
_LARGE_DRIFT_PPM, _SMALL_DRIFT_PPM = 0.08, 0.025


def judged(
    result: FitResult, fit: BasisFit, target: str, off: FitResult | None, allows_drift: bool
) -> FitResult:
    """`result` is the plain one of this fit, and `off` that of the off spectrum."""
    result = _with_doubtful_split(result)
    flags = [
        flag
        for flag in result.flags
        if not flag.startswith("poor fit") or (off is None and " the lines are " in flag)
    ]
    flags += _drift_doubts(fit, allows_drift)
    extra = {**result.extra, **_with_part_of_off(result, off, target)}
    members = np.array([identity(c.name) in (target, CO_EDITED) for c in fit.signals.components])
    if not members.any() or target not in EDITED_PPM:
        return replace(result, flags=tuple(dict.fromkeys((*result.flags, *flags))), extra=extra)
    band, values = fit.view.band, fit.solution.parameters
    near = abs(fit.data.acquisition.to_ppm(band.hz) - EDITED_PPM[target]) < _AT_TARGET_PPM
    name = GABA_PLUS if members.sum() > 1 else target
    if not (near & (fit.view.weights > 0)).any():
        flags.append(f"the edited signal of {name} lies outside the fitted band; see --band")
        return replace(result, flags=tuple(flags), extra=extra)
    members |= [c.name.startswith(SHAPE) for c in fit.signals.components]
    signal = fit.problem.band_model.sums(values, members) * near
    residual = (fit.residual() - fit.background) * (fit.view.weights > 0)
    noise = max(fit.users_noise or fit.noise_between_lines, fit.noise_floor)
    points = fit.data.extra.get("acquired_points", fit.data.points)
    snr = float(abs(signal).max() / (noise * np.sqrt(points)))
    if snr < _LOWEST_SNR:
        flags.append(f"poor fit: the edited signal of {name} has an SNR of {snr:.1f}")
    if not fit.data.extra.get("apodized"):
        flags += _misfits(fit, residual, signal, noise, target, name)
    return replace(result, quality={**result.quality, "snr": snr}, flags=tuple(flags), extra=extra)


def _with_doubtful_split(result: FitResult) -> FitResult:
    """GABA and the macromolecule may trade some of their signal, which leaves GABA+ as it is."""
    rows = {identity(group.name): group.rows[0] for group in result.groups}
    if not {"GABA", CO_EDITED} <= rows.keys():
        return result
    pair, trade = [rows["GABA"], rows[CO_EDITED]], np.zeros(len(result.covariance))
    trade[pair] = _SPLIT_SD * result.peaks[pair[1], AMPLITUDE] * np.array([1, -1])
    deviations = result.deviations.copy()
    deviations[:, AMPLITUDE] = np.hypot(deviations[:, AMPLITUDE], trade)
    covariance = result.covariance + np.outer(trade, trade)
    return replace(result, covariance=covariance, deviations=deviations)


def _misfits(
    fit: BasisFit, residual: np.ndarray, signal: np.ndarray, noise: float, target: str, name: str
) -> Iterator[str]:
    band, ppm = fit.view.band, fit.data.acquisition.to_ppm(fit.view.band.hz)
    at_target = abs(ppm - EDITED_PPM[target]) < _AT_TARGET_PPM
    seen = (at_target | ((_JUDGED_PPM[0] < ppm) & (ppm < _JUDGED_PPM[1]))) & (fit.view.weights > 0)
    time = np.arange(len(ppm)) * band.length * band.dwell_s / len(ppm)
    window = voigt_decay(time, 0.5 * fit.linewidth_hz) * (time < band.points * band.dwell_s)
    smoothed, edited = abs(np.fft.fft(np.fft.ifft([residual, signal]) * window))
    height = max(edited.max(), 1e-300)
    limits = np.maximum(
        _SIGNIFICANT * noise * np.sqrt(band.length * np.mean(window**2)),
        np.where(at_target, _MATERIAL_AT_TARGET, _MATERIAL) * height,
    )
    sizes = smoothed * seen * (smoothed > limits)
    is_named = sizes.any()
    for _ in range(_MOST_NAMED):
        if not sizes.any():
            break
        top = float(ppm[sizes.argmax()])
        cause = _cause(top, target, fit.data.extra)
        yield f"poor fit near {top:.2f} ppm, by {sizes.max() / height:.0%} of {name}: {cause}"
        sizes = sizes * (abs(ppm - top) > _APART_PPM)
    unit = noise * np.sqrt(band.points)
    ratio = np.sqrt(np.mean(abs(residual[seen]) ** 2) / 2) / unit
    if not is_named and ratio > _POOR_RATIO and ratio * unit > _POOR_SHARE * abs(signal).max():
        yield (
            f"poor fit: the residual around {name} is {ratio:.1f} times the noise; "
            "look at it with mrs-plot"
        )


def _cause(ppm: float, target: str, extra: Mapping[str, Any]) -> str:
    if any("echoes" in doubt for doubt in extra.get("doubts", ())) and ppm > 2.7:
        return "likely the spurious echoes"
    if min(abs(ppm - singlet) for singlet in (3.03, 3.21, 3.92)) < 0.05:
        return (
            "likely creatine or choline that has not cancelled; "
            "check the alignment with mrs-prep --report"
        )
    if target == "GABA" and (ppm < 2.5 or ppm > 3.65):
        return "co-edited Glx is not as simulated; give the true pulse with --edit-pulse"
    if target == "GSH" and 2.35 < ppm < 2.8:
        return "co-edited NAA is not as simulated; give the true pulse with --edit-pulse"
    if ppm < 1.7:
        return "likely lipid that has not cancelled"
    return "likely a signal that is not in the basis, or motion; see --add, and mrs-prep --report"


def _drift_doubts(fit: BasisFit, allows_drift: bool) -> Iterator[str]:
    drift = fit.data.extra.get("drift")
    hz = float(np.sqrt(np.mean(np.square(drift.get("hz") or 0)))) if drift else 0.0
    ppm = hz / fit.data.acquisition.mhz
    if ppm > (_LARGE_DRIFT_PPM if allows_drift else _SMALL_DRIFT_PPM):
        remedy = (
            "the fit allows for that, but the allowance rests on the pulse's shape"
            if allows_drift
            else "this basis does not allow for that, as a simulated one would"
        )
        yield f"drift took the editing pulse {hz:.0f} Hz off its target; {remedy}"


def _with_part_of_off(result: FitResult, off: FitResult | None, target: str) -> dict[str, Any]:
    """What the difference takes from the off spectrum is data too, and has its noise."""
    shares = dict(result.extra.get("data_share", {}))
    if "GABA" in shares and any(group.name == CO_EDITED for group in result.groups):
        shares[GABA_PLUS] = shares["GABA"]
    if not (off and shares and "data_share" in off.extra):
        return {"data_share": shares} if shares else {}
    rows = {group.name: group.rows[0] for group in off.groups}
    response = np.zeros((len(result.groups), len(off.groups)))
    for group in result.groups:
        if group.name in shares and group.name in rows and identity(group.name) != target:
            # The parts of a total trade off, so it is the total's share that counts.
            own = "Glx" if identity(group.name) in TOTALS["Glx"] and "Glx" in shares else group.name
            response[group.rows[0], rows[group.name]] = 1 - shares[own]
    repeated = np.array(result.extra["repeat_covariance"])
    repeated += response @ np.array(off.extra["repeat_covariance"]) @ response.T
    for name in shares.keys() & off.extra["data_share"].keys() - {target}:
        shares[name] += (1 - shares[name]) * off.extra["data_share"][name]
    return {"data_share": shares, "repeat_covariance": repeated.tolist()}
