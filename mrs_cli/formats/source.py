"""An input file, folder or stream. All text is decoded here, once."""

from __future__ import annotations

import codecs
import io
import os
import sys
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from mrs_cli.errors import MrsError

HEAD_BYTES = 16384
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_opened: set[tuple[int, int]] = set()


def remember_input(status: os.stat_result) -> None:
    _opened.add((status.st_dev, status.st_ino))


def was_read(path: Path) -> bool:
    """Whether this process took `path` as input, under any name."""
    status = path.stat()
    return (status.st_dev, status.st_ino) in _opened


def forget_inputs() -> None:
    _opened.clear()


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32 with or without a mark, or else Windows Latin-1. Line ends become LF."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:64]
    if encoding is None and len(start) >= 4:
        if start[1::2].count(0) > 0.4 * len(start) and 0 not in start[::2]:
            encoding = "utf-16-le"
        elif start[::2].count(0) > 0.4 * len(start) and 0 not in start[1::2]:
            encoding = "utf-16-be"
    if encoding:
        text = data.decode(encoding, "replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
    return text.rstrip("\x1a")


def parse_number(word: str) -> float:
    """A number as people and Fortran write it: 1.5, 1,5 or 1.5D0. Raises ValueError."""
    if "_" in word:
        raise ValueError(f"not a number: {word!r}")
    return float(word.replace(",", ".").replace("D", "e").replace("d", "e"))


class _File(io.BufferedReader):
    """A plain file allocates what `read` is asked for, which a damaged length makes gigabytes."""

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > HEAD_BYTES:
            size = min(size, max(os.fstat(self.fileno()).st_size, HEAD_BYTES))
        return super().read(size)


class Source:
    """A path, standard input (None or '-'), or bytes in memory. Nothing is read until needed."""

    def __init__(self, path: str | Path | None = None, data: bytes | None = None) -> None:
        self.path = None if path is None or str(path) == "-" else Path(path)
        self._data = data
        self.is_stdin = self.path is None and data is None
        if self.is_stdin and sys.stdin.isatty():
            raise MrsError("no input; name a file or pipe one in (see --help)")
        if self.path is not None and data is None and not self.path.exists():
            raise MrsError("no such file", self.path)

    def __str__(self) -> str:
        return "stdin" if self.path is None else str(self.path)

    @property
    def name(self) -> str:
        return "" if self.path is None else self.path.name or self.path.resolve().name

    @property
    def is_folder(self) -> bool:
        return self.path is not None and self.path.is_dir()

    @cached_property
    def is_stream(self) -> bool:
        """Standard input or a named pipe, which can be read only once."""
        on_disk = self.path is not None and (self.path.is_file() or self.path.is_dir())
        return self._data is None and not on_disk

    def open(self) -> BinaryIO:
        """A seekable binary stream, for files too large to hold twice."""
        if self.path is None or self.is_stream or self._data is not None:
            return io.BytesIO(self.data)
        return self.stream()

    def stream(self) -> BinaryIO:
        """The bytes from their start, for one pass that need not hold them all."""
        if self._data is not None:
            return io.BytesIO(self._data)
        if self.is_folder:
            raise MrsError("is a folder, and a file is needed", self)
        if self.path is None:
            stream = sys.stdin.buffer
        else:
            stream = self.path.open("rb") if self.is_stream else _File(io.FileIO(str(self.path)))
        if not isinstance(stream, io.BytesIO):
            remember_input(os.fstat(stream.fileno()))
        return stream

    @property
    def data(self) -> bytes:
        if self._data is None:
            was_stream = self.is_stream
            with self.stream() as stream:
                self._data = stream.read()
            self.is_stream = was_stream
        return self._data

    @cached_property
    def size(self) -> int:
        if self.path is None or self.is_stream or self._data is not None:
            return len(self.data)
        return self.path.stat().st_size

    @cached_property
    def head(self) -> bytes:
        """The first bytes, to recognise a format by. A folder has none."""
        if self.is_folder:
            return b""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        return decode_text(self.head)

    @cached_property
    def text(self) -> str:
        return decode_text(self.data)

    def require_content(self) -> None:
        if not self.is_folder and not self.size:
            hint = "; did the program before this one fail?" if self.is_stream else ""
            raise MrsError("is empty" + hint, self)

    def sibling(self, *suffixes: str) -> Source | None:
        """The file beside this one with the same stem and one of these suffixes, in any case."""
        if self.path is None:
            return None
        stems = (self.path.stem, self.path.name)
        names = [stem + suffix for suffix in suffixes for stem in stems]
        return find_file(self.path.parent, *names)


def find_file(folder: Path, *names: str) -> Source | None:
    """The first of `names` in a folder: as spelt if it is there, or else in any letter case."""
    for name in names:
        for spelling in (name, Path(name).stem + Path(name).suffix.swapcase()):
            if (folder / spelling).is_file():
                return Source(folder / spelling)
    present = {path.name.lower(): path for path in sorted(folder.glob("*"))}
    found = (present[name.lower()] for name in names if name.lower() in present)
    return next((Source(path) for path in found if path.is_file()), None)
