"""Spectra of known content: metabolites, macromolecules, water and noise. Nothing relaxes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mrs_cli.errors import MrsError, warn
from mrs_cli.lines import Lines, voigt_decay
from mrs_cli.simulation.macromolecules import typical_macromolecules
from mrs_cli.spectra import WATER_PPM, Acquisition

WHITE_MATTER_WATER_MM = 35_880.0
# Round figures in mM for a healthy adult: an example to look at, and no reference values.
BRAIN_MM = {
    "1H": {
        "Ala": 0.4, "Asc": 0.8, "Asp": 2.0, "Cr": 4.0, "PCr": 4.0, "GABA": 1.5, "Glc": 1.2,
        "Gln": 2.5, "Glu": 9.5, "Gly": 0.7, "GPC": 1.1, "PCho": 0.5, "GSH": 1.5, "Ins": 6.0,
        "sIns": 0.25, "Lac": 0.7, "NAA": 10.5, "NAAG": 1.2, "PE": 1.3, "Tau": 1.4,
    },
    "31P": {
        "ATP": 3.0, "GPC": 1.3, "GPE": 0.8, "NAD": 0.3, "NADH": 0.05, "PCho": 0.3, "PCr": 4.4,
        "PE": 2.3, "Pi": 0.85, "Pi_ex": 0.3, "UDPG": 0.1,
    },
}  # fmt: skip
_RESIDUAL_WATER_PHASE = 0.7  # suppression leaves water out of phase with the metabolites


@dataclass(frozen=True)
class Sample:
    """What is in the voxel, and how wide its lines are. 1 mM of nuclei has amplitude 1."""

    concentrations_mm: Mapping[str, float]
    lorentz_hz: float = 2.0
    gauss_hz: float = 0.0
    macromolecules: bool = False
    water_mm: float = WHITE_MATTER_WATER_MM
    residual_water: float = 0.0  # the fraction that suppression leaves

    def decay(self, acquisition: Acquisition, points: int) -> np.ndarray:
        return voigt_decay(np.arange(points) * acquisition.dwell_s, self.lorentz_hz, self.gauss_hz)

    def basis(
        self, lines: Mapping[str, Lines], acquisition: Acquisition, points: int
    ) -> dict[str, np.ndarray]:
        """Each metabolite at 1 mM."""
        _warn_of_aliasing(lines, acquisition)
        decay = self.decay(acquisition, points)
        return {name: own.fid(acquisition, points) * decay for name, own in lines.items()}

    def metabolites(
        self, lines: Mapping[str, Lines], acquisition: Acquisition, points: int
    ) -> np.ndarray:
        basis = self.basis(lines, acquisition, points)
        return np.sum([self.concentrations_mm[name] * fid for name, fid in basis.items()], axis=0)

    def water(self, acquisition: Acquisition, points: int) -> np.ndarray:
        """Unsuppressed, from one scan."""
        _require_protons(acquisition, "water")
        line = Lines(np.array([WATER_PPM]), np.array([2.0 * self.water_mm]))
        return line.fid(acquisition, points) * self.decay(acquisition, points)

    def background(self, acquisition: Acquisition, points: int) -> np.ndarray:
        """Macromolecules and residual water."""
        fid = np.zeros(points, complex)
        if self.macromolecules:
            require_macromolecule_model(acquisition)
            shim = voigt_decay(np.arange(points) * acquisition.dwell_s, 0, self.gauss_hz)
            fid += typical_macromolecules(acquisition, points) * shim
        if self.residual_water:
            size = self.residual_water * np.exp(1j * _RESIDUAL_WATER_PHASE)
            fid += size * self.water(acquisition, points)
        return fid


def require_macromolecule_model(acquisition: Acquisition) -> None:
    _require_protons(acquisition, "macromolecules")
    if acquisition.edit not in (None, "off"):
        raise MrsError("macromolecules are not simulated under an editing pulse; leave them out")


def noise_for_snr(fid: np.ndarray, snr: float) -> float:
    """The SD of each channel's samples at which the tallest real peak is `snr` times the noise."""
    peak = abs((np.fft.fft(fid, 8 * len(fid)) - fid[0] / 2).real).max()
    return float(peak / snr / np.sqrt(len(fid)))


def unit_noise(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """White noise with an SD of 1 in each channel."""
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ np.array([1, 1j])


def _require_protons(acquisition: Acquisition, what: str) -> None:
    if acquisition.nucleus != "1H":
        raise MrsError(f"{what} can be simulated for 1H only, not for {acquisition.nucleus}")


def _warn_of_aliasing(lines: Mapping[str, Lines], acquisition: Acquisition) -> None:
    def is_aliased(own: Lines) -> bool:
        outside = abs(acquisition.to_hz(own.ppm)) > acquisition.bandwidth_hz / 2
        return bool(abs(own.amplitude[outside]).sum() > 0.01 * abs(own.amplitude).sum())

    if names := [name for name, own in lines.items() if is_aliased(own)]:
        warn(
            f"lines of {', '.join(names)} lie outside the bandwidth and fold in; raise --bandwidth"
        )
