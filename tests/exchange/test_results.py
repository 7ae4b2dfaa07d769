import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from labrc.storage.recording import read_recording
from tests.cli.commands import errors, labrc_json
from tests.exchange.refusals import refusal


def rows_of(name):
    with Path(name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_arrays_hold_all_that_gives_the_reported_errors(direct_run, name):
    labrc_json("export", direct_run["recording"], "-o", name)
    saved = dict(np.load(name)) if name == "a.npz" else loadmat(name, squeeze_me=True)
    np.testing.assert_array_equal(saved["states"], read_recording(direct_run["recording"]).states)
    keys = list(zip(saved["result_target"], saved["result_method"], strict=True))
    assert dict(zip(keys, saved["result_nrmse"], strict=True)) == pytest.approx(errors(direct_run))

    index, rows = keys.index(("observer", "rrqr")), saved["test_rows"]
    mine = saved["columns"][:, 0] == index
    _, nodes, shifts = saved["columns"][mine].T
    output = saved["states"][rows[:, None] - shifts, nodes] @ saved["weights"][mine]
    output += saved["result_intercept"][index]
    np.testing.assert_allclose(saved["outputs"][:, index], output, atol=1e-8)
    wanted = saved["targets"][rows, list(saved["target_names"]).index("observer")]
    nrmse = np.sqrt(np.mean((output - wanted) ** 2)) / wanted.std()
    assert nrmse == pytest.approx(errors(direct_run)["observer", "rrqr"])


def test_each_part_as_csv(direct_run):
    path, keep = direct_run["recording"], "--set=readout.keep=7"
    labrc_json("export", path, "-o", "states.csv")
    labrc_json("export", path, keep, "--what=outputs", "-o", "outputs.csv")
    labrc_json("export", path, keep, "--what=results", "-o", "results.csv")
    states = read_recording(path).states
    np.testing.assert_array_equal(column(rows_of("states.csv"), "node_9"), states[:, 9])
    replayed = errors(labrc_json("replay", path, keep))
    results = {(row["target"], row["method"]): row for row in rows_of("results.csv")}
    assert {key: float(row["nrmse"]) for key, row in results.items()} == pytest.approx(replayed)
    assert len(results["observer", "rrqr"]["columns"].split()) == 7
    output, wanted = (column(rows_of("outputs.csv"), f"observer:{k}") for k in ("rrqr", "target"))
    nrmse = np.sqrt(np.mean((output - wanted) ** 2)) / wanted.std()
    assert nrmse == pytest.approx(replayed["observer", "rrqr"])


def test_a_target_named_like_a_formula_stays_text():
    table = np.random.default_rng(1).normal(size=(100, 3))
    np.savetxt("in.csv", table, delimiter=",", header="u,x,=A1/µ", comments="", encoding="utf-8")
    labrc_json("import", "in.csv", "--input=u", "--states=x", "--target=2", "-o", "a.h5")
    labrc_json("train", "a.h5", "-o", "r.h5")
    for number, arguments in enumerate(
        [
            ("export", "a.h5"),
            ("export", "a.h5", "--what=outputs"),
            ("export", "a.h5", "--what=results"),
            ("export", "r.h5"),
            ("predict", "r.h5", "a.h5"),
        ]
    ):
        labrc_json(*arguments, "-o", f"{number}.csv")
        text = Path(f"{number}.csv").read_text(encoding="utf-8")
        assert text.count("'=A1/µ") == text.count("=") > 0
    labrc_json("export", "a.h5", "-o", "a.mat")
    assert loadmat("a.mat", squeeze_me=True)["target_names"] == "=A1/µ"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "a.npy"], ".csv, .npz or .mat"),
        (["--bench=ideal"], "--bench has no effect on a recording"),
        (["--set=reservoir.beta=1"], "cannot change once the data is recorded"),
    ],
)
def test_bad_input(direct_run, arguments, cause):
    assert cause in refusal("export", direct_run["recording"], "-o", "a.csv", *arguments)
