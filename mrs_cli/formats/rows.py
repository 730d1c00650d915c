"""Sort out the FIDs of a file that stores them as bare rows, so that none is averaged wrongly."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np

from mrs_cli.errors import MrsError, note
from mrs_cli.spectra import SPATIAL_DIMS, Geometry, Spectra

_WATER_RATIO = 10  # unsuppressed water is at least this much stronger than a suppressed FID
_ALTERNATION_RATIO = 4


def without_empty(spectra: Spectra) -> Spectra:
    """Drop transients that hold only zeros, which would lower the mean. They come first in dims."""
    filled = spectra.samples.reshape(len(spectra.samples), -1).any(axis=1)
    if filled.all() or not filled.any():
        return spectra
    note(f"{spectra.label()}: {np.sum(~filled)} of its {len(filled)} rows are empty and left out")
    return spectra.with_samples(spectra.samples[filled])


def with_water_split_off(spectra: Spectra) -> Spectra:
    """Transients that tower over the others are water frames. Transients come first in dims."""
    count = len(spectra.samples)
    if count < 2 or spectra.acquisition.nucleus != "1H":
        return spectra
    sizes = np.linalg.norm(spectra.samples[..., :64].reshape(count, -1), axis=1)
    rising = np.sort(sizes)
    gaps = np.flatnonzero(rising[1:] > _WATER_RATIO * rising[:-1])
    if not len(gaps):
        return spectra
    is_water = sizes > rising[gaps[-1]]
    if is_water.sum() > count / 2:  # a few dead rows among good ones, more likely than water
        return spectra
    note(
        f"{spectra.label()}: rows {np.flatnonzero(is_water).tolist()} are over {_WATER_RATIO} "
        "times as strong as the rest, and are set aside as water"
    )
    water = spectra.with_samples(spectra.samples[is_water]).squeezed()
    return replace(spectra.with_samples(spectra.samples[~is_water]), water=water)


def alternate(fids: np.ndarray) -> bool:
    """Whether odd and even rows differ far more than noise and drift make other rows differ."""
    fours = fids[: len(fids) // 4 * 4, : max(fids.shape[-1] // 8, 1)]
    if len(fours) < 4:
        return False
    first, second, third, fourth = (fours[step::4].mean(axis=0) for step in range(4))
    between = np.linalg.norm(first - second + third - fourth)
    return bool(
        between**2 > _ALTERNATION_RATIO * np.linalg.norm(first - second - third + fourth) ** 2
    )


def reshaped(spectra: Spectra, shape: Mapping[str, int | None]) -> Spectra:
    """The same FIDs in the same order under other dimensions, the last varying fastest.

    One size may be None, and is then worked out.
    """
    known = prod(size for size in shape.values() if size)
    if spectra.count % known or (None not in shape.values() and known != spectra.count):
        wanted = " x ".join(f"{size or 'any'} {dim}" for dim, size in shape.items())
        raise MrsError(f"holds {spectra.describe()}, which does not make {wanted}", spectra.label())
    sizes = {dim: size or spectra.count // known for dim, size in shape.items()}
    if sizes.keys() & set(SPATIAL_DIMS):
        sizes |= {dim: 1 for dim in SPATIAL_DIMS if dim not in sizes}
    geometry = spectra.geometry
    if any(sizes.get(dim, 1) != spectra.shape.get(dim, 1) for dim in SPATIAL_DIMS):
        geometry = Geometry(kspace=geometry.kspace)
    kept = {dim: columns for dim, columns in spectra.coordinates.items() if columns}
    if any(_stride(sizes, dim) != _stride(spectra.shape, dim) for dim in kept):
        raise MrsError(f"its header describes each of {', '.join(kept)}; keep that in the shape")
    samples = spectra.samples.reshape(*sizes.values(), -1)
    return replace(spectra, samples=samples, dims=tuple(sizes), coordinates=kept, geometry=geometry)


def _stride(shape: Mapping[str, int], dim: str) -> tuple[int, int] | None:
    if dim not in shape:
        return None
    return shape[dim], prod(list(shape.values())[list(shape).index(dim) + 1 :])
