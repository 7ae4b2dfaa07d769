import h5py
import numpy as np
import pandas
import pytest

import labrc
from labrc_simulator import tanh_states
from tests.cli.commands import labrc_json

INPUTS = np.random.default_rng(0).uniform(-1, 1, 400)
STATES = tanh_states(INPUTS, [0.9, -0.4, 0.3, -1.0], seed=1)
TARGET = 2 * np.roll(STATES[:, 1], 2) - STATES[:, 3] + 5
SMALL = {"readout": {"max_shift": 3, "keep": 4}}


def errors(report):
    return [result.nrmse for result in report.results]


def test_arrays_become_a_recording_whose_readout_finds_what_made_the_target(tmp_path):
    report = labrc.import_states(STATES, INPUTS, TARGET, settings=SMALL)
    assert report.recording.parent.name == "recordings"
    with h5py.File(report.recording) as file:
        np.testing.assert_array_equal(file["states"], STATES)
        np.testing.assert_array_equal(file["inputs"], INPUTS)
    assert report.result("target", "all").nrmse < 1e-6
    assert errors(labrc.replay(report.recording)) == errors(report)
    outputs = labrc.train(report, method="all").predict(STATES)["target"]
    np.testing.assert_allclose(outputs[10:], TARGET[10:], atol=1e-6)


def test_frames_files_and_the_command_agree_with_arrays():
    frame = pandas.DataFrame(STATES, columns=list("abcd")).assign(u=INPUTS, y=TARGET**2)
    frame.to_csv("data.csv", index=False)
    np.save("states.npy", STATES)
    np.save("inputs.npy", INPUTS)
    expected = errors(labrc.import_states(STATES.tolist(), INPUTS[:, None], TARGET**2))
    for arguments in (
        (frame[list("abcd")], frame["u"], frame["y"]),
        (("data.csv", ":4"), ("data.csv", "u"), ("data.csv", 5)),
        ("states.npy", "inputs.npy", {"y": TARGET**2}),
        ("states.npy", INPUTS, frame[["y"]]),
    ):
        report = labrc.import_states(*arguments)
        assert report.results[0].target == "y"
        assert errors(report) == pytest.approx(expected, rel=1e-6)
    printed = labrc_json("import", "data.csv", "--states=:4", "--input=u", "--target=y", "-oc.h5")
    assert [one["nrmse"] for one in printed["results"]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("inputs", "targets", "names"),
    [
        (INPUTS, None, ["ahead+1"]),
        (np.c_[INPUTS, INPUTS**2], None, ["ahead+1[0]", "ahead+1[1]"]),
        (INPUTS, np.c_[TARGET, INPUTS], ["target0", "target1"]),
        (INPUTS, {"late": np.append(TARGET[:-1], np.nan)}, ["late"]),
    ],
)
def test_targets_get_names(inputs, targets, names):
    report = labrc.import_states(STATES, inputs, targets, settings=SMALL)
    assert list(report.stimulus.targets) == names


def with_nan(values, row):
    spoiled = values.copy()
    spoiled[row] = np.nan
    return spoiled


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((STATES.T, INPUTS), "4 rows and the inputs 400.*transpose"),
        ((STATES[:-1], INPUTS), "399 rows and the inputs 400"),
        ((STATES, INPUTS, TARGET[1:]), "targets have 399 rows"),
        ((STATES[None], INPUTS), r"shape \(1, 400, 4\)"),
        (([[1, 2], [3]], INPUTS), "differ in length"),
        ((STATES, None), "no inputs"),
        ((STATES * 1j, INPUTS), "complex"),
        ((with_nan(STATES, 0), INPUTS), "states, row 0 .*NaN"),
        ((STATES, with_nan(INPUTS, 7)), "inputs, row 7 .*NaN"),
        ((np.ma.masked_greater(STATES, 0), INPUTS), "NaN"),
        ((STATES, INPUTS, {"a": TARGET, "b": TARGET[1:]}), "one value a row"),
        ((STATES, INPUTS, np.ones(400)), "constant"),
        (("absent.csv", INPUTS), "absent.csv"),
    ],
)
def test_bad_data_is_named_and_leaves_no_file(arguments, cause, tmp_path):
    with pytest.raises(labrc.InputError, match=cause):
        labrc.import_states(*arguments, output="a.h5")
    assert list(tmp_path.iterdir()) == []


def test_no_file_is_replaced_unless_asked_and_never_the_data():
    with h5py.File("data.h5", "w") as file:
        file["states"] = STATES
    with pytest.raises(labrc.InputError, match=r"data\.h5"):
        labrc.import_states("data.h5", INPUTS, output="data.h5", force=True)
    labrc.import_states("data.h5", INPUTS, output="a.h5", settings=SMALL)
    with pytest.raises(labrc.InputError, match="exists"):
        labrc.import_states(STATES, INPUTS, output="a.h5")


def test_each_file_can_be_one_step():
    for step, (value, nodes) in enumerate(zip(INPUTS[:50], STATES, strict=False)):
        pandas.DataFrame({"u": value, "S": nodes}).to_csv(f"scan_{step}.csv", index=False)
    scans = ("scan_*.csv", "S")
    expected = errors(labrc.import_states(STATES[:50], INPUTS[:50], settings=SMALL))
    for inputs in (INPUTS[:50], ("scan_*.csv", "u")):
        report = labrc.import_states(scans, inputs, files_are="steps", settings=SMALL)
        assert errors(report) == pytest.approx(expected)
    with pytest.raises(labrc.InputError, match="--files-are steps"):
        labrc.import_states(scans, INPUTS[:50])
    with pytest.raises(labrc.InputError, match="the states are not files"):
        labrc.import_states(STATES, INPUTS, files_are="steps")


def test_a_readout_of_standardised_nodes_applies_to_the_measured_units():
    mixed = STATES * [1, 1e-9, 1, 1e-9]
    settings = SMALL | {"readout.standardise": True}
    report = labrc.import_states(mixed, INPUTS, TARGET, settings=settings)
    outputs = labrc.train(report, method="all").predict(mixed)["target"]
    np.testing.assert_allclose(outputs[10:], TARGET[10:], atol=1e-6)
