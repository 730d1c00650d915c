from pathlib import Path
from typing import Any

import click

from mrs_cli.commands.common import parameters as kinds
from mrs_cli.commands.common.batch import mask_option
from mrs_cli.commands.common.measuring import Measuring
from mrs_cli.commands.common.program import command
from mrs_cli.commands.common.spectra_io import header_options
from mrs_cli.errors import MrsError
from mrs_cli.processing.measure_table import DRIFTS, MEASURES, MeasureSettings
from mrs_cli.processing.measures import PARTS, SNR_DEFINITIONS
from mrs_cli.processing.requirements import parse_requirements
from mrs_cli.spectra import DIMS

_BAND: dict[str, Any] = {"type": kinds.NUMBER, "nargs": 2, "metavar": "PPM PPM"}


@command(
    "mrs-measure",
    example="mrs-measure brain.dat --require 'snr>10 and linewidth_hz<12' -o quality.tsv\n"
    "mrs-measure muscle.dat --peaks --guess-out muscle.ges --constraints-out muscle.cst",
)
@click.argument("files", type=kinds.INPUT, nargs=-1, metavar="[DATA]...")
@header_options
@kinds.output_option
@kinds.table_format_option
@click.option("--band", **_BAND, help="Where the peak is.  [default: NAA, water, or anywhere]")
@click.option("--noise", "noise_band", **_BAND, help="Where the noise is.  [default: where flat]")
@click.option(
    "--snr",
    type=click.Choice(tuple(SNR_DEFINITIONS), case_sensitive=False),
    default="peak",
    help="Height over the noise's SD (default), half of that, or amplitude over the FID's SD.",
)
@click.option(
    "--part",
    type=click.Choice(PARTS, case_sensitive=False),
    default="phased",
    help="The real part after phasing on the peak (default), or as it is, or the magnitude.",
)
@click.option("--integral", "integrals", **_BAND, multiple=True, help="Add an area; repeatable.")
@click.option("--tilt", is_flag=True, help="Integrate above the line through the band's ends.")
@click.option("--peaks", is_flag=True, help="Pick the peaks in --band: a row for each.")
@click.option(
    "--threshold",
    type=kinds.FRACTION,
    default=MeasureSettings.threshold,
    metavar="FRACTION",
    show_default=True,
    help="Pick peaks down to this share of the most prominent.",
)
@click.option("--guess-out", type=kinds.OUTPUT, help="Write the picked peaks as a .ges.")
@click.option("--constraints-out", type=kinds.OUTPUT, help="Write its .cst.")
@click.option(
    "--dim",
    type=click.Choice(DIMS, case_sensitive=False),
    metavar="NAME",
    help="Follow the drift along this.  [default: transient, or series]",
)
@click.option(
    "--require",
    multiple=True,
    metavar="CONDITION",
    help="Fail, and write no file, unless every row meets this; repeatable.",
)
@mask_option
@kinds.jobs_option
def main(
    files: tuple[Path, ...],
    overrides: dict[str, Any],
    output: Path | None,
    style: str | None,
    peaks: bool,
    guess_out: Path | None,
    constraints_out: Path | None,
    dim: str | None,
    require: tuple[str, ...],
    mask: Path | None,
    jobs: int,
    **options: Any,
) -> None:
    """Measure SNR, linewidth, peak position and height, integrals and drift: a row for each FID."""
    settings = MeasureSettings(**options)
    template = (guess_out, constraints_out) if guess_out and constraints_out else None
    if (guess_out or constraints_out) and not template:
        raise click.UsageError("--guess-out and --constraints-out go together")
    peaks = peaks or template is not None
    if peaks and (settings.integrals or dim):
        raise click.UsageError("--integral and --dim do not go with picking peaks")
    if settings.tilt and not settings.integrals:
        raise click.UsageError("--tilt needs an --integral")
    columns = (*MEASURES, *DRIFTS, *settings.integral_columns)
    try:
        requirements = [item for text in require for item in parse_requirements(text, columns)]
    except MrsError as error:
        raise click.UsageError(f"--require: {error}") from None
    job = Measuring(settings, requirements, peaks, template, dim, mask, jobs)
    job.measure_files(files or (Path("-"),), overrides)
    job.write(output, style)
