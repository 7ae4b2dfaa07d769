from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from pymeasure.instruments.redpitaya import RedPitayaScpi

import labrc
from labrc.bench.emulation import emulated_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc_drivers import InstrumentError, conformance
from labrc_simulator.truth import Truth
from tests.drivers.bench import DRIVE_V, RATE_HZ, RECORD, emulated, shoot

BOTH = {"awg": "redpitaya", "scope": "redpitaya"}
CODE_V = 2**-13


@contextmanager
def board(truth=None, **families):
    with emulated(truth, **BOTH | families) as bench:
        bench.light()
        yield bench, bench.emulators["scope" if "awg" in families else "awg"]


def error_of_a_shot_v(bench, **scope_options):
    scope = bench.open("scope", **scope_options)
    awg = bench.playing_awg()
    scope.configure(**RECORD)
    return bench.error_v(shoot(awg, scope))


def test_both_roles_share_one_connection_and_conform():
    with board() as (bench, emulator):
        awg, scope = bench.open("awg"), bench.open("scope")
        assert awg.link is scope.link
        assert [command for command in emulator.commands if "?" not in command] == []
        conformance.check_awg(awg, max_vpp=2.0)
        conformance.check_digitizer(scope, awg)
        assert not emulator.sync_pin[1]


@pytest.mark.parametrize("ends_blocks", [True, False])
@pytest.mark.parametrize("channel", [1, 2])
def test_a_trace_is_the_loops_in_the_boards_calibrated_volts(channel, ends_blocks):
    with board() as (bench, emulator):
        emulator.wired_channel, emulator.ends_blocks = channel, ends_blocks
        assert error_of_a_shot_v(bench, channel=channel) < 3 * CODE_V
        np.testing.assert_allclose(emulator.played_v[: len(DRIVE_V)], DRIVE_V, atol=CODE_V)


def test_each_leftover_alone_is_cleared():
    with board() as (bench, emulator):
        awg, scope = bench.open("awg"), bench.open("scope")
        for keys in emulator.leftovers(np.random.default_rng(1)):
            awg.set_output(False)
            emulator.press(keys)
            awg.upload(DRIVE_V, RATE_HZ)
            awg.set_output(True)
            scope.configure(**RECORD)
            assert bench.error_v(shoot(awg, scope)) < 3 * CODE_V, keys
        assert DRIVE_V.min() <= emulator.lowest and emulator.highest <= DRIVE_V.max()


def test_it_triggers_another_scope_from_its_pin():
    with board(scope="lecroy") as (bench, _):
        assert error_of_a_shot_v(bench) < 1e-3


@pytest.mark.parametrize("trigger_channel", [2, "ext"])
def test_another_awg_triggers_it(trigger_channel):
    with board(awg="trueform") as (bench, emulator):
        emulator.press("ACQ:TRig:HYST 4")
        assert error_of_a_shot_v(bench, trigger_channel=trigger_channel) < 2 * CODE_V
        with pytest.raises(InstrumentError, match='trigger_channel to 2 or "ext"'):
            bench.open("scope", trigger_channel=3).configure(**RECORD)


def test_a_waveform_of_several_messages_fills_its_share_of_the_memory():
    with board() as (bench, emulator):
        emulator.memory_bytes = 1 << 20
        awg = bench.open("awg")
        volts = np.random.default_rng(1).uniform(-1, 1, awg.capabilities().max_points)
        assert len(volts) > 50_000
        bench.playing_awg(volts).fire()
        np.testing.assert_allclose(emulator.played_v, volts, atol=CODE_V)


def test_a_signal_beyond_one_volt_reads_as_clipped():
    with board(Truth(scope_gain_v=30.0)) as (bench, _):
        scope = bench.open("scope")
        scope.configure(**RECORD)
        assert shoot(bench.playing_awg(), scope).clipped


def test_a_second_generation_board_drives_an_open_input():
    with board() as (bench, emulator):
        emulator.board_name, emulator.load_is_open = "STEMlab 125-14 v2.0", True
        emulator.press("SOUR1:LOAD L50")
        awg, volts = bench.open("awg", impedance="high"), np.linspace(0.4, -1.9, 64)
        awg.upload(volts, RATE_HZ)
        awg.set_output(True)
        awg.fire()
        np.testing.assert_allclose(emulator.played_v, volts, atol=2 * CODE_V)


@pytest.mark.parametrize(
    ("role", "lacks", "version"), [("awg", "GEN:AXI", "2.07-48"), ("scope", "ACQ:AXI", "2.00-18")]
)
def test_an_old_system_is_told_which_version_it_needs(role, lacks, version):
    with board() as (bench, emulator):
        emulator.identity = "REDPITAYA,INSTR2020,0,1.04-28"
        emulator.forget(lacks)
        with pytest.raises(InstrumentError, match=rf"runs 1\.04-28.*OS {version} or later"):
            bench.open(role)


def test_what_the_board_cannot_do_is_refused():
    with board() as (bench, emulator):
        awg = bench.open("awg")
        with pytest.raises(InstrumentError, match="gives ±1 V"):
            awg.upload(np.array([0, 1.01]), RATE_HZ)
        with pytest.raises(InstrumentError, match="nearest is 5952380"):
            awg.upload(DRIVE_V, 6e6)
        with pytest.raises(InstrumentError, match="50 ohm terminator"):
            bench.open("awg", impedance="high")
        with pytest.raises(InstrumentError, match=r"STEMlab 125-14 v1\.1 has no channel 3"):
            bench.open("scope", channel=3)
        emulator.board_name = "SIGNALlab 250-12 v1.2"
        with pytest.raises(InstrumentError, match=r"SIGNALlab.*125-14 only"):
            bench.open("scope")


def test_the_other_outputs_waveform_is_not_overwritten_while_it_plays():
    with board() as (bench, emulator):
        emulator.press("SOUR2:AXI:RESERVE 16777216,16785408;SOUR2:AXI:EN ON;OUTPUT2:STATE ON")
        with pytest.raises(InstrumentError, match="OUT2 is on"):
            bench.playing_awg()
        assert emulator.output[2] and emulator.deep_output[2] and emulator.reserved[2]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_arms_the_emulator_and_sees_the_trigger():
    """PyMeasure has no deep memory commands, so it cannot read the record."""
    with board(awg="trueform") as (bench, _):
        client = RedPitayaScpi(bench.resources["scope"], visa_library="@py", timeout=10_000)
        bench.stack.enter_context(closing(client.adapter))
        client.ain2.gain, client.acq_trigger_level = "HV", 0.5
        client.average_skipped_samples = False
        client.acquisition_start()
        client.acq_trigger_source = "CH2_PE"
        assert client.board_name == "STEMlab 125-14 v1.1"
        assert (client.ain2.gain, client.average_skipped_samples) == ("HV", False)
        assert not client.acq_trigger_status
        bench.playing_awg().fire()
        assert client.acq_trigger_status
        assert client.check_errors() == []


@pytest.mark.parametrize("memory_mib", [32, pytest.param(2, marks=pytest.mark.slow)])
def test_the_default_experiment_matches_one_in_process(memory_mib, tmp_path):
    def all_nrmse(report):
        rows = report.to_json()["results"]
        return np.array([row["nrmse"] for row in rows if row["method"] == "all"])

    simulated = load_bench("realistic", {"simulated.adc_bits": 14})
    in_process = labrc.run(bench=simulated, output=tmp_path / "a.h5")
    with emulated_bench(simulated, load_experiment(None), BOTH) as (bench, served):
        served.instruments["awg"].memory_bytes = memory_mib << 20
        over_scpi = labrc.run(bench=bench, output=tmp_path / "b.h5")
        assert not served.instruments["awg"].output_on
    assert (all_nrmse(over_scpi) <= 1.25 * all_nrmse(in_process)).all()


def test_the_shipped_bench_file_runs_a_circuit_on_the_board_alone(tmp_path):
    settings = {"task.train": 600, "task.test": 200}
    shipped = load_bench(Path(__file__).parents[2] / "calibration" / "redpitaya-bench.toml")
    box = {f"black_box.{key}": value for key, value in shipped.black_box.model_dump().items()}
    circuit = load_bench("circuit", box | {"simulated.noise_v": 0.0, "simulated.adc_bits": 14})
    in_process = labrc.run(bench=circuit, settings=settings, output=tmp_path / "a.h5").data.states
    with emulated_bench(circuit, load_experiment(None), BOTH) as (_, served):
        # The circuit's gain, as a trimmer would set it.
        gain_v = circuit.knobs["gain"].default
        served.instruments["bias"].press("SOUR:VOLT:RANG 20", f"SOUR:VOLT {gain_v}", "OUTP ON")
        bench = load_bench(shipped, {f"{role}.resource": served.resources[role] for role in BOTH})
        states = labrc.run(bench=bench, settings=settings, output=tmp_path / "b.h5").data.states
    assert (states - in_process).std() < 0.05 * in_process.std()


def test_a_block_that_is_short_by_just_its_line_end_is_no_trace():
    with board() as (bench, emulator):
        scope, awg = bench.open("scope"), bench.playing_awg()
        size = 2 * scope.configure(**RECORD).points
        emulator.cut_block(keep=(size - 1.5) / size)
        with pytest.raises(InstrumentError, match="one was short"):
            shoot(awg, scope)
