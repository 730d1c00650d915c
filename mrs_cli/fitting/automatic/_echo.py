"""Samples before the top of the echo, which some raw files hold without saying so."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mrs_cli.fitting.automatic._samples import ADULT
from mrs_cli.fitting.automatic.band import Band, fast_length
from mrs_cli.fitting.automatic.components import Signals, nominal_mhz
from mrs_cli.lines import voigt_decay
from mrs_cli.metabolites.spellings import canonical_name
from mrs_cli.spectra import Spectra

_EARLIEST_S, _LATEST_S = 4e-4, 0.02
_CLEARLY_BETTER = 1.15
_WIDTH_PPM, _BROAD_PPM = 0.04, 0.25


def likely_echo_s(data: Spectra, signals: Signals, band: Band, search_ppm: float) -> float | None:
    """When the echo peaks, if a brain's pattern matches clearly better there than at the start."""
    mhz = nominal_mhz(data.acquisition)
    if (matching := _matching(signals, band, mhz)) is None:
        return None
    bin_hz = 1 / (band.length * band.dwell_s)
    reach = min(round(search_ppm * mhz / bin_hz), len(band.hz) // 4)
    wide = replace(band, first=band.first - reach, last=band.last + reach)
    step = max(round(0.012 * mhz / bin_hz), 1)
    windows = np.arange(0, 2 * reach + 1, step)[:, None] + np.arange(len(band.hz))
    delays, patterns = matching
    matches = abs(wide.spectrum(data.samples).astype("c8").take(windows) @ patterns).max(axis=0)
    best = int(matches.argmax())
    if (
        delays[best] < _EARLIEST_S
        or best == len(matches) - 1
        or matches[best] < _CLEARLY_BETTER * matches[0]
    ):
        return None
    before, at, after = matches[best - 1 : best + 2]
    return float(delays[best] + delays[1] * (before - after) / (2 * (before - 2 * at + after)))


@lru_cache(16)
def _matching(signals: Signals, band: Band, mhz: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The delays that are tried, and for each a column with the conjugate of a brain's spectrum."""
    parts = [
        ADULT.major_mm[name] * c.fid[: band.points]
        for c in signals.components
        if (name := canonical_name(c.name)) in ADULT.major_mm
    ]
    if len(parts) < 3:
        return None
    time = np.arange(band.points) * band.dwell_s
    window = voigt_decay(time, 0, _WIDTH_PPM * mhz) * (1 - voigt_decay(time, 0, _BROAD_PPM * mhz))
    delays = np.arange(0, _LATEST_S, band.length * band.dwell_s / fast_length(4 * len(band.hz)))
    turns = np.exp(2j * np.pi * np.outer(band.hz - band.hz[0], delays))
    pattern = band.spectrum(np.sum(parts, axis=0) * window).conj()
    return delays, (pattern[:, None] * turns).astype("c8")


def from_echo(data: Spectra, echo_s: float) -> Spectra:
    """The FID from this time on, at its old length. `extra` records what was cut."""
    dwell_s, points = data.acquisition.dwell_s, data.points
    whole = round(echo_s / dwell_s)
    turn = np.exp(2j * np.pi * np.fft.fftfreq(2 * points) * (echo_s / dwell_s - whole))
    samples = np.fft.ifft(np.fft.fft(data.samples, 2 * points) * turn)[whole:points]
    acquired = int(data.extra.get("acquired_points", points)) - whole
    cut = data.with_samples(np.pad(samples, (0, whole)))
    return cut.with_extra(
        acquired_points=acquired, cut_before_echo_ms=round(1000 * echo_s, 2), first_sample_ms=0.0
    )
