"""Compressed data, unpacked no further than the caller wants."""

import zlib
from collections.abc import Iterator

GZIP_MARK = b"\x1f\x8b"
_PIECE_BYTES = 2**22


def unzipped_start(head: bytes, size: int) -> bytes:
    """The first bytes of a file, whether or not it is gzipped; none if they are damaged."""
    if not head.startswith(GZIP_MARK):
        return head[:size]
    try:
        return zlib.decompressobj(31).decompress(head, size)
    except zlib.error:
        return b""


def inflated_pieces(data: bytes, window_bits: int) -> Iterator[bytes]:
    """Damage raises zlib.error, and a stream that does not end raises EOFError."""
    stream = zlib.decompressobj(window_bits)
    while piece := stream.decompress(data, _PIECE_BYTES):
        yield piece
        data = stream.unconsumed_tail
    if not stream.eof:
        raise EOFError
