"""A map from the fits of a grid's voxels and their rows of quantities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mrs_cli.errors import MrsError, blaming, suggestion
from mrs_cli.fitting.result import FitResult
from mrs_cli.imaging.grid import grid_shape, is_grid
from mrs_cli.imaging.maps import Status, VoxelMap
from mrs_cli.quantification.names import identity
from mrs_cli.spectra import SPATIAL_DIMS

Row = Mapping[str, Any]

# Columns of mrs-quant's table: those of one metabolite, and those of a whole fit.
METABOLITE_VALUES = (
    *("amplitude", "sd_amplitude", "crlb_percent", "ratio", "sd_ratio", "mM", "sd_mM"),
    *("ppm", "lorentz_hz", "gauss_hz", "phase_deg"),
)
PEAK_VALUES = METABOLITE_VALUES[-4:]
FIT_VALUES = ("snr", "linewidth_hz", "shift_ppm", "water_amplitude")


@dataclass(frozen=True)
class Quality:
    """Limits that a voxel must be shown to meet."""

    max_crlb: float | None = None  # percent, of the mapped metabolite
    min_snr: float | None = None
    max_linewidth: float | None = None  # Hz
    reject_flagged: bool = False

    def objection(self, row: Row) -> str | None:
        for column, limit, sign in (
            ("crlb_percent", self.max_crlb, 1),
            ("snr", self.min_snr, -1),
            ("linewidth_hz", self.max_linewidth, 1),
        ):
            if limit is None:
                continue
            if row.get(column) is None:
                return f"{column} is unknown"
            if sign * row[column] > sign * limit:
                return f"{column} is {row[column]:.3g}"
        return row.get("flags") if self.reject_flagged else None


def map_of_fits(
    fits: Iterable[tuple[FitResult, Sequence[Row]]],
    value: str,
    metabolite: str | None = None,
    quality: Quality | None = None,
) -> VoxelMap:
    """Take one column for one metabolite from each fit, which is then let go."""
    result, first = None, None
    for fit, rows in fits:
        with blaming(fit.label):
            if result is None or first is None:
                result, first = _empty_map(fit, value, metabolite), fit
            voxel = tuple(fit.index.get(dim, 0) for dim in SPATIAL_DIMS)
            _check_belongs(fit, first, voxel, result)
            if fit.error:
                result.put(voxel, Status.FAILED, reason=fit.error)
            else:
                row = _row_of(rows, metabolite) if metabolite else _fit_row(rows[0], fit)
                result.put(voxel, *_judged(row, value, quality or Quality()))
    if result is None:
        raise MrsError("holds no such fit; check --series")
    return result


def _empty_map(fit: FitResult, value: str, metabolite: str | None) -> VoxelMap:
    if not is_grid(fit.shape):
        raise MrsError("is no voxel of a grid, so there is nothing to map; use mrs-quant")
    name = f"{metabolite}_{value}" if value in METABOLITE_VALUES else value
    return VoxelMap.empty(name, grid_shape(fit.shape), fit.geometry, fit.history)


def _check_belongs(fit: FitResult, first: FitResult, voxel: tuple, result: VoxelMap) -> None:
    inside = all(0 <= index < size for index, size in zip(voxel, result.values.shape, strict=True))
    if (fit.source, fit.shape) != (first.source, first.shape) or not inside:
        raise MrsError(f"is not of the grid of {first.label}; map one scan at a time")
    if result.status[voxel] != Status.OUTSIDE:
        remedy = "choose one with --series" if "series" in fit.index else "map one scan at a time"
        raise MrsError(f"is a second fit of its voxel; {remedy}")


def _row_of(rows: Sequence[Row], metabolite: str) -> Row:
    named = {row["metabolite"]: row for row in rows if row.get("metabolite")}
    alike = [name for name in named if identity(name) == identity(metabolite)]
    if metabolite not in named and not alike:
        hint = suggestion(metabolite, named) or f"; it has {', '.join(list(named)[:30])}"
        raise MrsError(f"has no metabolite '{metabolite}'{hint}")
    return named[metabolite if metabolite in named else alike[0]]


def _fit_row(row: Row, fit: FitResult) -> Row:
    """Without the flags of whichever metabolite comes first."""
    return {**row, "flags": "; ".join(fit.flags)}


def _judged(row: Row, value: str, quality: Quality) -> tuple[Status, float | None, str]:
    flags = row.get("flags") or ""
    if row.get(value) is None:
        return Status.UNKNOWN, None, flags or f"no {value}"
    if objection := quality.objection(row):
        return Status.REJECTED, None, objection
    return Status.FLAGGED if flags else Status.OK, row[value], flags
