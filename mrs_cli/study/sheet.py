"""Lists of scans in TSV or CSV, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from mrs_cli.errors import MrsError
from mrs_cli.formats.source import Source

_SEPARATORS = "\t;,|"
_MOST_TITLE_ROWS = 50


def read_sheet(source: Source, keys: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """(line, cells by lower-case title). The header is the first row with one of `keys`."""
    if source.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise MrsError("is a workbook; save its sheet as CSV", source)
    separator, start = _find_header(source, keys)
    rows = islice(_rows(source, separator), start, None)
    header_line, header = next(rows)
    titles = [_title(cell) for cell in header]
    for title in titles:
        if title and titles.count(title) > 1:
            raise MrsError(f"has two columns called {title}", source, header_line)
    for line, cells in rows:
        if not any(cells) or cells[0].startswith("# ") or list(map(_title, cells)) == titles:
            continue
        if any(cells[len(titles) :]):
            cause = f"has more cells than titles; quote a cell that holds {separator!r}"
            raise MrsError(cause, source, line)
        yield line, {title: cell for title, cell in zip(titles, cells, strict=False) if title}


def with_decimal_point(cell: str) -> str:
    """34,5 as 34.5. Three digits after the comma may be thousands, so 1,234 stays."""
    is_decimal = re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", cell)
    is_ambiguous = re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    return cell.replace(",", ".") if is_decimal and not is_ambiguous else cell


def _title(cell: str) -> str:
    return " ".join(cell.lstrip("#").lower().split())


def _find_header(source: Source, keys: Sequence[str]) -> tuple[str, int]:
    """The separator and row that give the most titles; a title above may be a lone "Data"."""
    found = []
    for separator in _SEPARATORS:
        for number, (_, cells) in enumerate(islice(_rows(source, separator), _MOST_TITLE_ROWS)):
            if any(_title(cell) in keys for cell in cells):
                found.append((-sum(map(bool, cells)), number, separator))
    if not found:
        raise MrsError(f"has no column called {keys[0]}", source)
    _, number, separator = min(found)
    return separator, number


def _rows(source: Source, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(source.text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            # ="007" is how people stop a spreadsheet from dropping the zeros.
            yield reader.line_num, [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]
    except csv.Error as error:
        raise MrsError(f"is not a sound table: {error}", source, reader.line_num) from None
