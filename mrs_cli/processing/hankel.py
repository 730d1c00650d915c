"""The leading singular vectors of a FID's Hankel matrix, without ever forming the matrix."""

from collections.abc import Callable

import numpy as np

from mrs_cli._kernel import compiled

_EXTRA_STEPS = 24  # beyond the rank
_CONVERGED = 0.005  # what has not converged by then is noise, and would add false broad lines
_ROUNDING = 1e-15  # of the largest squared singular value
_SMALL_COLUMNS = 320  # up to here a stored HᴴH fits the cache, and beats four FFTs


def leading_vectors(fid: np.ndarray, columns: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """(left singular vectors as rows, singular values) of H[i, j] = fid[i + j], at most `rank`.

    Lanczos iteration on HᴴH, with products by FFT. It starts from the data and not from a random
    vector, so the result turns and scales exactly as the FID does.
    """
    rows = len(fid) - columns + 1
    transform = np.fft.fft(fid, 1 << (len(fid) - 1).bit_length())

    def times(conjugate: np.ndarray, length: int) -> np.ndarray:
        """H or its transpose, which is Hankel too, times the conjugate of each vector."""
        spectrum = np.fft.fft(conjugate, len(transform)).conj()
        return np.fft.ifft(transform * spectrum)[..., :length]

    def by_fft(vector: np.ndarray) -> np.ndarray:
        return times(times(vector, rows), columns)

    start, steps = np.exp(1j * np.angle(fid[:columns])), min(rank + _EXTRA_STEPS, rows, columns)
    if columns <= _SMALL_COLUMNS:
        basis, diagonal, below = lanczos_on_gram(fid, times(fid[:rows], columns), start, steps)
    else:
        basis, diagonal, below = _lanczos(by_fft, start, steps)
    squares, rotation = np.linalg.eigh(np.diag(diagonal) + np.diag(below[:-1], -1))
    converged = abs(below[-1] * rotation[-1]) <= _CONVERGED * squares
    kept = np.flatnonzero(converged & (squares > _ROUNDING * squares[-1]))[::-1][:rank]
    values = np.sqrt(squares[kept])
    return times(rotation.T[kept] @ basis, rows) / values[:, None], values


@compiled
def lanczos_on_gram(
    fid: np.ndarray, first_column: np.ndarray, start: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As _lanczos, with the conjugate of HᴴH stored."""
    return _lanczos(_gram(fid, first_column).dot, start, steps)


def _gram(fid: np.ndarray, first_column: np.ndarray) -> np.ndarray:
    """The conjugate of HᴴH. Each step down a diagonal gains one product and loses another."""
    size = len(first_column)
    head, tail = fid[: size - 1], fid[len(fid) - size + 1 :]
    gram = np.empty((size, size), complex)
    gram[0], gram[:, 0] = first_column.conj(), first_column
    gram[1:, 1:] = np.array([tail, -head]).T @ np.array([tail, head]).conj()
    for row in range(1, size):
        gram[row, 1:] += gram[row - 1, :-1]
    return gram


def _lanczos(
    product: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal rows, and a Hermitian operator in their space: its diagonal, and what lies below.

    The last value below the diagonal is what leads out of that space.
    """
    basis, conjugates = np.empty((2, steps, len(start)), complex)
    diagonal, below = np.zeros((2, steps))
    vector = start / np.linalg.norm(start)
    for step in range(steps):
        basis[step], conjugates[step] = vector, vector.conj()
        vector, done = product(vector), step + 1
        for _ in range(2):  # one pass leaves rounding errors that grow where water dwarfs the rest
            shares = conjugates[:done].dot(vector)
            vector -= shares.dot(basis[:done])
            diagonal[step] += shares[step].real
        below[step] = size = np.vdot(vector, vector).real ** 0.5
        if size <= _ROUNDING**2 * diagonal[0]:
            break
        vector *= 1 / size
    return basis[:done], diagonal[:done], below[:done]
