"""A bench's own knobs, of every kind, judged by what the emulators' terminals gave."""

import json
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import labrc
from labrc.bench.session import open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc_drivers import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.parameters import open_parameter
from tests.acquisition.benches import SHORT
from tests.bench.emulated import lab
from tests.cli import commands
from tests.drivers.bench import emulated

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

PYMEASURE = "pymeasure.instruments.keithley.Keithley2400"
QCODES = "qcodes.instrument_drivers.Keithley.Keithley2400"
LEVEL = {"kind": "parameter", "min": -1.0, "max": 3.0, "safe": 0.5}
# The keys of the table, the spare emulator's role, a value to ask for, and where a ramp begins.
KNOBS = {
    "voltage": ({"kind": "voltage", "min": 0.5, "max": 3.0}, "bias", 2.5, 0.5),
    "current": ({"kind": "current", "min": 0.0, "max": 0.05}, "laser", 0.04, 0.0),
    "attenuation": ({"kind": "attenuation", "min": 3.0, "max": 30.0}, "attenuator", 6.0, 30.0),
    "pymeasure": (LEVEL | {"instrument": PYMEASURE, "parameter": "source_voltage"}, "bias", 2, 0.5),
    "qcodes": (LEVEL | {"instrument": QCODES, "parameter": "volt"}, "bias", 2, 0.5),
}
GIVEN = {"bias": "bias_v", "laser": "current_a", "attenuator": "attenuation_db"}
each_package = pytest.mark.parametrize("name", ["pymeasure", "qcodes"])


@contextmanager
def lab_with(folder, name, **changes):
    """The bench, its emulators, and the spare one behind `knobs.k`, with every value it `gave`."""
    keys, role, *_ = KNOBS[name]
    with emulated(attenuator="keysight-attenuator-8156a") as spares:
        spare = spares.emulators[role]
        if keys["kind"] == "parameter":
            spare.press(":SOUR:VOLT 0.5", ":OUTP ON")
        elif role == "laser":
            spare.press("OUTP:DEL 0")
        spare.gave, changed = [], spare.changed

        def note():
            changed()
            given = getattr(spares.rig, GIVEN[role])
            if spare.output_on and spare.gave[-1:] != [given]:
                spare.gave.append(given)

        spare.changed = note
        table = keys | {"resource": spares.resources[role]} | changes
        with lab(folder, {"knobs": {"k": table}}) as (bench, emulators):
            yield bench, emulators, spare


def opened(bench):
    return open_bench(bench, load_experiment(None), Progress())


def asking(**knobs):
    return load_experiment(None, {f"knobs.{name}": value for name, value in knobs.items()})


@pytest.mark.parametrize("name", KNOBS)
def test_a_knob_ramps_from_its_safe_value_and_back(tmp_path, name, monkeypatch):
    keys, _, value, safe = KNOBS[name]
    waits_s, per_s = [], abs(value - safe) / 0.39
    monkeypatch.setattr(Progress, "wait", lambda self, duration_s: waits_s.append(duration_s))
    with lab_with(tmp_path, name, ramp_per_s=per_s) as (bench, _, spare):
        with opened(bench) as session:
            session.set_own_knobs(asking(k=value), Progress())
            np.testing.assert_allclose(spare.gave, np.linspace(safe, value, 9), atol=3e-3)
            assert sum(waits_s) == pytest.approx(0.39)
            assert session.read_back()["knobs.k"] == pytest.approx(value)
            spare.gave.clear()
        # A shutter closes at once.
        back = [value] if name == "attenuation" else np.linspace(value, safe, 9)
        np.testing.assert_allclose([value, *spare.gave][-len(back) :], back, atol=3e-3)
        assert spare.output_on == (keys["kind"] == "parameter")
        assert session.readings()["knobs.k"].state == "off"


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=[] if one == "voltage" else pytest.mark.slow) for one in KNOBS]
)
def test_a_run_records_its_knob_and_one_past_the_limits_moves_nothing(tmp_path, name):
    keys, _, value, safe = KNOBS[name]
    with lab_with(tmp_path, name, ramp_per_s=1e3) as (bench, emulators, spare):
        for beyond in (keys["min"] - 1e-6, keys["max"] + 1e-6):
            with pytest.raises(InputError, match=r"beyond the limits.*knobs\.k\.min and max"):
                labrc.run(bench=bench, settings={"knobs.k": beyond}, output=tmp_path / "a.h5")
        assert set(spare.gave) <= {safe} and not list(tmp_path.glob("*.h5"))
        assert all(one.highest == -np.inf for role, one in emulators.items() if role != "scope")
        labrc.run(bench=bench, settings=SHORT | {"knobs.k": value}, output=tmp_path / "a.h5")
    recording = read_recording(tmp_path / "a.h5")
    assert recording.experiment.knobs == {"k": value}
    (details,) = recording.shot_details
    assert details["knobs.k"] == pytest.approx(value) and details["knobs.k_on"]


def test_no_knob_moves_if_another_is_past_its_instruments_range(tmp_path):
    with lab_with(tmp_path, "current") as (bench, _, spare), emulated(bias="dp800") as other:
        supply = {"kind": "voltage", "min": -5, "max": 5, "resource": other.resources["bias"]}
        with (
            opened(load_bench(bench, {"knobs.supply": supply})) as session,
            pytest.raises(InputError, match=r"0 to 5 V.*the instrument's range"),
        ):
            session.set_own_knobs(asking(k=0.01, supply=-1), Progress())
        assert spare.gave == []


def test_a_voltage_found_on_goes_back_but_stop_all_switches_it_off(tmp_path):
    with lab_with(tmp_path, "voltage", ramp_per_s=100) as (bench, _, spare):
        spare.press(":SOUR:VOLT:RANG 20", ":SOUR:VOLT 1", ":OUTP ON")
        with opened(bench) as session:
            session.set_own_knobs(asking(k="2500 mV"), Progress())
        assert (spare.gave, spare.output_on) == ([1, 2.5, 1], True)
        with opened(bench) as session:
            session.stop_all()
        assert (spare.gave[-1], spare.output_on) == (0.5, False)


def test_a_current_gets_a_lasers_checks_and_limit(tmp_path):
    with lab_with(tmp_path, "current", ramp_per_s=1) as (bench, _, spare), opened(bench) as session:
        spare.interlock_open = True
        with pytest.raises(InstrumentError, match="interlock is open"):
            session.set_own_knobs(asking(k=0.01), Progress())
        assert spare.gave == []
        spare.interlock_open = False
        session.set_own_knobs(asking(k=0.01), Progress())
        assert spare.limit[1] == 0.05


def test_a_knob_that_went_off_during_a_shot_is_a_fault(tmp_path):
    with lab_with(tmp_path, "attenuation", default=9) as (bench, _, spare), opened(bench) as s:
        s.set_own_knobs(asking(), Progress())
        assert s.confirm_outputs()["knobs.k"] == 9
        spare.press("OUTP:STAT 0")
        with pytest.raises(InstrumentError, match=r"knob k output .* gone off"):
            s.confirm_outputs()


@each_package
def test_a_parameter_found_elsewhere_can_be_held_at_its_safe_value(tmp_path, name):
    warnings = []
    with lab_with(tmp_path, name) as (bench, _, spare), opened(bench) as session:
        spare.press(":SOUR:VOLT 4")
        for _ in range(2):
            session.set_own_knobs(asking(k=0.5), Progress(on_warning=warnings.append))
            assert session.confirm_outputs()["knobs.k"] == 0.5
    (warning,) = warnings
    assert "found at 4, beyond the limits" in warning and spare.gave[-3:] == [4, 3, 0.5]


@each_package
def test_a_parameter_that_does_not_take_is_a_fault(tmp_path, name):
    with lab_with(tmp_path, name) as (bench, _, spare), opened(bench) as session:
        spare.ignore(r"VOLT\S* 2")
        with pytest.raises(InstrumentError, match=r"set to 2, and reads back as 0\.5"):
            session.set_own_knobs(asking(k=2), Progress())


@each_package
def test_a_parameter_reaches_its_safe_value_after_its_link_was_lost(tmp_path, name):
    with lab_with(tmp_path, name, timeout_s=1) as (bench, _, spare):
        with opened(bench) as session:
            session.set_own_knobs(asking(k=2), Progress())
            spare.stall()
        assert spare.gave[-2:] == [2, 0.5]


@each_package
def test_labrc_stop_brings_a_parameter_to_its_safe_value(tmp_path, name):
    with lab_with(tmp_path, name) as (bench, _, spare):
        spare.press(":SOUR:VOLT 2")
        result = commands.labrc("stop", "--bench", bench.path, "--json")
    told = {one["output"]: one["text"] for one in json.loads(result.stdout)["outputs"]}
    assert (result.exit_code, spare.gave[-1]) == (0, 0.5)
    assert told["knobs.k"].startswith("at its safe value")


def open_level(resource, instrument, parameter):
    return open_parameter(instrument, parameter, resource, Options(), (0.0, 5.0), 0.0)


def test_two_parameters_of_one_instrument_share_its_link():
    supply = "pymeasure.instruments.keysight.KeysightE36312A"
    with emulated(bias="e36300") as bench:
        emulator, address = bench.emulators["bias"], bench.resources["bias"]
        one, two = (open_level(address, supply, f"ch_{n}.voltage_setpoint") for n in (1, 2))
        assert one._connection is two._connection
        one.set_value(1.5)
        one.close()
        two.set_value(2.5)
        two.close()
        assert (emulator.voltage[1], emulator.voltage[2]) == (1.5, 2.5)


def test_a_qcodes_channel_may_be_a_property():
    meter = "qcodes.instrument_drivers.Keithley.Keithley2450"
    with emulated(bias="keithley-2450") as bench:
        knob = open_level(bench.resources["bias"], meter, "source.voltage")
        knob.set_value(1.25)
        knob.close()
        assert bench.emulators["bias"].voltage[1] == 1.25


@pytest.mark.parametrize(
    ("instrument", "parameter", "named"),
    [
        (PYMEASURE, "source_votlage", "not a setting"),
        (PYMEASURE, "voltage", "not a setting"),
        (PYMEASURE, "reset", "not a setting"),
        (PYMEASURE, "adapter.connection.timeout", "not a setting"),
        (PYMEASURE, "source_mode", "'voltage' is not a number"),
        (QCODES, "IDN", "not a setting"),
        (QCODES, "visa_handle.timeout", "not a setting"),
        ("pymeasure.instruments.keithley.Keithley9999", "level", "does not load"),
        ("pymeasure.instruments.validators.strict_range", "level", "not an instrument class"),
        ("pymeasure.instruments.instrument.VISAAdapter", "level", "not an instrument class"),
        ("qcodes.instrument_drivers.mock_instruments.DummyInstrument", "dac1", "VISA address"),
        ("pathlib.Path", "name", "is not within"),
    ],
)
def test_only_a_number_of_an_instrument_class_is_a_parameter(instrument, parameter, named):
    with emulated() as bench:
        with pytest.raises(InstrumentError, match=named):
            open_level(bench.resources["bias"], instrument, parameter)
        assert "*RST" not in bench.emulators["bias"].commands


def test_a_package_that_is_missing_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "qcodes.instrument", None)
    with emulated() as bench, pytest.raises(InstrumentError, match=r"labrc\[qcodes\]"):
        open_level(bench.resources["bias"], QCODES, "volt")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"instrument": "pathlib.Path"}, "instrument"),
        ({"instrument": "pymeasure.instruments_other.Meter"}, "instrument"),
        ({"instrument": "pymeasure.instruments._private.Meter"}, "instrument"),
        ({"parameter": "__class__"}, "parameter"),
        ({"parameter": "ch[1].level"}, "parameter"),
        ({"safe": 3.5}, "safe"),
        ({"default": -2}, "default"),
        ({"min": 3.0}, "min"),
        ({"max": float("inf")}, "max"),
        ({"channel": 2}, "channel"),
        ({"kind": "voltage"}, "instrument"),
    ],
)
def test_a_wrong_table_is_refused_by_its_key(tmp_path, changes, key):
    with (
        pytest.raises(InputError, match=rf"knobs\.k\.{key} "),
        lab_with(tmp_path, "pymeasure", **changes),
    ):
        pass


def test_two_knobs_may_not_share_a_name_in_the_record():
    table = KNOBS["voltage"][0]
    with pytest.raises(InputError, match=r"knobs\.k_on is also how a recording notes knobs\.k"):
        load_bench("ideal", {"knobs": {"k": table, "k_on": table}})


@pytest.mark.slow
def test_opening_a_recording_loads_no_instrument_class(tmp_path):
    path = tmp_path / "a.h5"
    with lab_with(tmp_path, "pymeasure") as (bench, _, spare):
        labrc.run(bench=bench, settings=SHORT | {"knobs.k": 2}, output=path)
        spare.commands.clear()
        script = (
            "import sys, labrc; from labrc.cli import app; labrc.replay(sys.argv[1]);"
            "app(['show', sys.argv[1]], standalone_mode=False);"
            "sys.exit(bool({'pymeasure', 'qcodes'} & sys.modules.keys()))"
        )
        subprocess.run([sys.executable, "-c", script, path], check=True)
        assert not spare.commands


@pytest.mark.parametrize("name", ["voltage", "current", "attenuation", "pymeasure"])
@pytest.mark.parametrize("resource", ["simulated", "manual"])
def test_a_knob_with_no_address(name, resource):
    keys, _, value, _ = KNOBS[name]
    bench, asked = load_bench("ideal", {"knobs": {"k": keys | {"resource": resource}}}), []
    progress = Progress(on_request=asked.append, on_warning=asked.append)
    with open_bench(bench, load_experiment(None), progress) as session:
        session.set_own_knobs(asking(k=value), progress)
        assert session.read_back()["knobs.k"] == {"manual": "not read back"}.get(resource, value)
    if resource == "manual":
        assert "Set the knob k to" in asked[0] and "off by hand" in asked[1]
    else:
        assert (asked, session.readings()["knobs.k"].state) == ([], "off")
