"""One page for a whole scan, as mrs-run leaves it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mrs_cli.errors import MrsError, MrsNote, warn
from mrs_cli.fitting.result import FitResult
from mrs_cli.formats.imaging.images import read_image
from mrs_cli.jobs._common.kinds import FilePath
from mrs_cli.plotting.labels import shortened
from mrs_cli.plotting.layout import Panel, compose, pdf_bytes, text_panel
from mrs_cli.plotting.pictures.fits import fit_page, is_grid_of
from mrs_cli.plotting.request import Inputs, Row, Settings

if TYPE_CHECKING:
    from mrs_cli.jobs.tissue import VoxelTissue

_WIDTH, _TALLEST = 6.5, 11.0  # inches


def summary_pdf(
    fits: Iterable[FitResult],
    rows: Iterable[Row],
    image: FilePath | None = None,
    tissue: VoxelTissue | None = None,
) -> bytes:
    """The fit with its table; or a series' courses or a grid's maps, with a typical fit."""
    inputs = Inputs(fits=list(fits), rows=list(rows))
    segmented = tissue.panel() if tissue else None
    anatomy = (tissue and tissue.image) or (read_image(Path(image)) if image else None)
    try:
        panels = _panels(replace(inputs, image=anatomy), segmented)
    except MrsError as error:
        if anatomy is None:
            raise
        panels = _panels(inputs, None)
        warn(f"{error}; the page has no anatomy")
    title = text_panel([shortened(inputs.fits[0].source, 200)], 10)
    page = [title, *panels]
    height = sum(panel.height_for(_WIDTH) for panel in page)
    return pdf_bytes([compose(page, (_WIDTH, min(height, _TALLEST)))])


def typical_of(fits: Sequence[FitResult]) -> int:
    """The number of the fit with the median SNR. The page draws no other's curves."""
    sound = sorted((fit.quality.get("snr", 0), at) for at, fit in enumerate(fits) if not fit.error)
    return sound[len(sound) // 2][1] if sound else 0


def _panels(inputs: Inputs, segmented: Panel | None) -> list[Panel]:
    from mrs_cli.plotting.pictures.values import value_picture

    fits, bare = inputs.fits, replace(inputs, image=None)
    above, placed = ([segmented], bare) if segmented else ([], inputs)
    if len(fits) == 1:
        return [*above, *fit_page(fits, placed, Settings(summary=True))]
    typical = fits[typical_of(fits)]
    caption = text_panel([f"The fit with the median SNR: {typical.label}"])
    is_grid = is_grid_of(fits)
    alone = replace(bare if is_grid else placed, rows=())
    curves = fit_page([typical], alone, Settings(components=False))
    with warnings.catch_warnings():  # its remarks speak of mrs-plot's options
        warnings.simplefilter("ignore", MrsNote)
        (numbers,) = value_picture(inputs if is_grid else bare, Settings()).pages
    return [*above * (not is_grid), *numbers, caption, *curves]
