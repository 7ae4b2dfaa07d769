"""Turn a column of time stamps into a start and an interval, or say where it is uneven."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError

_CHUNK = 1 << 16
_TOLERANCE = 0.3
"""In samples. One lost row puts some stamp at least half a sample off the line."""


def count_restarts(times: NDArray[np.float64]) -> int:
    """Into how many equal segments the stamps fall, each starting over."""
    restarts = np.flatnonzero(times[1:] < times[:-1]) + 1
    if (
        len(restarts)
        and restarts[0] > 2
        and np.array_equal(
            np.append(restarts, len(times)), restarts[0] * np.arange(1, len(restarts) + 2)
        )
    ):
        return len(restarts) + 1
    return 1


def come_in_pairs(times: NDArray[np.float64]) -> bool:
    """Whether every stamp occurs exactly twice, as in a peak-detect record."""
    if len(times) < 4 or times[0] != times[1] or times[1] == times[2]:
        return False
    return np.array_equal(times[0:-1:2], times[1::2]) and bool(np.diff(times[::2]).all())


def even_interval(
    times: NDArray[np.float64], stated: float | None, locate: Callable[[int], str]
) -> float:
    """The interval in the stamps' own unit. The `stated` one wins if the stamps bear it out."""
    steps = len(times) - 1
    if steps < 1 and stated:
        return stated
    interval = float(times[-1] - times[0]) / steps if steps else 0.0
    rounding = _rounding(times)
    if stated and abs(stated - interval) * steps <= min(rounding, stated / 2) + 1e-6 * stated:
        interval = stated
    if not 0 < interval < math.inf:
        if stated and stated * steps <= rounding and not np.ptp(times):
            return stated
        raise _uneven(times, locate)
    worst, odd_steps = 0.0, 0
    for start in range(0, steps, _CHUNK):
        chunk = times[start : start + _CHUNK + 1]
        errors = (chunk - times[0]) / interval - np.arange(start, start + len(chunk))
        worst = max(worst, float(np.abs(errors).max()))
        if worst > _TOLERANCE:
            odd_steps += int((np.abs(np.diff(errors)) > _TOLERANCE).sum())
    # Stamps written with too few digits are off in many places; a lost row is off in one.
    coarse = odd_steps >= max(3, steps / 100) and worst * interval <= 1.01 * rounding
    if worst > _TOLERANCE and not coarse:
        raise _uneven(times, locate)
    return stated if coarse and stated and abs(stated - interval) * steps <= rounding else interval


def _rounding(times: NDArray[np.float64]) -> float:
    """The last digit of the largest stamps, or their precision as 32-bit floats."""
    largest = times[:1000] if abs(times[0]) > abs(times[-1]) else times[-1000:]
    size = float(np.abs(largest).max())
    if not 1e-30 < size < 1e30:
        return 0.0
    # Stamps just under a power of ten have one digit more than those at or over it.
    power = math.floor(math.log10(size * (1 - 1e-12)))
    largest = largest[np.abs(largest) >= 10.0**power]
    for digits in range(12):
        step = 10.0 ** (power - digits)
        if np.abs(largest / step - np.round(largest / step)).max() < 1e-3:
            break
    is_float32 = np.abs(largest.astype(np.float32) - largest).max() <= step and step < size * 1e-7
    return step + (size * 2.0**-23 if is_float32 else 0.0)


def _uneven(times: NDArray[np.float64], locate: Callable[[int], str]) -> InputError:
    steps = np.diff(times)
    if not steps.any():
        cause = f"{locate(0)}: the time never advances"
    elif (steps <= 0).all():
        return InputError(
            f"{locate(1)}: the time falls from row to row, so the newest sample may come first. "
            "Sort the rows by time; or, if they are in order, give the sample interval (--dt, or "
            "dt_s in Python)."
        )
    else:
        usual = np.median(steps)
        row = int(np.abs(steps - usual).argmax())
        cause = f"{locate(row + 1)}: the time steps by {steps[row]:.6g}, not {usual:.6g}"
    return InputError(
        f"{cause}, so the samples are not evenly spaced. Save the trace again, whole; or give the "
        "sample interval (--dt, or dt_s in Python) if it is the time column that is wrong."
    )
