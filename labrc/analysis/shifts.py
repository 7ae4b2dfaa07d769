"""The shifted matrix, held as the states alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labrc.analysis.checks import require_finite, require_workable_spread
from labrc.support.threads import side_by_side, spare_threads

# Up to this many rows, a product with the states takes little longer than reading them.
_THIN = 64


def node_and_shift(columns: np.ndarray, nodes: int) -> tuple[tuple[int, int], ...]:
    return tuple((column % nodes, column // nodes) for column in columns.tolist())


def blocks(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True, eq=False)
class ShiftedMatrix:
    """Entry `[i, k]` is node `k % nodes` on row `rows[i] - k // nodes`, less that node's offset.

    `series` is (nodes, time), so that a column is one stretch of memory. `rows` rise.
    """

    series: np.ndarray
    offsets: np.ndarray
    max_shift: int
    rows: np.ndarray

    @classmethod
    def of(
        cls, name: str, table: np.ndarray, max_shift: int, training: range, stop: int
    ) -> "ShiftedMatrix":
        """The matrix on the `training` rows; `on` reaches any later row before `stop`."""
        require_finite(name, table, range(training.start - max_shift, stop))
        # Taking a value off before the mean makes a constant node exactly zero.
        first = table[training.start]
        series = np.empty((table.shape[1], stop))
        for block in blocks(stop, 256):
            np.subtract(table[:stop][block].T, first[:, None], out=series[:, block])
        used = series[:, training.start - max_shift :]
        require_workable_spread(f"the {name}", max(used.max(), -used.min()))
        means = series[:, training.start : training.stop].mean(axis=1)
        series -= means[:, None]
        return cls(series, first + means, max_shift, np.arange(training.start, training.stop))

    def on(self, rows: np.ndarray) -> "ShiftedMatrix":
        return replace(self, rows=rows)

    @property
    def nodes(self) -> int:
        return len(self.series)

    @property
    def width(self) -> int:
        return self.nodes * (self.max_shift + 1)

    @property
    def ones(self) -> np.ndarray:
        return np.ones(len(self.rows))

    @cached_property
    def span(self) -> int:
        """The number of rows from the first to the last, gaps included."""
        return int(self.rows[-1] - self.rows[0]) + 1

    @cached_property
    def reach(self) -> np.ndarray:
        """The part of `series` that the rows and their history cover."""
        return self.series[:, self.rows[0] - self.max_shift : self.rows[-1] + 1]

    @property
    def is_large(self) -> bool:
        """Whether a pass over the states repays the threads that share it."""
        return self.reach.size > 2**21

    def shifted_by(self, shift: int) -> np.ndarray:
        """The columns of one shift as a (nodes, span) view."""
        return self.reach[:, self.max_shift - shift :][:, : self.span]

    @cached_property
    def _windows(self) -> np.ndarray:
        return sliding_window_view(self.reach, self.span, axis=1)

    def take(self, columns: np.ndarray) -> np.ndarray:
        """A new (columns, rows) array."""
        shifts, nodes = np.divmod(columns, self.nodes)
        if self.span == len(self.rows):
            return self._windows[nodes, self.max_shift - shifts]
        return self.series[nodes[:, None], self.rows - shifts[:, None]]

    @cached_property
    def squared_norms(self) -> np.ndarray:
        delayed = self._delayed(self.ones[None])
        total = np.zeros((self.max_shift + 1, self.nodes))
        for block in blocks(self.nodes, 16):
            total[:, block] = delayed @ np.square(self.reach[block]).T
        return total.ravel()

    def correlate(self, vector: np.ndarray) -> np.ndarray:
        """`vector @ X`, or a stack of such. Shifting it, not the states, makes one thin product."""
        delayed = self._delayed(np.atleast_2d(vector))
        parts = np.array_split(self.reach, spare_threads() if self.is_large else 1)
        product = np.hstack(side_by_side(lambda part: delayed @ part.T, parts))
        return product.reshape(*vector.shape[:-1], self.width)

    def _delayed(self, vectors: np.ndarray) -> np.ndarray:
        """A row for each vector and each shift."""
        spread = self._with_gaps(vectors.T).T
        delayed = np.zeros((len(vectors), self.max_shift + 1, self.span + self.max_shift))
        for shift in range(self.max_shift + 1):
            delayed[:, shift, self.max_shift - shift :][:, : self.span] = spread
        return delayed.reshape(-1, self.span + self.max_shift)

    def _with_gaps(self, values: np.ndarray) -> np.ndarray:
        if self.span == len(self.rows):
            return values
        spread = np.zeros((self.span, *values.shape[1:]))
        spread[self.rows - self.rows[0]] = values
        return spread

    def transposed_times(self, vectors: np.ndarray) -> np.ndarray:
        """`X.T @ vectors`."""
        if vectors.shape[1] * (self.max_shift + 1) <= _THIN:
            return self.correlate(vectors.T).T
        spread = self._with_gaps(vectors)
        return np.vstack([self.shifted_by(shift) @ spread for shift in range(self.max_shift + 1)])

    def times(self, weights: np.ndarray) -> np.ndarray:
        """`X @ weights`."""
        product = np.zeros((weights.shape[1], self.span))
        by_shift = enumerate(np.split(weights, self.max_shift + 1))
        used = [(shift, taps) for shift, taps in by_shift if taps.any()]
        for block in blocks(len(used), max(1, _THIN // len(product))):
            together = np.hstack([taps for _, taps in used[block]])
            parts = np.split(together.T @ self.reach, len(used[block]))
            for (shift, _), part in zip(used[block], parts, strict=True):
                product += part[:, self.max_shift - shift :][:, : self.span]
        return product.T if self.span == len(self.rows) else product.T[self.rows - self.rows[0]]
