"""The paper's two measures of how varied a reservoir's response is."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

_WINDOW = 4


def joint_permutation_entropy(states: NDArray[np.float64]) -> tuple[float, int]:
    """The entropy in nats, and the number of distinct symbols.

    A node's symbol at one time is the order of its next four states. The reservoir's symbol is
    those of all nodes together.
    """
    windows = len(states) - _WINDOW + 1
    orders = np.zeros((windows, states.shape[1]), np.uint8)
    # The six comparisons within a window fix its order.
    for first, second in combinations(range(_WINDOW), 2):
        orders <<= 1
        orders |= states[first:][:windows] > states[second:][:windows]
    counts = np.unique(orders.view(f"V{states.shape[1]}"), return_counts=True)[1]
    return float(counts @ np.log(windows / counts) / windows), len(counts)


def covariance_rank(states: NDArray[np.float64]) -> int:
    """The rank of `states.T @ states`, at the usual tolerance of nodes x eps x its norm."""
    return int(np.linalg.matrix_rank(states.T @ states, hermitian=True))
