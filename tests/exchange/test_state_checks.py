"""Tables of states that would give a false error figure."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from labrc.exchange.state_checks import rows_ahead
from labrc.storage.recording import read_recording
from tests.cli.commands import errors, labrc
from tests.exchange.refusals import refusal

RECALL = ["--set=task.ahead=-1", "--set=readout.max_shift=0", "-o", "out.h5", "--force"]
INPUTS = np.random.default_rng(3).uniform(-1, 1, 260).round(4)


def reservoir(inputs, nodes=4):
    """Each node mixes the last three inputs."""
    weights = np.random.default_rng(nodes).normal(size=(nodes, 3))
    mixed = np.column_stack([np.convolve(inputs, taps)[: len(inputs)] for taps in weights])
    return np.tanh(0.4 * mixed).round(5)


STATES = reservoir(INPUTS)[:200]


def save(name, values, header="", fmt="%.8g"):
    np.savetxt(name, values, fmt, ",", header=header, comments="")
    return name


def table(states, header="u,a,b,c,d"):
    values = np.column_stack([INPUTS[: len(states)], states])
    return save("table.csv", values, header), "--input=u", "--states=1:"


def imported(*arguments):
    """The test NMSE of the nodes alone, and the warnings."""
    result = labrc("import", *arguments, *RECALL, "--json")
    assert result.exit_code == 0, result.stderr
    return errors(json.loads(result.stdout), "nmse")["ahead-1", "unshifted"], result.stderr


@pytest.fixture
def clean_nmse():
    nmse, said = imported(*table(STATES))
    assert "Warning" not in said and nmse < 0.1
    return nmse


@pytest.fixture
def input_file():
    np.save("u.npy", INPUTS)
    return "--input-file=u.npy"


@pytest.mark.parametrize("mark", [9.9e37, -9.9e37, 9.91e37, 199.999e99, 9.99999e9, -1e20, 3.4e38])
def test_an_overload_mark_is_refused_with_its_place(mark):
    states = STATES.copy()
    states[70, 2] = mark
    message = refusal("import", *table(states), *RECALL)
    assert "line 72, column 'c'" in message and "overrange mark" in message


def test_a_wild_value_that_is_no_known_mark_is_named():
    states = STATES.copy()
    states[70, 2] = -999
    assert "line 72, column 'c': -999 is far outside" in imported(*table(states))[1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_stuck_node_does_not_blind_the_checks():
    states = np.column_stack([STATES[1:], np.full(199, 2.5979506)])
    assert "the next input" in imported(*table(states, "u,a,b,c,d,stuck"))[1]


def test_volts_beside_nanoamperes_give_the_clean_result(clean_nmse):
    mixed = table(STATES * [1, 1e-9, 1e-9, 1e-9])
    nmse, said = imported(*mixed)
    assert nmse == pytest.approx(clean_nmse, rel=0.05) and "readout.standardise" in said
    assert imported(*mixed, "--set=readout.standardise=false")[0] > 5 * clean_nmse


def test_pandas_header_over_whole_numbers_is_no_step(clean_nmse, input_file):
    codes = save("codes.csv", (1e5 * STATES).round(), "0,1,2,3", "%d")
    assert imported(codes, "--states=:", input_file)[0] == pytest.approx(clean_nmse, rel=0.02)


@pytest.mark.parametrize("length", [200, 260])
def test_an_input_headed_0_is_brought_into_step(length):
    np.save("x.npy", STATES)
    imported("x.npy", "--states=:", "--input-file", save("u.csv", INPUTS[:length], "0"))
    assert read_recording("out.h5").stimulus.inputs[:3].tolist() == INPUTS[:3].tolist()


@pytest.mark.parametrize(("lead", "words"), [(1, "the next input"), (3, "the input 3 rows later")])
def test_states_that_foretell_a_random_drive_are_out_of_step(lead, words):
    assert f"The states follow {words}" in imported(*table(STATES[lead:]))[1]


def test_a_drive_that_can_be_foretold_raises_no_alarm():
    logistic = [0.3]
    for _ in range(300):
        logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    for drive in (np.array(logistic), np.sin(0.3 * np.arange(301))):
        assert rows_ahead(reservoir(drive)[1:], drive[:-1]) is None
    for seed in range(20):
        drive = np.random.default_rng(seed).normal(size=150)
        assert rows_ahead(reservoir(drive, 30), drive) == 0


@pytest.mark.parametrize("input_count", [50, 260])
def test_one_file_a_step_is_suggested_and_read(input_count):
    spectra = reservoir(INPUTS, 45)[:50]
    for step, spectrum in enumerate(spectra, 1):
        save(f"scan_{step}.txt", np.column_stack([np.arange(45), spectrum]), "f,S")
    np.save("u.npy", INPUTS[:input_count])
    scans = ["scan_*.txt", "--states=S", "--input-file=u.npy"]
    assert "--files-are steps" in imported(*scans)[1]
    assert imported(*scans, "--files-are=steps")[0] < 0.05
    assert np.array_equal(read_recording("out.h5").states, spectra)
    Path("scan_20.txt").unlink()
    assert "scan_21.txt comes next after scan_19.txt" in imported(*scans, "--files-are=steps")[1]


def test_a_transposed_matrix_is_named():
    np.save("x.npy", STATES.T)
    np.save("u.npy", INPUTS[:200])
    result = labrc("import", "x.npy", "--states=:", "--input-file=u.npy", *RECALL)
    assert "transpose" in result.stderr


def test_empty_rows_at_either_end_are_dropped_but_not_those_within():
    states = STATES.copy()
    states[[0, 1, -1]] = np.nan
    assert "2 row(s) at the start and 1 at the end" in imported(*table(states))[1]
    recording = read_recording("out.h5")
    assert np.array_equal(recording.states, STATES[2:-1])
    assert np.array_equal(recording.stimulus.inputs, INPUTS[2:199])
    states[50] = np.nan
    assert "line 52" in refusal("import", *table(states), *RECALL)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("U,A,B", ""),
        ("u,a,b\nV,V,nA", ""),
        ("u,a,b\n(V),[V],a.u.", ""),
        ("u,a,b\nV,V,nA\n,pad 3,dark", ""),
        ("u,a,b", "{},"),
        ("SetupTitle, I/V-t\nDimension1, 200, 200, 200\nDataName, u, a, b", "DataValue, "),
    ],
    ids=["capitals", "units", "units in brackets", "Origin", "R", "parameter analyser"],
)
def test_columns_are_found_by_name_under_each_kind_of_header(header, label):
    rows = enumerate(zip(INPUTS, *STATES.T[:2], strict=False), 1)
    lines = [label.format(number) + ",".join(map(str, row)) for number, row in rows]
    Path("table.csv").write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    assert "Warning" not in imported("table.csv", "--input=u", "--states=a,b")[1]
    assert np.array_equal(read_recording("out.h5").states, STATES[:, :2])


def test_two_columns_that_differ_only_in_case_are_not_guessed_between():
    name, *_ = table(STATES, "u,vx,VX,c,d")
    assert "letter case" in refusal("import", name, "--input=u", "--states=Vx", *RECALL)


def test_an_array_of_three_dimensions_says_how_to_reshape_it():
    np.savez("a.npz", u=INPUTS[:200], X=STATES.reshape(4, 50, 4))
    message = refusal("import", "a.npz", "--input=u", "--states=X", *RECALL)
    assert "3 dimensions, shape (4, 50, 4)" in message and "X.reshape(-1, 4)" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "status", "words", "is_clean"),
    [
        ("rigol_ds1000z.wfm", 0, "Prefer CSV", False),
        ("states_clean.csv", 0, "", True),
        ("states_overrange.csv", 2, "line 72, column 'x2'", False),
        ("states_mixed_units.csv", 0, "readout.standardise", True),
        ("input_pandas_header.csv", 0, "read as names", True),
        ("states_pandas_int.csv", 0, "read as names", True),
        ("states_nan_in_washout.csv", 0, "left out", True),
        ("sequences_3d.npz", 2, "3 dimensions", False),
        ("file_per_step/", 0, "--files-are steps", False),
    ],
)
def test_the_sample_commands(samples, tmp_path, monkeypatch, name, status, words, is_clean):
    monkeypatch.chdir(samples / "misread")
    command = json.loads(Path("expected.json").read_text(encoding="utf-8"))[name]["command"]
    arguments = [tmp_path / word if word == "out.h5" else word for word in shlex.split(command)]
    result = labrc(*arguments[1:], "--json")
    assert result.exit_code == status and words in result.stderr
    if is_clean:
        nmse = errors(json.loads(result.stdout), "nmse")["ahead-1", "unshifted"]
        assert nmse == pytest.approx(0.0155, rel=0.01)
