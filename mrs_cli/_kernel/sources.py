"""The kernel's C files. The build reads this too, before NumPy is installed."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent


def checksum() -> str:
    paths = sorted(path for path in FOLDER.iterdir() if path.suffix in (".c", ".h"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"
