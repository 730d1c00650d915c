"""The header of Spectra as JSON values, which our .dat, .out and NIfTI-MRS files carry."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.formats.scanner import _pulses
from mrs_cli.spectra import Acquisition, Geometry, Step

FORMAT_VERSION = 1
_NUMBER = (int, float)
_TEXT_FIELDS = ("nucleus", "sequence", "edit", "vendor")
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda item: item.tolist())


@contextmanager
def decoding() -> Iterator[None]:
    """Refuse a file in which our own JSON is not as we wrote it."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise MrsError(
            "the header that mrs-cli left in it is damaged, as a spreadsheet or an editor may do; "
            "convert the original again"
        ) from None


def to_json(value: Any) -> str:
    """Compact ASCII JSON on one line; NumPy values become plain ones."""
    return _ENCODER.encode(value)


def writable(value: Any) -> Any:
    """Raise ValueError for half of a surrogate pair, which JSON can spell and no file can hold."""
    json.dumps(value, ensure_ascii=False).encode(errors="surrogateescape")
    return value


def encode_header(item: Any) -> dict[str, Any]:
    """From anything with source, acquisition, geometry, extra and history; defaults are omitted."""
    header = {
        "source": item.source,
        "acquisition": _changed_fields(item.acquisition),
        "geometry": _changed_fields(item.geometry),
        "extra": dict(item.extra),
        "history": [
            {"program": step.program, "version": step.version, "settings": dict(step.settings)}
            for step in item.history
        ],
    }
    return {key: value for key, value in header.items() if value}


def decode_header(header: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments for Spectra. Damage raises KeyError, TypeError or ValueError."""
    acquisition = {
        name: checked_field(name, value) for name, value in dict(header["acquisition"]).items()
    }
    geometry = dict(header.get("geometry", {}))
    for name in ("affine", "excited"):
        if geometry.get(name) is not None:
            geometry[name] = np.array(geometry[name], float).reshape(4, 4)
    if geometry.get("affine") is not None and not np.isfinite(geometry["affine"]).all():
        raise ValueError("the voxel's position is not finite")
    if geometry.get("voxel_mm") is not None:
        geometry["voxel_mm"] = tuple(np.array(geometry["voxel_mm"], float).reshape(3).tolist())
    return {
        "source": str(header.get("source", "")),
        "acquisition": Acquisition(**acquisition),
        "geometry": Geometry(**geometry),
        "extra": _pulses.checked(dict(header.get("extra", {}))),
        "history": tuple(
            Step(str(step["program"]), dict(step["settings"]), str(step["version"]))
            for step in header.get("history", ())
        ),
    }


def checked_field(name: str, value: Any) -> Any:
    """A JSON value as the field of Acquisition by that name holds it."""
    if name == "sub_echoes_ms" and value is not None:
        return tuple(float(item) for item in value)
    optional = Acquisition.__dataclass_fields__[name].default is None
    kind = str if name in _TEXT_FIELDS else _NUMBER
    if not (isinstance(value, kind) or (optional and value is None)):
        raise TypeError(f"{name} cannot be {value!r}")
    return value


def decode_coordinates(stored: Mapping[str, Any], shape: Mapping[str, int]) -> dict[str, Any]:
    coordinates: dict[str, dict[str, list[Any]]] = {}
    for dim, columns in dict(stored).items():
        for name, values in dict(columns).items():
            if len(values) != shape[dim]:
                raise ValueError(f"{name} has {len(values)} values for {shape[dim]} of {dim}")
            if name in Acquisition.__dataclass_fields__:
                values = [checked_field(name, value) for value in values]
            coordinates.setdefault(dim, {})[name] = list(values)
    return coordinates


def format_notes(notes: Mapping[str, Any], mark: str) -> str:
    """The comment lines that follow fitMAN's part of a .dat or .out record."""
    lines = [f"mrs-cli format {FORMAT_VERSION}"]
    for key, value in notes.items():
        if key == "history":
            lines += [f"step {to_json(step)}" for step in value]
        else:
            lines.append(f"{key} {to_json(value)}")
    return "".join(f"{mark} {line}\n" for line in [*lines, "end"])


def parse_notes(lines: Iterable[str], mark: str) -> dict[str, Any] | None:
    """The inverse of format_notes; None where the lines hold none. Raises ValueError."""
    notes: dict[str, Any] | None = None
    for line in lines:
        key, _, value = line.strip().removeprefix(mark).strip().partition(" ")
        if notes is None:
            if key == "mrs-cli" and value.startswith("format "):
                if int(value.split()[1]) > FORMAT_VERSION:
                    raise ValueError("a newer mrs-cli wrote them; upgrade")
                notes = {}
        elif key == "end":
            return notes
        elif key == "step":
            notes.setdefault("history", []).append(_from_json(value))
        elif value[:1] in ("{", "[", '"'):  # anything else is a user's own remark
            notes[key] = _from_json(value)
    if notes is not None:
        raise ValueError("they are cut short")
    return None


def _from_json(text: str) -> Any:
    value = json.loads(text)
    return writable(value) if "\\u" in text else value


def _changed_fields(record: Any) -> dict[str, Any]:
    values = ((item.name, getattr(record, item.name), item.default) for item in fields(record))
    return {
        name: value
        for name, value, default in values
        if isinstance(value, np.ndarray) or value != default
    }
