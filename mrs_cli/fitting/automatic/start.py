"""Where a basis may lie on the data: a search over shift, phase and width that needs no guess."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mrs_cli.fitting.automatic.amplitude_priors import MAJOR_MM
from mrs_cli.fitting.automatic.band import Band, fast_length
from mrs_cli.fitting.automatic.components import Component, leading_name, nominal_axis
from mrs_cli.fitting.solver import bounded_step
from mrs_cli.lines import voigt_decay
from mrs_cli.spectra import Acquisition

_LANDMARKS = {*MAJOR_MM, "Cho", "Lac", "Gln"}
_WIDTHS_PPM = (0.02, 0.045, 0.1)
_PEAKS_TRIED = 3
_USUAL_PPM = 0.08  # scanners are rarely further off, so the best start this near is a rival too
_LIPID_PPM, _FAT_GATE_PPM = 1.3, 0.07
_MOST_CANDIDATES = 3
_CLOSE_SHARE = 0.85  # of the best match: a rival worth fitting
_USUAL_SHARE = 0.2
_BROAD_PPM = 0.12  # wider features are lipid or baseline, and get little say


@dataclass(frozen=True)
class Start:
    match: float
    shift_hz: float
    phase: float
    width_hz: float


class _Search(NamedTuple):
    """All of the search that does not depend on the FID."""

    gate: np.ndarray  # in time
    taper: np.ndarray  # over the band
    trials: np.ndarray  # widths x signals x samples, each the conjugate of a unit signal
    grams: np.ndarray
    inverses: np.ndarray
    tried: np.ndarray  # the bins of the shifts
    hz: np.ndarray


def likely_starts(
    fid: np.ndarray,
    components: Sequence[Component],
    band: Band,
    weights: np.ndarray,
    acquisition: Acquisition,
    search_ppm: float,
    is_fatty: bool = False,
) -> list[Start]:
    """The best match, then any close rivals.

    The match is the power that the major metabolites explain with one phase and no negative
    amplitude. Minor ones are left out, since together they can mimic a shifted spectrum.
    """
    axis = nominal_axis(acquisition)
    mhz = axis.mhz
    search = _search(
        tuple(components), band, weights.astype(float).tobytes(), axis, search_ppm, bool(is_fatty)
    )
    size = search.trials.shape[-1]
    data = np.fft.ifft(band.spectrum(fid[: band.points] * search.gate) * search.taper, size)
    overlaps = np.fft.fft(data * search.trials, 2 * size).take(search.tried, -1)
    solved = (search.inverses @ overlaps.view(float)).view(complex)
    paired = (overlaps * solved).sum(axis=1)
    powers = ((overlaps.conj() * solved).real.sum(axis=1) + abs(paired)) / 2
    # Each candidate's match is at most its power, which allows negative amplitudes.
    candidates = [
        (power[peak], width, peak)
        for width, power in enumerate(powers)
        for peak in _peaks(power, abs(search.hz) <= _USUAL_PPM * mhz)
    ]
    found, best, best_usual = [], 0.0, 0.0
    none = np.zeros(search.grams.shape[1])
    for power, width, peak in sorted(candidates, key=lambda candidate: -candidate[0]):
        shift_hz = float(search.hz[peak])
        is_usual = abs(shift_hz) <= _USUAL_PPM * mhz
        for half_turns in (0, 1):
            if power >= _CLOSE_SHARE * best or (is_usual and power >= best_usual):
                phase = cmath.phase(paired[width, peak]) / 2 + half_turns * np.pi
                slope = (overlaps[width, :, peak] * cmath.exp(-1j * phase)).real.copy()
                match = float(bounded_step(search.grams[width], slope, none, none + np.inf) @ slope)
                found.append(Start(match, shift_hz, phase, _WIDTHS_PPM[width] * mhz))
                best, best_usual = max(best, match), max(best_usual, match * is_usual)
    return _rivals(found, mhz)


@lru_cache(16)
def _search(
    components: tuple[Component, ...],
    band: Band,
    weight_bytes: bytes,
    axis: Acquisition,
    search_ppm: float,
    is_fatty: bool,
) -> _Search:
    sharp = [component for component in components if not component.background] or components
    major = [c for c in sharp if leading_name(c.name) in _LANDMARKS]
    chosen = major if len(major) >= max(3, len(sharp) // 4) else sharp
    mhz, size = axis.mhz, fast_length(int(1.5 * len(band.hz)))
    time = np.arange(size) * band.length * band.dwell_s / size
    sampled = np.arange(band.points) * band.dwell_s
    gate = 1 - voigt_decay(sampled, 0, _BROAD_PPM * 2 * mhz)
    taper = np.frombuffer(weight_bytes) * np.minimum(12 * np.hanning(len(band.hz)), 1)
    if is_fatty:  # its tail outlasts the usual gate, and would pass for NAA or lactate
        gate *= (1 - voigt_decay(sampled, 0, _FAT_GATE_PPM * mhz)) ** 2
        taper *= 1 - 0.9 * np.exp(-(((axis.to_ppm(band.hz) - _LIPID_PPM) / 0.45) ** 6))
    gated = np.array([c.fid[: band.points] for c in chosen]) * gate
    signals = np.fft.ifft(band.spectrum(gated) * taper, size) * (time < sampled[-1] - 0.01)
    widths = np.multiply(_WIDTHS_PPM, mhz)
    trials = np.array([signals * voigt_decay(time, 0.6 * width, 0.6 * width) for width in widths])
    trials /= np.linalg.norm(trials, axis=2, keepdims=True) + 1e-300
    grams = (trials @ trials.conj().swapaxes(1, 2)).real + 1e-3 * np.eye(len(chosen))
    hz = np.fft.fftfreq(2 * size, time[1])
    tried = np.argsort(hz)
    tried = tried[abs(hz[tried]) <= search_ppm * mhz]
    return _Search(gate, taper, trials.conj(), grams, np.linalg.inv(grams), tried, hz[tried])


def _peaks(power: np.ndarray, is_near: np.ndarray) -> list[int]:
    """The highest peaks, and the highest point of those near. A rise at the end is no peak."""
    inner = power[1:-1]
    peaks = 1 + ((inner >= power[:-2]) & (inner >= power[2:])).nonzero()[0]
    highest = peaks[(-power[peaks]).argsort()[:_PEAKS_TRIED]]
    return sorted({*highest.tolist(), int(np.where(is_near, power, -np.inf).argmax())})


def _rivals(found: list[Start], mhz: float) -> list[Start]:
    starts: list[Start] = []
    for start in sorted(found, key=lambda start: -start.match):
        is_new = all(abs(start.shift_hz - other.shift_hz) > 0.04 * mhz for other in starts)
        if not starts or (is_new and start.match >= _CLOSE_SHARE * starts[0].match):
            starts.append(start)
    usual = max(
        (start for start in found if abs(start.shift_hz) <= _USUAL_PPM * mhz),
        key=lambda start: start.match,
    )
    starts = starts[:_MOST_CANDIDATES]
    is_new = all(abs(usual.shift_hz - other.shift_hz) > 0.04 * mhz for other in starts)
    return [*starts, usual] if is_new and usual.match >= _USUAL_SHARE * starts[0].match else starts
