"""Recognise a file by its content, and read it.

A reader is a module with FORMAT, `recognises(source) -> bool` and `read(source)`, which returns
Spectra or a list of them. It gives NaN for a dwell time or frequency that its file lacks.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from mrs_cli import limits
from mrs_cli.errors import MrsError, blaming
from mrs_cli.formats.source import Source
from mrs_cli.spectra import Spectra, stack

# Tried in this order, and imported only when reached.
READERS = [
    "dat",
    "nifti_mrs",
    "philips_sdat",
    "varian",
    "siemens_rda",
    "dicom",
    "siemens_twix",
    "ge_pfile",
    "bruker",
    "philips_data_list",
    "lcmodel_raw",
    "jmrui",
    "vespa_vasf",
    "vespa_viff",
    "smis_mrd",
    "columns",
]

Input = Source | str | Path | None


def read_spectra(path: Input, **overrides: Any) -> Spectra:
    """Read any format. Keywords are fields of Acquisition, and win over the header."""
    datasets = read_datasets(path, **overrides)
    return datasets[0] if len(datasets) == 1 else stack(datasets)


def read_water(path: Input, like: Any = None) -> Spectra:
    """The water frames inside a file, or else the file itself.

    `like` is the Acquisition that supplies a dwell time or frequency missing from the header.
    """
    source = _as_source(path)
    waters = []
    for spectra in _read(source):
        water = spectra
        if spectra.water is not None:
            water = replace(spectra.water, source=spectra.source, format=spectra.format)
        missing = [
            name for name in ("dwell_s", "mhz") if not isfinite(getattr(water.acquisition, name))
        ]
        borrowed = {name: getattr(like, name) for name in missing} if like else {}
        waters.append(_checked(water.with_acquisition(**borrowed), source))
    return waters[0] if len(waters) == 1 else stack(waters)


def read_datasets(path: Input, **overrides: Any) -> list[Spectra]:
    """As read_spectra, but scans that merely follow each other in a stream stay apart."""
    source = _as_source(path)
    changes = {name: value for name, value in overrides.items() if value is not None}
    if "te_ms" in changes:
        changes.setdefault("sub_echoes_ms", None)
    shared = {name: changes[name] for name in ("dwell_s", "mhz", "nucleus") if name in changes}
    datasets = []
    for spectra in _read(source):
        water = spectra.water and spectra.water.with_acquisition(**shared)
        datasets.append(_checked(replace(spectra.with_acquisition(**changes), water=water), source))
    return datasets


def _as_source(path: Input) -> Source:
    return path if isinstance(path, Source) else Source(path)


def _readers() -> Iterator[Any]:
    for name in READERS:
        if (Path(__file__).parent / f"{name}.py").exists():
            yield import_module(f"mrs_cli.formats.{name}")


def _read(source: Source) -> list[Spectra]:
    source.require_content()
    with blaming(source):
        reader = next((reader for reader in _readers() if reader.recognises(source)), None)
        if reader is None:
            raise MrsError("is in no spectroscopy format that is known; see mrs-convert --help")
        found = reader.read(source)
    return [
        replace(item, source=item.source or source.name, format=item.format or reader.FORMAT)
        for item in (found if isinstance(found, list) else [found])
    ]


def _checked(spectra: Spectra, source: Source) -> Spectra:
    with blaming(source):
        limits.check_limit(spectra.points, limits.POINTS, "points")
        if spectra.points < 2 or not spectra.count:
            raise MrsError("holds no FID")
        for value, what, option in (
            (spectra.acquisition.dwell_s, "dwell time", "--bandwidth HZ"),
            (spectra.acquisition.mhz, "frequency", "--mhz MHZ"),
        ):
            if not (isfinite(value) and value > 0):
                raise MrsError(f"gives no usable {what}; supply it with {option}")
        if not np.isfinite(spectra.samples).all():
            raise MrsError("holds samples that are NaN or infinite")
    return spectra
