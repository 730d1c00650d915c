"""An input file, folder or stream. All text is decoded here, once."""

from __future__ import annotations

import io
import os
import sys
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from mrs_cli.errors import MrsError
from mrs_cli.formats.compressed import GZIP_MARK
from mrs_cli.formats.text_encoding import decode_text, report_code_page

HEAD_BYTES = 16384
_opened: set[tuple[int, int]] = set()


def remember_input(status: os.stat_result) -> None:
    _opened.add((status.st_dev, status.st_ino))


def was_read(path: Path) -> bool:
    """Whether this process took `path` as input, under any name."""
    status = path.stat()
    return (status.st_dev, status.st_ino) in _opened


def forget_inputs() -> None:
    _opened.clear()


def parse_number(word: str) -> float:
    """A number as people and Fortran write it: 1.5, 1,5 or 1.5D0. Raises ValueError."""
    if "_" in word:
        raise ValueError(f"not a number: {word!r}")
    try:
        return float(word)
    except ValueError:
        return float(word.replace(",", ".").replace("D", "e").replace("d", "e"))


class _File(io.BufferedReader):
    """A plain file allocates what `read` is asked for, which a damaged length makes gigabytes."""

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > HEAD_BYTES:
            size = min(size, max(os.fstat(self.fileno()).st_size, HEAD_BYTES))
        return super().read(size)


class Source:
    """A path, standard input (None or '-'), or bytes in memory. Nothing is read until needed."""

    def __init__(
        self, path: str | os.PathLike[str] | None = None, data: bytes | None = None
    ) -> None:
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
        return decode_text(self.head[:64] if self.head.startswith(GZIP_MARK) else self.head)

    @cached_property
    def text(self) -> str:
        report_code_page(self.data, self.quiet_text, self)
        return self.quiet_text

    @cached_property
    def quiet_text(self) -> str:
        """With no word on its code page, for a reader that keeps only numbers and keywords."""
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

    def with_header(self, header: Source | None, kind: str, suffix: str) -> tuple[Source, Source]:
        """The header and the samples of a pair of files, of which this is either."""
        data = self.sibling(suffix) if header is self else self
        if header is None or data is None:
            raise MrsError(f"is {kind}, and the {suffix} of the same name is not beside it")
        return header, data


def find_file(folder: Path, *names: str) -> Source | None:
    """The first of `names` in a folder: as spelt if it is there, or else in any letter case."""
    for name in names:
        for spelling in (name, Path(name).stem + Path(name).suffix.swapcase()):
            if (folder / spelling).is_file():
                return Source(folder / spelling)
    present = {path.name.lower(): path for path in sorted(folder.glob("*"))}
    found = (present[name.lower()] for name in names if name.lower() in present)
    return next((Source(path) for path in found if path.is_file()), None)
