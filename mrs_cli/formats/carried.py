"""Our whole header as one line of JSON, for other programs' formats that have room for a remark."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isclose, isfinite, nan, prod
from typing import Any

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.formats import header
from mrs_cli.spectra import Acquisition, Spectra

_START = '{"mrs-cli":'


def format_remark(spectra: Spectra, order: Sequence[str] | None = None) -> str:
    """`order` is that of the dimensions in the file, where it differs."""
    remark = {
        "mrs-cli": header.FORMAT_VERSION,
        "points": spectra.points,
        "shape": spectra.shape,
        "order": list(order or spectra.dims),
        "coordinates": spectra.coordinates,
        **header.encode_header(spectra),
    }
    # These would end a Fortran string or start a namelist.
    return re.sub("['$&]", lambda found: f"\\u{ord(found[0]):04x}", header.to_json(remark))


@header.decoding()
def parse_remark(text: str) -> dict[str, Any] | None:
    """The remark within some text, or None where it holds none of ours."""
    if _START not in text:
        return None
    remark = header.writable(json.JSONDecoder().raw_decode(text, text.index(_START))[0])
    if remark["mrs-cli"] > header.FORMAT_VERSION:
        raise MrsError("a newer mrs-cli wrote it; upgrade")
    return remark


def assembled(
    fids: np.ndarray, stated: Mapping[str, Any], remark: Mapping[str, Any] | None
) -> Spectra:
    """Rows of FIDs with the fields that the format's own header states, which win over a remark."""
    given = {
        name: value
        for name, value in stated.items()
        if value is not None and (isinstance(value, str) or isfinite(value))
    }
    if remark is None:
        acquisition = replace(Acquisition(nan, nan), **given)
        return Spectra(fids, acquisition, ("series",)).squeezed()
    return _with_remark(fids, given, remark)


@header.decoding()
def _with_remark(fids: np.ndarray, given: Mapping[str, Any], remark: Mapping[str, Any]) -> Spectra:
    shape = {str(dim): int(remark["shape"][dim]) for dim in remark["order"]}
    promised = prod(shape.values()) * remark["points"]
    if fids.size != promised:
        cause = "is cut short" if fids.size < promised else "has been added to"
        raise MrsError(f"{cause}: it has {fids.size} samples, and its header says {promised}")
    spectra = Spectra(
        fids.reshape(*shape.values(), -1),
        dims=tuple(shape),
        coordinates=header.decode_coordinates(remark["coordinates"], shape),
        **header.decode_header(remark),
    ).transposed(list(remark["shape"]))
    edits = {
        name: value
        for name, value in given.items()
        if not isinstance(value, str)
        and not isclose(value, getattr(spectra.acquisition, name) or 0, rel_tol=1e-5)
    }
    return spectra.with_acquisition(
        **edits, **({"sub_echoes_ms": None} if "te_ms" in edits else {})
    )
