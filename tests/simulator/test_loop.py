import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labrc_simulator import _heun, loop_states
from tests.simulator.plain_heun import plain_heun

RNG = np.random.default_rng(5)
INPUTS, MASK = RNG.standard_normal(30), RNG.uniform(-1, 1, 7)


def plain_states(
    inputs, mask, *, beta=0.8, phi=0.2, rho=0.4, steps_per_node=40, filter_nodes=4.0, delay_nodes=7
):
    v = plain_heun(
        phi + rho * np.outer(inputs, mask).ravel(),
        beta=beta,
        steps_per_level=steps_per_node,
        filter_steps=filter_nodes * steps_per_node,
        delay_steps=delay_nodes * steps_per_node,
    )
    return v[steps_per_node::steps_per_node].reshape(len(inputs), len(mask))


def assert_matches_plain_heun(inputs, mask, **options):
    np.testing.assert_allclose(
        loop_states(inputs, mask, **options),
        plain_states(inputs, mask, **options),
        rtol=0,
        atol=1e-10,
    )


def test_check_values():
    expected = [
        [0.026835140855, 0.027883721199, 0.028700357728],
        [0.024673370647, 0.028209928398, 0.052497833860],
        [0.054065683641, 0.051037087157, 0.043268389277],
    ]
    states = loop_states([1, -0.5, 0.25], [0.5, 0, -1])
    np.testing.assert_allclose(states, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("steps_per_node", [1, 3, 40])
@pytest.mark.parametrize(
    "delay_nodes", [1e-9, 0.01, 0.025, 0.03, 0.5, 1, 7, 7.31, 12.8, 30.01, 209.99, 210, 211, 1e300]
)
def test_any_delay_matches_plain_heun(delay_nodes, steps_per_node):
    assert_matches_plain_heun(INPUTS, MASK, delay_nodes=delay_nodes, steps_per_node=steps_per_node)


@settings(max_examples=150)
@given(
    beta=st.floats(-1, 1),
    phi=st.floats(-10, 10),
    rho=st.floats(-5, 5),
    steps_per_node=st.integers(1, 70),
    filter_nodes=st.floats(1, 30),
    delay_nodes=st.floats(1e-3, 40),
    nodes=st.integers(1, 7),
)
def test_any_settings_match_plain_heun(nodes, **options):
    assert_matches_plain_heun(INPUTS[:12], MASK[:nodes], **options)


@pytest.mark.parametrize("delay_nodes", [0.0001, 0.0123, 1.5])
def test_skipping_settled_time_changes_nothing(delay_nodes):
    options = {"steps_per_node": 5000, "filter_nodes": 0.002, "delay_nodes": delay_nodes}
    assert_matches_plain_heun([0.1, -0.5, 0.0], [1.0, -0.3], **options)


def test_slow_oscillation_is_not_taken_for_rest():
    options = {"steps_per_node": 5000, "filter_nodes": 0.002, "delay_nodes": 0.41}
    assert_matches_plain_heun([0.0, 0.0, 0.0], [1.0, 1.0], beta=2, phi=1.4, **options)


def test_halving_the_step_quarters_the_error():
    exact = loop_states(INPUTS, MASK, steps_per_node=2560)
    errors = np.array(
        [np.abs(loop_states(INPUTS, MASK, steps_per_node=n) - exact).max() for n in (10, 20, 40)]
    )
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.03)


def test_first_round_trip_is_an_exponential_rise():
    states = loop_states([1.0], np.ones(10), steps_per_node=4000)
    expected = 0.8 * math.sin(0.6) ** 2 * -np.expm1(-np.arange(1, 11) / 4)
    np.testing.assert_allclose(states[0], expected, rtol=1e-8)


@pytest.mark.parametrize("largest", [1e-100, 1, 10, 1e3, 1e6])
def test_sine_is_as_accurate_as_its_argument(largest):
    angles = np.linspace(-largest, largest, 2001)
    states = loop_states(angles, [1], beta=1, phi=0, rho=1, filter_nodes=0.025, delay_nodes=1e9)
    # Forty steps of one filter time each leave 2^-40 of the node before.
    light = (states[1:, 0] - states[:-1, 0] / 2**40) / (1 - 2**-40)
    np.testing.assert_allclose(light, np.sin(angles[1:]) ** 2, rtol=1e-14, atol=4e-16 * largest)


def test_huge_arguments_stay_within_the_range_of_the_light():
    states = loop_states([1e15, -1e18, 1e300], MASK)
    assert ((states >= 0) & (states <= 0.8)).all()


@pytest.mark.parametrize("filter_nodes", [0.9, 0.3, 0.01, 1e-3])
def test_step_too_long_for_the_filter_is_refined(filter_nodes):
    states = loop_states(INPUTS[:4], MASK, steps_per_node=1, filter_nodes=filter_nodes)
    fine = math.ceil(200 / filter_nodes)
    exact = loop_states(INPUTS[:4], MASK, steps_per_node=fine, filter_nodes=filter_nodes)
    np.testing.assert_allclose(states, exact, rtol=0, atol=2e-4)


def test_any_real_array_is_taken_and_left_as_it_is():
    inputs = np.arange(12, dtype=">i2")[::2]
    mask = MASK.copy()
    mask.flags.writeable = False
    np.testing.assert_array_equal(loop_states(inputs, mask), loop_states([0, 2, 4, 6, 8, 10], MASK))


def test_no_inputs_give_no_rows():
    assert loop_states([], MASK).shape == (0, 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": [1, math.nan]}, r"inputs\[1\] is nan"),
        ({"inputs": [[1.0], [2.0]]}, r"shape \(2, 1\)"),
        ({"inputs": [[1.0], [2.0, 3.0]]}, "flat list"),
        ({"inputs": [1j]}, "real numbers"),
        ({"inputs": [1e308], "rho": 1e308}, "overflows"),
        ({"mask": []}, "mask is empty"),
        ({"mask": ["a"]}, "real numbers"),
        ({"beta": math.inf}, "beta must be a finite"),
        ({"phi": "0.2"}, "phi must be a finite"),
        ({"steps_per_node": 0}, "steps_per_node must be a whole"),
        ({"steps_per_node": 2.5}, "steps_per_node must be a whole"),
        ({"steps_per_node": 10**12}, "Lower steps_per_node"),
        ({"steps_per_node": 10**7}, "The delay lasts 7e.07"),
        ({"filter_nodes": 0}, "filter_nodes must be above 0"),
        ({"filter_nodes": 5e-324}, "Raise filter_nodes"),
        ({"delay_nodes": -1}, "delay_nodes must be above 0"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        loop_states(**{"inputs": INPUTS, "mask": MASK, **change})


def test_running_out_of_steps_is_an_error_not_a_short_result(monkeypatch):
    monkeypatch.setattr(_heun, "MAX_STEPS", 1000)
    with pytest.raises(ValueError, match="gave only 28 of 210 samples"):
        loop_states(INPUTS, MASK)
