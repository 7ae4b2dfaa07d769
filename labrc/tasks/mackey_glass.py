"""The Mackey-Glass series: x' = 0.2 x(t - 17) / (1 + x(t - 17)^10) - 0.1 x, sampled every 1."""

from collections.abc import Sequence
from contextlib import suppress

import numba
import numpy as np
from numpy.typing import NDArray

from labrc.tasks.series import ahead_targets
from labrc.tasks.signals import Signals

DEFAULT_AHEAD = (1, 10)
_STEPS_PER_SAMPLE = 10
_DELAY_STEPS = 17 * _STEPS_PER_SAMPLE
_TRANSIENT_SAMPLES = 1000


@numba.njit
def _feedback(x: float) -> float:
    fifth = x * x * x * x * x
    return 0.2 * x / (1.0 + fifth * fifth)


# Without fused multiply-adds, which chaos would grow into another series on another processor.
@numba.njit(nogil=True)
def _integrate(series: NDArray[np.float64]) -> None:
    """Runge-Kutta from a constant past. Between steps, the past is Hermite's cubic."""
    h, x, size = 1.0 / _STEPS_PER_SAMPLE, series[0], _DELAY_STEPS + 1
    values, slopes = np.full(size, x), np.zeros(size)
    for step in range((len(series) - 1) * _STEPS_PER_SAMPLE):
        now, old, newer = step % size, (step + 1) % size, (step + 2) % size
        middle = (values[old] + values[newer]) / 2
        if step >= _DELAY_STEPS:
            middle += h / 8 * (slopes[old] - slopes[newer])
        slopes[now] = a = _feedback(values[old]) - 0.1 * x
        b = _feedback(middle) - 0.1 * (x + h / 2 * a)
        c = _feedback(middle) - 0.1 * (x + h / 2 * b)
        d = _feedback(values[newer]) - 0.1 * (x + h * c)
        values[old] = x = x + h / 6 * (a + 2 * b + 2 * c + d)
        if (step + 1) % _STEPS_PER_SAMPLE == 0:
            series[(step + 1) // _STEPS_PER_SAMPLE] = x


# With no folder that can be written, each start compiles anew.
with suppress(RuntimeError):
    _integrate.enable_caching()


def mackey_glass(samples: int, past: float) -> NDArray[np.float64]:
    """From t = 0, before which x was `past`."""
    series = np.full(samples, past)
    _integrate(series)
    return series


def mackey_glass_signals(
    row_count: int, ahead: Sequence[int] | None, random: np.random.Generator
) -> Signals:
    steps = ahead or DEFAULT_AHEAD
    # A step past the rows' own count is refused by `ahead_targets`.
    spare = max(0, *steps) if max(steps) < row_count else 0
    series = mackey_glass(_TRANSIENT_SAMPLES + row_count + spare, random.uniform(1.1, 1.3))
    series = series[_TRANSIENT_SAMPLES:]
    targets = ahead_targets(series, steps)
    return Signals(series[:row_count], {name: one[:row_count] for name, one in targets.items()})
