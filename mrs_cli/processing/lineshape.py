"""Eddy-current and lineshape correction with a water reference. See docs/lineshape-and-water.md.

Every method multiplies the FID by one complex factor, whose modulus is 1 at the first sample.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError, note, warn
from mrs_cli.processing.edit import off_spectrum, with_off
from mrs_cli.processing.lineshape_checks import check_is_water, check_pair, harm_done
from mrs_cli.processing.water_decay import WaterDecay, trace_water
from mrs_cli.spectra import WATER_PPM, Acquisition, Index, Spectra

METHODS = ("klose", "quality", "quecc", "simple", "traf")

_CROSSOVER_LEVEL = 0.1  # of the water's first magnitude
_MAX_GAIN = {"quality": 4.0, "simple": 4.0, "quecc": 4.0, "traf": 2.0}
_ON_WATER_PPM = 0.3  # a carrier this near to water was set on it
_FAR_PPM = 0.5


@dataclass(frozen=True)
class EccSettings:
    """None is automatic."""

    method: str = "klose"
    crossover_ms: float | None = None  # where QUECC passes from QUALITY to Klose
    filter_hz: float | None = None  # Lorentzian width that replaces the water's own decay
    if_better: bool = False  # leave alone a FID whose lines the correction would make worse

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise MrsError(f"the method {self.method!r} is none of {', '.join(METHODS)}")


_DEFAULTS = EccSettings()


def correct_lineshape(
    spectra: Spectra, water: Spectra, settings: EccSettings = _DEFAULTS
) -> Spectra:
    """Correct each FID with its own water, or all with one. Water must be coil-combined."""
    check_pair(spectra, water)
    factors, off = np.empty(spectra.samples.shape, complex), off_spectrum(spectra)
    for index, fid in spectra.each():
        factors[tuple(index.values())] = checked_correction(
            fid, own_water(water, index), settings, judge=off and off.at(**index)
        )
    return with_off(spectra.with_samples(spectra.samples * factors), off and off.samples * factors)


def own_water(water: Spectra, index: Index) -> Spectra:
    """The water FID that belongs to the data's FID at `index`."""
    return water.at(**{dim: index[dim] for dim in water.dims})


def checked_correction(
    fid: Spectra, water: Spectra, settings: EccSettings = _DEFAULTS, judge: Spectra | None = None
) -> np.ndarray:
    """The factor for one FID, with a warning if it spoils the lines of the FID or of `judge`."""
    decay = trace_water(water, fid.time_s)
    check_is_water(water, decay.hz)
    harm = harm_done(judge or fid, decay)
    if harm and settings.if_better:
        note(f"{fid.label()}: left as it is, for the correction makes the lines worse: {harm}")
        return np.ones(fid.points, complex)
    if harm:
        warn(
            f"{fid.label()}: the correction makes the lines worse: {harm}; the scanner may have "
            f"corrected this file but not {water.label()}; skip mrs-ecc, or use --if-better"
        )
    return _factor(decay, _hz_to_keep(decay.hz, fid.acquisition, water), settings)


def correct_water(water: Spectra, like: Acquisition, settings: EccSettings = _DEFAULTS) -> Spectra:
    """One water FID corrected by itself, as data with the acquisition `like` are by it."""
    decay = trace_water(water)
    factor = _factor(decay, _hz_to_keep(decay.hz, like, water), settings)
    return water.with_samples(water.samples * factor)


def _factor(decay: WaterDecay, kept_hz: float, settings: EccSettings) -> np.ndarray:
    shift_hz = 0.0 if settings.method == "simple" else decay.hz - kept_hz
    turn = np.exp(-1j * (decay.phase + 2 * np.pi * shift_hz * decay.time_s))
    return turn if settings.method == "klose" else turn * _gain(decay, settings)


def _hz_to_keep(found_hz: float, data: Acquisition, water: Spectra) -> float:
    """Where water belongs in its own scan: on the carrier, unless that was set elsewhere."""
    if water.extra.get("correction", {}).get("hz"):
        return found_hz  # mrs-prep has set the axis by metabolites, which beat water as a reference
    own = water.acquisition
    carriers = [own] if own.centre_ppm is not None else [own, data]
    offsets = [
        item.to_hz(WATER_PPM) if abs(item.carrier_ppm - WATER_PPM) > _ON_WATER_PPM else 0.0
        for item in carriers
        if item.nucleus in ("1H", "2H")
    ]
    kept = min([*offsets, 0.0], key=lambda hz: abs(hz - found_hz))
    if abs(found_hz - kept) > _FAR_PPM * own.mhz:
        warn(
            f"{water.label()}: its main line lies {abs(found_hz - kept) / own.mhz:.2f} ppm from "
            "where water belongs, and the correction moves the spectrum as far; is it fat?"
        )
    return kept


def _gain(decay: WaterDecay, settings: EccSettings) -> np.ndarray:
    """What turns the water's envelope into an exponential, for as long as that is safe."""
    time_s, known = decay.time_s, decay.known
    envelope = np.maximum(decay.envelope, 1e-12)
    crossover = _crossover(decay, settings.crossover_ms)
    rate = max(-np.log(envelope[crossover]), 0.0) / time_s[crossover]
    if settings.filter_hz is not None:
        rate = np.pi * settings.filter_hz
    log_gain = -rate * time_s - np.log(envelope)
    largest = np.log(_MAX_GAIN[settings.method])
    unsafe = np.flatnonzero(log_gain[:known] > largest)
    last = max(int(unsafe.min(initial=known)) - 1, 0)
    if settings.method in ("quecc", "traf"):
        last = min(last, crossover)
    # A step would ring. Returning to 1 leaves the end of the FID a fair sample of the noise.
    fade_s = max(min(time_s[last], time_s[-1] - time_s[last]) / 3, 10 * time_s[1])
    log_gain[last:] = log_gain[last] * np.exp(-(((time_s[last:] - time_s[last]) / fade_s) ** 2))
    return np.exp(log_gain) * (_traf_window(time_s, rate) if settings.method == "traf" else 1)


def _crossover(decay: WaterDecay, given_ms: float | None) -> int:
    if given_ms is not None:
        return int(np.clip(round(given_ms / 1000 / decay.time_s[1]), 1, decay.known - 1))
    top = int(decay.envelope.argmax())
    low = top + np.flatnonzero(decay.envelope[top:] < _CROSSOVER_LEVEL)
    return max(int(low.min(initial=decay.known - 1)), 1)


def _traf_window(time_s: np.ndarray, rate: float) -> np.ndarray:
    """E² / (E² + F²), with E the decay and F its mirror image in time; 1 at the first sample."""
    window = 1 - np.tanh(rate * (2 * time_s - time_s[-1]))
    return window / window[0]
