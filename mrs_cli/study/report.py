"""report.html: the whole study on one self-contained page."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrs_cli.plotting import labels
from mrs_cli.plotting.group_plot import Dot, group_svg
from mrs_cli.plotting.page import Html, page, tag
from mrs_cli.plotting.svg import traces_svg
from mrs_cli.plotting.traces import Trace
from mrs_cli.study import methods
from mrs_cli.study.curves import common_axis
from mrs_cli.study.model import Study
from mrs_cli.study.status import DONE, FAILED, PENDING
from mrs_cli.study.summary import (
    MEASURES,
    OUTLIER_SCORE,
    Key,
    Summary,
    label_of,
    main_metabolites,
)
from mrs_cli.study.tables import LONG, QUALITY, WIDE, page_of

REPORT = "report.html"
_MOST_GROUPS = 12
_MOST_FAILURES = 10  # above the table, which has them all


def format_report(study: Study, summaries: Sequence[Summary]) -> str:
    done = [summary for summary in summaries if summary.status.state == DONE]
    states = Counter(summary.status.state for summary in summaries)
    counts = [f"{states[state]} {state}" for state in (DONE, FAILED, PENDING) if states[state]]
    doubtful = sum(bool(summary.outliers or summary.flags) for summary in summaries)
    links = [[" · ", tag("a", name, href=name)] for name in (LONG, WIDE, QUALITY)]
    measures = _measures(done)
    body: list[Any] = [
        tag("h1", study.title),
        tag("p", f"{len(summaries)} scans: {', '.join(counts)}; {doubtful} flagged", links),
        _failures(summaries),
        tag("h2", "Scans"),
        tag("div", _scan_table(study, summaries, measures), class_="scroll"),
        tag(
            "p",
            f"Click a title to sort. Shaded values lie over {OUTLIER_SCORE:g} robust SDs from the "
            "median, or beyond a limit of quality; no scan is left out for that. A grid or series "
            "shows its median.",
            class_="muted",
        ),
    ]
    if done:
        groups = _groups(study, done)
        body += [
            tag("h2", "Mean spectra"),
            tag("div", _mean_spectra(groups), class_="row"),
            tag(
                "p",
                "Each spectrum has its baseline removed, and is scaled to one size.",
                class_="muted",
            ),
            tag("h2", f"By {study.group_by}" if len(groups) > 1 else "Distributions"),
            tag("div", _group_plots(groups, measures), class_="row"),
            tag(
                "p",
                "Boxes show quartiles. A very distant outlier is drawn at the edge.",
                class_="muted",
            ),
            tag("h2", "Methods"),
            tag("p", methods.paragraph(done, states[FAILED]), id="methods"),
            tag("h2", "MRSinMRS checklist"),
            tag("p", "After Lin et al., NMR Biomed 2021. Fill in the blanks.", class_="muted"),
            _checklist(done),
        ]
    return page(study.title, body, styles=["study.css"], scripts=["study.js"])


def _failures(summaries: Sequence[Summary]) -> list[Html]:
    failed = [summary for summary in summaries if summary.status.state == FAILED]
    return [
        tag("p", f"{summary.scan.id} failed: {summary.status.cause}", class_="warning")
        for summary in failed[:_MOST_FAILURES]
    ]


def _measures(done: Sequence[Summary]) -> dict[Key, str]:
    """The values to show, with their titles."""
    titles = {}
    names = main_metabolites(done)
    for key in [(name, column) for column in reversed(MEASURES) for name in names]:
        references = {summary.ratio_to for summary in done if key in summary.values}
        if key[1] == "mM" and references:
            titles[key] = f"{key[0]} mM"
        elif references - {key[0].split()[-1]}:
            titles[key] = f"{key[0]}/{references.pop()}" if len(references) == 1 else label_of(key)
    return titles


def _scan_table(study: Study, summaries: Sequence[Summary], measures: dict[Key, str]) -> Html:
    columns = study.columns
    numeric = {"snr": "SNR", "linewidth_hz": "width Hz"} | {
        label_of(key): title for key, title in measures.items()
    }

    def heading(title: str, kind: str | None = None) -> Html:
        return tag("th", tag("button", title), class_=kind)

    def row(summary: Summary) -> Html:
        status = summary.status
        values = summary.quality | {label_of(key): summary.values.get(key) for key in measures}
        remarks = [*filter(None, [status.cause]), *summary.outliers.values(), *summary.flags]
        if summary.failed_spectra:
            remarks.insert(0, f"{summary.failed_spectra} of {summary.spectra} spectra failed")
        said = "; ".join(remarks)
        return tag(
            "tr",
            tag("td", tag("a", summary.scan.id, href=page_of(summary.scan))),
            [tag("td", summary.scan.columns.get(name)) for name in columns],
            tag("td", status.state, class_="warning" if status.state == FAILED else None),
            tag("td", said, class_="warning remarks", title=said or None),
            [_number_cell(values.get(name), summary.outliers.get(name)) for name in numeric],
        )

    head = [
        [heading(title) for title in ("id", *columns, "status", "remarks")],
        [heading(title, "number") for title in numeric.values()],
    ]
    return tag(
        "table", tag("thead", tag("tr", head)), tag("tbody", map(row, summaries)), id="scans"
    )


def _number_cell(value: float | None, outlier: str | None) -> Html:
    kind = "number outlier" if outlier else "number"
    exact = None if value is None else f"{value:.6g}"
    return tag("td", labels.rounded(value), class_=kind, data_value=exact, title=outlier)


def _groups(study: Study, done: Sequence[Summary]) -> dict[str, list[Summary]]:
    groups = defaultdict(list)
    for summary in done:
        groups[summary.scan.columns.get(study.group_by) or "no group"].append(summary)
    is_grouped = len(groups) <= _MOST_GROUPS and set(groups) != {"no group"}
    return groups if is_grouped else {"all scans": list(done)}


def _mean_spectra(groups: dict[str, list[Summary]]) -> list[Html]:
    pictures = []
    for colour, (name, members) in zip(labels.COLOURS * 2, groups.items(), strict=False):
        for kind in dict.fromkeys(summary.kind for summary in members):
            alike = [summary for summary in members if summary.kind == kind]
            curves = np.array([summary.curve for summary in alike if summary.curve is not None])
            if not len(curves):
                continue
            axis, mean = common_axis(alike[0].nucleus), curves.mean(axis=0, dtype=float)
            traces = [Trace(f"{name}: {kind}, n = {len(curves)}", axis, mean)]
            if len(curves) > 1:
                spread = curves.std(axis=0, ddof=1, dtype=float)
                traces[:0] = [Trace("", axis, mean - spread), Trace("± SD", axis, mean + spread)]
            colours = ["#b8b8b8"] * (len(traces) - 1) + [colour]
            pictures.append(traces_svg(traces, colours, width=580, height=280))
    return pictures


def _group_plots(groups: dict[str, list[Summary]], measures: dict[Key, str]) -> list[Html]:
    def dots(members: list[Summary], key: Key) -> list[Dot]:
        return [
            Dot(scan.values[key], scan.scan.id, page_of(scan.scan), label_of(key) in scan.outliers)
            for scan in members
            if key in scan.values
        ]

    return [
        group_svg(title, {name: dots(members, key) for name, members in groups.items()})
        for key, title in measures.items()
    ]


def _checklist(done: Sequence[Summary]) -> Html:
    rows = []
    for section, items in methods.checklist(done):
        rows.append(tag("tr", tag("th", section, colspan=2)))
        rows += [tag("tr", tag("td", item), tag("td", answer)) for item, answer in items]
    return tag("table", rows, id="checklist")
