"""The response to a marker, as a linear model that needs no knowledge of the nonlinearity.

While the marker holds one of its three levels, `beta sin^2(echo + phi + level)`, or any other
node, is a smooth function of the echo, the trace one delay earlier. A quadratic for each level
stands in for it, and each of those nine terms passes through the low-pass filter.
"""

import math

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.compiling import compiled, inlined

Array = NDArray[np.float64]


@inlined
def _spread(lapse: float, passed: Array, gained: Array) -> None:
    """Over `lapse` time constants: what moves k stages on, and what stage k takes of the input."""
    share, left = math.exp(-lapse), 1.0
    for stage in range(len(passed)):
        left -= share
        passed[stage], gained[stage] = share, left
        share *= lapse / (stage + 1)


@compiled
def marker_responses(
    marker: Array, echo: Array, first_time: float, step: float, filter_nodes: float, poles: int = 1
) -> Array:
    """The nine filtered terms and the decay of the first value, at `first_time + i * step`.

    Times are in nodes from the marker's start; `step` is at most one node. The filter is `poles`
    equal stages, each of which lasts `filter_nodes`.
    """
    responses, stages = np.zeros((10, len(echo))), np.zeros((10, poles))
    responses[9, 0] = stages[9, :] = 1.0
    passed, gained = np.empty(poles), np.empty(poles)
    unused, after_edge = np.empty(poles), np.empty(poles)
    _spread(step / filter_nodes, passed, gained)
    for i in range(1, len(echo)):
        for term in range(10):
            for stage in range(poles - 1, -1, -1):
                value = 0.0
                for back in range(stage + 1):
                    value += passed[back] * stages[term, stage - back]
                # Denormal numbers are slow, and far below what matters.
                stages[term, stage] = value if abs(value) > 1e-30 else 0.0
        time = first_time + i * step
        node = math.floor(time)
        # A step that spans a node's edge is shared between the levels on either side.
        spans_edge = time - node < step
        if spans_edge:
            _spread((time - node) / filter_nodes, unused, after_edge)
        for back in range(1 + spans_edge):
            level = marker[node - back] if 0 <= node - back < len(marker) else 0.0
            term = 3 * (int(level) + 1)
            for stage in range(poles):
                weight = after_edge[stage] if spans_edge else gained[stage]
                weight = gained[stage] - weight if back else weight
                stages[term, stage] += weight
                stages[term + 1, stage] += weight * echo[i]
                stages[term + 2, stage] += weight * echo[i] * echo[i]
        for term in range(10):
            responses[term, i] = stages[term, poles - 1]
    return responses


@compiled
def filtered_past(values: Array, step: float, filter_nodes: float, poles: int) -> Array:
    """Row k is what came strictly before each value, through k + 1 equal stages."""
    past = np.empty((poles, len(values)))
    past[:, 0] = values[0]
    gain = -math.expm1(-step / filter_nodes)
    for i in range(1, len(values)):
        given = values[i - 1]
        for stage in range(poles):
            given = past[stage, i] = past[stage, i - 1] + gain * (given - past[stage, i - 1])
    return past
