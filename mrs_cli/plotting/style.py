"""Matplotlib figures in one style, and their bytes. No pyplot, no display, no clock times."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mrs_cli.plotting.labels import COLOURS, SHIFT_LABEL, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "pdf", "svg")

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "figure.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "xtick.minor.width": 0.5,
    "agg.path.chunksize": 20000,
    "text.parse_math": False,  # a $ in a file's name is no formula
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "mrs-cli",  # or else its ids are random
}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": "mrs-cli"},
    "pdf": {"Creator": "mrs-cli", "CreationDate": None},
    "svg": {"Creator": "mrs-cli", "Date": None},
}


def new_figure(width: float = 6.5, height: float = 3.6, **settings: Any) -> Figure:
    """An empty figure, in inches, with constrained layout. This sets matplotlib's rcParams."""
    import logging

    # Its remarks on font caches and read-only homes are no concern of a picture's user.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    matplotlib.rcdefaults()
    matplotlib.rcParams.update(_STYLE)
    matplotlib.rcParams["axes.prop_cycle"] = cycler("color", COLOURS)
    return Figure(figsize=(width, height), **{"layout": "constrained", **settings})


def spectrum_axes(axes: Axes, band: Sequence[float], label: str = SHIFT_LABEL) -> None:
    """Show this band of ppm, falling from left to right, with no intensity axis."""
    from matplotlib.ticker import AutoMinorLocator

    axes.set_xlim(max(band), min(band))
    axes.set_xlabel(label)
    axes.xaxis.set_minor_locator(AutoMinorLocator())
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def figure_bytes(figure: Figure, format: str = "png", dpi: float = 200) -> bytes:
    """The file of one of FIGURE_FORMATS. The same figure gives the same bytes."""
    from matplotlib.text import Text
    from matplotlib.ticker import NullFormatter

    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":  # its own labels are formulas, which are switched off
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=dpi, metadata=_METADATA[format])
    return buffer.getvalue()
