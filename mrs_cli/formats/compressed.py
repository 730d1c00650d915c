"""A look inside gzipped files."""

import zlib

GZIP_MARK = b"\x1f\x8b"


def unzipped_start(head: bytes, size: int) -> bytes:
    """The first bytes of a file, whether or not it is gzipped; none if they are damaged."""
    if not head.startswith(GZIP_MARK):
        return head[:size]
    try:
        return zlib.decompressobj(31).decompress(head, size)
    except zlib.error:
        return b""
