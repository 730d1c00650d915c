"""Small SVG pictures of spectra and fits, for pages made by the thousand. NumPy alone.

Each function returns markup that can go straight into a page, or be saved as an .svg file.
"""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from mrs_cli.fitting.result import FitResult
from mrs_cli.plotting import labels
from mrs_cli.plotting.fit_view import view_of_fit
from mrs_cli.plotting.page import Html, tag
from mrs_cli.plotting.traces import Trace, spectrum_trace, thinned, usual_band
from mrs_cli.spectra import Spectra

_MARGIN, _LEGEND, _AXIS = 14, 22, 38  # pixels
_MOST_FIDS = 64


def spectra_svg(
    spectra: Spectra, band: Sequence[float] | None = None, width: int = 720, height: int = 300
) -> Html:
    """The real spectra of all FIDs, overlaid; of very many, an even sample."""
    band = band or usual_band(spectra)
    indices = list(spectra.indices())[:: -(-spectra.count // _MOST_FIDS)]
    lines = [spectrum_trace(spectra.at(**index)).within(band) for index in indices]
    return traces_svg(lines, width=width, height=height)


def fit_svg(
    result: FitResult, band: Sequence[float] | None = None, width: int = 720, height: int = 360
) -> Html:
    """Data, fit and baseline, with the residual above them on the same scale."""
    view = view_of_fit(result, band)
    curves = [
        ("data", view.data, labels.DATA_COLOUR),
        ("fit", view.fit, labels.FIT_COLOUR),
        (view.baseline_label, view.baseline, labels.BASELINE_COLOUR),
    ]
    if (residual := view.residual) is not None:
        top = max(curve.max() for _, curve, _ in curves if curve is not None)
        curves.append(("residual", residual - residual.min() + top, labels.MUTED_COLOUR))
    lines = [Trace(name, view.ppm, curve) for name, curve, _ in curves if curve is not None]
    colours = [colour for _, curve, colour in curves if curve is not None]
    return traces_svg(lines, colours, width, height)


def traces_svg(
    traces: Sequence[Trace],
    colours: Sequence[str] = labels.COLOURS,
    width: int = 720,
    height: int = 300,
) -> Html:
    """Lines against a ppm axis that runs from right to left. Those with labels get a legend."""
    right = min(float(trace.x.min()) for trace in traces)
    left = max(float(trace.x.max()) for trace in traces)
    low = min(trace.y.min() for trace in traces)
    span = max(trace.y.max() for trace in traces) - low or 1
    floor = height - _AXIS

    def across(ppm: np.ndarray) -> np.ndarray:
        return _MARGIN + (left - ppm) / (left - right) * (width - 2 * _MARGIN)

    parts, legend = [], []
    for trace, colour in zip(traces, cycle(colours), strict=False):
        line = thinned(trace, width)
        rise = (line.y - low) / span * (floor - 6 - _LEGEND)
        parts.append(_path(across(line.x), floor - 6 - rise, colour))
        if trace.label:
            legend.append(
                tag("tspan", "— " + labels.shortened(trace.label, 44), fill=colour, dx=12)
            )
    ticks = labels.round_ticks(right, left, max(2, width // 80))
    places = across(np.array(ticks)).round(1).tolist()
    marks = f"M{_MARGIN} {floor}H{width - _MARGIN}" + "".join(f"M{x} {floor}v5" for x in places)
    parts.append(tag("path", d=marks, stroke=labels.DATA_COLOUR))
    parts += [tag("text", f"{t:g}", x=x, y=floor + 18) for t, x in zip(ticks, places, strict=True)]
    parts.append(tag("text", labels.SHIFT_LABEL, x=width / 2, y=height - 4))
    parts.append(tag("text", legend, x=2, y=13, text_anchor="start"))
    return tag(
        "svg",
        parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        font_family="sans-serif",
        font_size=12,
        text_anchor="middle",
        role="img",
    )


def _path(x: np.ndarray, y: np.ndarray, colour: str) -> Html:
    """Whole steps of a tenth of a pixel, which take a third of the bytes of positions."""
    steps = np.diff(np.rint(10 * np.c_[x, y]).astype(int), axis=0, prepend=0)
    outline = "m" + " ".join(map(str, steps.ravel().tolist())).replace(" -", "-")
    pen = {"stroke": colour, "stroke_width": 10, "stroke_linejoin": "round", "fill": "none"}
    return tag("path", d=outline, transform="scale(.1)", **pen)
