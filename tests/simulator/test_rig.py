import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from labrc_simulator import loop_states
from labrc_simulator.rig import Rig, quantise
from labrc_simulator.truth import Truth
from tests.simulator.plain_heun import plain_heun

VOLTS_PER_RAD = 2 * 0.9 / math.pi
WAVEFORM_V = np.append(0.0, np.random.default_rng(3).uniform(-0.4, 0.4, 300))


def lit_rig(seed=1, **truth):
    """A rig at beta = 0.8 and phi = 0.2."""
    rig = Rig(Truth(**truth), seed)
    rig.current_a = 0.012 + 0.8 / 25
    rig.bias_v = 0.7 + 0.2 * 2 * 4.0 / math.pi
    return rig


def shot(rig, waveform_v=WAVEFORM_V, rate_hz=1e6, *, t0_s=0.0, dt_s=1.25e-7, points=2400):
    return rig.respond(waveform_v, rate_hz, t0_s=t0_s, dt_s=dt_s, points=points)


def resting_v(phase):
    return brentq(lambda v: 0.8 * math.sin(v + phase) ** 2 - v, -0.1, 1, xtol=1e-15)


def test_node_ends_match_loop_states_after_the_washout():
    rng = np.random.default_rng(1)
    inputs, mask = rng.standard_normal(300), rng.uniform(-1, 1, 10)
    waveform_v = 0.4 * VOLTS_PER_RAD * np.outer(inputs, mask).ravel()
    states = shot(lit_rig(), waveform_v, t0_s=1e-6, dt_s=1e-6, points=3000).reshape(300, 10)
    np.testing.assert_allclose(states[100:], loop_states(inputs, mask)[100:], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("delay_s", "filter_time_s", "saturation"),
    [
        (10.013e-6, 4e-6, None),
        (10e-6, 4e-6, 0.1),
        (1e-9, 4e-6, None),
        (0.05e-6, 0.3e-6, None),
        (3e-6, 0.1e-6, None),
        (2.5e-6, 100e-6, None),
    ],
)
def test_trace_follows_a_finely_stepped_loop(delay_s, filter_time_s, saturation):
    rig = lit_rig(delay_s=delay_s, filter_time_s=filter_time_s, saturation=saturation)
    rig.bias_v = 0.7  # At the null the loop rests at 0, where the plain loop starts.
    v = plain_heun(
        np.append(WAVEFORM_V[:40], np.zeros(20)) / VOLTS_PER_RAD,
        beta=0.8,
        steps_per_level=500,
        filter_steps=filter_time_s / 2e-9,
        delay_steps=delay_s / 2e-9,
        saturation=saturation or math.inf,
    )
    expected = np.interp(-5e-6 + 0.137e-6 * np.arange(450), 2e-9 * np.arange(v.size), v)
    volts = shot(rig, WAVEFORM_V[:40], t0_s=-5e-6, dt_s=0.137e-6, points=450)
    np.testing.assert_allclose(volts, expected, rtol=0, atol=1e-3 * v.max())


@pytest.mark.parametrize("repeats", [2, 8, 100])
def test_repeating_each_point_at_a_higher_rate_changes_nothing(repeats):
    oversampled = shot(lit_rig(), np.repeat(WAVEFORM_V, repeats), repeats * 1e6)
    np.testing.assert_allclose(oversampled, shot(lit_rig()), rtol=0, atol=2e-6)


def test_loop_rests_at_the_first_point_before_and_after_the_burst():
    volts = shot(lit_rig(), [0.1, 0.5, -0.3], t0_s=-100.0, dt_s=1.0, points=200)
    np.testing.assert_allclose(volts, resting_v(0.2 + 0.1 / VOLTS_PER_RAD), rtol=1e-11)


def test_days_of_flat_steps_give_the_fixed_points():
    levels_v = np.linspace(-0.9, 0.9, 300)
    volts = shot(lit_rig(), levels_v, 1e-3, t0_s=500, dt_s=1000, points=300)
    expected = [resting_v(0.2 + level_v / VOLTS_PER_RAD) for level_v in levels_v]
    np.testing.assert_allclose(volts, expected, rtol=0, atol=1e-10)


def test_loop_with_high_gain_already_oscillates_at_the_trigger():
    rig = lit_rig(filter_time_s=0.5e-6)
    rig.current_a, rig.bias_v = 0.012 + 2 / 25, 0.7 + 1.4 * 8 / math.pi
    assert np.ptp(shot(rig, [0.0, 0.0], t0_s=-50e-6, points=400)) > 1


def test_later_point_does_not_reach_an_earlier_sample():
    changed_v = WAVEFORM_V.copy()
    changed_v[100] += 0.3
    difference = shot(lit_rig(), changed_v, t0_s=99e-6 - 1e-12, dt_s=1e-9, points=1100) - shot(
        lit_rig(), t0_s=99e-6 - 1e-12, dt_s=1e-9, points=1100
    )
    assert np.flatnonzero(difference)[0] == 1001


def test_clock_offset_and_trigger_delay_move_the_burst():
    flawed = shot(lit_rig(clock_offset_ppm=500, trigger_delay_s=0.37e-6))
    expected = shot(lit_rig(), rate_hz=1.0005e6, t0_s=-0.37e-6)
    np.testing.assert_allclose(flawed, expected, rtol=0, atol=1e-6)
    assert np.abs(flawed - shot(lit_rig(), t0_s=-0.37e-6)).max() > 1e-3


def test_dac_steps_divide_the_range_of_the_waveform():
    coarse = shot(lit_rig(dac_bits=2), [0.04, 0.3, 0.0, 0.17, 0.12])
    np.testing.assert_allclose(coarse, shot(lit_rig(), [0.0, 0.3, 0.0, 0.2, 0.1]), atol=1e-12)
    np.testing.assert_allclose(shot(lit_rig(dac_bits=2), [0.0, 0.0]), resting_v(0.2))


def test_scope_gain_and_offset():
    volts = shot(lit_rig(scope_gain_v=-2.5, scope_offset_v=0.3))
    np.testing.assert_allclose(volts, 0.3 - 2.5 * shot(lit_rig()))


def test_dark_loop_gives_the_offset_alone():
    below_threshold = lit_rig(scope_offset_v=0.3)
    below_threshold.current_a = 0.011
    for rig in (below_threshold, lit_rig(scope_offset_v=0.3, light=False)):
        np.testing.assert_array_equal(shot(rig), 0.3)


def test_unplugged_drive_leaves_the_loop_at_rest():
    np.testing.assert_allclose(shot(lit_rig(drive_connected=False)), resting_v(0.2))


def test_null_drifts_within_a_burst_and_from_one_to_the_next():
    rig = lit_rig(bias_drift_v_per_s=0.1)
    volts = [shot(rig, np.zeros(100), 100, t0_s=0.005, dt_s=0.5, points=2) for _ in range(2)]
    expected = [resting_v(0.2 - 0.1 * s * math.pi / 8) for s in (0.005, 0.505, 1.005, 1.505)]
    np.testing.assert_allclose(np.ravel(volts), expected, rtol=1e-9)
    assert rig.clock_s == pytest.approx(2)


def test_noise_is_seeded_and_new_in_each_shot():
    rig = lit_rig()
    clean = shot(rig, points=100_000)
    rig.truth = replace(rig.truth, noise_v=1e-3)
    first, second = (shot(rig, points=100_000) for _ in range(2))
    assert np.std(first - clean) == pytest.approx(1e-3, rel=0.01)
    assert abs(np.corrcoef(first - clean, second - clean)[0, 1]) < 0.02
    np.testing.assert_array_equal(first, shot(lit_rig(noise_v=1e-3), points=100_000))
    assert not np.array_equal(first, shot(lit_rig(2, noise_v=1e-3), points=100_000))


def test_long_burst_does_not_hold_its_steps():
    rig, waveform_v = lit_rig(), np.tile(WAVEFORM_V, 1000)
    shot(rig)
    tracemalloc.start()
    shot(rig, waveform_v, dt_s=1e-4, points=3000)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 3 * waveform_v.nbytes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waveform_v": []}, "waveform_v is empty"),
        ({"waveform_v": [math.nan]}, "finite"),
        ({"waveform_v": [1.7e308]}, "phase overflows"),
        ({"rate_hz": 0}, "awg_rate_hz"),
        ({"rate_hz": 1e-30}, "too many to count"),
        ({"rate_hz": 1e-320}, "filter times"),
        ({"t0_s": -1e305}, "too many to count"),
        ({"dt_s": -1}, "dt_s"),
        ({"points": 0}, "points"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        shot(lit_rig(), **change)


@given(bits=st.integers(4, 32), centre_v=st.floats(-5, 5), span_v=st.floats(0.008, 40))
def test_quantised_volts_are_within_half_a_code(bits, centre_v, span_v):
    volts = centre_v + span_v * np.linspace(-0.45, 0.45, 40_001)
    codes, volts_per_code, offset_v, clipped = quantise(
        volts, centre_v=centre_v, span_v=span_v, bits=bits
    )
    assert codes.dtype.kind == "u" and not clipped
    assert volts_per_code == pytest.approx(span_v / (2**bits - 1))
    assert np.abs(codes * volts_per_code + offset_v - volts).max() <= 0.501 * volts_per_code


@pytest.mark.parametrize(("beyond_v", "rail"), [(-3.0, 0), (2.01, 255)])
def test_either_rail_is_flagged(beyond_v, rail):
    codes, _, _, clipped = quantise([1.0, beyond_v], centre_v=1, span_v=2, bits=8)
    assert clipped and codes[1] == rail
