"""Sine against square: tell, at every step, which kind of period is being played."""

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.tally import Tally
from labrc.tasks.signals import Signals

WAVE_CLASSES = ("sine", "square")
_PERIOD_ROWS = 12


def sine_square_signals(row_count: int, random: np.random.Generator) -> Signals:
    """The target is 1 throughout a square period, and 0 throughout a sine."""
    rows = np.arange(row_count)
    is_square = random.integers(2, size=-(-row_count // _PERIOD_ROWS))[rows // _PERIOD_ROWS]
    turns = rows % _PERIOD_ROWS / _PERIOD_ROWS
    inputs = np.where(is_square, np.where(turns < 0.5, 1.0, -1.0), np.sin(2 * np.pi * turns))
    return Signals(inputs, {"square": is_square.astype(np.float64)})


def count_waves(wanted: NDArray[np.float64], output: NDArray[np.float64]) -> Tally:
    return Tally.of(wanted, output > 0.5, len(WAVE_CLASSES))
