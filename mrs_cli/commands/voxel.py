"""mrs-voxel: the voxel or grid on anatomical images, and sums with images."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from mrs_cli.commands.common.history import current_step
from mrs_cli.commands.common.image_io import encode_image, read_place
from mrs_cli.commands.common.output import write_output, write_table
from mrs_cli.commands.common.parameters import (
    FRACTION,
    INPUT,
    NUMBER,
    POSITIVE,
    NumberList,
    output_option,
    table_format_option,
)
from mrs_cli.commands.common.program import group
from mrs_cli.errors import blaming
from mrs_cli.formats import raw_images
from mrs_cli.formats.images import read_image
from mrs_cli.formats.source import Source, parse_number
from mrs_cli.imaging import anatomy, arithmetic, regions
from mrs_cli.imaging.grid import require_affine
from mrs_cli.imaging.image import Image

_data_argument = click.argument("data", type=INPUT, required=False)
_image_argument = click.argument("image", type=INPUT, required=False)


@group("mrs-voxel", example="mrs-voxel mask brain.SDAT --image t1.nii.gz -o voxel.nii.gz")
def main() -> None:
    """Place a voxel or grid on anatomy: masks, tissue fractions, regions and image arithmetic.

    An image is a NIfTI file, a folder of DICOM slices, or one file of a DICOM series.
    Positions are scanner mm, rising to the right, front and top (RAS).
    """


@main.command(example="mrs-voxel mask brain.SDAT --image t1.nii.gz -o voxel.nii.gz")
@_data_argument
@click.option("--image", type=INPUT, required=True, help="The image to make the mask on.")
@click.option("--excited", is_flag=True, help="Of a grid's excited box, not the whole grid.")
@click.option("--binary", is_flag=True, help="1 where half or more is inside, and else 0.")
@output_option
def mask(data: Path | None, image: Path, excited: bool, binary: bool, output: Path | None) -> None:
    """The fraction of each image voxel inside the voxel or grid."""
    with blaming(source := Source(data)):
        result = anatomy.voxel_mask(*read_place(source), read_image(image), excited)
    _write(Image(result.data >= 0.5, result.affine) if binary else result, output)


@main.command(
    example="mrs-voxel tissue brain.SDAT --csf t1_pve_0.nii.gz --gm t1_pve_1.nii.gz \\\n"
    "  --wm t1_pve_2.nii.gz > tissue.json"
)
@_data_argument
@click.option("--gm", type=INPUT, help="Map of grey matter, from 0 to 1.")
@click.option("--wm", type=INPUT, help="Map of white matter.")
@click.option("--csf", type=INPUT, help="Map of CSF.")
@click.option("--labels", type=INPUT, help="A label image, in place of the three maps.")
@click.option("--gm-labels", type=NumberList(), metavar="N...", help="[default: 2, as FSL's fast]")
@click.option("--wm-labels", type=NumberList(), metavar="N...", help="[default: 3]")
@click.option("--csf-labels", type=NumberList(), metavar="N...", help="[default: 1]")
@click.option(
    "--min-filled",
    type=FRACTION,
    default=0.5,
    show_default=True,
    help="A voxel with less of the three tissues has no fractions.",
)
@output_option
def tissue(
    data: Path | None, labels: Path | None, min_filled: float, output: Path | None, **given: Any
) -> None:
    """GM, WM and CSF in each voxel, for mrs-quant --tissue."""
    maps = _tissue_maps(labels, given)
    with blaming(source := Source(data)):
        shape, geometry = read_place(source)
        fractions = anatomy.tissue_fractions(maps, shape, geometry, min_filled)
    record = {}
    for name, values in vars(fractions).items():
        known = np.where(np.isnan(values), np.array(None), values.round(6))
        record[name] = known.item() if known.size == 1 else known.tolist()
    record["affine"] = require_affine(geometry).round(6).tolist()
    record["history"] = [vars(current_step())]
    lines = (f'  "{name}": {json.dumps(value)}' for name, value in record.items())
    write_output(output, "{\n" + ",\n".join(lines) + "\n}\n")


@main.command(example="mrs-voxel resample t1.nii.gz --like grid.SDAT -o t1_on_grid.nii.gz")
@_image_argument
@click.option("--like", type=INPUT, required=True, help="Spectra, fits or a NIfTI image.")
@click.option(
    "--method",
    type=click.Choice(("mean", "smooth", "nearest"), case_sensitive=False),
    help="[default: mean over each new voxel where those are much larger, else smooth]",
)
@click.option(
    "--spacing",
    type=POSITIVE,
    metavar="MM",
    help="Keep the whole image, in cubes of this size along the axes of --like.",
)
@output_option
def resample(
    image: Path | None, like: Path, method: str | None, spacing: float | None, output: Path | None
) -> None:
    """Bring an image to the voxels of a grid or of another image."""
    original = read_image(image)
    with blaming(like):
        shape, geometry = read_place(Source(like))
        _write(anatomy.resample(original, shape, geometry, method, spacing), output)


@main.command(example="mrs-voxel stats tNAA.nii.gz --labels atlas.nii.gz")
@click.argument("files", type=INPUT, nargs=-1, metavar="[IMAGE]...")
@click.option("--mask", type=INPUT, multiple=True, help="A mask on any image; may be repeated.")
@click.option("--labels", type=INPUT, help="A region for each label of this image.")
@click.option("--voxel", type=INPUT, multiple=True, help="The voxel or grid of these spectra.")
@click.option(
    "--box",
    type=(NUMBER, NUMBER, NUMBER, POSITIVE, POSITIVE, POSITIVE),
    multiple=True,
    metavar="R A S MM MM MM",
    help="A box, by its centre and sides.",
)
@click.option(
    "--sphere",
    type=(NUMBER, NUMBER, NUMBER, POSITIVE),
    multiple=True,
    metavar="R A S MM",
    help="A sphere, by its centre and radius.",
)
@table_format_option
@output_option
def stats(files: tuple[Path, ...], style: str | None, output: Path | None, **chosen: Any) -> None:
    """Volume, mean, SD, median and range of images within regions."""
    masks = [(path.name, read_image(path)) for path in chosen["mask"]]
    places = [(path, read_place(Source(path))) for path in chosen["voxel"]]
    labels = None
    if chosen["labels"]:
        with blaming(chosen["labels"]):
            labels = anatomy.checked_labels(read_image(chosen["labels"]))
    rows = []
    for source in map(Source, files or [None]):
        image = read_image(source)
        named: list[tuple[str, Image | None]] = list(masks)
        for path, place in places:
            with blaming(path):
                named.append((path.name, anatomy.voxel_mask(*place, image)))
        for box in chosen["box"]:
            named.append((_region_name("box", box), regions.box_region(image, box[:3], box[3:])))
        for ball in chosen["sphere"]:
            region = regions.sphere_region(image, ball[:3], ball[3])
            named.append((_region_name("sphere", ball), region))
        found: list[tuple[Any, dict[str, Any]]] = []
        for name, region_mask in named or ([] if labels else [("all", None)]):
            with blaming(f"{source}: {name}"):
                found.append((name, regions.region_statistics(image, region_mask)))
        with blaming(chosen["labels"]):
            found += regions.label_statistics(image, labels) if labels else []
        rows += [{"file": source.name, "region": name} | values for name, values in found]
    write_table(output, ("file", "region", *regions.STATISTICS), rows, style)


@main.command(
    example="mrs-voxel calc tCho.nii.gz ratio tNAA.nii.gz | mrs-voxel calc - above 0.5 -o high.nii",
    context_settings={"ignore_unknown_options": True},  # so that B may be a negative number
)
@click.argument("first", type=INPUT, metavar="A")
@click.argument(
    "operation",
    type=click.Choice(tuple(arithmetic.OPERATIONS), case_sensitive=False),
    metavar="OPERATION",
)
@click.argument("second", type=INPUT, required=False, metavar="[B]")
@output_option
def calc(first: Path, operation: str, second: Path | None, output: Path | None) -> None:
    """Combine image A with B, an image or a number.

    \b
    add subtract multiply ratio min max   numbers; NaN where there is none
    above below and or xor not            0 or 1; not takes no B
    mask                                  A where B is not 0, and else NaN
    fill                                  A, with B in place of NaN
    """
    if (second is None) != (operation == "not"):
        raise click.UsageError(f"{operation} takes {'no B' if second else 'a B'}")
    image = read_image(first)
    with blaming(second):
        _write(arithmetic.calculate(image, operation, _operand(second)), output)


@main.command(
    "import",
    example="mrs-voxel import dicom/t1 -o t1.nii.gz\n"
    "mrs-voxel import I.0* --shape 256 256 24 --type int16 --big-endian --skip auto \\\n"
    "  --voxel-mm 0.94 0.94 5 --axes LPS -o t2.nii.gz",
)
@click.argument("files", type=INPUT, nargs=-1)
@click.option("--type", "kind", type=click.Choice(raw_images.TYPES, case_sensitive=False))
@click.option("--shape", type=click.IntRange(1), nargs=3, metavar="I J K", help="I runs fastest.")
@click.option("--big-endian", is_flag=True, help="The high byte comes first.")
@click.option(
    "--skip", metavar="N|auto", help="Bytes, or lines of text, before each file's values."
)
@click.option("--like", type=INPUT, help="Take shape and position from this image or grid.")
@click.option("--voxel-mm", type=POSITIVE, nargs=3, metavar="I J K", help="Size of a voxel.")
@click.option("--axes", metavar="LPS", help="Where I, J and K rise to: R|L, A|P, S|I.")
@click.option("--centre", type=NUMBER, nargs=3, metavar="R A S", help="[default: 0 0 0]")
@output_option
def import_(files: tuple[Path, ...], output: Path | None, **layout: Any) -> None:
    """A DICOM series, or bare numbers with --type, to NIfTI."""
    sources = [Source(path) for path in files or [None]]
    if layout["kind"]:
        _write(_raw_image(sources, **layout), output)
    elif any(layout.values()) or len(sources) > 1:
        raise click.UsageError("bare numbers need --type, and DICOM takes one folder or file")
    else:
        _write(read_image(sources[0]), output)


def _write(image: Image, output: Path | None) -> None:
    write_output(output, encode_image(image, output), binary=True)


def _tissue_maps(labels: Path | None, given: dict[str, Any]) -> dict[str, Image]:
    paths = {name: given[name] for name in anatomy.TISSUES if given[name]}
    numbers = {name: given[f"{name}_labels"] for name in anatomy.TISSUES if given[f"{name}_labels"]}
    if labels and not paths:
        if 0 < len(numbers) < 3:
            raise click.UsageError("give all of --gm-labels, --wm-labels and --csf-labels, or none")
        with blaming(labels):
            return anatomy.maps_from_labels(read_image(labels), numbers or anatomy.FAST_LABELS)
    if labels or numbers or len({path.resolve() for path in paths.values()}) < 3:
        raise click.UsageError("give either three different maps (--gm --wm --csf) or --labels")
    maps = {}
    for name, path in paths.items():
        with blaming(path):
            maps[name] = anatomy.checked_probabilities(read_image(path))
    return maps


def _region_name(kind: str, numbers: tuple[float, ...]) -> str:
    return " ".join([kind, *(f"{number:g}" for number in numbers)])


def _operand(word: Path | None) -> Image | float:
    if word is None:
        return 0.0
    try:
        number = parse_number(str(word))
    except ValueError:
        return read_image(word)
    return read_image(word) if word.exists() else number


def _raw_image(
    sources: list[Source], kind: str, big_endian: bool, skip: str | None, **place: Any
) -> Image:
    if skip is not None and skip.lower() != "auto" and not skip.isdecimal():
        raise click.BadParameter(f"{skip!r} is no count, nor 'auto'", param_hint="--skip")
    like, shape = place.pop("like"), place["shape"]
    if like and not any(place.values()):
        with blaming(like):
            shape, geometry = read_place(Source(like))
            affine = require_affine(geometry)
    elif not like and shape and place["voxel_mm"] and place["axes"]:
        centre = place["centre"] or (0, 0, 0)
        affine = raw_images.plain_affine(shape, place["voxel_mm"], place["axes"], centre)
    else:
        raise click.UsageError("give either --like, or --shape, --voxel-mm and --axes")
    header = None if (skip or "").lower() == "auto" else int(skip or 0)
    return Image(raw_images.read_numbers(sources, shape, kind, big_endian, header), affine)
