"""The Bloch equations without relaxation, as products of exact rotations.

A rotation is a pair of Cayley-Klein parameters (a, b): the matrix [[a, −b*], [b, a*]].
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mrs_cli.limits import check_limit
from mrs_cli.simulation.pulses import Pulse

MAX_BLOCH_STEPS = 10**9  # points of the pulse times points of the profile
_CHUNK = 2**16

Rotation = tuple[np.ndarray, np.ndarray]


def rotation(b1_hz: Any, offset_hz: Any, time_s: Any) -> Rotation:
    """Precession about a constant field, whose transverse part is the complex `b1_hz`."""
    field = np.hypot(abs(b1_hz), offset_hz)
    sine_over_field = np.pi * time_s * np.sinc(field * time_s)
    a = np.cos(np.pi * field * time_s) - 1j * offset_hz * sine_over_field
    return a, -1j * b1_hz * sine_over_field


def chain(a: np.ndarray, b: np.ndarray) -> Rotation:
    """The rotations along the first axis, one after another."""
    while len(a) > 1:
        paired = len(a) // 2 * 2
        a1, b1, a2, b2 = a[:paired:2], b[:paired:2], a[1:paired:2], b[1:paired:2]
        a = np.concatenate([a2 * a1 - b2.conj() * b1, a[paired:]])
        b = np.concatenate([b2 * a1 + a2.conj() * b1, b[paired:]])
    return a[0], b[0]


def pulse_rotation(pulse: Pulse, b1_hz: Any, offset_hz: Any = 0, gradient_hz: Any = 0) -> Rotation:
    """Peak B1, offset, and the offset that the peak gradient adds broadcast together."""
    grids = np.broadcast_arrays(b1_hz, offset_hz, gradient_hz)
    check_limit(grids[0].size * len(pulse.steps), MAX_BLOCH_STEPS, "Bloch steps")
    b1, offset, gradient = (grid.ravel() for grid in grids)
    waveform, shape = pulse.unit_waveform[:, None], pulse.unit_gradient[:, None]
    times = np.diff(pulse.edges)[:, None] * pulse.duration_s
    result = np.empty((2, len(b1)), complex)
    width = max(_CHUNK // len(times), 1)
    for start in range(0, len(b1), width):
        part = slice(start, start + width)
        steps = rotation(waveform * b1[part], offset[part] + shape * gradient[part], times)
        result[:, part] = chain(*steps)
    return result[0].reshape(grids[0].shape), result[1].reshape(grids[0].shape)


def magnetisation(turn: Rotation) -> tuple[np.ndarray, np.ndarray]:
    """(Mx + i·My, Mz) after a rotation, from Mz = 1."""
    a, b = turn
    return 2 * a.conj() * b, abs(a) ** 2 - abs(b) ** 2
