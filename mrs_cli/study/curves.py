"""Spectra of different scanners on one axis, so that they can be averaged."""

import numpy as np

from mrs_cli.fitting.result import FitResult
from mrs_cli.plotting.fit_view import has_curves, view_of_fit
from mrs_cli.plotting.traces import nucleus_band

_POINTS = 800
_WIDE_BAND = np.array([-30.0, 220.0])  # for a nucleus with no usual band, such as 13C


def common_axis(nucleus: str) -> np.ndarray:
    return np.linspace(*nucleus_band(nucleus, _WIDE_BAND), _POINTS)


def common_curve(fit: FitResult) -> np.ndarray | None:
    """The phased data without the baseline, scaled so that the fitted metabolites' RMS is 1."""
    view = view_of_fit(fit) if has_curves(fit) else None
    if view is None or view.data is None:
        return None
    axis, order = common_axis(fit.acquisition.nucleus), np.argsort(view.ppm)
    baseline = 0 if view.baseline is None else view.baseline
    background = sum(curve for name, curve in view.components.items() if name in view.background)

    def resampled(curve: np.ndarray) -> np.ndarray:
        return np.interp(axis, view.ppm[order], curve[order], left=0, right=0)

    size = np.sqrt(np.mean(resampled(view.fit - baseline - background) ** 2))
    return (resampled(view.data - baseline) / size).astype(np.float32) if size > 0 else None
