from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from mrs_cli.commands.common.batch import mask_option, run_on_fids, select_fids
from mrs_cli.commands.common.edited import process_with_off
from mrs_cli.commands.common.history import current_step
from mrs_cli.commands.common.output import write_table
from mrs_cli.commands.common.parameters import (
    FRACTION,
    NUMBER,
    POSITIVE,
    jobs_option,
    output_option,
    table_format_option,
)
from mrs_cli.commands.common.program import command
from mrs_cli.commands.common.spectra_io import pipe_format_option, spectra_in, write_spectra
from mrs_cli.processing import hsvd
from mrs_cli.processing.components import HsvdSettings, decompose
from mrs_cli.spectra import Index, Spectra

_COLUMNS = ("ppm", "hz", "width_hz", "amplitude", "phase_deg", "action")


@command(
    "mrs-hsvd",
    example="mrs-hsvd brain.dat > dry.dat\nmrs-hsvd nulled.dat --keep --band 0.5 4.2 > mm.dat",
)
@spectra_in
@output_option
@pipe_format_option
@click.option(
    "--band", type=NUMBER, nargs=2, metavar="PPM PPM", help="What to remove.  [default: water]"
)
@click.option("--list", "listing", is_flag=True, help="Print the components as a table instead.")
@click.option("--keep", is_flag=True, help="Keep the model alone: of --band, or of everything.")
@click.option(
    "--points",
    type=click.IntRange(8),
    metavar="N",
    help="Leading points to model.  [default: 1024, or more while the signal lasts]",
)
@click.option(
    "--hankel",
    "columns",
    type=click.IntRange(2),
    metavar="N",
    help="Columns of the Hankel matrix.  [default: a quarter of the points, at least 256]",
)
@click.option(
    "--rank",
    type=click.IntRange(1),
    default=HsvdSettings.rank,
    metavar="N",
    help=f"Components.  [default: {HsvdSettings.rank}]",
)
@click.option(
    "--tolerance",
    type=FRACTION,
    default=0.0,
    metavar="FRACTION",
    help="Drop singular values below this share of the largest.",
)
@click.option(
    "--max-width",
    "max_width_hz",
    type=POSITIVE,
    metavar="HZ",
    help="Broader components are baseline, and stay.  [default: 0.6 ppm, or --band's width]",
)
@table_format_option
@mask_option
@jobs_option
def main(
    spectra: Spectra,
    output: Path | None,
    to: str | None,
    band: tuple[float, float] | None,
    listing: bool,
    keep: bool,
    style: str | None,
    mask: Path | None,
    jobs: int,
    **options: Any,
) -> None:
    """Remove residual water, or any band, by modelling the FID as damped exponentials."""
    if (listing and (keep or to)) or (style and not listing):
        raise click.UsageError("--list goes with --format, and not with --keep or --to")
    settings = HsvdSettings(**options)
    if band or not (listing or keep):
        hsvd.checked_band(spectra, band)
    if listing:
        rows = _component_rows(spectra, band, settings, mask, jobs)
        write_table(output, ("file", *spectra.dims, *_COLUMNS), rows, style)
        return

    def process(_: Index, fids: list[Spectra]) -> list[np.ndarray]:
        operation = hsvd.keep_band if keep else hsvd.remove_band
        return [operation(fid, band, settings).samples for fid in fids]

    result = process_with_off(spectra, process, mask, jobs)
    result = result if keep else hsvd.with_removed_band(result, band)
    write_spectra(result.with_step(current_step()), output, to)


def _component_rows(
    spectra: Spectra,
    band: tuple[float, float] | None,
    settings: HsvdSettings,
    mask: Path | None,
    jobs: int,
) -> Iterator[dict[str, Any]]:
    def describe(index: Index, fid: Spectra) -> list[dict[str, Any]]:
        if band or fid.acquisition.nucleus == "1H":
            lines, chosen = hsvd.find_band(fid, band, settings)
        else:
            lines = decompose(fid, settings)
            chosen = np.zeros(len(lines.rates), bool)
        actions = np.where(chosen, "remove", "keep")
        sizes, phases = abs(lines.amplitudes), np.angle(lines.amplitudes, deg=True)
        table = zip(lines.ppm, lines.hz, lines.width_hz, sizes, phases, actions, strict=True)
        return [
            {"file": fid.source, **index, **dict(zip(_COLUMNS, row, strict=True))} for row in table
        ]

    for _, rows, _ in run_on_fids(spectra, describe, select_fids(spectra, mask), jobs):
        yield from rows or ()
