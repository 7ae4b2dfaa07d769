import dataclasses

import pytest

from labrc_drivers import conformance
from labrc_simulator.devices import SimulatedAttenuator, simulated_devices
from labrc_simulator.emulators import FAMILIES
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth
from tests.drivers.bench import emulated
from tests.drivers.scopes import slow_if_a_relative

SOURCE_CHECKS = {
    "awg": lambda awg: conformance.check_awg(awg, max_vpp=0.5),
    "laser": lambda laser: conformance.check_laser(laser, max_current_a=0.08),
    "bias": lambda bias: conformance.check_bias(bias, min_v=-3.0, max_v=2.0),
    "attenuator": lambda attenuator: conformance.check_attenuator(attenuator, min_db=3.0),
}


@pytest.fixture
def rig():
    return Rig(Truth(awg_max_points=10_000), 1)


@pytest.mark.parametrize(
    ("role", "family"), [(role, family) for role in SOURCE_CHECKS for family in FAMILIES[role]]
)
def test_every_source_driver_conforms(role, family):
    with emulated(**{role: family}) as bench:
        SOURCE_CHECKS[role](bench.open(role))
        assert not bench.emulators[role].output_on


@pytest.mark.parametrize("family", slow_if_a_relative(FAMILIES["scope"]))
def test_every_scope_driver_conforms(family):
    with emulated(scope=family) as bench:
        conformance.check_digitizer(bench.open("scope"), bench.open("awg"))
        assert not bench.emulators["awg"].played_v.any()
        assert not bench.emulators["awg"].output_on


def test_the_simulated_devices_conform(rig):
    awg, scope, laser, bias = simulated_devices(rig)
    for check, device in zip(
        SOURCE_CHECKS.values(), (awg, laser, bias, SimulatedAttenuator(rig)), strict=True
    ):
        check(device)
        assert device.read_output() is False
    conformance.check_digitizer(scope, awg)


def test_a_misreported_setting_is_caught_and_the_output_ends_off(rig):
    laser = simulated_devices(rig)[2]
    laser.read_current_a = lambda: 1000 * rig.current_a
    with pytest.raises(AssertionError, match=r"0\.004 reads back as 4"):
        conformance.check_laser(laser, max_current_a=0.08)
    assert rig.current_a == 0


def test_a_short_or_old_record_is_caught(rig):
    awg, scope, _, _ = simulated_devices(rig)
    read = scope.read
    scope.read = lambda: dataclasses.replace(read(), codes=read().codes[:-10])
    with pytest.raises(AssertionError, match="gave a trace from"):
        conformance.check_digitizer(scope, awg)
    scope.read = lambda: None
    with pytest.raises(AssertionError, match="before the trigger raised no"):
        conformance.check_digitizer(scope, awg)


def test_a_missing_method_is_named(rig):
    with pytest.raises(AssertionError, match="lacks check_ready, read_current_a"):
        conformance.check_laser(simulated_devices(rig)[3], max_current_a=0.08)


@pytest.mark.parametrize(("min_v", "max_v"), [(1.0, 2.0), (-4.0, -3.0), (-1.0, 0.2)])
def test_the_stated_limits_hold(rig, min_v, max_v):
    bias, asked_v = simulated_devices(rig)[3], []
    set_bias_v = bias.set_bias_v
    bias.set_bias_v = lambda volts: (asked_v.append(volts), set_bias_v(volts))
    conformance.check_bias(bias, min_v=min_v, max_v=max_v)
    assert min_v <= min(asked_v) < max(asked_v) <= max_v


def test_an_output_that_is_on_is_left_alone(rig):
    bias = simulated_devices(rig)[3]
    bias.set_bias_v(1.5)
    bias.set_output(True)
    with pytest.raises(ValueError, match="Switch it off"):
        conformance.check_bias(bias, min_v=-1, max_v=1)
    assert rig.bias_v == 1.5
