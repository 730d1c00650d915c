from math import isclose
from pathlib import Path
from typing import Any

import click
import numpy as np

from mrs_cli.commands.common.batch import failure_of, mask_option, process_fids
from mrs_cli.commands.common.edited import process_with_off
from mrs_cli.commands.common.parameters import INPUT, NON_NEGATIVE, OUTPUT, POSITIVE, jobs_option
from mrs_cli.commands.common.program import command
from mrs_cli.commands.common.spectra_io import spectra_in_and_out
from mrs_cli.errors import MrsError, note, warn
from mrs_cli.formats.registry import read_water
from mrs_cli.processing import lineshape
from mrs_cli.processing.lineshape_checks import check_pair
from mrs_cli.processing.water_reference import combine_water
from mrs_cli.spectra import Index, Spectra


@command("mrs-ecc", example="mrs-ecc brain.dat --water water.dat > corrected.dat")
@spectra_in_and_out
@click.option("--water", type=INPUT, help="Unsuppressed reference.  [default: the data's own]")
@click.option(
    "--method",
    type=click.Choice(lineshape.METHODS, case_sensitive=False),
    default="klose",
    show_default=True,
    help="klose corrects the phase; the others make the lines Lorentzian too.",
)
@click.option(
    "--crossover",
    "crossover_ms",
    type=POSITIVE,
    metavar="MS",
    help="Where QUALITY gives way to Klose.  [default: where water is down to a tenth]",
)
@click.option(
    "--filter",
    "filter_hz",
    type=NON_NEGATIVE,
    metavar="HZ",
    help="Lorentzian width that replaces the water's decay.  [default: meets it at the crossover]",
)
@click.option("--if-better", is_flag=True, help="Leave alone what the correction would spoil.")
@click.option("--water-out", type=OUTPUT, help="Also write the water, corrected by itself.")
@mask_option
@jobs_option
def main(
    spectra: Spectra,
    water: Path | None,
    water_out: Path | None,
    mask: Path | None,
    jobs: int,
    **options: Any,
) -> tuple[Spectra, dict[Path, Spectra]]:
    """Correct eddy currents and the lineshape with a water reference.

    Water's phase and frequency offset are taken out of the data. Amplitudes stay as they are.
    """
    settings = lineshape.EccSettings(**options)
    given = settings.crossover_ms is not None or settings.filter_hz is not None
    if settings.method == "klose" and given:
        raise click.UsageError("--crossover and --filter need a --method other than klose")
    reference = _reference(spectra, water)

    def correct(index: Index, fids: list[Spectra]) -> list[np.ndarray]:
        if reason := failure_of(reference, {dim: index[dim] for dim in reference.dims}):
            raise MrsError(f"its water {reason}")
        own = lineshape.own_water(reference, index)
        factor = lineshape.checked_correction(fids[0], own, settings, judge=fids[-1])
        return [fid.samples * factor for fid in fids]

    def correct_water(_: Index, fid: Spectra) -> np.ndarray:
        return lineshape.correct_water(fid, spectra.acquisition, settings).samples

    corrected = process_with_off(spectra, correct, mask, jobs)
    if settings.method == "traf":
        note("the TRAF window silences the end of the FID, so noise measured there is too low")
    if water_out is None:
        return corrected, {}
    same_voxels = _with_mask_of(reference, corrected)
    return corrected, {water_out: process_fids(same_voxels, correct_water, None, jobs)}


def _reference(spectra: Spectra, path: Path | None) -> Spectra:
    water = read_water(path, spectra.acquisition) if path else spectra.water
    if water is None:
        raise click.UsageError(f"{spectra.label()} holds no water reference; give one with --water")
    given_hz = click.get_current_context().params.get("bandwidth")
    if given_hz and not isclose(own_hz := water.acquisition.bandwidth_hz, given_hz, rel_tol=1e-4):
        warn(
            f"{water.label()}: keeps its own {own_hz:g} Hz, for --bandwidth is the data's; "
            "if that is wrong too, correct it with mrs-convert"
        )
    water = combine_water(water, spectra.extra).squeezed()
    if "x" in water.dims:
        from mrs_cli.imaging.grid import check_same_grid

        check_same_grid(spectra, water)
    elif "x" in spectra.dims:
        warn(f"{water.label()}: is one voxel, so all of the grid gets the same correction")
    check_pair(spectra, water)
    return water


def _with_mask_of(water: Spectra, corrected: Spectra) -> Spectra:
    if "x" not in water.dims:
        return water
    from mrs_cli.imaging import grid, marks

    inside = marks.carried_mask(corrected.extra, grid.grid_shape(corrected.shape))
    return marks.with_marks(water, inside, {})
