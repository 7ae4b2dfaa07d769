"""The paper's leaky tanh network."""

import math

import numpy as np
from numba import uint64
from numpy.typing import ArrayLike, NDArray

from labrc_simulator._checks import finite, inputs_and_mask, whole
from labrc_simulator.compiling import compiled, inlined

# Taylor series of (exp(x) - 1) / x, lowest power first.
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(1, 13))
_DOUBLINGS = 6
_TANH_IS_ONE = 20.0
_LANES = 8


def tanh_states(
    inputs: ArrayLike,
    mask: ArrayLike,
    *,
    leak: float = 0.35,
    spectral_radius: float = 0.5,
    density: float = 0.5,
    bias: float = 1.0,
    seed: int = 1,
) -> NDArray[np.float64]:
    """Iterate `x <- (1 - leak) x + leak tanh(A x + mask s + bias)` from x = 0.

    For T `inputs` and a `mask` of M input weights, return a (T, M) array whose row n is the
    state after input n. A is `adjacency(M, density, spectral_radius, seed)`. With C channels,
    `inputs` is (T, C) and `mask` is (M, C).
    """
    inputs, mask = inputs_and_mask(inputs, mask)
    nodes, channels = mask.shape
    if not 0 < finite("leak", leak) <= 1:
        raise ValueError(f"leak must be above 0 and at most 1, not {leak}.")
    bias = finite("bias", bias)
    matrix = adjacency(nodes, density, spectral_radius, seed)

    # Unlinked nodes fill up the last vector, and rows that start on a cache line load fastest.
    padded = -(-nodes // _LANES) * _LANES
    work = _aligned_zeros(padded + channels + 2, padded)
    columns, weights, (state, total) = work[:padded], work[padded:-2], work[-2:]
    columns[:nodes, :nodes] = matrix.T
    weights[:, :nodes] = mask.T
    states = np.empty((len(inputs), nodes))
    _iterate(columns, inputs, weights, float(leak), bias, state, total, states)
    return states


def adjacency(nodes: int, density: float, spectral_radius: float, seed: int) -> NDArray[np.float64]:
    """The matrix A: a share `density` of its entries uniform on (-1, 1), the diagonal then set
    to 0, and the whole scaled to `spectral_radius`.

    A draw with no closed path has only zero eigenvalues and cannot be scaled, so links are
    added to it until one closes. One node has no links, and its matrix is 0.
    """
    nodes = whole("nodes", nodes)
    if not 0 < finite("density", density) <= 1:
        raise ValueError(f"density must be above 0 and at most 1, not {density}.")
    if finite("spectral_radius", spectral_radius) < 0:
        raise ValueError(f"spectral_radius must be 0 or more, not {spectral_radius}.")
    # A stream of its own, so that the matrix is unrelated to a mask drawn from the same seed.
    rng = np.random.default_rng([whole("seed", seed, at_least=0), *b"links"])
    matrix = np.zeros((nodes, nodes))
    if nodes == 1 or spectral_radius == 0:
        return matrix
    places = rng.permutation(nodes**2)
    weights = rng.uniform(-1, 1, nodes**2)
    for links in range(round(density * nodes**2), nodes**2 + 1):
        matrix.flat[places[:links]] = weights[:links]
        np.fill_diagonal(matrix, 0)
        if _has_closed_path(matrix):
            break
    return matrix * (spectral_radius / np.abs(np.linalg.eigvals(matrix)).max())


def _has_closed_path(matrix: NDArray[np.float64]) -> bool:
    linked = matrix != 0
    while not (fed := linked.any(axis=1)).all():
        linked = linked[np.ix_(fed, fed)]
    return linked.size > 0


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    memory = np.zeros(rows * columns + _LANES)
    start = -(memory.ctypes.data // memory.itemsize) % _LANES
    return memory[start : start + rows * columns].reshape(rows, columns)


@inlined
def _tanh(x: float) -> float:
    """tanh with no call, so that a loop over it is vectorised: e / (e + 2) for e = exp(2x) - 1."""
    y = min(max(x, -_TANH_IS_ONE), _TANH_IS_ONE) * (2.0 / 2**_DOUBLINGS)
    c, y2 = _EXPM1_SERIES, y * y
    low = (c[0] + c[1] * y) + (c[2] + c[3] * y) * y2
    middle = (c[4] + c[5] * y) + (c[6] + c[7] * y) * y2
    high = (c[8] + c[9] * y) + (c[10] + c[11] * y) * y2
    e = y * (low + (middle + high * (y2 * y2)) * (y2 * y2))
    for _ in range(_DOUBLINGS):
        e *= e + 2.0  # exp(2y) - 1 from exp(y) - 1
    return e / (e + 2.0)


@compiled
def _iterate(
    columns: NDArray[np.float64],
    inputs: NDArray[np.float64],
    weights: NDArray[np.float64],
    leak: float,
    bias: float,
    state: NDArray[np.float64],
    total: NDArray[np.float64],
    states: NDArray[np.float64],
) -> None:
    nodes = states.shape[1]
    padded, groups = state.size, (nodes + 3) // 4
    for n in range(len(inputs)):
        for i in range(padded):
            total[i] = weights[0, i] * inputs[n, 0] + bias
        for channel in range(1, len(weights)):
            for i in range(padded):
                total[i] += weights[channel, i] * inputs[n, channel]
        # Four columns to a pass, so that `total` is loaded and stored a quarter as often. Every
        # other step goes backwards, to start on the columns that are still in the cache.
        for group in range(groups):
            j = 4 * (group if n % 2 else groups - 1 - group)
            j0, j1, j2, j3 = uint64(j), uint64(j + 1), uint64(j + 2), uint64(j + 3)
            x0, x1, x2, x3 = state[j0], state[j1], state[j2], state[j3]
            for i in range(padded):
                total[i] = (
                    total[i]
                    + columns[j0, i] * x0
                    + columns[j1, i] * x1
                    + columns[j2, i] * x2
                    + columns[j3, i] * x3
                )
        for i in range(padded):
            state[i] = (1.0 - leak) * state[i] + leak * _tanh(total[i])
        for i in range(nodes):
            states[n, i] = state[i]
