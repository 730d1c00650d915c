"""A cubic-spline baseline under the real part of one phased spectrum."""

from collections.abc import Sequence

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.limits import check_limit
from mrs_cli.processing.band_view import Band, band_mask
from mrs_cli.spectra import Spectra, to_fid

KNOTS = 1_000
_NEIGHBOURS = 4  # on each side of a given point, averaged against the noise


def baseline_through(fid: Spectra, ppms: Sequence[float]) -> Spectra:
    """The natural spline through the spectrum at these shifts, level beyond the outer ones."""
    from scipy.interpolate import CubicSpline

    axis, real = fid.ppm(), fid.spectrum().real
    if outside := [ppm for ppm in ppms if not axis[-1] <= ppm <= axis[0]]:
        raise MrsError(f"{outside[0]:g} ppm is outside its {axis[-1]:.2f} to {axis[0]:.2f} ppm")
    places = np.unique([np.abs(axis - ppm).argmin() for ppm in ppms])
    if len(places) < 2:
        raise MrsError("a baseline needs at least two separate points")
    heights = [real[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS + 1].mean() for at in places]
    spline = CubicSpline(places, heights, bc_type="natural")
    return _as_fid(fid, spline(np.clip(np.arange(fid.points), places[0], places[-1])))


def automatic_baseline(
    fid: Spectra, spacing_ppm: float | None = None, band: Band | None = None
) -> Spectra:
    """A least-squares spline that is refitted until it ignores the peaks above it.

    Knots are 0.5 ppm apart for 1H and 5 ppm otherwise. Beyond `band` the baseline is level.
    """
    from scipy.interpolate import BSpline

    inside = np.flatnonzero(band_mask(fid.acquisition, fid.hz(), band, least=8))
    real = fid.spectrum().real[inside]
    spacing_ppm = spacing_ppm or (0.5 if fid.acquisition.nucleus == "1H" else 5.0)
    pieces = np.ceil(np.ptp(fid.ppm()[inside]) / spacing_ppm)
    check_limit(pieces, KNOTS, "knots")
    knots = np.arange(-3.0, pieces + 4)
    design = BSpline.design_matrix(np.linspace(0, pieces, len(real)), knots, 3)
    bends = np.diff(np.eye(design.shape[1]), 2, axis=0)
    stiffness = 1e-3 * len(real) / pieces * bends.T @ bends  # bridges the gaps under peaks
    noise = 1.4826 * np.median(np.abs(np.diff(real, 2))) / np.sqrt(6)
    weights = np.ones(len(real))
    for _ in range(50):
        weighted = design.T * weights
        curve = design @ np.linalg.solve((weighted @ design).toarray() + stiffness, weighted @ real)
        previous, weights = weights, np.where(real - curve > 2 * noise, 1e-4, 1.0)
        if np.array_equal(previous, weights):
            break
    return _as_fid(fid, np.interp(np.arange(fid.points), inside, curve))


def _as_fid(fid: Spectra, real: np.ndarray) -> Spectra:
    """The FID with this real spectrum that starts at t = 0, and so has the right imaginary part."""
    samples = to_fid(real)
    samples[1 : (fid.points + 1) // 2] *= 2
    samples[fid.points // 2 + 1 :] = 0
    return fid.with_samples(samples)
