"""What we add after an .out's last marker, so that the file alone serves mrs-quant and mrs-plot."""

import zlib
from binascii import a2b_base64, b2a_base64
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from mrs_cli import limits
from mrs_cli.fitting.result import Curves, FitResult, Group
from mrs_cli.formats import header

_CURVE_STEPS = 32000  # of the tallest value: finer than any picture
_FEW_BYTES = 400
_PLAIN = ("quality", "flags", "error", "intervals", "relaxation")
_PACKED = ("repeat_covariance", "data_share")  # entries of `extra` with notes of their own


def encode_notes(result: FitResult, more_follow: bool) -> dict[str, Any]:
    extra = {key: value for key, value in result.extra.items() if key not in _PACKED}
    notes = header.encode_header(replace(result, extra=extra))
    position = {"index": result.index, "shape": result.shape, "coordinates": result.coordinates}
    position = {key: dict(value) for key, value in position.items() if value}
    if more_follow or position:
        notes["position"] = position | {"more_follow": more_follow}
    notes["fit"] = {name: getattr(result, name) for name in _PLAIN if getattr(result, name)}
    if result.error is None:
        notes["groups"] = [
            [group.name, _runs(group.rows), group.protons, group.background]
            for group in result.groups
        ]
        notes["amplitudes"] = _encode_amplitudes(result)
    if "repeat_covariance" in result.extra:
        matrix = np.array(result.extra["repeat_covariance"], float)
        notes["repeat"] = _encode_covariance(matrix)
    if "data_share" in result.extra:
        shares = result.extra["data_share"].items()
        notes["data_share"] = {name: round(float(share), 4) for name, share in shares}
    if result.fid is not None:
        scale, is_padded = float(abs(result.fid).max()) or 1.0, not result.fid[-1]
        notes["fid"] = {"scale": scale, "samples": _pack(result.fid / scale, "<c8", is_padded)}
    if result.curves is not None:
        notes["curves"] = _encode_curves(result.curves)
    return notes


def decode_notes(notes: Mapping[str, Any], peaks: int) -> dict[str, Any]:
    """Keyword arguments for FitResult. Damage raises KeyError, TypeError or ValueError."""
    fit, position = dict(notes["fit"]), dict(notes.get("position", {}))
    values: dict[str, Any] = header.decode_header(notes) | {
        "quality": {str(k): float(v) for k, v in dict(fit.get("quality", {})).items()},
        "flags": tuple(map(str, fit.get("flags", ()))),
        "error": fit.get("error") and str(fit["error"]),
        "intervals": {
            str(name): (float(low), float(high))
            for name, (low, high) in dict(fit.get("intervals", {})).items()
        },
        "relaxation": {
            str(name): {str(k): float(v) for k, v in dict(times).items()}
            for name, times in dict(fit.get("relaxation", {})).items()
        },
        "index": {str(k): int(v) for k, v in dict(position.get("index", {})).items()},
        "shape": {str(k): int(v) for k, v in dict(position.get("shape", {})).items()},
        "coordinates": dict(position.get("coordinates", {})),
    }
    if values["error"] is None:
        values["groups"] = tuple(_decode_group(peaks, *group) for group in notes["groups"])
        values |= _decode_amplitudes(notes["amplitudes"], peaks)
    if "repeat" in notes:
        values["extra"]["repeat_covariance"] = _decode_covariance(notes["repeat"]).tolist()
    if "data_share" in notes:
        shares = dict(notes["data_share"]).items()
        values["extra"]["data_share"] = {str(name): float(share) for name, share in shares}
    if "fid" in notes:
        samples = _unpack(notes["fid"]["samples"], "<c8").astype(complex)
        values["fid"] = samples * float(notes["fid"]["scale"])
    if "curves" in notes:
        values["curves"] = _decode_curves(notes["curves"])
    return values


def _runs(rows: tuple[int, ...]) -> list[list[int]]:
    """Rows as [first, last] peak numbers."""
    if len(rows) == 1:
        return [[rows[0] + 1] * 2]
    runs = (list(run) for _, run in groupby(enumerate(rows), lambda item: item[1] - item[0]))
    return [[run[0][1] + 1, run[-1][1] + 1] for run in runs]


def _decode_group(peaks: int, name: Any, runs: Any, protons: Any, background: Any) -> Group:
    rows: list[int] = []
    for first, last in runs:
        if not 1 <= first <= last <= peaks:
            raise ValueError(f"{name} names peaks that the file lacks")
        rows += range(first - 1, last)
    return Group(
        str(name), tuple(rows), None if protons is None else float(protons), bool(background)
    )


def _encode_amplitudes(result: FitResult) -> dict[str, Any]:
    return {
        "links": _pack(result.amplitude_links, "<i4"),
        "factors": _pack(result.amplitude_factors, "<f8"),
        **_encode_covariance(result.covariance),
    }


def _decode_amplitudes(stored: Mapping[str, Any], peaks: int) -> dict[str, Any]:
    links, factors = _unpack(stored["links"], "<i4"), _unpack(stored["factors"], "<f8")
    covariance = _decode_covariance(stored)
    if not (len(links) == len(factors) == peaks and links.max(initial=-1) < len(covariance)):
        raise ValueError("they describe another number of peaks")
    return {
        "amplitude_links": links.astype(int),
        "amplitude_factors": factors,
        "covariance": covariance,
    }


def _encode_covariance(covariance: np.ndarray) -> dict[str, str]:
    deviations = np.sqrt(abs(covariance.diagonal()))
    unit = np.where((deviations > 0) & np.isfinite(deviations), deviations, np.inf)
    rows, columns = _below_diagonal(len(unit))
    correlations = covariance[rows, columns] / unit[rows] / unit[columns]
    return {
        "deviations": _pack(deviations, "<f8"),
        "correlations": _pack(correlations, "<f4", not correlations.all()),
    }


def _decode_covariance(stored: Mapping[str, Any]) -> np.ndarray:
    deviations = _unpack(stored["deviations"], "<f8")
    correlations = _unpack(stored["correlations"], "<f4")
    count = len(deviations)
    limits.check_limit(count, limits.FREE_PARAMETERS, "free amplitudes")
    if len(correlations) != count * (count - 1) // 2:
        raise ValueError("the correlations are incomplete")
    unit = np.where(np.isfinite(deviations), deviations, 0)
    covariance = np.zeros((count, count))
    covariance[_below_diagonal(count)] = correlations
    return (covariance + covariance.T) * np.outer(unit, unit) + np.diag(deviations**2)


@lru_cache(4)
def _below_diagonal(count: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(count, -1)


def _encode_curves(curves: Curves) -> dict[str, Any]:
    rows = np.array([curves.data, curves.fit, curves.baseline, *curves.components.values()])
    step = float(abs(rows).max()) / _CURVE_STEPS or 1.0
    # Differences between neighbours are small numbers, which compress well. They may wrap.
    differences = np.diff(np.rint(rows / step).astype(np.int16), prepend=np.int16(0))
    return {
        "ppm": [float(curves.ppm[0]), float(curves.ppm[-1])],
        "components": list(curves.components),
        "step": step,
        "values": _pack(differences, "<i2"),
    }


def _decode_curves(stored: Mapping[str, Any]) -> Curves:
    names = [str(name) for name in stored["components"]]
    differences = _unpack(stored["values"], "<i2").reshape(3 + len(names), -1)
    data, fit, baseline, *parts = differences.cumsum(axis=1, dtype=np.int16) * float(stored["step"])
    first, last = map(float, stored["ppm"])
    ppm = np.linspace(first, last, len(data))
    return Curves(ppm, data, fit, baseline, dict(zip(names, parts, strict=True)))


def _pack(values: np.ndarray, kind: str, has_runs: bool = True) -> str:
    """Numbers repeat in runs or hardly at all. Those without runs are stored as they are."""
    data = np.asarray(values).astype(kind).tobytes()
    packer = zlib.compressobj(int(has_runs and len(data) > _FEW_BYTES), strategy=zlib.Z_RLE)
    return b2a_base64(packer.compress(data) + packer.flush(), newline=False).decode()


def _unpack(text: str, kind: str) -> np.ndarray:
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(a2b_base64(text), 32 * limits.POINTS)
    except zlib.error as error:
        raise ValueError("packed numbers are corrupt") from error
    if not unpacker.eof:
        raise ValueError("packed numbers are cut short, or too many")
    return np.frombuffer(data, kind)
