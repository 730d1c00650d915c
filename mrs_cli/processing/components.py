"""A FID as a sum of damped exponentials.

HSVD: Barkhuijsen, de Beer and van Ormondt, J Magn Reson 73:553 (1987).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.limits import check_limit
from mrs_cli.lines import exponential_factors, sum_of_exponentials
from mrs_cli.processing.hankel import leading_vectors
from mrs_cli.processing.noise import acquired_points, noise_deviation
from mrs_cli.spectra import Acquisition, Spectra

MAX_POINTS = 2**15
MAX_RANK = 256

_STEADY_GROWTH = 0.02  # over the whole FID: noise tips an undamped line either way
_FEWEST_POINTS = 8
_USUAL_POINTS, _USUAL_SECONDS, _MOST_AUTOMATIC_POINTS = 1024, 0.2, 8192


@dataclass(frozen=True)
class HsvdSettings:
    """fitMAN's four settings, and the widest component to remove. None is automatic."""

    points: int | None = None  # from the start of the FID
    columns: int | None = None  # of the Hankel matrix
    rank: int = 30
    tolerance: float = 0.0  # singular values below this fraction of the largest are dropped
    max_width_hz: float | None = None


_DEFAULTS = HsvdSettings()


@dataclass(frozen=True, eq=False)
class Components:
    """Lines amplitude·exp(rate·n), by falling chemical shift. `length` counts the samples n."""

    rates: np.ndarray
    amplitudes: np.ndarray
    acquisition: Acquisition
    length: int
    points: int = 0  # those that went into the Hankel matrix

    @property
    def hz(self) -> np.ndarray:
        return self.rates.imag / (2 * np.pi * self.acquisition.dwell_s)

    @property
    def ppm(self) -> np.ndarray:
        return self.acquisition.to_ppm(self.hz)

    @property
    def width_hz(self) -> np.ndarray:
        """Full width at half maximum; negative where the line grows."""
        return -self.rates.real / (np.pi * self.acquisition.dwell_s)

    @property
    def growing(self) -> np.ndarray:
        return self.rates.real * self.length > _STEADY_GROWTH

    def within(self, band: Sequence[float]) -> np.ndarray:
        return (self.ppm >= min(band)) & (self.ppm <= max(band))

    def fid(self, chosen: np.ndarray, points: int) -> np.ndarray:
        """The sum of the chosen lines; zero where the data were only zero-filled."""
        signal = np.zeros(points, complex)
        signal[: self.length] = sum_of_exponentials(
            self.amplitudes[chosen], self.rates[chosen], self.length
        )
        return signal


def decompose(fid: Spectra, settings: HsvdSettings = _DEFAULTS, growing: bool = True) -> Components:
    """The components of one FID. Without `growing`, the decaying ones alone are fitted to it."""
    length = acquired_points(fid.samples)
    if not length:
        return Components(np.zeros(0, complex), np.zeros(0, complex), fid.acquisition, 1)
    scale = abs(fid.samples).max()
    samples = fid.samples[:length].astype(complex) / scale
    points, columns = _sizes(samples, fid.acquisition.dwell_s, settings)
    rank = min(settings.rank, columns, points - columns)
    vectors, values = leading_vectors(samples[:points], columns, rank)
    rates = _rates(vectors[values >= settings.tolerance * values.max(initial=0)])
    if not growing:
        rates = rates[rates.real * length <= _STEADY_GROWTH]
    amplitudes = scale * _amplitudes(samples[:points], rates)
    return Components(rates, amplitudes, fid.acquisition, length, points)


def _sizes(samples: np.ndarray, dwell_s: float, settings: HsvdSettings) -> tuple[int, int]:
    check_limit(settings.rank, MAX_RANK, "components")
    points = min(settings.points or _lasting_points(samples, dwell_s), len(samples))
    if settings.points is None and settings.columns:
        points = min(max(points, 2 * settings.columns), len(samples))
    check_limit(points, MAX_POINTS, "points in the Hankel matrix")
    if points < _FEWEST_POINTS:
        raise MrsError(f"{points} points are too few for HSVD, which needs {_FEWEST_POINTS}")
    columns = settings.columns or min(points // 2, max(points // 4, 256))
    if columns >= points - 1:
        raise MrsError(f"{columns} columns are too many for {points} points; lower --hankel")
    return points, columns


def _lasting_points(samples: np.ndarray, dwell_s: float) -> int:
    """Enough points to resolve the lines, and to cover water that rings on, as in a phantom."""
    level = max(5 * noise_deviation(samples), 1e-4 * abs(samples).max())
    lasting = np.flatnonzero(abs(samples) > level).max(initial=0)
    wanted = int(min(max(lasting, _USUAL_POINTS, _USUAL_SECONDS / dwell_s), _MOST_AUTOMATIC_POINTS))
    return 1 << (wanted - 1).bit_length()


def _rates(vectors: np.ndarray) -> np.ndarray:
    """Logarithms of the eigenvalues of the map that shifts the vectors by one sample."""
    earlier, later = vectors[:, :-1], vectors[:, 1:]
    overlap = earlier.conj() @ earlier.T + 1e-14 * np.eye(len(vectors))
    poles = np.linalg.eigvals(np.linalg.solve(overlap, earlier.conj() @ later.T))
    rates = np.log(np.where(abs(poles) > 1e-12, poles, 1e-12))
    return rates[np.argsort(rates.imag)]


def _amplitudes(samples: np.ndarray, rates: np.ndarray) -> np.ndarray:
    points, count = len(samples), len(rates)
    if not count:
        return np.zeros(0, complex)
    grows = rates.real > 0  # these are counted back from the end, so that nothing overflows
    coarse, fine = exponential_factors(np.where(grows, -rates, rates), points)
    lines = (coarse[:, :, None] * fine[:, None, :]).reshape(count, -1)[:, :points]
    lines[grows] = lines[grows, ::-1]
    triangle = np.asarray(np.linalg.qr(np.vstack([lines, samples]).T, mode="r"))
    fitted = np.linalg.lstsq(triangle[:, :count], triangle[:, count], rcond=1e-12)[0]
    return fitted * np.exp(np.where(grows, -rates, 0) * (points - 1))
