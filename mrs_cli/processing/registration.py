"""Spectral registration (Near et al., MRM 2015) with a free baseline (RATS; Wilson, MRM 2019).

In a BandView, a FID that has been moved back by its offset is modelled as a·r + b·(2πi·t·r) plus
a baseline, r being the reference. Re(b/a) is the Gauss-Newton step in Hz, and arg(a) the phase.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrs_cli.processing.band_view import BandView, without

_STEPS = 12
_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Offsets:
    """How far each FID lies from its reference: fid = reference·exp(i·radians + 2πi·hz·t)."""

    hz: np.ndarray
    radians: np.ndarray

    def removed_from(self, fids: np.ndarray, dwell_s: float) -> np.ndarray:
        """The FIDs moved onto their reference, in their own precision."""
        kind = np.result_type(fids.dtype, np.complex64)
        return fids * rotation(-self.hz, -self.radians, dwell_s, fids.shape[-1], kind)

    def centred(self, among: np.ndarray | slice = slice(None)) -> Offsets:
        """Relative to the mean offset of some FIDs, so that their average stays where it was."""
        turns = np.exp(1j * self.radians[among])
        # Under an undone phase cycle the mean direction is empty, and the first FID leads.
        anchor = np.angle(turns.mean() if abs(turns.mean()) > 0.5 else turns[0])
        near = np.angle(turns * np.exp(-1j * anchor))
        near = near[np.abs(near) < np.pi / 4]
        radians = self.radians - anchor - (near.mean() if len(near) else 0)
        return Offsets(self.hz - self.hz[among].mean(), np.angle(np.exp(1j * radians)))


def rotation(
    hz: np.ndarray | float,
    radians: np.ndarray | float,
    dwell_s: float,
    points: int,
    kind: np.dtype | type = complex,
) -> np.ndarray:
    """exp(i·radians + 2πi·hz·t), as the product of a slow and a fast table: exp is costly."""
    step = 2j * np.pi * dwell_s * np.asarray(hz)[..., None]
    side = int(np.sqrt(points)) + 1
    slow = np.exp(step * side * np.arange(side) + 1j * np.asarray(radians)[..., None]).astype(kind)
    table = slow[..., :, None] * np.exp(step * np.arange(side)).astype(kind)[..., None, :]
    return table.reshape(*table.shape[:-2], -1)[..., :points]


class Registration:
    """Registers FIDs to one reference. `baseline` has orthonormal rows in the view."""

    def __init__(self, reference: np.ndarray, view: BandView, baseline: np.ndarray) -> None:
        self.view = view
        start = reference[: view.length]
        model = without(view(np.array([start, 2j * np.pi * view.time_s * start])), baseline)
        self._matched = view.filters(model[0])
        self._solvers = view.filters(np.linalg.pinv(model.T).conj()).conj()
        self._grid = np.fft.fftfreq(2 << (view.length - 1).bit_length(), view.acquisition.dwell_s)
        self._model, self._baseline = model, baseline

    def covariance(self, noise: float) -> np.ndarray:
        """Of (radians, Hz), for FIDs as strong as the reference with this noise power."""
        solvers = self._solvers * [[-1j], [1]]  # the phase is Im(a), and the frequency Re(b)
        return noise / 2 * (solvers @ solvers.conj().T).real

    def observed_covariance(self, seen: np.ndarray, noise: float) -> np.ndarray:
        """The same, raised as far as two halves of the band disagree about these aligned vectors.

        Unstable lipid or echoes disturb one half, whereas a true offset moves both alike.
        """
        model = self._model * [[1j], [1]]  # the changes with phase and with frequency
        residuals = seen - seen.mean(axis=0)
        residuals = residuals - residuals @ np.linalg.pinv(model) @ model
        energy = np.abs(model[0]) ** 2
        share = np.cumsum(energy) / energy.sum()
        gap = np.argmin(np.where(np.abs(share - 0.5) < 0.25, energy, np.inf))
        halves = (model[:, :gap], model[:, gap:])
        scores = (without(residuals, self._baseline)[:, :gap] @ halves[0].conj().T).real
        first, second = (np.linalg.pinv((half @ half.conj().T).real) for half in halves)
        colour = np.linalg.cholesky(self.covariance(noise))
        whiten = np.linalg.inv(colour)
        excess = whiten @ first @ np.cov(scores.T) @ second @ whiten.T
        factors, axes = np.linalg.eigh((excess + excess.T) / 2)
        return colour @ (axes * np.maximum(factors, 1)) @ axes.T @ colour.T

    def __call__(self, fids: np.ndarray, reach_hz: float, rough: bool = False) -> Offsets:
        """Search ±reach_hz, then refine. A reach of 0 fits the phase alone."""
        matched = self._matched.conj() / (np.abs(self._matched).max() or 1)
        matched = matched.astype(np.result_type(fids.dtype, np.complex64))
        fids = fids[:, : self.view.length]
        if not reach_hz:
            return Offsets(np.zeros(len(fids)), np.angle(fids @ matched).astype(float))
        inside = np.abs(self._grid) <= reach_hz
        tops = [
            np.abs(np.fft.fft(fids[rows] * matched, len(inside))[:, inside]).argmax(axis=1)
            for rows in _batches(len(fids))
        ]
        return self.refine(fids, self._grid[inside][np.concatenate(tops)], 1 if rough else _STEPS)

    def refine(self, fids: np.ndarray, start_hz: np.ndarray, steps: int = _STEPS) -> Offsets:
        """From frequencies that are already on the right peak."""
        parts = [self._refine(fids[rows], start_hz[rows], steps) for rows in _batches(len(fids))]
        return Offsets(*np.concatenate(parts, axis=1))

    def _refine(self, fids: np.ndarray, start_hz: np.ndarray, steps: int) -> np.ndarray:
        dwell_s, length = self.view.acquisition.dwell_s, self.view.length
        kind = np.result_type(fids.dtype, np.complex64)
        solvers, leash_hz = self._solvers.astype(kind), 2 * self._grid[1]

        def solve(hz: np.ndarray) -> np.ndarray:
            return solvers @ (fids[:, :length] * rotation(-hz, 0.0, dwell_s, length, kind)).T

        hz = start_hz
        for _ in range(steps):
            a, b = solve(hz)
            step = np.divide(b, a, out=np.zeros_like(b), where=a != 0).real
            moved = np.clip(hz + step, start_hz - leash_hz, start_hz + leash_hz)
            hz, change = moved, np.abs(moved - hz).max()
            if change < 5e-4 * leash_hz:
                break
        return np.array([hz, np.angle(solve(hz)[0])])


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE)]
