"""A band of the spectrum, in which a basis is fitted at a fraction of the full cost.

Signals are filtered to the band and a margin, and sampled no faster than that needs. The filter
spreads the first point to negative times; continuing each envelope there keeps the product of
signal and envelope exact within the band.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, erf, floor

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.fitting._median import median
from mrs_cli.fitting.automatic._band_sums import Bins
from mrs_cli.fitting.model import SampledSignals
from mrs_cli.lines import oscillation
from mrs_cli.spectra import Acquisition

_RINGING_S = 0.036  # how far the filter spreads a sample, either way
_EDGE_HZ = 20.0  # the SD of the filter's Gaussian edge
_MARGIN_HZ = 8 * _EDGE_HZ
_FEWEST_BINS = 16
_FLAT_SHARE = 0.94  # of the bandwidth; beyond it, receivers' filters fall off


@dataclass(frozen=True)
class Band:
    """Bins `first` to `last` of the DFT of `points` samples, zero-filled to `length`."""

    dwell_s: float
    points: int
    length: int
    first: int
    last: int

    @classmethod
    def between(cls, acquisition: Acquisition, points: int, ppm: tuple[float, float]) -> "Band":
        dwell = acquisition.dwell_s
        length = fast_length(points + ceil(2 * _RINGING_S / dwell))
        low, high = sorted(acquisition.to_hz(end) * dwell * length for end in ppm)
        edge = int(_FLAT_SHARE * length / 2)
        first, last = max(ceil(low), -edge), min(floor(high), edge)
        if last - first < _FEWEST_BINS:
            raise MrsError(f"the data hold too little between {min(ppm):g} and {max(ppm):g} ppm")
        return _shared(cls(dwell, points, length, first, last))

    @cached_property
    def hz(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1) / (self.length * self.dwell_s)

    @cached_property
    def size(self) -> int:
        """The number of samples of a filtered signal."""
        margin = ceil(_MARGIN_HZ * self.length * self.dwell_s)
        return fast_length(len(self.hz) + 2 * margin)

    @cached_property
    def time_s(self) -> np.ndarray:
        step = self.length * self.dwell_s / self.size
        return (np.arange(self.size) - round(_RINGING_S / step)) * step

    @cached_property
    def _inside(self) -> slice:
        start = (self.size - len(self.hz)) // 2
        return slice(start, start + len(self.hz))

    def spectrum(self, fids: np.ndarray, shift_hz: float = 0.0, fill: int = 1) -> np.ndarray:
        """The band of FIDs whose lines are first moved by `shift_hz`, with `fill` values a bin."""
        moved = fids[..., : self.points]
        if shift_hz:
            moved = moved * oscillation(shift_hz * self.dwell_s, self.points)
        return np.fft.fft(moved.astype(complex, copy=False), fill * self.length).take(
            np.arange(fill * self.first, fill * self.last + 1), -1, mode="wrap"
        )

    def filtered(self, fids: np.ndarray, precision: type = complex) -> SampledSignals:
        """The FIDs at `time_s`. A delay turns their phase about the middle of the band."""
        bins = self.first - self._inside.start + np.arange(self.size)
        beyond_hz = np.maximum(self.first - bins, bins - self.last) / (self.length * self.dwell_s)
        gain = [(1 - erf((hz / _EDGE_HZ - 4.5) / 2**0.5)) / 2 for hz in beyond_hz]
        spectra = np.fft.fft(fids[..., : self.points], self.length).take(bins, -1, mode="wrap")
        from_middle = (bins - (self.first + self.last) / 2) / (self.length * self.dwell_s)
        return SampledSignals((spectra * (gain * _turn(self, 1))).astype(precision), from_middle)

    def bins(self, filtered: np.ndarray, fill: int = 1) -> np.ndarray:
        """As `spectrum`, of filtered signals."""
        length, first, hz, turn = _bins(self, fill)
        spectra = np.fft.fft(filtered, length)[..., first : first + len(hz)]
        return spectra * turn.astype(spectra.dtype)

    def axis(self, fill: int) -> Bins:
        """How `bins` takes its values from a transform."""
        return _bins(self, fill)

    def late_noise(self, spectrum: np.ndarray) -> float:
        """The SD of one channel of the FID's later half, within the band."""
        taper = _taper(len(spectrum), 4)
        end = len(taper) * self.points // self.length
        late = np.fft.ifft(spectrum * taper)[end // 2 : end - 1]
        power = np.vdot(late, late).real / len(late) * len(taper) ** 2 / (taper @ taper)
        return float(np.sqrt(power / (2 * self.length)))

    def noise_between_lines(self, spectrum: np.ndarray, used: np.ndarray) -> float:
        """As late_noise, but without the frequencies at which a narrow line lasts that long."""
        taper, window = _taper(len(spectrum), 12), _late_window(self, len(spectrum))
        inner = used & (taper >= 1)
        late = np.fft.fft(np.fft.ifft(spectrum * (used * taper)) * window)
        power = abs(late[inner if inner.any() else used]) ** 2
        level = median(power) / np.log(2)
        for _ in range(3):  # noise's power is exponential, and this is its mean below 4 times that
            below = power[power <= 4 * level]
            level = below.sum() / len(below) / 0.925
        return float(np.sqrt(level / (2 * self.length)))


@lru_cache(32)
def _shared(band: Band) -> Band:
    """The first equal band that was made, which has worked out its axes."""
    return band


@lru_cache(16)
def _taper(bins: int, steepness: float) -> np.ndarray:
    return np.minimum(steepness * np.hanning(bins), 1)


@lru_cache(16)
def _late_window(band: Band, bins: int) -> np.ndarray:
    """Over the later half of the FID, with a mean square of 1."""
    end = bins * band.points // band.length
    times, window = np.arange(end // 2, end - 1), np.zeros(bins)
    window[times] = _taper(len(times) + 2, 3)[1:-1]
    return window / np.sqrt(np.mean(window**2))


@lru_cache(16)
def _turn(band: Band, fill: int) -> np.ndarray:
    """The phase that comes of the filtered samples' starting before zero."""
    hz = np.arange(fill * band.size) / (fill * band.length * band.dwell_s)
    return np.exp(2j * np.pi * hz * band.time_s[0])


@lru_cache(64)
def _bins(band: Band, fill: int) -> Bins:
    first, hz = fill * band._inside.start, band.hz - band.hz.mean()
    hz = np.linspace(hz[0], hz[-1], fill * (len(hz) - 1) + 1)
    return Bins(fill * band.size, first, hz, _turn(band, fill)[first : first + len(hz)].conj())


@lru_cache(256)
def fast_length(at_least: int) -> int:
    """The next length with no prime factor above 5."""
    odd_parts = (3**a * 5**b for a in range(5) for b in range(3))
    return min(odd << max(ceil(at_least / odd) - 1, 0).bit_length() for odd in odd_parts)
