"""The trainer for measured states, whose noise keeps them far from singular."""

from functools import cached_property, reduce

import numpy as np
from scipy.linalg import lapack

from labrc.analysis import ridge
from labrc.analysis.factor import Factor, with_intercept
from labrc.analysis.gram import LEAST_SHARE, Gram
from labrc.analysis.ranking import Ranking
from labrc.analysis.trainer import Fit, Trainer, folds_of

# Narrower matrices are quick enough by QR.
LEAST_COLUMNS = 64
_SETTLED = 1e-6


class GramTrainer(Trainer):
    """Reads every readout from one `Gram` of all columns. Use it only if `is_accurate`."""

    def is_accurate(self) -> bool:
        """The rows of each fold are among all rows, so what holds for the folds holds for all."""
        parts = [len(self.matrix.rows[part]) for part in self._part_rows]
        fitted_rows = sum(parts) - parts[-1]
        if not (self.shared and LEAST_COLUMNS <= self.matrix.width < fitted_rows):
            return False
        return all(fit.is_accurate() for fit, _ in self._gram_folds)

    @cached_property
    def _parts(self) -> list[Gram]:
        self._progress.step("Summing products of the shifted states")
        return [
            Gram.of(self.matrix.on(self.matrix.rows[part]), self._wanted[part], self._progress)
            for part in self._part_rows
        ]

    @cached_property
    def _gram_folds(self) -> list[tuple[Gram, Gram]]:
        return folds_of(self._parts)

    @cached_property
    def _whole(self) -> Gram:
        return reduce(Gram.joined, self._parts)

    def ranking(self, count: int, *, greedy_follows: bool) -> Ranking:
        """Pivoted Cholesky of `X'X` has the pivots and the R of pivoted QR of X."""
        packed, pivots, _, _ = lapack.dpstrf(self._whole.centred[0], tol=0.0, lower=True)
        return Ranking.of(np.triu(packed.T), pivots - 1)

    def greedy_for_all(self, count: int) -> list[np.ndarray]:
        products, cross = self._whole.centred
        orders = []
        for target, along_miss in enumerate(cross.T):
            self._progress.step("Training greedy", target, cross.shape[1])
            orders.append(_greedy_order(products, along_miss.copy(), count))
        return orders

    def _fit(self, order: np.ndarray, sizes: np.ndarray, targets: slice) -> Fit:
        whole = self._whole.narrowed(order, targets)
        shape = (len(sizes), len(whole.squares))
        each_size, each_target = ridge.pairs(sizes, shape[1])
        if self._ridge == "auto":
            grid = ridge.RIDGE_GRID * self._scale
            errors = [
                self._held_out_errors(
                    fit.narrowed(order, targets), held.narrowed(order, targets), sizes, grid
                )
                for fit, held in self._gram_folds
            ]
            ridges = ridge.best_over_folds(grid, errors)
        else:
            ridges = np.full(len(each_size), float(self._ridge))
        weights = np.empty((len(order) + 1, len(ridges)))
        for value in np.unique(ridges):
            these = ridges == value
            weights[:, these] = whole.solve(each_size[these], each_target[these], value)
        return Fit(order, sizes, targets, weights.reshape(-1, *shape), ridges.reshape(shape))

    def _held_out_errors(
        self, fit: Gram, held: Gram, sizes: np.ndarray, grid: np.ndarray
    ) -> np.ndarray:
        each_size, targets = ridge.pairs(sizes, len(fit.squares))
        if len(sizes) == 1 and sizes[0] > 1:
            errors = held.squared_errors(fit.solve_each(grid), np.tile(targets, len(grid)))
            return errors.reshape(len(grid), -1)
        self._progress.check()
        errors = np.empty((len(grid), len(targets)))
        for row, value in enumerate(grid):
            errors[row:] = held.squared_errors(fit.solve(each_size, targets, value), targets)
            # Below the least eigenvalue, each step down changes a tenth of what the last one did.
            if value < LEAST_SHARE * self._scale and np.allclose(
                errors[row], errors[row - 1], rtol=_SETTLED, atol=0
            ):
                break
        return errors

    def _test_errors(self, fit: Fit, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        parts = [part.narrowed(fit.order, fit.targets) for part in self._test_parts]
        return np.sum([part.squared_errors(weights, targets) for part in parts], axis=0)

    @cached_property
    def _test_parts(self) -> list[Gram | Factor]:
        """The rows that every target has are summed. The others stay as they are."""
        rows, wanted = self._test.rows, self._test_wanted
        common = ~np.isnan(wanted).any(axis=1)
        parts: list[Gram | Factor] = []
        if common.any():
            parts.append(Gram.of(self._test.on(rows[common]), wanted[common], self._progress))
        if not common.all():
            design = with_intercept(self._test.on(rows[~common]), self._columns)
            parts.append(Factor(design, wanted[~common], np.zeros(wanted.shape[1])))
        return parts


def _greedy_order(products: np.ndarray, along_miss: np.ndarray, count: int) -> np.ndarray:
    """Cholesky steps, each on the column that then cuts the error most."""
    left = products.diagonal().copy()
    r = np.empty((count, len(left)))
    picks = np.empty(count, np.intp)
    for done in range(count):
        cuts = along_miss**2 / left
        cuts[picks[:done]] = -1
        picks[done] = pick = cuts.argmax()
        norm = np.sqrt(left[pick])
        r[done] = (products[:, pick] - r[:done, pick] @ r[:done]) / norm
        along_miss -= along_miss[pick] / norm * r[done]
        left -= r[done] ** 2
        left[pick] = np.inf
    return picks
