"""The automatic fit under a learnt protocol."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mrs_cli.errors import MrsError, OptionError
from mrs_cli.fitting.automatic._learnt import with_protocol
from mrs_cli.fitting.automatic.components import Signals, is_macromolecule
from mrs_cli.formats.protocol import format_protocol, mismatch, read_protocol
from mrs_cli.jobs._common.settings import flag_of, is_given
from mrs_cli.jobs._simulated.scanner import Played
from mrs_cli.jobs._simulated.sequence import Simulation
from mrs_cli.jobs.fit import _signals
from mrs_cli.jobs.fit._automatic import AutomaticFitter
from mrs_cli.jobs.fit._settings import FitSettings
from mrs_cli.protocol import Protocol
from mrs_cli.spectra import Spectra

# What is learnt is relative to the signals, so a fit must have the same ones.
_BINDING = (*(item.name for item in fields(Simulation)), "basis", "sample", "no_mm")
_SHARED = ("vendor", "sequence", "tm_ms", "sub_echoes_ms")
_CHECKSUM = "sha256:"


class LearntFitter(AutomaticFitter):
    def __init__(self, options: FitSettings, protocol: Protocol, leeway: float | None = None):
        if protocol.macromolecules:
            _check_macromolecules_unchanged(options)
        super().__init__(_adopting(options, protocol))
        self._maker, self.protocol = _Maker(self.options, protocol, leeway), protocol
        self._checksum = hashlib.sha256(format_protocol(protocol).encode()).hexdigest()[:12]

    @classmethod
    def of(cls, options: FitSettings) -> "LearntFitter":
        given = options.protocol
        return cls(options, given if isinstance(given, Protocol) else read_protocol(str(given)))

    def prepare(self, data: Spectra) -> dict[str, Any]:
        protocol = self.protocol
        check_unedited(data)
        for index in data.indices() if data.coordinates else [dict.fromkeys(data.dims, 0)]:
            if cause := mismatch(protocol, data.at(**index).acquisition):
                raise MrsError(f"does not match {protocol.source}: it has {cause}")
        learnt = {"learnt": {"spectra": protocol.spectra, "checksum": self._checksum}}
        own = {"macromolecules": "learnt"} if protocol.macromolecules else {}
        return super().prepare(data) | learnt | own


class _Maker(_signals.SignalMaker):
    def __init__(self, options: FitSettings, learnt: Protocol, leeway: float | None) -> None:
        super().__init__(options, 1)
        self._learnt, self._leeway = learnt, leeway

    @property
    def broad_signals(self) -> tuple[bool, bool]:
        """The learnt macromolecules replace the usual ones, which need not be made."""
        macromolecules, lipids = super().broad_signals
        return macromolecules and not self._learnt.macromolecules, lipids

    def _played(self, protocol: _signals.Protocol) -> Played:
        """What a scan's header leaves out is as it was in the scans that were learnt from."""
        own, header = protocol.acquisition, self._learnt.header
        lacking = {
            name: header[name] for name in _SHARED if name in header and not getattr(own, name)
        }
        if own.te_ms and (echoes := lacking.get("sub_echoes_ms")):  # the TEs may differ a little
            lacking["sub_echoes_ms"] = (*echoes[:-1], own.te_ms - sum(echoes[:-1]))
        return super()._played(replace(protocol, acquisition=replace(own, **lacking)))

    def _signals(self, protocol: _signals.Protocol, points: int) -> Signals:
        signals = super()._signals(protocol, points)
        return with_protocol(signals, self._learnt, protocol.acquisition, self._leeway)


def _check_macromolecules_unchanged(options: FitSettings) -> None:
    """The learnt ones replace those that these options would change."""
    named = {
        "--omit": options.omit or (),
        "--split": [name for name, _ in options.split],
        "--tie": [word.partition("=")[0].strip() for tie in options.tie for word in tie.split(",")],
    }
    for flag, names in named.items():
        if name := next((name for name in names if is_macromolecule(name)), None):
            raise OptionError(
                f"a protocol has its own macromolecules, so {flag} cannot change {name}; "
                f"leave {name} out of {flag}, or fit without a protocol"
            )


def check_unedited(data: Spectra) -> None:
    own = data.acquisition
    if own.nucleus != "1H" or own.edit or "edit" in data.dims:
        kind = "an edited scan" if own.nucleus == "1H" else f"a {own.nucleus} scan"
        raise MrsError(f"is {kind}, and protocols are for unedited 1H scans")


def binding_options(options: FitSettings) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in _BINDING}
    values = {
        name: value
        for name, value in values.items()
        if is_given(value) and (name, value) not in (("sample", "brain"), ("scanner", "header"))
    }
    return {flag_of(name)[2:]: _as_json(value) for name, value in values.items()}


def _as_json(value: Any) -> Any:
    """A file's name could tell of a person, and says nothing of what it holds."""
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    if not isinstance(value, Path):
        return value
    from mrs_cli.formats.source import Source

    files = sorted(p for p in value.iterdir() if p.is_file()) if value.is_dir() else [value]
    contents = (Source(path).data.replace(b"\r\n", b"\n") for path in files)
    return _CHECKSUM + hashlib.sha256(b"".join(contents)).hexdigest()[:16]


def _adopting(options: FitSettings, protocol: Protocol) -> FitSettings:
    """With the options that the protocol was learnt under. Others are refused."""
    given = binding_options(options)
    adopted: dict[str, Any] = {}
    names: Mapping[str, str] = {flag_of(name)[2:]: name for name in _BINDING}
    for flag in {**protocol.options, **given}:
        own = protocol.options.get(flag)
        if flag not in names:
            raise MrsError(f"has the unknown option --{flag}; update mrs-cli", protocol.source)
        if flag not in given and _CHECKSUM not in str(own):
            adopted[names[flag]] = own
        elif own is None:
            raise OptionError(f"{protocol.source} was learnt without --{flag}; leave it out")
        elif own != given.get(flag):
            how = "another" if flag in given else "a"
            raise OptionError(f"{protocol.source} was learnt with {how} --{flag}; give the same")
    return replace(options, **adopted)
