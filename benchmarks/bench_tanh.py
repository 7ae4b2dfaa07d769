"""`tanh_states` against ReservoirPy on the same network, both on one thread."""

from collections.abc import Iterator

import numpy as np
from reservoirpy.nodes import Reservoir
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, best_time_s
from labrc_simulator import tanh_states
from labrc_simulator.tanh import adjacency

STEPS, NODES = 15_500, 100


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    inputs, mask = rng.standard_normal(STEPS), rng.uniform(-1, 1, NODES)
    matrix = adjacency(NODES, density=0.5, spectral_radius=0.5, seed=1)

    def theirs(links):
        reservoir = Reservoir(W=links, Win=mask[:, None], bias=np.ones(NODES), lr=0.35)
        return reservoir.run(inputs[:, None])

    with threadpool_limits(1):
        np.testing.assert_allclose(tanh_states(inputs, mask), theirs(matrix), rtol=0, atol=1e-10)
        # Ours also draws and scales the matrix in that time. Theirs gets its faster storage.
        our_s = best_time_s(lambda: tanh_states(inputs, mask), 15)
        sparse = csr_array(matrix)
        their_s = min(best_time_s(lambda: theirs(matrix)), best_time_s(lambda: theirs(sparse)))
    yield Figure(
        work=f"Tanh reservoir, {NODES} nodes, {STEPS:,} steps",
        against="ReservoirPy",
        value=their_s / our_s,
        at_least=5,
        detail=f"{our_s * 1e3:.1f} ms against {their_s * 1e3:.1f} ms",
    )
