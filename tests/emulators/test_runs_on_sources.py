"""Whole runs on the GHz generators, the attenuators and the newer bias sources."""

import re
from contextlib import ExitStack, suppress

import numpy as np
import pytest

import labrc
from labrc.acquisition.shots import take_shot
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc_drivers import InstrumentError
from labrc_simulator.emulators import FAMILIES
from tests.acquisition.benches import misfit, set_up
from tests.cli.commands import SHORT, labrc_json
from tests.cli.test_bench import process
from tests.drivers.bench import impatient

NODE_TIME_S = 200e-12
ROUNDS = 1
slow = pytest.mark.slow


def run(bench, path, settings=None):
    """The error of each target with all columns, and what the shot's record says."""
    results = labrc.run(bench=bench, settings=settings, output=path).to_json()["results"]
    errors = [row["nrmse"] for row in results if row["method"] == "all"]
    return np.array(errors), read_recording(path).shot_details[0]


@pytest.mark.parametrize("awg", ["awg5200", pytest.param("awg70000", marks=slow)])
def test_a_loop_with_nodes_of_200_ps(awg, tmp_path):
    experiment, settings = load_experiment(None), {"acquisition.samples_per_node": 4}
    loop = {
        "simulated.adc_bits": 8,
        "simulated.delay_s": experiment.reservoir.loop_nodes * NODE_TIME_S,
        "simulated.filter_time_s": experiment.reservoir.filter_nodes * NODE_TIME_S,
    }
    bench = load_bench("realistic", loop)
    in_process, _ = run(bench, tmp_path / "a.h5", settings)
    with emulated_bench(bench, experiment, {"awg": awg, "scope": "infiniium"}) as (emulated, _):
        over_scpi, details = run(emulated, tmp_path / "b.h5", settings)
    assert (details["awg_rate_hz"], details["scope_rate_hz"]) == pytest.approx((5e9, 20e9))
    assert len(over_scpi) == 2 and np.all(over_scpi <= 1.25 * in_process)


@slow
@pytest.mark.parametrize("family", FAMILIES["attenuator"])
def test_the_default_experiment_with_an_attenuator(family, tmp_path):
    light = {"attenuator.min_db": 2.0, "laser.current_a": 0.1, "simulated.adc_bits": 8}
    bench = load_bench("realistic", light)
    in_process, _ = run(bench, tmp_path / "a.h5")
    families = {"attenuator": family} | ({"bias": family} if family in FAMILIES["bias"] else {})
    with emulated_bench(bench, load_experiment(None), families) as (emulated, served):
        over_scpi, details = run(emulated, tmp_path / "b.h5")
    # Beta is 25 per ampere above 12 mA, and the experiment asks for 0.8.
    wanted_db = 10 * np.log10(25 * (0.1 - 0.012) / 0.8)
    assert details["attenuator_db"] == pytest.approx(wanted_db, abs=0.01)
    assert details["laser_current_a"] == pytest.approx(0.1)
    assert len(over_scpi) == 2 and np.all(over_scpi <= 1.25 * in_process)
    assert not any(served.instruments[role].output_on for role in ("laser", "attenuator", "bias"))


@slow
def test_emulate_adds_an_attenuator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with process("emulate", "--attenuator=thorlabs-mbx", "--write-bench=lab.toml") as emulate:
        assert any(line.startswith("Listening") for line in emulate.stdout)
        assert labrc_json("check", "--bench=lab.toml", "--shot")["ok"]
        report = labrc_json("run", *SHORT, "--bench=lab.toml", "--no-figure")
        assert labrc_json("stop", "--bench=lab.toml")["ok"]
    recording = read_recording(report["recording"])
    assert "MBX" in recording.shot_details[0]["attenuator_identity"]
    assert misfit(recording.stimulus, recording.states) < 0.03


@slow
@pytest.mark.parametrize(
    ("role", "family"),
    [
        ("awg", "awg5200"),
        ("awg", "awg70000"),
        ("bias", "keithley-2410"),
        ("bias", "keithley-2450"),
        ("bias", "thorlabs-mbx"),
        *(("attenuator", family) for family in FAMILIES["attenuator"]),
    ],
)
def test_a_link_fault_anywhere_gives_the_right_states_or_none_and_all_goes_off(role, family):
    """The fault strikes a command that is drawn from those of a clean shot and its shutdown."""
    rng = np.random.default_rng(list(family.encode()))
    quick = {"bench.laser.ramp_a_per_s": 10, "bench.bias.ramp_v_per_s": 1000}
    stimulus, simulated = set_up(quick, "realistic")
    with emulated_bench(simulated, stimulus.experiment, {role: family}) as (bench, served):
        emulator, outputs = served.instruments[role], served.instruments.keys() - {"scope"}
        served.instruments["laser"].press("OUTP:DEL 0")

        def shoot(fault=None, at=""):
            with ExitStack() as waiting, open_bench(bench, stimulus.experiment, Progress()) as s:
                emulator.commands.clear()
                if fault:
                    waiting.enter_context(impatient(s.switches[role].device))
                    fault(at)
                states = take_shot(s, stimulus, Progress()).states
            assert misfit(stimulus, states) < 0.03

        shoot()
        commands = sorted({text.split()[0] for text in emulator.commands})
        faults = [emulator.stall, emulator.drop, lambda at: emulator.reply_late(at, delay_s=0.4)]
        for fault in faults * ROUNDS:
            at = "^" + re.escape(rng.choice(commands))
            with suppress(InstrumentError):
                shoot(fault, at)
            emulator.clear_faults()
            assert not any(served.instruments[one].output_on for one in outputs), at
        shoot()
