"""The command line against the SCPI emulators, which these tests start on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer

from labrc.bench.emulation import emulated_bench
from labrc.bench.knobs import Knob
from labrc.cli.terminal import working
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.storage.journal import Journal
from labrc.storage.recording import read_recording
from tests.acquisition.benches import misfit
from tests.cli.commands import SHORT, labrc, labrc_json

RUN = ["run", *SHORT, "--bench=lab.toml", "--no-figure"]
IMPATIENT = [f"--set=bench.{role}.timeout_s=1" for role in ("awg", "scope", "laser", "bias")]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def emulators(**families):
    with emulated_bench(load_bench("realistic"), load_experiment(None), families) as (
        bench,
        served,
    ):
        Path("lab.toml").write_text(bench.to_toml())
        yield served


@pytest.fixture
def served():
    with emulators() as served:
        yield served


@pytest.fixture
def refusing_address():
    # Bound but not listening, so that nothing else can take the port.
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"TCPIP::127.0.0.1::{holder.getsockname()[1]}::SOCKET"


def outputs_on(served):
    return [role for role in ("awg", "laser", "bias") if served.instruments[role].output_on]


def is_right(path):
    recording = read_recording(path)
    return misfit(recording.stimulus, recording.states) < 0.03


@contextmanager
def process(*arguments):
    command = [sys.executable, "-m", "labrc", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


def test_a_run_is_labelled_read_back_logged_and_leaves_all_off(served):
    report = labrc_json(*RUN, "--scpi-log=scpi.txt")
    assert report["source"] == "emulated"
    assert is_right(report["recording"])
    assert outputs_on(served) == []
    shot = labrc_json("show", report["recording"])["shots"][0]
    assert "2400" in shot["bias_identity"]
    assert (shot["laser_current_a"], shot["bias_v"]) == pytest.approx((0.044, 1.2093), abs=1e-3)
    assert "*TRG" in Path("scpi.txt").read_text()


@pytest.mark.parametrize("family", ["e36300", "dp800"])
def test_a_unipolar_supply_reaches_a_negative_phase_one_fringe_up(family):
    with emulators(bias=family):
        report = labrc_json(*RUN, "--set=reservoir.phi=-0.6")
    assert is_right(report["recording"])
    assert read_recording(report["recording"]).shot_details[0]["bias_v"] == pytest.approx(
        7.172, abs=2e-3
    )


@pytest.mark.parametrize(
    ("role", "fault", "command"),
    [
        ("scope", "stall", "WAV:DATA"),
        ("scope", "drop", "WAV:DATA"),
        ("scope", "cut_block", "WAV:DATA"),
        ("awg", "drop", r"\*TRG"),
        ("laser", "stall", r"SOUR1?:CURR\?"),
    ],
)
def test_a_fault_exits_with_3_keeps_finished_shots_and_the_next_run_works(
    served, monkeypatch, role, fault, command
):
    add = Journal.add

    def fail_after_one_shot(journal, shot):
        add(journal, shot)
        getattr(served.instruments[role], fault)(command, once=False)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", fail_after_one_shot)
        result = labrc(*RUN, *IMPATIENT, "--set=acquisition.repeats=3", "-o", "a.h5")
    assert result.exit_code == 3
    assert served.resources[role] in result.stderr.partition("Error:")[2]
    assert "1 of 3 shots were finished, and are in a.h5" in result.stderr
    assert is_right("a.h5")
    assert outputs_on(served) == []
    served.instruments[role].clear_faults()
    assert is_right(labrc_json(*RUN)["recording"])


def test_a_missing_trigger_names_the_cable(served):
    served.instruments["awg"].ignore(r"\*TRG", once=False)
    result = labrc(*RUN, *IMPATIENT)
    assert result.exit_code == 3
    assert "sync output" in result.stderr
    assert outputs_on(served) == []


def test_check_reports_every_problem_together_and_changes_nothing(served, refusing_address):
    assert labrc_json("check", "--bench=lab.toml")["ok"]
    served.instruments["laser"].interlock_open = True
    result = labrc(
        "check",
        "--bench=lab.toml",
        f"--set=bench.awg.resource={served.resources['scope']}",
        f"--set=bench.bias.resource={refusing_address}",
        "--set=reservoir.beta=50",
        "--json",
    )
    findings = {finding["subject"]: finding for finding in json.loads(result.stdout)["findings"]}
    assert result.exit_code == 3
    assert [finding["status"] for finding in findings.values()] == (
        ["fault", "ok", "fault", "fault", "setting"]
    )
    assert "interlock" in findings["laser"]["text"]
    assert "refused" in findings["bias"]["text"]
    assert outputs_on(served) == []


def test_a_run_with_an_instrument_missing_switches_nothing_on(
    served, refusing_address, monkeypatch
):
    monkeypatch.setattr(Knob, "set", lambda *arguments: pytest.fail("an output was set"))
    result = labrc(*RUN, f"--set=bench.scope.resource={refusing_address}")
    assert result.exit_code == 3
    assert refusing_address in result.stderr


def test_manual_instruments_are_asked_for_once_and_marked_as_not_read_back(served):
    by_hand = {"laser": "SOUR:CURR:LIM 0.1;:SOUR:CURR 0.044", "bias": "SOUR:VOLT 1.2093"}
    for role, command in by_hand.items():
        with socket.create_connection(("127.0.0.1", served.resources[role].split("::")[2])) as knob:
            knob.sendall(f"{command};:OUTP ON;*IDN?\n".encode())
            knob.recv(200)
    manual = [f"--set=bench.{role}.resource=manual" for role in by_hand]
    result = labrc(*RUN, *manual, "--set=acquisition.repeats=2", "-o", "a.h5")
    assert result.stderr.count("laser current to 44 mA") == 1
    assert result.stderr.count("bias to 1.209 V") == 1
    details = read_recording("a.h5").shot_details[1]
    assert details["laser_current_a"] == details["bias_v"] == "not read back"
    assert is_right("a.h5")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_all_off_and_a_second_process_is_kept_out_meanwhile(served, name):
    number, playing, awg = getattr(signal, name), threading.Event(), served.instruments["awg"]
    awg.changed = lambda changed=awg.changed: (changed(), awg.output_on and playing.set())
    # A child inherits an ignored signal, as under nohup or in a background job.
    previous = signal.signal(number, lambda *_: None)
    with process(*RUN, "--set=acquisition.repeats=5000") as run:
        signal.signal(number, previous)
        assert playing.wait(120)
        second = labrc(*RUN)
        assert (second.exit_code, "in use by another labrc" in second.stderr) == (3, True)
        assert {"laser", "bias"} <= set(outputs_on(served))
        run.send_signal(number)
        assert "Traceback" not in run.communicate(timeout=120)[1]
    assert run.returncode == 128 + number
    assert outputs_on(served) == []


def test_emulate_writes_a_bench_that_hides_the_truth():
    arguments = ["--bench=realistic", "--awg=siglent", "--scope=lecroy", "--uncalibrated"]
    with process("emulate", *arguments, "--write-bench=lab.toml") as emulate:
        assert any(line.startswith("Listening") for line in emulate.stdout)
        assert not {"loop", "simulated"} & set(tomllib.loads(Path("lab.toml").read_text()))
        assert labrc_json("check", "--bench=lab.toml")["ok"]
        refused = labrc(*RUN)
    assert (refused.exit_code, "labrc calibrate" in refused.stderr) == (2, True)


def test_ctrl_d_at_a_manual_prompt_cancels(monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True, readline=lambda: ""))
    with pytest.raises(typer.Exit) as ended, working() as progress:
        progress.request("Set the laser.")
    assert ended.value.exit_code == 130
