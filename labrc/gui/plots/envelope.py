"""The extremes of a long record at any zoom, in a time that does not grow with the record."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK = 32


class Envelope:
    """Each level holds the least and the greatest of `_BLOCK` values of the level below."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values
        self._levels = [(values, values)]
        while len(self._levels[-1][0]) > _BLOCK**2:
            self._levels.append(_extremes(*self._levels[-1], _BLOCK))

    def outline(self, first: int, stop: int, bins: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Sample numbers and values of a line that covers what `values[first:stop]` would.

        A short stretch comes back as it is. A longer one has about `bins` pairs of extremes.
        """
        first, stop = max(first, 0), min(max(stop, 0), len(self.values))
        per_bin = (stop - first) // max(bins, 1)
        if per_bin < 3:
            return np.arange(first, stop), self.values[first:stop]
        level = 0
        # Several blocks to a bin, or the number of bins would be far from what was asked for.
        while level + 1 < len(self._levels) and 4 * _BLOCK ** (level + 1) <= per_bin:
            level += 1
        block = _BLOCK**level
        blocks = per_bin // block
        width = block * blocks
        # Bins lie on a fixed grid, so that the outline does not shimmer when it is panned.
        part = slice(first // width * blocks, -(-stop // width) * blocks)
        lows, highs = _extremes(self._levels[level][0][part], self._levels[level][1][part], blocks)
        starts = (first // width + np.arange(len(lows))) * width
        middles = (starts + np.minimum(starts + width, len(self.values)) - 1) / 2
        return np.repeat(middles, 2), np.column_stack((lows, highs)).ravel()


def _extremes(
    lows: NDArray[Any], highs: NDArray[Any], count: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    return _reduced(np.fmin, lows, count), _reduced(np.fmax, highs, count)


def _reduced(pick: np.ufunc, values: NDArray[Any], count: int) -> NDArray[Any]:
    whole = len(values) // count * count
    picked: NDArray[Any] = pick.reduce(values[:whole].reshape(-1, count), axis=1)
    return np.append(picked, pick.reduce(values[whole:])) if whole < len(values) else picked
