"""Which of a fit's components are what. All scans with the same signals share this."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from mrs_cli.fitting.automatic.components import (
    DEPARTURE,
    LIPID,
    Signals,
    is_macromolecule,
    leading_name,
)
from mrs_cli.fitting.result import Group
from mrs_cli.fitting.totals import total_weights


@dataclass(frozen=True, eq=False)
class Roles:
    """The arrays have a value for each component."""

    is_sharp: np.ndarray
    is_lipid: np.ndarray
    is_macromolecule: np.ndarray
    is_shown: np.ndarray  # a result lists all but the macromolecules' departures
    has_usual: np.ndarray
    has_our_macromolecules: bool
    first_samples: np.ndarray
    leading_names: tuple[str, ...]
    groups: tuple[Group, ...]  # of those that are shown

    @cached_property
    def sums(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The names of the metabolites and totals, and the weights of the groups in each."""
        units = np.eye(len(self.groups))
        weights = {group.name: unit for group, unit in zip(self.groups, units, strict=True)}
        sums = {group.name: weights[group.name] for group in self.groups if not group.background}
        sums |= total_weights(weights, self.groups)
        return tuple(sums), np.reshape(list(sums.values()), (-1, len(units)))

    def named(self, names: tuple[str, ...]) -> np.ndarray:
        """The places of the components whose leading name is one of these."""
        return _named(self, names)


@lru_cache(32)
def roles_in(signals: Signals) -> Roles:
    components = signals.components
    is_shown = np.array([not c.name.startswith(DEPARTURE) for c in components])
    return Roles(
        np.array([not c.background for c in components]),
        np.array([c.freedom is LIPID for c in components]),
        np.array([is_macromolecule(c.name) for c in components]),
        is_shown,
        np.array([bool(c.usual) for c in components]),
        any(c.family == "MM" for c in components),
        np.array([c.fid[0] for c in components]),
        tuple(leading_name(c.name) for c in components),
        tuple(
            Group(c.name, (row,), 1.0, c.background)
            for row, c in enumerate(compress(components, is_shown))
        ),
    )


@lru_cache(128)
def _named(roles: Roles, names: tuple[str, ...]) -> np.ndarray:
    return np.flatnonzero([name in names for name in roles.leading_names])
