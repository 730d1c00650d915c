"""What a fit says in `extra` of single metabolites: doubts, the priors' share, further ratios."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.fitting.result import FitResult
from mrs_cli.quantification.signals import Signal

_LEAST_DATA_PERCENT = 50


class _Reading(NamedTuple):
    """A context for one entry. It is entered for each row of each voxel, so it is no generator."""

    key: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error and isinstance(error, AttributeError | LookupError | TypeError | ValueError):
            raise MrsError(f"its {self.key} is damaged; fit the data again") from None


def as_repeated(fit: FitResult) -> FitResult:
    """The fit with only that part of its covariance which a repeat scan would show."""
    if "repeat_covariance" not in fit.extra:
        return fit
    with _Reading("repeat_covariance"):
        matrix = np.array(fit.extra["repeat_covariance"], float).reshape(fit.covariance.shape)
    return replace(fit, covariance=matrix)


def data_percent(fit: FitResult, signal: Signal) -> float | None:
    """How much of a value came from the data. A sum that the fit does not list has no figure."""
    with _Reading("data_share"):
        share = signal.looked_up(fit.extra.get("data_share", {}))
        return None if share is None else 100 * float(share)


def is_mostly_prior(percent: float | None) -> bool:
    return percent is not None and percent < _LEAST_DATA_PERCENT


def doubts(fit: FitResult, signal: Signal, percent: float | None) -> list[str]:
    """The fit's doubts about this signal, or about any group that shares a peak with it."""
    with _Reading("metabolite_flags"):
        listed: Mapping[str, Any] = fit.extra.get("metabolite_flags", {})
        found = list(listed.get(signal.name, ()))
        rows = set(signal.rows) if listed else set()
        for group in fit.groups if listed else ():
            if group.name in listed and rows.intersection(group.rows):
                found += listed[group.name]
    if is_mostly_prior(percent):
        found.append("mostly prior")
    return list(dict.fromkeys(map(str, found)))


def derived_rows(fit: FitResult) -> list[dict[str, Any]]:
    """Ratios that the fit worked out itself, such as Gannet's GABA+/Cr."""

    def number(value: Any) -> float | None:
        return None if value is None else float(value)

    with _Reading("derived"):
        listed = fit.extra.get("metabolite_flags", {})
        return [
            {
                "metabolite": str(item["name"]),
                "ratio": number(item["ratio"]),
                "sd_ratio": number(item.get("sd_ratio")),
                "ratio_to": item.get("ratio_to") or item["name"].partition("/")[2] or None,
                "flags": "; ".join(listed.get(item["name"], ())) or None,
            }
            for item in fit.extra.get("derived", ())
        ]
