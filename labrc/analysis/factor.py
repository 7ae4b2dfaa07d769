"""Many rows of a least-squares problem, rotated into a few that give the same errors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from labrc.analysis.shifts import ShiftedMatrix, blocks
from labrc.progress import Progress


@dataclass(frozen=True, eq=False)
class Factor:
    """`|[1 X] w - y|^2 = |r w - wanted|^2 + leftover` for every `w`, with a column per target.

    Column 0 of `r` stands for the intercept. Where `r` is triangular, `r[1:, 1:]` is therefore
    the R of the centred columns.
    """

    r: np.ndarray
    wanted: np.ndarray
    leftover: np.ndarray

    @property
    def ones(self) -> np.ndarray:
        return self.r[:, 0]

    @property
    def squared_norms(self) -> np.ndarray:
        return column_squares(self.r[:, 1:])

    def take(self, columns: np.ndarray) -> np.ndarray:
        return self.r.T[columns + 1]

    def correlate(self, vector: np.ndarray) -> np.ndarray:
        return vector @ self.r[:, 1:]

    def narrowed(self, columns: np.ndarray, targets: slice) -> "Factor":
        """Some columns, in the order given, and some targets."""
        kept = np.concatenate([[0], columns + 1])
        return Factor(self.r.T[kept].T, self.wanted[:, targets], self.leftover[targets])

    def triangular(self) -> "Factor":
        """The same problem with a square, upper triangular `r`."""
        size = self.r.shape[1]
        packed, reflectors, _ = lapack.dgeqrt(_panel(size), self.r)
        wanted, _ = lapack.dgemqrt(packed, reflectors, self.wanted, trans="T")
        r = np.tril(packed[:size].T).T
        return Factor(r, wanted[:size], self.leftover + column_squares(wanted[size:]))

    def joined(self, other: "Factor") -> "Factor":
        """The rows of two triangular factors together."""
        r, wanted, rest = _absorb(self.r, self.wanted, other.r, other.wanted, triangle=True)
        return Factor(r, wanted, self.leftover + other.leftover + rest)

    def squared_errors(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The error of each column of `weights` on its target. Rows that want NaN do not count."""
        misses = self.r @ weights
        misses -= self.wanted[:, targets]
        if np.isnan(self.wanted).any():
            misses[np.isnan(self.wanted)[:, targets]] = 0
        return column_squares(misses) + self.leftover[targets]


def column_squares(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", matrix, matrix)


def with_intercept(matrix: ShiftedMatrix, columns: np.ndarray) -> np.ndarray:
    """`[1 X]` on some columns, in LAPACK's order."""
    design = matrix.take(np.concatenate([[0], columns]))
    design[0] = 1
    return design.T


def factorise(
    matrix: ShiftedMatrix, columns: np.ndarray, wanted: np.ndarray, progress: Progress
) -> Factor:
    """Householder QR, a block of rows at a time, so that memory does not grow with the rows."""
    size = len(columns) + 1
    r = np.zeros((size, size), order="F")
    rotated = np.zeros((size, wanted.shape[1]), order="F")
    leftover = np.zeros(wanted.shape[1])
    for block in blocks(len(matrix.rows), max(600, 60_000 // size)):
        progress.step("Factorising the shifted states", block.start, len(matrix.rows))
        design = with_intercept(matrix.on(matrix.rows[block]), columns)
        r, rotated, rest = _absorb(r, rotated, design, wanted[block], triangle=False)
        leftover += rest
    return Factor(r, rotated, leftover)


def _absorb(
    r: np.ndarray, wanted: np.ndarray, rows: np.ndarray, rows_wanted: np.ndarray, *, triangle: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rotate `rows` into `r`. Unless they are another factor's triangle, both are overwritten."""
    size = len(r)
    depth, reuse = (size, False) if triangle else (0, True)
    r, packed, reflectors, _ = lapack.dtpqrt(depth, _panel(size), r, rows, reuse, reuse)
    if not wanted.size:
        return r, wanted, np.zeros(0)
    wanted, rest, _ = lapack.dtpmqrt(depth, packed, reflectors, wanted, rows_wanted, trans="T")
    return r, wanted, column_squares(rest)


def _panel(size: int) -> int:
    """How many columns LAPACK should reflect at a time."""
    return min(size, 8 if size < 160 else 16 if size < 600 else 32)
