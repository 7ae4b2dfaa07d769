"""The readout on every column, where there are too many for a QR factorisation to be quick.

A Cholesky factor of the Gram matrix proposes each step, and the residual comes from the states
themselves, so the digits that the Gram matrix loses are won back.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from labrc.analysis.factor import column_squares
from labrc.analysis.gram import fill_column_gram
from labrc.analysis.ridge import best_ridges
from labrc.analysis.shifts import ShiftedMatrix, blocks
from labrc.progress import Progress

# Times the sum of squares of the shifted matrix. Below the last, refinement might not converge.
WIDE_RIDGE_GRID = 10.0 ** np.arange(0, -15, -2)
_MOST_REFINEMENTS = 12
# A mixture of nodes with less than this part of the sum of squares lies below every ridge.
_FAINT = WIDE_RIDGE_GRID[-1] / 10
_MOST_GRADIENT_STEPS = 60
_STAGE = "Training on all columns"


def choose_wide_ridges(
    matrix: ShiftedMatrix, wanted: np.ndarray, split: int, grid: np.ndarray, progress: Progress
) -> np.ndarray:
    """Fit on the first `split` rows. Climb the grid until each score is twice its least."""
    solver = _solver(matrix.on(matrix.rows[:split]), progress)
    held = matrix.on(matrix.rows[split:])
    errors = np.full((len(grid), wanted.shape[1]), np.inf)
    for done, index in enumerate(reversed(range(len(grid)))):
        progress.step("Choosing the ridge for all columns", done, len(grid))
        weights = solver.solve(wanted[:split], grid[index], tolerance=1e-4)
        errors[index] = column_squares(held.times(weights[1:]) + weights[0] - wanted[split:])
        if (errors[index] > 2 * errors.min(axis=0)).all():
            break
    return best_ridges(grid, errors)


def solve_wide(
    matrix: ShiftedMatrix, wanted: np.ndarray, ridges: np.ndarray, progress: Progress
) -> np.ndarray:
    """The weights for each target at its own ridge, the intercept first."""
    distinct = np.unique(ridges)
    progress.step(_STAGE, 0, len(distinct) + 1)
    solver = _solver(matrix, progress)
    weights = np.empty((matrix.width + 1, len(ridges)))
    for done, ridge in enumerate(distinct, 1):
        progress.step(_STAGE, done, len(distinct) + 1)
        these = ridges == ridge
        weights[:, these] = solver.solve(wanted[:, these], ridge, tolerance=1e-10)
    return weights


def _solver(matrix: ShiftedMatrix, progress: Progress) -> "_GramSolver | _MixtureSolver":
    """Noise-free nodes are mixtures of a few signals, whose Gram matrix is much smaller."""
    if matrix.nodes * 2 < min(matrix.width, matrix.span):
        strengths, mixtures = scipy.linalg.eigh(matrix.reach @ matrix.reach.T, driver="evd")
        strong = int((strengths > _FAINT * strengths.sum()).sum())
        if 0 < 2 * strong * (matrix.max_shift + 1) < min(matrix.width, matrix.span):
            return _MixtureSolver(matrix, mixtures[:, ::-1].T.copy(), strong, progress)
    return _GramSolver(matrix, progress)


class _MixtureSolver:
    """Conjugate gradients on all columns, guided by the Gram matrix of the strong mixtures.

    `mixtures` is orthogonal, with the `strong` rows first. Along the others the ridge outweighs
    the states, so it alone guides the step.
    """

    def __init__(
        self, matrix: ShiftedMatrix, mixtures: np.ndarray, strong: int, progress: Progress
    ) -> None:
        self._matrix, self._progress = matrix, progress
        self._mixtures, self._strong = mixtures, strong
        self._means = matrix.correlate(matrix.ones) / len(matrix.rows)
        series = mixtures[:strong] @ matrix.series[:, : matrix.rows[-1] + 1]
        self._guide = _GramSolver(replace(matrix, series=series), progress)

    def solve(self, wanted: np.ndarray, ridge: float, *, tolerance: float) -> np.ndarray:
        """Step until the output moves by less than `tolerance` of what it still misses."""
        self._guide.factorise(ridge)
        misses = wanted - wanted.mean(axis=0)
        weights = np.zeros((self._matrix.width, wanted.shape[1]))
        direction, last_size = np.zeros_like(weights), np.zeros(wanted.shape[1])
        for _ in range(_MOST_GRADIENT_STEPS):
            self._progress.check()
            slope = self._matrix.transposed_times(misses - misses.mean(axis=0)) - ridge * weights
            step = self._guided(slope, ridge)
            size = np.einsum("ij,ij->j", slope, step)
            direction = step + _ratio(size, last_size) * direction
            moved = self._matrix.times(direction) - self._means @ direction
            curvature = column_squares(moved) + ridge * column_squares(direction)
            length = _ratio(np.einsum("ij,ij->j", slope, direction), curvature)
            weights += length * direction
            misses -= length * moved
            last_size = size
            if (length**2 * curvature <= tolerance**2 * column_squares(misses)).all():
                break
        return np.vstack([wanted.mean(axis=0) - self._means @ weights, weights])

    def _guided(self, slope: np.ndarray, ridge: float) -> np.ndarray:
        count, nodes = slope.shape[1], self._matrix.nodes
        mixed = slope.T.reshape(-1, nodes) @ self._mixtures.T
        strong = mixed[:, : self._strong]
        strong[:] = self._guide.divide(strong.reshape(count, -1).T).T.reshape(strong.shape)
        mixed[:, self._strong :] /= ridge
        return (mixed @ self._mixtures).reshape(count, -1).T


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


class _GramSolver:
    """Works on `X'X` or `XX'`, whichever is smaller.

    The Gram matrix lives below the diagonal of one array and its Cholesky factor above.
    """

    def __init__(self, matrix: ShiftedMatrix, progress: Progress) -> None:
        self._matrix, self._progress = matrix, progress
        rows = len(matrix.rows)
        self._means = matrix.correlate(matrix.ones) / rows
        self._by_rows = matrix.span < matrix.width
        if self._by_rows:
            self._gram = _row_gram(matrix, progress)
            # Centring the columns centres this matrix on both sides.
            sums = matrix.times(self._means[:, None])[:, 0] - self._means @ self._means / 2
            blas.dsyr2(-1.0, sums, matrix.ones, a=self._gram, lower=True, overwrite_a=True)
        else:
            self._gram = np.zeros((matrix.width, matrix.width), order="F")
            fill_column_gram(self._gram, matrix, progress)
            blas.dsyr(-rows, self._means, a=self._gram, lower=True, overwrite_a=True)
        self._diagonal = self._gram.diagonal().copy()

    def solve(self, wanted: np.ndarray, ridge: float, *, tolerance: float) -> np.ndarray:
        """Refine until a step moves the output by less than `tolerance` of the target."""
        self.factorise(ridge)
        centred = wanted - wanted.mean(axis=0)
        weights = np.zeros((self._matrix.width, wanted.shape[1]))
        misses, row_weights = centred, np.zeros_like(centred)
        for _ in range(_MOST_REFINEMENTS):
            self._progress.check()
            if self._by_rows:
                step = self.divide(misses - ridge * row_weights)
                row_weights += step
                weights += self._correlate(step)
            else:
                weights += self.divide(self._correlate(misses) - ridge * weights)
            before, misses = misses, centred - self._matrix.times(weights) + self._means @ weights
            if (column_squares(misses - before) <= tolerance**2 * column_squares(centred)).all():
                break
        return np.vstack([wanted.mean(axis=0) - self._means @ weights, weights])

    def divide(self, vectors: np.ndarray) -> np.ndarray:
        """By the Gram matrix plus the ridge that was last factorised."""
        return lapack.dpotrs(self._gram, vectors)[0]

    def _correlate(self, vectors: np.ndarray) -> np.ndarray:
        return self._matrix.transposed_times(vectors - vectors.mean(axis=0))

    def factorise(self, ridge: float) -> None:
        gram = self._gram
        for block in blocks(len(gram), 128):
            gram[block, block.stop :] = gram[block.stop :, block].T
            corner = np.tril(gram[block, block], -1)
            gram[block, block] = corner + corner.T
        np.fill_diagonal(gram, self._diagonal + ridge)
        _, failed_at = lapack.dpotrf(gram, clean=False, overwrite_a=True)
        if failed_at:
            raise np.linalg.LinAlgError(f"The Gram matrix is not positive at ridge {ridge:g}.")


def _row_gram(matrix: ShiftedMatrix, progress: Progress) -> np.ndarray:
    """The lower triangle of `XX'`: the states' own Gram matrix, summed along its diagonals."""
    reach, span, extra = matrix.reach, matrix.span, matrix.max_shift
    gram = np.zeros((span, span))
    for block in blocks(span, 256):
        progress.check()
        ahead = reach[:, block.start :]
        products = ahead[:, : 256 + extra].T @ ahead
        for line, row in enumerate(gram[block, block.start :]):
            for shift in range(extra + 1):
                row += products[line + shift, shift : shift + len(row)]
    if span > len(matrix.rows):
        kept = matrix.rows - matrix.rows[0]
        gram = gram[np.ix_(kept, kept)]
    return gram.T
