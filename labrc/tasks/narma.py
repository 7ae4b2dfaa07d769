"""NARMA10: a nonlinear function of the last ten inputs and of its own last ten values."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from labrc.progress import Progress
from labrc.tasks.signals import Signals

_ORDER = 10
# No input brings the series back once it has stayed above 1.24, so this is well past doubt.
_DIVERGED = 10.0
# A divergence shows within this many rows of the inputs that start it.
_ONSET_ROWS = 200


def narma_signals(row_count: int, random: np.random.Generator, progress: Progress) -> Signals:
    """Row `n` wants `y(n+1)`. Where the series diverges, the inputs before it are drawn again."""
    # The spare rows catch a divergence that has only begun when the series ends.
    inputs = random.uniform(0, 0.5, row_count + _ONSET_ROWS)
    outputs = np.zeros(len(inputs))
    redraws = random.spawn(1)[0]
    start, diverged = 0, []
    while (row := _follow(inputs, outputs, start, progress)) is not None:
        start = max(0, row - _ONSET_ROWS)
        inputs[start:row] = redraws.uniform(0, 0.5, row - start)
        diverged.append(row)
    if diverged:
        progress.warn(
            f"NARMA10 diverged {len(diverged)} time(s) with this seed, first at row {diverged[0]}. "
            f"Each time the {_ONSET_ROWS} inputs before that row were redrawn."
        )
    return Signals(inputs[:row_count], {"narma10": outputs[:row_count]})


def _follow(
    inputs: NDArray[np.float64], outputs: NDArray[np.float64], start: int, progress: Progress
) -> int | None:
    """Fill `outputs` from row `start` on, and return the row at which they diverge, if any.

    y(n+1) = 0.3 y(n) + 0.05 y(n) sum(y(n-i), i = 0..9) + 1.5 u(n-9) u(n) + 0.1, from rest.
    """
    recent = deque([0.0] * _ORDER + outputs[max(0, start - _ORDER) : start].tolist(), _ORDER)
    for row in range(start, len(inputs)):
        if row % 100_000 == 0:
            progress.check()
        drive = inputs.item(row - _ORDER + 1) * inputs.item(row) if row >= _ORDER - 1 else 0.0
        outputs[row] = value = recent[-1] * (0.3 + 0.05 * sum(recent)) + 1.5 * drive + 0.1
        if value > _DIVERGED:
            return row
        recent.append(value)
    return None
