"""One state per node time, from a trace whose samples fall anywhere.

A state is read from no sample after its own node. Interpolating across the node's end would mix
in the next input, which is the very thing that a prediction task asks for.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.smooth_states import sample_weights, weigh_samples
from labrc.errors import InputError
from labrc.storage.shot import Timing
from labrc_drivers import Trace
from labrc_simulator.compiling import compiled

# Samples this close to a node's edge may belong to its neighbour, given the timing error.
GUARD_NODES = 0.02
# A longer window averages more noise, but the feedback changes more within it.
_WINDOW_NODES = 0.6


def sample_states(
    trace: Trace, timing: Timing, row_count: int, nodes: int, sample_at: float
) -> NDArray[np.float64]:
    """(row_count, nodes) volts, each from a fit of the filter's response about the instant."""
    per_node = timing.node_time_s / trace.dt_s
    start = (timing.start_s - trace.t0_s) / trace.dt_s
    if start < -0.5 or start + row_count * nodes * per_node > len(trace.codes) + 0.5:
        raise InputError(
            f"The data lasts from {timing.start_s:.6g} s to "
            f"{timing.start_s + row_count * nodes * timing.node_time_s:.6g} s, but the trace from "
            f"{trace.t0_s:.6g} s to {trace.t0_s + len(trace.codes) * trace.dt_s:.6g} s. "
            "Record a longer trace, or correct the start and node time."
        )
    codes = np.ascontiguousarray(trace.codes, dtype=trace.codes.dtype.newbyteorder("="))
    states = np.empty(row_count * nodes)
    # The samples must resolve a filter for its shape to help.
    if timing.filter_order > 1 and timing.filter_nodes * per_node > 1.1:
        last = min(sample_at + _WINDOW_NODES / 2, 1 - GUARD_NODES)
        # Rounded, so that shots whose clocks differ a little share their weights.
        rounded = (float(f"{x:.4g}") for x in (per_node, timing.filter_nodes, timing.edge_nodes))
        spacing, filter_nodes, edge_nodes = rounded
        kind = timing.filter_order, timing.filter_shape
        weights = sample_weights(spacing, last, sample_at, *kind, filter_nodes, edge_nodes)
        weigh_samples(codes, states, start + last * per_node, per_node, weights)
    else:
        width = max(min(_WINDOW_NODES, 0.35 * timing.filter_nodes), 2.001 / per_node)
        high = min(max(sample_at + width / 2, GUARD_NODES + width), 1 - GUARD_NODES)
        window = (max(high - width, GUARD_NODES), high, float(sample_at))
        # The fit must not hang on a decay that is over between two samples.
        _fit_nodes(codes, states, start, per_node, window, max(timing.filter_nodes * per_node, 0.5))
    states *= trace.volts_per_code
    states += trace.offset_v
    return states.reshape(row_count, nodes)


@compiled
def _fit_nodes(
    codes: NDArray[Any],
    states: NDArray[np.float64],
    start: float,
    per_node: float,
    window: tuple[float, float, float],
    filter_samples: float,
) -> None:
    """Least squares of `a + b exp(-t / filter)` in each node's window, taken at the instant."""
    low, high, instant = window
    longest = int((high - low) * per_node) + 2
    relaxed = -np.expm1(-np.arange(longest) / filter_samples)
    for node in range(len(states)):
        origin = start + node * per_node
        last = min(max(math.floor(origin + high * per_node), 0), len(codes) - 1)
        first = min(max(math.ceil(origin + low * per_node), 0), last)
        count = last - first + 1
        base = float(codes[first])
        sum_x = sum_xx = sum_y = sum_xy = 0.0
        for i in range(1, count):
            x, y = relaxed[i], float(codes[first + i]) - base
            sum_x += x
            sum_xx += x * x
            sum_y += y
            sum_xy += x * y
        slope = (count * sum_xy - sum_x * sum_y) / (count * sum_xx - sum_x**2) if count > 1 else 0.0
        x = 1.0 - math.exp((first - origin - instant * per_node) / filter_samples)
        states[node] = base + sum_y / count + slope * (x - sum_x / count)
