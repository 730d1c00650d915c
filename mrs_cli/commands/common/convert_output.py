"""What mrs-convert writes for a scan: the data, its water, and LCModel's control file."""

from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import click

from mrs_cli.commands.common.history import current_step
from mrs_cli.commands.common.output import is_stdout, write_outputs
from mrs_cli.errors import MrsError, note
from mrs_cli.formats import export, registry
from mrs_cli.spectra import Spectra


@dataclass(frozen=True)
class Writing:
    to: str | None
    plain: bool
    water_out: Path | None
    water: Path | None
    basis: Path | None

    def write(self, datasets: list[Spectra], path: Path | None) -> None:
        path = None if is_stdout(path) else path
        named = self.to or export.format_of(path)
        to = named or export.usual_format(datasets)
        raw = path if to == "lcmodel" and _takes_companions(path) else None
        if self.basis and not raw:
            raise click.UsageError("--basis needs an LCModel RAW file as -o")
        waters = [water for item in datasets if (water := self._water_of(item))]
        water_out = self.water_out or (raw.with_suffix(".H2O") if raw and waters else None)
        outputs = [self._output(datasets, to, path, apart=to == "dat" or not (named or path))]
        on_stdout, h2o = to, None
        if water_out:
            if len(waters) < len(datasets):
                label = next(item.label() for item in datasets if not item.water)
                raise MrsError(
                    "holds no water frames for --water-out; convert its water file", label
                )
            form = _format_of_water(water_out, named) or export.usual_format(waters)
            outputs.append(self._output(waters, form, water_out, apart=form == "dat"))
            if is_stdout(water_out):
                on_stdout = form
            elif form == "lcmodel":
                h2o = water_out
        elif self.water:
            raise click.UsageError("--water needs --water-out, or an LCModel RAW file as -o")
        elif waters:
            note(f"{waters[0].label()}: holds water frames too; --water-out saves them")
        if raw:
            whole = replace(export.joined(datasets), water=export.joined(waters) if h2o else None)
            outputs.append(export.lcmodel_control(whole, raw, h2o, self.basis))
        write_outputs(outputs, binary=on_stdout == "nifti")

    def _water_of(self, spectra: Spectra) -> Spectra | None:
        if self.water:
            return registry.read_water(self.water, spectra.acquisition)
        if spectra.water is None:
            return None
        water = replace(spectra.water, source=spectra.source, format=spectra.format)
        return registry.checked(water, spectra.label())

    def _output(
        self, items: list[Spectra], to: str, path: Path | None, apart: bool
    ) -> export.Output:
        """Scans stay apart in .dat and on our own pipe; other files take them as one series."""
        items = items if apart else [export.joined(items)]
        stamped = [item.with_step(current_step(read=item.format)) for item in items]
        if path is None:  # on a pipe, a cut between two scans must be noticed
            stamped[:-1] = [
                item.with_extra(**{registry.MORE_FOLLOW: True}) for item in stamped[:-1]
            ]
        return path, chain(*(export.encode(item, to, path, self.plain) for item in stamped))


def _takes_companions(path: Path | None) -> bool:
    """A device or a pipe has no place beside it, and an H2O is a companion itself."""
    if path is None or path.suffix.lower() == ".h2o":
        return False
    return path.is_file() or not path.exists()


def _format_of_water(path: Path, named: str | None) -> str | None:
    """By its own name, unless that only says text, as jMRUI's does too."""
    own = export.format_of(path)
    return named if own is None or (own == "text" and named in ("jmrui", "spectrum")) else own
