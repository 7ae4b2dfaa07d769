"""Sequences through benches, recordings, readouts, tuning and sweeps."""

import re
import shutil

import numpy as np
import pytest

import labrc
from labrc.acquisition.drive import layout_of, plan_pieces
from labrc.analysis import METHODS
from labrc.errors import InputError
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_stimulus
from labrc.views.figures import report_figure, save_figure
from tests.cli.commands import labrc as command
from tests.cli.commands import labrc_json
from tests.sequences import made

ITEMS = made.examples((12, 12, 12))
NEW = made.examples((3, 3, 3), seed=7)


@pytest.fixture
def data(tmp_path):
    return made.write_ts(tmp_path / "train.ts", ITEMS)


def stimulus_of(file, more=None):
    return make_stimulus(load_experiment(None, made.SMALL | {"task.file": file} | (more or {})))


def test_the_example_needs_the_reservoir_and_no_download(tmp_path):
    report = labrc_json("run", made.STROKES, "--bench=realistic", "-o", "a.h5")
    results = {result["method"]: result for result in report["results"]}
    assert report["classes"] == ["anticlockwise", "clockwise", "eight", "infinity"]
    assert list(results) == list(METHODS)
    assert results["all"]["accuracy"] > 0.95 > 0.6 > results["input_only"]["accuracy"]
    for result in results.values():
        confusion, (low, high) = np.array(result["confusion"]), result["accuracy_interval"]
        np.testing.assert_allclose(confusion.sum(axis=1), 12)
        assert result["errors"] == pytest.approx(48 - confusion.trace())
        assert low < result["accuracy"] == pytest.approx(confusion.trace() / 48)
        assert high >= result["accuracy"]
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert labrc_json("replay", "a.h5")["results"] == report["results"]


@pytest.mark.parametrize(
    "reservoir",
    [{}, {"beta": 1.0, "delay_nodes": 25.0, "filter_nodes": 4.0}],
    ids=["usual", "long memory"],
)
def test_each_sequence_meets_a_loop_at_rest(run, data, warnings, reservoir):
    settings = {f"reservoir.{key}": value for key, value in reservoir.items()}
    report = run(data, settings)
    stimulus, sequences = report.stimulus, report.stimulus.sequences
    with labrc.open_bench("ideal") as bench:
        for rows in map(sequences.rows_of, (0, 17)):
            after_silence = np.pad(stimulus.inputs[rows], ((400, 0), (0, 0)))
            alone = bench.states(after_silence, report.experiment)[400:]
            np.testing.assert_allclose(report.states[rows], alone, atol=1e-4)
    assert not warnings


@pytest.mark.parametrize("kind", ["delay", "tanh"])
def test_reordered_test_sequences_keep_their_answers(run, data, tmp_path, kind):
    order = np.random.default_rng(1).permutation(len(NEW))
    reports = [
        run(
            data,
            {"task.test_file": made.write_ts(tmp_path / "test.ts", items), "reservoir.kind": kind}
            | {"reservoir.filter_nodes": None, "readout.ridge": 1e-3},
        )
        for items in (NEW, [NEW[number] for number in order])
    ]
    for method in ("unshifted", "greedy", "all"):
        first, second = (report.result("class", method) for report in reports)
        assert first.output[order].tolist() == second.output.tolist()
        np.testing.assert_allclose(first.scores[order], second.scores, atol=2e-3)


def test_shuffled_labels_score_at_chance(run, tmp_path):
    items = made.examples((60, 60, 60))
    labels = np.random.default_rng(1).permutation(made.labels_of(items))
    shuffled = [(frames, label) for (frames, _), label in zip(items, labels, strict=True)]
    for result in run(made.write_ts(tmp_path / "a.ts", shuffled)).results:
        low, high = result.tally.interval
        assert low < 1 / 3 < high


def test_classes_are_played_mixed_and_scaled_by_training_alone(data, tmp_path):
    loud = made.write_ts(tmp_path / "test.ts", [(100 * frames, label) for frames, label in NEW])
    stimulus = stimulus_of(data, {"task.test_file": loud})
    sequences = stimulus.sequences
    played = sequences.labels[np.argsort(sequences.first_rows)]
    assert np.count_nonzero(np.diff(played)) > 15
    steps = np.vstack([frames for frames, _ in ITEMS])
    np.testing.assert_allclose(stimulus.input_scale, steps.std(axis=0))


@pytest.mark.parametrize(
    "settings",
    [
        {"task.rest": 1, "reservoir.phi": 0.5},
        {"reservoir.beta": 1.6, "reservoir.phi": 0.0, "reservoir.rho": 0.8},
    ],
    ids=["short rest", "a loop that latches"],
)
def test_a_loop_that_remembers_the_sequence_before_is_pointed_out(run, data, warnings, settings):
    run(data, settings)
    assert any("not at rest between sequences" in warning for warning in warnings)


def test_bursts_hold_whole_sequences_and_one_too_long_is_named(data):
    stimulus = stimulus_of(data, {"task.rest": 5})
    reservoir, sequences = stimulus.experiment.reservoir, stimulus.sequences
    spans = plan_pieces(stimulus, layout_of(reservoir, 50).total_nodes, "AWG's memory")
    assert max(span.row_count for span in spans) <= 50
    assert sum(span.row_count for span in spans) == len(stimulus.inputs)
    assert {span.first_row + 5 for span in spans} < set(sequences.first_rows)
    assert len(spans) < 12
    with pytest.raises(InputError, match=r"train\.ts, line \d+ has 8 steps.*AWG's memory holds 12"):
        plan_pieces(stimulus, layout_of(reservoir, 12).total_nodes, "AWG's memory")


@pytest.mark.slow
def test_a_small_awg_plays_the_same_states_in_pieces(run, data, tmp_path):
    whole = run(data)
    cut = run(data, {"bench.simulated.awg_max_points": 2500})
    assert len(cut.data.timings[0]) > 3
    rows = whole.stimulus.sequences.rows
    np.testing.assert_allclose(cut.states[rows], whole.states[rows], atol=3e-4)
    long = made.write_ts(tmp_path / "long.ts", [*ITEMS, (np.ones((400, 2)), "a")])
    with pytest.raises(InputError, match=r"long\.ts, line 41 has 400 steps.*AWG's memory"):
        run(long, {"bench.simulated.awg_max_points": 2500})


@pytest.mark.slow
def test_emulated_instruments_and_a_black_box_classify(run, data):
    with labrc.emulate("emulated.toml", settings=made.SMALL) as bench:
        assert run(data, bench=bench).result("class", "all").accuracy == 1
    boxed = run(data, {"reservoir.filter_nodes": None}, bench="circuit")
    assert boxed.result("class", "all").accuracy == 1


def test_a_replay_may_change_the_readout_but_not_the_split(run, data):
    path = run(data).recording
    data.unlink()
    report = labrc.replay(path, settings={"readout.pooling": "last", "readout.max_shift": 12})
    assert {result.pooling for result in report.results} == {"last"}
    with pytest.raises(InputError, match=r"task\.train cannot change once sequences are recorded"):
        labrc.replay(path, settings={"task.train": 10})
    assert "labrc sweep" in command("study", "shifts", path, "-o", "study").stderr


@pytest.mark.parametrize("pooling", ["mean", "last", "frames"])
def test_a_saved_readout_gives_the_report_s_scores(run, data, pooling):
    report = run(data, {"readout.pooling": pooling, "readout.standardise": True})
    labrc.train(report, method="greedy", output="readout.h5")
    readout, result = labrc.load_readout("readout.h5"), report.result("class", "greedy")
    assert (readout.classes, readout.accuracy) == (("a", "b", "c"), result.accuracy)
    for number, scores in zip(result.test_rows, result.scores, strict=True):
        states = report.states[report.stimulus.sequences.rows_of(number)]
        np.testing.assert_allclose(list(readout.scores(states).values()), scores, atol=1e-7)
        assert readout.classify(states) == "abc"[scores.argmax()]
    stream = readout.stream()
    assert [stream.step(row)["a"] for row in states] == readout.predict(states)["a"].tolist()


@pytest.mark.slow
def test_predict_names_the_class_of_new_sequences(run, data, tmp_path):
    report = run(data)
    labrc.train(report, method="all", output="readout.h5")
    play = ("predict", "readout.h5", "--bench=realistic")
    scored = labrc_json(*play, made.write_folder(tmp_path / "new", NEW), "-o", "new.csv")
    assert scored["results"][0]["accuracy"] == 1
    rows = made.read_rows(tmp_path / "new.csv")
    assert [row["answer"] for row in rows] == list("aaabbbccc") == scored["answers"]
    assert (rows[4]["source"], float(rows[4]["probability:b"]) > 0.9) == ("new/b/4.csv", True)
    assert labrc_json(*play, "new/c/8.csv")["answers"] == ["c"]
    assert re.search(r"4\.csv +b +\d+%", command(*play, "new/b").stdout)
    assert labrc_json("predict", "readout.h5", report.recording)["scored_sequences"] == 11

    again = labrc_json(*play, "--set=seed=9")["recording"]
    tested = labrc.replay(again).stimulus.sequences.testing
    assert tested.tolist() == report.stimulus.sequences.testing.tolist()
    wide = made.write_ts(tmp_path / "wide.ts", made.examples(channels=3))
    assert (
        "wide.ts has 3 channel(s), but the readout was trained on 2" in command(*play, wide).stderr
    )


def test_new_tables_are_matched_to_the_training_s_columns_by_name(run, tmp_path):
    labrc.train(run(made.write_long(tmp_path / "a.csv", ITEMS)), method="all", output="readout.h5")
    rows = [[n, *step] for n, (frames, _) in enumerate(NEW) for step in frames[:, ::-1].tolist()]
    made.write_rows(tmp_path / "new.csv", [["id", "c1", "c0"], *rows])
    answers = labrc_json("predict", "readout.h5", "new.csv", "--bench=ideal")["answers"]
    assert answers == list("aaabbbccc")


@pytest.mark.slow
def test_numbers_for_labels_from_run_to_prediction(run, tmp_path):
    items = [(frames, round(frames[:, 0].mean(), 4)) for frames, _ in ITEMS]
    report = run(made.write_long(tmp_path / "a.csv", items), {"reservoir.rho": 0.05})
    entry = report.to_json()["results"][0]
    assert (entry["target"], entry["accuracy"], report.classes) == ("value", None, ())
    assert entry["nrmse"] < 0.05
    save_figure(report_figure(report), tmp_path / "a.png")
    labrc.train(report, method="unshifted", output="readout.h5")
    predicted = labrc_json("predict", "readout.h5", report.recording)
    assert predicted["results"][0]["nrmse"] == pytest.approx(entry["nrmse"], rel=1e-5)


def test_labels_stay_text_on_the_screen_in_figures_and_in_spreadsheets(tmp_path):
    names = ("=1+1", r"$\bad{$", "[red]a/b%2F", "007", "\x1b[2Jx")
    settings = made.SMALL | {
        "task.file": made.write_long(tmp_path / "a.csv", made.examples([5] * 5, names))
    }
    ran = command("run", *made.options(settings), "-o", "a.h5", "--figure=a.svg")
    assert ran.exit_code == 0
    assert f"<!-- {names[0]} -->" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    shown = command("train", "a.h5", "-o", "readout.h5").stdout
    assert "[red]a/b%2F" in shown
    assert "\x1b" not in shown + ran.stdout
    assert set(labrc.load_readout("readout.h5").classes) == set(names)
    command("predict", "readout.h5", "a.h5", "-o", "answers.csv")
    assert {row["label"] for row in made.read_rows(tmp_path / "answers.csv")} == {
        "'=1+1",
        *names[1:],
    }


@pytest.mark.slow
def test_tuning_plays_no_test_sequence_and_saves_a_file_that_runs(data, tmp_path):
    tunings = []
    for gain in (1, 3):
        test = made.write_ts(tmp_path / "test.ts", [(gain * one, label) for one, label in NEW])
        settings = made.SMALL | {"task.file": data, "task.test_file": test}
        tunings.append(labrc.tune(settings=settings, shots=5, output=f"tuned{gain}.toml"))
    assert tunings[0].trials == tunings[1].trials
    assert tunings[0].best.nrmse <= tunings[0].start.nrmse
    assert 'test_file = "test.ts"' in (tmp_path / "tuned1.toml").read_text()
    assert labrc.run("tuned3.toml").classes == ("a", "b", "c")


@pytest.mark.slow
def test_a_sweep_s_point_is_that_run_and_a_changed_label_is_noticed(run, tmp_path):
    noisy = [(frames + np.sin(7 * n), label) for n, (frames, label) in enumerate(ITEMS)]
    path = made.write_ts(tmp_path / "a.ts", noisy)
    request = {
        "settings": made.SMALL | {"task.file": path},
        "vary": {"seed": [1, 2], "reservoir.beta": [0.5, 0.9]},
        "output": "sweep",
        "workers": 1,
    }
    sweep, alone = labrc.sweep(**request), run(path, {"seed": 2, "reservoir.beta": 0.9})
    result = alone.result("class", "rrqr")
    assert sweep.grid("class", "rrqr")[1, 1] == pytest.approx(result.nrmse)
    assert float(made.read_rows(sweep.table)[3]["accuracy.class.rrqr"]) == result.accuracy
    assert sweep.figure.exists()
    assert all(point.resumed for point in labrc.sweep(**request).points)
    made.write_ts(path, [(noisy[0][0], "b"), *noisy[1:]])
    with pytest.raises(InputError, match="other data than"):
        labrc.sweep(**request)


@pytest.mark.slow
def test_the_manual_s_lines_run(tmp_path, capsys):
    shutil.copytree(made.STROKES.parent, tmp_path / "data", ignore=shutil.ignore_patterns("digits"))
    (page,) = (made.STROKES.parents[1] / "docs").rglob("sequences.md")
    exec(re.search(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert "\nclockwise {" in capsys.readouterr().out


def test_keys_of_other_tasks_are_refused():
    for settings in ({"readout.pooling": "mean"}, {"task.name": "sequences", "task.washout": 5}):
        with pytest.raises(InputError, match=r"has no effect when task\.name"):
            load_experiment(None, settings)


def test_a_readout_of_a_series_refuses_sequences():
    stored = made.STROKES.parents[1] / "tests" / "stored"
    refusal = command("predict", stored / "readout-1.h5", stored / "recording-2.h5").stderr
    assert "recording-2.h5 holds sequences, but the readout was trained on a series" in refusal
