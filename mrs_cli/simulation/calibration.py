"""What a pulse does, found by Bloch simulation: its centre, the B1 it needs, and its bandwidth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.simulation.bloch import magnetisation, pulse_rotation
from mrs_cli.simulation.pulses import Pulse

ADIABATIC_MZ = -0.98  # the threshold is the least B1 that inverts this well
ADIABATIC_MARGIN = 1.25  # times the threshold, for a pulse that is given no B1
_LARGEST_EXCITATION_DEG = 120


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A pulse with its power set."""

    pulse: Pulse
    b1_hz: float  # at the peak
    centre_hz: float  # of the band that was calibrated
    bandwidth_hz: float  # full width at half height; at the peak of a modulated gradient
    pivot: float  # the fraction of the duration at which it acts as if instantaneous
    threshold_hz: float | None = None  # of an adiabatic pulse


def calibrate(pulse: Pulse, flip_deg: float = 180, b1_hz: float | None = None) -> Calibrated:
    """Set B1 for a flip angle, unless it is given.

    The bandwidth is that of |Mxy| for flips up to 120°, and of the inversion (1 − Mz)/2 above.
    """
    centre = centre_frequency(pulse)
    threshold = adiabatic_threshold(pulse, centre)
    if b1_hz is None and threshold is not None and flip_deg >= 180:
        b1_hz = ADIABATIC_MARGIN * threshold
    elif b1_hz is None:
        b1_hz = _b1_for_flip(pulse, flip_deg, centre)
    excites = flip_deg <= _LARGEST_EXCITATION_DEG

    def response(hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return magnetisation(pulse_rotation(pulse, b1_hz, centre, hz))

    def height(hz: np.ndarray) -> np.ndarray:
        transverse, longitudinal = response(hz)
        return abs(transverse) if excites else (1 - longitudinal) / 2

    half = float(height(np.zeros(1))[0]) / 2
    if half < 1e-9:
        raise MrsError("the pulse does nothing at this B1; choose another")
    step = 0.05 / pulse.duration_s
    below = _first_crossing(lambda hz: height(-hz) - half, step)
    above = _first_crossing(lambda hz: height(hz) - half, step)
    if below is None or above is None:
        raise MrsError("the pulse selects no band; check its shape")
    pivot = _pivot(pulse, b1_hz, centre) if excites else 0.5
    return Calibrated(pulse, b1_hz, centre, below + above, pivot, threshold)


def small_tip_spectrum(pulse: Pulse) -> tuple[np.ndarray, np.ndarray]:
    """(Offset times duration, size of the waveform's Fourier transform there)."""
    samples = _evenly_sampled(pulse)
    padded = 64 * len(samples)
    cycles = np.fft.fftshift(np.fft.fftfreq(padded, 1 / len(samples)))
    return cycles, abs(np.fft.fftshift(np.fft.fft(samples, padded)))


def _evenly_sampled(pulse: Pulse) -> np.ndarray:
    if np.ptp(pulse.steps) == 0 and len(pulse.steps) >= 16:
        return pulse.unit_waveform
    return pulse.unit_waveform[np.searchsorted(pulse.edges, (np.arange(4096) + 0.5) / 4096) - 1]


def centre_frequency(pulse: Pulse) -> float:
    """The middle of the pulse's band in Hz; with several bands, of the one nearest to 0."""
    samples = _evenly_sampled(pulse)
    cycles, size = small_tip_spectrum(pulse)
    mean = np.angle(np.vdot(samples[:-1], samples[1:])) * len(samples) / (2 * np.pi)
    if np.interp(mean, cycles, size) < 0.4 * size.max():
        is_peak = (size >= np.roll(size, 1)) & (size >= np.roll(size, -1))
        peaks = cycles[is_peak & (size > 0.7 * size.max())]
        mean = peaks[np.argmin(abs(peaks))]
    if pulse.gradient is not None and abs(mean) < 0.5:
        return 0.0  # no shift, but a sweep whose phase was summed half a step early
    return round(float(mean), 3) / pulse.duration_s + 0.0


def adiabatic_threshold(pulse: Pulse, centre_hz: float = 0) -> float | None:
    """The least peak B1 that inverts, in Hz, if half as much again still does. Otherwise None."""
    step = 0.01 / _area(pulse, centre_hz, magnitude=True)
    least = _first_crossing(lambda b1: _mz(pulse, b1, centre_hz) - ADIABATIC_MZ, step, rounds=4)
    if least is None or _mz(pulse, least * np.linspace(1, 1.5, 32), centre_hz).max() > -0.8:
        return None
    return least


def _mz(pulse: Pulse, b1_hz: np.ndarray, centre_hz: float) -> np.ndarray:
    return magnetisation(pulse_rotation(pulse, b1_hz, centre_hz))[1]


def _area(pulse: Pulse, centre_hz: float, magnitude: bool = False) -> float:
    """The small-tip flip in turns for each Hz of peak B1."""
    times = np.diff(pulse.edges) * pulse.duration_s
    turned = pulse.unit_waveform * np.exp(
        -2j * np.pi * centre_hz * pulse.duration_s * pulse.middles
    )
    return abs(np.sum((abs(turned) if magnitude else turned * np.sinc(centre_hz * times)) * times))


def _b1_for_flip(pulse: Pulse, flip_deg: float, centre_hz: float) -> float:
    area = _area(pulse, centre_hz)
    target = np.cos(np.radians(flip_deg))
    if area > 1e-3 * _area(pulse, centre_hz, magnitude=True):
        linear = flip_deg / 360 / area  # exact for a pulse of one phase
        if abs(_mz(pulse, np.array(linear), centre_hz) - target) < 1e-7:
            return linear
    step = flip_deg / 360 / _area(pulse, centre_hz, magnitude=True) / 50
    if flip_deg < 180:
        found = _first_crossing(lambda b1: _mz(pulse, b1, centre_hz) - target, step, rounds=4)
    else:  # Mz only touches −1, so take the first deep minimum
        found = _first_crossing(lambda b1: _mz(pulse, b1, centre_hz) + 0.9, step, rounds=4)
        if found is not None:
            nearby = found * np.linspace(1, 1.3, 601)
            found = float(nearby[np.argmin(_mz(pulse, nearby, centre_hz))]) * flip_deg / 180
    if found is None:
        raise MrsError(f"no B1 makes this pulse flip by {flip_deg:g} degrees; give its B1")
    return found


def _pivot(pulse: Pulse, b1_hz: float, centre_hz: float) -> float:
    """From the slope of the phase across the band: the time for which the spins seem to precess."""
    cycles = 0.01
    offsets = centre_hz + np.array([-cycles, cycles]) / pulse.duration_s
    below, above = magnetisation(pulse_rotation(pulse, b1_hz, offsets))[0]
    return 1 - float(np.angle(above / below)) / (4 * np.pi * cycles)


def _first_crossing(
    function: Callable[[np.ndarray], np.ndarray], step: float, rounds: int = 11
) -> float | None:
    """Where a function that starts positive at 0 first falls to zero, over a widening search."""
    start = 0.0
    for _ in range(rounds):
        points = start + step * np.arange(65)
        if (function(points) <= 0).any():
            for _ in range(3):
                values = function(points)
                last = max(int(np.argmax(values <= 0)), 1)
                bracket, ends = points[last - 1 : last + 1], values[last - 1 : last + 1]
                points = np.linspace(bracket[0], bracket[1], 17)
            return float(np.interp(0, ends[::-1], bracket[::-1]))
        start, step = points[-1], step * 2
    return None
