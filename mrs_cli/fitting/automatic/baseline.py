"""A smooth complex baseline, which the view removes so that the solver never sees it.

The baseline is a sum of fixed curves with a Gaussian prior, whose width is the inverse of the
stiffness. Integrating it out leaves a weighting of the residual (variable projection). The
stiffness is chosen in _background.py.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mrs_cli.fitting.automatic._band_sums import Span, through_curves
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.lines import voigt_decay

BASELINES = ("spline", "wavelet", "none", "lowess", "variable-knots")
KNOT_PPM = 0.1
_ORDER = 3  # of the differences that the spline's penalty acts on (Eilers and Marx 1996)
_LOOSEST, _STIFFEST = 0.01, 4000.0
_LOWESS_SPAN = 4.0  # knot intervals on either side
_LIPID_PPM = np.arange(1.0, 1.71, 0.07)
_LIPID_SHAPES = ((0.18, 0.1), (0.26, 0.4))  # widths in ppm, and their Lorentzian shares


@dataclass(frozen=True, eq=False)
class Baseline:
    """Orthonormal curves over the weighted bins, and the prior variance of each at stiffness 1."""

    weights: np.ndarray
    curves: np.ndarray  # bins x curves
    variances: np.ndarray

    def shares(self, stiffness: float | np.ndarray) -> np.ndarray:
        """The part of each curve's content that the baseline takes."""
        return 1 / (1 + np.divide.outer(stiffness, self.variances))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(((self.weights != 0) & (self.weights != 1)).any())

    @cached_property
    def span(self) -> Span:
        return Span.of(self.weights, self.curves)


def baseline_for(
    kind: str, weights: np.ndarray, ppm: np.ndarray, lipid_room: float = 0.0
) -> Baseline:
    """`lipid_room` loosens it where fat from outside the voxel lands, at any phase and shift."""
    first, last = round(float(ppm[0]), 3), round(float(ppm[-1]), 3)
    return _baseline(kind, weights.tobytes(), first, last, lipid_room)


@lru_cache(128)
def _baseline(
    kind: str, weight_bytes: bytes, first_ppm: float, last_ppm: float, lipid_room: float
) -> Baseline:
    weights = np.frombuffer(weight_bytes)
    if kind == "none":
        return Baseline(weights, np.zeros((len(weights), 0)), np.zeros(0))
    intervals = max(round(abs(last_ppm - first_ppm) / KNOT_PPM), 1)
    position = np.linspace(0, min(intervals, len(weights) // 4), len(weights))
    damped = {"wavelet": _wavelets, "lowess": _lowess}.get(kind, _splines)(position)
    if lipid_room:
        lines = _lipid_lines(first_ppm, last_ppm, len(weights))
        damped = np.hstack([damped, lipid_room * lines])
    damped *= weights[:, None]
    free = np.linalg.qr(np.vander(position / position[-1], 2) * weights[:, None])[0]
    curves, sizes, _ = np.linalg.svd(damped - free @ (free.T @ damped), full_matrices=False)
    variances = sizes**2 * position[1]
    kept = variances > 1e-2 * _LOOSEST
    return Baseline(
        weights, np.hstack([free, curves[:, kept]]), np.append([np.inf] * 2, variances[kept])
    )


@lru_cache(32)
def _lipid_lines(first_ppm: float, last_ppm: float, bins: int) -> np.ndarray:
    """Absorption and dispersion of broad lines wherever fat may land, each about 1 high."""
    time = np.arange(400) / 32  # in units of 1 / ppm
    decays = [
        width
        * voigt_decay(time, share * width, (1 - share) * width)
        * np.exp(2j * np.pi * centre * time)
        for centre in _LIPID_PPM
        for width, share in _LIPID_SHAPES
    ]
    turns = np.exp(-2j * np.pi * np.outer(np.linspace(first_ppm, last_ppm, bins), time))
    lines = turns @ np.transpose(decays) / 16
    return np.hstack([lines.real, lines.imag])


def _splines(position: np.ndarray) -> np.ndarray:
    """Cubic B-splines, combined so that unit coefficients have unit penalty."""
    count = round(position[-1]) + 3
    distance = abs(position[:, None] - np.arange(-1, count - 1))
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    bend = (position - position[-1] / 2) ** 2 * np.sqrt(position[-1]) / 4
    return np.column_stack([splines @ _unit_penalties(count), bend])


@lru_cache(8)
def _unit_penalties(count: int) -> np.ndarray:
    return np.linalg.pinv(np.diff(np.eye(count), min(_ORDER, count - 1), axis=0))


def _wavelets(position: np.ndarray) -> np.ndarray:
    """Ricker wavelets on dyadic scales, with more room for the coarse ones."""
    columns: list[np.ndarray] = []
    scale = 1.5
    while scale < 2 * position[-1] or not columns:
        u = (position[:, None] - np.arange(-scale, position[-1] + 2 * scale, scale)) / scale
        columns.append(scale**2.5 * (1 - u**2) * np.exp(-(u**2) / 2) / 4)
        scale *= 2
    return np.hstack(columns)


def _lowess(position: np.ndarray) -> np.ndarray:
    """Curves that local straight-line regression with tricube weights (Cleveland 1979) lets pass.

    The less it would change one, the more room that one has.
    """
    grid = np.linspace(0, position[-1], 3 * round(position[-1]) + 4)
    distance = (grid - grid[:, None]) / _LOWESS_SPAN
    weights = np.maximum(1 - abs(distance) ** 3, 0) ** 3
    first, second = ((weights * distance**power).sum(axis=1, keepdims=True) for power in (1, 2))
    smoother = weights * (second - first * distance)
    smoother /= smoother.sum(axis=1, keepdims=True)
    curves = smoother @ smoother @ np.linalg.pinv(np.eye(len(grid)) - smoother, 1e-9)
    return _LOWESS_SPAN * np.transpose([np.interp(position, grid, curve) for curve in curves.T])


class BandView:
    """Filtered signals to their bins in units of the noise, less what the baseline takes.

    With the amounts a of the curves of `span`, each as its real and then its imaginary part, the
    baseline takes aᵀ·taken·a of a spectrum's sum of squares.
    """

    def __init__(self, band: Band, baseline: Baseline, noise: float, stiffness: float) -> None:
        self.band, self.baseline, self.noise, self.stiffness = band, baseline, noise, stiffness
        self.weights = baseline.weights
        self.is_weighted = baseline.is_weighted
        self.span, self.taken = baseline.span, np.diag(baseline.shares(stiffness).repeat(2))

    @property
    def freedom(self) -> float:
        """The number of complex values that it takes from the data."""
        return float(self.taken.trace()) / 2

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        return self.of_spectrum(self.band.bins(signals))

    def of_spectrum(self, spectra: np.ndarray) -> np.ndarray:
        seen = self.without_baseline(spectra)
        return np.concatenate([seen.real, seen.imag], axis=-1) / self.noise

    def without_baseline(self, spectra: np.ndarray) -> np.ndarray:
        """As `of_spectrum`, but complex and in the units of the data."""
        seen, (finding, removed) = spectra * self.weights / np.sqrt(self.band.length), self.removal
        return seen - (seen @ finding) @ removed

    @cached_property
    def removal(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns that find the curves' amounts, and the spectrum to remove for each."""
        curves, shares = self.baseline.curves, self.baseline.shares(self.stiffness)
        return curves, (curves * (1 - np.sqrt(1 - shares))).T

    def scaled(self, spectra: np.ndarray) -> np.ndarray:
        """Real and imaginary parts as rows of their own, the baseline still in them."""
        parts = np.stack([spectra.real, spectra.imag], axis=-2).reshape(-1, spectra.shape[-1])
        return parts * self.weights / (np.sqrt(self.band.length) * self.noise)

    def noise_response(self, jacobian: np.ndarray) -> np.ndarray | None:
        """Weights change the noise, and not the background's doubt, which the rest stands for."""
        return jacobian * np.tile(self.weights, 2) if self.is_weighted else None

    def baseline_in(self, residual: np.ndarray) -> np.ndarray:
        """The baseline under the data, given data minus model. Unweighted bins are bridged."""
        return self._bridged(through_curves(residual, self.span, self.taken))

    def _bridged(self, weighted: np.ndarray) -> np.ndarray:
        used = self.weights.nonzero()[0]
        if len(used) == len(weighted):
            return weighted / self.weights
        return np.interp(np.arange(len(weighted)), used, weighted[used] / self.weights[used])
