"""mrs-convert: any format to any format."""

import json
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import click

from mrs_cli.commands.common.convert_input import Reading, one_for_each_scan, reading_options
from mrs_cli.commands.common.history import current_step
from mrs_cli.commands.common.output import is_stdout, progress, write_output, write_outputs
from mrs_cli.commands.common.parameters import INPUT, OUTPUT, jobs_option, output_option
from mrs_cli.commands.common.program import SomeFailed, command, report
from mrs_cli.errors import MrsError, note
from mrs_cli.formats import export, registry
from mrs_cli.formats.info import summarise
from mrs_cli.formats.source import Source
from mrs_cli.parallel import parallel_map
from mrs_cli.spectra import Spectra


def _gather_4t_cv(args: list[str]) -> list[str]:
    """All that follows --4t-cv belongs to it, dashes and all."""
    if "--4t-cv" not in args:
        return args
    at = args.index("--4t-cv")
    return [*args[:at], "--4t-cv=" + shlex.join(args[at + 1 :])]


@command(
    "mrs-convert",
    example="mrs-convert brain.SDAT > brain.dat\n"
    "mrs-convert P12288.7 -o brain.nii.gz --water-out water.nii.gz\n"
    "mrs-convert brain.dat --water water.dat -o brain.RAW\n"
    "mrs-convert scans/*.rda --out-dir converted",
    rewrite=_gather_4t_cv,
)
@click.argument("files", type=INPUT, nargs=-1)
@output_option
@click.option("--out-dir", type=OUTPUT, metavar="DIR", help="Write a file for each input here.")
@click.option(
    "--to",
    type=click.Choice(tuple(export.EXTENSIONS), case_sensitive=False),
    help="Output format.  [default: from -o; else dat for one FID, nifti for many]",
)
@click.option("--info", is_flag=True, help="Print the header as JSON, and convert nothing.")
@click.option("--plain", is_flag=True, help="Leave our metadata and history out of text formats.")
@click.option("--water-out", type=OUTPUT, help="Write the water frames inside the file here.")
@click.option("--water", type=INPUT, help="Take the water from this file, as for LCModel's H2O.")
@click.option("--basis", type=INPUT, help="The basis that LCModel's control file names.")
@reading_options
@jobs_option
@click.option("--4t-cv", "four_t_cv", metavar="ARGS...", help="Do what fitMAN's 4t_cv does.")
def main(
    files: tuple[Path, ...],
    output: Path | None,
    out_dir: Path | None,
    info: bool,
    reading: Reading,
    jobs: int,
    four_t_cv: str | None,
    **options: Any,
) -> None:
    """Convert spectra between formats, which are recognised by their content.

    Reads Siemens, Philips, GE, Bruker, Varian and SMIS files, NIfTI-MRS, fitMAN, LCModel, jMRUI,
    TARQUIN, Vespa and columns of text. An LCModel RAW file gets its .H2O and .control beside it.
    """
    if four_t_cv is not None:
        if files or output or out_dir or info or reading.overrides or any(options.values()):
            raise click.UsageError("--4t-cv takes 4t_cv's own arguments, and no others")
        from mrs_cli.commands.four_t_cv import run_4t_cv

        click.get_current_context().params["four_t_cv"] = True  # no folders in the history
        return run_4t_cv(shlex.split(four_t_cv))
    paths, writer = one_for_each_scan(files) or [Path("-")], _Writer(**options)
    if info and (out_dir or any(options.values())):
        raise click.UsageError("--info converts nothing, and takes no options for converting")
    if out_dir and (output or writer.water_out or Path("-") in paths):
        raise click.UsageError("--out-dir takes named files, and neither -o nor --water-out")
    if writer.water and len(paths) > 1:
        raise click.UsageError("--water belongs to one scan; convert each on its own")
    if out_dir:
        done = _convert_each(paths, out_dir, reading, writer, jobs)
    elif info:
        done = _print_info(paths, output, reading)
    else:
        found = _attempt_all(reading.read, paths)
        if done := len(found):
            writer.write([item for datasets in found for item in datasets], output)
    if done < len(paths):
        raise SomeFailed(len(paths) - done, len(paths))
    return None


@dataclass(frozen=True)
class _Writer:
    to: str | None
    plain: bool
    water_out: Path | None
    water: Path | None
    basis: Path | None

    def write(self, datasets: list[Spectra], path: Path | None) -> None:
        path = None if is_stdout(path) else path
        named = self.to or export.format_of(path)
        to = named or export.usual_format(datasets)
        datasets = [self._with_water(item) for item in datasets]
        waters = [item.water for item in datasets if item.water]
        water_out = self.water_out
        beside = to == "lcmodel" and path and (path.is_file() or not path.exists())
        if waters and beside and path and not water_out and path.suffix.lower() != ".h2o":
            water_out = path.with_suffix(".H2O")
        if water_out and len(waters) < len(datasets):
            label = next(item.label() for item in datasets if not item.water)
            raise MrsError("holds no water frames for --water-out; convert its water file", label)
        if self.water and not water_out:
            raise click.UsageError("--water needs --water-out, or an LCModel file as -o")
        if self.basis and not beside:
            raise click.UsageError("--basis needs an LCModel file as -o")
        outputs = [self._output(datasets, to, path, apart=not (named or path))]
        if water_out:
            form = _format_of_water(water_out, named) or export.usual_format(waters)
            outputs.append(self._output(waters, form, water_out, apart=False))
        elif waters:
            note(f"{datasets[0].label()}: holds water frames too; --water-out saves them")
        if beside and path and path.suffix.lower() != ".h2o":
            whole = replace(
                export.joined(datasets), water=export.joined(waters) if waters else None
            )
            is_raw = water_out and _format_of_water(water_out, named) == "lcmodel"
            h2o = water_out if is_raw and not is_stdout(water_out) else None
            outputs.append(export.lcmodel_control(whole, path, h2o, self.basis))
        write_outputs(outputs, binary=(to if path is None or not water_out else form) == "nifti")

    def _with_water(self, spectra: Spectra) -> Spectra:
        if self.water:
            return replace(spectra, water=registry.read_water(self.water, spectra.acquisition))
        if spectra.water is None:
            return spectra
        water = replace(spectra.water, source=spectra.source, format=spectra.format)
        return replace(spectra, water=registry.checked(water, spectra.label()))

    def _output(self, items: list[Spectra], to: str, path: Path | None, apart: bool) -> Any:
        """Scans follow each other in .dat and on our own pipe; other files take one series."""
        items = items if apart or to == "dat" else [export.joined(items)]
        stamped = [item.with_step(current_step(read=item.format)) for item in items]
        return path, chain(*(export.encode(item, to, path, self.plain) for item in stamped))


def _format_of_water(path: Path, named: str | None) -> str | None:
    """By its own name, unless that only says text, as jMRUI's does too."""
    own = export.format_of(path)
    return named if own is None or (own == "text" and named in ("jmrui", "spectrum")) else own


def _convert_each(
    paths: list[Path], folder: Path, reading: Reading, writer: _Writer, jobs: int
) -> int:
    stems = dict(zip(paths, export.unique_stems(paths), strict=True))
    taken = [stem.lower() for stem in stems.values()]
    folder.mkdir(parents=True, exist_ok=True)

    def convert(path: Path) -> None:
        datasets, stem = reading.read(path), stems[path]
        to = writer.to or export.usual_format(datasets)
        has_water = writer.water or all(item.water for item in datasets)
        water = f"{stem}_water" if has_water and to != "lcmodel" else ""
        if taken.count(stem.lower()) > 1 or water.lower() in taken:
            raise MrsError("its output would have the name of another's; convert it with -o", path)
        water_out = folder / (water + export.EXTENSIONS[to]) if water else None
        own = replace(writer, to=to, water_out=water_out)
        own.write(datasets, folder / (stem + export.EXTENSIONS[to]))

    return len(_attempt_all(convert, paths, jobs))


def _print_info(paths: list[Path], output: Path | None, reading: Reading) -> int:
    def describe(path: Path) -> list[dict[str, Any]]:
        datasets = reading.read(path, complete=False)
        named = len(paths) > 1 or len(datasets) > 1
        name = str(Source(path, b""))
        return [({"file": name} if named else {}) | summarise(item) for item in datasets]

    found = _attempt_all(describe, paths)
    if summaries := [json.dumps(summary) for each in found for summary in each]:
        is_one = len(paths) == len(summaries) == 1
        write_output(
            output, summaries[0] + "\n" if is_one else "[\n" + ",\n".join(summaries) + "\n]\n"
        )
    return len(found)


def _attempt_all(work: Callable[[Path], Any], paths: Sequence[Path], jobs: int = 1) -> list[Any]:
    """The results of the files that succeed. Among several, one that fails is reported."""
    if len(paths) == 1:
        return [work(paths[0])]

    def attempt(path: Path) -> tuple[Any, str | None]:
        try:
            return work(path), None
        except MrsError as error:
            return None, str(error)
        except OSError as error:
            return None, f"{error.filename or path}: {(error.strerror or str(error)).lower()}"

    results = []
    for result, failure in progress(parallel_map(attempt, paths, jobs), len(paths), "files"):
        if failure is None:
            results.append(result)
        else:
            report(failure)
    return results
