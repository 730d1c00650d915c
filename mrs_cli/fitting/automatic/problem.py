"""The state of a basis fit, and how it is set up for one FID."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.fitting.automatic._background import MACROMOLECULES, BackgroundView
from mrs_cli.fitting.automatic._mixtures import Site
from mrs_cli.fitting.automatic._roles import roles_in
from mrs_cli.fitting.automatic.band import Band
from mrs_cli.fitting.automatic.band_model import BandModel
from mrs_cli.fitting.automatic.band_problem import BandProblem
from mrs_cli.fitting.automatic.baseline import BandView, baseline_for
from mrs_cli.fitting.automatic.components import Signals, nominal_mhz
from mrs_cli.fitting.automatic.model import SHARED, Layout, basis_model, lay_out
from mrs_cli.fitting.automatic.start import Start
from mrs_cli.fitting.model import SampledSignals
from mrs_cli.fitting.problem import Priors
from mrs_cli.fitting.result import AMPLITUDE, DELAY, GAUSS, LORENTZ, PHASE
from mrs_cli.fitting.solver import Solution, Stopping, minimise
from mrs_cli.fitting.uncertainty import covariance
from mrs_cli.lines import voigt_decay, voigt_width
from mrs_cli.processing._padding import measured_points
from mrs_cli.processing.hsvd import WATER_BAND_PPM, WATER_FOLLOWED, removed_bands
from mrs_cli.spectra import Spectra

FINE = Stopping(60, tolerance=2e-4, repeats=1, negligible=0.1)
_TRUST = 0.5
_DECAYS = 2.2  # time x linewidth at which even a Lorentzian has fallen to a thousandth
_HIGHEST_SNR = 3000.0  # noise is taken to be at least this far below the tallest point
DELAY_SD_S = 4e-5
_WIDEST_DELAY_SD_S = 1e-3  # the weighting narrows it, unless the data ask for more
_LIPID_ROOM = 3e3


@dataclass(frozen=True)
class BasisOptions:
    band_ppm: tuple[float, float] = (0.2, 4.2)
    weights: tuple[tuple[float, float, float], ...] = ()  # (ppm, ppm, weight) of regions
    baseline: str = "spline"
    stiffness: float | None = None  # None: from the data
    priors: bool = True
    prior_scale: float = 0.0  # the amplitude of 1 mM; 0: from the major metabolites
    search_ppm: float = 0.4
    signed: bool = False  # amplitudes may be negative, as after an inversion
    sample: str = "brain"  # a key of SAMPLES
    lineshape: str = "voigt"  # or "lorentzian" or "gaussian", which have no asymmetry either
    bounds: tuple[tuple[str, float, float], ...] = ()  # (name, low, high) of the user's
    start: tuple[float | None, ...] = (
        None,
        None,
        None,
    )  # shift in ppm, phase in degrees, width in Hz
    stopping: Stopping = FINE
    noise_ppm: tuple[float, float] | None = None  # where the noise is taken; None: the residual
    line_weight: float = 1.0  # of the bins near the metabolites' lines
    confidence: float = 0.95  # of the profile intervals

    @property
    def informed(self) -> bool:
        return self.priors and not self.signed


@dataclass(frozen=True, eq=False)
class BasisFit:
    data: Spectra
    signals: Signals
    options: BasisOptions
    layout: Layout
    offset_hz: float  # of the data from the basis, taken out before the fit
    spectrum: np.ndarray  # the data over the band
    problem: BandProblem
    view: BandView
    solution: Solution
    anchor: Priors | None = None
    typical: Priors | None = None  # those of the problem's priors that expect a healthy adult
    # For the Lorentzian width, the delay, each unknown of the sequence, and the macromolecules.
    sites: tuple[Site, ...] = ()

    @property
    def is_amplitude(self) -> np.ndarray:
        return self.layout.is_amplitude

    @property
    def stopping(self) -> Stopping:
        return self.options.stopping

    @cached_property
    def linewidth_hz(self) -> float:
        """Of the shared Voigt line."""
        values = self.solution.parameters
        lorentz = values[SHARED[LORENTZ]] + self.signals.linewidth_hz
        return max(float(voigt_width(lorentz, np.sqrt(values[SHARED[GAUSS]]))), 1.0)

    @cached_property
    def noise_floor(self) -> float:
        return _noise_floor(self.spectrum, self.view.band)

    @cached_property
    def users_noise(self) -> float | None:
        """The SD of one channel, in the region that the user has named."""
        if self.options.noise_ppm is None:
            return None
        points = sound_points(self.data)
        cut = self.data.with_samples(self.data.samples[:points])
        ppm, (low, high) = cut.ppm(), sorted(self.options.noise_ppm)
        region = cut.spectrum()[(low <= ppm) & (ppm <= high)]
        if len(region) < 16:
            raise MrsError(
                f"the data hold too little between {low:g} and {high:g} ppm; see --noise"
            )
        trend = np.vander(np.linspace(-1, 1, len(region)), 3)
        rest = region - trend @ np.linalg.lstsq(trend, region)[0]
        return float(np.linalg.norm(rest) / np.sqrt(2 * points * (len(region) - 3)))

    def snr(self, noise: float) -> float:
        """The tallest point of the fitted metabolites over the whole FID's noise."""
        height = abs(self.metabolite_spectrum).max()
        return float(
            height / (noise * np.sqrt(self.data.extra.get("acquired_points", self.data.points)))
        )

    @cached_property
    def metabolite_spectrum(self) -> np.ndarray:
        """Their spectrum, with two values a bin."""
        sharp = roles_in(self.signals).is_sharp
        return self.problem.band_model.sums(self.solution.parameters, sharp, 2)

    @cached_property
    def noise_between_lines(self) -> float:
        rest, used = self.residual() - self.background, self.view.weights > 0
        return self.view.band.noise_between_lines(rest, used)

    def fixed_priors(self) -> Priors:
        return self.layout.priors() + self.anchor if self.anchor else self.layout.priors()

    def group_weights(self) -> dict[str, np.ndarray]:
        """For each component, the weights of the parameters in its amplitude."""
        rows = self.layout.slopes[AMPLITUDE].copy()
        return {c.name: row for c, row in zip(self.signals.components, rows, strict=True)}

    def held(self) -> np.ndarray:
        return self.problem.at_bounds(self.solution.parameters) & ~self.is_amplitude

    def covariance(self) -> np.ndarray:
        curvature, spread = self.problem.information(self.solution.parameters)
        if self.typical is not None:  # in disease they mislead, so the bounds trust them less
            doubted = (1 - _TRUST) * self.typical.curvature
            is_plain, curvature = spread is curvature, curvature - doubted
            spread = curvature if is_plain else spread - doubted
        return covariance(curvature, spread, self.held())

    def residual(self) -> np.ndarray:
        """Data minus model over the band, the baseline still in it."""
        return self.spectrum - self.problem.band_model.spectrum(self.solution.parameters)

    @cached_property
    def background(self) -> np.ndarray:
        """What the view takes of the residual."""
        return self.view.baseline_in(self.residual())

    @cached_property
    def macromolecule_departure(self) -> np.ndarray | None:
        """The part of the background by which this brain's differ from the fitted ones."""
        if not (isinstance(self.view, BackgroundView) and MACROMOLECULES in self.view.sizes):
            return None
        return self.view.part_in(self.residual(), MACROMOLECULES)

    def with_problem(
        self, view: BandView, priors: Priors, linewidth_hz: float | None = None
    ) -> "BasisFit":
        model, old = self.problem.band_model, self.problem
        if linewidth_hz is not None:
            model = model_for(view.band, self.signals, self.layout, linewidth_hz)
        problem = BandProblem(model, view, self.spectrum, old.lower, old.upper, priors)
        return replace(self, problem=problem, view=view)

    def solved(self, stopping: Stopping, free: np.ndarray | None = None) -> "BasisFit":
        return replace(
            self, solution=minimise(self.problem, self.solution.parameters, stopping, free)
        )


def sound_points(data: Spectra) -> int:
    """Those acquired, less the last few, where some scanners' filters leave a copy of the first."""
    points = int(data.extra.get("acquired_points") or measured_points(data.samples))
    return points - min(points // 16, 64)


def stated_delay_s(data: Spectra) -> float:
    """Of the first sample. A pulse-acquire scan's is its TE, which the basis already holds."""
    own = data.acquisition
    if own.te_ms and (own.sequence == "pulse-acquire" or own.nucleus != "1H"):
        return 0.0
    return float(data.extra.get("first_sample_ms", 0)) / 1000


def band_for(data: Spectra, signals: Signals, options: BasisOptions, width_hz: float = 0.0) -> Band:
    acquisition = data.acquisition
    # Later points hold only noise, even in a well-shimmed voxel.
    longest_s = float(np.sqrt(64 / acquisition.mhz)) if acquisition.nucleus == "1H" else np.inf
    if width_hz:
        longest_s = min(longest_s, max(_DECAYS / width_hz, 0.25))
    points = min(
        sound_points(data),
        len(signals.components[0].fid),
        round(longest_s, 2) / acquisition.dwell_s,
    )
    return Band.between(acquisition, round(points), options.band_ppm)


def band_weights(data: Spectra, band: Band, options: BasisOptions, offset_hz: float) -> np.ndarray:
    """Users' regions, and nothing where the data no longer hold what the basis does."""
    ppm, weights = data.acquisition.to_ppm(band.hz), np.ones(len(band.hz))
    for *ends, weight in options.weights:
        weights[(min(ends) <= ppm) & (ppm <= max(ends))] = weight
    seen = data.acquisition.to_ppm(band.hz + offset_hz)
    for low, high in removed_bands(data.extra):
        axis = ppm if data.extra.get(WATER_FOLLOWED) and (low, high) == WATER_BAND_PPM else seen
        weights[(low < axis) & (axis < high)] = 0
    if np.count_nonzero(weights) < 16:
        raise MrsError("the weights leave too little of the band to fit")
    # The priors keep their strength.
    return weights / np.sqrt(weights @ weights / np.count_nonzero(weights))


def _noise_floor(spectrum: np.ndarray, band: Band) -> float:
    return max(float(abs(spectrum).max()) / _HIGHEST_SNR / np.sqrt(band.points), 1e-150)


@lru_cache(32)
def _filtered(band: Band, signals: Signals) -> SampledSignals:
    return band.filtered(np.array([component.fid for component in signals.components]))


@lru_cache(32)
def tallest_lines_hz(band: Band, signals: Signals) -> np.ndarray:
    """Where each component's tallest line lies."""
    broadened = _filtered(band, signals).at(np.zeros(1)) * voigt_decay(band.time_s, 0, 5.0)
    return band.hz[abs(band.bins(broadened, 4)).argmax(axis=1) // 4]


@lru_cache(8)
def _layout(signals: Signals, mhz: float) -> Layout:
    return lay_out(
        signals.components, mhz, -signals.linewidth_hz, _WIDEST_DELAY_SD_S, signals.difference_count
    )


@lru_cache(8)  # the starts of all scans have a few widths between them
def model_for(band: Band, signals: Signals, layout: Layout, linewidth_hz: float) -> BandModel:
    model = basis_model(band, _filtered(band, signals), layout, linewidth_hz)
    return BandModel(model, band, layout, _filtered_differences(band, signals))


@lru_cache(32)
def _filtered_differences(band: Band, signals: Signals) -> np.ndarray | None:
    """Of the components up to the last that has any."""
    varied = [at for at, c in enumerate(signals.components) if c.differences is not None]
    if not (varied and signals.difference_count):
        return None
    fids = np.zeros((signals.difference_count, varied[-1] + 1, band.points), complex)
    for at in varied:
        fids[:, at] = signals.components[at].differences[:, : band.points]  # type: ignore[index]
    return band.filtered(fids).at(np.zeros(1))


def _near_lines(band: Band, signals: Signals, width_hz: float) -> np.ndarray:
    """The bins in which a metabolite has at least a fifth of its greatest height."""
    sharp = _filtered(band, signals).at(np.zeros(1))[roles_in(signals).is_sharp]
    window = voigt_decay(band.time_s, 0, width_hz) * (1 - voigt_decay(band.time_s, 0, 4 * width_hz))
    heights = abs(band.bins(sharp * window))
    return (heights > 0.2 * heights.max(axis=1, keepdims=True)).any(axis=0)


def has_lipids(signals: Signals) -> bool:
    return bool(roles_in(signals).is_lipid.any())


def is_fatty(data: Spectra, signals: Signals, band: Band, offset_hz: float = 0.0) -> bool:
    """Whether the tallest thing in the band lies where lipid does."""
    if not has_lipids(signals):
        return False
    later = data.samples[: band.points].copy()
    later[:3] = 0
    heights = abs(band.spectrum(later, -offset_hz))
    return 0.8 < data.acquisition.to_ppm(band.hz[heights.argmax()]) < 1.7


def set_up(
    data: Spectra, signals: Signals, options: BasisOptions, band: Band, start: Start
) -> BasisFit:
    layout = _layout(signals, nominal_mhz(data.acquisition))
    model = model_for(band, signals, layout, start.width_hz)
    # Without room for it in the baseline, fat would drag the shift and phase along.
    room = (
        _LIPID_ROOM
        if is_fatty(data, signals, band, start.shift_hz) and options.stiffness is None
        else 0.0
    )
    ppm = data.acquisition.to_ppm(band.hz)
    weights = band_weights(data, band, options, start.shift_hz)
    if options.line_weight != 1:
        weights = weights * np.where(
            _near_lines(band, signals, start.width_hz), options.line_weight, 1
        )
        weights /= np.sqrt(np.mean(weights[weights > 0] ** 2))
    baseline = baseline_for(options.baseline, weights, ppm, room)
    spectrum = band.spectrum(data.samples, -start.shift_hz)
    noise = max(band.late_noise(spectrum), _noise_floor(spectrum, band))
    view = BandView(band, baseline, noise, options.stiffness or 3.0)
    lower = layout.lower.copy()
    lower[layout.amplitudes] = [
        -np.inf if options.signed or c.signed else 0 for c in signals.components
    ]
    upper = layout.upper
    if options.bounds or options.lineshape != "voigt":
        from mrs_cli.fitting.automatic._bounds import users_bounds

        lower, upper = users_bounds(
            lower, layout, signals, options.bounds, options.lineshape, data.acquisition.mhz, start
        )
    problem = BandProblem(model, view, spectrum, lower, upper, layout.priors())
    values = np.zeros(layout.count)
    values[SHARED[DELAY]] = stated_delay_s(data)
    values[[SHARED[LORENTZ], SHARED[GAUSS], SHARED[PHASE]]] = (
        0.6 * start.width_hz,
        (0.6 * start.width_hz) ** 2,
        start.phase,
    )
    guess = Solution(values.clip(lower, upper), np.inf, 0, False)
    return BasisFit(data, signals, options, layout, start.shift_hz, spectrum, problem, view, guess)
