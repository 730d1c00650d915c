"""The envelope and phase of a water FID, as far as its noise lets them be known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.processing.noise import acquired_points, noise_deviation
from mrs_cli.spectra import Spectra

_WANTED_SNR = 30.0  # samples are averaged until they reach it: a phase error of 2 degrees
_LOST_SNR = 6.0
_LOST_LEVEL = 0.002  # of the largest magnitude; what outlasts this is CSF, metabolites or echoes
_LONGEST_AVERAGE_S = 0.03
_NULL_DEPTH, _NULL_EDGE = 0.3, 0.8  # of the height to which the envelope recovers
_DECAYED = 0.05  # of the largest magnitude
_COARSEST_STEP_S = 0.004
_DISTORTED, _FEWEST_POINTS, _TREND_S = 3, 12, 0.012


@dataclass(frozen=True, eq=False)
class WaterDecay:
    """water(t) ≈ envelope · exp(i·(phase + 2π·hz·t)), known for the first `known` samples.

    After those the phase runs on at its latest frequency. The envelope starts at 1.
    """

    time_s: np.ndarray
    envelope: np.ndarray
    phase: np.ndarray
    hz: float
    known: int


def trace_water(water: Spectra, time_s: np.ndarray | None = None) -> WaterDecay:
    """The decay of one water FID, at its own times or at others."""
    length = acquired_points(water.samples)
    if length < _FEWEST_POINTS:
        raise MrsError("holds no water signal", water.label())
    own_s, dwell_s = water.time_s[:length], water.acquisition.dwell_s
    samples = water.samples[:length].astype(complex) / abs(water.samples).max()
    hz = _peak_hz(samples, dwell_s)
    centred = samples * np.exp(-2j * np.pi * hz * own_s)
    smooth, snr = _averaged(centred, noise_deviation(samples), _LONGEST_AVERAGE_S / dwell_s)
    envelope = abs(smooth) / abs(smooth).max()
    found = (snr >= _LOST_SNR) & (envelope >= _LOST_LEVEL)
    known = _known_points(found, round(_LONGEST_AVERAGE_S / dwell_s))
    if known < _FEWEST_POINTS:
        raise MrsError("holds no water signal above its noise", water.label())
    phase = _bridged_phase(smooth[:known], found[:known])
    time_s = own_s if time_s is None else time_s
    _check_resampling(water, envelope, time_s)
    late = slice(known // 2, known)
    drift = np.polyfit(own_s[late], phase[late], 1, w=envelope[late])[0]
    beyond_s = np.maximum(time_s - own_s[known - 1], 0)
    return WaterDecay(
        time_s,
        np.interp(time_s, own_s, _from_one(envelope[:known], dwell_s, length)),
        np.interp(time_s, own_s[:known], phase) + drift * beyond_s,
        hz,
        max(int(np.searchsorted(time_s, own_s[known - 1] + dwell_s / 2)), 2),
    )


def _from_one(envelope: np.ndarray, dwell_s: float, length: int) -> np.ndarray:
    """The envelope over its value at time 0, to `length` samples.

    A receiver's filter can halve the first sample and ring in the next. So those are replaced
    by the trend of the ones after them.
    """
    early = np.arange(_DISTORTED, min(max(round(_TREND_S / dwell_s), 16), len(envelope)))
    heights = np.maximum(envelope[early], _LOST_LEVEL)
    trend = np.polyfit(early, np.log(heights), 2, w=heights)
    scaled = np.append(envelope, np.zeros(length - len(envelope))) / np.exp(trend[-1])
    scaled[:_DISTORTED] = np.exp(np.polyval(trend, np.arange(_DISTORTED)) - trend[-1])
    return scaled


def _peak_hz(samples: np.ndarray, dwell_s: float) -> float:
    points = 4 * len(samples)
    heights = abs(np.fft.fft(samples * abs(samples), points))
    top = int(heights.argmax())
    before, peak, after = heights[[top - 1, top, (top + 1) % points]]
    bend = before - 2 * peak + after
    between = (before - after) / (2 * bend) if bend else 0.0
    return float(((top + between) / points + 0.5) % 1 - 0.5) / dwell_s


def _averaged(centred: np.ndarray, noise: float, widest: float) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's mean with as few neighbours as give the wanted SNR, and the SNR reached."""
    noise = max(noise, 1e-300)
    smooth, snr = centred.copy(), abs(centred) / noise
    # Summed from the weak end, so that rounding in the strong start does not swamp it.
    sums = np.append(np.cumsum(centred[::-1])[::-1], 0)
    at, reach = np.arange(len(centred)), 1
    while (weak := snr < _WANTED_SNR).any() and 2 * reach <= max(widest, 2):
        side = np.minimum(reach, at[weak])  # even about the start, where eddy currents are fast
        first, end = at[weak] - side, np.minimum(at[weak] + side + 1, len(at))
        smooth[weak] = (sums[first] - sums[end]) / (end - first)
        snr[weak] = abs(smooth[weak]) * np.sqrt(end - first) / noise
        reach = max(reach + 1, int(1.5 * reach))
    return smooth, snr


def _known_points(found: np.ndarray, longest_gap: int) -> int:
    """Up to the first long stretch of noise. What follows one is a stray echo, or chance."""
    at = np.flatnonzero(found)
    if not at.size:
        return 0
    gaps = np.flatnonzero(np.diff(at) > max(longest_gap, 2))
    return int(at[gaps[0]] if gaps.size else at[-1]) + 1


def _bridged_phase(smooth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The unwrapped phase, which passes through a null at the frequency that it has around it.

    The jump of up to 180° at a null is a beat between two parts of the water, and no eddy current.
    Metabolites need not share it, and would ring if it were taken from them.
    """
    envelope = abs(smooth)
    recovery = np.maximum.accumulate(envelope[::-1])[::-1]
    height = np.minimum(recovery, np.maximum.accumulate(envelope))
    dips = envelope < _NULL_EDGE * height
    numbers = np.cumsum(dips & ~np.roll(dips, 1))
    nulls = np.bincount(numbers, dips & (envelope < _NULL_DEPTH * height)) > 0
    usable = ~(dips & nulls[numbers])
    steps = np.angle(smooth[1:] * smooth[:-1].conj())
    good = usable[1:] & usable[:-1]
    if not good.all():
        weights = (envelope[1:] * envelope[:-1] * (good & found[1:])) ** 0.5
        for number in np.flatnonzero(nulls):
            inside = np.flatnonzero(dips & (numbers == number))
            first, end = max(inside[0] - 1, 0), inside[-1] + 1
            near = slice(max(first - len(inside), 0), end + len(inside))
            steps[first:end] = weights[near] @ steps[near] / (weights[near].sum() or 1)
    return np.angle(smooth[0]) + np.append(0, np.cumsum(steps))


def _check_resampling(water: Spectra, envelope: np.ndarray, time_s: np.ndarray) -> None:
    dwell_s = water.acquisition.dwell_s
    if dwell_s > max(_COARSEST_STEP_S, 1.001 * time_s[1]):
        raise MrsError(
            f"its dwell time of {1000 * dwell_s:g} ms is too long to follow eddy currents at the "
            f"data's {1000 * time_s[1]:g} ms; use a reference like the data",
            water.label(),
        )
    duration_s, left = water.points * dwell_s, envelope[-8:].mean()
    if duration_s < 0.95 * time_s[-1] and left > _DECAYED:
        raise MrsError(
            f"ends at {1000 * duration_s:.0f} ms with {left:.0%} of its signal left, but the data "
            f"last {1000 * time_s[-1]:.0f} ms; use a longer reference, or mrs-proc truncate",
            water.label(),
        )
