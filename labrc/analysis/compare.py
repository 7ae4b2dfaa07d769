"""Every method of choosing columns, trained and scored on every target."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from labrc.analysis import checks
from labrc.analysis.checks import METHODS
from labrc.analysis.ranking import shifted
from labrc.analysis.results import Analysis, Curves, MethodResult
from labrc.analysis.rows import Rows
from labrc.progress import Progress

RANDOM_DRAWS = 20


class _Readouts:
    def __init__(self, train: np.ndarray, wanted: np.ndarray, ridge: float | str) -> None:
        table = np.column_stack([train, wanted])
        split = len(table) - max(2, len(table) // 5)
        self.mean, fit_mean = table.mean(axis=0), table[:split].mean(axis=0)
        self.whole = np.linalg.qr(table - self.mean, mode="r")
        self.fit = np.linalg.qr(table[:split] - fit_mean, mode="r")
        self.held = np.linalg.qr(table[split:] - fit_mean, mode="r")
        self.ridge = ridge

    @staticmethod
    def _solve(factor: np.ndarray, columns: np.ndarray, ridges: np.ndarray) -> np.ndarray:
        u, s, vt = np.linalg.svd(factor[:, columns], full_matrices=False)
        live = s > 1e-13 * s[0]
        gain = s[live, None] / (s[live, None] ** 2 + ridges)
        return vt[live].T @ (gain * (u.T @ factor[:, -1])[live, None])

    def train(self, columns: np.ndarray) -> tuple[np.ndarray, float, float]:
        ridge = self.ridge
        if isinstance(ridge, str):
            grid = (self.whole[:, :-1] ** 2).sum(axis=0).mean() * np.logspace(-16, 2, 19)
            errors = self.held[:, columns] @ self._solve(self.fit, columns, grid)
            ridge = float(grid[((errors - self.held[:, -1:]) ** 2).sum(axis=0).argmin()])
        weights = self._solve(self.whole, columns, np.array([ridge]))[:, 0]
        return weights, float(self.mean[-1] - self.mean[columns] @ weights), ridge

    def greedy(self, count: int) -> np.ndarray:
        rest, picks = self.whole.copy(), []
        floor = 1e-24 * (rest[:, :-1] ** 2).sum(axis=0).max()
        for _ in range(count):
            norms = (rest[:, :-1] ** 2).sum(axis=0)
            gain = (rest[:, -1] @ rest[:, :-1]) ** 2 / np.where(norms > floor, norms, np.inf)
            gain[picks] = -1
            pick = int(gain.argmax())
            picks.append(pick)
            if norms[pick] > floor:
                rest -= np.outer(rest[:, pick], rest[:, pick] @ rest / norms[pick])
        return np.array(picks)


def analyse(
    states: ArrayLike,
    inputs: ArrayLike,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    *,
    max_shift: int | str = 10,
    keep: int | None = None,
    ridge: float | str = "auto",
    seed: int = 1,
    methods: Sequence[str] = METHODS,
    curves: bool | Sequence[int] = True,
    progress: Progress | None = None,
) -> Analysis:
    """Train a readout of every target by every method, and score it on the test rows."""
    progress = progress or Progress()
    table = checks.as_numbers("The states", states, dimensions=2)
    drive = checks.as_numbers("The inputs", inputs, dimensions=1)[:, None]
    nodes = table.shape[1]
    checks.check_analysis(
        len(table), nodes, targets, rows, max_shift=max_shift, keep=keep, methods=methods
    )
    checks.require_ridge(ridge)
    if isinstance(max_shift, str):
        max_shift = min(
            checks.candidate_shifts(nodes, rows, max_shift, keep),
            key=lambda shift: sum(
                validation_nrmse(
                    table, targets, rows, method="rrqr", max_shift=shift, keep=keep, ridge=ridge
                ).values()
            ),
        )
    width = nodes * (max_shift + 1)
    keep = keep or min(checks.DEFAULT_KEEP, width)
    span = np.array(rows.training(max_shift))
    checks.require_finite("states", table, range(span[0] - max_shift, rows.total))
    matrix = shifted(table, max_shift, span)
    r, pivots = scipy.linalg.qr(matrix - matrix.mean(axis=0), mode="r", pivoting=True)
    diagonal = np.abs(np.diag(r))
    if curves is True:
        curves = sorted({*np.linspace(1, min(width, 200), 12).astype(int), keep})
    keeps = list(curves or [])
    random = np.random.default_rng(seed)
    draws = [random.permutation(width) for _ in range(RANDOM_DRAWS)]
    results, lines = [], {}
    for done, (name, values) in enumerate(targets.items()):
        progress.step("Training readouts", done, len(targets))
        target = np.asarray(values, dtype=float)
        train_rows = span[~np.isnan(target[span])]
        test_rows = np.array(rows.testing())
        test_rows = test_rows[~np.isnan(target[test_rows])]
        wanted = target[test_rows]
        shared = _Readouts(shifted(table, max_shift, train_rows), target[train_rows], ridge)
        shared_test = shifted(table, max_shift, test_rows)
        nrmse = {}
        for method in (method for method in METHODS if method in methods):
            readouts, test, across = shared, shared_test, nodes
            if method == "input_only":
                readouts = _Readouts(
                    shifted(drive, max_shift, train_rows), target[train_rows], ridge
                )
                test, across = shifted(drive, max_shift, test_rows), 1
            if method in ("rrqr", "greedy", "random"):
                sizes = [*keeps, keep]
                orders = draws if method == "random" else [pivots]
                if method == "greedy":
                    orders = [readouts.greedy(max(sizes))]
            else:
                sizes = [nodes if method == "unshifted" else test.shape[1]]
                orders = [np.arange(sizes[0])]
            errors = np.zeros(len(sizes))
            for order in orders:
                for index, size in enumerate(sizes):
                    weights, intercept, used = readouts.train(order[:size])
                    output = test[:, order[:size]] @ weights + intercept
                    errors[index] += np.sqrt(np.mean((output - wanted) ** 2) / wanted.var())
            errors /= len(orders)
            if method in ("rrqr", "greedy", "random"):
                nrmse[method] = errors[:-1]
            single = method != "random"
            picked = orders[0][: sizes[-1]] if single else []
            results.append(
                MethodResult(
                    target=name,
                    method=method,
                    nrmse=float(errors[-1]),
                    ridge=float(used),
                    columns=tuple((int(k % across), int(k // across)) for k in picked),
                    weights=weights if single else None,
                    intercept=intercept if single else None,
                    test_rows=test_rows,
                    wanted=wanted,
                    output=output if single else None,
                )
            )
        if keeps:
            lines[name] = Curves(keep=np.array(keeps), nrmse=nrmse)
    return Analysis(
        nodes=nodes,
        max_shift=max_shift,
        keep=keep,
        results=tuple(results),
        curves=lines,
        pivots=pivots,
        r_diagonal=diagonal,
        rank=int((diagonal > 1e-12 * diagonal[0]).sum()),
        rank_is_lower_bound=False,
    )


def validation_nrmse(
    states: ArrayLike,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    *,
    method: str = "greedy",
    max_shift: int | str = 10,
    keep: int | None = None,
    ridge: float | str = "auto",
    seed: int = 1,
) -> dict[str, float]:
    """Select and fit on the first part of the training rows; give the NRMSE on the rest."""
    held = rows.train // 5
    inner = Rows(rows.washout, rows.train - held, held)
    table = np.asarray(states)[: inner.total]
    analysis = analyse(
        table,
        np.zeros(len(table)),
        {name: np.asarray(values)[: inner.total] for name, values in targets.items()},
        inner,
        max_shift=max_shift,
        keep=keep,
        ridge=ridge,
        seed=seed,
        methods=(method,),
        curves=False,
    )
    return {result.target: result.nrmse for result in analysis.results}
