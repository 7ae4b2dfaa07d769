import numpy as np
import pytest

from labrc_drivers import InstrumentError, conformance
from labrc_simulator.emulators import FAMILIES
from tests.drivers.bench import RECORD, capture, emulated, impatient

each_attenuator = pytest.mark.parametrize("family", FAMILIES["attenuator"])
each_keysight = pytest.mark.parametrize("family", FAMILIES["attenuator"][:2])
MBX = {"attenuator": "thorlabs-mbx", "bias": "thorlabs-mbx"}


def passed_db(rig):
    return rig.attenuation_db if rig.shutter_open else np.inf


@each_attenuator
def test_scrambled_attenuators_pass_light_only_while_on_and_as_asked(family):
    for seed in range(5):
        with emulated(attenuator=family) as bench:
            emulator = bench.emulators["attenuator"]
            emulator.scramble(np.random.default_rng(seed))
            attenuator = bench.open("attenuator", min_db=3.0)
            most_db = attenuator.range_db()[1]
            attenuator.set_attenuation_db(7.5)
            assert passed_db(bench.rig) >= most_db and attenuator.read_output() is False
            attenuator.set_output(True)
            assert passed_db(bench.rig) == attenuator.read_attenuation_db() == 7.5
            attenuator.set_attenuation_db(3.0)
            with pytest.raises(InstrumentError, match="min_db allows no less than 3 dB"):
                attenuator.set_attenuation_db(2.9)
            emulator.commands.clear()
            attenuator.set_output(False)
            assert "?" not in emulator.commands[0] and "CLS" not in emulator.commands[0]
            assert passed_db(bench.rig) >= most_db and attenuator.read_output() is False
            assert (emulator.lowest, attenuator.unchecked) == (3.0, [])


def test_a_record_has_the_attenuation_of_its_burst():
    with emulated(attenuator="keysight-attenuator") as bench:
        bench.light()
        attenuator, awg, scope = bench.open("attenuator"), bench.playing_awg(), bench.open("scope")
        attenuator.set_attenuation_db(3.0)
        attenuator.set_output(True)
        scope.configure(**RECORD)
        capture(awg, scope)
        attenuator.set_output(False)
        trace = scope.read()
        attenuator.set_output(True)
        assert np.ptp(trace.volts) > 0.02 > 5 * bench.error_v(trace)


@each_keysight
def test_the_shutter_does_not_open_below_the_least_attenuation(family):
    with emulated(attenuator=family) as bench:
        bench.emulators["attenuator"].press("INP:OFFS 10")
        attenuator = bench.open("attenuator", min_db=3.0)
        assert attenuator.read_attenuation_db() == attenuator.range_db()[0] == 0
        with pytest.raises(InstrumentError, match="0 dB is set, so the shutter was not opened"):
            attenuator.set_output(True)
        assert not bench.rig.shutter_open


@pytest.mark.parametrize(
    ("family", "left", "named"),
    [
        ("keysight-attenuator", ["OUTP1:POW:CONTR ON", "OUTP1 ON"], "power control"),
        ("thorlabs-mbx", ["VOA:MODE: 1"], "VOA's mode"),
        ("thorlabs-mbx", ["VOA:POW: 0"], "VOA's power"),
    ],
)
def test_one_found_passing_light_in_another_mode_is_refused_but_made_safe(family, left, named):
    with emulated(attenuator=family) as bench:
        bench.emulators["attenuator"].press(*left)
        found_db, attenuator = passed_db(bench.rig), bench.open("attenuator")
        assert attenuator.read_output()
        with pytest.raises(InstrumentError, match=named):
            attenuator.set_attenuation_db(12.0)
        assert passed_db(bench.rig) == found_db
        attenuator.set_output(False)
        assert passed_db(bench.rig) >= 20


def test_an_n7752a_has_channels_1_and_3():
    with emulated(attenuator="keysight-attenuator") as bench:
        with pytest.raises(InstrumentError, match="1 or 3"):
            bench.open("attenuator", channel=2, timeout_s=1.0)
        bench.emulators["attenuator"].wired_channel = 3
        conformance.check_attenuator(bench.open("attenuator", channel=3), min_db=5.0)
        assert bench.emulators["attenuator"].lowest == 25


@each_attenuator
@pytest.mark.parametrize("fault", ["stall", "drop", "reply_late"])
def test_a_link_fault_does_not_leave_the_light_on(family, fault):
    with emulated(attenuator=family) as bench:
        attenuator = bench.open("attenuator")
        attenuator.set_attenuation_db(5.0)
        attenuator.set_output(True)
        getattr(bench.emulators["attenuator"], fault)(r"STAT|VOA:ATT")
        with impatient(attenuator):
            attenuator.set_output(False)
        assert passed_db(bench.rig) >= 20 and attenuator.read_output() is False


@each_attenuator
def test_a_lost_attenuation_is_an_error(family):
    with emulated(attenuator=family) as bench:
        attenuator = bench.open("attenuator")
        attenuator.set_attenuation_db(9.0)
        attenuator.set_output(True)
        bench.emulators["attenuator"].ignore(r"4\.5")
        with pytest.raises(InstrumentError, match=r"4\.5' did not take"):
            attenuator.set_attenuation_db(4.5)


def test_an_mbx_is_two_roles_on_one_link():
    with emulated(**MBX) as bench:
        attenuator, bias = bench.open("attenuator"), bench.open("bias")
        assert attenuator.link is bias.link
        bias.set_bias_v(-2.345)
        bias.set_output(True)
        attenuator.set_output(True)
        assert attenuator.read_output() and bench.rig.attenuation_db == 20
        attenuator.set_attenuation_db(4.0)
        assert (bench.rig.bias_v, bench.rig.attenuation_db) == (-2.345, 4.0)
        bias.set_output(False)
        bias.close()
        assert (bench.rig.bias_v, attenuator.read_attenuation_db()) == (0, 4.0)


def test_an_mbx_that_steers_its_own_bias_is_left_alone():
    with emulated(**MBX) as bench:
        bench.emulators["bias"].press("MZM:MODE: 3")
        found_v = bench.rig.bias_v
        with pytest.raises(InstrumentError, match=r"bias mode is 3.*manual mode"):
            bench.open("bias").set_bias_v(1.0)
        assert bench.rig.bias_v == found_v != 0


def test_an_mbx_with_no_identity_and_no_acknowledgements():
    with emulated(**MBX) as bench:
        emulator = bench.emulators["bias"]
        emulator.forget(r"\*IDN")
        emulator.acknowledges = False
        attenuator = bench.open("attenuator", driver="thorlabs-mbx")
        with impatient(attenuator):
            conformance.check_attenuator(attenuator, min_db=3.0)
        assert (attenuator.identity, emulator.least_db) == (emulator.identity, 11.5)
