"""The signals of an automatic fit, and how much freedom each kind has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mrs_cli._unknowns import Unknown
from mrs_cli.errors import MrsError, suggestion
from mrs_cli.metabolites.spellings import canonical_name
from mrs_cli.simulation._measured_macromolecules import macromolecule_fids
from mrs_cli.simulation.macromolecules import LIPIDS, BroadSignal
from mrs_cli.spectra import Acquisition

if TYPE_CHECKING:
    from mrs_cli.protocol import Protocol

BRAIN = (
    *("Ala", "Asc", "Asp", "Cr", "PCr", "GABA", "Glc", "Gln", "Glu", "Gly"),
    *("GPC", "PCho", "GSH", "Ins", "sIns", "Lac", "NAA", "NAAG", "PE", "Tau"),
)
CREATINE_CH2 = "CrCH2"
DEPARTURE = "MM departure"  # of a measured brain from the mean; no result lists these
_LIPIDS_MHZ, _LOWEST_ROUNDED_MHZ = 128.0, 40.0
_LONG_TE_MS = 120.0  # beyond this, macromolecules have decayed to a few percent


@dataclass(frozen=True)
class Freedom:
    """The prior SD of a component's own departures from the shared values; 0 allows none."""

    shift_ppm: float = 0.0035
    lorentz_hz: float = 0.5
    gauss_ppm: float = 0.0  # a width that can only add
    phase_rad: float = 0.0


METABOLITE = Freedom()
MACROMOLECULE = Freedom(shift_ppm=0.01, lorentz_hz=1.5)
MEASURED = Freedom(shift_ppm=0.007, lorentz_hz=1.5)
# The user's own scan has been broadened by a shim already, and its phase is only estimated.
MEASURED_AS_SEEN = Freedom(shift_ppm=0.015, lorentz_hz=4.0, phase_rad=0.15)
LIPID = Freedom(shift_ppm=0.035, lorentz_hz=3.0, gauss_ppm=0.12, phase_rad=0.1)


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    fid: np.ndarray  # sampled as the data are
    freedom: Freedom = METABOLITE
    background: bool = False
    family: str = ""  # components of one family have their own shift and width in common
    signed: bool = False  # its amplitude may be negative
    deviation: float = np.inf  # the prior SD of its amplitude about zero
    has_prior: bool = True  # if it is a minor metabolite
    usual: float = 0.0  # its usual amount within its family, where that is known
    differences: np.ndarray | None = None  # a FID for each difference spectrum of Signals.unknowns


@dataclass(frozen=True, eq=False)
class Signals:
    """The components of a fit, with what is known of the basis that they came from."""

    components: tuple[Component, ...]
    linewidth_hz: float = 0.0  # the width that its lines already have
    doubts: tuple[str, ...] = ()
    unknowns: tuple[Unknown, ...] = ()  # of the sequence
    learnt: "Protocol | None" = None  # that has shaped them

    @property
    def difference_count(self) -> int:
        return sum(unknown.points.shape[1] for unknown in self.unknowns)


def nominal_mhz(acquisition: Acquisition) -> float:
    """Each scan is tuned anew. With its frequency rounded, a study's scans share their signals.

    That moves no two lines of a 1H spectrum against each other by more than 0.02 Hz.
    """
    is_proton = acquisition.nucleus == "1H" and acquisition.mhz > _LOWEST_ROUNDED_MHZ
    return round(acquisition.mhz, 2) if is_proton else acquisition.mhz


def nominal_axis(acquisition: Acquisition) -> Acquisition:
    """Only what places its ppm axis, at that frequency: a key for what like scans share."""
    mhz = nominal_mhz(acquisition)
    return Acquisition(acquisition.dwell_s, mhz, centre_ppm=acquisition.carrier_ppm)


def simulated_background(
    acquisition: Acquisition, points: int, macromolecules: bool, lipids: bool, rodent: bool = False
) -> list[Component]:
    found = []
    if macromolecules and (acquisition.te_ms or 0) < _LONG_TE_MS:
        regions, departures = macromolecule_fids(acquisition, points, rodent)
        found += [
            Component(name, fid, MACROMOLECULE, True, "MM", usual=area)
            for name, (fid, area) in regions.items()
        ]
        found += [
            Component(f"{DEPARTURE} {number}", fid, MACROMOLECULE, True, "MM", signed=True)
            for number, fid in enumerate(departures, 1)
        ]
    for name, signal in LIPIDS.items() if lipids else ():
        # These are the narrowest that they can be, and at a higher field they need be no wider.
        narrowing = min(_LIPIDS_MHZ / acquisition.mhz, 1)
        lines = tuple((ppm, width * narrowing, share) for ppm, width, share in signal.lines)
        found.append(
            Component(name, replace(signal, lines=lines).fid(acquisition, points), LIPID, True)
        )
    return found


def creatine_correction(
    components: Sequence[Component], acquisition: Acquisition, linewidth_hz: float
) -> list[Component]:
    """A correction to creatine's CH2, which relaxation and water suppression dim."""
    if holds(components, CREATINE_CH2) or not (holds(components, "Cr") or holds(components, "PCr")):
        return []
    line = BroadSignal(((3.92, 0.015, 1.0),), linewidth_hz).fid(acquisition, len(components[0].fid))
    return [Component(CREATINE_CH2, 2 * line, Freedom(0, 0), background=True, signed=True)]


def leading_name(name: str) -> str:
    """The usual spelling of a signal's name, or of the first of tied ones such as Cr+PCr."""
    return canonical_name(name.split("+")[0])


def is_macromolecule(name: str) -> bool:
    word = name.lower()
    return word.startswith(("mm", "mac")) or word in ("baseline", "bl")


def is_lipid(name: str) -> bool:
    return name.lower().startswith("lip")


def holds(components: Sequence[Component], name: str) -> bool:
    return any(canonical_name(c.name).lower() == canonical_name(name).lower() for c in components)


def find(components: Sequence[Component], name: str) -> int:
    """The index of the component with this name or alias."""
    for spell in (str, lambda word: canonical_name(word).lower()):
        for index, component in enumerate(components):
            if spell(component.name) == spell(name):
                return index
    names = [component.name for component in components]
    raise MrsError(
        f"'{name}' is not among the signals{suggestion(name, names) or ': ' + ', '.join(names)}"
    )


def tied(components: Sequence[Component], shares: Mapping[str, float]) -> list[Component]:
    """One component, "A+B", in place of several whose ratios are now fixed."""
    places = [find(components, name) for name in shares]
    if len(set(places)) < 2:
        raise MrsError("a tie needs two different signals, as in Cr,PCr")
    parts = [components[place] for place in places]
    rows = [_with_differences(part, parts) for part in parts]
    mean = np.average(rows, axis=0, weights=list(shares.values()))
    joined = _from_rows(parts[0], "+".join(part.name for part in parts), mean)
    return [
        joined if at == places[0] else part
        for at, part in enumerate(components)
        if at not in places[1:]
    ]


def split(
    components: Sequence[Component], name: str, ppm: float, acquisition: Acquisition
) -> list[Component]:
    """Give the lines above a shift an amplitude of their own, as "NAME>PPM"."""
    place = find(components, name)
    whole = components[place]
    rows = _with_differences(whole, [whole])
    upper = np.array(
        [lines_above(row, acquisition.to_hz(ppm) * acquisition.dwell_s) for row in rows]
    )
    if not 1e-3 < np.linalg.norm(upper[0]) / np.linalg.norm(whole.fid) < 0.9995:
        raise MrsError(f"{whole.name} has no lines on one side of {ppm:g} ppm; split it elsewhere")
    parts = (
        _from_rows(whole, whole.name, rows - upper),
        _from_rows(whole, f"{whole.name}>{ppm:g}", upper),
    )
    return [*components[:place], *parts, *components[place + 1 :]]


def _with_differences(component: Component, others: Sequence[Component]) -> np.ndarray:
    """Its FID, then its differences: as many rows as any of the others has."""
    if component.differences is not None:
        return np.vstack([component.fid, component.differences])
    count = max(0 if other.differences is None else len(other.differences) for other in others)
    return np.pad(component.fid[None], [(0, count), (0, 0)])


def _from_rows(like: Component, name: str, rows: np.ndarray) -> Component:
    return replace(like, name=name, fid=rows[0], differences=rows[1:] if len(rows) > 1 else None)


def lines_above(fid: np.ndarray, cycles: float) -> np.ndarray:
    """The part of a FID whose lines lie below a frequency (in cycles a sample), so above its ppm.

    Cutting the real part of the spectrum, which has no long tails, keeps each side's lines whole.
    """
    fade = np.exp(-0.5 * (3 * np.arange(len(fid)) / len(fid)) ** 2)
    faded = fid * fade
    mirrored = np.concatenate([[faded[0].real], faded[1:], [0], faded[:0:-1].conj()])
    spectrum = np.fft.fft(mirrored)
    part = np.fft.ifft(np.where(np.fft.fftfreq(len(mirrored)) < cycles, spectrum, 0))
    return part[: len(fid)] / fade
