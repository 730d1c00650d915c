"""What a fit found. An .out record holds exactly this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrs_cli.lines import GAUSS_RATE
from mrs_cli.spectra import Acquisition, Geometry, Spectra, Step, item_label

# The columns of a peak, in fitMAN's order. Units: Hz from the carrier, Hz, none, rad, s, Hz.
SHIFT, LORENTZ, AMPLITUDE, PHASE, DELAY, GAUSS = range(6)
COLUMNS = ("shift", "Lorentzian width", "amplitude", "phase", "delay", "Gaussian width")
_BULKY = ("off", "marks")  # entries of `extra` that describe the whole file


@dataclass(frozen=True)
class Group:
    """The peaks of one metabolite."""

    name: str
    rows: tuple[int, ...]  # peak numbers less one
    protons: float | None = None  # the sum of the amplitudes when each nucleus gives 1
    background: bool = False  # macromolecule, lipid or baseline: it has no concentration


@dataclass(frozen=True, eq=False)
class Curves:
    """The phased real spectra over the band of a basis fit. `fit` includes the baseline."""

    ppm: np.ndarray
    data: np.ndarray
    fit: np.ndarray
    baseline: np.ndarray
    components: Mapping[str, np.ndarray]  # empty for the voxels of a grid, to keep them compact


@dataclass(frozen=True, eq=False)
class FitResult:
    """One row of `peaks` is a line of a template, or a whole signal of a basis.

    A basis signal's shift is that of its tallest line, and its amplitude is that of one nucleus.
    """

    source: str
    acquisition: Acquisition  # an original fitMAN .out gives only frequency and dwell time
    peaks: np.ndarray = field(default_factory=lambda: np.zeros((0, 6)))
    deviations: np.ndarray = field(default_factory=lambda: np.zeros((0, 6)))  # inf: undetermined
    groups: tuple[Group, ...] = ()
    # Peak i has amplitude_factors[i] times the free amplitude amplitude_links[i] (-1: fixed).
    amplitude_links: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    amplitude_factors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # of free amplitudes
    has_correlations: bool = True  # False for the original's .out, which gives variances alone
    chi_squared: float = float("nan")
    noise: tuple[float, float] = (float("nan"), float("nan"))  # SD of real and imaginary samples
    quality: Mapping[str, float] = field(default_factory=dict)  # snr, linewidth_hz, shift_ppm, ...
    flags: tuple[str, ...] = ()  # reasons to distrust the fit
    error: str | None = None  # why this item of a batch has no fit
    intervals: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # 95%, by group
    relaxation: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # t2_ms, sd_t2_ms
    index: Mapping[str, int] = field(default_factory=dict)  # of this FID within its file
    shape: Mapping[str, int] = field(default_factory=dict)  # of that file
    coordinates: Mapping[str, Any] = field(default_factory=dict)  # at that index
    geometry: Geometry = field(default_factory=Geometry)  # of the whole file, not this voxel
    history: tuple[Step, ...] = ()
    extra: Mapping[str, Any] = field(default_factory=dict)
    fid: np.ndarray | None = None  # the data; absent from the original's .out and from grids
    curves: Curves | None = None  # where the peaks alone cannot redraw the fit
    constraints: str = ""  # the text of the .out's constraints part
    shifts_in_hz: bool = False  # how the .out prints them

    def __repr__(self) -> str:
        if self.error:
            return f"<FitResult of {self.label}: failed, {self.error}>"
        facts = [f"{len(self.groups)} signals" if self.groups else f"{len(self.peaks)} peaks"]
        facts += [f"SNR {self.quality['snr']:.0f}"] if "snr" in self.quality else []
        facts += [f"{len(self.flags)} flag{'s' * (len(self.flags) > 1)}"] if self.flags else []
        return f"<FitResult of {self.label}: {', '.join(facts)}>"

    @property
    def label(self) -> str:
        return item_label(self.source, self.index)

    def amplitude_sums(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted sums of the peaks' amplitudes (weights: sums x peaks), and their covariance.

        A sum that includes an undetermined amplitude has infinite variance.
        """
        gradient = (weights * self.amplitude_factors).T
        if self.amplitude_links.tolist() != list(range(len(self.covariance))):
            free, each = self.amplitude_links >= 0, gradient
            gradient = np.zeros((len(self.covariance), len(weights)))
            np.add.at(gradient, self.amplitude_links[free], each[free])
        if (is_known := np.isfinite(self.covariance)).all():
            covariance = gradient.T @ self.covariance @ gradient
        else:
            covariance = gradient.T @ np.where(is_known, self.covariance, 0) @ gradient
            lost = np.flatnonzero((gradient[~is_known.diagonal()] != 0).any(axis=0))
            covariance[lost, lost] = np.inf
        return weights @ self.peaks[:, AMPLITUDE], covariance


class Fits(tuple[FitResult, ...]):
    """The results of several FIDs, in order."""

    def __repr__(self) -> str:
        failed, flagged = sum(bool(fit.error) for fit in self), sum(bool(fit.flags) for fit in self)
        return f"<Fits of {len(self)} FIDs: {failed} failed, {flagged} flagged>"


def result_for(data: Spectra, extra: Mapping[str, Any], **values: Any) -> FitResult:
    """A result that carries the header and the samples of the one FID that was fitted."""
    return FitResult(
        data.source,
        data.acquisition,
        geometry=data.geometry,
        history=data.history,
        extra={key: value for key, value in {**data.extra, **extra}.items() if key not in _BULKY},
        fid=data.samples,
        **values,
    )


def peak_signals(peaks: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """The FID of each row of a peak table, straight from the model's equation."""
    shift, lorentz, amplitude, phase, delay, gauss = peaks.T[:, :, None]
    time = time_s + delay
    decay = np.pi * lorentz * abs(time) + GAUSS_RATE * (gauss * time) ** 2
    return amplitude * np.exp(1j * (2 * np.pi * shift * time + phase) - decay)
