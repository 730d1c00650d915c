"""A series fitted jointly: shifts, phases and widths are shared, and amplitudes are its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrs_cli import limits
from mrs_cli.errors import note, warn
from mrs_cli.fitting.problem import JointProblem
from mrs_cli.fitting.solver import minimise
from mrs_cli.fitting.uncertainty import covariance
from mrs_cli.spectra import Spectra

_CLEAR_DRIFT, _DRIFT_ROUNDS = 25.0, 6  # a fall in χ² that two parameters do not win by chance


@dataclass(frozen=True, eq=False)
class SeriesFit:
    fits: Sequence[Any]  # a TemplateFit or a BasisFit for each FID, at the joint solution
    places: np.ndarray  # FIDs x parameters: where each stands in `covariance`
    covariance: np.ndarray

    def covariance_of(self, position: int) -> np.ndarray:
        return self.covariance[np.ix_(self.places[position], self.places[position])]

    def course(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A weighted sum of each FID's parameters, and the covariance of those sums."""
        used = np.flatnonzero(weights)
        places = self.places[:, used]
        block = self.covariance[np.ix_(places.ravel(), places.ravel())].reshape(
            *places.shape, *places.shape
        )
        values = np.array([weights @ fit.solution.parameters for fit in self.fits])
        return values, np.einsum("a,iajb,b->ij", weights[used], block, weights[used])


def fit_jointly(fits: Sequence[Any]) -> SeriesFit:
    """From fits of one model that start with the same shared values."""
    first = fits[0]
    joint = JointProblem([fit.problem for fit in fits], ~first.is_amplitude)
    limits.check_limit(len(joint.lower), limits.JOINT_PARAMETERS, "parameters of a joint fit")
    solution = minimise(
        joint, joint.join([fit.solution.parameters for fit in fits]), first.stopping
    )
    solved = [
        replace(fit, solution=replace(solution, parameters=values))
        for fit, values in zip(fits, solution.parameters[joint.places], strict=True)
    ]
    held = joint.join([fit.held() for fit in solved]) > 0
    return SeriesFit(
        solved, joint.places, covariance(*joint.information(solution.parameters), held)
    )


def drift_of(fit: Any) -> tuple[float, float]:
    """(rad, Hz) by which a FID departs from the shared values; zeros unless that is clear."""
    point, residuals = fit.problem.evaluate(fit.solution.parameters)
    turns = 1j * np.array([np.ones(point.fid.shape), 2 * np.pi * fit.problem.model.time_s])
    directions = fit.problem.view(turns * point.fid)
    drift = np.linalg.lstsq(directions.T, residuals)[0]
    gain = np.sum((drift @ directions) ** 2)
    is_clear = gain > _CLEAR_DRIFT * (residuals @ residuals - gain) / len(residuals)
    return (float(drift[0]), float(drift[1])) if is_clear else (0.0, 0.0)


def fit_drifting_series(
    fids: Sequence[Spectra], start: Callable[[Sequence[Spectra]], Sequence[Any]]
) -> SeriesFit:
    """Fit jointly, after taking out of each FID a drift that would pass for a loss of signal."""
    drifts = np.zeros((len(fids), 2))
    for _ in range(_DRIFT_ROUNDS):
        turned = [
            fid.with_samples(fid.samples * np.exp(-1j * (phase + 2 * np.pi * hz * fid.time_s)))
            for fid, (phase, hz) in zip(fids, drifts, strict=True)
        ]
        series = fit_jointly(start(turned))
        left = np.array([drift_of(fit) for fit in series.fits])
        if not left.any():
            break
        drifts += left
    else:
        warn(f"{fids[0].label()}: the series still drifts in phase or frequency; align it first")
    if drifts.any():
        phase, hz = np.ptp(drifts, axis=0)
        note(
            f"{fids[0].label()}: "
            f"took a drift of {hz:.2g} Hz and {np.degrees(phase):.0f} degrees out of the series"
        )
    return series


def relaxation_times(
    series: SeriesFit, sums: Mapping[str, np.ndarray], kind: str, times_ms: np.ndarray
) -> dict[str, dict[str, float]]:
    """T2, or T1 by "inversion" or "saturation" recovery, of each weighted sum of amplitudes."""
    factors = np.array([fit.data.acquisition.signal_factor for fit in series.fits])
    found = {}
    for name, weights in sums.items():
        values, matrix = series.course(weights)
        if np.isfinite(matrix).all() and matrix.diagonal().min() > 0:
            time, deviation = fit_relaxation(
                times_ms, values / factors, matrix / np.outer(factors, factors), kind
            )
            key = "t2_ms" if kind == "t2" else "t1_ms"
            if deviation < time:  # anything less certain says nothing
                found[name] = {key: time, f"sd_{key}": deviation}
    return found


def fit_relaxation(
    times: np.ndarray, values: np.ndarray, matrix: np.ndarray, kind: str
) -> tuple[float, float]:
    """(time constant, its SD) by generalised least squares, the linear terms projected out.

    T2: A·exp(−t/T). Saturation: A·(1 − exp(−t/T)). Inversion: A − B·exp(−t/T), which allows for
    an imperfect pulse and a short TR. The SD grows if the curve misses the points.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(matrix + 1e-12 * np.diag(matrix.diagonal())))

    def design(constants: np.ndarray) -> np.ndarray:
        decay = np.exp(-times / constants[:, None])
        terms = {"t2": [decay], "saturation": [1 - decay], "inversion": [decay, decay**0]}[kind]
        return whiten @ np.stack(terms, axis=2)

    target = whiten @ values
    constants = np.geomspace(np.ptp(times) / 100, times.max() * 100, 200)
    for zoom in range(4):
        columns = design(constants)
        amounts = np.linalg.pinv(columns) @ target
        misfits = ((target - np.einsum("ctk,ck->ct", columns, amounts)) ** 2).sum(axis=1)
        best = int(misfits.argmin())
        time = float(constants[best])
        if not zoom and best in (0, len(constants) - 1):
            return time, np.inf
        constants = np.linspace(
            constants[max(best - 1, 0)], constants[min(best + 1, len(constants) - 1)], 41
        )
    slope = whiten @ (amounts[best, 0] * times / time**2 * np.exp(-times / time))
    rest = slope - columns[best] @ np.linalg.lstsq(columns[best], slope)[0]
    spare = len(times) - 1 - columns.shape[2]
    excess = (
        misfits[best] / spare if spare and misfits[best] > spare + 3 * np.sqrt(2 * spare) else 1
    )
    return time, float(np.sqrt(excess) / max(np.linalg.norm(rest), 1e-300))
