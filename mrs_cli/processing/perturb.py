"""Seeded noise and drift, to make test data from clean spectra."""

from collections.abc import Sequence

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.processing.registration import rotation
from mrs_cli.processing.sampling import check_size
from mrs_cli.spectra import Spectra


def repeat(spectra: Spectra, count: int, dim: str = "transient") -> Spectra:
    """So many copies along a new dimension."""
    if dim in spectra.dims:
        raise MrsError(f"already has a {dim} dimension")
    check_size(count * spectra.count, spectra.points)
    return spectra.with_samples(np.repeat(spectra.samples[None], count, 0), (dim, *spectra.dims))


def add_noise(spectra: Spectra, deviation: float, seed: int = 0) -> Spectra:
    """White noise with this standard deviation in each channel of each sample."""
    real, imaginary = np.random.default_rng(seed).normal(0, deviation, (2, *spectra.samples.shape))
    return spectra.with_samples(spectra.samples + real + 1j * imaginary)


def deviation_for_snr(spectra: Spectra, snr: float) -> float:
    """The noise at which the tallest point of the magnitude spectra is `snr` deviations high."""
    return float(np.abs(spectra.spectrum()).max() / (snr * np.sqrt(spectra.points)))


def add_drift(
    spectra: Spectra,
    dim: str = "transient",
    hz: Sequence[float] = (0.0,),
    degrees: Sequence[float] = (0.0,),
    jitter: tuple[float, float] = (0.0, 0.0),
    seed: int = 0,
) -> Spectra:
    """Shift and turn the FIDs along a dimension.

    One value of `hz` or `degrees` is reached evenly by the last FID; more are one for each FID.
    `jitter` is the standard deviation of random (Hz, degrees) on top.
    """
    axis = spectra.axis(dim)
    count = spectra.shape[dim]
    random = np.random.default_rng(seed).normal(size=(2, count))
    courses = []
    for values, spread, draws in zip((hz, degrees), jitter, random, strict=True):
        if len(values) not in (1, count):
            raise MrsError(f"has {count} of {dim}, but the drift has {len(values)} values")
        course = np.linspace(0, values[0], count) if len(values) == 1 else np.array(values)
        courses.append((course + spread * draws).reshape(-1, *[1] * (len(spectra.dims) - axis - 1)))
    turn = rotation(courses[0], np.radians(courses[1]), spectra.acquisition.dwell_s, spectra.points)
    return spectra.with_samples(spectra.samples * turn)
