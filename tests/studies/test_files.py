"""Saving, resuming and refusing."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import labrc
from labrc import Cancelled, InputError, Progress
from labrc.runs import recorder
from labrc.studies import workspace
from labrc.studies.run import run_study
from tests.studies.small import SMALL, small_study


def stop_at(stage, count, **options):
    def follow(now, done, _):
        if (now, done) == (stage, count):
            progress.cancel()

    warnings = []
    progress = Progress(follow, on_warning=warnings.append)
    with pytest.raises(Cancelled):
        small_study(progress=progress, **options)
    assert "The same command resumes" in warnings[-1]


def calls_of(monkeypatch, module, name):
    calls, real = [], getattr(module, name)

    def counted(*arguments, **options):
        calls.append(arguments)
        return real(*arguments, **options)

    monkeypatch.setattr(module, name, counted)
    return calls


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize(
    ("stage", "count", "left"), [("Running trials", 2, 1), ("Drawing the figures", 0, 0)]
)
def test_a_stopped_study_resumes(tmp_path, monkeypatch, stage, count, left):
    expected = small_study(masks=3).parts[0].curves
    stop_at(stage, count, masks=3, output=tmp_path)
    assert names_in(tmp_path) == [".unfinished-shifts"]
    trials = calls_of(monkeypatch, workspace, "measure")
    assert small_study(masks=3, output=tmp_path).parts[0].curves == expected
    assert len(trials) == left
    assert names_in(tmp_path) == ["shifts-by-mask.csv", "shifts.csv", "shifts.html", "shifts.png"]


def test_other_settings_other_data_and_damaged_results_are_not_reused(tmp_path, monkeypatch):
    path, output = tmp_path / "a.npy", tmp_path / "out"
    series = {"task.name": "series", "task.file": path}
    np.save(path, np.random.default_rng(1).uniform(size=1100))
    stop_at("Running trials", 2, settings=series, output=output)
    (first, _) = (output / ".unfinished-shifts").iterdir()
    trials = calls_of(monkeypatch, workspace, "measure")
    for change in ({"reservoir.beta": 0.7}, {"readout.ridge": 1e-3}, {"readout.keep": 5}):
        stop_at("Running trials", 2, settings=series | change, output=output)
    assert len(trials) == 6
    first.write_bytes(b'{"cut')
    stop_at("Running trials", 2, settings=series, output=output)
    assert len(trials) == 7
    np.save(path, np.random.default_rng(2).uniform(size=1100))
    stop_at("Running trials", 2, settings=series, output=output)
    assert len(trials) == 9


def test_a_bench_does_not_record_a_mask_twice(tmp_path, monkeypatch):
    stop_at("Recording masks", 2, masks=3, bench="ideal", output=tmp_path)
    shots = calls_of(monkeypatch, recorder, "take_shot")
    study = small_study(masks=3, bench="ideal", output=tmp_path)
    assert len(shots) == 1
    assert [path.name for path in study.files[-3:]] == ["mask-01.h5", "mask-02.h5", "mask-03.h5"]
    assert names_in(tmp_path) == sorted(path.name for path in study.files)


@pytest.mark.parametrize("name", ["shifts.csv", "shifts.html", "mask-02.h5"])
def test_a_file_in_the_way_is_refused_before_any_shot(tmp_path, monkeypatch, name):
    (tmp_path / name).write_bytes(b"mine")
    shots = calls_of(monkeypatch, recorder, "take_shot")
    with pytest.raises(InputError, match=f"{name} already exists"):
        small_study(bench="ideal", output=tmp_path)
    assert not shots and names_in(tmp_path) == [name]
    assert (tmp_path / name).read_bytes() == b"mine"


def test_the_command_saves_what_it_prints_and_keeps_users_text_as_text(tmp_path):
    name = "=<b>$a^$"
    values = np.random.default_rng(1).uniform(size=(1100, 2))
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header=f"u,{name}", comments="")
    (tmp_path / "a.toml").write_text(
        '[task]\nname = "series"\nfile = "a.csv"\ninput = 0\ntarget = 1\n', encoding="utf-8"
    )
    (tmp_path / "shifts.csv").write_bytes(b"old")
    (tmp_path / "notes.txt").write_bytes(b"mine")
    arguments = "study shifts a.toml -o . --masks 2 --workers 1 --keep 20,5 --json --force"
    done = subprocess.run(
        [sys.executable, "-m", "labrc", *arguments.split()],
        cwd=tmp_path,
        capture_output=True,
        check=True,
    )
    (curve,) = json.loads(done.stdout)["curves"]
    lists = {"keep", "rrqr", "random", "greedy", "improvement_pct", "improvement_std"}
    assert {key for key, value in curve.items() if isinstance(value, list)} == lists
    assert (curve["target"], curve["keep"], type(curve["unshifted"])) == (name, [5, 20], float)
    with (tmp_path / "shifts.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["rrqr"]) for row in rows] == curve["rrqr"]
    assert rows[0]["target"] == f"'{name}"
    page = (tmp_path / "shifts.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;$a^$" in page and "<b>" not in page
    assert (tmp_path / "notes.txt").read_bytes() == b"mine"


OWN_MASK = {"reservoir.nodes": 2, "reservoir.mask": [1.0, -0.5]}


def test_the_users_own_mask_is_one_mask_of_one_size():
    study = small_study("max-shift", OWN_MASK, masks=None)
    assert [(part.name, part.masks) for part in study.parts] == [("max-shift", 1)]
    assert "no other size" in study.notes[0]


@pytest.mark.parametrize(
    ("name", "settings", "options", "cause"),
    [
        ("shift", {}, {}, "no study 'shift'"),
        ("shifts", {}, {"masks": 0}, "--masks is 0"),
        ("shifts", {}, {"masks": 10**9}, "1000 or fewer"),
        ("shifts", {}, {"workers": 0}, "--workers is 0"),
        ("shifts", {}, {"keeps": [41]}, "only 40 columns"),
        ("shifts", {}, {"keeps": [41], "bench": "ideal"}, "only 40 columns"),
        ("shifts", {}, {"sizes": [20]}, "does not take --sizes"),
        ("shifts", {"reservoir.rho": 50}, {"bench": "ideal"}, "beyond the limit"),
        ("shifts", {"reservoir.kind": "tanh"}, {"bench": "ideal"}, "Leave --bench out"),
        ("shifts", {"bench.simulated.noise_v": 1}, {}, "no effect"),
        ("shifts", {"acquisition.sample_at": 0.5}, {}, "no effect"),
        ("shifts", OWN_MASK, {}, "lists one mask"),
        ("mask", OWN_MASK, {"masks": 1}, "draws its own masks"),
        ("mask", {}, {"bench": "ideal"}, "does not take --bench"),
        ("max-shift", {}, {"sizes": [0]}, "--sizes is 0"),
        ("max-shift", {}, {"sizes": [100_000]}, "memory"),
        ("paper", {"task.name": "narma10"}, {}, "chooses its own tasks"),
    ],
)
def test_bad_requests_are_refused_before_any_work(tmp_path, name, settings, options, cause):
    with pytest.raises(InputError, match=cause):
        small_study(name, settings, output=tmp_path, **options)
    assert not names_in(tmp_path)


def test_a_recording_is_one_mask_and_serves_only_shifts(tmp_path):
    path = labrc.run(settings=SMALL, output=tmp_path / "a.data").recording
    for name, options, cause in [
        ("mask", {}, "does not take a recording"),
        ("shifts", {"masks": 5}, "one mask"),
        ("shifts", {"settings": {"reservoir.beta": 1}}, "cannot change"),
    ]:
        with pytest.raises(InputError, match=cause):
            run_study(name, path, **options)
