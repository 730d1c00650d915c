"""An RF pulse beside what it does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.plotting.labels import COLOURS, shortened
from mrs_cli.plotting.style import new_figure
from mrs_cli.simulation.profiles import PROFILE_AXES
from mrs_cli.simulation.pulses import Pulse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"hz": "Offset (Hz)", "mm": "Position (mm)", "b1_hz": "Peak B1 (Hz)"}


def profile_figure(pulse: Pulse, profile: Mapping[str, np.ndarray]) -> Figure:
    """Curves over one axis of bloch_profile, or images over two."""
    varied = [
        name for name, size in zip(PROFILE_AXES, profile["mz"].shape, strict=True) if size > 1
    ]
    if len(varied) not in (1, 2):
        raise MrsError("a plot shows one or two of frequency, position and B1; write a table")
    figure = new_figure(8.5, 4.6)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2, 3))[0]
    _draw_waveform(left.subplots(2 if pulse.gradient is None else 3, sharex=True), pulse)
    panels = right.subplots(2, sharex=True)
    values = {name: column.squeeze() for name, column in profile.items()}
    for axes, name, label, low in zip(panels, ("mz", "mxy"), ("Mz", "|Mxy|"), (-1, 0), strict=True):
        if len(varied) == 1:
            axes.plot(values[varied[0]], values[name])
            axes.set(ylabel=label, ylim=(low - 0.05, 1.05))
            axes.grid(linewidth=0.3)
        else:
            across, up = (values[axis] for axis in varied)
            colours = "RdBu" if low else "viridis"
            image = axes.pcolormesh(
                across, up, values[name], cmap=colours, vmin=low, vmax=1, rasterized=True
            )
            axes.set_ylabel(_LABELS[varied[1]])
            right.colorbar(image, ax=axes, label=label)
    panels[-1].set_xlabel(_LABELS[varied[0]])
    power = "" if "b1_hz" in varied else f", peak B1 {values['b1_hz'].max():.4g} Hz"
    figure.suptitle(f"{shortened(pulse.name, 60)}, {pulse.duration_ms:g} ms{power}")
    return figure


def _draw_waveform(panels: list[Axes], pulse: Pulse) -> None:
    curves = {
        "Amplitude": abs(pulse.unit_waveform),
        # The small turn keeps a phase of 180° from flickering between its two signs.
        "Phase (degrees)": np.degrees(np.angle(pulse.waveform * np.exp(-1e-3j)) + 1e-3).round(6),
        "Gradient (mT/m)": pulse.gradient,
    }
    for axes, (label, curve) in zip(panels, curves.items(), strict=False):
        axes.stairs(
            np.asarray(curve),
            pulse.edges * pulse.duration_s * 1000,
            baseline=None,
            color=COLOURS[1],
        )
        axes.set_ylabel(label)
    panels[0].set_ylim(0, 1.05)
    panels[1].set(ylim=(-195, 195), yticks=(-180, 0, 180))
    panels[-1].set_xlabel("Time (ms)")
