"""What an analysis returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class MethodResult:
    """One readout of one target, scored on the test rows.

    The output on row `n` is `intercept + sum(weights[i] * states[n - shift, node])` over
    `columns[i] = (node, shift)`. For `input_only` the input stands in for node 0. `random` is a
    mean over draws, so it has no columns, weights or output, and `ridge` is the draws' median.
    """

    target: str
    method: str
    nrmse: float
    ridge: float
    columns: tuple[tuple[int, int], ...]
    weights: np.ndarray | None
    intercept: float | None
    test_rows: np.ndarray
    wanted: np.ndarray
    output: np.ndarray | None

    @property
    def nmse(self) -> float:
        return self.nrmse**2


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """Test NRMSE against the number of columns kept, for each method that selects columns."""

    keep: np.ndarray
    nrmse: dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """Every method on every target.

    `pivots` are RRQR's column numbers, best first, and `r_diagonal` the size of R's diagonal
    beside them. They cover at least `keep` columns. Where they stop before the matrix is
    exhausted, `rank_is_lower_bound` is set.
    """

    nodes: int
    max_shift: int
    keep: int
    results: tuple[MethodResult, ...]
    curves: dict[str, Curves]
    pivots: np.ndarray
    r_diagonal: np.ndarray
    rank: int
    rank_is_lower_bound: bool

    def result(self, target: str, method: str) -> MethodResult:
        for result in self.results:
            if (result.target, result.method) == (target, method):
                return result
        targets = ", ".join(dict.fromkeys(result.target for result in self.results))
        methods = ", ".join(dict.fromkeys(result.method for result in self.results))
        raise KeyError(f"No {method!r} result for {target!r}. There are {methods} for {targets}.")
