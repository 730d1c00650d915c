"""Steps and inverses of the symmetric matrices of a fit."""

import numpy as np

from mrs_cli._kernel import compiled


@compiled
def damped_trial(
    curvature: np.ndarray,
    slope: np.ndarray,
    unit: np.ndarray,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    damping: float,
) -> tuple[np.ndarray, float]:
    """Where a damped step ends, and the fall in the cost that the linear model predicts for it.

    The damping applies to the parameters times their `unit`.
    """
    damped, slope = curvature * np.outer(1 / unit, 1 / unit), slope / unit
    damped.flat[:: len(slope) + 1] += damping
    low, high = (lower - start) * unit, (upper - start) * unit
    step = boxed_step(damped, slope, low, high)
    ends = np.where(step >= high, upper, np.where(step <= low, lower, start + step / unit))
    return ends, float(step @ (2 * slope - damped @ step + damping * step))


@compiled
def boxed_step(
    curvature: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """See solver.bounded_step."""
    step = _swapped_at_once(curvature, slope, low, high)
    return _swapped_in_turn(curvature, slope, low, high) if step is None else step


def _swapped_at_once(
    curvature: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray | None:
    """Hold all that cross a bound and free all that pull away. It is quick, but may not settle."""
    at_low, at_high = (low >= 0) & (slope <= 0), (high <= 0) & (slope >= 0)
    for _ in range(6):
        loose = (~(at_low | at_high)).nonzero()[0]
        step = np.where(at_low, low, np.where(at_high, high, 0))
        rows = curvature.take(loose, 0)
        step[loose] = np.linalg.solve(rows.take(loose, 1), slope[loose] - rows @ step)
        pull = slope - curvature @ step
        below = (step < low) | (at_low & (pull <= 0))
        above = (step > high) | (at_high & (pull >= 0))
        if below.tobytes() == at_low.tobytes() and above.tobytes() == at_high.tobytes():
            return step
        at_low, at_high = below, above
    return None


def _swapped_in_turn(
    curvature: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    step = np.zeros(len(slope))
    held = ((low >= 0) & (slope <= 0)) | ((high <= 0) & (slope >= 0))
    for _ in range(3 * len(slope) + 3):
        loose = np.flatnonzero(~held)
        pull = slope - curvature @ step
        move = np.linalg.solve(curvature[loose][:, loose], pull[loose])
        limit = np.where(move > 0, high[loose], low[loose])
        reach = np.divide(limit - step[loose], move, np.full(len(move), np.inf), where=move != 0)
        nearest = reach.min(initial=np.inf)
        if nearest < 1:
            blocked = reach <= nearest
            step[loose] = np.where(blocked, limit, step[loose] + nearest * move)
            held[loose[blocked]] = True
            continue
        step[loose] += move
        pull = slope - curvature @ step
        inward = np.where(held, np.where(step <= low, pull, -pull), 0)
        if inward.max(initial=0) <= 1e-9 * abs(slope).max(initial=0):
            break
        held[inward.argmax()] = False
    return step


@compiled
def plus_priors(
    curvature: np.ndarray,
    slope: np.ndarray,
    rows: np.ndarray,
    centres: np.ndarray,
    parameters: np.ndarray,
    wanted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """JᵀJ and Jᵀr of the wanted parameters, with those of the Priors of all parameters added."""
    own = rows.compress(wanted, 1)
    return curvature + own.T @ own, slope + (centres - rows @ parameters) @ own


@compiled
def free_inverse(curvature: np.ndarray, free: np.ndarray, jitter: float) -> np.ndarray:
    """The inverse of the rows and columns in the mask, in their places among zeros.

    The diagonal is first raised by `jitter` of itself, so that a singular matrix has one too.
    """
    scaled, unit = _scaled(curvature, free, jitter)
    inverse, own = np.zeros(curvature.shape), np.linalg.inv(scaled)
    inverse[np.ix_(free, free)] = (own + own.T) / (2 * unit * unit.T)
    return inverse


@compiled
def explained(
    curvature: np.ndarray, free: np.ndarray, crossed: np.ndarray, jitter: float
) -> np.ndarray:
    """crossedᵀ · free_inverse · crossed: what eliminating those parameters takes from the rest."""
    scaled, unit = _scaled(curvature, free, jitter)
    crossed = crossed[free] / unit
    return crossed.T @ np.linalg.solve(scaled, crossed)


def marginal(
    curvature: np.ndarray, slope: np.ndarray, kept: np.ndarray, others: np.ndarray, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    """JᵀJ and Jᵀr of the `kept` parameters, when the `others` are free to follow."""
    both = np.concatenate([curvature.compress(kept, 1), slope[:, None]], axis=1)
    rest = both[kept] - explained(curvature, others, both, jitter)[:-1]
    return rest[:, :-1], rest[:, -1]


def _scaled(
    curvature: np.ndarray, free: np.ndarray, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    unit = np.sqrt(np.maximum(curvature.diagonal()[free], 1e-300))[:, None]
    scaled = curvature.compress(free, 0).compress(free, 1) / unit / unit.T
    scaled.flat[:: len(unit) + 1] += jitter
    return scaled, unit


@compiled
def reduced(gram: np.ndarray, along: np.ndarray, taken: np.ndarray, factor: float) -> np.ndarray:
    """(gram − alongᵀ · taken · along) · factor, whose diagonal rounding cannot make negative."""
    lost = along.T @ (taken @ along)
    rest = (gram - (lost + lost.T) / 2) * factor
    np.fill_diagonal(rest, np.maximum(rest.diagonal(), 0))
    return rest


@compiled
def inverse_of_sum(fixed: np.ndarray, terms: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    return np.linalg.inv(fixed + np.tensordot(amounts, terms, 1))


@compiled
def variance_slopes(
    fixed: np.ndarray, terms: np.ndarray, amounts: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For values whose covariance C is that sum: the slopes of ln det C and of −seenᵀ·C⁻¹·seen
    by each amount."""
    inverse = inverse_of_sum(fixed, terms, amounts)
    pull = inverse @ seen
    return terms.reshape(len(terms), -1) @ inverse.ravel(), terms @ pull @ pull
