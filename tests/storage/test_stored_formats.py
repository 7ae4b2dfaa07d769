"""Files that labrc once wrote must open for good. Add to tests/stored; never replace."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import labrc
from labrc.settings.calibration_record import parse_record
from labrc.storage import journal
from labrc.storage.recording import read_recording, read_shot
from tests.cli.commands import labrc as run_labrc
from tests.cli.commands import labrc_json
from tests.storage import runs

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"


def python_in(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return names


@pytest.mark.parametrize("path", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_every_stored_file_is_known(path):
    assert labrc_json("show", path)["kind"] == path.name.split("-")[0].replace("journal", "partial")


def test_recording_format_1():
    recording = read_recording(STORED / "recording-1.h5")
    assert recording.states[-1, :2].tolist() == [0.5677122808903288, 0.6111371931118847]
    assert recording.timings[1][0].clock_offset_ppm == 19.88771613303797
    assert recording.agreement.snr_db == 56.92275262056612
    assert read_shot(recording.path, 1).pieces[0].trace.volts[0] == pytest.approx(-0.0283233307)
    assert labrc.replay(recording.path).analysis.max_shift == 2


def test_readout_format_1():
    states = read_recording(STORED / "recording-1.h5").states
    outputs = labrc.load_readout(STORED / "readout-1.h5").predict(states)
    last = {name: output[-1] for name, output in outputs.items()}
    assert last == pytest.approx({"prediction": -2.47314086143578, "observer": -2.23763248123087})


def test_recording_and_readout_format_2():
    report = labrc.replay(STORED / "recording-2.h5")
    sequences, readout = report.stimulus.sequences, labrc.load_readout(STORED / "readout-2.h5")
    assert report.classes == readout.classes == ("07", "a/b µ", "c")
    assert (report.stimulus.mask.shape, len(sequences), readout.pooling) == ((4, 2), 12, "mean")
    assert report.states[-1, 0] == 0.024191043992008426
    scores = readout.scores(report.states[sequences.rows_of(5)])
    assert list(scores.values()) == pytest.approx([0.089319593, 0.910133293, 0.000547115])


@pytest.mark.parametrize(
    ("version", "values"),
    [
        (1, {"delay_s": 1.2300033e-05, "scope_gain_v": -0.7999934, "dc_block": None}),
        (2, {"delay_s": 8.500028e-06, "dc_block": "receiver", "filter_order": 2, "bias_sign": -1}),
    ],
)
def test_a_calibration_keeps_its_values_and_runs_as_a_twin(version, values, tmp_path):
    stored = STORED / f"calibration-{version}.toml"
    record = parse_record(stored.read_text(encoding="utf-8"), stored.name)
    found = record.loop.model_dump() | record.parts.model_dump()
    assert {key: found[key] for key in values} == values
    settings = {"task.name": "narma10", "task.washout": 50, "task.train": 400, "task.test": 100}
    report = labrc.run(bench=stored, settings=settings, output=tmp_path / "twin.h5")
    # Light is never negative, so only a DC block leaves the states with no mean.
    assert (abs(report.states.mean()) < 0.1 * report.states.std()) == (version == 2)


def test_journal_format_1(tmp_path):
    (stored,) = STORED.glob("journal-1.*")
    recording = read_recording(journal.recover(shutil.copytree(stored, tmp_path / stored.name)))
    assert recording.states[-1, 0] == 0.4470729332209634
    assert list(recording.stimulus.targets) == ["a/b µ", "square"]


def test_a_transcript_shows_its_findings_and_a_cut_one_is_named(tmp_path):
    stored = STORED / "transcript-1.json"
    assert "triggered the scope, which gave 3,010 points" in run_labrc("show", stored).stdout
    (tmp_path / "cut.json").write_bytes(stored.read_bytes()[:2000])
    refused = run_labrc("show", tmp_path / "cut.json")
    assert (refused.exit_code, "not a whole one" in refused.stderr) == (2, True)


def test_what_is_written_today_is_plain_hdf5(tmp_path):
    def check_filters(name, node):
        if isinstance(node, h5py.Dataset):
            properties = node.id.get_create_plist()
            filters = {properties.get_filter(n)[0] for n in range(properties.get_nfilters())}
            assert filters == {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_FLETCHER32}

    with h5py.File(runs.record(tmp_path / "run.h5", 12)) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("labrc", 1)
        shots = np.array([file[f"shots/{number}/states"] for number in range(12)])
        np.testing.assert_array_equal(shots[11], runs.shot(11).states)
        np.testing.assert_allclose(file["states"], shots.mean(axis=0), atol=1e-14)
        noise = shots[:, 5:].var(axis=0, ddof=1).mean()
        signal = shots.mean(axis=0)[5:].var(axis=0).mean() - noise / 12
        assert file["states"].attrs["snr_db"] == pytest.approx(10 * np.log10(signal / noise))
        file.visititems(check_filters)


def test_the_manual_s_h5py_lines_read_the_example(monkeypatch):
    monkeypatch.chdir(ROOT)
    read, example = python_in("recording-format.md"), read_recording("data/simulated-lorenz.h5")
    np.testing.assert_array_equal(read["states"], example.states)
    np.testing.assert_array_equal(read["target"], example.stimulus.targets["observer"])
    np.testing.assert_allclose(read["volts"], read_shot(example.path).pieces[0].trace.volts)
    assert (read["experiment"]["task"]["name"], example.origin.source) == ("lorenz", "simulated")


def test_the_manual_s_readout_lines_run(tmp_path, monkeypatch):
    shutil.copy(STORED / "recording-1.h5", tmp_path / "monday.h5")
    shutil.copy(STORED / "readout-1.h5", tmp_path / "readout.h5")
    monkeypatch.chdir(tmp_path)
    names = python_in("readouts.md")
    assert names["latest"]["observer"] == names["outputs"]["observer"][-1]
