"""The loop equation in the paper's units, with no instrument in between."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc_simulator._checks import finite, inputs_and_mask, positive, whole
from labrc_simulator._heun import MAX_STEPS, integrate

_REFINED_STEPS_PER_FILTER_TIME = 16


def loop_states(
    inputs: ArrayLike,
    mask: ArrayLike,
    *,
    beta: float = 0.8,
    phi: float = 0.2,
    rho: float = 0.4,
    steps_per_node: int = 40,
    filter_nodes: float = 4.0,
    delay_nodes: float | None = None,
) -> NDArray[np.float64]:
    """Solve `tau_L v' = -v + beta sin^2(v(t - tau_d) + phi + rho m(t) s(t))` by Heun's method.

    For T `inputs` and a `mask` of M nodes, return a (T, M) array whose `[n, k]` is v at the end
    of node k of input n. v is 0 up to t = 0. `filter_nodes` and `delay_nodes` are tau_L and
    tau_d in node times, whole or not; the delay is M unless stated. A step longer than tau_L is
    refined to tau_L / 16 or less. With C channels, `inputs` is (T, C), `mask` is (M, C), and
    their products are summed.

    >>> loop_states([1.0], [0.5, 0.0, -1.0]).round(4)
    array([[0.0268, 0.0279, 0.0287]])
    """
    inputs, mask = inputs_and_mask(inputs, mask)
    rows, (nodes, channels) = len(inputs), mask.shape
    beta, phi, rho = finite("beta", beta), finite("phi", phi), finite("rho", rho)
    filter_nodes = positive("filter_nodes", filter_nodes)
    delay_nodes = nodes if delay_nodes is None else positive("delay_nodes", delay_nodes)
    steps = _steps_per_node(whole("steps_per_node", steps_per_node), filter_nodes, rows * nodes)
    if not inputs.size:
        return np.empty((0, nodes))

    if not math.isfinite(abs(rho) * _peak(inputs) * _peak(mask) * channels + abs(phi) + abs(beta)):
        raise ValueError("rho * mask * inputs overflows. Scale the inputs to about 1.")
    phases = np.dot(rho * inputs, mask.T).ravel()
    phases += phi
    return integrate(
        phases,
        steps_per_level=steps,
        delay_steps=delay_nodes * steps,
        filter_steps=filter_nodes * steps,
        beta=beta,
        first_sample=steps,
        sample_spacing=steps,
        samples=phases.size,
    ).reshape(rows, nodes)


def _peak(values: NDArray[np.float64]) -> float:
    return float(np.abs(values).max())


def _steps_per_node(asked: int, filter_nodes: float, node_times: int) -> int:
    # Past one filter time a Heun step decays less the longer it is, and past two it blows up.
    too_long = asked < 1 / filter_nodes
    steps = _REFINED_STEPS_PER_FILTER_TIME / filter_nodes if too_long else asked
    if steps * max(1, node_times) > MAX_STEPS:
        cure = "Raise filter_nodes" if too_long else "Lower steps_per_node"
        raise ValueError(
            f"{node_times} node times at {steps:.3g} steps each pass the limit of "
            f"{MAX_STEPS:.3g} integration steps. {cure}, or use fewer inputs."
        )
    return math.ceil(steps)
