"""The loop's response to a marker, as a linear model that needs no knowledge of beta or phi.

While the marker holds one of its three levels, `beta sin^2(echo + phi + level)` is a smooth
function of the echo, the trace one delay earlier. A quadratic for each level stands in for it,
and each of those nine terms passes through the low-pass filter.
"""

import math

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.compiling import compiled


@compiled
def marker_responses(
    marker: NDArray[np.float64],
    echo: NDArray[np.float64],
    first_time: float,
    step: float,
    filter_nodes: float,
) -> NDArray[np.float64]:
    """The nine filtered terms and the decay of the first value, at `first_time + i * step`.

    Times are in nodes from the marker's start; `step` is at most one node.
    """
    responses = np.zeros((10, len(echo)))
    responses[9, 0] = 1.0
    decay = math.exp(-step / filter_nodes)
    for i in range(1, len(echo)):
        for term in range(10):
            value = decay * responses[term, i - 1]
            # Denormal numbers are slow, and far below what matters.
            responses[term, i] = value if abs(value) > 1e-30 else 0.0
        time = first_time + i * step
        node = math.floor(time)
        # A step that spans a node's edge is shared between the levels on either side.
        split = math.exp((node - time) / filter_nodes) if time - node < step else decay
        for back in range(2):
            weight = split - decay if back else 1.0 - split
            level = marker[node - back] if 0 <= node - back < len(marker) else 0.0
            term = 3 * (int(level) + 1)
            responses[term, i] += weight
            responses[term + 1, i] += weight * echo[i]
            responses[term + 2, i] += weight * echo[i] * echo[i]
    return responses
