"""A pulse's figures of merit, and its profile over frequency, position and B1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.limits import check_limit
from mrs_cli.simulation.bloch import magnetisation, pulse_rotation
from mrs_cli.simulation.calibration import Calibrated, calibrate, small_tip_spectrum
from mrs_cli.simulation.pulses import GAMMA_HZ_PER_UT, Pulse

MAX_PROFILE_POINTS = 10**6
PROFILE_AXES = ("hz", "mm", "b1_hz")

Range = tuple[float, float] | None


def describe_pulse(
    pulse: Pulse, flip_deg: float = 180, b1_hz: float | None = None
) -> dict[str, Any]:
    """What depends on the duration is None where that is unknown. µT and mm are for protons."""
    is_timed = pulse.duration_ms is not None or b1_hz is not None
    timed = pulse if is_timed else replace(pulse, duration_ms=1)
    found, duration_s = calibrate(timed, flip_deg, b1_hz), timed.duration_s
    peak = None if pulse.gradient is None else float(abs(pulse.gradient).max())
    mz = magnetisation(pulse_rotation(timed, found.b1_hz, found.centre_hz))[1]
    by_duration = {
        "duration_ms": pulse.duration_ms,
        "bandwidth_hz": found.bandwidth_hz,
        "centre_hz": found.centre_hz,
        "b1_hz": found.b1_hz,
        "b1_ut": found.b1_hz / GAMMA_HZ_PER_UT,
        "threshold_hz": found.threshold_hz,
        "threshold_ut": found.threshold_hz and found.threshold_hz / GAMMA_HZ_PER_UT,
        "thickness_mm": peak and found.bandwidth_hz / (GAMMA_HZ_PER_UT * peak),
    }
    return {
        "name": pulse.name,
        "points": len(pulse.steps),
        "kind": "conventional" if found.threshold_hz is None else "adiabatic",
        "flip_deg": flip_deg if b1_hz is None else None,
        "mz": round(float(mz), 9),
        "time_bandwidth": found.bandwidth_hz * duration_s,
        "time_b1": found.b1_hz * duration_s,
        "gradient_mt_m": peak,
    } | {name: value if is_timed else None for name, value in by_duration.items()}


def usual_ranges(found: Calibrated, gradient_mt_m: float | None) -> tuple[Range, Range]:
    """(Hz, None) around all of the pulse's bands, or (None, mm) where there is a gradient."""
    pulse, reach = found.pulse, 2 * found.bandwidth_hz
    peak = gradient_mt_m or (None if pulse.gradient is None else abs(pulse.gradient).max())
    if peak:
        return None, (-reach / (GAMMA_HZ_PER_UT * peak), reach / (GAMMA_HZ_PER_UT * peak))
    cycles, size = small_tip_spectrum(pulse)
    strong = cycles[size > 0.7 * size.max()] / pulse.duration_s
    low, high = strong[0] - reach / 2, strong[-1] + reach / 2
    return (min(low, found.centre_hz - reach), max(high, found.centre_hz + reach)), None


def bloch_profile(
    pulse: Pulse, axes: Mapping[str, np.ndarray], gradient_mt_m: float | None = None
) -> dict[str, np.ndarray]:
    """The magnetisation from Mz = 1, for all combinations of the values of PROFILE_AXES.

    `refocused` is the fraction of a spin echo that survives crushers around the pulse.
    """
    check_limit(prod(map(len, axes.values())), MAX_PROFILE_POINTS, "points of a profile")
    hz, mm, b1_hz = np.meshgrid(*(axes[name] for name in PROFILE_AXES), indexing="ij")
    if gradient_mt_m is None and pulse.gradient is not None:
        gradient_mt_m = float(abs(pulse.gradient).max())
    if gradient_mt_m is None and mm.any():
        raise MrsError("the pulse has no gradient of its own; give one with --gradient")
    turn = pulse_rotation(pulse, b1_hz, hz, mm * GAMMA_HZ_PER_UT * (gradient_mt_m or 0))
    transverse, longitudinal = magnetisation(turn)
    return {
        "hz": hz,
        "mm": mm,
        "b1_hz": b1_hz,
        "mx": transverse.real,
        "my": transverse.imag,
        "mz": longitudinal,
        "mxy": abs(transverse),
        "phase_deg": np.degrees(np.angle(transverse)),
        "refocused": abs(turn[1]) ** 2,
    }
