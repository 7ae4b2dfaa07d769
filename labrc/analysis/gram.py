"""Least squares from the sums of products of the columns, for states that are far from singular.

These sums cost one product of the states a lag, and every subset of columns can be read from
them. They square the condition number, so `Gram.is_accurate` must hold before they are used.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from labrc.analysis.factor import column_squares
from labrc.analysis.shifts import ShiftedMatrix
from labrc.progress import Progress

# Rounding moves the sums by about 1e-16 of their size, and so a squared error by 1e-5 at most.
LEAST_SHARE = 1e-11


@dataclass(frozen=True, eq=False)
class Gram:
    """With `A = [1 X]`: `products` is `A'A`, `cross` is `A'y` and `squares` is `y'y`."""

    products: np.ndarray
    cross: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, matrix: ShiftedMatrix, wanted: np.ndarray, progress: Progress) -> "Gram":
        products = np.empty((matrix.width + 1, matrix.width + 1), order="F")
        fill_column_gram(products[1:, 1:], matrix, progress, both_triangles=True)
        sides = np.column_stack([matrix.ones, wanted])
        sums = np.vstack([sides.sum(axis=0), matrix.transposed_times(sides)])
        products[0] = products[:, 0] = sums[:, 0]
        return cls(products, sums[:, 1:], column_squares(wanted))

    def joined(self, other: "Gram") -> "Gram":
        return Gram(
            self.products + other.products, self.cross + other.cross, self.squares + other.squares
        )

    def narrowed(self, columns: np.ndarray, targets: slice) -> "Gram":
        """Some columns, in the order given, and some targets."""
        kept = np.concatenate([[0], columns + 1])
        products = self.products
        if not np.array_equal(kept, np.arange(len(products))):
            products = products.T[kept].take(kept, axis=1).T
        return Gram(products, self.cross[kept, targets], self.squares[targets])

    @cached_property
    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """`X'X` and `X'y` about their means."""
        count, sums = self.products[0, 0], self.products[1:, 0]
        products = blas.dger(-1 / count, sums, sums, a=self.products[1:, 1:])
        return products, self.cross[1:] - np.outer(sums, self.cross[0] / count)

    def is_accurate(self) -> bool:
        """Whether rounding leaves the error of every readout on these columns intact.

        No eigenvalue may lie below `floor`, which a Cholesky factor proves, and no target may be
        fitted so closely that what is left of it drowns in the rounding of the sums.
        """
        products, cross = self.centred
        floor = LEAST_SHARE * self.products.diagonal()[1:].sum()
        lower, failed_at = _cholesky(products, -floor)
        if failed_at:
            return False
        weights = lapack.dpotrs(lower, cross, lower=True)[0]
        # With the eigenvalues lowered, this is less than the least squared error.
        left = self.squares - self.cross[0] ** 2 / self.products[0, 0]
        left -= np.einsum("ij,ij->j", weights, cross)
        return bool((left > floor * column_squares(weights)).all())

    def squared_errors(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The error of each column of `weights` on its target."""
        slopes = self.products @ weights
        slopes -= 2 * self.cross[:, targets]
        return np.maximum(np.einsum("ij,ij->j", weights, slopes) + self.squares[targets], 0)

    def solve(self, sizes: np.ndarray, targets: np.ndarray, ridge: float) -> np.ndarray:
        """The weights on the leading columns, for each pair of size and target.

        A Cholesky factor holds that of its leading columns, so one serves all sizes.
        """
        products, cross = self.centred
        lower, _ = _cholesky(products, ridge)
        halfway = blas.dtrsm(1.0, lower, cross, lower=True).T[targets]
        halfway *= np.arange(len(lower)) < sizes[:, None]
        weights = blas.dtrsm(1.0, lower, halfway.T, lower=True, trans_a=True, overwrite_b=True)
        return self._with_intercepts(weights, targets)

    def solve_each(self, ridges: np.ndarray) -> np.ndarray:
        """The weights on all columns, ridge-major. One tridiagonal form serves every ridge."""
        products, cross = self.centred
        packed, diagonal, beside, scales, _ = lapack.dsytrd(
            products, lower=True, lwork=32 * len(products)
        )
        reflectors = np.asfortranarray(packed[1:, :-1])

        def rotated(vectors: np.ndarray, trans: str) -> np.ndarray:
            work = 64 * (vectors.shape[1] + 65)
            rest = lapack.dormqr("L", trans, reflectors, scales, vectors[1:], work)[0]
            return np.vstack([vectors[:1], rest])

        wanted = rotated(cross, "T")
        solved = [lapack.dptsv(diagonal + ridge, beside, wanted)[2] for ridge in ridges]
        targets = np.tile(np.arange(cross.shape[1]), len(ridges))
        return self._with_intercepts(rotated(np.hstack(solved), "N"), targets)

    def _with_intercepts(self, weights: np.ndarray, targets: np.ndarray) -> np.ndarray:
        missed = self.cross[0, targets] - self.products[1:, 0] @ weights
        return np.vstack([missed / self.products[0, 0], weights])


def _cholesky(products: np.ndarray, added: float) -> tuple[np.ndarray, int]:
    lifted = products.copy(order="F")
    np.einsum("ii->i", lifted)[:] += added
    return lapack.dpotrf(lifted, lower=True, clean=False, overwrite_a=True)


def fill_column_gram(
    gram: np.ndarray, matrix: ShiftedMatrix, progress: Progress, *, both_triangles: bool = False
) -> None:
    """Write the lower triangle of `X'X`, from one product of the states for each lag.

    Shifting both columns one row further back adds the row before each unbroken run of rows and
    removes the run's last row.
    """
    nodes, shifts, rows = matrix.nodes, matrix.max_shift + 1, matrix.rows
    breaks = np.flatnonzero(np.diff(rows) > 1)
    firsts, lasts = rows[np.append(0, breaks + 1)], rows[np.append(breaks, -1)]
    edges = np.concatenate([firsts, lasts + 1])
    signs = np.repeat([1.0, -1.0], len(firsts))
    present = matrix.shifted_by(0)
    if breaks.size:
        present = present * np.isin(np.arange(rows[0], rows[-1] + 1), rows)
    for lag in range(shifts):
        progress.check()
        product = matrix.shifted_by(lag) @ present.T
        for shift in range(shifts - lag):
            if shift:
                earlier = matrix.series[:, edges - shift - lag]
                product += (earlier * signs) @ matrix.series[:, edges - shift].T
            gram[(shift + lag) * nodes :, shift * nodes :][:nodes, :nodes] = product
            if both_triangles:
                gram[shift * nodes :, (shift + lag) * nodes :][:nodes, :nodes] = product.T
