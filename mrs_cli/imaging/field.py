"""The B0 offset of each voxel, and its correction.

An offset is in Hz, and positive where the field is higher, so that lines lie at higher ppm.
"""

from collections.abc import Sequence

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.imaging.marks import with_marks
from mrs_cli.spectra import Acquisition, Spectra

_REFERENCE_PPM = {"1H": (2.008, 3.027, 3.208), "31P": (0.0,)}  # NAA, Cr, Cho; PCr
_WINDOW_S = 0.03  # the top of the weighting, which suits lines about 10 Hz wide


def usual_peaks(acquisition: Acquisition) -> tuple[float, ...]:
    if acquisition.nucleus not in _REFERENCE_PPM:
        raise MrsError(f"no reference peak is known for {acquisition.nucleus}; give --peak PPM")
    return _REFERENCE_PPM[acquisition.nucleus]


def peak_offset(
    voxel: Spectra, peaks_ppm: Sequence[float], range_ppm: float, threshold: float = 4.0
) -> float:
    """The offset, within ±range_ppm, at which the power at these shifts adds up to most.

    All FIDs of the voxel count. Their weighting rises from zero, which keeps broad lipid and the
    flanks of water out. `threshold` is the least peak height, over the spectrum's median height.
    """
    acquisition = voxel.acquisition
    points = 4 * voxel.points
    weighted = voxel.with_samples(voxel.samples * voxel.time_s * np.exp(-voxel.time_s / _WINDOW_S))
    power = (abs(weighted.spectrum(points)) ** 2).reshape(-1, points).sum(axis=0)
    hz, centres = voxel.hz(points), acquisition.to_hz(np.array(peaks_ppm))
    if (abs(centres) > hz[-1]).any():
        raise MrsError("a reference peak lies outside the spectrum; check --peak")
    step = hz[1] - hz[0]
    reach = int(min(np.ceil(range_ppm * acquisition.mhz / step) + 1, points // 2))
    offsets = np.arange(-reach, reach + 1) * step
    scores = np.mean([np.interp(centre - offsets, hz, power) for centre in centres], axis=0)
    best = int(scores.argmax())
    if not scores[best] > threshold**2 * np.median(power):
        raise MrsError("no reference peak stands above the noise; see --threshold")
    if best in (0, len(scores) - 1):
        raise MrsError("the reference peak lies beyond the range of the search; see --search")
    before, top, after = scores[best - 1 : best + 2]
    return float(offsets[best] + step * (after - before) / (2 * (2 * top - before - after)))


def stray_voxels(offsets_hz: np.ndarray, limit_hz: float) -> list[tuple[int, ...]]:
    """Those far from the median of their neighbours. B0 is smooth, so they took a wrong peak."""
    strays = []
    for voxel in map(tuple, np.argwhere(np.isfinite(offsets_hz)).tolist()):
        around = offsets_hz[tuple(slice(max(index - 1, 0), index + 2) for index in voxel)]
        if abs(offsets_hz[voxel] - np.nanmedian(around)) > limit_hz:
            strays.append(voxel)
    return strays


def remove_offset(fid: Spectra, offset_hz: float) -> np.ndarray:
    return fid.samples * np.exp(2j * np.pi * offset_hz * fid.time_s)


def remove_offsets(grid: Spectra, offsets_hz: np.ndarray) -> Spectra:
    """For a whole grid, with x, y and z first. Voxels whose offset is NaN become blank."""
    known = np.isfinite(offsets_hz)
    turns = np.exp(2j * np.pi * np.nan_to_num(offsets_hz)[..., None] * grid.time_s)
    turns = (turns * known[..., None]).reshape(*known.shape, *[1] * (len(grid.dims) - 3), -1)
    return with_marks(grid.with_samples(grid.samples * turns), known, {})
