import pytest

from labrc_drivers import InstrumentError
from labrc_simulator.emulators import FAMILIES
from tests.drivers.bench import emulated, impatient

each_laser = pytest.mark.parametrize("family", FAMILIES["laser"])
each_bias = pytest.mark.parametrize("family", FAMILIES["bias"])
# An MBX has no current limit.
each_supply = pytest.mark.parametrize("family", [f for f in FAMILIES["bias"] if "mbx" not in f])


@each_laser
def test_the_laser_is_on_only_once_its_current_flows(family):
    with emulated(laser=family) as bench:
        laser = bench.open("laser")
        laser.set_output(True)
        # Switching on at 0 A waited out the delay too, so a ramp starts from 0.
        laser.set_current_a(0.03)
        assert bench.rig.current_a == 0.03
        laser.set_output(False)
        assert (bench.rig.current_a, laser.read_current_a()) == (0, 0.03)


@each_laser
def test_an_open_interlock_and_a_locked_key_are_reported_together(family):
    with emulated(laser=family) as bench:
        laser, emulator = bench.open("laser"), bench.emulators["laser"]
        emulator.interlock_open = emulator.key_locked = True
        with pytest.raises(InstrumentError, match=r"interlock is open.*key switch is locked"):
            laser.set_output(True)
        assert "OUTP 1" not in emulator.commands


@pytest.mark.parametrize("family", ["thorlabs", "thorlabs-cld"])
@pytest.mark.parametrize(
    ("state", "value", "named"),
    [("tec_on", False, "TEC is off"), ("temperature_error", 2.0, "27.00 degrees, not 25.00")],
)
def test_the_tec_must_be_on_and_settled(family, state, value, named):
    with emulated(laser=family) as bench:
        setattr(bench.emulators["laser"], state, value)
        with pytest.raises(InstrumentError, match=named):
            bench.open("laser").check_ready()


@each_laser
def test_the_current_limit_is_only_ever_lowered(family):
    with emulated(laser=family) as bench:
        laser = bench.open("laser")
        laser.set_limit_a(0.05)
        laser.set_limit_a(0.08)
        with pytest.raises(InstrumentError, match=r"own limit is 0\.05 A"):
            laser.set_current_a(0.06)
        assert laser.read_current_a() == 0


def test_a_laser_in_constant_power_is_changed_only_while_off():
    with emulated() as bench:
        laser, emulator = bench.open("laser"), bench.emulators["laser"]
        emulator.mode[1], emulator.output[1] = "POW", True
        with pytest.raises(InstrumentError, match="Switch the laser off first"):
            laser.set_current_a(0.01)
        laser.set_output(False)
        laser.set_current_a(0.01)
        assert emulator.mode[1] == "CURR"


@each_supply
def test_bias_reaches_the_loop_only_while_on(family):
    with emulated(bias=family) as bench:
        bias = bench.open("bias", current_limit_a=0.02)
        bias.set_bias_v(1.234)
        assert (bench.rig.bias_v, bias.read_bias_v(), bias.read_output()) == (0, 1.234, False)
        bias.set_output(True)
        assert bench.rig.bias_v == 1.234
        assert bench.emulators["bias"].current_limit[1] == 0.02
        assert not bench.emulators["bias"].errors


@each_supply
def test_a_shorted_modulator_is_an_error(family):
    with emulated(bias=family) as bench:
        bias = bench.open("bias")
        bias.set_output(True)
        bench.emulators["bias"].load_ohm = 10
        with impatient(bias), pytest.raises(InstrumentError, match=r"is 0\.1, not 2.*a short"):
            bias.set_bias_v(2.0)


@each_bias
def test_a_lost_setpoint_is_an_error(family):
    with emulated(bias=family) as bench:
        bench.emulators["bias"].ignore(r"1\.?5")
        with pytest.raises(InstrumentError, match=r"1\.?5.*did not take"):
            bench.open("bias").set_bias_v(1.5)


@pytest.mark.parametrize(("family", "top_v"), [("e36300", 25), ("dp800", 30)])
def test_a_supply_is_unipolar_and_keeps_to_its_channel(family, top_v):
    with emulated(bias=family) as bench:
        bias, emulator = bench.open("bias", channel=2), bench.emulators["bias"]
        assert bias.range_v() == (0, top_v)
        with pytest.raises(InstrumentError, match=f"gives 0 to {top_v} V"):
            bias.set_bias_v(-0.1)
        bias.set_bias_v(7.0)
        bias.set_output(True)
        assert [emulator.terminal_v(channel) for channel in (1, 2, 3)] == [0, 7, 0]


def test_a_keithley_is_bipolar_and_never_narrows_its_range():
    with emulated() as bench:
        bias = bench.open("bias")
        bias.set_output(True)
        for bias_v in (-3.5, 30.0, 1.0):
            bias.set_bias_v(bias_v)
            assert bench.rig.bias_v == bias_v
        assert bench.emulators["bias"].range[1] == 210


def test_a_keithley_that_is_on_as_a_current_source_is_left_alone():
    with emulated() as bench:
        emulator = bench.emulators["bias"]
        emulator.function[1], emulator.output[1] = "CURR", True
        with pytest.raises(InstrumentError, match="current source"):
            bench.open("bias").set_bias_v(1.0)
        assert emulator.function[1] == "CURR"
