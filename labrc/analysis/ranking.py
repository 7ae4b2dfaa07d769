"""The paper's ranking of node/time-shift columns."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from labrc.analysis.checks import as_numbers, require_finite, require_keep


def shifted(states: np.ndarray, max_shift: int, rows: np.ndarray) -> np.ndarray:
    return np.hstack([states[rows - shift] for shift in range(max_shift + 1)])


def rank_columns(states: ArrayLike, max_shift: int, count: int) -> np.ndarray:
    """The first `count` pivots of column-pivoted QR on the centred shifted matrix."""
    table = as_numbers("The states", states, dimensions=2)
    require_keep("count", count, table.shape[1], max_shift)
    require_finite("states", table, range(len(table)))
    matrix = shifted(table, max_shift, np.arange(max_shift, len(table)))
    return scipy.linalg.qr(matrix - matrix.mean(axis=0), mode="r", pivoting=True)[1][:count]
