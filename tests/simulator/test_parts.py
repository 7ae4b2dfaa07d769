"""Each part of the loop against a closed form, or against SciPy's filters."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from labrc_drivers import conformance
from labrc_simulator.devices import SimulatedAttenuator
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

# A volt of drive or of bias is a radian, and an ampere is a unit of beta.
UNIT = Truth(
    v_pi_rf_v=math.pi / 2,
    v_pi_bias_v=math.pi / 2,
    bias_null_v=0.0,
    threshold_a=0.0,
    gain_per_a=1.0,
    delay_s=10.3,
    filter_time_s=1.0,
)
FILTERS = [(1, "bessel")] + [(n, shape) for n in (2, 3, 4) for shape in ("bessel", "butterworth")]


def respond(levels, level_s=1.0, beta=0.6, phi=0.5, dt_s=0.25, steps=None, **parts):
    rig = Rig(replace(UNIT, **parts), 0)
    rig.current_a, rig.bias_v = beta, phi
    points = round(len(levels) * level_s / dt_s)
    return rig.respond(levels, 1 / level_s, t0_s=0, dt_s=dt_s, points=points, steps_per_point=steps)


def scipy_low_pass(order, shape, s):
    if shape == "bessel":
        b, a = signal.bessel(order, 1, analog=True, norm="delay")
        return np.polyval(b, s) / np.polyval(a, s)
    b, a = signal.butter(order, 1, analog=True)
    return np.polyval(b, s / a[-2]) / np.polyval(a, s / a[-2])


@pytest.mark.parametrize(("order", "shape"), FILTERS)
@pytest.mark.parametrize("block", [None, "receiver", "amplifier", "modulator"])
def test_the_small_signal_response_is_the_closed_form(order, shape, block):
    parts = {"filter_order": order, "filter_shape": shape, "awg_edge_s": 0.3, "drive_sign": -1}
    parts |= {"dc_block": block, "dc_block_time_s": block and 7.0, "fibre_latency": True}
    beta, phi, level_s = 0.6, 0.5, 0.05
    rest = 0 if block else optimize.brentq(lambda v: beta * math.sin(v + phi) ** 2 - v, 0, 1)
    gain = beta * math.sin(2 * (phi + rest))
    times = level_s * np.arange(16_000)
    for omega in 2 * math.pi * np.array([0.01, 0.2]):
        drive = 1e-4 * np.sin(omega * times)
        volts = respond(drive, level_s, beta, phi, dt_s=level_s, **parts)
        measured = 2j * np.mean((volts * np.exp(-1j * omega * times))[-4000:]) / 1e-4
        s = 1j * omega
        trip = gain * scipy_low_pass(order, shape, s) * np.exp(-10.3 * s)
        trip *= 7 * s / (1 + 7 * s) if block else 1
        held = np.exp(-s * level_s / 2) / (1 + 0.3 * s)
        assert measured == pytest.approx(-held * trip / (1 - trip), rel=3e-3)


def test_both_solvers_agree_and_the_error_falls_with_the_step_squared():
    levels = np.random.default_rng(0).uniform(-1, 1, 200)
    fast = respond(levels, steps=640)
    errors = [np.std(respond(levels, steps=n, extinction_db=300.0) - fast) for n in (20, 40)]
    assert errors[1] < 1e-4 * fast.std()
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize(
    ("parts", "light"),
    [
        ({"compression_rad": 2.0}, 0.6 * math.sin(0.5 + 2 * math.tanh(0.9 / 2)) ** 2),
        ({"extinction_db": 10.0}, 0.6 * (math.sin(1.4) ** 2 + 1 / 9)),
        ({"laser_bend_per_a": 0.2}, 0.6 / 1.12 * math.sin(1.4) ** 2),
        ({"bias_sign": -1}, 0.6 * math.sin(0.4) ** 2),
        ({"saturation": 0.3}, 0.3),
        ({"dc_block": "receiver", "dc_block_time_s": 5.0}, 0.0),
        ({"dc_block": "amplifier", "dc_block_time_s": 5.0}, 0.6 * math.sin(0.5) ** 2),
    ],
)
def test_a_held_drive_settles_where_the_parts_say(parts, light):
    volts = respond([0.0, 0.9], 200.0, feedback_connected=False, **parts)
    assert volts[-1] == pytest.approx(light, abs=1e-7)


def test_an_awg_that_joins_its_points_plays_ramps():
    points = np.random.default_rng(1).uniform(-1, 1, 40)
    points[-1] = points[0]
    fine = np.interp((np.arange(40 * 64) + 0.5) / 64, np.arange(40), points)
    fine[0] = points[0]
    assert respond(points, awg_points_per_step=8) == pytest.approx(respond(fine, 1 / 64), abs=1e-3)


def test_intensity_noise_has_its_stated_size_and_circulates():
    def noise(**parts):
        volts = respond(np.zeros(20_000), dt_s=0.1, phi=0.4, intensity_noise=0.01, **parts)
        return volts / volts.mean() - 1

    open_loop, closed = noise(feedback_connected=False), noise()
    # A first-order filter averages over twice its time constant.
    assert open_loop.std() == pytest.approx(0.01 / math.sqrt(2), rel=0.05)
    echoes = [np.corrcoef(v[113:], v[:-113])[0, 1] for v in (open_loop, closed)]
    assert abs(echoes[0]) < 0.03 < 0.2 < echoes[1]


@pytest.mark.parametrize(("beta", "oscillates"), [(0.9, False), (1.3, True)])
def test_a_band_pass_loop_oscillates_above_a_gain_of_1(beta, oscillates):
    block = {"dc_block": "receiver", "dc_block_time_s": 50.0}
    volts = respond(np.zeros(200), beta=beta, phi=-math.pi / 4, **block)
    assert (volts.std() > 0.1) == oscillates


@pytest.mark.parametrize("exponent", [1.0, 6.88])
def test_the_mackey_glass_node_follows_its_equation(exponent):
    levels = np.append(0.3, np.random.default_rng(2).uniform(0.1, 0.5, 59))
    node = {"node": "mackey_glass", "mackey_glass_exponent": exponent}
    volts = respond(levels, beta=0.0, phi=2.0, **node)

    def shaped(z):
        return 0.25 * 2.0 * z / (1 + z**exponent)

    x = [optimize.brentq(lambda x: shaped(x + 0.3) - x, 0, 1)] * 4121
    for level in np.repeat(levels, 400):
        x.append(x[-1] + (shaped(x[-4121] + level) - x[-1]) / 400)
    assert volts == pytest.approx(x[4120:-1:100], abs=3e-4)


def test_the_attenuator_conforms_and_sets_the_gain():
    rig = Rig(replace(UNIT, feedback_connected=False), 0)
    rig.current_a, rig.bias_v = 1.0, math.pi / 2
    attenuator = SimulatedAttenuator(rig)
    conformance.check_attenuator(attenuator, min_db=0.0)
    attenuator.set_attenuation_db(10.0)
    lights = []
    for on in (False, True):
        attenuator.set_output(on)
        lights += list(rig.respond([0.0], 1.0, t0_s=0, dt_s=1, points=1))
    assert lights == pytest.approx([0, 0.1])
