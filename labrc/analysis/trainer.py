"""Readouts for a group of targets that have the same training rows, and so share their work."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np

from labrc.analysis import checks, ridge, wide
from labrc.analysis.factor import Factor, factorise, with_intercept
from labrc.analysis.gram import Gram
from labrc.analysis.ranking import (
    Ranking,
    greedy_orders,
    rank_and_greedy_orders,
    rank_factor,
    rank_stepwise,
)
from labrc.analysis.rows import held_out_count
from labrc.analysis.shifts import ShiftedMatrix
from labrc.progress import Progress
from labrc.support.threads import blas_threads_for

EVERY_TARGET = slice(None)
# With fewer training rows one held-out fifth is a noisy judge, so each fifth takes its turn.
_FEW_ROWS = 5000
Part = TypeVar("Part", Factor, Gram)


@dataclass(frozen=True, eq=False)
class Fit:
    """Readouts on the leading columns of one order.

    `weights` is (1 + columns, sizes, targets), the intercept first; `ridges` is (sizes, targets).
    """

    order: np.ndarray
    sizes: np.ndarray
    targets: slice
    weights: np.ndarray
    ridges: np.ndarray


class Trainer:
    """`wanted` is (time, targets). It is finite on the matrix's rows and may be NaN on `test_rows`.

    With `shared`, all columns are factorised once and each readout is taken from that factor.
    Otherwise each order factorises only its own columns.
    """

    def __init__(
        self,
        matrix: ShiftedMatrix,
        wanted: np.ndarray,
        test_rows: np.ndarray,
        *,
        ridge: float | str,
        shared: bool,
        progress: Progress,
    ) -> None:
        self.matrix, self.shared = matrix, shared
        self._ridge, self._progress = ridge, progress
        self._test = matrix.on(test_rows)
        training = wanted[matrix.rows]
        self.target_offsets = training.mean(axis=0)
        self._wanted = training - self.target_offsets
        self._test_wanted = wanted[test_rows] - self.target_offsets
        self._split = len(matrix.rows) - held_out_count(len(matrix.rows))
        self._scale = float(matrix.squared_norms.sum()) or 1.0
        self._columns = np.arange(matrix.width)
        self._greedy_orders: dict[int, list[np.ndarray]] = {}

    @cached_property
    def _shared_parts(self) -> list[Factor]:
        return self._factorise_parts(self._columns, EVERY_TARGET, self._progress)

    @cached_property
    def factor(self) -> Factor:
        """All columns on all training rows."""
        return reduce(Factor.joined, self._shared_parts)

    @cached_property
    def _shared_folds(self) -> list[ridge.Fold]:
        return folds_of(self._shared_parts)

    @cached_property
    def _shared_test(self) -> Factor:
        return self._factorise_test(self._columns, EVERY_TARGET, self._progress)

    def ranking(self, count: int, *, greedy_follows: bool) -> Ranking:
        """RRQR on this trainer's rows, for at least `count` pivots."""
        if self.shared:
            return rank_factor(self.factor)
        if greedy_follows:
            ranking, self._greedy_orders[count] = rank_and_greedy_orders(
                self.matrix, self._wanted, count, self._progress
            )
            return ranking
        return rank_stepwise(self.matrix, count, self._progress)

    def greedy(self, target: int, count: int) -> np.ndarray:
        return self.greedy_for_all(count)[target]

    def greedy_for_all(self, count: int) -> list[np.ndarray]:
        """The first `count` columns for each target."""
        if count in self._greedy_orders:
            return self._greedy_orders[count]
        if self.shared:
            return greedy_orders(self.factor, self.factor.wanted, count, self._progress)
        return greedy_orders(self.matrix, self._wanted, count, self._progress)

    def fit(self, order: np.ndarray, sizes: np.ndarray, targets: slice = EVERY_TARGET) -> Fit:
        """Train on the first `size` columns of `order`, for each of the rising `sizes`."""
        with blas_threads_for(sizes[-1]):
            return self._fit(order[: sizes[-1]], sizes, targets)

    def _fit(self, order: np.ndarray, sizes: np.ndarray, targets: slice) -> Fit:
        if self.shared:
            whole = self.factor.narrowed(order, targets).triangular()
        else:
            parts = self._factorise_parts(order, targets, self._progress.nested())
            whole = reduce(Factor.joined, parts)
        grid = ridge.RIDGE_GRID * self._scale
        if self._ridge == "auto":
            if self.shared:
                folds = [
                    (fit.narrowed(order, targets).triangular(), held.narrowed(order, targets))
                    for fit, held in self._shared_folds
                ]
            else:
                folds = folds_of(parts)
            ridges = ridge.choose_ridges(folds, sizes, grid, self._progress)
        else:
            ridges = np.full(len(sizes) * whole.wanted.shape[1], float(self._ridge))
        weights = ridge.solve(whole, sizes, ridges, least_ridge=grid[-1])
        shape = (len(sizes), whole.wanted.shape[1])
        return Fit(order, sizes, targets, weights.reshape(-1, *shape), ridges.reshape(shape))

    @cached_property
    def fit_on_all(self) -> Fit:
        matrix, sizes = self.matrix, np.array([self.matrix.width])
        grid = wide.WIDE_RIDGE_GRID * self._scale
        if matrix.width <= checks.MOST_FACTORISED_COLUMNS:
            return self.fit(self._columns, sizes)
        if self._ridge == "auto":
            ridges = wide.choose_wide_ridges(
                matrix, self._wanted, self._split, grid, self._progress
            )
        elif float(self._ridge) >= grid[-1]:
            ridges = np.full(self._wanted.shape[1], float(self._ridge))
        else:
            checks.require_memory(
                checks.FACTOR_COPIES * matrix.width**2, matrix.width, len(matrix.rows)
            )
            self._progress.warn(
                f"A ridge of {self._ridge:g} on {matrix.width} columns needs a full factorisation,"
                f' which is slow. A ridge above {grid[-1]:.2g}, or "auto", is much quicker.'
            )
            return self.fit(self._columns, sizes)
        weights = wide.solve_wide(matrix, self._wanted, ridges, self._progress)
        return Fit(self._columns, sizes, EVERY_TARGET, weights[:, None], ridges[None])

    def nrmse(self, fit: Fit) -> np.ndarray:
        """The (sizes, targets) test errors, without forming any output."""
        _, targets = ridge.pairs(fit.sizes, fit.ridges.shape[1])
        errors = self._test_errors(fit, fit.weights.reshape(len(fit.weights), -1), targets)
        return np.sqrt(errors.reshape(fit.ridges.shape) / self._test_spread[fit.targets])

    def _test_errors(self, fit: Fit, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if self.shared:
            test = self._shared_test.narrowed(fit.order, fit.targets)
        elif len(targets) < len(fit.order):
            # A factor of the test rows would cost more than it saves on so few readouts.
            wanted = self._test_wanted[:, fit.targets]
            test = Factor(with_intercept(self._test, fit.order), wanted, np.zeros(wanted.shape[1]))
        else:
            test = self._factorise_test(fit.order, fit.targets, self._progress.nested())
        return test.squared_errors(weights, targets)

    def outputs(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (test rows, targets) output of (1 + all columns, targets) weights, and its NRMSE."""
        outputs = self._test.times(weights[1:]) + weights[0]
        errors = np.nansum((outputs - self._test_wanted) ** 2, axis=0)
        return outputs + self.target_offsets, np.sqrt(errors / self._test_spread)

    @cached_property
    def _test_spread(self) -> np.ndarray:
        return np.nansum((self._test_wanted - np.nanmean(self._test_wanted, axis=0)) ** 2, axis=0)

    @property
    def _part_rows(self) -> list[slice]:
        """The training rows in fifths, or else as all but the last fifth and that fifth."""
        count = len(self._wanted)
        edges = [0, self._split, count]
        if count < _FEW_ROWS and self.matrix.width <= checks.MOST_FACTORISED_COLUMNS:
            edges = [count * part // 5 for part in range(6)]
        return [slice(*ends) for ends in pairwise(edges)]

    def _factorise_parts(
        self, columns: np.ndarray, targets: slice, progress: Progress
    ) -> list[Factor]:
        return [
            factorise(
                self.matrix.on(self.matrix.rows[part]),
                columns,
                self._wanted[part, targets],
                progress,
            )
            for part in self._part_rows
        ]

    def _factorise_test(self, columns: np.ndarray, targets: slice, progress: Progress) -> Factor:
        """Test rows that only some targets have cannot be rotated, and stay as they are."""
        rows, wanted = self._test.rows, self._test_wanted[:, targets]
        missing = np.isnan(wanted)
        common = ~missing.any(axis=1)
        factor = factorise(self._test.on(rows[common]), columns, wanted[common], progress)
        partial = ~common & ~missing.all(axis=1)
        if not partial.any():
            return factor
        r = np.vstack([factor.r, with_intercept(self._test.on(rows[partial]), columns)])
        return Factor(r, np.vstack([factor.wanted, wanted[partial]]), factor.leftover)


def folds_of(parts: list[Part]) -> list[tuple[Part, Part]]:
    """The rows that validation fits on, and those that it holds out, for each of its turns."""
    if len(parts) == 2:
        return [(parts[0], parts[1])]
    return [
        (reduce(type(held).joined, parts[:index] + parts[index + 1 :]), held)
        for index, held in enumerate(parts)
    ]
