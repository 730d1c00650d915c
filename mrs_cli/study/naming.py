"""What the names of files say: which are water, which belong together, and a scan's id."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

# Files that only accompany the one with the samples.
HEADER_SUFFIXES = (".spar", ".rsp", ".list", ".json", ".control")
_WATER_WORDS = {"ref", "wref", "mrsref", "water", "wat", "h2o", "w", "uns", "unsup", "nws", "nows"}
_WATER_WORDS |= {"unsuppressed", "reference"}
_DATA_WORDS = {"act", "metab", "met", "ws", "s", "sup", "suppressed"}
_SUPPRESSED = re.compile(r"water[\W_]?sup[a-z]*", re.I)


def stem_of(path: Path) -> str:
    """The name without its extension, of which .nii.gz is one."""
    return re.sub(r"(?<=.)\.([A-Za-z][A-Za-z0-9]{0,4}|7)(\.gz)?$", "", path.name, flags=re.I)


def is_named_water(path: Path) -> bool:
    return path.suffix.lower() == ".h2o" or bool(_WATER_WORDS & set(_words(path)))


def pair_key(path: Path) -> tuple[Path, tuple[str, ...]]:
    """The same for a scan and its water, such as 01_act.SDAT and 01_ref.SDAT."""
    return path.parent, tuple(w for w in _words(path) if w not in _WATER_WORDS | _DATA_WORDS)


def ids_for(paths: Sequence[Path]) -> list[str]:
    """Short ids: the parts of the paths in which they differ."""
    if len(paths) == 1:
        return [stem_of(paths[0])]
    common = Path(os.path.commonpath([path.parent for path in paths]))
    parts = [(*path.parent.relative_to(common).parts, stem_of(path)) for path in paths]
    while all(len(own) > 1 and own[-1] == parts[0][-1] for own in parts):
        parts = [own[:-1] for own in parts]
    short = [re.sub(r"[_-](act|metab)$", "", "_".join(own), flags=re.I) for own in parts]
    if len({name.lower() for name in short}) == len(paths):
        return short
    return ["_".join(path.relative_to(common).parts) for path in paths]


def _words(path: Path) -> list[str]:
    return re.findall(r"[^\W_]+", _SUPPRESSED.sub("ws", stem_of(path)).lower())
