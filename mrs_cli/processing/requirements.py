"""Conditions on the rows of a table, such as 'snr>10'. They are parsed, and never run as code."""

import operator
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite, isnan
from typing import Any

from mrs_cli.errors import MrsError, suggestion

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = str.maketrans("<>", "><")
_COLUMN = re.compile(r"abs\((?P<inner>[a-z][\w.-]*)\)|(?P<plain>[a-z][\w.-]*)")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
_ALIASES = {"linewidth": "linewidth_hz", "fwhm": "linewidth_hz", "drift": "drift_hz"}


@dataclass(frozen=True)
class Requirement:
    column: str
    comparison: str
    limit: float
    absolute: bool = False

    def __str__(self) -> str:
        name = f"abs({self.column})" if self.absolute else self.column
        return f"{name}{self.comparison}{self.limit:g}"

    def breach(self, row: Mapping[str, Any]) -> str | None:
        """What is wrong with the row, if anything. An unknown value never passes."""
        value = row.get(self.column)
        if value is None or isnan(value):
            return f"{self.column} is unknown, which fails {self}"
        if _COMPARISONS[self.comparison](abs(value) if self.absolute else value, self.limit):
            return None
        return f"{self.column} is {value:.4g}, which fails {self}"


def parse_requirements(text: str, columns: Collection[str]) -> list[Requirement]:
    """Comparisons of a column with a number, joined by 'and' or commas: '1.9 < ppm < 2.1'."""
    requirements = []
    for clause in re.split(r"\band\b|&&?|;|,(?!\d)", text.lower()):
        words = re.split(r"([<>]=?)", "".join(clause.split()))
        if len(words) not in (3, 5):
            raise MrsError(f"{text!r} is no condition such as 'snr>10'; is it quoted?")
        for at in range(0, len(words) - 1, 2):
            requirements.append(_comparison(words[at], words[at + 1], words[at + 2], columns))
    return requirements


def _comparison(left: str, sign: str, right: str, columns: Collection[str]) -> Requirement:
    written = left + sign + right
    if _NUMBER.fullmatch(left):
        left, sign, right = right, sign.translate(_MIRRORED), left
    found = _COLUMN.fullmatch(left)
    if not (found and _NUMBER.fullmatch(right) and isfinite(float(right.replace(",", ".")))):
        raise MrsError(f"{written!r} does not compare a column with a number, as 'snr>10' does")
    name = found["inner"] or found["plain"]
    name = _ALIASES.get(name, name)
    if name not in columns:
        hint = suggestion(name, columns) or f"; there are {', '.join(columns)}"
        raise MrsError(f"there is no measure {name}{hint}")
    return Requirement(name, sign, float(right.replace(",", ".")), bool(found["inner"]))
