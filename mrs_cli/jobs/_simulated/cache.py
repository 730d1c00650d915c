"""The user's cache of results that are slow to make. It may be absent, read-only or damaged."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def cached_or_made(key: str | None, make: Callable[[], bytes]) -> bytes:
    """Without a key, it is made each time."""
    entry = cached(key) if key else None
    if entry is None:
        entry = make()
        if key:
            store(key, entry)
    return entry


def cached(key: str) -> bytes | None:
    """What was stored under exactly this key, if it is still whole."""
    try:
        entry = _path(key).read_bytes()
    except (OSError, RuntimeError):
        return None
    checksum, content, heading = entry[:4], entry[4:], _heading(key)
    is_whole = checksum == _checksum(content) and content.startswith(heading)
    return content[len(heading) :] if is_whole else None


def store(key: str, value: bytes) -> None:
    """An entry appears whole, so parallel jobs need no lock. Failing to store one is no error."""
    with suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_suffix(f".{os.urandom(6).hex()}.part")
        try:
            content = _heading(key) + value
            temporary.write_bytes(_checksum(content) + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def _heading(key: str) -> bytes:
    return key.encode() + b"\0"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _path(key: str) -> Path:
    """Keys whose names collide only displace each other, because an entry holds its whole key."""
    folder = os.environ.get("MRS_CACHE_DIR")
    shared = Path(os.environ.get("XDG_CACHE_HOME", ""))
    base = (
        Path(folder)
        if folder
        else (shared if shared.is_absolute() else Path.home() / ".cache") / "mrs-cli"
    )
    return base / f"{_checksum(key.encode()).hex()}.entry"
