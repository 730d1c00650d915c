"""Line lists and sampled basis sets: what the simulator makes and the fitter uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import isqrt, log, pi

import numpy as np

from mrs_cli.spectra import Acquisition

GAUSS_RATE = pi**2 / (4 * log(2))  # a Gaussian line of FWHM g Hz decays as exp(−rate·g²·t²)


def voigt_decay(
    time_s: np.ndarray, lorentz_hz: float = 0, gauss_hz: float | np.ndarray = 0
) -> np.ndarray:
    """The envelope of a line with these full widths at half maximum."""
    return np.exp(-pi * lorentz_hz * abs(time_s) - GAUSS_RATE * (gauss_hz * time_s) ** 2)


def voigt_width(lorentz_hz: np.ndarray, gauss_hz: np.ndarray) -> np.ndarray:
    """The FWHM of a Voigt line, to 0.02% (Olivero and Longbothum 1977)."""
    return 0.5346 * lorentz_hz + np.sqrt(0.2166 * lorentz_hz**2 + gauss_hz**2)


def exponential_factors(rates: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """(coarse, fine) with exp(rate·n) = coarse[n // width] · fine[n % width], for each rate.

    This takes 2·√points exponentials for each rate, and makes a sum of lines a matrix product.
    """
    width = isqrt(max(points - 1, 0)) + 1
    coarse = np.exp(np.multiply.outer(rates, np.arange(0, points, width)))
    return coarse, np.exp(np.multiply.outer(rates, np.arange(width)))


def oscillation(cycles: float, points: int) -> np.ndarray:
    """exp(2πi·cycles·n) for n below `points`, from few exponentials."""
    coarse, fine = exponential_factors(np.array([2j * pi * cycles]), points)
    return (coarse.T * fine).ravel()[:points]


def sum_of_exponentials(weights: np.ndarray, rates: np.ndarray, points: int) -> np.ndarray:
    """Σ weight·exp(rate·n) for n below `points`."""
    coarse, fine = exponential_factors(rates, points)
    return ((coarse.T * weights) @ fine).ravel()[:points]


@dataclass(frozen=True, eq=False)
class Lines:
    """Undamped lines of one metabolite. A singlet has amplitude 1 for each nucleus."""

    ppm: np.ndarray
    amplitude: np.ndarray  # complex, at the first sample

    def fid(self, acquisition: Acquisition, points: int) -> np.ndarray:
        rates = 2j * pi * acquisition.to_hz(self.ppm) * acquisition.dwell_s
        return sum_of_exponentials(self.amplitude, rates, points)


@dataclass(frozen=True, eq=False)
class Basis:
    """One FID for each metabolite, all of one length, on whatever scale their file had."""

    fids: Mapping[str, np.ndarray]
    acquisition: Acquisition
    source: str = ""
