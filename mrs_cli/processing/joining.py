"""Several files as one scan."""

from collections.abc import Sequence
from dataclasses import replace

from mrs_cli.errors import MrsError, note, warn
from mrs_cli.processing.average import TIMINGS
from mrs_cli.processing.dimensions import concatenate, take
from mrs_cli.spectra import Spectra


def join_scans(scans: Sequence[Spectra], edited: bool = False) -> Spectra:
    """As on and off if there are two and they are `edited`; as a series if their timings differ;
    and otherwise as transients."""
    if len(scans) == 1:
        return scans[0]
    scans = [scan.squeezed() for scan in scans]
    first = scans[0]
    differing = [name for name in TIMINGS if len({getattr(s.acquisition, name) for s in scans}) > 1]
    states = {scan.acquisition.edit for scan in scans}
    if states & {"diff", "sum"} and (edited or len(states) > 1):
        raise MrsError("one of the files is already a difference or a sum; give on and off")
    if (edited or states == {"on", "off"}) and len(scans) == 2 and "edit" not in first.dims:
        if differing:
            raise MrsError(f"differs from {scans[1].label()} in {differing[0]}, unlike on and off")
        dim, scans = "edit", _equally_long(scans)
    elif differing:
        if "series" in first.dims:
            raise MrsError("already holds a series; prepare each file on its own")
        note(f"the files differ in {differing[0]}, and become a series")
        dim, scans = "series", _equally_long(scans)
    else:
        dim = "transient"
    _check_place(scans)
    waters = [scan.water for scan in scans if scan.water is not None]
    water = concatenate(waters, "series" if differing else "transient") if waters else None
    joined = concatenate(scans, dim)
    if dim != "series":  # what comes out is one scan, named after its first file
        columns = {k: v for k, v in joined.coordinates.get(dim, {}).items() if k != "source"}
        joined = replace(joined, coordinates={**joined.coordinates, dim: columns})
    return replace(joined, water=water)


def _equally_long(scans: list[Spectra]) -> list[Spectra]:
    counts = [scan.shape.get("transient", 0) for scan in scans]
    if len(set(counts)) == 1 or not min(counts):
        return scans
    warn(f"the files hold {counts} transients; the first {min(counts)} of each are used")
    return [take(scan, "transient", range(min(counts))) for scan in scans]


def _check_place(scans: list[Spectra]) -> None:
    first = scans[0].geometry.affine
    for scan in scans[1:]:
        affine = scan.geometry.affine
        if first is not None and affine is not None and abs(affine - first).max() > 2:
            warn(f"{scan.label()}: its voxel is not that of {scans[0].label()}")
