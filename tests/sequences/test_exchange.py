"""Measured sequences in; states, answers and drives out."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import labrc
from labrc.errors import InputError
from tests.cli.commands import labrc as command
from tests.cli.commands import labrc_json
from tests.exchange import by_hand
from tests.sequences import made

ITEMS = made.examples((10, 10, 10), ("up", "02", "flat"))
INPUTS = [frames for frames, _ in ITEMS]
STATES = [np.tanh(frames.cumsum(axis=0) @ [[0.1, 0.2, -0.1], [0.2, 0, 0.1]]) for frames in INPUTS]
LABELS = made.labels_of(ITEMS)
BOTH = [(np.hstack(pair), label) for *pair, label in zip(INPUTS, STATES, LABELS, strict=True)]
READOUT = {"readout.max_shift": 1, "readout.keep": 4}


def merits(report):
    return [
        (one["method"], one["accuracy"], pytest.approx(one["nrmse"])) for one in report["results"]
    ]


def test_every_way_to_import_gives_the_same_results(tmp_path):
    wanted = labrc.import_sequences(STATES, INPUTS, pd.Series(LABELS), settings=READOUT).to_json()
    assert wanted["classes"] == ["02", "flat", "up"]
    assert wanted["results"][0]["accuracy"] == 1
    states = list(zip(STATES, LABELS, strict=True))
    np.savez("a.npz", X=made.padded(states), u=made.padded(ITEMS), y=LABELS)
    np.save("X.npy", made.padded(states))
    made.write_long(tmp_path / "a.csv", BOTH)
    for arguments in (
        ["a.csv", "--sequence=sequence", "--states=c2,c3,c4", "--input=c0,c1", "--target=label"],
        ["a.npz", "--states=X", "--input=u", "--target=y", "--set=task.name=sequences"],
        [
            "X.npy",
            "--states=:",
            "--set=task.name=sequences",
            "--input-file",
            made.write_ts(tmp_path / "u.ts", ITEMS),
        ],
        [made.write_ts(tmp_path / "a.ts", BOTH), "--states=2:", "--input=0,1"],
    ):
        found = labrc_json("import", *arguments, *made.options(READOUT), "-o", "a.h5", "--force")
        assert merits(found) == merits(wanted)
    folder = made.write_folder(tmp_path / "trials", BOTH)
    found = labrc_json("import", folder, "--states=2:", "--input=c0,c1", "-o", "folder.h5")
    assert (found["classes"], found["results"][0]["accuracy"]) == (wanted["classes"], 1)


def test_python_may_state_the_split_and_pad_with_nan():
    is_test = np.arange(30) % 5 == 0
    states = made.padded(list(zip(STATES, LABELS, strict=True)))
    report = labrc.import_sequences(states, [one[:, 0] for one in INPUTS], LABELS, is_test=is_test)
    assert report.results[0].test_rows.tolist() == [0, 5, 10, 15, 20, 25]
    np.testing.assert_array_equal(report.states, np.vstack(STATES))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((STATES, INPUTS[1:], LABELS), "states of 30 sequences.*inputs of 29"),
        ((STATES, [INPUTS[0][1:], *INPUTS[1:]], LABELS), r"Sequence 0 .* has \d steps of states"),
        ((STATES, INPUTS, LABELS[1:]), "29 labels for 30 sequences"),
        ((STATES, INPUTS, [None, *LABELS[1:]]), "Sequence 0 .* has no label"),
        (([*STATES[:-1], STATES[-1][:, :2]], INPUTS, LABELS), "Sequence 29 .* has 2 column"),
        (("a.npz", INPUTS, LABELS), "`labrc import` reads files"),
    ],
)
def test_sequences_that_do_not_pair_up_are_refused(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        labrc.import_sequences(*arguments, output="a.h5")
    assert not list(tmp_path.iterdir())


def test_exported_states_import_again_with_their_split(run, tmp_path):
    report = run(made.write_ts(tmp_path / "a.ts", ITEMS))
    command("export", report.recording, "-o", "states.csv")
    columns = ("--sequence=sequence", "--states=node_*", "--input=input_*")
    choices = made.options(READOUT | {"readout.keep": 5})
    found = labrc_json("import", "states.csv", *columns, *choices, "-o", "again.h5")
    assert merits(found) == merits(report.to_json())


def test_results_and_answers_are_exported_with_their_classes_by_name(run, tmp_path):
    report = run(made.write_ts(tmp_path / "a.ts", ITEMS))
    result = report.result("class", "rrqr")
    for name in ("outputs", "results"):
        command("export", report.recording, "--what", name, "-o", f"{name}.csv")
    rows = made.read_rows(tmp_path / "outputs.csv")
    assert [row["label"] for row in rows] == LABELS[result.test_rows].tolist()
    assert [row["rrqr"] for row in rows] == [report.classes[int(one)] for one in result.output]
    assert float(made.read_rows(tmp_path / "results.csv")[1]["accuracy"]) == result.accuracy
    for suffix, load in ((".npz", np.load), (".mat", lambda p: loadmat(p, simplify_cells=True))):
        command("export", report.recording, "-o", f"all{suffix}")
        arrays = load(f"all{suffix}")
        assert arrays["sequence_label"].tolist() == LABELS.tolist()
        np.testing.assert_array_equal(arrays["confusion"][1], result.confusion)
        first, length = arrays["sequence_first_row"][7], arrays["sequence_length"][7]
        own = report.stimulus.sequences.rows_of(7)
        np.testing.assert_array_equal(arrays["states"][first:][:length], report.states[own])


@pytest.mark.slow
def test_a_drive_played_by_hand_gives_the_states_of_a_run(run, tmp_path):
    more = {"reservoir.nodes": 10, "reservoir.filter_nodes": 4.0}
    path = made.write_ts(tmp_path / "a.ts", ITEMS)
    same = (*made.options(made.SMALL | more | {"task.file": path}), "--bench=realistic")
    told = labrc_json("export", *same, "-o", "drive.npy")
    by_hand.save_text(tmp_path / "trace.csv", *by_hand.play(tmp_path / "drive.npy", told))
    assert labrc_json("import", "trace.csv", *same, "-o", "a.h5")["classes"] == ["02", "flat", "up"]
    ran = run(path, more, bench="realistic")
    np.testing.assert_allclose(labrc.replay("a.h5").states, ran.states, atol=3e-3)


def test_show_counts_the_sequences_of_each_class(tmp_path):
    for path in (made.write_ts(tmp_path / "a.ts", ITEMS), made.write_folder(tmp_path / "a", ITEMS)):
        facts = labrc_json("show", path)
        assert (facts["kind"], facts["channels"], facts["steps"]) == ("sequences", 2, [3, 8])
        assert facts["labels"] == {"up": 10, "02": 10, "flat": 10}
