"""Ridge readouts on the leading columns of a triangular factor.

Weights come as columns, the intercept first, with zeros past each readout's own size.
"""

from functools import partial

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from labrc.analysis.factor import Factor, column_squares
from labrc.analysis.gram import Gram
from labrc.progress import Progress

# Times the sum of squares of the shifted matrix, these are the candidates for ridge = "auto".
RIDGE_GRID = 10.0 ** np.arange(1, -19, -1)
# Validation errors this close to the least are a tie, which the largest ridge wins.
_TIE = 1e-4
_STRONG = 5e-11

Fold = tuple[Factor, Factor]
"""The rows that validation fits on, and those that it holds out."""


def best_ridges(grid: np.ndarray, squared_errors: np.ndarray) -> np.ndarray:
    """The ridge for each column of `squared_errors`, whose rows follow the falling `grid`."""
    return grid[(squared_errors <= squared_errors.min(axis=0) * (1 + _TIE)).argmax(axis=0)]


def choose_ridges(
    folds: list[Fold], sizes: np.ndarray, grid: np.ndarray, progress: Progress
) -> np.ndarray:
    """For each size and target, the ridge that errs least on all the held-out rows."""
    return best_over_folds(
        grid, [_held_out_errors(fit, held, sizes, grid, progress) for fit, held in folds]
    )


def best_over_folds(grid: np.ndarray, errors: list[np.ndarray]) -> np.ndarray:
    # The geometric mean, so that one stretch where the device misbehaved does not decide alone.
    return best_ridges(grid, np.prod(np.power(errors, 1 / len(errors)), axis=0))


def _held_out_errors(
    fit: Factor, held: Factor, sizes: np.ndarray, grid: np.ndarray, progress: Progress
) -> np.ndarray:
    count = fit.wanted.shape[1]
    if len(sizes) == 1:
        weights = _solve_by_svd(fit, sizes[0], grid)
        errors = held.squared_errors(weights, np.tile(np.arange(count), len(grid)))
        return errors.reshape(len(grid), count)
    each_size, targets = pairs(sizes, count)
    errors = np.empty((len(grid), len(targets)))
    sums = Gram(fit.r.T @ fit.r, fit.r.T @ fit.wanted, fit.leftover + column_squares(fit.wanted))
    # A ridge bounds the condition number, so a strong one makes the quicker route as good.
    strong = _STRONG * sums.products.diagonal()[1:].sum()
    for row, ridge in zip(errors, grid, strict=True):
        progress.check()
        solver = sums.solve if ridge > strong else partial(_solve_nested, fit)
        row[:] = held.squared_errors(solver(each_size, targets, ridge), targets)
    return errors


def pairs(sizes: np.ndarray, target_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Every size with every target, size-major."""
    return np.repeat(sizes, target_count), np.tile(np.arange(target_count), len(sizes))


def solve(factor: Factor, sizes: np.ndarray, ridges: np.ndarray, least_ridge: float) -> np.ndarray:
    """The weights for each pair of size and target, at that pair's ridge.

    A ridge below `least_ridge` is too weak to tame dependent columns, so the SVD drops them.
    """
    each_size, targets = pairs(sizes, factor.wanted.shape[1])
    weights = np.empty((len(factor.r), len(targets)))
    for ridge in np.unique(ridges):
        these = ridges == ridge
        if ridge >= least_ridge:
            weights[:, these] = _solve_nested(factor, each_size[these], targets[these], ridge)
        else:
            solved = [_solve_by_svd(factor, size, ridge[None], truncate=True) for size in sizes]
            weights[:, these] = np.hstack(solved)[:, these]
    return weights


def _solve_nested(
    factor: Factor, sizes: np.ndarray, targets: np.ndarray, ridge: float
) -> np.ndarray:
    """The QR of `[R; sqrt(ridge) I]` holds that of its leading columns, so one serves all sizes."""
    numbers = np.arange(len(factor.r))
    penalty = np.diag(np.sqrt(ridge) * (numbers > 0)).T
    damped = factor.joined(Factor(penalty, np.zeros_like(factor.wanted), 0 * factor.leftover))
    wanted = damped.wanted.T[targets] * (numbers <= sizes[:, None])
    return blas.dtrsm(1.0, damped.r, wanted.T, overwrite_b=True)


def _solve_by_svd(
    factor: Factor, size: int, ridges: np.ndarray, *, truncate: bool = False
) -> np.ndarray:
    """One SVD serves every ridge. The columns of the result are ridge-major."""
    leading = slice(1, size + 1)
    root_rows, sums = factor.r[0, 0], factor.r[0, leading]
    u, singular, vt = scipy.linalg.svd(factor.r[leading, leading], check_finite=False)
    if truncate:
        largest = max(singular[0], np.abs(sums).max())
        live = singular > max(root_rows**2, size) * np.finfo(float).eps * largest
        u, singular, vt = u[:, live], singular[live], vt[live]
    gains = singular[:, None] / (singular[:, None] ** 2 + ridges)
    scaled = gains[:, :, None] * (u.T @ factor.wanted[leading])[:, None, :]
    weights = np.zeros((len(factor.r), len(ridges) * factor.wanted.shape[1]))
    weights[leading] = vt.T @ scaled.reshape(len(singular), weights.shape[1])
    weights[0] = (np.tile(factor.wanted[0], len(ridges)) - sums @ weights[leading]) / root_rows
    return weights
