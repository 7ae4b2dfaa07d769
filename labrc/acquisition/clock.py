"""Node times for an AWG whose rates come in steps."""

import numpy as np

from labrc.storage.shot import Value
from labrc_drivers import AwgCapabilities

# Longer than the largest divider, a level need not be whole ticks: this much is as good as exact.
_NEAR_ENOUGH = 1e-5


def nearest_time_s(wanted_s: float, clock_hz: float | None) -> float:
    """The nearest whole number of ticks. Less than one is left for the caller to refuse."""
    if not clock_hz or wanted_s * clock_hz < 1 - 1e-9:
        return wanted_s
    return round(wanted_s * clock_hz) / clock_hz


def points_and_rate(awg: AwgCapabilities, level_s: float, points: int) -> tuple[int, float]:
    """Hold a level for `level_s` in `points` points, or the fewest more that the clock allows."""
    if not awg.clock_hz:
        return points, points / level_s
    ticks = level_s * awg.clock_hz
    dividers = np.asarray(awg.dividers)
    counts = np.maximum(points, np.rint(ticks / dividers))
    misses = np.abs(counts * dividers / ticks - 1)
    best = np.lexsort((misses, counts, np.maximum(misses, _NEAR_ENOUGH)))[0]
    return int(counts[best]), awg.clock_hz / int(dividers[best])


def clock_details(
    awg: AwgCapabilities, node_time_s: float, delay_s: float | None
) -> dict[str, Value]:
    """What a shot records of a stepped clock. Without `delay_s` there is no `delay_nodes`."""
    if not awg.clock_hz:
        return {}
    details: dict[str, Value] = {"awg_clock_hz": awg.clock_hz}
    return details | ({"delay_nodes": delay_s / node_time_s} if delay_s else {})


def step_note(awg: AwgCapabilities, wanted_s: float, delay_s: float | None) -> str:
    """What the clock makes of a node time, as a sentence; empty if it changes next to nothing."""
    node_time_s = nearest_time_s(wanted_s, awg.clock_hz)
    if not awg.clock_hz or abs(node_time_s / wanted_s - 1) < 1e-4:
        return ""
    note = (
        f"The AWG's clock has steps of {1e9 / awg.clock_hz:.4g} ns, so a node lasts "
        f"{node_time_s * 1e9:.6g} ns, not {wanted_s * 1e9:.6g}"
    )
    if delay_s:
        note += f", and delay_nodes is {delay_s / node_time_s:.5g}, not {delay_s / wanted_s:.5g}"
    return note + "."
