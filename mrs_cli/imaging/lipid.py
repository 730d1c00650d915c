"""Remove the lipid that leaks from the scalp into the voxels of the brain.

What leaks is a sum of the scalp's own spectra. Each voxel is fitted with them by ridge regression
(Bilgic et al., JMRI 2014), here only over a band that holds little but lipid and with a free
baseline, so that metabolites do not drive the fit. The sum is subtracted over the whole spectrum.
"""

from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError
from mrs_cli.spectra import Spectra, to_fid, to_spectrum

LIPID_BAND = (0.6, 1.8)
_METABOLITE_BAND = (1.9, 3.4)
_NAA_PPM = 2.008
_SCALP_SHARE = 0.25  # of the strongest lipid signal


@dataclass(frozen=True, eq=False)
class LipidFilter:
    band: np.ndarray  # which points of the spectrum are fitted
    analysis: np.ndarray  # band x components
    synthesis: np.ndarray  # components x spectrum

    def __call__(self, fids: np.ndarray) -> np.ndarray:
        return fids - to_fid(to_spectrum(fids)[..., self.band] @ self.analysis @ self.synthesis)


def find_scalp(grid: Spectra) -> np.ndarray:
    """The voxels whose lipid is among the strongest, and well above their metabolites."""
    lipid, others = (_heights(grid, band) for band in (LIPID_BAND, _METABOLITE_BAND))
    scalp = (lipid > _SCALP_SHARE * lipid.max()) & (lipid > 3 * others)
    if not scalp.any():
        raise MrsError(
            "no voxel is dominated by lipid; give earlier programs --mask all, or see --scalp"
        )
    return scalp


def lipid_filter(
    grid: Spectra, scalp: np.ndarray, band: tuple[float, float] = LIPID_BAND, ridge: float = 0.01
) -> LipidFilter:
    """Components of the scalp weaker than `ridge` times the strongest are mostly left alone."""
    if not scalp.any():
        raise MrsError("no voxel lies half or more in the scalp's mask; make it thicker")
    inside = _points_in(grid, band)
    spectra = to_spectrum(grid.samples[scalp].reshape(-1, grid.points).astype(complex))
    # The flanks of NAA, and the smoother ones of water and the rest, must not be taken for lipid.
    ppm = grid.ppm()[inside]
    naa = to_spectrum(_singlet(grid, _NAA_PPM))[inside]
    flanks = np.linalg.qr(np.column_stack([naa, *(ppm**power for power in range(3))]))[0].T
    seen = spectra[:, inside] - spectra[:, inside] @ flanks.conj().T @ flanks
    left, sizes, right = np.linalg.svd(seen, full_matrices=False)
    if not sizes[0] > 0:
        raise MrsError("its scalp voxels are blank; give the earlier programs --mask all")
    gains = sizes / (sizes**2 + (ridge * sizes[0]) ** 2)
    return LipidFilter(inside, right.conj().T * gains, left.conj().T @ spectra)


def naa_change(grid: Spectra, remove: LipidFilter) -> float:
    """The largest relative change that the filter makes to NAA, for shifts up to 0.05 ppm."""
    lines = np.array([_singlet(grid, _NAA_PPM + shift) for shift in (-0.05, 0, 0.05)])
    kept = (lines.conj() * remove(lines)).sum(axis=1) / (abs(lines) ** 2).sum(axis=1)
    return float(max(kept.real - 1, key=abs))


def _singlet(grid: Spectra, ppm: float) -> np.ndarray:
    """A line 0.05 ppm wide."""
    acquisition = grid.acquisition
    return np.exp((2j * acquisition.to_hz(ppm) - 0.05 * acquisition.mhz) * np.pi * grid.time_s)


def _points_in(grid: Spectra, band: tuple[float, float]) -> np.ndarray:
    if grid.acquisition.nucleus != "1H":
        raise MrsError(f"holds {grid.acquisition.nucleus} spectra, and lipid removal is for 1H")
    inside = (grid.ppm() >= min(band)) & (grid.ppm() <= max(band))
    if inside.sum() < 8:
        raise MrsError(f"has hardly a point from {min(band):g} to {max(band):g} ppm")
    return inside


def _heights(grid: Spectra, band: tuple[float, float]) -> np.ndarray:
    inside = _points_in(grid, band)
    planes = (abs(to_spectrum(plane)[..., inside]) for plane in grid.samples)
    return np.array([plane.reshape(*plane.shape[:2], -1).max(axis=-1) for plane in planes])
