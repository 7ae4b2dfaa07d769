"""States behind a filter of second order or more, whose response is no single exponential.

Each is the best linear estimate from the samples before its instant (ordinary kriging), for a
signal that is random levels through that filter, with an echo of itself and some noise.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.compiling import compiled
from labrc_simulator.filters import low_pass_modes

Array = NDArray[np.float64]

# Weights are worked out for so many places of the last sample within a sample's length.
_PLACES = 32
_FEWEST_SAMPLES, _MOST_SAMPLES = 8, 32
# Beside the drive's own response, in RMS. The weights hardly depend on either.
_ECHO, _NOISE = 0.5, 0.01
_TICKS = 4096


@lru_cache(maxsize=8)
def sample_weights(
    per_node: float,
    last: float,
    instant: float,
    order: int,
    shape: str,
    filter_nodes: float,
    edge_nodes: float,
) -> Array:
    """Row k serves where the newest sample is `k / _PLACES` of a sample before `last`.

    `last` and `instant` are shares of a node. A row starts with the newest sample's weight.
    """
    smooth_nodes = filter_nodes + edge_nodes
    count = min(max(round(per_node * (0.5 + smooth_nodes / 2)), _FEWEST_SAMPLES), _MOST_SAMPLES)
    # The response to one level, and the echo's correlation, on a grid that outlasts them.
    reach = math.ceil(2 + 16 * smooth_nodes + count / per_node)
    ticks = np.arange(_TICKS) * 2 * reach / _TICKS
    s = 2j * math.pi * np.fft.rfftfreq(_TICKS, ticks[1])
    passed = np.zeros_like(s)
    for pole, share in zip(*low_pass_modes(order, shape), strict=True):
        passed += share / (2 - 2 * s * filter_nodes / pole)
        passed += np.conj(share) / (2 - 2 * s * filter_nodes / np.conj(pole))
    level = np.sinc(s.imag / (2 * math.pi)) * np.exp(-s / 2) * passed / (1 + s * edge_nodes)
    pulse = np.fft.irfft(level, _TICKS)
    echo = np.fft.irfft(np.abs(level * passed) ** 2, _TICKS)
    power = float(pulse @ pulse) * ticks[1]

    before = (np.arange(_PLACES + 1) / _PLACES)[:, None] + np.arange(count)
    times = np.column_stack([last - before / per_node, np.full(_PLACES + 1, instant)])
    responses = np.interp(times[..., None] + np.arange(reach), ticks, pulse, left=0.0)
    apart = np.abs(times[:, :, None] - times[:, None, :])
    covariance = responses @ responses.transpose(0, 2, 1) / power
    covariance += _ECHO**2 * np.interp(apart, ticks, echo / echo[0])
    # The last row and column make the weights add up to 1, whatever the signal's mean is.
    system, wanted = covariance.copy(), covariance[:, :, -1:].copy()
    system[:, :count, :count] += _NOISE**2 * np.eye(count)
    system[:, -1], system[:, :, -1], system[:, -1, -1], wanted[:, -1] = 1.0, 1.0, 0.0, 1.0
    return np.ascontiguousarray(np.linalg.solve(system, wanted)[:, :count, 0])


@compiled
def weigh_samples(
    codes: NDArray[Any], states: Array, first_last: float, per_node: float, weights: Array
) -> None:
    """`first_last` is the latest place that the first node may read, in samples."""
    for node in range(len(states)):
        limit = first_last + node * per_node
        newest = math.floor(limit)
        place = (limit - newest) * _PLACES
        row = min(int(place), _PLACES - 1)
        state = 0.0
        for back in range(weights.shape[1]):
            weight = weights[row, back] + (place - row) * (
                weights[row + 1, back] - weights[row, back]
            )
            state += weight * codes[min(max(newest - back, 0), len(codes) - 1)]
        states[node] = state
