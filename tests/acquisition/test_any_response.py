"""Timing by the markers, whatever lies between the AWG and the scope."""

from dataclasses import replace

import numpy as np
import pytest

from labrc.acquisition.sampling import sample_states
from labrc.acquisition.timing import PLAIN, MarkersNotFound, Response, find_timing
from tests.acquisition.benches import shoot
from tests.acquisition.responses import RESPONSES, burst, share_known

UNKNOWN = Response.of(None, 1.0)
SCOPES = [
    pytest.param({"noise": 1e-3}, id="usual"),
    pytest.param({"noise": 0, "per_node": 8, "ppm": 0}, id="flawless", marks=pytest.mark.slow),
    pytest.param({"noise": 2e-2, "per_node": 4.2, "ppm": -500}, id="poor", marks=pytest.mark.slow),
]


def timed(name, response=UNKNOWN, warn=lambda text: None, **scope):
    trace, layout, data, start, node_time = burst(RESPONSES[name], 1, rows=800, **scope)
    timing = find_timing(trace, layout, 1.0, 4.0, response, warn)
    ends = np.array([0, len(data)])
    lateness = timing.start_s - start + ends * (timing.node_time_s - node_time)
    return lateness, sample_states(trace, timing, 800, 5, 1.0).ravel(), data, (trace, timing)


@pytest.mark.parametrize("scope", SCOPES)
@pytest.mark.parametrize("name", RESPONSES)
def test_no_state_holds_the_next_input(name, scope):
    lateness, states, data, _ = timed(name, **scope)
    assert np.abs(lateness).max() < 0.45
    assert share_known(states[:-1], data[1:]) < 0.005
    assert share_known(states[:-1], data[1:] ** 2) < 0.005


def test_the_measure_of_a_leak_sees_a_start_that_is_a_little_late():
    _, _, data, (trace, timing) = timed("diffusion")
    states = sample_states(trace, replace(timing, start_s=timing.start_s + 0.15), 800, 5, 1.0)
    assert share_known(states.ravel()[:-1], data[1:]) > 0.1


@pytest.mark.parametrize("taken_for", [PLAIN, Response(poles=1)])
def test_a_loop_that_is_not_what_it_was_taken_for_is_timed_too(taken_for):
    lateness, states, data, _ = timed("two poles", taken_for)
    assert np.abs(lateness + 0.1).max() < 0.1
    assert share_known(states[:-1], data[1:]) < 0.005


def test_a_start_that_is_moved_to_a_faint_early_path_is_told_of():
    warnings = []
    timed("faint early path", warn=warnings.append)
    assert len(warnings) == 1
    assert "shows the drive 40 node times before" in warnings[0].replace("41", "40")
    timed("two poles", warn=warnings.append)
    assert len(warnings) == 1


def test_noise_alone_is_never_taken_for_markers():
    rng = np.random.default_rng(5)
    trace, layout, *_ = burst(lambda u: rng.standard_normal(len(u)).cumsum(), 1)
    with pytest.raises(MarkersNotFound, match=r"start marker.*black_box\.node_time_s"):
        find_timing(trace, layout, 1.0, 4.0, UNKNOWN)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("block", ["receiver", "amplifier"])
def test_a_known_loop_is_timed_to_its_true_start(order, block):
    parts = {"filter_order": order, "dc_block": block, "dc_block_time_s": 20e-6}
    parts |= {"fibre_latency": True, "noise_v": 2e-4, "trigger_delay_s": 0.37e-6}
    settings = {f"bench.simulated.{key}": value for key, value in parts.items()}
    _, shot = shoot(settings | {"reservoir.filter_nodes": 0.7})
    lead_nodes = 2 * (32 + 20) + 511
    assert shot.pieces[0].timing.start_s * 1e6 == pytest.approx(0.37 + 10 + lead_nodes, abs=0.04)


@pytest.mark.parametrize("bench", ["realistic", "circuit"])
def test_a_response_that_comes_late_gets_a_longer_record(bench):
    _, prompt = shoot(bench=bench)
    _, late = shoot({"bench.simulated.trigger_delay_s": 700.37e-6}, bench)
    assert np.std(late.states - prompt.states) < 0.05 * prompt.states.std()
