"""One measure by group, as a small SVG: a dot for each scan on a box of the quartiles."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from mrs_cli.plotting import labels
from mrs_cli.plotting.page import Html, tag

_LEFT, _TOP, _BOTTOM, _HEIGHT = 46, 26, 38, 230  # pixels
_MOST_DOTS = 200  # in a group, besides its outliers
_GOLDEN = 0.618034  # its multiples spread the dots evenly, the same way every time


class Dot(NamedTuple):
    value: float
    name: str
    link: str
    is_outlier: bool = False


def group_svg(title: str, groups: Mapping[str, Sequence[Dot]]) -> Html:
    colours = dict(zip(groups, cycle(labels.COLOURS), strict=False))
    groups = {name: dots for name, dots in groups.items() if dots}
    low, high = _limits([dot for dots in groups.values() for dot in dots])
    step = 170 if len(groups) == 1 else 85
    width = _LEFT + step * len(groups) + 6

    def level(value: float) -> float:
        depth = min(max((high - value) / (high - low), 0), 1)
        return round(_TOP + depth * (_HEIGHT - _TOP - _BOTTOM), 1)

    parts = [tag("text", labels.shortened(title, 30), x=(width + _LEFT) / 2, y=14, font_weight=600)]
    for tick in labels.round_ticks(low, high, 6):
        parts.append(tag("path", d=f"M{_LEFT} {level(tick)}H{width}", stroke="#e6e6e6"))
        parts.append(tag("text", f"{tick:g}", x=_LEFT - 5, y=level(tick) + 4, text_anchor="end"))
    for number, (name, dots) in enumerate(groups.items()):
        colour, middle = colours[name], _LEFT + step * (number + 0.5)
        parts.append(tag("text", labels.shortened(name, 13), x=middle, y=_HEIGHT - 21))
        parts.append(
            tag("text", f"n = {len(dots)}", x=middle, y=_HEIGHT - 6, fill=labels.MUTED_COLOUR)
        )
        upper, centre, lower = map(level, np.percentile([dot.value for dot in dots], [75, 50, 25]))
        box = f"M{middle - 26} {upper}h52V{lower}h-52zM{middle - 26} {centre}h52"
        parts.append(tag("path", d=box, stroke=colour, fill=colour, fill_opacity=0.12))
        every = -(-len(dots) // _MOST_DOTS)
        for place, dot in enumerate(dots):
            if dot.is_outlier or not place % every:
                across = middle + 40 * ((place * _GOLDEN + 0.5) % 1 - 0.5)
                parts.append(_dot(dot, round(across, 1), level(dot.value), colour))
    size = {"viewBox": f"0 0 {width} {_HEIGHT}", "width": width, "height": _HEIGHT}
    return tag("svg", parts, **size, font_size=12, text_anchor="middle", aria_label=title)


def _limits(dots: Sequence[Dot]) -> tuple[float, float]:
    """Wide enough for outliers, unless they would flatten all the rest."""
    values = [dot.value for dot in dots]
    usual = [dot.value for dot in dots if not dot.is_outlier] or values
    reach = max(3 * (max(usual) - min(usual)), abs(max(usual)))
    low, high = max(min(values), min(usual) - reach), min(max(values), max(usual) + reach)
    margin = 0.08 * (high - low) or 0.1 * abs(high) or 1
    return low - margin, high + margin


def _dot(dot: Dot, x: float, y: float, colour: str) -> Html:
    ring = {"stroke": labels.FIT_COLOUR, "stroke_width": 2, "r": 5} if dot.is_outlier else {"r": 3}
    tip = tag("title", f"{dot.name}: {labels.rounded(dot.value)}")
    circle = tag("circle", tip, cx=x, cy=y, fill=colour, fill_opacity=0.7, **ring)
    return tag("a", circle, href=dot.link)
