"""An RF pulse as a shape, and the changes that can be made to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.limits import check_limit

MAX_PULSE_POINTS = 2**16
GAMMA_HZ_PER_UT = 42.577478  # of the proton; also Hz for each mm at 1 mT/m
_POINTS_PER_CYCLE = 40  # a staircase this fine loses 0.1% of a shifted band's B1


@dataclass(frozen=True, eq=False)
class Pulse:
    """Constant steps of B1. A waveform that turns as exp(+2πi·f·t) acts on spins at +f Hz."""

    waveform: np.ndarray  # complex; 1 is the full scale of its file
    steps: np.ndarray  # their relative lengths
    gradient: np.ndarray | None = None  # mT/m, where it is part of the design
    duration_ms: float | None = None  # scanners' files do not say
    name: str = ""

    def __post_init__(self) -> None:
        check_limit(len(self.waveform), MAX_PULSE_POINTS, "points of a pulse")
        if not abs(self.waveform).any():
            raise MrsError("the pulse has no amplitude")

    @property
    def edges(self) -> np.ndarray:
        """The limits of the steps, from 0 to 1."""
        ends = np.cumsum(self.steps)
        return np.concatenate([[0], ends / ends[-1]])

    @property
    def middles(self) -> np.ndarray:
        edges = self.edges
        return (edges[:-1] + edges[1:]) / 2

    @property
    def unit_waveform(self) -> np.ndarray:
        return self.waveform / abs(self.waveform).max()

    @property
    def unit_gradient(self) -> np.ndarray:
        if self.gradient is None:
            return np.ones(len(self.waveform))
        return self.gradient / abs(self.gradient).max()

    @property
    def duration_s(self) -> float:
        if self.duration_ms is None:
            raise MrsError("the pulse's file gives no duration; supply it with --duration MS")
        return self.duration_ms / 1000


def resample(pulse: Pulse, points: int) -> Pulse:
    """Equal steps. A fast sweep is followed by its phase, and a change of sign through zero."""
    from scipy.interpolate import PchipInterpolator

    check_limit(points, MAX_PULSE_POINTS, "points of a pulse")
    new = (np.arange(points) + 0.5) / points

    def follow(values: np.ndarray) -> np.ndarray:
        if len(values) == 1 or np.ptp(pulse.steps) > 0:  # unequal steps are meant as a staircase
            return values[np.searchsorted(pulse.edges, new) - 1]
        return PchipInterpolator(pulse.middles, values)(new)

    phase = _smooth_phase(pulse.waveform)
    signed = (pulse.waveform * np.exp(-1j * phase)).real
    peak = abs(signed).max()
    waveform = np.clip(follow(signed), -peak, peak) * np.exp(1j * follow(phase))
    gradient = None if pulse.gradient is None else follow(pulse.gradient)
    return replace(pulse, waveform=waveform, steps=np.ones(points), gradient=gradient)


def _smooth_phase(waveform: np.ndarray) -> np.ndarray:
    """The phase, without the jumps of π that are better seen as a negative amplitude."""
    present = np.flatnonzero(waveform)
    values = waveform[present]
    # Unwrapping the turn from step to step follows a sweep past a quarter turn for each step.
    turns = np.unwrap(np.angle(values[1:] / values[:-1]), period=np.pi)
    if len(turns):
        turns -= np.pi * np.round(np.average(turns, weights=abs(values[1:])) / np.pi)
    phase = np.angle(values[0]) + np.concatenate([[0], np.cumsum(turns)])
    return np.interp(np.arange(len(waveform)), present, phase)


def shift_frequency(pulse: Pulse, hz: Sequence[float], phases_deg: Sequence[float] = ()) -> Pulse:
    """The sum of copies moved by each of `hz`, with phases that hold at the pulse's middle.

    Steps are divided where they are too long to follow the shift.
    """
    cycles = np.multiply(hz, pulse.duration_s)
    parts = np.ceil(abs(cycles).max() * np.diff(pulse.edges).max() * _POINTS_PER_CYCLE)
    check_limit(parts * len(pulse.steps), MAX_PULSE_POINTS, "points of the shifted pulse")
    fine = _divided(pulse, max(int(parts), 1))
    phases = np.radians(phases_deg) if len(phases_deg) else 0
    turns = np.exp(1j * (2 * np.pi * np.outer(fine.middles - 0.5, cycles) + phases))
    return replace(fine, waveform=fine.waveform * turns.sum(axis=1))


def _divided(pulse: Pulse, parts: int) -> Pulse:
    return replace(
        pulse,
        waveform=np.repeat(pulse.waveform, parts),
        steps=np.repeat(pulse.steps, parts),
        gradient=None if pulse.gradient is None else np.repeat(pulse.gradient, parts),
    )


def scale(pulse: Pulse, amplitude: float = 1, gradient: float = 1) -> Pulse:
    if pulse.gradient is None and gradient != 1:
        raise MrsError("the pulse has no gradient to scale")
    scaled = None if pulse.gradient is None else pulse.gradient * gradient
    return replace(pulse, waveform=pulse.waveform * amplitude, gradient=scaled)


def reverse(pulse: Pulse) -> Pulse:
    """Played backwards, which also mirrors its profile in frequency."""
    gradient = None if pulse.gradient is None else pulse.gradient[::-1]
    return replace(pulse, waveform=pulse.waveform[::-1], steps=pulse.steps[::-1], gradient=gradient)


def conjugate(pulse: Pulse) -> Pulse:
    """With the other sense of phase, which mirrors its profile in frequency."""
    return replace(pulse, waveform=pulse.waveform.conj())
