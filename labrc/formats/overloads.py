"""Find the values that instruments write in place of a reading that was out of range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MARKS = (9.9e37, 9.91e37, 199.999e99)
"""SCPI's infinity and not-a-number, and the mark of Keysight's parameter analysers."""
_LEAST_MARK = 0.999e9
_BEYOND_ANY_READING = 1e30
_LEAST_RATIO = 1e6


def overload_rows(values: NDArray[Any]) -> NDArray[np.intp]:
    """The well-known marks, and such values as 9.99999e9 or 1e20 that dwarf the column's others."""
    if values.dtype.kind == "b" or values.dtype.itemsize < 4:
        return np.empty(0, np.intp)
    rows = np.flatnonzero((values >= _LEAST_MARK) | (values <= -_LEAST_MARK))
    if not len(rows):
        return rows
    sizes = np.abs(values.astype(np.float64))
    large = sizes[rows]
    marked = np.isclose(large[:, None], _MARKS, rtol=1e-6, atol=0).any(axis=1)
    if len(readings := sizes[sizes > 0]):
        decades = np.log10(large)
        is_round = np.abs(decades - np.round(decades)) < 5e-4
        dwarfs = large / _LEAST_RATIO > np.quantile(readings, 0.25, method="lower")
        marked |= dwarfs & (is_round | (large >= _BEYOND_ANY_READING))
    return rows[marked]
