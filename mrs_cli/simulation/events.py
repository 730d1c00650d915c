"""A sequence is a list of events. Delays run between the pulses' centres."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mrs_cli.errors import MrsError
from mrs_cli.simulation.calibration import Calibrated

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Delay:
    ms: float


@dataclass(frozen=True)
class Keep:
    """Ideal crushers or phase cycling: only these coherence orders go on. Order −1 is received."""

    orders: tuple[int, ...]


@dataclass(frozen=True)
class Rf:
    """An instantaneous rotation by `flip_deg`, or else the pulse `shape` at its own B1."""

    flip_deg: float
    phase_deg: float = 0
    shape: Calibrated | None = None
    axis: str | None = None  # along which a shaped pulse selects a slice
    ppm: tuple[float, ...] = ()  # its bands, where they are not at the transmitter's frequency
    bandwidth_hz: float | None = None  # of each band of an instantaneous pulse

    @property
    def slice_axis(self) -> str | None:
        return self.axis if self.shape else None


Event = Delay | Keep | Rf


@dataclass(frozen=True)
class Experiment:
    """Scans, each a weight and its events, whose signals are added."""

    scans: tuple[tuple[float, tuple[Event, ...]], ...]
    mhz: float
    transmitter_ppm: float
    # Divide by the signal of a singlet at the transmitter, without frequency-selective pulses.
    normalise: bool = True

    @property
    def slices(self) -> list[Rf]:
        events = (event for _, scan in self.scans for event in scan)
        return [event for event in events if isinstance(event, Rf) and event.slice_axis]


def check_timing(events: Sequence[Event], remedy: str) -> None:
    """Refuse shaped pulses that overlap each other, or the acquisition after an echo."""
    room, pulses = float("inf"), 0
    for event in events:
        if isinstance(event, Delay):
            room += event.ms
        elif isinstance(event, Rf):
            shape, pulses = event.shape, pulses + 1
            duration, pivot = (1000 * shape.pulse.duration_s, shape.pivot) if shape else (0, 0)
            if (overlap := pivot * duration - room) > 1e-9:
                raise MrsError(
                    f"pulses {pulses - 1} and {pulses} overlap by {overlap:.3g} ms; {remedy}"
                )
            room = -(1 - pivot) * duration
    if pulses > 1 and room < -1e-9:
        raise MrsError(f"the last pulse ends {-room:.3g} ms after the first sample; {remedy}")
