"""Molecules as shifts and couplings, and their split into the smallest independent systems."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

from mrs_cli.limits import check_limit

MAX_COUPLED_SPINS = 10
MAX_HETERONUCLEAR_STATES = 256
# Nuclei that split the observed lines, and that the pulses do not touch.
SPIN_QUANTUM_NUMBERS = {
    "1H": 0.5,
    "2H": 1,
    "13C": 0.5,
    "14N": 1,
    "15N": 0.5,
    "19F": 0.5,
    "31P": 0.5,
}


@dataclass(frozen=True)
class Part:
    """Spins that couple to none in the rest of their molecule, by label."""

    ppm: Mapping[str, float]  # of the observed nucleus
    couplings_hz: Mapping[tuple[str, str], float] = field(default_factory=dict)
    heteronuclei: Mapping[str, str] = field(default_factory=dict)  # label: "14N"
    exchanging: frozenset[str] = frozenset()
    copies: float = 1


Molecule = Sequence[Part]


@dataclass(frozen=True)
class SpinSystem:
    """Connected spins 1/2 of the observed nucleus, with the heteronuclei in one of their states."""

    ppm: tuple[float, ...]
    splitting_hz: tuple[float, ...]  # what that state adds to each spin's frequency
    couplings_hz: tuple[tuple[int, int, float], ...]
    observed: tuple[bool, ...]


def singlet(ppm: float) -> SpinSystem:
    return SpinSystem((ppm,), (0.0,), (), (True,))


def independent_systems(molecule: Molecule, exchanging: bool = False) -> dict[SpinSystem, float]:
    """Systems whose signals, times their weights, add up to the molecule's.

    A heteronucleus keeps its quantum number m throughout, and so only moves its partners by J·m.
    Unless `exchanging`, exchanging protons give no signal, but still split their neighbours.
    """
    weights: dict[SpinSystem, float] = {}
    for part in molecule:
        for labels in _connected(part):
            observed = tuple(exchanging or label not in part.exchanging for label in labels)
            if not any(observed):
                continue
            check_limit(len(labels), MAX_COUPLED_SPINS, "coupled spins")
            ppm = tuple(part.ppm[label] for label in labels)
            couplings = tuple(
                (labels.index(first), labels.index(second), hz)
                for (first, second), hz in part.couplings_hz.items()
                if hz and first in labels and second in labels
            )
            states = _splittings(part, labels)
            for splitting, count in states.items():
                system = SpinSystem(ppm, splitting, couplings, observed)
                weights[system] = weights.get(system, 0) + part.copies * count / states.total()
    return weights


def _coupling(part: Part, first: str, second: str) -> float:
    return part.couplings_hz.get((first, second)) or part.couplings_hz.get((second, first), 0.0)


def _connected(part: Part) -> Iterator[list[str]]:
    remaining = list(part.ppm)
    while remaining:
        group = [remaining.pop(0)]
        for label in group:  # grows as it is walked
            partners = [other for other in remaining if _coupling(part, label, other)]
            group += partners
            remaining = [other for other in remaining if other not in partners]
        yield group


def _splittings(part: Part, labels: list[str]) -> Counter[tuple[float, ...]]:
    ladders = []
    for other, nucleus in part.heteronuclei.items():
        couplings = [_coupling(part, label, other) for label in labels]
        if any(couplings):
            spin = SPIN_QUANTUM_NUMBERS[nucleus]
            levels = range(round(2 * spin) + 1)
            ladders.append([[hz * (level - spin) for hz in couplings] for level in levels])
    check_limit(prod(map(len, ladders)), MAX_HETERONUCLEAR_STATES, "states of heteronuclei")
    return Counter(
        tuple(float(sum(shifts[spin] for shifts in state)) for spin in range(len(labels)))
        for state in product(*ladders)
    )
