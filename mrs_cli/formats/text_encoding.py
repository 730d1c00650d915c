"""Bytes to text, whichever way an editor, a spreadsheet or a scanner saved it."""

import codecs
import os
import re

from mrs_cli.errors import MrsError, note, warn
from mrs_cli.formats.compressed import GZIP_MARK

_VARIABLE = "MRS_ENCODING"
GZIP = GZIP_MARK  # release 0.3.0 has it under this name too
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """UTF-8, -16 or -32 with or without a mark, or else a code page. Line ends become LF.

    The code page is the one that MRS_ENCODING names, and by default Windows' Latin-1.
    """
    text = _as_unicode(data)
    if text is None:
        text = _in_code_page(data.removeprefix(codecs.BOM_UTF8))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")
    return text.rstrip("\x1a")


def report_code_page(data: bytes, text: str, file: object) -> None:
    """Say so where `text` rests on a guess: nothing in a file tells which code page it has."""
    if text.isascii() or "\0" in text or _as_unicode(data) is not None:
        return
    named = os.environ.get(_VARIABLE)
    # Western words seldom have three accents in a row, and those of other scripts nearly always.
    garbled = re.search("\ufffd" if named else "\ufffd|[^\0-\x7f]{3}", text)
    found = garbled or (None if named else re.search("[^\0-\x7f]", text))
    if found:
        line = text.count("\n", 0, found.start()) + 1
        outcome = "which garbles it; save" if garbled else "so if a name looks wrong, save"
        (warn if garbled else note)(
            f"{file}: line {line}: is not UTF-8 and is read as {named or 'Western European'}, "
            f"{outcome} the file as UTF-8, or name its code page, as in {_VARIABLE}=cp1251"
        )


def _in_code_page(data: bytes) -> str:
    encoding = os.environ.get(_VARIABLE)
    if not encoding and data.startswith(GZIP_MARK):  # only to be recognised as no text
        return data.decode("cp1252", "replace")
    if not encoding:  # a line that another editor added must not spoil those in UTF-8
        return "\n".join(map(_western_line, data.split(b"\n")))
    try:
        return data.decode(encoding, "replace")
    except (LookupError, ValueError):
        cause = f"{_VARIABLE} is {encoding[:20]!r}; name a code page, such as cp1251 or cp932"
        raise MrsError(cause) from None


def _western_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _as_unicode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:64]
    if encoding is None and len(start) >= 4:
        if start[1::2].count(0) > 0.4 * len(start) and 0 not in start[::2]:
            encoding = "utf-16-le"
        elif start[::2].count(0) > 0.4 * len(start) and 0 not in start[1::2]:
            encoding = "utf-16-be"
    if encoding:
        return data.decode(encoding, "replace")
    try:
        return data.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        return None
