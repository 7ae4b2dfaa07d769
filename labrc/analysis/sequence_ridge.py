"""Ridge readouts of pooled sequences, cross-validated on whole training sequences.

A readout has an output for each class, and the same columns and ridge for all. Folds are sums of
products, which add and subtract; the weakest ridge stays far above the digits that these lose.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrc.analysis import checks
from labrc.analysis.pooling import Pooled
from labrc.analysis.ridge import best_ridges
from labrc.analysis.sequences import Sequences, in_label_order
from labrc.progress import Progress

FOLDS = 5
# Times the sum of squares of the centred columns.
_RIDGE_GRID = 10.0 ** np.arange(0, -11.5, -0.5)
_SHARPNESSES = (1.0, 3.0, 6.0, 10.0, 16.0, 25.0, 40.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class SequenceFit:
    """Its outputs are `table[:, columns] @ weights + intercepts`."""

    pooled: Pooled
    columns: np.ndarray
    weights: np.ndarray
    intercepts: np.ndarray
    ridge: float
    sharpness: float
    validation_nrmse: float

    def outputs(self, numbers: np.ndarray) -> np.ndarray:
        return self.pooled.table[np.ix_(numbers, self.columns)] @ self.weights + self.intercepts


def probabilities(outputs: np.ndarray, sharpness: float, axis: int = -1) -> np.ndarray:
    """The softmax of `sharpness * outputs`."""
    # The floor keeps clear of denormal numbers, which are slow.
    raised = np.exp(np.maximum(sharpness * (outputs - outputs.max(axis, keepdims=True)), -30))
    return raised / raised.sum(axis, keepdims=True)


def nrmse_of(outputs: np.ndarray, wanted: np.ndarray) -> float:
    """Over all outputs together. NaN if what is wanted never varies."""
    spread = float(np.sum((wanted - wanted.mean(axis=0)) ** 2)) if len(wanted) else 0.0
    return float(np.sqrt(np.sum((outputs - wanted) ** 2) / spread)) if spread else np.nan


class SequenceTrainer:
    """No label of a test sequence enters."""

    def __init__(
        self, sequences: Sequences, ridge: float | str, seed: int, progress: Progress
    ) -> None:
        self._ridge, self._progress = ridge, progress
        self._has_classes = bool(sequences.classes)
        self._training = training = sequences.training
        self._wanted = np.where(sequences.is_test[:, None], np.nan, sequences.wanted)
        self._offsets = self._wanted[training].mean(axis=0)
        dealt = training[in_label_order(sequences.labels[training], np.random.default_rng(seed))]
        self._folds = [np.sort(dealt[fold::FOLDS]) for fold in range(min(FOLDS, len(dealt)))]

    def parts(self, pooled: Pooled) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each fold, then for the final fit: the sequences fitted and their rows' targets."""
        fitted = [*(np.setdiff1d(self._training, fold) for fold in self._folds), self._training]
        return [(one, self._wanted[pooled.row_owners(one)] - self._offsets) for one in fitted]

    def fit(
        self, pooled: Pooled, orders: Sequence[np.ndarray], sizes: Sequence[int]
    ) -> list[SequenceFit]:
        """A readout on the first `size` columns of the last order, for each size.

        An order that was chosen with labels needs one for each of `parts`, or validation would
        flatter it.
        """
        columns = np.unique([order[: max(sizes)] for order in orders])
        places = [np.searchsorted(columns, order[: max(sizes)]) for order in orders]
        basis = None
        row_count = len(pooled.row_owners(self._training))
        if len(orders) == len(sizes) == 1 and len(columns) > row_count:
            # A ridge is blind to rotations, and its weights lie in the span of the fitted rows.
            rows = np.vstack([block for block, _ in pooled.fitted_rows(self._training, columns)])
            basis = np.linalg.qr(rows.T)[0]
        sums = self._sums(pooled, columns, basis)
        held = [pooled.table[np.ix_(fold, columns)] for fold in self._folds]
        fits = []
        for size in sizes:
            picks = [place[:size] for place in places] * (len(sums) if len(orders) == 1 else 1)
            if basis is not None:
                held, picks = [part @ basis for part in held], [np.arange(row_count)] * len(sums)
            *in_folds, final = (
                _Solver(total, pick, len(self._offsets))
                for total, pick in zip(sums, picks, strict=True)
            )
            grid = _RIDGE_GRID * final.scale if self._ridge == "auto" else np.array([self._ridge])
            outputs = [
                solver.outputs(part[:, pick], grid)
                for solver, part, pick in zip(in_folds, held, picks, strict=False)
            ]
            ridge, sharpness, error = self._choose(np.concatenate(outputs, axis=2), grid)
            weights, intercepts = final.solve(ridge)
            fits.append(
                SequenceFit(
                    pooled=pooled,
                    columns=orders[-1][:size],
                    weights=weights if basis is None else (basis @ weights)[places[-1]],
                    intercepts=intercepts + self._offsets,
                    ridge=ridge,
                    sharpness=sharpness,
                    validation_nrmse=error,
                )
            )
            self._progress.check()
        return fits

    def _sums(
        self, pooled: Pooled, columns: np.ndarray, basis: np.ndarray | None
    ) -> list[np.ndarray]:
        """`A'A` for `A = [1, columns, targets]`, on each of `parts`."""
        size = 1 + (len(columns) if basis is None else basis.shape[1]) + len(self._offsets)
        checks.require_memory((2 * FOLDS + 6) * size**2, len(columns), len(self._training))
        sums = np.zeros((len(self._folds) + 1, size, size))
        for fold, total in zip(self._folds, sums, strict=False):
            for block, owners in pooled.fitted_rows(fold, columns):
                self._progress.check()
                values = block if basis is None else block @ basis
                wanted = self._wanted[owners] - self._offsets
                rows = np.column_stack([np.ones(len(owners)), values, wanted])
                total += rows.T @ rows
        sums[-1] = sums[:-1].sum(axis=0)
        np.subtract(sums[-1], sums[:-1], out=sums[:-1])
        return list(sums)

    def _choose(self, outputs: np.ndarray, grid: np.ndarray) -> tuple[float, float, float]:
        """The ridge and sharpness that suit (ridges, outputs, sequences), and their NRMSE.

        Classes are judged by their probabilities. A count of errors would be too coarse, and the
        raw outputs would punish a readout for being more than right.
        """
        wanted = self._wanted[np.concatenate(self._folds)].T
        outputs += self._offsets[:, None]
        if self._has_classes:
            rough, marks = outputs.astype(np.float32), wanted.astype(np.float32)
            misses = (probabilities(rough, each, axis=1) - marks for each in _SHARPNESSES)
        else:
            misses = (each - wanted for each in [outputs])
        errors = np.array([np.einsum("rks,rks->r", miss, miss) for miss in misses])
        ridge = best_ridges(grid, errors.min(axis=0))
        at_ridge = errors[:, grid == ridge].ravel()
        spread = np.sum((wanted - self._offsets[:, None]) ** 2)
        sharpness = _SHARPNESSES[at_ridge.argmin()]
        return float(ridge), sharpness, float(np.sqrt(at_ridge.min() / spread))


class _Solver:
    """One eigendecomposition serves every ridge."""

    def __init__(self, sums: np.ndarray, columns: np.ndarray, outputs: int) -> None:
        count, used = sums[0, 0], columns + 1
        self._means, self._wanted_means = sums[0, used] / count, sums[0, -outputs:] / count
        gram = sums[np.ix_(used, used)]
        rounding = 10 * np.finfo(float).eps * gram.trace()
        values, vectors = np.linalg.eigh(gram - count * np.outer(self._means, self._means))
        self._values, self._vectors = values[values > rounding], vectors[:, values > rounding]
        cross = sums[used, -outputs:] - count * np.outer(self._means, self._wanted_means)
        self._cross = self._vectors.T @ cross
        self.scale = float(self._values.sum()) or 1.0

    def solve(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        weights = self._vectors @ (self._cross / (self._values + ridge)[:, None])
        return weights, self._wanted_means - self._means @ weights

    def outputs(self, table: np.ndarray, ridges: np.ndarray) -> np.ndarray:
        """(ridges, outputs, rows)."""
        gains = self._cross.T / (self._values + ridges[:, None, None])
        rotated = (table - self._means) @ self._vectors
        return gains @ rotated.T + self._wanted_means[:, None]
