"""FIDs seen through one spectral band, over the time that their signal lasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.spectra import WATER_PPM, Acquisition

Band = tuple[float, float]  # ppm, in either order

METABOLITE_BAND = (1.75, 4.15)  # of 1H: clear of lipid and of water
_LIPID_PPM = 1.3
_FEWEST_BINS = 12
_SHORTEST_S = 0.06


def band_mask(
    acquisition: Acquisition, hz: np.ndarray, band: Band | None, least: int = 1
) -> np.ndarray:
    """Which frequencies lie in the band; all of them for None."""
    ppm = acquisition.to_ppm(hz)
    low, high = sorted(band or (-np.inf, np.inf))
    inside = (ppm >= low) & (ppm <= high)
    if inside.sum() < least:
        raise MrsError(
            f"{low:g} to {high:g} ppm holds too little of the spectrum, "
            f"which spans {ppm.min():.2f} to {ppm.max():.2f} ppm"
        )
    return inside


def covers(acquisition: Acquisition, band: Band) -> bool:
    """Whether most of the band lies within the bandwidth."""
    low, high = sorted(acquisition.to_hz(np.array(band)))
    edge = acquisition.bandwidth_hz / 2
    return bool(min(high, edge) - max(low, -edge) > 0.7 * (high - low))


@dataclass(frozen=True, eq=False)
class BandView:
    """A linear map from FIDs to vectors: fade out at `duration_s`, transform, keep the band."""

    acquisition: Acquisition
    points: int
    band: Band | None = None
    duration_s: float = np.inf

    @cached_property
    def length(self) -> int:
        """The number of leading samples that count."""
        return int(min(self.points, max(16, 1.8 * self.duration_s / self.acquisition.dwell_s)))

    @cached_property
    def time_s(self) -> np.ndarray:
        return np.arange(self.length) * self.acquisition.dwell_s

    @cached_property
    def fade(self) -> np.ndarray:
        """Flat at the start and smooth throughout, so that it spreads no water into the band."""
        return np.exp(-np.minimum((self.time_s / self.duration_s) ** 4, 30))

    @cached_property
    def size(self) -> int:
        """Of the transform. Padding a FID that has not faded would make it ring."""
        return self.points if self.length == self.points else 1 << (self.length - 1).bit_length()

    @cached_property
    def bins(self) -> np.ndarray:
        hz = np.fft.fftfreq(self.size, self.acquisition.dwell_s)
        inside = np.flatnonzero(band_mask(self.acquisition, hz, self.band, least=2))
        return inside[np.argsort(hz[inside])]

    @cached_property
    def hz(self) -> np.ndarray:
        return np.fft.fftfreq(self.size, self.acquisition.dwell_s)[self.bins]

    @cached_property
    def taper(self) -> np.ndarray:
        """Soft edges keep a peak from jumping in and out of the band."""
        position = (np.arange(len(self.bins)) + 0.5) / len(self.bins)
        edge = np.minimum(position, 1 - position) / (0.05 if self.band else 1e-9)
        return np.sin(np.pi / 2 * np.minimum(edge, 1))

    @cached_property
    def noise_gain(self) -> float:
        """The expected |vector|² of noise of unit power."""
        return float(np.sum(self.taper**2) * np.sum(self.fade**2) / self.size)

    def __call__(self, fids: np.ndarray) -> np.ndarray:
        fade = self.fade.astype(np.result_type(fids.real.dtype, np.float32))
        spectrum = np.fft.fft(fids[..., : self.length] * fade, self.size, norm="ortho")
        return spectrum[..., self.bins] * self.taper

    def filters(self, vectors: np.ndarray) -> np.ndarray:
        """Time-domain h with Σ conj(h)·fid = ⟨vector, view(fid)⟩."""
        spectrum = np.zeros((*vectors.shape[:-1], self.size), complex)
        spectrum[..., self.bins] = vectors * self.taper
        return np.fft.ifft(spectrum, norm="ortho")[..., : self.length] * self.fade

    def baseline(
        self, terms: int | None = None, tails: tuple[float, ...] | None = None
    ) -> np.ndarray:
        """Orthonormal rows that span a polynomial and the tails of peaks outside the band.

        By default: a term for each 0.45 ppm, and for 1H the tails of water and lipid.
        """
        count = len(self.bins)
        if terms is None:
            terms = int(np.clip(np.ptp(self.hz) / self.acquisition.mhz / 0.45 + 1, 1, 6))
        if tails is None:
            is_proton = self.acquisition.nucleus == "1H"
            tails = (WATER_PPM,) * 3 + (_LIPID_PPM,) * 2 if is_proton else ()
        angles = np.arccos(np.linspace(-1, 1, count))  # for Chebyshev's polynomials
        shapes = [np.cos(order * angles) + 0j for order in range(terms)]
        for number, ppm in enumerate(tails):
            offset = self.hz - self.acquisition.to_hz(ppm)
            is_smooth = terms > 0 and np.abs(offset).min() > 1.5 * np.ptp(offset)
            if offset[0] * offset[-1] > 0 and not is_smooth:
                pole = 1 / (1j * offset + 0.04 * self.acquisition.mhz)
                shapes.append((pole / np.abs(pole).max()) ** tails[: number + 1].count(ppm))
        del shapes[max(min(terms, 2), terms - len(shapes) + count // 3) : terms]
        rows = np.reshape(shapes[: count // 3], (-1, count)) * self.taper
        return np.linalg.qr(rows.T)[0].T if len(rows) else rows

    def fitted_to(self, fids: np.ndarray, noise: float) -> BandView:
        """The view that fades where the mean power of these FIDs has sunk into their noise."""
        rows = fids.reshape(-1, fids.shape[-1])
        rows = rows[:: max(1, len(rows) // 128)]
        baseline = self.baseline(14 if self.band else None)  # lipid must not set the time
        vectors = without(self(rows), baseline)
        left = np.mean(self.taper**2) - np.sum(np.abs(np.fft.ifft(baseline, norm="ortho")) ** 2, 0)
        power = np.mean(np.abs(np.fft.ifft(vectors, norm="ortho")) ** 2, axis=0)
        excess = np.cumsum(power - noise * np.maximum(left, 0) * (1 + 1 / np.sqrt(len(rows))))
        # The end is left out: what a band filter spreads before t = 0 lands there.
        last = np.argmax(excess[: max(1, len(power) * 4 // 5)]) + 1
        # Spurious echoes come late. They must not draw the view out beyond the decay.
        so_far, later = excess[:last], excess[np.minimum(np.arange(last) * 3 // 2 + 2, last - 1)]
        has_ended = (so_far > 0.3 * so_far[-1]) & (later < 1.015 * so_far)
        span = min(1.3 * last, 1.6 * (np.argmax(has_ended) + 1))
        whole_s = self.size * self.acquisition.dwell_s
        width_hz = len(self.bins) / whole_s
        duration_s = max(whole_s * span / len(power), _FEWEST_BINS / width_hz, _SHORTEST_S)
        return replace(self, duration_s=min(duration_s, self.duration_s))


def without(vectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The vectors less their part in the span of orthonormal rows."""
    return vectors - (vectors @ rows.conj().T) @ rows
