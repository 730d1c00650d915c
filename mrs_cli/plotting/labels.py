"""Colours and wording that every kind of picture shares. It needs no matplotlib."""

import re
from collections.abc import Mapping
from math import floor, log10
from typing import Any

import numpy as np

from mrs_cli.fitting.result import FitResult

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DATA_COLOUR, FIT_COLOUR, COMPONENT_COLOUR = "#1a1a1a", "#d7301f", COLOURS[0]
BASELINE_COLOUR, MUTED_COLOUR = COLOURS[2], "#7a7a7a"
SHIFT_LABEL = "Chemical shift (ppm)"

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Without control characters and undecodable bytes, which no XML file or font can hold."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def shortened(text: object, length: int) -> str:
    """One line, cut in the middle, since names of scans differ at their two ends."""
    line = " ".join(printable(text).split())
    if len(line) <= length:
        return line
    return line[: length // 2] + "…" + line[-((length - 1) // 2) :]


def rounded(value: Any, digits: int = 3) -> str:
    """A table's cell: a number to these significant digits, and nothing for an unknown one."""
    if not isinstance(value, float | np.floating):
        return "" if value is None else printable(value)
    value = float(value)
    if not np.isfinite(value):
        return ""
    if not 1e-4 <= abs(value) < 1e6:
        return f"{value:.{digits - 1}e}" if value else "0"
    size = floor(log10(abs(float(f"{value:.{digits}g}"))))  # 9.996 has the size of 10
    return f"{value:.{max(0, digits - 1 - size)}f}"


def round_ticks(low: float, high: float, most: int = 9) -> list[float]:
    """At most about `most` multiples of 1, 2 or 5 times a power of ten."""
    if not high > low:
        return [low]
    power = 10.0 ** floor(log10((high - low) / most))
    step = next(power * size for size in (1, 2, 5, 10) if (high - low) / (power * size) <= most)
    first, last = int(np.ceil(low / step - 1e-9)), floor(high / step + 1e-9)
    return [float(f"{number * step:.10g}") for number in range(first, last + 1)]


def quality_line(result: FitResult) -> str:
    """'SNR 45, linewidth 5.2 Hz', as far as the fit says."""
    known = {name: value for name, value in result.quality.items() if np.isfinite(value)}
    forms = {"snr": "SNR {:.0f}", "linewidth_hz": "linewidth {:.1f} Hz"}
    return ", ".join(form.format(known[name]) for name, form in forms.items() if name in known)


def position_name(index: Mapping[str, int], coordinates: Mapping[str, Any]) -> str:
    """'TE 30 ms' or 'edit on' where the coordinates say so, and otherwise 'transient=3'."""
    forms = {f"{time.lower()}_ms": time + " {:g} ms" for time in ("TE", "TI", "TR", "TM")}
    forms |= {"time_s": "{:g} s", "edit": "edit {}", "metabolite": "{}", "condition": "{}"}
    named = [
        form.format(coordinates[n]) for n, form in forms.items() if coordinates.get(n) is not None
    ]
    if not named and "source" in coordinates:
        named = [str(coordinates["source"])]
    told = {"edit"} & set(coordinates) | ({"series"} if set(coordinates) - {"edit"} else set())
    rest = [f"{dim}={place}" for dim, place in index.items() if not (named and dim in told)]
    return " ".join(named + rest)
