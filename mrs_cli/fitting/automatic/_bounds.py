"""Limits that the user puts on the automatic fit."""

from collections.abc import Sequence

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic.components import Signals, find
from mrs_cli.fitting.automatic.model import SHARED, Layout
from mrs_cli.fitting.automatic.start import Start
from mrs_cli.fitting.result import GAUSS, LORENTZ, PHASE, SHIFT


def users_bounds(
    lower: np.ndarray,
    layout: Layout,
    signals: Signals,
    bounds: Sequence[tuple[str, float, float]],
    lineshape: str,
    mhz: float,
    start: Start,
) -> tuple[np.ndarray, np.ndarray]:
    """A bound names a signal, or shift (ppm), phase (degrees), lorentz or gauss (Hz)."""
    lower, upper = lower.copy(), layout.upper.copy()

    def limit(places: np.ndarray | int, *ends: float) -> None:
        lower[places], upper[places] = min(ends), max(ends)

    sharp = roles_in(signals).is_sharp
    own_widths = np.flatnonzero(layout.slopes[LORENTZ, sharp].any(axis=0))
    if lineshape != "voigt":
        limit(layout.shape, 0)
    if lineshape == "lorentzian":
        limit(SHARED[GAUSS], 0)
    elif lineshape == "gaussian":
        limit(own_widths, 0)
        limit(SHARED[LORENTZ], -signals.linewidth_hz)
    for name, *given in bounds:
        ends = np.array(given)
        match name.lower():
            case "shift":
                limit(SHARED[SHIFT], *(-ends * mhz - start.shift_hz))
            case "phase":
                turns = np.rint((start.phase - np.radians(ends).mean()) / (2 * np.pi))
                limit(SHARED[PHASE], *(np.radians(ends) + 2 * np.pi * turns))
            case "lorentz" | "gauss" if ends.min() < 0:
                raise MrsError(f"a width cannot be negative; check --bounds {name}")
            case "lorentz":
                limit(own_widths, 0)  # or they would undo the bound
                limit(SHARED[LORENTZ], *(ends - signals.linewidth_hz))
            case "gauss":
                limit(SHARED[GAUSS], *ends**2)
            case _:
                limit(layout.amplitudes[find(signals.components, name)], *ends)
    return lower, upper
