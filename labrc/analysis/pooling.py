"""The shifted states of sequences, and their pooling into one row a sequence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrc.analysis.checks import require_workable_spread
from labrc.analysis.factor import Factor
from labrc.analysis.sequences import Sequences, runs
from labrc.analysis.shifts import ShiftedMatrix, blocks
from labrc.errors import InputError

_BLOCK_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class ShiftedSequences:
    """A shift that reaches before a sequence's start finds its first step, never another's."""

    matrix: ShiftedMatrix
    """Its series holds each sequence after `max_shift` copies of its first step."""
    starts: np.ndarray
    lengths: np.ndarray
    scales: np.ndarray
    """What each node was divided by, after its offset was taken off."""

    @classmethod
    def of(
        cls,
        name: str,
        table: np.ndarray,
        sequences: Sequences,
        max_shift: int,
        standardise: bool | None,
    ) -> "ShiftedSequences":
        padded = sequences.lengths + max_shift
        steps = np.maximum(runs(np.full(len(padded), -max_shift), padded), 0)
        rows = steps + np.repeat(sequences.first_rows, padded)
        series = np.empty((table.shape[1], len(rows)))
        for block in blocks(len(rows), 256):
            series[:, block] = table[rows[block]].T
        if not (finite := np.isfinite(series).all(axis=0)).all():
            number = np.repeat(np.arange(len(padded)), padded)[finite.argmin()]
            raise InputError(
                f"The {name} of {sequences.names[number]} hold a value that is missing or "
                "infinite. Mend it, or leave that sequence out."
            )
        starts, training = np.cumsum(padded) - sequences.lengths, sequences.training
        # Any offset near the values keeps their digits, and this one makes a constant node zero.
        offsets = series[:, starts[training[0]]].copy()
        series -= offsets[:, None]
        require_workable_spread(f"the {name}", max(series.max(), -series.min()))
        frames = runs(starts[training], sequences.lengths[training])
        scales = np.ones(len(series))
        if standardise:
            scales = np.array([node[frames].std() or 1.0 for node in series])
            series /= scales[:, None]
        matrix = ShiftedMatrix(series, offsets, max_shift, frames)
        return cls(matrix, starts, sequences.lengths, scales)

    def frames_of(self, numbers: np.ndarray) -> ShiftedMatrix:
        """With a row for each step of some sequences, whose numbers rise."""
        return self.matrix.on(runs(self.starts[numbers], self.lengths[numbers]))

    @cached_property
    def lasts(self) -> np.ndarray:
        """(sequences, columns)."""
        ends, series = self.starts + self.lengths - 1, self.matrix.series
        return np.hstack([series[:, ends - shift].T for shift in range(self.matrix.max_shift + 1)])

    @cached_property
    def means(self) -> np.ndarray:
        """(sequences, columns). Each further shift trades the last step for the first."""
        series, nodes = self.matrix.series, self.matrix.nodes
        edges = np.column_stack([self.starts, self.starts + self.lengths]).ravel()[:-1]
        sums = [np.add.reduceat(series, edges, axis=1)[:, ::2].T]
        for shift in range(self.matrix.max_shift):
            sums.append(
                sums[-1] + series[:, self.starts].T - self.lasts[:, shift * nodes :][:, :nodes]
            )
        means: np.ndarray = np.hstack(sums) / self.lengths[:, None]
        return means


@dataclass(frozen=True, eq=False)
class Pooled:
    """`mean` and `last` fit one row a sequence. `frames` fits every step, then takes the mean."""

    shifted: ShiftedSequences
    pooling: str

    @property
    def table(self) -> np.ndarray:
        """(sequences, columns), to which weights are applied."""
        return self.shifted.lasts if self.pooling == "last" else self.shifted.means

    def row_owners(self, numbers: np.ndarray) -> np.ndarray:
        """The sequence of each row that is fitted."""
        return numbers.repeat(self.shifted.lengths[numbers] if self.pooling == "frames" else 1)

    def fitted_rows(
        self, numbers: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of (rows, columns) values, each with its rows' sequences."""
        if self.pooling != "frames":
            yield self.table[np.ix_(numbers, columns)], numbers
            return
        frames, owners = self.shifted.frames_of(numbers), self.row_owners(numbers)
        for block in blocks(len(owners), max(256, _BLOCK_VALUES // len(columns))):
            yield frames.on(frames.rows[block]).take(columns).T, owners[block]

    def searchable(self, numbers: np.ndarray) -> ShiftedMatrix | Factor:
        """Every column on the fitted rows of some sequences."""
        if self.pooling == "frames":
            return self.shifted.frames_of(numbers)
        design = np.vstack([np.ones(len(numbers)), self.table[numbers].T]).T
        return Factor(design, np.zeros((len(numbers), 0)), np.zeros(0))
