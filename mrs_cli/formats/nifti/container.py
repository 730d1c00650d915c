"""Complex arrays in single-file NIfTI-1 and NIfTI-2.

This is the pipe's format, so it does without nibabel, which takes longer to import than most
programs take to run. The tests hold it against nibabel.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any, BinaryIO

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.formats.compressed import GZIP_MARK, unzipped_start
from mrs_cli.formats.source import Source
from mrs_cli.limits import POINTS, check_limit

DECOMPRESSED_BYTES = 2**34
EXTENSION_BYTES = 2**28
EXTENSIONS = 10_000
_BEST_DEFLATE_RATIO = 1032
_CHUNK = 2**24
_MRS_EXTENSION = 44
_COMPLEX_TYPES = {32: "c8", 1792: "c16"}
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_SECONDS_PER_UNIT = {16: 1e-3, 24: 1e-6}
_SPECTRAL_UNITS = (32, 40, 48)  # Hz, ppm, rad/s
_MM_AND_SECONDS = 10
_SCANNER_COORDINATES = 1

# name: (offset, type) in NIfTI-1, then in NIfTI-2
_FIELDS = {
    "size": ((0, "i4"), (0, "i4")),
    "magic": ((344, "S4"), (4, "S8")),
    "datatype": ((70, "i2"), (12, "i2")),
    "bitpix": ((72, "i2"), (14, "i2")),
    "dim": ((40, "8i2"), (16, "8i8")),
    "pixdim": ((76, "8f4"), (104, "8f8")),
    "vox_offset": ((108, "f4"), (168, "i8")),
    "slope": ((112, "f4"), (176, "f8")),
    "intercept": ((116, "f4"), (184, "f8")),
    "qform_code": ((252, "i2"), (344, "i4")),
    "sform_code": ((254, "i2"), (348, "i4")),
    "quaternion": ((256, "3f4"), (352, "3f8")),
    "qoffset": ((268, "3f4"), (376, "3f8")),
    "srow": ((280, "(3,4)f4"), (400, "(3,4)f8")),
    "units": ((123, "u1"), (500, "i4")),
    "intent_name": ((328, "S16"), (508, "S16")),
}
_NIFTI_1, _NIFTI_2 = 348, 540


@dataclass(frozen=True, eq=False)
class NiftiHeader:
    shape: tuple[int, ...]  # x, y, z, time, then up to three more
    voxel_mm: tuple[float, ...]
    dwell_s: float
    affine: np.ndarray | None
    extension: bytes | None  # the JSON of NIfTI-MRS


def is_nifti(head: bytes) -> bool:
    head = unzipped_start(head, _NIFTI_2)
    return _header_type(head) is not None and (head[4:7] == b"n+2" or head[344:347] == b"n+1")


def read_images(source: Source) -> Iterator[tuple[NiftiHeader, np.ndarray]]:
    """Each image of a file or stream. The array has its axes reversed: x is last."""
    compressed = source.head.startswith(GZIP_MARK)
    with source.open() as raw:
        if not compressed:
            yield from _images(raw, source, source.size)
            return
        import gzip

        try:
            with gzip.GzipFile(fileobj=raw) as stream:
                yield from _images(stream, source, source.size * _BEST_DEFLATE_RATIO)
        except EOFError:
            raise MrsError("is cut short: its gzip stream does not end", source) from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise MrsError(f"its gzip stream is damaged ({error})", source) from error


def format_header(header: NiftiHeader, dtype: np.dtype, intent_name: str) -> bytes:
    """All of a NIfTI-2 file that comes before the samples."""
    text = header.extension or b""
    text += b" " * (-(len(text) + 8) % 16)
    fields = np.zeros((), _dtype(_NIFTI_2, "<"))
    fields["size"], fields["magic"] = _NIFTI_2, b"n+2\0\r\n\x1a\n"
    fields["datatype"] = 32 if dtype.itemsize == 8 else 1792
    fields["bitpix"] = 8 * dtype.itemsize
    fields["dim"] = [len(header.shape), *header.shape, 1, 1, 1][:8]
    fields["pixdim"] = [1, *header.voxel_mm, header.dwell_s, 1, 1, 1]
    fields["vox_offset"] = _NIFTI_2 + 12 + len(text)
    fields["slope"], fields["units"], fields["intent_name"] = 1, _MM_AND_SECONDS, intent_name
    if header.affine is not None:
        fields["qform_code"] = fields["sform_code"] = _SCANNER_COORDINATES
        fields["srow"], fields["qoffset"] = header.affine[:3], header.affine[:3, 3]
        fields["quaternion"], fields["pixdim"][0] = _quaternion(header.affine)
    return fields.tobytes() + struct.pack("<4Bii", 1, 0, 0, 0, len(text) + 8, _MRS_EXTENSION) + text


def gzipped(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """With no name or time in it. Noise hardly compresses, so the fastest level does."""
    packer = zlib.compressobj(1, wbits=31)
    yield from map(packer.compress, pieces)
    yield packer.flush()


@cache
def _dtype(size: int, order: str) -> np.dtype:
    offsets, types = zip(*(both[size == _NIFTI_2] for both in _FIELDS.values()), strict=True)
    layout: Any = {"names": list(_FIELDS), "formats": types, "offsets": offsets, "itemsize": size}
    return np.dtype(layout).newbyteorder("<" if order == "<" else ">")


def _header_type(start: bytes) -> tuple[int, str] | None:
    """The header's size and byte order, from its first four bytes."""
    for size in (_NIFTI_1, _NIFTI_2):
        for order in "<>":
            if start[:4] == struct.pack(order + "i", size):
                return size, order
    return None


def _images(stream: Any, source: Source, most: int) -> Iterator[tuple[NiftiHeader, np.ndarray]]:
    while start := stream.read(4):
        kind = _header_type(start)
        if kind is None:
            if start.strip(b"\0") or stream.read(4096).strip(b"\0") or stream.read(1):
                raise MrsError("other data follow its samples; give each file on its own", source)
            return
        size, order = kind
        fields = np.frombuffer(start + _exactly(stream, size - 4), _dtype(size, order))[0]
        gap = float(fields["vox_offset"]) - size
        if not 0 <= gap <= EXTENSION_BYTES:
            raise MrsError("its NIfTI header gives an impossible offset for the samples")
        header = _decoded(fields, _mrs_extension(_exactly(stream, int(gap)), order))
        check_limit(header.shape[3], POINTS, "points")
        dtype = np.dtype(order + _COMPLEX_TYPES[int(fields["datatype"])])
        samples = _samples(stream, source, prod(header.shape), dtype, most)
        slope, intercept = float(fields["slope"]), float(fields["intercept"])
        if slope and np.isfinite([slope, intercept]).all() and (slope, intercept) != (1, 0):
            samples = samples * slope + complex(intercept, intercept)
        yield header, samples.reshape(header.shape[::-1])


def _exactly(stream: BinaryIO, count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise MrsError("is cut short inside its NIfTI header")
    return data


def _samples(stream: Any, source: Source, count: int, dtype: np.dtype, most: int) -> np.ndarray:
    size = count * dtype.itemsize
    cut_short = MrsError(f"is cut short: its header promises {size:,} bytes of samples")
    if stream.tell() + size > most:
        raise cut_short
    if isinstance(stream, io.BytesIO):  # already in memory: a read-only view, and no second copy
        samples = np.frombuffer(source.data, dtype, count, stream.tell())
        stream.seek(size, io.SEEK_CUR)
    else:
        if most > source.size:
            check_limit(stream.tell() + size, DECOMPRESSED_BYTES, "decompressed bytes")
        samples = np.empty(count, dtype)
        target = samples.view(np.uint8)
        for at in range(0, size, _CHUNK):
            if stream.readinto(target[at : at + _CHUNK]) < min(_CHUNK, size - at):
                raise cut_short
    return samples.astype(dtype.newbyteorder("="), copy=False)


def _mrs_extension(data: bytes, order: str) -> bytes | None:
    at = 4 if data[:1].strip(b"\0") else len(data)
    passed = 0
    while at + 8 <= len(data):
        check_limit(passed := passed + 1, EXTENSIONS, "header extensions")
        size, code = struct.unpack_from(order + "ii", data, at)
        if size < 8:
            break
        if code == _MRS_EXTENSION:
            return data[at + 8 : at + size].rstrip(b"\0 ")
        at += size
    return None


def _decoded(fields: Any, extension: bytes | None) -> NiftiHeader:
    rank, *sizes = fields["dim"].tolist()
    if int(fields["datatype"]) == 2048:
        raise MrsError("holds 256-bit complex samples; save it as complex128")
    if rank < 4 or int(fields["datatype"]) not in _COMPLEX_TYPES:
        raise MrsError("is a NIfTI image, not a spectrum: it holds no complex FIDs")
    if rank > 7 or min(sizes[:rank]) < 1:
        raise MrsError("its NIfTI header gives impossible dimensions")
    units = int(fields["units"])
    if units & 56 in _SPECTRAL_UNITS:
        raise MrsError("holds spectra in the frequency domain, where NIfTI-MRS requires FIDs")
    # The shortest decimal form undoes the rounding to single precision of NIfTI-1.
    pixdim = [float(str(value)) for value in fields["pixdim"]]
    mm = _MM_PER_UNIT.get(units & 7, 1.0)
    affine = _affine(fields)
    if affine is not None:
        affine[:3] *= mm
    voxel_mm = tuple(abs(size) * mm for size in pixdim[1:4])
    dwell_s = pixdim[4] * _SECONDS_PER_UNIT.get(units & 56, 1.0)
    return NiftiHeader(tuple(sizes[:rank]), voxel_mm, dwell_s, affine, extension)


def _affine(fields: Any) -> np.ndarray | None:
    """The sform, unless it leads to a template's space (codes 3 to 5) and there is a qform."""
    affine = np.eye(4)
    if fields["sform_code"] in (1, 2) or (fields["sform_code"] > 0 >= fields["qform_code"]):
        affine[:3] = fields["srow"]
    elif fields["qform_code"] > 0:
        vector = fields["quaternion"].astype(float)
        scalar = np.sqrt(max(0, 1 - vector @ vector))
        cross = np.cross(np.eye(3), vector)
        rotation = np.eye(3) + 2 * scalar * cross + 2 * cross @ cross
        handedness = -1 if fields["pixdim"][0] < 0 else 1
        affine[:3, :3] = rotation * fields["pixdim"][1:4] * [1, 1, handedness]
        affine[:3, 3] = fields["qoffset"]
    else:
        return None
    return affine if np.isfinite(affine).all() else None


def _quaternion(affine: np.ndarray) -> tuple[np.ndarray, int]:
    """(b, c, d) of the nearest rotation (Bar-Itzhack, J Guid Control Dyn 2000), and qfac."""
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    axes = affine[:3, :3] / np.where(lengths > 0, lengths, 1)
    handedness = -1 if np.linalg.det(axes) < 0 else 1
    axes[:, 2] *= handedness
    matrix = np.empty((4, 4))
    matrix[0, 0] = np.trace(axes)
    matrix[0, 1:] = matrix[1:, 0] = (axes - axes.T)[[2, 0, 1], [1, 2, 0]]
    matrix[1:, 1:] = axes + axes.T - np.trace(axes) * np.eye(3)
    quaternion = np.linalg.eigh(matrix)[1][:, -1]
    return quaternion[1:] * (-1 if quaternion[0] < 0 else 1), handedness
