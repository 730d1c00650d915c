"""Where the bundled data lie."""

from pathlib import Path


def share_folder() -> Path:
    """share/ is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / "share" if (package / "share").is_dir() else package.parent / "share"
