"""A smooth complex baseline, which the view removes so that the solver never sees it.

The baseline is a sum of fixed curves with a Gaussian prior, whose width is the inverse of the
stiffness. Integrating it out leaves a weighting of the residual (variable projection), and the
stiffness is the one that makes the data most likely (restricted maximum likelihood).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mrs_cli.fitting.band import Band

BASELINES = ("spline", "wavelet", "none")
KNOT_PPM = 0.1
_ORDER = 3  # of the differences that the spline's penalty acts on (Eilers and Marx 1996)
_STIFFNESSES = 10.0 ** np.arange(-2, 5.1, 0.25)


@dataclass(frozen=True, eq=False)
class Baseline:
    """Orthonormal curves over the weighted bins, and the prior variance of each at stiffness 1."""

    weights: np.ndarray
    curves: np.ndarray  # bins x curves
    variances: np.ndarray

    def shares(self, stiffness: float | np.ndarray) -> np.ndarray:
        """The part of each curve's content that the baseline takes."""
        return 1 / (1 + np.divide.outer(stiffness, self.variances))


def baseline_for(kind: str, weights: np.ndarray, span_ppm: float) -> Baseline:
    return _baseline(kind, weights.tobytes(), max(round(span_ppm / KNOT_PPM), 1))


@lru_cache(16)
def _baseline(kind: str, weight_bytes: bytes, intervals: int) -> Baseline:
    weights = np.frombuffer(weight_bytes)
    if kind == "none":
        return Baseline(weights, np.zeros((len(weights), 0)), np.zeros(0))
    position = np.linspace(0, min(intervals, len(weights) // 4), len(weights))
    free = np.linalg.qr(np.vander(position / position[-1], 2) * weights[:, None])[0]
    damped = (_splines if kind == "spline" else _wavelets)(position) * weights[:, None]
    curves, sizes, _ = np.linalg.svd(damped - free @ (free.T @ damped), full_matrices=False)
    kept = sizes > 1e-7 * sizes[0]
    variances = sizes[kept] ** 2 * position[1]
    return Baseline(weights, np.hstack([free, curves[:, kept]]), np.append([np.inf] * 2, variances))


def _splines(position: np.ndarray) -> np.ndarray:
    """Cubic B-splines, combined so that unit coefficients have unit penalty."""
    count = round(position[-1]) + 3
    distance = abs(position[:, None] - np.arange(-1, count - 1))
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    penalised = splines @ np.linalg.pinv(np.diff(np.eye(count), min(_ORDER, count - 1), axis=0))
    bend = (position - position[-1] / 2) ** 2 * np.sqrt(position[-1]) / 4
    return np.column_stack([penalised, bend])


def _wavelets(position: np.ndarray) -> np.ndarray:
    """Ricker wavelets on dyadic scales, with more room for the coarse ones."""
    columns: list[np.ndarray] = []
    scale = 1.5
    while scale < 2 * position[-1] or not columns:
        u = (position[:, None] - np.arange(-scale, position[-1] + 2 * scale, scale)) / scale
        columns.append(scale**2.5 * (1 - u**2) * np.exp(-(u**2) / 2) / 4)
        scale *= 2
    return np.hstack(columns)


class BandView:
    """Filtered signals to their bins in units of the noise, less what the baseline takes."""

    def __init__(self, band: Band, baseline: Baseline, noise: float, stiffness: float) -> None:
        self.band, self.baseline, self.noise, self.stiffness = band, baseline, noise, stiffness
        self.weights = baseline.weights
        self._factors = self.weights / (noise * np.sqrt(band.length))
        self._taken = baseline.curves * (1 - np.sqrt(1 - baseline.shares(stiffness)))

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        return self.of_spectrum(self.band.bins(signals))

    def of_spectrum(self, spectra: np.ndarray) -> np.ndarray:
        parts = self.scaled(spectra)
        parts -= (parts @ self.baseline.curves) @ self._taken.T
        return parts.reshape(*spectra.shape[:-1], -1)

    def scaled(self, spectra: np.ndarray) -> np.ndarray:
        """Real and imaginary parts as rows of their own."""
        parts = np.stack([spectra.real, spectra.imag], axis=-2) * self._factors
        return parts.reshape(-1, spectra.shape[-1])

    def noise_response(self, jacobian: np.ndarray) -> None:
        return None

    def baseline_in(self, residual: np.ndarray) -> np.ndarray:
        """The baseline under the data, given data minus model. Unweighted bins are bridged."""
        curves, used = self.baseline.curves, np.flatnonzero(self.weights)
        weighted = curves @ (
            self.baseline.shares(self.stiffness) * ((residual * self.weights) @ curves)
        )
        return np.interp(np.arange(len(residual)), used, weighted[used] / self.weights[used])


def likeliest_stiffness(
    view: BandView,
    residual: np.ndarray,
    derivatives: np.ndarray,
    prior_rows: np.ndarray,
    prior_residuals: np.ndarray,
) -> float:
    """The stiffness with the greatest evidence, the model's parameters integrated out.

    `residual` and `derivatives` are complex spectra of data minus model and of the Jacobian.
    """
    baseline = view.baseline
    if not len(baseline.variances):
        return view.stiffness
    count = len(derivatives)
    rows = view.scaled(np.vstack([derivatives, residual]))
    along = (rows @ baseline.curves).reshape(count + 1, -1)
    whole = rows.reshape(count + 1, -1)
    priors = np.column_stack([prior_rows, prior_residuals])
    gram = whole @ whole.T + priors.T @ priors
    # Eliminating the parameters once leaves a small problem in the curves for each stiffness.
    unit = np.sqrt(np.maximum(gram.diagonal()[:-1], 1e-300))
    curvature = gram[:-1, :-1] / unit / unit[:, None] + 1e-9 * np.eye(count)
    crossed = np.column_stack([along[:-1], gram[:-1, -1]]) / unit[:, None]
    explained = crossed.T @ np.linalg.solve(curvature, crossed)
    overlap = np.eye(along.shape[1]) - explained[:-1, :-1]
    content = along[-1] - explained[:-1, -1]
    spread = np.sqrt(np.tile(np.minimum(baseline.variances, 1e14), 2))
    loose = spread >= 1e7
    solved = np.linalg.solve(
        overlap[np.ix_(loose, loose)] + 1e-9 * np.eye(loose.sum()),
        np.column_stack([overlap[loose][:, ~loose], content[loose]]),
    )
    content = (content[~loose] - overlap[~loose][:, loose] @ solved[:, -1]) * spread[~loose]
    overlap = overlap[~loose][:, ~loose] - overlap[~loose][:, loose] @ solved[:, :-1]
    sizes, axes = np.linalg.eigh(overlap * np.outer(spread[~loose], spread[~loose]))
    sizes = np.maximum(sizes, 0)
    total = sizes + _STIFFNESSES[:, None]
    deviance = np.log(total / _STIFFNESSES[:, None]).sum(axis=1) - (
        (content @ axes) ** 2 / total
    ).sum(axis=1)
    best = int(np.clip(deviance.argmin(), 1, len(deviance) - 2))
    before, here, after = deviance[best - 1 : best + 2]
    between = np.clip((before - after) / max(2 * (before - 2 * here + after), 1e-12), -1, 1)
    return float(_STIFFNESSES[best] * 10 ** (0.25 * between))
