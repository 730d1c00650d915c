"""Recognise a file by its content, and read it.

A reader is a module with FORMAT, `recognises(source) -> bool` and `read(source)`, which returns
Spectra or a list of them. It gives NaN for a dwell time or frequency that its file lacks.
Other packages add readers as entry points in the group PLUGIN_GROUP.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from mrs_cli import limits
from mrs_cli.errors import MrsError, blaming, suggestion, warn
from mrs_cli.formats._entry_points import may_be_declared
from mrs_cli.formats.scanner.conventions import DEUTERIUM_PPM
from mrs_cli.formats.scanner.possible_values import require_possible
from mrs_cli.formats.source import Source
from mrs_cli.spectra import Spectra, stack

# Each reader's name and module. They are tried in this order, and imported only when reached.
_MODULES = {
    "dat": "fitman.dat",
    "nifti_mrs": "nifti.nifti_mrs",
    "philips_sdat": "philips.sdat",
    "varian": "varian.fid",
    "siemens_rda": "siemens.rda",
    "dicom": "dicom.spectroscopy",
    "siemens_twix": "siemens.twix",
    "ge_pfile": "ge.pfile",
    "bruker": "bruker.scan",
    "philips_data_list": "philips.data_list",
    "lcmodel_basis": "lcmodel.basis",
    "lcmodel_raw": "lcmodel.raw",
    "jmrui": "other_tools.jmrui",
    "tarquin": "other_tools.tarquin",
    "vespa_vasf": "other_tools.vespa_vasf",
    "vespa_viff": "other_tools.vespa_viff",
    "fid_a": "other_tools.fid_a",
    "fsl_mrs": "other_tools.fsl_mrs",
    "smis_mrd": "smis.mrd",
    "columns": "text.columns",
}
READERS = list(_MODULES)

_WITH_CARRIER = ("dat", "nifti_mrs")

PLUGIN_GROUP = "mrs_cli.readers"
MORE_FOLLOW = "more_follow"  # in `extra` of each scan of a stream but the last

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
    for spectra in read_unchecked(source):
        water = spectra
        if spectra.water is not None:
            water = replace(spectra.water, source=spectra.source, format=spectra.format)
        missing = [
            name for name in ("dwell_s", "mhz") if not isfinite(getattr(water.acquisition, name))
        ]
        borrowed = {name: getattr(like, name) for name in missing} if like else {}
        waters.append(checked(water.with_acquisition(**borrowed), source))
    return waters[0] if len(waters) == 1 else stack(waters)


def read_datasets(path: Input, **overrides: Any) -> list[Spectra]:
    """As read_spectra, but scans that merely follow each other in a stream stay apart."""
    source = _as_source(path)
    return [checked(overridden(item, **overrides), source) for item in read_unchecked(source)]


def read_unchecked(source: Source, reader: Any = None) -> list[Spectra]:
    """What a reader makes of a file, with NaN for a dwell time or frequency that it lacks."""
    source.require_content()
    with blaming(source), _as_damage():
        reader = reader or find_reader(source)
        if reader is None:
            from mrs_cli.formats.unknown import explain

            raise MrsError(explain(source))
        found = reader.read(source)
    items = found if isinstance(found, list) else [found]
    if items and items[-1].extra.get(MORE_FOLLOW):
        if source.is_stream:
            raise MrsError("is cut short: more scans should follow", source)
        warn(f"{source}: more scans followed when it was written; it may be cut short")
    return [
        replace(
            item if name_of_reader(reader) in _WITH_CARRIER else _with_usual_carrier(item),
            source=item.source or source.name,
            format=item.format or reader.FORMAT,
            extra={key: value for key, value in item.extra.items() if key != MORE_FOLLOW},
        )
        for item in items
    ]


def find_reader(source: Source) -> Any:
    """The first reader that recognises the file, or None."""
    with blaming(source), _as_damage():
        return next((reader for reader in _readers() if reader.recognises(source)), None)


def reader_named(name: str) -> Any:
    """One of READERS, or another package's reader by the name of its entry point."""
    if name.replace("-", "_") in READERS:
        return _built_in(name.replace("-", "_"))
    if name in _plugins():
        return _plugins()[name]
    raise MrsError(f"there is no reader {name}{suggestion(name, [*READERS, *_plugins()])}")


def name_of_reader(reader: Any) -> str | None:
    """Its name in READERS; None for another package's."""
    module = getattr(reader, "__name__", "").removeprefix("mrs_cli.formats.")
    return next((name for name, own in _MODULES.items() if own == module), None)


def overridden(spectra: Spectra, **overrides: Any) -> Spectra:
    """Water frames from the same file follow, wherever their header said the same."""
    changes = {name: value for name, value in overrides.items() if value is not None}
    if "te_ms" in changes:
        changes.setdefault("sub_echoes_ms", None)
    water = spectra.water
    if water is not None:
        alike = {
            name: value
            for name, value in changes.items()
            if name in ("dwell_s", "mhz")
            or getattr(water.acquisition, name) == getattr(spectra.acquisition, name)
        }
        water = water.with_acquisition(**alike)
    changed = replace(spectra.with_acquisition(**changes), water=water)
    moved = changed.acquisition.carrier_ppm - spectra.acquisition.carrier_ppm
    if moved and "transmitter_ppm" in spectra.extra:  # headers give it as an offset
        ppm = round(spectra.extra["transmitter_ppm"] + moved, 4)
        return changed.with_extra(transmitter_ppm=ppm)
    return changed


def checked(spectra: Spectra, source: Source | str) -> Spectra:
    """Refuse what no program could use."""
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
        require_possible(spectra.acquisition, spectra.coordinates)
        if not np.isfinite(spectra.samples).all():
            raise MrsError("holds samples that are NaN or infinite")
    return spectra


def _with_usual_carrier(spectra: Spectra) -> Spectra:
    """A scanner's deuterium gets the axis that it would have by way of NIfTI-MRS."""
    own = spectra.acquisition
    is_unstated = own.vendor and own.centre_ppm is None and not spectra.history
    if own.nucleus == "2H" and is_unstated:
        return overridden(spectra, centre_ppm=DEUTERIUM_PPM)
    return spectra


def _as_source(path: Input) -> Source:
    return path if isinstance(path, Source) else Source(path)


def _built_in(name: str) -> Any:
    return import_module(f"mrs_cli.formats.{_MODULES.get(name, name)}")


def _readers() -> Iterator[Any]:
    for name in READERS:
        if name == READERS[-1]:  # bare columns would claim many a plug-in's text files
            yield from _plugins().values()
        yield _built_in(name)


@cache
def _plugins() -> dict[str, Any]:
    if not may_be_declared(PLUGIN_GROUP):
        return {}
    from importlib.metadata import entry_points

    plugins = {}
    for entry in sorted(entry_points(group=PLUGIN_GROUP), key=lambda entry: entry.name):
        try:
            reader = entry.load()
            missing = [
                name for name in ("FORMAT", "recognises", "read") if not hasattr(reader, name)
            ]
            if missing:
                raise TypeError(f"it lacks {' and '.join(missing)}")
            plugins[entry.name] = reader
        except Exception as error:
            warn(f"the reader {entry.name} of another package cannot be used: {error}")
    return plugins


@contextmanager
def _as_damage() -> Iterator[None]:
    """No reader foresees every way in which a file can be broken."""
    try:
        yield
    except (MrsError, ImportError, Warning):
        raise
    except MemoryError:
        raise MrsError("does not fit in memory; give the job more, or split the file") from None
    except Exception as error:
        if os.environ.get("MRS_DEBUG") or getattr(error, "strerror", None):
            raise
        detail = f"{type(error).__name__}: {error}"[:120]
        raise MrsError(f"is damaged or cut short ({detail}); export or copy it again") from error
