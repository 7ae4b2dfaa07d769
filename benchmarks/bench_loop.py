"""`loop_states` against a scalar compiled Heun loop and against JiTCDDE, all on one thread."""

import contextlib
import functools
import io
import math
import tempfile
from collections.abc import Iterator

import numba
import numpy as np
from jitcdde import jitcdde, t, y
from symengine import Symbol, sin

from benchmarks.harness import Figure, best_time_s
from labrc_simulator import loop_states

INPUTS, NODES = 15_500, 10
BETA, PHI, RHO, FILTER_NODES, STEPS_PER_NODE = 0.8, 0.2, 0.4, 4.0, 40


def compile_scalar_heun(reuse_sine):
    """Heun's method a step at a time, with the past in a ring buffer. With `reuse_sine`, a step
    takes its first sine from the step before it in the same node."""

    @numba.njit(fastmath={"contract"})
    def scalar_heun(inputs, mask):
        a = 1 / (FILTER_NODES * STEPS_PER_NODE)
        past = np.zeros(mask.size * STEPS_PER_NODE)
        states = np.empty((inputs.size, mask.size))
        v, light, oldest = 0.0, 0.0, 0
        for n in range(inputs.size):
            for k in range(mask.size):
                phase = PHI + RHO * mask[k] * inputs[n]
                for step in range(STEPS_PER_NODE):
                    if step == 0 or not reuse_sine:
                        light = BETA * math.sin(past[oldest] + phase) ** 2
                    first = light - v
                    past[oldest] = v
                    oldest = oldest + 1 if oldest + 1 < past.size else 0
                    light = BETA * math.sin(past[oldest] + phase) ** 2
                    v += 0.5 * a * (first + light - (v + a * first))
                states[n, k] = v
        return states

    return scalar_heun


def compile_jitcdde():
    """The loop in node times. Its phase is a control parameter, set anew for each node."""
    phase = Symbol("phase")
    slope = (BETA * sin(y(0, t - NODES) + phase) ** 2 - y(0)) / FILTER_NODES
    dde = jitcdde([slope], control_pars=[phase], max_delay=NODES + 1, verbose=False)
    # Its build would read any pyproject.toml in the working folder.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        dde.compile_C()
    return dde


def jitcdde_states(dde, inputs, mask, steps_per_node):
    """Fixed steps that end on the node boundaries, where a zero jump renews the derivative."""
    dde.purge_past()
    dde.constant_past([0.0])
    no_change = np.zeros(1)
    states = np.empty(inputs.size * mask.size)
    for node, phase in enumerate((PHI + RHO * np.outer(inputs, mask).ravel()).tolist()):
        dde.set_parameters([phase])
        dde.jump(no_change, node, 1e-8, forward=False)
        states[node] = dde.integrate_blindly(node + 1, step=1 / steps_per_node)[0]
    return states.reshape(inputs.size, mask.size)


def against_scalar_heun(inputs, mask, *, reuse_sine):
    scalar_heun = compile_scalar_heun(reuse_sine)
    np.testing.assert_allclose(
        loop_states(inputs, mask), scalar_heun(inputs, mask), rtol=0, atol=1e-10
    )
    our_s = best_time_s(lambda: loop_states(inputs, mask), 15)
    their_s = best_time_s(lambda: scalar_heun(inputs, mask))
    return Figure(
        work=f"Loop, {inputs.size:,} inputs, {NODES} nodes",
        against="scalar compiled Heun" + (" with one sine a step" if reuse_sine else ""),
        value=their_s / our_s,
        at_least=None if reuse_sine else 8,
        detail=f"{our_s * 1e3:.1f} ms against {their_s * 1e3:.1f} ms",
    )


def against_jitcdde(inputs, mask):
    """JiTCDDE gets the most steps that leave it no more accurate than `loop_states`."""
    exact = loop_states(inputs, mask, steps_per_node=64 * STEPS_PER_NODE)
    dde = compile_jitcdde()

    @functools.cache
    def their_error(steps_per_node):
        return np.abs(jitcdde_states(dde, inputs, mask, steps_per_node) - exact).max()

    our_error = np.abs(loop_states(inputs, mask) - exact).max()
    matched = next((steps for steps in range(2, 13) if their_error(steps) < our_error), None)
    assert matched, "JiTCDDE does not converge to the answer of loop_states"
    steps = matched - 1
    our_s = best_time_s(lambda: loop_states(inputs, mask), 15)
    their_s = best_time_s(lambda: jitcdde_states(dde, inputs, mask, steps), 3)
    return Figure(
        work=f"Loop, {inputs.size:,} inputs, {NODES} nodes",
        against="JiTCDDE at matched accuracy",
        value=their_s / our_s,
        at_least=100,
        detail=f"{our_s * 1e3:.1f} ms, error {our_error:.1e}, against {their_s * 1e3:.0f} ms, "
        f"error {their_error(steps):.1e} at {steps} steps a node",
    )


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    inputs, mask = rng.standard_normal(INPUTS), rng.uniform(-1, 1, NODES)
    yield against_scalar_heun(inputs, mask, reuse_sine=False)
    yield against_scalar_heun(inputs, mask, reuse_sine=True)
    yield against_jitcdde(inputs, mask)
