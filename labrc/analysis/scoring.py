"""What each method does with a trainer: its readouts at `keep`, and its errors at other sizes."""

from dataclasses import dataclass

import numpy as np

from labrc.analysis.results import MethodResult
from labrc.analysis.shifts import node_and_shift
from labrc.analysis.trainer import EVERY_TARGET, Fit, Trainer
from labrc.progress import Progress

RANDOM_DRAWS = 20


@dataclass(frozen=True, kw_only=True, eq=False)
class Scorer:
    """`wanted` is (targets, test rows). `keeps` are the sizes of the curves, and may be empty."""

    names: list[str]
    test_rows: np.ndarray
    wanted: np.ndarray
    keep: int
    keeps: np.ndarray
    pivots: np.ndarray
    seed: int
    progress: Progress

    def score(self, trainer: Trainer, method: str) -> tuple[list[MethodResult], np.ndarray | None]:
        """A result for each target and, if the method has curves, its (keeps, targets) errors."""
        self.progress.step(f"Training {method}")
        if method in ("all", "input_only"):
            return self._results(trainer, method, [trainer.fit_on_all], 0), None
        if method == "unshifted":
            nodes = trainer.matrix.nodes
            fit = trainer.fit(np.arange(nodes), np.array([nodes]))
            return self._results(trainer, method, [fit], 0), None
        # With every column kept the order does not matter, so `all` supplies that point.
        width = trainer.matrix.width
        sizes = np.union1d(self.keeps, [self.keep]).astype(np.intp)
        own = sizes[(sizes < width) | (sizes == self.keep) & (method != "random")]
        errors = np.zeros((len(sizes), len(self.names)))
        ridges = np.zeros((RANDOM_DRAWS, *errors.shape))
        at_keep = int(np.searchsorted(sizes, self.keep))
        if len(own) < len(sizes):
            fit = trainer.fit_on_all
            errors[-1], ridges[:, -1] = trainer.outputs(fit.weights[:, 0])[1], fit.ridges[0]
        if method == "random":
            random = np.random.default_rng(self.seed)
            for draw in range(RANDOM_DRAWS if len(own) else 0):
                self.progress.step("Training random", draw, RANDOM_DRAWS)
                fit = trainer.fit(random.permutation(width), own)
                errors[: len(own)] += trainer.nrmse(fit) / RANDOM_DRAWS
                ridges[draw, : len(own)] = fit.ridges
            results = self._mean_results(errors[at_keep], np.median(ridges[:, at_keep], axis=0))
        else:
            fits = self._ordered_fits(trainer, method, own)
            results = self._results(trainer, method, fits, at_keep)
            if len(own) > 1:
                errors[: len(own)] = np.hstack([trainer.nrmse(fit) for fit in fits])
            errors[at_keep] = [result.nrmse for result in results]
        return results, errors[np.searchsorted(sizes, self.keeps)]

    def _ordered_fits(self, trainer: Trainer, method: str, sizes: np.ndarray) -> list[Fit]:
        if method == "rrqr":
            return [trainer.fit(self.pivots, sizes, EVERY_TARGET)]
        fits = []
        for target, order in enumerate(trainer.greedy_for_all(sizes[-1])):
            self.progress.step("Training greedy", target, len(self.names))
            fits.append(trainer.fit(order, sizes, slice(target, target + 1)))
        return fits

    def _results(
        self, trainer: Trainer, method: str, fits: list[Fit], size_index: int
    ) -> list[MethodResult]:
        matrix = trainer.matrix
        weights = np.zeros((matrix.width + 1, len(self.names)))
        choices = []
        for fit in fits:
            columns = fit.order[: fit.sizes[size_index]]
            used = np.concatenate([[0], columns + 1])
            weights[used, fit.targets] = fit.weights[: len(used), size_index]
            named = node_and_shift(columns, matrix.nodes)
            choices += [(columns, named, ridge) for ridge in fit.ridges[size_index]]
        outputs, errors = trainer.outputs(weights)
        offsets = np.tile(matrix.offsets, matrix.max_shift + 1)
        intercepts = weights[0] + trainer.target_offsets - offsets @ weights[1:]
        results = []
        for target, (columns, named, ridge) in enumerate(choices):
            present = self._present(target)
            results.append(
                MethodResult(
                    target=self.names[target],
                    method=method,
                    nrmse=float(errors[target]),
                    ridge=float(ridge),
                    columns=named,
                    weights=weights[columns + 1, target],
                    intercept=float(intercepts[target]),
                    test_rows=self.test_rows[present],
                    wanted=self.wanted[target, present],
                    output=outputs[present, target],
                )
            )
        return results

    def _mean_results(self, errors: np.ndarray, ridges: np.ndarray) -> list[MethodResult]:
        return [
            MethodResult(
                target=name,
                method="random",
                nrmse=float(errors[target]),
                ridge=float(ridges[target]),
                columns=(),
                weights=None,
                intercept=None,
                test_rows=self.test_rows[self._present(target)],
                wanted=self.wanted[target, self._present(target)],
                output=None,
            )
            for target, name in enumerate(self.names)
        ]

    def _present(self, target: int) -> np.ndarray | slice:
        """A slice where it can be, so that the results share their rows and do not copy them."""
        missing = np.isnan(self.wanted[target])
        return ~missing if missing.any() else slice(None)
