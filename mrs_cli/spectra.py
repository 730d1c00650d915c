"""The one data type: FIDs with named dimensions, their acquisition, geometry and history.

A line f Hz from the carrier turns as exp(+2πi·f·t) and lies at carrier_ppm − f/MHz. Readers
convert to this sense, and nothing after them thinks about it again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from mrs_cli import __version__
from mrs_cli.errors import MrsError, suggestion, warn

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

WATER_PPM = 4.65
SPATIAL_DIMS = ("x", "y", "z")
# "series" is anything that is fitted FID by FID: echo times, inversion times, time blocks, files.
DIMS = (*SPATIAL_DIMS, "coil", "transient", "edit", "isis", "series")

Index = dict[str, int]


@dataclass(frozen=True)
class Acquisition:
    """How the samples were taken. None means that the file does not say."""

    dwell_s: float
    mhz: float
    nucleus: str = "1H"
    centre_ppm: float | None = None  # shift at the carrier, where it is not the usual one
    te_ms: float | None = None
    tr_ms: float | None = None
    tm_ms: float | None = None
    ti_ms: float | None = None
    sub_echoes_ms: tuple[float, ...] | None = None
    sequence: str | None = None  # one of mrs-sim's names, such as "press" or "semi-laser"
    edit: str | None = None  # "on", "off", "diff" or "sum"
    averages: int | None = None  # excitations in each FID
    summed: bool = False  # each FID is the sum of its excitations, not their mean
    scale: float = 1.0  # fitMAN's ConvS: what the scanner's samples were multiplied by
    gain_db: float = 0.0
    vendor: str | None = None

    @property
    def carrier_ppm(self) -> float:
        if self.centre_ppm is not None:
            return self.centre_ppm
        return WATER_PPM if self.nucleus in ("1H", "2H") else 0.0

    @property
    def bandwidth_hz(self) -> float:
        return 1 / self.dwell_s

    @property
    def signal_factor(self) -> float:
        """Divide an amplitude by this to compare it with another scan's."""
        excitations = (self.averages or 1) if self.summed else 1
        return self.scale * 10 ** (self.gain_db / 20) * excitations

    def to_hz(self, ppm: Any) -> Any:
        """Offset from the carrier of a chemical shift, or of an array of them."""
        return (self.carrier_ppm - ppm) * self.mhz

    def to_ppm(self, hz: Any) -> Any:
        return self.carrier_ppm - hz / self.mhz


_ACQUISITION_FIELDS = frozenset(item.name for item in fields(Acquisition))


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the voxels are, in NIfTI's scanner coordinates (RAS+, mm)."""

    voxel_mm: tuple[float, float, float] | None = None
    affine: np.ndarray | None = None  # 4 x 4: (x, y, z, 1) indices to a voxel's centre
    excited: np.ndarray | None = None  # 4 x 4: the cube [-0.5, 0.5]³ to a grid's excited box
    kspace: bool = False  # the spatial dimensions still await their Fourier transform


@dataclass(frozen=True)
class Step:
    """One entry of the history."""

    program: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    version: str = __version__


@dataclass(frozen=True, eq=False)
class Spectra:
    """Complex FIDs, with time last and one name in `dims` for each axis before it.

    A grid has all of x, y and z; a single voxel has none. `coordinates[dim][name]` holds a value
    for each position along a dimension. Where the name is a field of Acquisition, or "source",
    the value is that of the FIDs there: {"series": {"te_ms": [30, 60]}}.
    """

    samples: np.ndarray
    acquisition: Acquisition
    dims: tuple[str, ...] = ()
    coordinates: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    geometry: Geometry = field(default_factory=Geometry)
    source: str = ""  # name of the original file, without its folder
    format: str = ""  # of the file that was last read
    history: tuple[Step, ...] = ()
    extra: Mapping[str, Any] = field(default_factory=dict)  # JSON values that travel down the pipe
    water: Spectra | None = None  # a water reference from the same file
    noise: np.ndarray | None = None  # coils x samples of a noise scan from the same file

    def __post_init__(self) -> None:
        if self.samples.ndim != len(self.dims) + 1 or len(set(self.dims)) != len(self.dims):
            raise ValueError(f"dimensions {self.dims} do not name the shape {self.samples.shape}")

    @classmethod
    def from_array(
        cls,
        samples: ArrayLike,
        dwell_s: float,
        mhz: float,
        dims: Sequence[str] | None = None,
        source: str = "",
        **header: Any,
    ) -> Spectra:
        """Complex FIDs with time last. Further keywords are fields of Acquisition, such as te_ms.

        `dims` names the other axes; a single one is "series" unless it is named.
        """
        fids = np.array(samples)
        if not np.iscomplexobj(fids) or fids.ndim == 0 or fids.shape[-1] < 2:
            raise MrsError("the samples must be complex FIDs, with time along the last axis")
        names = ("series",) * (fids.ndim == 2) if dims is None else tuple(dims)
        if len(names) != fids.ndim - 1 or len(set(names) & set(DIMS)) != len(names):
            raise MrsError(f"dims must name each axis before time, from {', '.join(DIMS)}")
        if not (0 < dwell_s < 1 and 0 < mhz < 1e4):
            raise MrsError("the dwell time is in seconds, and the frequency in MHz")
        for name in header.keys() - _ACQUISITION_FIELDS:
            raise MrsError(f"a header has no {name}{suggestion(name, _ACQUISITION_FIELDS)}")
        acquisition = Acquisition(float(dwell_s), float(mhz), **header)
        return cls(fids.astype(complex), acquisition, names, source=source)

    def __repr__(self) -> str:
        own, name = self.acquisition, f" of {self.source}" if self.source else ""
        facts = [self.describe(), f"{self.points} points", f"{own.nucleus} at {own.mhz:.5g} MHz"]
        facts += [] if own.te_ms is None else [f"TE {own.te_ms:g} ms"]
        return f"<Spectra{name}: {', '.join(facts)}>"

    @property
    def points(self) -> int:
        return self.samples.shape[-1]

    @property
    def shape(self) -> dict[str, int]:
        return dict(zip(self.dims, self.samples.shape, strict=False))

    @property
    def count(self) -> int:
        """The number of FIDs."""
        return prod(self.samples.shape[:-1])

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(self.points) * self.acquisition.dwell_s

    def hz(self, points: int | None = None) -> np.ndarray:
        """The rising frequency axis of `spectrum`."""
        return np.fft.fftshift(np.fft.fftfreq(points or self.points, self.acquisition.dwell_s))

    def ppm(self, points: int | None = None) -> np.ndarray:
        """The falling chemical-shift axis of `spectrum`."""
        return self.acquisition.to_ppm(self.hz(points))

    def spectrum(self, points: int | None = None) -> np.ndarray:
        return to_spectrum(self.samples, points)

    def axis(self, dim: str) -> int:
        if dim not in self.dims:
            raise MrsError(f"has no {dim} dimension; it holds {self.describe()}", self.label())
        return self.dims.index(dim)

    def describe(self) -> str:
        return " x ".join(f"{size} {dim}" for dim, size in self.shape.items()) or "one FID"

    def label(self, index: Mapping[str, int] | None = None) -> str:
        return item_label(self.source, index or {})

    def with_samples(self, samples: np.ndarray, dims: Sequence[str] | None = None) -> Spectra:
        """New samples under the same header. Coordinates go with their dimension."""
        names = self.dims if dims is None else tuple(dims)
        old, new = self.shape, dict(zip(names, samples.shape, strict=False))
        kept = {dim: value for dim, value in self.coordinates.items() if old[dim] == new.get(dim)}
        return replace(self, samples=samples, dims=names, coordinates=kept)

    def with_acquisition(self, **changes: Any) -> Spectra:
        """Set fields of the acquisition for all FIDs."""
        kept = {
            dim: {name: values for name, values in columns.items() if name not in changes}
            for dim, columns in self.coordinates.items()
        }
        return replace(self, acquisition=replace(self.acquisition, **changes), coordinates=kept)

    def with_extra(self, **values: Any) -> Spectra:
        return replace(self, extra={**self.extra, **values})

    def with_step(self, step: Step) -> Spectra:
        return replace(self, history=(*self.history, step))

    def coordinates_at(self, index: Mapping[str, int]) -> dict[str, Any]:
        return {
            name: values[position]
            for dim, position in index.items()
            for name, values in self.coordinates.get(dim, {}).items()
        }

    def at(self, **index: int) -> Spectra:
        """Take one position along each dimension given, which then disappears."""
        for dim, position in index.items():
            size = self.samples.shape[self.axis(dim)]
            if not 0 <= position < size:
                raise MrsError(f"{dim} {position} is outside 0 to {size - 1}", self.label())
        samples = self.samples[tuple(index.get(dim, slice(None)) for dim in self.dims)]
        taken = self.with_samples(samples, [dim for dim in self.dims if dim not in index])
        values = self.coordinates_at(index)
        own = {name: value for name, value in values.items() if name in _ACQUISITION_FIELDS}
        geometry = self.geometry
        if geometry.affine is not None and any(dim in index for dim in SPATIAL_DIMS):
            affine = geometry.affine.copy()
            affine[:, 3] = affine @ [*(index.get(dim, 0) for dim in SPATIAL_DIMS), 1]
            geometry = replace(geometry, affine=affine)
        acquisition = replace(self.acquisition, **own)
        source = values.get("source", self.source)
        return replace(taken, acquisition=acquisition, geometry=geometry, source=source)

    def indices(self) -> Iterator[Index]:
        for position in np.ndindex(*self.samples.shape[:-1]):
            yield dict(zip(self.dims, position, strict=True))

    def each(self) -> Iterator[tuple[Index, Spectra]]:
        """Every FID on its own, with its index."""
        return ((index, self.at(**index)) for index in self.indices())

    def map_fids(self, function: Callable[[np.ndarray], np.ndarray]) -> Spectra:
        return self.with_samples(np.apply_along_axis(function, -1, self.samples))

    def squeezed(self) -> Spectra:
        """Without dimensions of length one. A grid keeps all of x, y and z."""
        is_grid = any(self.shape.get(dim, 1) > 1 for dim in SPATIAL_DIMS)
        single = [dim for dim, size in self.shape.items() if size == 1]
        return self.at(**{dim: 0 for dim in single if not (is_grid and dim in SPATIAL_DIMS)})

    def transposed(self, dims: Sequence[str]) -> Spectra:
        order = [*(self.axis(dim) for dim in dims), len(dims)]
        return self.with_samples(self.samples.transpose(order), dims)


def item_label(source: str, index: Mapping[str, int]) -> str:
    """How messages name one FID of a file: 'grid.SDAT[x=3,y=4,z=0]'."""
    position = ",".join(f"{dim}={value}" for dim, value in index.items())
    return (source or "input") + (f"[{position}]" if position else "")


def to_spectrum(fids: np.ndarray, points: int | None = None) -> np.ndarray:
    """The DFT with frequency rising, zero-filled to `points`. The first point is not halved."""
    return np.fft.fftshift(np.fft.fft(fids, points), axes=-1)


def to_fid(spectrum: np.ndarray) -> np.ndarray:
    return np.fft.ifft(np.fft.ifftshift(spectrum, axes=-1))


def stack(items: Sequence[Spectra], dim: str = "series") -> Spectra:
    """Join like scans along a new first dimension. What differs becomes its coordinates."""
    first = items[0]
    if dim in first.dims:
        raise MrsError(f"already has a {dim} dimension; handle it on its own", first.label())
    for item in items[1:]:
        if (
            (item.shape, item.points) != (first.shape, first.points)
            or item.acquisition.nucleus != first.acquisition.nucleus
            or not np.isclose(item.acquisition.dwell_s, first.acquisition.dwell_s, 1e-6, 0)
        ):
            raise MrsError(
                f"differs from {first.label()} in points, dwell time, nucleus or dimensions; "
                "handle the two separately",
                item.label(),
            )
    names = sorted(_ACQUISITION_FIELDS - {"dwell_s"})
    columns = {name: [getattr(item.acquisition, name) for item in items] for name in names}
    columns["source"] = [item.source for item in items]
    differing = {name: values for name, values in columns.items() if len(set(values)) > 1}
    extra = {
        key: value
        for key, value in first.extra.items()
        if all(item.extra.get(key) == value for item in items)
    }
    if doubts := [doubt for item in items for doubt in item.extra.get("doubts", ())]:
        extra["doubts"] = list(dict.fromkeys(doubts))
    if lost := sorted({key for item in items for key in item.extra} - set(extra)):
        warn(
            f"{first.label()}: what the joined scans record of {', '.join(lost)} differs, "
            "and is dropped"
        )
    return replace(
        first,
        extra=extra,
        samples=np.stack([item.transposed(first.dims).samples for item in items]),
        dims=(dim, *first.dims),
        coordinates={**first.coordinates, **({dim: differing} if differing else {})},
    )
