"""All that no component describes, as Gaussian processes whose sizes the data choose.

They are the baseline, the departure of this brain's macromolecules from the model's, fat of any
shape, and the wing of water. The view integrates them out, so their doubt is in every bound. Their
sizes maximise the evidence with the fit's parameters integrated out (MacKay, Neural Comput 1992).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import exp, log

import numpy as np

from mrs_cli.fitting._algebra import (
    explained,
    inverse_of_sum,
    plus_priors,
    reduced,
    variance_slopes,
)
from mrs_cli.fitting.automatic._band_sums import Span, through_curves
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.baseline import _LOOSEST, _STIFFEST, BandView, Baseline, _baseline
from mrs_cli.fitting.problem import Priors
from mrs_cli.lines import voigt_decay

BASELINE, MACROMOLECULES, LIPIDS, FAT, WATER = (
    "baseline",
    "macromolecules",
    "lipids",
    "fat",
    "water",
)
CENTRES_PPM = np.arange(0.3, 4.9, 0.04)  # of the lines that the processes are made of
# Their widths in ppm, each with its SD as a share of the local height.
_MACROMOLECULE_LINES = ((0.09, 0.06), (0.3, 0.1))
_FAT_LINES, _WATER_LINES = ((0.1, 0.15), (0.22, 1.0)), ((0.15, 0.2), (0.4, 1.0))
_LIPID_LINES = ((0.1, 0.04), (0.22, 0.12))
# (ppm, width, height) of a fatty-acid chain's resonances, each as far as it may reach.
_LIPID_PEAKS = (
    (1.3, 0.25, 0.6),
    (0.9, 0.2, 0.4),
    (1.6, 0.2, 0.3),
    (2.2, 0.4, 0.5),
    (2.8, 0.2, 0.1),
)
_VALLEY_SHARE = 0.1  # of the tallest height: even between their peaks, macromolecules differ
_TIMES = np.arange(256) / 16  # in units of 1 / ppm
_EARLIEST, _LATEST, _SMOOTH_CURVES = -0.9, 10.0, 12
_SETTLED = 0.4  # of the sizes' logarithms
_LOCAL_PPM = 0.5  # the stretch over which a variable baseline has its own flexibility


@dataclass(frozen=True)
class Size:
    """The prior of the logarithm of a process's variance, and its limits."""

    centre: float
    deviation: float
    lowest: float = -12.0
    highest: float = 25.0

    def within(self, size: float) -> float:
        return float(min(max(size, self.lowest), self.highest))


BASELINE_SIZE = Size(-3.0, 10.0, -np.log(_STIFFEST), -np.log(_LOOSEST))
SPARE_SIZE = Size(-6.0, 5.0)  # absent unless the data ask for it


@dataclass(frozen=True, eq=False)
class Background:
    """Orthonormal curves over the weighted bins, and each process's covariance in them."""

    baseline: Baseline
    curves: np.ndarray  # bins x curves, the first of which are of unlimited size
    names: tuple[str, ...]
    # For each name, over the amounts of the other curves: each real part, then its imaginary part.
    covariances: np.ndarray

    @cached_property
    def span(self) -> Span:
        return Span.of(self.baseline.weights, self.curves)

    @property
    def limited(self) -> slice:
        """The amounts that the covariances are of."""
        return slice(2 * self.curves.shape[1] - self.covariances.shape[1], None)


def background_for(
    kind: str,
    weights: np.ndarray,
    ppm: np.ndarray,
    macromolecules: np.ndarray | None,
    fat: bool,
    water: bool,
) -> Background:
    """`macromolecules` are their heights at CENTRES_PPM, with 1 for the tallest."""
    heights = None if macromolecules is None else macromolecules.round(3).tobytes()
    first, last = round(float(ppm[0]), 3), round(float(ppm[-1]), 3)
    return _background(kind, weights.tobytes(), first, last, heights, fat, water)


@lru_cache(64)
def _background(
    kind: str,
    weight_bytes: bytes,
    first: float,
    last: float,
    heights: bytes | None,
    fat: bool,
    water: bool,
) -> Background:
    baseline = _baseline(kind, weight_bytes, first, last, 0.0)
    weights, is_free = baseline.weights, np.isinf(baseline.variances)
    free, smooth = baseline.curves[:, is_free], baseline.curves[:, ~is_free]
    ppm, curves = np.linspace(first, last, len(weights)), smooth + 0j
    profiles: dict[str, tuple[np.ndarray, tuple[tuple[float, float], ...]]] = {}
    if heights is not None:
        profiles[MACROMOLECULES] = (
            np.frombuffer(heights) + _VALLEY_SHARE * (abs(CENTRES_PPM - 2.55) < 1.85),
            _MACROMOLECULE_LINES,
        )
    if fat:
        profiles[LIPIDS] = (
            np.sum(
                [size * _bell(CENTRES_PPM, at, width) for at, width, size in _LIPID_PEAKS], axis=0
            ),
            _LIPID_LINES,
        )
        profiles[FAT] = (
            _bell(CENTRES_PPM, 1.35, 0.45),
            _FAT_LINES,
        )
    if water and kind != "none":
        profiles[WATER] = _bell(np.minimum(CENTRES_PPM, 4.5), 4.5, 0.5), _WATER_LINES
    if profiles:
        # Broad lines are over within the first samples of a FID, which therefore span them.
        times = np.arange(_EARLIEST, _LATEST, 1 / (1.1 * abs(last - first)))
        columns = np.hstack(
            [free, smooth[:, :_SMOOTH_CURVES], weights[:, None] * _turns(ppm, times)]
        )
        curves = np.linalg.qr(columns)[0][:, free.shape[1] :]
    seen, factors = curves.conj().T, {}
    rough = smooth * np.sqrt(baseline.variances[~is_free])
    if rough.size:
        factors[BASELINE] = seen @ rough
    if kind == "variable-knots":
        wiggles = smooth * np.sqrt(np.minimum(baseline.variances[~is_free], 1e3))
        for centre in np.linspace(first, last, min(round(abs(last - first) / _LOCAL_PPM) + 1, 12)):
            near = _bell(ppm, centre, max(_LOCAL_PPM, abs(last - first) / 11))
            factors[f"{BASELINE} near {centre:.1f} ppm"] = seen @ (near[:, None] * wiggles)
    in_time = (seen * weights) @ _turns(ppm, _TIMES) if profiles else seen
    for name, (profile, lines) in profiles.items():
        used = profile > 0.003
        factors[name] = np.hstack(
            [in_time @ _lines(width)[:, used] * (share * profile[used]) for width, share in lines]
        )
    covariances = np.zeros((len(factors), 2 * len(seen), 2 * len(seen)))
    for covariance, factor in zip(covariances, factors.values(), strict=True):
        own = factor @ factor.conj().T
        covariance[::2, ::2] = covariance[1::2, 1::2] = own.real
        covariance[1::2, ::2], covariance[::2, 1::2] = own.imag, -own.imag
    return Background(baseline, np.hstack([free, curves]), tuple(factors), covariances)


def _bell(ppm: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-4 * np.log(2) * ((ppm - centre) / width) ** 2)


def _turns(ppm: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The spectrum of a sample at each of these evenly spaced times."""
    step = np.vander(np.exp(2j * np.pi * ppm * (times[1] - times[0])), len(times), increasing=True)
    return step * np.exp(2j * np.pi * ppm * times[0])[:, None]


@cache
def _lines(width_ppm: float) -> np.ndarray:
    """FIDs of Gaussian lines at CENTRES_PPM. With unit amounts, their sum has an SD of about 1."""
    decay = voigt_decay(_TIMES, 0, width_ppm) * np.where(_TIMES > 0, 1, 0.5)
    overlap = np.sqrt(2 * np.sum(_bell(CENTRES_PPM, 2.5, width_ppm) ** 2))
    return (_turns(-CENTRES_PPM, _TIMES) * decay / (decay.sum() * overlap)).T


class BackgroundView(BandView):
    """`sizes` are the logarithms of the processes' variances, in units of the noise's."""

    def __init__(
        self, band: Band, background: Background, noise: float, sizes: Mapping[str, float]
    ) -> None:
        self.band, self.background, self.noise, self.sizes = band, background, noise, sizes
        self.baseline, self.weights = background.baseline, background.baseline.weights
        self.stiffness = exp(-sizes.get(BASELINE, 0))
        self.is_weighted = self.baseline.is_weighted
        self._variances = np.exp([sizes[name] for name in background.names])
        unit = np.eye(background.covariances.shape[1])
        self._left = inverse_of_sum(unit, background.covariances, self._variances)
        self.span, self.taken = background.span, np.eye(2 * background.curves.shape[1])
        self.taken[background.limited, background.limited] -= self._left

    @cached_property
    def removal(self) -> tuple[np.ndarray, np.ndarray]:
        taken = self.taken[::2, ::2] + 1j * self.taken[1::2, ::2]
        shares, axes = np.linalg.eigh(taken)
        curves = self.background.curves @ axes
        return curves.conj(), (curves * (1 - np.sqrt(np.maximum(1 - shares, 0)))).T

    def part_in(self, residual: np.ndarray, name: str) -> np.ndarray:
        """What one process takes, given data minus model."""
        at, limited = self.background.names.index(name), self.background.limited
        own, left = np.zeros((2, *self.taken.shape))
        own[limited, limited], left[limited, limited] = self.background.covariances[at], self._left
        rest = through_curves(residual, self.span, left)
        whole = self.span._replace(weights=np.ones(len(rest)))  # the rest is weighted already
        return self._bridged(self._variances[at] * through_curves(rest, whole, own))


def likeliest_sizes(
    background: Background,
    gram: np.ndarray,
    along: np.ndarray,
    priors: Priors,
    loose: np.ndarray,
    expected: Mapping[str, Size],
    start: Mapping[str, float],
    sweeps: int,
) -> dict[str, float]:
    """`gram` and `along` are the products of the Jacobian and the residual, in units of the noise.

    `priors` are centred on the present parameters, of which only the `loose` ones can follow.
    """
    priors_of = [expected[name] for name in background.names]
    sizes = [
        prior.within(start[name]) for name, prior in zip(background.names, priors_of, strict=True)
    ]
    if not sizes:
        return {}
    # Without any prior, the data give the curves' amounts as `seen`, with the covariance `doubt`.
    beside = reduced(gram, along, np.eye(len(along)), 1.0)
    along = along[background.limited]
    every, none = np.ones(len(loose), bool), np.zeros(len(loose))
    curvature, slope = plus_priors(
        beside[:-1, :-1].copy(), beside[-1, :-1], priors.rows, priors.centres, none, every
    )
    crossed = np.concatenate([along[:, :-1], slope[None]]).T.copy()
    both = explained(curvature, loose, crossed, 1e-9)
    doubt, seen = np.eye(len(along)) + both[:-1, :-1], along[:, -1] - both[-1, :-1]
    for _ in range(sweeps):
        variances, change = np.exp(sizes), 0.0
        slopes = variance_slopes(doubt, background.covariances, variances, seen)
        for at, (used, found) in enumerate((variances * np.maximum(slopes, 1e-30)).T.tolist()):
            moved = _next_size(sizes[at], priors_of[at], used, found)
            change = max(change, abs(moved - sizes[at]) * (max(used, found) > 0.3))
            sizes[at] = moved
        if change < _SETTLED:
            break
    return dict(zip(background.names, sizes, strict=True))


def _next_size(size: float, prior: Size, used: float, found: float) -> float:
    """Nearby, −2 ln evidence is used·step + found·exp(−step), beside the prior's square."""
    step, stiffness = log((found + 0.05) / (used + 0.05)), 2 / prior.deviation**2
    for _ in range(3):
        left = found * exp(-step)
        slope = used - left + stiffness * (size + step - prior.centre)
        step -= min(max(slope / (left + stiffness), -2), 2)
    return prior.within(size + min(max(1.25 * step, -3), 6))
