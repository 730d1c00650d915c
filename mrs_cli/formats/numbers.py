"""Long runs of numbers in text, in and out."""

import re

import numpy as np

from mrs_cli.errors import MrsError

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_BARE_EXPONENT = re.compile(r"(?<=\d{3})([-+]\d{3})(?![\d.])")  # Fortran's 1.23456-101
_DECIMAL_COMMA = re.compile(r"\d,\d[^\n]*?[ \t;]")
_SEPARATORS = str.maketrans(',;"dD', "   ee")


def parse_numbers(text: str, first_line: int = 1) -> np.ndarray:
    """Every number of a text that holds nothing else.

    Blanks, commas or semicolons separate them, or nothing where Fortran filled a field.
    """
    try:
        if "_" not in text:
            return np.array(text.split(), float)
    except ValueError:
        pass
    cleaned = with_decimal_points(text).translate(_SEPARATORS)
    if "." in cleaned:
        cleaned = _BARE_EXPONENT.sub(r"e\1", cleaned)
    for number, line in enumerate(cleaned.split("\n")):
        if _NUMBER.sub("", line).strip() or re.search(r"\.\d*\.|[eE][-+]?\d+\.", line):
            shown = text.split("\n")[number].strip()[:40]
            raise MrsError(f"{shown!r} is not a row of numbers", line=first_line + number)
    return np.array(_NUMBER.findall(cleaned), float)


def with_decimal_points(text: str) -> str:
    """Commas are decimal where the text has no point, and something else separates numbers."""
    if "." in text or "," not in text:
        return text
    text = re.sub(r'"(-?\d+),(\d[^",]*)"', r"\1.\2", text)
    stripped = re.sub(r"[ \t]+$", "", text[:4096], flags=re.M)
    return text.replace(",", ".") if _DECIMAL_COMMA.search(stripped) and "." not in text else text


def as_complex(values: np.ndarray) -> np.ndarray:
    if len(values) % 2:
        raise MrsError("is cut short: its last sample has no imaginary part")
    return np.ascontiguousarray(values, float).view(complex)


def format_rows(rows: np.ndarray, cell: str, separator: str = "") -> str:
    """A line for each row of a real or complex table; a complex column gives two."""
    if np.iscomplexobj(rows):
        rows = np.ascontiguousarray(rows, complex).view(float)
    line = separator.join([cell] * rows.shape[1]) + "\n"
    return (line * len(rows)) % tuple(rows.ravel().tolist())
