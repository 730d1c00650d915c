"""The files that `run` leaves in its folder."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mrs_cli.errors import MrsError, warn
from mrs_cli.formats.fitman import out
from mrs_cli.formats.protocol import read_protocol
from mrs_cli.formats.text.table import format_cell, format_table
from mrs_cli.jobs._common.files import Content
from mrs_cli.jobs.plot import plot, summary_pdf
from mrs_cli.jobs.plot._summary import typical_of
from mrs_cli.jobs.run._choice import Choice
from mrs_cli.jobs.run._shell import command_of
from mrs_cli.jobs.run._steps import Results
from mrs_cli.plotting.layout import compose
from mrs_cli.plotting.page import page, tag
from mrs_cli.plotting.style import figure_bytes
from mrs_cli.study._learnt import TITLE, learnt_parts
from mrs_cli.study._methods.text import methods_of
from mrs_cli.study._pipe import FIT, PROTOCOL, RECORD
from mrs_cli.study._scan_sections import scan_sections, typical_spectrum, with_messages
from mrs_cli.study.plan import Job, Plan
from mrs_cli.study.report import METHODS, REPORT
from mrs_cli.study.status import DONE, Status
from mrs_cli.study.summary import summarise
from mrs_cli.study.tables import LONG

_PDF = "report.pdf"


class _AsText(Mapping[str, str]):
    """A row as the table's file has it. A copy of a large grid's rows would take a gigabyte."""

    __slots__ = ("_row",)

    def __init__(self, row: Mapping[str, Any]) -> None:
        self._row = row

    def __getitem__(self, column: str) -> str:
        return format_cell(self._row[column])

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)


def report_files(choice: Choice, results: Results) -> dict[str, Content]:
    """By their names. The page is a study's page of one scan, with the methods."""
    table, pictures = results.table, _anatomy(choice, results)
    image = choice.scan.image if pictures else None
    jobs = tuple(Job(c.name, command_of(choice, c), c.target, (), ()) for c in choice.calls)
    status = Status(Plan(choice.scan, jobs), DONE, None, None, frozenset(results.said))
    rows = list(map(_AsText, table.rows))
    said = [line for lines in results.said.values() for line in lines]
    summary = with_messages(summarise(status, rows, str(results.files[RECORD])), said)
    fit, methods = results.fits[typical_spectrum(rows)], methods_of([summary])
    body = [
        scan_sections(summary, fit, rows, results.said, pictures, LONG, _learnt(choice, results)),
        tag("h2", "Methods"),
        methods.html,
    ]
    drawn, typical = list(results.fits.outlines), typical_of(results.fits.outlines)
    drawn[typical] = results.fits[typical]
    return results.files | {
        LONG: format_table(table.columns, table.rows),
        FIT: out.write_fits(results.fits),
        METHODS: methods.text,
        REPORT: page(choice.scan.id, body, styles=["study.css"]),
        _PDF: summary_pdf(drawn, table.rows, image, results.tissue),
    }


def _learnt(choice: Choice, results: Results) -> list[Any]:
    if results.protocol:
        return [tag("h2", TITLE), learnt_parts(results.protocol, PROTOCOL)]
    given = choice.keywords.get("fit", {}).get("protocol")
    if given is None:
        return []
    protocol = read_protocol(given) if isinstance(given, Path) else given
    return [tag("h2", TITLE), learnt_parts(protocol, "")]


def _anatomy(choice: Choice, results: Results) -> list[bytes]:
    """The segmentation over the image, or else the voxel on it. The numbers stand without it."""
    if not choice.scan.image:
        return []
    try:
        if results.tissue and (panel := results.tissue.panel()):
            figure = compose([panel])
        else:
            figure = plot(results.placed, image=choice.scan.image, title="")
    except MrsError as error:
        warn(f"the voxel cannot be drawn: {error}")
        return []
    return [figure_bytes(figure, "png", 100)]
