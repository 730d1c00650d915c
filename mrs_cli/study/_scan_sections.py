"""The parts of a scan's page, for a study and for mrs-run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mrs_cli.fitting.result import FitResult
from mrs_cli.metabolites.identities import GABA_PLUS, TOTALS, is_background
from mrs_cli.plotting import labels
from mrs_cli.plotting.fit_view import has_curves
from mrs_cli.plotting.page import Html, data_uri, table, tag
from mrs_cli.plotting.svg import fit_svg
from mrs_cli.spectra import DIMS
from mrs_cli.study.plan import PREP_PAGE
from mrs_cli.study.status import DONE
from mrs_cli.study.summary import Summary, number_in, one_of_each_kind

Row = Mapping[str, str]
_COLUMNS = {"mM": "mM", "sd_mM": "SD", "ratio": "ratio", "crlb_percent": "CRLB %", "pH": "pH"}
_COLUMNS["data_percent"] = "from data %"


def with_messages(summary: Summary, said: Sequence[str]) -> Summary:
    """With what the programs warned of, and what the fit said that it assumed."""
    return replace(
        summary,
        warnings=one_of_each_kind(line for line in said if ": warning: " in line),
        fit_assumed="; ".join(re.findall(r"(?m)^mrs-fit: .*?\bassumed ([^;\n]*)", "\n".join(said))),
    )


def typical_spectrum(rows: Sequence[Row]) -> int:
    """The number of the spectrum whose SNR is the median."""
    spectra = [row for row in rows if row["metabolite"] == rows[0]["metabolite"]]
    ranked = sorted(
        (number_in(row["snr"]) or 0, number)
        for number, row in enumerate(spectra)
        if not row["error"]
    )
    return ranked[len(ranked) // 2][1]


def scan_sections(
    summary: Summary,
    fit: FitResult | None,
    rows: Sequence[Row],
    said: Mapping[str, Sequence[str]],
    pictures: Sequence[bytes],
    table_file: str,
    learnt: Sequence[Any] = (),
) -> list[Any]:
    """`said` holds the messages of each finished job, by its target. `pictures` are PNGs."""
    scan, status = summary.scan, summary.status
    facts = [f"{name}: {cell}" for name, cell in scan.columns.items() if cell]
    problems = [f"Excluded: {summary.excluded}"] * bool(summary.excluded) + summary.flags
    problems += [f"{status.step} failed: {status.cause}"] * bool(status.cause)
    body: list[Any] = [
        tag("h1", scan.id),
        tag("p", " · ".join([summary.state] * (summary.state != DONE) + facts), class_="muted"),
        [tag("p", problem, class_="warning") for problem in problems],
    ]
    images = [
        tag("img", src=data_uri(picture, "image/png"), alt="The voxel on the anatomy")
        for picture in pictures
    ]
    body.append(images if fit is None else _fit_section(summary, fit, rows, table_file, images))
    return [*body, *learnt, tag("h2", "Processing"), _processing(summary, said)]


def _fit_section(
    summary: Summary, fit: FitResult, rows: Sequence[Row], table_file: str, images: Sequence[Html]
) -> list[Any]:
    place = {dim: str(at) for dim, at in fit.index.items()}
    own = [row for row in rows if all(row.get(dim) == place.get(dim) for dim in DIMS)]
    own = [row for row in own if not is_background(row["metabolite"].lstrip("'"))] or own
    own.sort(key=lambda row: row["metabolite"] not in (*TOTALS, GABA_PLUS))
    shown = [column for column in _COLUMNS if any(row.get(column) for row in own)]
    if "mM" not in shown and "ratio" not in shown:
        shown.insert(0, "amplitude")
    titles = _COLUMNS | {"ratio": f"/ {summary.ratio_to}"}
    # A flag of the whole spectrum stands above, and needs no mark in each row.
    is_marked = len({row["metabolite"] in summary.doubted for row in own}) > 1
    cells = [
        [row["metabolite"].lstrip("'"), *(number_in(row[column]) for column in shown)]
        + ["flagged" * (row["metabolite"] in summary.doubted)] * is_marked
        for row in own
    ]
    caption = [fit.source, labels.quality_line(fit)]
    if fit.index:
        where = labels.position_name(fit.index, fit.coordinates)
        caption.append(f"{where}, whose SNR is the median of {summary.spectra} spectra")
    if summary.has_tissue and not fit.index:
        shares = (f"{key.upper()} {summary.quality[key]:.2f}" for key in ("gm", "wm", "csf"))
        caption.append(", ".join(shares))
    if summary.assumed:
        caption.append(f"assumed: {summary.assumed}")
    curves = fit_svg(fit, height=420) if has_curves(fit) else None
    numbers = table(
        ["metabolite", *(titles.get(column, column) for column in shown), *[""] * is_marked], cells
    )
    return [
        tag("h2", "Fit"),
        tag(
            "p", " · ".join(filter(None, caption)), " · ", tag("a", "all numbers", href=table_file)
        ),
        tag("div", tag("div", curves, images, class_="pictures"), numbers, class_="row"),
    ]


def _processing(summary: Summary, said: Mapping[str, Sequence[str]]) -> list[Any]:
    parts: list[Any] = []
    for job in summary.status.plan.jobs:
        lines = said.get(job.target, ["(not done)"])
        command = job.sharing.brief if job.sharing else job.command
        parts.append(tag("pre", tag("b", command), [f"\n{line}" for line in lines]))
        if job.target in said and job.name == "prep":
            parts.append(tag("p", tag("a", "Coils, drift and rejected transients", href=PREP_PAGE)))
    return parts
