"""The signals that an automatic fit gets: simulated or the user's, with their background."""

import json
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mrs_cli.errors import MrsError, blaming, note
from mrs_cli.fitting.automatic import components as parts
from mrs_cli.fitting.automatic._samples import SAMPLES
from mrs_cli.fitting.automatic.components import Component, Signals
from mrs_cli.formats.source import Source, parse_number
from mrs_cli.jobs._common.inputs import spectra_of
from mrs_cli.jobs._common.settings import invalid
from mrs_cli.jobs._simulated.scanner import Played, as_played, stated_in
from mrs_cli.jobs._simulated.sequence import Simulation
from mrs_cli.jobs._simulated.varied import VariedBasis, basis_as_played
from mrs_cli.jobs.fit._settings import FitSettings
from mrs_cli.lines import Basis, voigt_decay
from mrs_cli.metabolites.spellings import canonical_name
from mrs_cli.spectra import Acquisition, Spectra

if TYPE_CHECKING:
    from mrs_cli.jobs._simulated.scheme import Scheme
    from mrs_cli.jobs.fit._edited_signals import Chances, EditedSignals, EditedSpectrum

_CANCELLED_SHARE = 0.03
_FAINTEST_SHARE = 0.01  # of a signal that is worth fitting when the off spectrum gives its size


@dataclass(frozen=True)
class Protocol:
    """All of a scan's header that its signals depend on, so that like scans share them."""

    acquisition: Acquisition
    stated: str  # what it says of its pulses, as JSON
    series_te_ms: float | None = None  # the shortest of a joint series of echo times
    editing: str = "{}"  # what it says of the editing and the drift, as JSON

    @classmethod
    def of(cls, data: Spectra) -> Self:
        plain = replace(
            data.acquisition,
            mhz=parts.nominal_mhz(data.acquisition),
            tr_ms=None,
            ti_ms=None,
            averages=None,
            summed=False,
            scale=1.0,
            gain_db=0.0,
        )
        if not plain.edit:
            return cls(plain, json.dumps(stated_in(data)))
        from mrs_cli.jobs._simulated.scheme import editing_in

        return cls(plain, json.dumps(stated_in(data)), editing=json.dumps(editing_in(data)))


class SignalMaker:
    def __init__(self, options: FitSettings, jobs: int) -> None:
        self.options, self.simulation, self._jobs = options, options.as_only(Simulation), jobs
        self.sample = SAMPLES[options.sample or "brain"]
        self.signals = lru_cache(16)(self._signals)
        self.played = lru_cache(16)(self._played)
        self.simulated = lru_cache(16)(self._simulate)
        self._basis = lru_cache(4)(self._read_basis)

    def names(self, nucleus: str) -> list[str]:
        """Of the metabolites to simulate."""
        options = self.options
        if nucleus != "1H" and not options.metabolites:
            raise MrsError(
                f"is a {nucleus} spectrum; "
                "choose a template from mrs-fit --list-templates, or give --metabolites"
            )
        chosen = [
            *(options.metabolites or (*parts.BRAIN, *self.sample.added)),
            *(options.add or ()),
        ]
        return list(dict.fromkeys(map(canonical_name, chosen)))

    def _played(self, protocol: Protocol) -> Played:
        return as_played(protocol.acquisition, self.simulation, json.loads(protocol.stated))

    def _simulate(self, protocol: Protocol, points: int) -> VariedBasis:
        if protocol.acquisition.edit:
            return self._edited.plain(self._spectrum(protocol, points))
        names = self.names(protocol.acquisition.nucleus)
        return basis_as_played(self.played(protocol), names, points, self._jobs)

    def simulation_settings(self, protocol: Protocol, points: int) -> dict[str, Any]:
        """For the history."""
        if protocol.acquisition.edit:
            return self._edited.settings(self._spectrum(protocol, points))
        return self.simulated(protocol, points).settings

    @cached_property
    def _edited(self) -> "EditedSignals":
        from mrs_cli.jobs.fit._edited_signals import EditedSignals

        return EditedSignals(self._jobs)

    def _spectrum(self, protocol: Protocol, points: int) -> "EditedSpectrum":
        from mrs_cli.jobs.fit._edited_signals import EditedSpectrum

        names = self.names(protocol.acquisition.nucleus)
        if not self.options.metabolites and "EtOH" in sum(self.scheme(protocol).order, ()):
            names = list(dict.fromkeys([*names, "EtOH"]))
        return EditedSpectrum(self.played(protocol), protocol.editing, tuple(names), points)

    def scheme(self, protocol: Protocol) -> "Scheme":
        """Of an edited spectrum."""
        from mrs_cli.jobs._simulated.scheme import scheme_as_played

        own = protocol.acquisition
        own = replace(own, sequence=str(self.simulation.sequence or own.sequence))
        return scheme_as_played(own, self.simulation, json.loads(protocol.editing))

    def target_of(self, protocol: Protocol) -> str:
        return self.scheme(protocol).target

    @property
    def broad_signals(self) -> tuple[bool, bool]:
        """Whether macromolecules are expected, and lipids."""
        options, is_tissue = self.options, self.sample.is_tissue
        return is_tissue and not options.no_mm, is_tissue and not options.no_lipids

    def beside_difference(self, off: Spectra, difference: Spectra) -> Signals:
        """Those of the off spectrum. They are simulated where the user's basis has none for it."""
        protocol = Protocol.of(off)
        if not self.options.basis or self._basis_has(protocol, Protocol.of(difference)):
            return self.signals(protocol, off.points)
        note("the basis holds only the difference, so the off spectrum's is simulated")
        return self._like_basis(self._simulated(protocol, off.points), off, difference)

    def _like_basis(self, simulated: Signals, data: Spectra, difference: Spectra) -> Signals:
        """Completed, and with lines as wide as the user's basis has, so that they share a width."""
        width = self.signals(Protocol.of(difference), difference.points).linewidth_hz
        decay = voigt_decay(data.time_s, width)
        broadened = tuple(
            replace(
                c,
                fid=c.fid * decay,
                differences=None if c.differences is None else c.differences * decay,
            )
            for c in simulated.components
        )
        own = replace(simulated, components=broadened, linewidth_hz=width)
        return self._completed(own, Protocol.of(data), is_partial=True)

    def of_difference(
        self, data: Spectra, leader: Spectra, chances: "Chances", has_off: bool
    ) -> tuple[Signals, bool]:
        """The signals, and whether they allow for drift. `leader` is the first difference."""
        protocol, first = Protocol.of(data), Protocol.of(leader)
        if self.options.basis and (protocol == first or self._basis_has(protocol, first)):
            return self.signals(protocol, data.points), False
        spectrum = self._spectrum(protocol, data.points)
        least = _FAINTEST_SHARE if has_off else None
        signals = self._edited.difference(spectrum, chances, least, self.broad_signals[0])
        if self.options.basis:
            return self._like_basis(signals, data, leader), spectrum.is_built_in
        return self._completed(signals, protocol, is_partial=True), spectrum.is_built_in

    def _basis_has(self, protocol: Protocol, first: Protocol) -> bool:
        own, other = (self._users_basis(one).fids.values() for one in (protocol, first))
        return not all(map(np.array_equal, own, other))

    def _users_basis(self, protocol: Protocol) -> Basis:
        own = protocol.acquisition
        like = Acquisition(own.dwell_s, round(own.mhz, 2), own.nucleus, edit=own.edit)
        return self._basis(like, self.target_of(protocol) if own.edit in ("on", "diff") else "GABA")

    def _read_basis(self, like: Acquisition, target: str) -> Basis:
        from mrs_cli.formats.basis import read_basis

        return read_basis(Source(self.options.basis), like, {"GABA": 1.9, "GSH": 4.56}.get(target))

    def _signals(self, protocol: Protocol, points: int) -> Signals:
        is_difference = protocol.acquisition.edit == "diff"
        if self.options.basis:
            return self._completed(self._from_basis(protocol, points), protocol, is_difference)
        return self._completed(self._simulated(protocol, points), protocol, is_difference)

    def _completed(self, signals: Signals, protocol: Protocol, is_partial: bool) -> Signals:
        """With their background, as the user has edited them.

        A name that `is_partial` signals lack may be among those of the scan's other spectra.
        """
        options, acquisition = self.options, protocol.acquisition
        chosen = self._with_background(list(signals.components), protocol)
        if acquisition.nucleus == "1H" and acquisition.edit != "diff":
            chosen += parts.creatine_correction(chosen, acquisition, signals.linewidth_hz)
        omitted = {
            parts.find(chosen, name)
            for name in options.omit or ()
            if not is_partial or parts.holds(chosen, name)
        }
        chosen = [component for at, component in enumerate(chosen) if at not in omitted]
        for name, ppm in options.split:
            if not is_partial or parts.holds(chosen, name):
                chosen = parts.split(chosen, name, ppm, acquisition)
        for shares in map(_shares, options.tie):
            if not is_partial or all(parts.holds(chosen, name) for name in shares):
                chosen = parts.tied(chosen, shares)
        if not chosen:
            raise MrsError("no signal is left to fit; check --metabolites and --omit")
        return replace(signals, components=tuple(chosen))

    def _simulated(self, protocol: Protocol, points: int) -> Signals:
        if protocol.acquisition.edit == "diff":
            spectrum = self._spectrum(protocol, points)
            signals = self._edited.difference(spectrum, {}, None, self.broad_signals[0])
            if protocol.series_te_ms is None:
                return signals
            return Signals(tuple(replace(c, differences=None) for c in signals.components))
        basis = self.simulated(protocol, points)
        chosen = [Component(name, rows[0]) for name, rows in basis.fids.items()]
        if not basis.unknowns or protocol.series_te_ms is not None:
            return Signals(tuple(chosen))
        varied = (replace(c, differences=basis.fids[c.name][1:]) for c in chosen)
        return Signals(tuple(varied), unknowns=basis.unknowns)

    def _from_basis(self, protocol: Protocol, points: int) -> Signals:
        from mrs_cli.fitting.automatic.basis_signals import basis_signals

        acquisition, basis = protocol.acquisition, self._users_basis(protocol)
        signals = basis_signals(basis, acquisition, points)
        chosen = list(signals.components)
        names = self.options.metabolites
        if acquisition.edit == "diff":  # what cancels has no amplitude to find
            largest = max(np.linalg.norm(c.fid) for c in chosen)
            chosen = [c for c in chosen if np.linalg.norm(c.fid) > _CANCELLED_SHARE * largest]
            names = [name for name in names or () if parts.holds(chosen, name)] or names
        if names:
            with blaming(basis.source):
                wanted = {parts.find(chosen, name) for name in names}
            chosen = [c for at, c in enumerate(chosen) if at in wanted or c.background]
        return replace(signals, components=tuple(chosen))

    def _with_background(self, chosen: list[Component], protocol: Protocol) -> list[Component]:
        if not chosen:
            return chosen
        options, acquisition, points = self.options, protocol.acquisition, len(chosen[0].fid)
        no_mm, no_lipids = (not is_expected for is_expected in self.broad_signals)
        if options.mm or no_mm:
            chosen = [c for c in chosen if not parts.is_macromolecule(c.name)]
        if no_lipids:
            chosen = [c for c in chosen if not parts.is_lipid(c.name)]
        if options.mm:
            from mrs_cli.fitting.automatic.basis_signals import measured_macromolecules

            measured = spectra_of(options.mm, {})
            with blaming(measured.label() if isinstance(options.mm, Spectra) else options.mm):
                chosen.append(measured_macromolecules(measured, acquisition, points))
        if acquisition.nucleus != "1H":
            return chosen
        needs_mm = not no_mm and not any(parts.is_macromolecule(c.name) for c in chosen)
        if acquisition.edit == "diff":
            from mrs_cli.fitting.automatic.edited import co_edited_macromolecule

            scheme = self.scheme(protocol)
            is_co_edited = scheme.target == "GABA" and not scheme.suppresses_macromolecules
            if needs_mm and is_co_edited and parts.holds(chosen, "GABA"):
                gaba = chosen[parts.find(chosen, "GABA")].fid
                chosen.append(co_edited_macromolecule(gaba, acquisition))
            return chosen
        needs_lipids = not no_lipids and not any(parts.is_lipid(c.name) for c in chosen)
        # All FIDs of a joint series need the same components.
        shortest = replace(acquisition, te_ms=protocol.series_te_ms or acquisition.te_ms)
        return chosen + parts.simulated_background(
            shortest, points, needs_mm, needs_lipids, options.sample == "rodent"
        )


def _shares(text: str) -> dict[str, float]:
    """Cr,PCr or GPC=2,PCho=1."""
    pairs = (word.strip().partition("=") for word in text.split(","))
    try:
        shares = {name: parse_number(share) if share else 1.0 for name, _, share in pairs}
    except ValueError:
        shares = {"": 0}
    if not all(0 < share < np.inf for share in shares.values()):
        raise invalid("tie", f"{text!r} is not like Cr,PCr or GPC=2,PCho=1")
    return shares
