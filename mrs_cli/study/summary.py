"""What the study's tables and report keep of each scan, and which scans stand out."""

from __future__ import annotations

import csv
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.metabolites.identities import GABA_PLUS, TOTALS, identity, is_background
from mrs_cli.nuclei import MHZ_PER_TESLA
from mrs_cli.spectra import DIMS
from mrs_cli.study.model import Scan
from mrs_cli.study.status import EXCLUDED, Status

Row = dict[str, str]
_Cells = Mapping[str, str]
Key = tuple[str, str]  # a metabolite, and a column of mrs-quant's table

MEASURES = ("mM", "ratio")
LEAST_SNR, WIDEST_PPM = 5.0, 0.1
OUTLIER_SCORE, LEAST_FOR_OUTLIERS = 3.5, 5
_LEAST_DEVIATION = 0.1  # of the median: in a very uniform study, less is no outlier
_MAIN = {"1H": (*TOTALS, "Ins", GABA_PLUS)}
_MOST_MAIN = 6
_QUALITY = ("snr", "linewidth_hz", "linewidth_ppm", "residual_to_noise", "gm", "wm", "csf")


@dataclass
class Summary:
    """Of a grid or a series, the values are medians over its spectra."""

    status: Status
    spectra: int = 0
    failed_spectra: int = 0
    values: dict[Key, float] = field(default_factory=dict)
    quality: dict[str, float] = field(default_factory=dict)
    metabolites: tuple[str, ...] = ()
    ratio_to: str = ""
    scaling: str = ""
    assumed: str = ""
    fit_assumed: str = ""  # what the simulation of the basis had to guess
    flags: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outliers: dict[str, str] = field(default_factory=dict)  # why, by the name of what stands out
    record: dict[str, Any] = field(default_factory=dict)
    curve: np.ndarray | None = None  # on the axis that curves.common_axis gives
    excluded: str = ""  # why it is left out of all means and plots
    doubted: tuple[str, ...] = ()  # the metabolites that have a flag
    dims: tuple[str, ...] = ()  # of a grid or series

    @property
    def scan(self) -> Scan:
        return self.status.plan.scan

    @property
    def subject(self) -> str:
        return self.scan.subject or self.scan.id

    @property
    def state(self) -> str:
        return EXCLUDED if self.excluded else self.status.state

    @property
    def has_tissue(self) -> bool:
        """Whether its tissue fractions are known, and not merely assumed."""
        return "gm" in self.quality and "tissue" not in self.assumed.split("; ")

    @property
    def acquisition(self) -> dict[str, Any]:
        return self.record.get("acquisition", {})

    @property
    def nucleus(self) -> str:
        return self.acquisition.get("nucleus", "1H")

    @property
    def kind(self) -> str:
        """Scans of different kinds are never averaged or compared."""
        edit = self.acquisition.get("edit")
        return self.nucleus + (f" edited ({edit})" if edit else "")

    @cached_property
    def protocol(self) -> str:
        """The same for scans whose results are directly comparable."""
        te = self.acquisition.get("te_ms")
        parts = [self.kind, self.field_strength, self.acquisition.get("vendor"), self.sequence]
        fits = [step for step in self.record.get("history", ()) if step["program"] == "mrs-fit"]
        template = fits[-1]["settings"].get("template") if fits else None  # 31P's goes by the organ
        return " ".join(filter(None, [*parts, te and f"TE {te:.0f} ms", template]))

    @property
    def field_strength(self) -> str | None:
        mhz, ratio = self.acquisition.get("mhz"), MHZ_PER_TESLA.get(self.nucleus)
        if not (mhz and ratio):
            return None
        tesla = mhz / ratio
        return f"{3 if 2.85 < tesla < 3.05 else round(tesla, 1):g} T"  # Siemens' 3 T is 2.89 T

    @property
    def sequence(self) -> str | None:
        """As a paper names it. None where the fit had to assume it."""
        name = None if "the sequence" in self.fit_assumed else self.acquisition.get("sequence")
        return name and sequence_title(name)


def sequence_title(name: str) -> str:
    if name in ("spin-echo", "pulse-acquire") or "." in name:  # the last is a user's file
        return name
    return name.upper().replace("SEMI-", "semi-")


def read_rows(path: Path) -> Iterator[Row]:
    with path.open(encoding="utf-8", errors="surrogateescape", newline="") as stream:
        table = csv.DictReader(stream, delimiter="\t", restval="")
        if "metabolite" not in (table.fieldnames or ()):
            raise MrsError("is no table of mrs-quant; delete it, and run the study again", path)
        yield from table


def number_in(cell: str | None) -> float | None:
    try:
        return float(cell or "")
    except ValueError:
        return None


def one_of_each_kind(messages: Iterable[str]) -> list[str]:
    """A grid's voxels repeat a message by the hundred, each with its own numbers."""
    kinds: dict[str, str] = {}
    for message in messages:
        kinds.setdefault(kind_of(message), message)
    return list(kinds.values())


def summarise(status: Status, rows: Sequence[_Cells], record: Path | str) -> Summary:
    """`record` is the file of mrs-quant --record, or its text."""
    try:
        recorded = dict(json.loads(record if isinstance(record, str) else record.read_bytes())[0])
    except (IndexError, KeyError, TypeError, ValueError):
        raise MrsError("is damaged; delete it, and run the study again", record) from None
    # PCr seen by 31P is another measure than PCr seen by 1H.
    nucleus = recorded.get("acquisition", {}).get("nucleus")
    prefix = f"{nucleus} " if nucleus else ""
    values, quality = defaultdict(list), defaultdict(list)
    first = rows[0]["metabolite"]
    spectra = [row for row in rows if row["metabolite"] == first]
    for row in rows:
        for column in (*MEASURES, "crlb_percent", "data_percent", "pH"):
            if (value := number_in(row.get(column))) is not None:
                values[prefix + row["metabolite"], column].append(value)
    for row in spectra:
        for column in _QUALITY:
            if (value := number_in(row.get(column))) is not None:
                quality[column].append(value)

    def phrases(column: str) -> list[str]:
        cells = dict.fromkeys(row.get(column, "") for row in rows)
        return list(dict.fromkeys(part for cell in cells for part in cell.split("; ") if part))

    summary = Summary(
        status,
        len(spectra),
        sum(bool(row["error"]) for row in spectra),
        {key: median(found) for key, found in values.items()},
        {key: median(found) for key, found in quality.items()},
        tuple(dict.fromkeys(row["metabolite"] for row in rows)),
        ratio_to="; ".join(
            phrases("ratio_to")[:1]
        ),  # a later row, such as PCr/ATP, may have its own
        scaling="; ".join(phrases("scaling")),
        assumed="; ".join(phrases("assumed")),
        flags=_counted_flags(rows, len(spectra)),
        record=recorded,
        dims=tuple(dim for dim in DIMS if rows[0].get(dim)),
        excluded=status.plan.scan.excluded,
        doubted=tuple(dict.fromkeys(row["metabolite"] for row in rows if _flags_of(row))),
    )
    _check_limits(summary)
    return summary


def _flags_of(row: _Cells) -> list[str]:
    return [flag for flag in row.get("flags", "").split("; ") if flag not in ("", "undetermined")]


def _counted_flags(rows: Sequence[_Cells], spectra: int) -> list[str]:
    """One flag of each kind. In a grid or series it says how many of the spectra have it."""
    first: dict[str, str] = {}
    holders = defaultdict(list)
    for number, row in enumerate(rows):
        for flag in _flags_of(row):
            # Nearly every scan has a weak signal like this, and its row and groups.tsv say so.
            if flag == "mostly prior" and identity(row["metabolite"]) not in _MAIN["1H"]:
                continue
            first.setdefault(kind := kind_of(flag), flag)
            holders[kind].append(number)
    # A cell does not tell two flags from the two halves of one, so those of the same rows unite.
    together = defaultdict(list)
    for kind, flag in first.items():
        together[tuple(holders[kind])].append(flag)
    found = []
    for numbers, flags in together.items():
        places = {tuple(rows[number].get(dim) for dim in DIMS) for number in numbers}
        found.append("; ".join(flags) + f" ({len(places)} of {spectra} spectra)" * (spectra > 1))
    return found


def kind_of(message: str) -> str:
    """The same for messages that differ only in their numbers."""
    return re.sub(r"[\d.]+", "", message)


def main_metabolites(summaries: Sequence[Summary]) -> list[str]:
    """The few that the report shows: the usual ones of 1H, or else the best determined."""
    chosen: dict[str, None] = {}
    for nucleus in dict.fromkeys(summary.nucleus for summary in summaries):
        errors = defaultdict(list)
        for summary in (summary for summary in summaries if summary.nucleus == nucleus):
            for (name, column), value in summary.values.items():
                if column == "crlb_percent" and _is_metabolite(summary, name):
                    errors[name].append(value)
        usual = [
            name
            for main in _MAIN.get(nucleus, ())
            for name in ([main] if main in errors else errors)
            if identity(name) == main
        ]
        best = sorted(errors, key=lambda name: median(errors[name]))
        chosen |= dict.fromkeys(usual or best[:_MOST_MAIN])
    return list(chosen)


def _is_metabolite(summary: Summary, name: str) -> bool:
    """A fit that gives ratios at all gives none for what only models the background."""
    has_ratio = (name, "ratio") in summary.values or not summary.ratio_to
    return has_ratio and not is_background(name)


def is_quotient(name: str) -> bool:
    """Whether a row is a ratio in itself, as PCr/ATP is."""
    return "/" in name


def label_of(key: Key) -> str:
    return " ".join(key)


def flag_outliers(summaries: Sequence[Summary], group_by: str) -> None:
    """By the modified z-score (Iglewicz and Hoaglin, 1993), within the group if that is large."""
    names = main_metabolites(summaries)
    keys: list[Key | str] = [(name, column) for name in names for column in MEASURES]
    for key in [*keys, "snr", "linewidth_hz"]:
        pools: dict[tuple[str, str | None], list[float]] = defaultdict(list)
        found = []
        for summary in summaries:
            value = summary.quality.get(key) if isinstance(key, str) else summary.values.get(key)
            if value is not None:
                own, everyone = (
                    (summary.kind, summary.scan.columns.get(group_by, "")),
                    (summary.kind, None),
                )
                pools[own].append(value)
                pools[everyone].append(value)
                found.append((summary, value, own, everyone))
        usual = {name: _usual_range(pool) for name, pool in pools.items()}
        for summary, value, own, everyone in found:
            low, high = usual[own] or usual[everyone] or (-np.inf, np.inf)
            label = key if isinstance(key, str) else label_of(key)
            if value < low and key != "linewidth_hz":
                summary.outliers.setdefault(label, f"{label} is low")
            elif value > high and key != "snr":
                summary.outliers.setdefault(label, f"{label} is high")


def _usual_range(values: Sequence[float]) -> tuple[float, float] | None:
    if len(values) < LEAST_FOR_OUTLIERS:
        return None
    centre = median(values)
    spread = median(abs(value - centre) for value in values) / 0.6745
    reach = max(OUTLIER_SCORE * spread, _LEAST_DEVIATION * abs(centre))
    return centre - reach, centre + reach


def _check_limits(summary: Summary) -> None:
    if summary.quality.get("snr", np.inf) < LEAST_SNR:
        summary.outliers["snr"] = f"snr is under {LEAST_SNR:g}"
    widest_hz = WIDEST_PPM * (summary.acquisition.get("mhz") or np.inf)
    if summary.nucleus == "1H" and summary.quality.get("linewidth_hz", 0) > widest_hz:
        summary.outliers["linewidth_hz"] = f"lines are wider than {WIDEST_PPM:g} ppm"
