"""A spin system's energy levels, and the propagators of pulses between them.

H = Σ f·Iz + Σ J·I·S in Hz, with f = (transmitter − shift)·MHz. A state's number has one bit for
each spin, the first spin's highest, and a bit of 0 is spin up.
"""

from __future__ import annotations

from math import ceil, sqrt

import numpy as np

from mrs_cli.limits import check_limit
from mrs_cli.simulation.bloch import chain, rotation
from mrs_cli.simulation.calibration import Calibrated
from mrs_cli.simulation.events import Rf
from mrs_cli.simulation.pulses import Pulse, shift_frequency
from mrs_cli.simulation.spin_systems import SpinSystem

MAX_COUPLING_STEPS = 20_000
MAX_MATRIX_ELEMENTS = 2**24  # in the density matrices of all positions that are held at once
_LONGEST_STEP_S = 1e-4
_CYCLES_PER_STEP = 0.6  # of the fastest precession
_GAUSS_NODES = 0.5 + np.array([-1, 1]) / sqrt(12)
_CACHED_ELEMENTS = 2**15  # positions are propagated in runs that stay in the processor's cache


class Spins:
    """Operators are in the basis of the free Hamiltonian's eigenstates unless said otherwise."""

    def __init__(self, system: SpinSystem, mhz: float, transmitter_ppm: float) -> None:
        self.system, self.mhz, self.transmitter_ppm = system, mhz, transmitter_ppm
        count = len(system.ppm)
        self.size = 2**count
        self.offsets_hz = (transmitter_ppm - np.array(system.ppm)) * mhz + system.splitting_hz
        self._bits = 2 ** np.arange(count)[::-1]
        self._iz = 0.5 - ((np.arange(self.size)[:, None] & self._bits) > 0)
        self.fz = self._iz.sum(axis=1)
        self._blocks = [np.flatnonzero(self.fz == up - count / 2) for up in range(count + 1)]
        self._coupling = self._coupling_hamiltonian()
        free = self._coupling + np.diag(self._iz @ self.offsets_hz)
        self.energies_hz, self._vectors = self._diagonalise(free)

    def equilibrium(self) -> np.ndarray:
        """Scaled so that a 90° pulse gives a signal of 1 for each spin."""
        return self._to_eigenbasis(np.diag(self.fz * 4 / self.size)) + 0j

    def detector(self) -> np.ndarray:
        """The sum of I+ over the observed spins."""
        raising = np.zeros((self.size, self.size))
        for spin in np.flatnonzero(self.system.observed):
            down = np.flatnonzero(self._iz[:, spin] < 0)
            raising[down ^ self._bits[spin], down] = 1
        return self._to_eigenbasis(raising)

    def instantaneous(self, event: Rf) -> np.ndarray:
        turns = np.full(len(self.offsets_hz), event.flip_deg / 360)
        if event.ppm and event.bandwidth_hz:
            distance = abs(np.subtract.outer(self.system.ppm, event.ppm)).min(axis=1) * self.mhz
            turns[distance > event.bandwidth_hz / 2] = 0
        return self._to_eigenbasis(_kronecker(_matrices(*rotation(turns, 0, 1.0))))

    def shaped(
        self, shape: Calibrated, ppm: tuple[float, ...], positions: np.ndarray
    ) -> np.ndarray:
        """One propagator for each position, in slice widths, as if it all happened at the pivot.

        Free precession and the gradient's phase on either side of the pivot are taken back, so
        that delays run from centre to centre and slices are rephased.
        """
        check_limit(len(positions) * self.size**2, MAX_MATRIX_ELEMENTS, "matrix elements")
        bands = (self.transmitter_ppm - np.array(ppm or [self.transmitter_ppm])) * self.mhz
        pulse, b1_hz = shape.pulse, shape.b1_hz
        if len(bands) > 1:
            pulse = shift_frequency(pulse, bands - bands.mean())
            b1_hz *= abs(pulse.waveform).max() / abs(shape.pulse.waveform).max()
        frame_hz = bands.mean() - shape.centre_hz
        gradient_hz = positions * shape.bandwidth_hz
        reach_hz = (shape.bandwidth_hz + np.ptp(bands)) / 2 + abs(shape.centre_hz)
        matrices = self._integrate(pulse, b1_hz, self.offsets_hz - frame_hz, gradient_hz, reach_hz)
        areas = np.concatenate([[0], np.cumsum(np.diff(pulse.edges) * pulse.unit_gradient)])
        area_before = np.interp(shape.pivot, pulse.edges, areas)

        def rewind(fraction: float, area: float) -> np.ndarray:
            hz = (self.energies_hz - frame_hz * self.fz) * fraction
            cycles = (hz + np.outer(gradient_hz * area, self.fz)) * pulse.duration_s
            return np.exp(2j * np.pi * cycles)

        after, before = (
            rewind(1 - shape.pivot, areas[-1] - area_before),
            rewind(shape.pivot, area_before),
        )
        return after[:, :, None] * self._to_eigenbasis(matrices) * before[:, None, :]

    def _integrate(
        self,
        pulse: Pulse,
        b1_hz: float,
        offsets_hz: np.ndarray,
        gradient_hz: np.ndarray,
        reach_hz: float,
    ) -> np.ndarray:
        """Exact rotations of the single spins, with the couplings applied at Gauss nodes.

        Couplings are weak beside the fields, and so the error falls as the step's fourth power.
        The result is in the basis of product states.
        """
        fastest = b1_hz + reach_hz + abs(offsets_hz).max() + abs(gradient_hz).max()
        steps = ceil(pulse.duration_s * max(1 / _LONGEST_STEP_S, fastest / _CYCLES_PER_STEP))
        steps = steps if self.system.couplings_hz else 0
        check_limit(steps, MAX_COUPLING_STEPS, "time steps in a pulse")
        nodes = (np.arange(steps)[:, None] + _GAUSS_NODES).ravel() / max(steps, 1)
        index, fractions = _pieces(pulse.edges, nodes)
        b1 = b1_hz * pulse.unit_waveform[index][..., None, None]
        gradient = pulse.unit_gradient[index][..., None, None]
        times = fractions[..., None, None] * pulse.duration_s
        coupling = self._coupling_propagator(pulse.duration_s / max(len(nodes), 1))
        width = max(_CACHED_ELEMENTS // max(self.size**2, index.size // 8), 1)
        results = []
        for start in range(0, len(gradient_hz), width):
            fields = offsets_hz + gradient * gradient_hz[start : start + width, None]
            single = _matrices(*chain(*rotation(b1, fields, times)))  # interval, position, spin
            results.append(self._alternate(single, coupling))
        return np.concatenate(results)

    def _alternate(self, single: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        """The Kronecker product of rotations is applied in two halves, and never formed."""
        count, half = single.shape[1], single.shape[2] // 2
        total = _kronecker(single[0])
        blocks = [(rows, coupling[np.ix_(rows, rows)]) for rows in self._blocks]
        for start in range(1, len(single), 64):
            some = single[start : start + 64]
            halves = _kronecker(some[:, :, :half]), _kronecker(some[:, :, half:])
            for first, second in zip(*halves, strict=True):
                if self.size < 64:
                    total = coupling @ total
                else:
                    for rows, block in blocks:
                        total[:, rows] = block @ total[:, rows]
                total = first @ total.reshape(count, 2**half, -1)
                total = second[:, None] @ total.reshape(count, 2**half, -1, self.size)
                total = total.reshape(count, self.size, self.size)
        return total

    def _coupling_hamiltonian(self) -> np.ndarray:
        """A spin that is not observed couples weakly, so that no line appears at its shift."""
        matrix, observed = np.zeros((self.size, self.size)), self.system.observed
        for first, second, hz in self.system.couplings_hz:
            product = self._iz[:, first] * self._iz[:, second]
            matrix[np.diag_indices(self.size)] += hz * product
            if observed[first] == observed[second]:
                opposed = np.flatnonzero(product < 0)
                matrix[opposed, opposed ^ self._bits[first] ^ self._bits[second]] += hz / 2
        return matrix

    def _coupling_propagator(self, time_s: float) -> np.ndarray:
        energies, vectors = self._diagonalise(self._coupling)
        return (vectors * np.exp(-2j * np.pi * energies * time_s)) @ vectors.T

    def _diagonalise(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Block by block, so that each eigenstate keeps the Fz of its place."""
        energies, vectors = np.zeros(self.size), np.zeros_like(matrix)
        for rows in self._blocks:
            block = np.ix_(rows, rows)
            energies[rows], vectors[block] = np.linalg.eigh(matrix[block])
        return energies, vectors

    def _to_eigenbasis(self, matrices: np.ndarray) -> np.ndarray:
        return self._vectors.T @ matrices @ self._vectors


def _pieces(edges: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pulse's steps within each interval between nodes: (index, length), piece by interval.

    Intervals with fewer pieces than the most are filled up with pieces of no length.
    """
    limits = np.concatenate([[0], nodes, [1]])
    first = np.searchsorted(edges, limits[:-1], "right") - 1
    last = np.searchsorted(edges, limits[1:], "left") - 1
    index = first + np.arange((last - first).max() + 1)[:, None]
    inside, index = index <= last, np.minimum(index, last)
    lengths = np.minimum(edges[index + 1], limits[1:]) - np.maximum(edges[index], limits[:-1])
    return index, lengths * inside


def _matrices(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([a, -b.conj(), b, a.conj()], axis=-1).reshape(*a.shape, 2, 2)


def _kronecker(matrices: np.ndarray) -> np.ndarray:
    """Over the third axis from the end, which counts the spins."""
    total = matrices[..., 0, :, :]
    for spin in range(1, matrices.shape[-3]):
        product = total[..., :, None, :, None] * matrices[..., spin, None, :, None, :]
        total = product.reshape(*total.shape[:-2], 2 ** (spin + 1), 2 ** (spin + 1))
    return total
