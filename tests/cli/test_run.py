import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer.main

import labrc as library
from labrc.cli import app
from labrc.settings.experiment import load_experiment
from labrc_simulator.devices import SimulatedAwg
from tests.acquisition.benches import spy
from tests.cli.commands import SHORT, errors, labrc, labrc_json


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def report():
    return labrc_json("run", *SHORT, "-o", "a.h5", "--no-figure")


def test_the_default_run_saves_a_recording_and_a_figure_and_beats_the_bare_input():
    report = labrc_json("run")
    assert {path.suffix for path in Path("recordings").iterdir()} == {".h5", ".png"}
    assert Path(report["figure"]).read_bytes().startswith(b"\x89PNG")
    nrmse = errors(report)
    for target in ("prediction", "observer"):
        assert nrmse[target, "all"] < nrmse[target, "rrqr"] < nrmse[target, "random"]
        assert nrmse[target, "rrqr"] < nrmse[target, "unshifted"] < nrmse[target, "input_only"]


def test_reported_errors_follow_from_the_recording_by_plain_least_squares():
    report = labrc_json("run", *SHORT, "--set=readout.ridge=1e-6", "-o", "a.h5", "--no-figure")
    result = next(r for r in report["results"] if r["method"] == "rrqr")
    with h5py.File("a.h5") as file:
        states, wanted = file["states"][()], file["targets"][result["target"]][100:]
    columns = np.column_stack([states[100 - s : 1000 - s, n] for n, s in result["columns"]])
    columns, wanted = columns - columns[:600].mean(axis=0), wanted - wanted[:600].mean()
    weights = np.linalg.lstsq(
        np.vstack([columns[:600], 1e-3 * np.eye(40)]), np.append(wanted[:600], np.zeros(40))
    )[0]
    nmse = np.mean((columns[600:] @ weights - wanted[600:]) ** 2) / wanted[600:].var()
    assert (result["nmse"], result["nrmse"]) == pytest.approx((nmse, nmse**0.5), rel=1e-6)


def test_the_table_shows_every_method():
    table = labrc("run", *SHORT, "--no-figure", "--bench=realistic", "--set=acquisition.repeats=2")
    for word in (*library.analysis.METHODS, "simulated", "consistency", "ppm", "rank"):
        assert word in table.stdout


def test_repeats_are_averaged_and_their_agreement_measured():
    noisy = ["--set=bench.simulated.noise_v=3e-3", "--set=acquisition.repeats=4"]
    report = labrc_json("run", *SHORT, *noisy, "-o", "a.h5", "--no-figure")
    labrc_json("run", *SHORT, "-o", "clean.h5", "--no-figure")
    with h5py.File("a.h5") as file, h5py.File("clean.h5") as clean:
        shots = np.array([file[f"shots/{n}/states"][100:] for n in range(4)])
        np.testing.assert_allclose(file["states"][100:], shots.mean(axis=0), atol=1e-15)
        truth = clean["states"][100:]
    snr_db = 10 * np.log10(truth.var(axis=0).mean() / (shots - truth).var())
    centred = (shots - shots.mean(axis=1, keepdims=True)).reshape(4, -1)
    assert report["snr_db"] == pytest.approx(snr_db, abs=0.2)
    assert report["consistency"] == pytest.approx(np.corrcoef(centred)[0, 1], abs=1e-3)


def test_the_seed_fixes_inputs_mask_and_noise():
    def run(seed):
        arguments = ["--bench=realistic", f"--set=seed={seed}", "--no-figure"]
        return labrc_json("run", *SHORT, *arguments)["results"]

    assert run(1) == run(1) != run(2)


def test_replay_repeats_the_run_or_gives_new_numbers_and_never_writes(report):
    before = Path("a.h5").read_bytes()
    assert labrc_json("replay", "a.h5") == report
    assert library.replay("a.h5").to_json()["results"] == report["results"]
    fewer = labrc_json("replay", "a.h5", "--set=readout.keep=15", "--set=task.train=500")
    assert len(errors(fewer, "columns")["observer", "rrqr"]) == 15
    assert errors(fewer)["observer", "all"] != errors(report)["observer", "all"]
    assert labrc_json("replay", "a.h5", "--set=readout.max_shift=1")["keep"] == 20
    assert Path("a.h5").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("reservoir.beta=0.5", "reservoir.beta cannot change"),
        ("bench.simulated.noise_v=0", "bench.simulated.noise_v cannot change"),
        ("task.train=5000", "only 1000"),
        ("readout.keep=500", "110 columns"),
    ],
)
def test_replay_refuses_what_it_cannot_do(report, setting, message):
    result = labrc("replay", "a.h5", "--set", setting)
    assert result.exit_code == 2
    assert message in result.stderr


def test_replay_makes_new_targets_from_a_series():
    np.save("x.npy", 50 + np.random.default_rng(0).normal(size=1000))
    labrc_json(
        "run", "--set=task.name=series", "--set=task.file=x.npy", "-o", "a.h5", "--no-figure"
    )
    report = library.replay("a.h5", settings={"task.ahead": [-2]})
    result = report.result("ahead-2", "input_only")
    np.testing.assert_allclose(result.wanted, np.load("x.npy")[result.test_rows - 2])
    assert result.nrmse < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set=reservoir.nodse=5"], "Did you mean reservoir.nodes"),
        (["--set=reservoir.mask_fraction=0"], "greater than 0"),
        (["--set=readout.keep=111"], "110 columns"),
        (["--set=task.train=90000000", "--set=reservoir.nodes=9000"], "GB of memory"),
        (["missing.toml"], "missing.toml"),
        (["--bench=missing.toml"], "no bench file"),
        (["-o", "taken"], "already exists"),
        (["-o", "taken/a.h5"], "Cannot write"),
        (["-o", "."], "is a folder"),
        (["--figure=a.doc"], ".png"),
        (["--set=task.name=series"], "needs a file"),
        (["--set=task.name=series", "--set=task.file=taken", "--set=task.train=999"], "are 200"),
        (["--set=task.name=series", "--set=task.file=x.csv", "--set=task.input=gap"], "line 8"),
        (
            [f"--set=task.{s}" for s in ("name=series", "file=x.csv", "input=u", "target=flat")],
            "is constant",
        ),
    ],
)
def test_bad_input_gets_one_message_before_any_acquisition(arguments, message, monkeypatch):
    np.savetxt("taken", np.sin(np.arange(200)))
    rows = (f"{np.sin(n)},1,{'nan' if n == 6 else n}" for n in range(200))
    Path("x.csv").write_text("\n".join(["u,flat,gap", *rows]))
    uploads = spy(monkeypatch, SimulatedAwg, "upload")
    result = labrc("run", *arguments, "--json")
    assert (result.exit_code, result.stderr.count("Error:"), uploads) == (2, 1, [])
    assert message in json.loads(result.stdout)["error"]
    assert sorted(path.name for path in Path().iterdir()) == ["taken", "x.csv"]


def test_force_replaces_a_recording(report):
    labrc_json("run", *SHORT, "--set=seed=2", "-o", "a.h5", "--force", "--no-figure")
    assert library.replay("a.h5").experiment.seed == 2


def test_an_instrument_fault_exits_with_3_and_leaves_only_what_the_scope_saw():
    dark = ("--set=bench.simulated.light=false", "--set=bench.simulated.scope_offset_v=0.25")
    result = labrc("run", *SHORT, *dark, "-o", "out/a.h5", "--json")
    assert result.exit_code == 3
    assert "marker" in result.stderr
    saved = json.loads(result.stdout)
    assert {Path(saved["trace"]), Path(saved["figure"])} == set(Path("out").iterdir())
    assert saved["figure"] in result.stderr
    with np.load(saved["trace"]) as trace:
        assert trace["volts"].size > 10_000
        np.testing.assert_allclose(trace["volts"], 0.25)


def test_a_failed_analysis_leaves_the_recording_and_says_where(monkeypatch):
    def fail(*arguments, **keywords):
        raise np.linalg.LinAlgError("no convergence")

    with monkeypatch.context() as patch:
        patch.setattr("labrc.runs.replaying.analyse_states", fail)
        result = labrc("run", *SHORT, "-o", "a.h5")
    assert result.exit_code == 2
    assert "intact in a.h5" in result.stderr
    assert labrc_json("replay", "a.h5")["results"]


def test_the_santa_fe_laser_is_predicted_far_better_than_from_the_input_alone(samples):
    task = {"name": "series", "file": samples / "series" / "santafe_laser.npy"}
    report = library.run({"task": task | {"train": 6000, "test": 3000}})
    assert report.result("ahead+1", "all").nmse < 0.03
    assert report.result("ahead+1", "input_only").nmse == pytest.approx(0.22, abs=0.02)


def test_the_example_experiments_load():
    examples = list((Path(__file__).parents[2] / "data").glob("*.toml"))
    tasks = {load_experiment(path).task.name for path in examples}
    assert tasks >= {"lorenz", "narma10", "channel", "memory"}


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_help_has_examples(command):
    assert f"labrc {command}" in labrc(command, "--help").stdout.partition("Examples:")[2]


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "labrc", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert not [name for name in ("numba", "scipy", "PySide6", "matplotlib") if name in imports]
