"""A quick look for entry points, since importing importlib.metadata adds a tenth to a short run."""

import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path


def may_be_declared(group: str) -> bool:
    """False only if all packages lie in plain folders, and none of them names this group."""
    if any(hasattr(own, "find_distributions") and own is not PathFinder for own in sys.meta_path):
        return True
    for folder in map(Path, sys.path):
        if folder.is_file():  # a zip archive
            return True
        with suppress(OSError):
            names = [path.name for path in folder.iterdir()]
            infos = (name for name in names if name.lower().endswith(("dist-info", "egg-info")))
            if any(_mentions(folder / name / "entry_points.txt", group) for name in infos):
                return True
    return False


def _mentions(path: Path, group: str) -> bool:
    try:
        return group.encode() in path.read_bytes()
    except OSError:
        return False
