"""The order in which to take columns: the paper's pivoted QR, and greedy forward selection."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from labrc.analysis import checks
from labrc.analysis.factor import Factor, column_squares, factorise
from labrc.analysis.shifts import ShiftedMatrix, blocks
from labrc.progress import Progress
from labrc.support.threads import side_by_side

# A column with less than this part of its norm left holds only rounding error.
_ROUNDING_LEVEL = 1e-13
# LAPACK's own limit for updating a squared norm by subtraction.
_TRUSTED_DROP = 1e-8
# Down to here a norm is still right to about 1e-4, which is enough to rule its column out.
_ROUGH_DROP = 1e-11
_CONTENDING_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class Ranking:
    """`trailing[k]` is the Frobenius norm of R's trailing block after `k` of the pivots."""

    pivots: np.ndarray
    r_diagonal: np.ndarray
    trailing: np.ndarray

    @classmethod
    def of(cls, r: np.ndarray, pivots: np.ndarray) -> "Ranking":
        trailing = np.sqrt(np.append(np.cumsum(column_squares(r.T)[::-1])[::-1], 0))
        return cls(pivots.astype(np.intp), np.abs(r.diagonal()), trailing)

    def rank(self, rows: int, columns: int) -> tuple[int, bool]:
        """The rank, and whether it is only a lower bound."""
        large = self.trailing > max(rows, columns) * np.finfo(float).eps * self.r_diagonal[0]
        return int(large[:-1].sum()), bool(large[-1])


def rank_columns(states: ArrayLike, max_shift: int, count: int) -> np.ndarray:
    """The first `count` pivots of column-pivoted QR on the centred shifted matrix.

    `states` is (rows, nodes), and every row with a full history is used. Column `k` is node
    `k % nodes`, `k // nodes` rows earlier.
    """
    matrix = whole_matrix(states, max_shift, count)
    rows, width = len(matrix.rows), matrix.width
    if count <= width // 4:
        return rank_stepwise(matrix, count, Progress()).pivots
    checks.require_memory(4 * width * min(rows, width), width, rows)
    if rows > width:
        return rank_factor(factorise_states(matrix, Progress())).pivots[:count]
    explicit = matrix.take(np.arange(width)).T
    return _rank_explicit(explicit - explicit.mean(axis=0)).pivots[:count]


def whole_matrix(states: ArrayLike, max_shift: int, count: int) -> ShiftedMatrix:
    """The checked shifted matrix on every row that has a full history."""
    table = checks.as_numbers("The states", states, dimensions=2)
    checks.require_history(len(table), max_shift)
    checks.require_keep("count", count, table.shape[1], max_shift)
    width = table.shape[1] * (max_shift + 1)
    checks.require_memory(table.size + count * (len(table) + width), width, len(table))
    return ShiftedMatrix.of("states", table, max_shift, range(max_shift, len(table)), len(table))


def factorise_states(matrix: ShiftedMatrix, progress: Progress) -> Factor:
    return factorise(matrix, np.arange(matrix.width), np.empty((len(matrix.rows), 0)), progress)


def rank_factor(factor: Factor) -> Ranking:
    """Every pivot. A rotation keeps all lengths and angles, so R has the pivots of X."""
    return _rank_explicit(factor.r[1:, 1:])


def _rank_explicit(centred: np.ndarray) -> Ranking:
    r, pivots = scipy.linalg.qr(centred, mode="r", pivoting=True, check_finite=False)
    return Ranking.of(r, pivots)


def rank_stepwise(matrix: ShiftedMatrix, count: int, progress: Progress) -> Ranking:
    """The first `count` pivots, at one thin product each."""
    return next(_searches(matrix, [None], count, "Ranking columns", progress)).ranking()


def greedy_order(
    matrix: ShiftedMatrix | Factor, target: np.ndarray, count: int, progress: Progress
) -> np.ndarray:
    """Each column is the one that then cuts the least-squares error on `target` most.

    A `target` of several columns has the sum of their errors.
    """
    return next(_searches(matrix, [target], count, "Training greedy", progress.nested())).order()


def greedy_orders(
    matrix: ShiftedMatrix | Factor, targets: np.ndarray, count: int, progress: Progress
) -> list[np.ndarray]:
    """`greedy_order` for each column of `targets`."""
    searches = _searches(matrix, list(targets.T), count, "Training greedy", progress)
    return [search.order() for search in searches]


def rank_and_greedy_orders(
    matrix: ShiftedMatrix, targets: np.ndarray, count: int, progress: Progress
) -> tuple[Ranking, list[np.ndarray]]:
    """`rank_stepwise` and `greedy_orders`, in fewer passes over the matrix."""
    searches = _searches(matrix, [None, *targets.T], count, "Ranking columns", progress)
    return next(searches).ranking(), [search.order() for search in searches]


def _searches(
    matrix: ShiftedMatrix | Factor,
    targets: Sequence[np.ndarray | None],
    count: int,
    stage: str,
    progress: Progress,
) -> Iterator["_Search"]:
    """A finished search for each target, or for None the pivots. A few share each product."""
    each = side_by_side if isinstance(matrix, ShiftedMatrix) and matrix.is_large else map
    for block in blocks(len(targets), checks.SEARCHES_AT_ONCE):
        searches = [_Search(matrix, count, target) for target in targets[block]]
        while active := [search for search in searches if not search.is_done]:
            done = block.start * count + sum(len(search.picks) for search in searches)
            progress.step(stage, done, len(targets) * count)
            units = np.array([search.pick() for search in active])
            list(each(_Search.extend, active, units, matrix.correlate(units)))
        yield from searches


class _Search:
    """Gram-Schmidt that touches only the picked columns, and tracks what is left of the others.

    `left` is each column's squared norm outside the span of the intercept and the picks, and
    `along_miss` its product with the part of the target that they miss.
    """

    def __init__(
        self, matrix: ShiftedMatrix | Factor, count: int, target: np.ndarray | None = None
    ) -> None:
        self._matrix, self._count = matrix, count
        self._norms = np.sqrt(matrix.squared_norms)
        self.picks: list[int] = []
        self.left = self._norms**2
        self.live = self.left > 0
        self._trusted_above = _TRUSTED_DROP * self.left
        self._rough_above = _ROUGH_DROP * self.left
        self._miss = None if target is None else target.copy()
        self.along_miss = np.zeros(0) if target is None else matrix.correlate(target.T).T
        self._diagonal, self._trailing = np.zeros(count), np.zeros(count + 1)
        ones = matrix.ones
        self._q = np.empty((min(count, len(ones)) + 1, len(ones)))
        self._r = np.empty((len(self._q), len(self.left)))
        unit = ones / np.linalg.norm(ones)
        self.extend(unit, matrix.correlate(unit))

    @property
    def is_done(self) -> bool:
        return len(self.picks) == self._count or not self.live.any()

    def _best(self) -> int:
        """Rough norms are measured again only for the few columns that may win."""
        merits = self._merits()
        contending = merits >= _CONTENDING_SHARE * merits.max()
        rough = np.flatnonzero(contending & self.live & (self.left < self._trusted_above))
        if rough.size:
            self._measure_in_blocks(rough)
            merits = self._merits()
        return int(merits.argmax())

    def _merits(self) -> np.ndarray:
        """How much each column would cut the error on the target, or with none its length."""
        if self._miss is None:
            return self.left
        cuts = np.full(len(self.left), -1.0)
        along = self.along_miss
        size = np.abs(along) if along.ndim == 1 else np.linalg.norm(along, axis=1)
        np.divide(size, np.sqrt(self.left), out=cuts, where=self.live)
        return cuts

    def pick(self) -> np.ndarray:
        """Take the best column. Its unit vector must then go to `extend`."""
        column = self._best()
        q = self._q[: len(self.picks) + 1]
        rest = self._rest(np.array([column]))[0]
        rest -= (q @ rest) @ q  # the second pass keeps Q orthogonal to rounding error
        self._diagonal[len(self.picks)] = norm = np.linalg.norm(rest)
        self.picks.append(column)
        self.live[column] = False
        return rest / norm

    def ranking(self) -> Ranking:
        return Ranking(self.order(), self._diagonal, self._trailing)

    def order(self) -> np.ndarray:
        """The picks; if they exhausted the matrix early, the other columns follow by number."""
        unpicked = np.delete(np.arange(len(self.left)), self.picks)
        return np.concatenate([np.array(self.picks, np.intp), unpicked])[: self._count]

    def _rest(self, columns: np.ndarray) -> np.ndarray:
        size = len(self.picks) + 1
        rest = self._matrix.take(columns)
        rest -= self._r[:size, columns].T @ self._q[:size]
        return rest

    def extend(self, unit: np.ndarray, overlaps: np.ndarray) -> None:
        """`overlaps` are the unit vector's products with every column."""
        size = len(self.picks)
        self._q[size] = unit
        self._r[size] = overlaps
        self.left -= overlaps**2
        if self._miss is not None:
            explained = unit @ self._miss
            self._miss -= np.multiply.outer(unit, explained)
            self.along_miss -= np.multiply.outer(overlaps, explained)
        self._measure_in_blocks(np.flatnonzero(self.live & (self.left < self._rough_above)))
        self._trailing[size] = np.sqrt(self.left.sum())

    def _measure_in_blocks(self, columns: np.ndarray) -> None:
        for block in blocks(len(columns), max(1, 2**19 // self._q.shape[1])):
            self._measure_again(columns[block])
        self.left *= self.live

    def _measure_again(self, columns: np.ndarray) -> None:
        """Subtraction has cancelled most digits of these norms, so take them from the data."""
        rest = self._rest(columns)
        self.left[columns] = left = column_squares(rest.T)
        if self._miss is not None:
            self.along_miss[columns] = rest @ self._miss
        norms = self._norms[columns]
        self.live[columns] = np.sqrt(left) > _ROUNDING_LEVEL * norms
        # Later updates err by eps * norm * sqrt(left). Measuring again helps only once the norm
        # has fallen well below this one.
        for above, drop in ((self._trusted_above, _TRUSTED_DROP), (self._rough_above, _ROUGH_DROP)):
            above[columns] = np.minimum(drop * norms * np.sqrt(left), left / 100)
