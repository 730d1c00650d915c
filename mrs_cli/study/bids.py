"""The scans of a BIDS tree: sub-*/[ses-*/]mrs/*_{svs,mrsi,unloc}.nii[.gz]."""

import json
from pathlib import Path
from typing import Any

from mrs_cli.errors import MrsError, warn
from mrs_cli.formats.source import Source
from mrs_cli.study.model import Scan
from mrs_cli.study.naming import stem_of
from mrs_cli.study.sheet import read_sheet, with_decimal_point

_DATA_SUFFIXES = ("svs", "mrsi", "unloc")
_WATER_SUFFIXES = ("mrsref", "ref")  # the second is from drafts of the standard
_NOT_SHARED = (
    "acq",
    "run",
    "task",
    "rec",
    "echo",
    "inv",
)  # may differ between a scan and its water


def is_bids(folder: Path) -> bool:
    return bool(_mrs_folders(folder))


def scans_of_bids(root: Path) -> list[Scan]:
    """With the columns of participants.tsv, and the water and image that each sidecar names."""
    participants = _participants(root)
    scans = []
    for folder in _mrs_folders(root):
        files = sorted([*folder.glob("sub-*.nii"), *folder.glob("sub-*.nii.gz")])
        for path in (path for path in files if _suffix(path) in _DATA_SUFFIXES):
            sidecar, entities = _sidecar(path), _entities(path)
            water = _linked(root, path, sidecar.get("ReferenceSignal")) or _water_of(path, files)
            images = sorted(folder.parent.glob("anat/sub-*_T1w.nii*"))
            image = _linked(root, path, sidecar.get("AnatomicalImage")) or next(iter(images), None)
            columns = participants.get(f"sub-{entities['sub']}", {}) | entities
            name = stem_of(path).removesuffix("_svs")
            scans.append(Scan(name, (path,), water, image, columns=columns, place=str(path)))
    if not scans:
        raise MrsError("holds no _svs, _mrsi or _unloc file", root)
    return scans


def _mrs_folders(root: Path) -> list[Path]:
    return sorted([*root.glob("sub-*/mrs"), *root.glob("sub-*/ses-*/mrs")])


def _suffix(path: Path) -> str:
    return stem_of(path).rpartition("_")[2]


def _entities(path: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in stem_of(path).split("_") if "-" in part)


def _participants(root: Path) -> dict[str, dict[str, str]]:
    if not (root / "participants.tsv").is_file():
        return {}
    people = {}
    for _, row in read_sheet(Source(root / "participants.tsv"), ["participant_id"]):
        name = row.pop("participant_id", "")
        people[name] = {key: with_decimal_point(cell) for key, cell in row.items() if cell != "n/a"}
    return people


def _sidecar(path: Path) -> dict[str, Any]:
    beside = path.with_name(stem_of(path) + ".json")
    try:
        return dict(json.loads(Source(beside).text)) if beside.is_file() else {}
    except (TypeError, ValueError, RecursionError):
        raise MrsError("is not a sound JSON sidecar", beside) from None


def _linked(root: Path, scan: Path, link: Any) -> Path | None:
    links = [link] if isinstance(link, str) else link if isinstance(link, list) else []
    local = [str(item)[6:] for item in links if str(item).startswith("bids::")]
    if len(links) > 1 and local:
        warn(f"{scan}: its sidecar names {len(links)} files; took {local[0]}")
    return root / local[0] if local else None


def _water_of(scan: Path, files: list[Path]) -> Path | None:
    """The reference of the same voxel whose name has the most in common with the scan's."""
    own = _entities(scan)
    shared: dict[Path, int] = {}
    for path in (path for path in files if _suffix(path) in _WATER_SUFFIXES):
        theirs = _entities(path)
        if all(own.get(key) == value for key, value in theirs.items() if key not in _NOT_SHARED):
            agreeing = sum(own.get(key) == value for key, value in theirs.items())
            shared[path] = 2 * agreeing - len(theirs)
    best = [path for path, count in shared.items() if count == max(shared.values())]
    if len(best) > 1:
        warn(f"{scan}: has {len(best)} possible waters and gets none; set its ReferenceSignal")
    elif best and any(own.get(key, value) != value for key, value in _entities(best[0]).items()):
        warn(f"{scan}: took {best[0].name} as its water; set ReferenceSignal if that is wrong")
    return best[0] if len(best) == 1 else None
