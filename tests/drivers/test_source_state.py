"""Lasers and bias sources that someone else used before us."""

import numpy as np
import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.sources.bias import ScpiBias
from labrc_simulator.emulators import FAMILIES
from tests.drivers.bench import emulated, impatient

LIMITS = {"min_v": -5.0, "max_v": 5.0}
LIST = ":SOUR:LIST:VOLT 0,10,20;:SOUR:VOLT:MODE LIST;:TRIG:COUN 3"
TIMER = ":INST:NSEL 1;:TIME:PARA 0,20,1,5;:TIME ON;:INST:NSEL 2"
BIAS_LEFTOVERS = [
    ("keithley", LIST, "sweep or list mode"),
    ("keithley", ":SYST:RSEN ON;:SOUR:VOLT:RANG 20", "4-wire sensing"),
    ("keithley", ":SOUR:CLE:AUTO ON", "auto output-off"),
    ("keithley-2450", ":SENS:CURR:RSEN ON;:SOUR:VOLT:RANG 20", "4-wire sensing"),
    ("dp800", TIMER, "the timer"),
    ("e36300", "LIST:VOLT 6,(@1);:VOLT:MODE LIST,(@1)", "voltage list"),
    ("e36300", "VOLT:SENS EXT,(@1)", "4-wire sensing"),
]


def assert_biases(bench, **options):
    bias, emulator = bench.open("bias", **LIMITS, **options), bench.emulators["bias"]
    bias.set_bias_v(0.0)
    bias.set_output(True)
    for bias_v in (1.0, 5.0):
        bias.set_bias_v(bias_v)
        assert bench.rig.bias_v == bias_v
    bias.set_output(False)
    assert (emulator.lowest, emulator.highest, emulator.output_on) == (0, 5, False)
    return bias


def found_on(emulator, bias_v=1.0):
    emulator.voltage[1], emulator.output[1] = bias_v, True
    emulator.changed()


def writes(emulator):
    return [text for text in emulator.commands if "?" not in text and "NSEL" not in text]


@pytest.mark.parametrize(("family", "left", "_"), BIAS_LEFTOVERS)
def test_a_leftover_setting_does_not_reach_the_modulator(family, left, _):
    with emulated(bias=family) as bench:
        bench.emulators["bias"].press(left)
        assert_biases(bench)


@pytest.mark.parametrize(("family", "left", "named"), BIAS_LEFTOVERS)
def test_on_a_live_source_it_is_a_refusal_but_reading_and_off_work(family, left, named):
    with emulated(bias=family) as bench:
        emulator = bench.emulators["bias"]
        emulator.press(left)
        found_on(emulator)
        found = emulator.lowest, emulator.highest
        bias = bench.open("bias", **LIMITS)
        assert (bias.read_output(), bias.read_bias_v()) == (True, 1.0)
        for action in (lambda: bias.set_bias_v(1.1), lambda: bias.set_output(True)):
            with pytest.raises(InstrumentError, match=f"{named}.*output is on"):
                action()
        with pytest.raises(InstrumentError, match=named):
            bias.check_state()
        assert writes(emulator) == []
        bias.set_output(False)
        assert not emulator.output_on and (emulator.lowest, emulator.highest) == found


def test_a_list_chosen_between_two_steps_is_not_played():
    with emulated() as bench:
        bias, emulator = bench.open("bias", **LIMITS), bench.emulators["bias"]
        bias.set_output(True)
        emulator.press(LIST)
        with pytest.raises(InstrumentError, match="sweep or list mode"):
            bias.set_bias_v(1.0)
        assert emulator.sweeps_played == 0


@pytest.mark.parametrize("family", FAMILIES["bias"])
def test_scrambled_sources_give_the_bias(family):
    for seed in range(4):
        with emulated(bias=family) as bench:
            emulator = bench.emulators["bias"]
            emulator.scramble(np.random.default_rng(seed))
            channel = 2 if family == "e36300" else 1
            if family.startswith("keithley"):
                emulator.press(":ROUT:TERM FRON")
            emulator.wired_channel = channel
            assert assert_biases(bench, channel=channel).unchecked == []


@pytest.mark.parametrize(
    ("family", "by_hand", "most_v"),
    [
        ("keithley", ":SOUR:VOLT:RANG 200;:SOUR:VOLT 100;:OUTP ON", 20),
        ("keithley-2410", ":SOUR:VOLT:RANG 1000;:SOUR:VOLT 900;:OUTP ON", 20),
        ("keithley-2450", ":SOUR:VOLT 18;:OUTP ON", 5),
        ("e36300", "VOLT 6,(@1);:OUTP ON,(@1)", 0),
        ("dp800", ":SOUR1:VOLT 6;:OUTP CH1,ON", 0),
    ],
)
def test_the_sources_own_protection_is_set(family, by_hand, most_v):
    with emulated(bias=family) as bench:
        assert_biases(bench)
        bench.emulators["bias"].press(by_hand, "*CLS")
        assert bench.rig.bias_v == most_v


@pytest.mark.parametrize(("found_v", "trip_v"), [(1.0, 1.1), (9.0, 30.0)])
def test_a_protection_does_not_trip_a_source_found_on(found_v, trip_v):
    with emulated(bias="dp800") as bench:
        emulator = bench.emulators["bias"]
        emulator.press(f":OUTP:OVP:VAL CH1,{trip_v};:OUTP:OVP CH1,ON")
        found_on(emulator, found_v)
        bench.open("bias", **LIMITS).set_bias_v(4.0)
        assert (bench.rig.bias_v, emulator.trip_v[1]) == (4.0, 5.55)


def test_a_source_is_not_switched_on_at_a_leftover_voltage():
    with emulated() as bench:
        bench.emulators["bias"].press(":SOUR:VOLT 18")
        with pytest.raises(InstrumentError, match=r"18 V is set.*allow -5 to 5 V"):
            bench.open("bias", **LIMITS).set_output(True)
        assert not bench.emulators["bias"].output_on


@pytest.mark.parametrize(
    ("family", "left", "channel", "named"),
    [
        ("dp800", ":OUTP:TRAC CH1,ON;:OUTP CH2,ON", 1, "tracking"),
        ("e36300", "OUTP:TRAC ON;:OUTP ON,(@2)", 3, "tracking"),
        ("e36300", "OUTP ON,(@2)", 1, None),
    ],
)
def test_another_live_channel_never_moves(family, left, channel, named):
    with emulated(bias=family) as bench:
        emulator = bench.emulators["bias"]
        emulator.press(left, "SOUR2:VOLT 3.3")
        bias = bench.open("bias", channel=channel, **LIMITS)
        if named:
            with pytest.raises(InstrumentError, match=f"{named}.*Channel 2 is on"):
                bias.set_bias_v(1.0)
        else:
            bias.set_bias_v(1.0)
        assert emulator.terminal_v(2) == 3.3


def test_a_keithleys_terminals_are_the_benchs_choice():
    with emulated() as bench:
        emulator = bench.emulators["bias"]
        emulator.press(":ROUT:TERM REAR")
        with pytest.raises(InstrumentError, match=r"terminals is REAR.*channel = 2"):
            bench.open("bias").set_bias_v(1.0)
        emulator.press(":ROUT:TERM FRON")
        emulator.wired_terminals = "REAR"
        assert_biases(bench, channel=2)


def test_a_live_keithley_keeps_its_range():
    with emulated() as bench:
        emulator = bench.emulators["bias"]
        emulator.press(":SOUR:VOLT:RANG 2")
        found_on(emulator)
        bias = bench.open("bias", **LIMITS)
        bias.set_bias_v(2.0)
        with pytest.raises(InstrumentError, match=r"source range.*output is on"):
            bias.set_bias_v(3.0)
        assert (emulator.range[1], bench.rig.bias_v) == (2.1, 2.0)


@pytest.mark.parametrize("driver", [None, "keithley"])
def test_a_keithley_2410_is_a_bias_source(driver):
    with emulated(bias="keithley-2410") as bench:
        bias = bench.open("bias", driver=driver)
        bias.set_bias_v(-300.0)
        bias.set_output(True)
        assert (bias.range_v(), bench.rig.bias_v) == ((-1100, 1100), -300)


def test_a_2450_in_its_other_language_is_refused_but_switched_off():
    with emulated(bias="keithley-2450") as bench:
        emulator = bench.emulators["bias"]
        found_on(emulator)
        emulator.language = "TSP"
        bias = bench.open("bias")
        assert (bias.read_output(), bias.read_bias_v()) == (True, 1.0)
        with pytest.raises(InstrumentError, match="command set is TSP"):
            bias.set_bias_v(1.0)
        bias.set_output(False)
        assert not emulator.output_on


@pytest.mark.parametrize(
    ("family", "left"),
    [
        ("keithley-2450", ":SOUR:SWE:VOLT:LIN 0,2,21;:INIT"),
        ("e36300", "OUTP ON,(@1);:OUTP:DEL:FALL 60,(@1)"),
    ],
)
def test_nothing_holds_an_output_on(family, left):
    with emulated(bias=family) as bench:
        bench.emulators["bias"].press(left)
        assert bench.emulators["bias"].output_on
        bench.open("bias").set_output(False)
        assert not bench.emulators["bias"].output_on


@pytest.mark.parametrize(
    ("role", "family"),
    [
        *(("awg", family) for family in ("trueform", "siglent", "afg")),
        ("laser", "thorlabs"),
        *(("bias", family) for family in ("keithley", "keithley-2450", "e36300", "dp800")),
    ],
)
def test_off_is_the_first_thing_sent(role, family):
    with emulated(**{role: family}) as bench:
        device, emulator = bench.open(role), bench.emulators[role]
        emulator.output[1] = True
        emulator.commands.clear()
        device.set_output(False)
        assert "OUTP" in emulator.commands[0] and "?" not in emulator.commands[0]
        assert not emulator.output_on


@pytest.mark.parametrize("family", ["keithley-2410", "keithley-2450"])
@pytest.mark.parametrize("fault", ["stall", "drop", "reply_late"])
def test_a_link_fault_in_a_step_is_made_good(family, fault):
    with emulated(bias=family) as bench:
        bias = bench.open("bias", **LIMITS)
        bias.set_output(True)
        getattr(bench.emulators["bias"], fault)(r"^READ\?")
        with impatient(bias):
            bias.set_bias_v(2.0)
        assert (bench.rig.bias_v, bias.read_bias_v()) == (2.0, 2.0)


def test_a_labs_own_source_needs_only_its_commands():
    class Own(ScpiBias):
        ranges_v, resolution_v = {"DP832": ((0.0, 30.0),)}, 0.01
        set_voltage, ask_voltage = ":SOUR{channel}:VOLT {value}", ":SOUR{channel}:VOLT?"
        set_limit, ask_limit = ":SOUR{channel}:CURR {value}", ":SOUR{channel}:CURR?"
        set_state, ask_state = ":OUTP CH{channel},{value}", ":OUTP? CH{channel}"

        def _measure_v(self):
            return self.ask_number(":MEAS:VOLT? CH1")

    with emulated(bias="dp800") as bench:
        bias = Own(bench.open("bias").link, Options(current_limit_a=0.025))
        bias.set_bias_v(2.0)
        bias.set_output(True)
        assert (bench.rig.bias_v, bias.ask_number(":SOUR1:CURR?")) == (2.0, 0.025)


LASER_LEFTOVERS = [
    ("SOUR:AM:INT 50;:SOUR:AM ON", "modulation"),
    ("SOUR:FUNC:SHAP PULS", "pulsed"),
    ("SOUR:POW 0.05;FUNC:MODE POW", "source mode"),
]


def assert_lights(bench):
    laser, emulator = bench.open("laser"), bench.emulators["laser"]
    emulator.delay[1] = 0.0
    laser.check_ready()
    laser.set_current_a(0.0)
    laser.set_limit_a(0.06)
    laser.set_output(True)
    laser.set_current_a(0.04)
    assert bench.rig.current_a == emulator.highest == 0.04


@pytest.mark.parametrize(("left", "_"), LASER_LEFTOVERS)
def test_a_leftover_setting_does_not_reach_the_diode(left, _):
    with emulated() as bench:
        bench.emulators["laser"].press(left)
        assert_lights(bench)


@pytest.mark.parametrize("family", FAMILIES["laser"])
def test_scrambled_lasers_give_the_current(family):
    for seed in range(4):
        with emulated(laser=family) as bench:
            bench.emulators["laser"].scramble(np.random.default_rng(seed))
            assert_lights(bench)


@pytest.mark.parametrize(("left", "named"), LASER_LEFTOVERS)
def test_a_laser_found_on_is_checked_before_anything_is_written(left, named):
    with emulated() as bench:
        laser, emulator = bench.open("laser"), bench.emulators["laser"]
        emulator.press(left, "SOUR:CURR 0.02", "OUTP ON")
        for action in (
            laser.check_ready,
            lambda: laser.set_limit_a(0.06),
            lambda: laser.set_current_a(0.03),
        ):
            with pytest.raises(InstrumentError, match=f"{named}.*Switch the laser off first"):
                action()
        assert writes(emulator) == []
        laser.set_output(False)
        assert not emulator.output_on


def test_a_limit_never_cuts_into_a_live_laser():
    with emulated() as bench:
        laser, emulator = bench.open("laser"), bench.emulators["laser"]
        emulator.press("OUTP:DEL 0", "SOUR:CURR 0.05", "OUTP ON")
        laser.set_limit_a(0.06)
        with pytest.raises(InstrumentError, match=r"on at 0\.05 A.*limit of 0\.04"):
            laser.set_limit_a(0.04)
        assert (emulator.limit[1], emulator.lowest, emulator.highest) == (0.06, 0.05, 0.05)


def test_a_tec_at_constant_current_is_not_ready():
    with emulated() as bench:
        bench.emulators["laser"].press("SOUR2:FUNC CURR")
        with pytest.raises(InstrumentError, match="constant temperature"):
            bench.open("laser").check_ready()
