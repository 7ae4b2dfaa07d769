import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.signal import lfilter

import labrc
from labrc.storage.recording import read_recording
from tests.cli.commands import SHORT, errors, labrc_json
from tests.cli.commands import labrc as command
from tests.exchange.by_hand import play, save_text
from tests.exchange.refusals import refusal


def run(name, *settings):
    settings = [f"--set={setting}" for setting in ("readout.max_shift=1", *settings)]
    return labrc_json("run", *SHORT, *settings, "--no-figure", "-o", name)


@pytest.mark.parametrize("method", ["rrqr", "greedy", "all", "unshifted"])
def test_a_saved_readout_gives_the_replay_s_output(direct_run, method):
    path = direct_run["recording"]
    labrc_json("train", path, "--method", method, "--target=observer", "-o", "r.h5")
    report = labrc.replay(path)
    result, outputs = (
        report.result("observer", method),
        labrc.load_readout("r.h5").predict(report.states),
    )
    assert list(outputs) == ["observer"]
    np.testing.assert_allclose(outputs["observer"][result.test_rows], result.output, atol=1e-6)
    predicted = labrc_json("predict", "r.h5", path, "-o", "out.npz")
    assert errors(predicted) == pytest.approx({("observer", method): result.nrmse})
    np.testing.assert_array_equal(np.load("out.npz")["outputs"][:, 0], outputs["observer"])


@given(rows=st.integers(0, 30), seed=st.integers(0, 99))
def test_row_by_row_is_the_batch_to_the_last_bit(readout_path, rows, seed):
    readout = labrc.load_readout(readout_path)
    states, stream = np.random.default_rng(seed).normal(size=(rows, 10)), readout.stream()
    stepped = [stream.step(row) for row in states]
    for name, batch in readout.predict(states).items():
        np.testing.assert_array_equal([outputs[name] for outputs in stepped], batch)
        assert np.isnan(batch).sum() == min(rows, readout.targets[name].columns[:, 1].max())


def test_wrong_states_are_refused_and_leave_a_stream_as_it_was(readout_path):
    readout, states = labrc.load_readout(readout_path), np.ones((12, 10))
    stream = readout.stream()
    for row in states[:-1]:
        stream.step(row)
    for bad, cause in [(np.ones(9), "9 nodes"), (np.full(10, np.nan), "nan"), (states, "shape")]:
        with pytest.raises(labrc.InputError, match=cause):
            stream.step(bad)
        with pytest.raises(labrc.InputError, match=cause):
            readout.predict(bad[None])
    assert stream.step(states[-1])["observer"] == readout.predict(states)["observer"][-1]


@pytest.mark.parametrize("name", ["taps.csv", "taps.npz", "taps.mat"])
def test_taps_are_fir_filters(direct_run, readout_path, name):
    labrc_json("export", readout_path, "-o", name)
    if name == "taps.csv":
        table = np.loadtxt(name, delimiter=",", skiprows=11, usecols=range(2, 14))
        taps, intercept = table[:, :-1], table[0, -1]
    else:
        saved = dict(np.load(name)) if name == "taps.npz" else loadmat(name, squeeze_me=True)
        taps, intercept = saved["taps"][1], saved["intercepts"][1]
    states = read_recording(direct_run["recording"]).states
    filtered = intercept + sum(map(lfilter, taps, np.ones((10, 1)), states.T))
    wanted = labrc.load_readout(readout_path).predict(states)["observer"]
    np.testing.assert_allclose(filtered[10:], wanted[10:], atol=1e-9)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("seed=2", "the seed, 2 and not 1, draws it"),
        ("reservoir.mask_fraction=1", "the mask differs"),
        ("reservoir.nodes=8", "reservoir.nodes is 8, not 10"),
        ("reservoir.beta=0.7", "reservoir.beta is 0.7, not 0.8"),
        ("reservoir.delay_nodes=11", "reservoir.delay_nodes is 11.0, not 10.0"),
        ("acquisition.sample_at=0.5", "acquisition.sample_at is 0.5, not 1.0"),
        ("reservoir.kind=tanh", "reservoir.kind is tanh, not delay"),
        ("bench.loop.delay_s=2e-5", "the node time is 2e-06 s, not 1e-06"),
    ],
)
def test_another_reservoir_is_refused_by_name(readout_path, setting, cause):
    run("other.h5", setting)
    assert cause in refusal("predict", readout_path, "other.h5", "-o", "out.csv")


def test_states_in_other_units_are_refused(readout_path):
    told = labrc_json("export", *SHORT, "--bench=realistic", "-o", "drive.npy")
    save_text("scope.csv", *play(Path("drive.npy"), told, rate_hz=3e6))
    labrc_json("import", "scope.csv", *SHORT, "-o", "volts.h5")
    assert "volts at the scope, not units of v" in refusal("predict", readout_path, "volts.h5")


def test_another_input_scaling_is_named(readout_path):
    run("longer.h5", "task.train=900")
    stimulus = read_recording("longer.h5").stimulus
    result = command("predict", readout_path, "longer.h5", "--json")
    assert f"mean {stimulus.input_offset:.6g}" in result.stderr
    assert '"same_input_scaling": false' in result.stdout


def test_a_new_seed_is_new_input_for_the_same_reservoir(direct_run, readout_path):
    arguments = ["--bench=realistic", "--set=seed=2", "--record=fresh.h5"]
    report = labrc_json("predict", readout_path, *arguments)
    old, fresh = (read_recording(path).stimulus for path in (direct_run["recording"], "fresh.h5"))
    run("plain.h5", "seed=2")
    plain = read_recording("plain.h5").stimulus
    series = plain.inputs * plain.input_scale + plain.input_offset
    np.testing.assert_array_equal(fresh.mask, old.mask)
    np.testing.assert_allclose(fresh.inputs, (series - old.input_offset) / old.input_scale)
    assert all(one["nrmse"] < 1.5 * one["nrmse_when_trained"] for one in report["results"])


@pytest.mark.parametrize("kind", ["delay", "tanh"])
def test_a_new_series_is_played_with_the_training_scale(kind):
    series = 50 + 10 * np.sin(0.3 * np.arange(1000)) * np.cos(0.011 * np.arange(1000))
    np.save("old.npy", series)
    np.save("new.npy", series[60:220])
    run("a.h5", "task.name=series", "task.file=old.npy", f"reservoir.kind={kind}")
    labrc_json("train", "a.h5", "--set=readout.ridge=1e-6", "-o", "r.h5")
    labrc_json("predict", "r.h5", "new.npy", "--bench=ideal", "-o", "out.npz")
    wanted = labrc.load_readout("r.h5").predict(read_recording("a.h5").states)["ahead+1"]
    np.testing.assert_allclose(np.load("out.npz")["outputs"][100:, 0], wanted[160:220], atol=0.01)
    if kind == "tanh":
        assert "seed is 2, not 1" in refusal("predict", "r.h5", "--set=seed=2")


def test_a_table_s_own_target_is_scored_and_an_absent_one_is_not(direct_run, readout_path):
    stimulus = read_recording(direct_run["recording"]).stimulus
    series = stimulus.inputs * stimulus.input_scale + stimulus.input_offset
    table = np.column_stack([series, stimulus.targets["observer"]])
    np.savetxt("new.csv", table, delimiter=",", header="x,observer", comments="")
    arguments = ["predict", readout_path, "new.csv", "--bench=realistic"]
    assert "--input" in refusal(*arguments)
    nrmse = errors(labrc_json(*arguments, "--input=x"))
    assert nrmse["prediction", "rrqr"] is None
    assert nrmse["observer", "rrqr"] == pytest.approx(errors(direct_run)["observer", "rrqr"], 0.05)


def test_an_experiment_file_gives_the_task_and_keeps_the_mask(readout_path):
    text = 'seed = 5\n[task]\ntrain = 50\ntest = 50\n[reservoir]\nmask = "uniform"\nbeta = 0.8'
    Path("next.toml").write_text(text, encoding="utf-8")
    report = labrc_json("predict", readout_path, "next.toml", "--bench=ideal")
    assert report["scored_rows"] == [450, 500]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--bench"),
        (["--bench=ideal", "--set=reservoir.rho=0.3"], "reservoir.rho is 0.3, not 0.4"),
        (["--bench=ideal", "--set=bench.loop.delay_s=2e-5"], "The bench ideal is not"),
        (["--bench=ideal", "--set=bench.awg.max_vpp=0.1"], "awg.max_vpp"),
        (["--bench=ideal", "-o", "out.txt"], ".csv, .npz or .mat"),
    ],
)
def test_bad_input_is_refused_before_any_shot(readout_path, arguments, cause):
    assert cause in refusal("predict", readout_path, *arguments)


def test_training_never_replaces_its_recording(direct_run):
    shutil.copy(direct_run["recording"], "a.h5")
    assert "Choose another name" in refusal("train", "a.h5", "-o", "./a.h5", "--force")
    assert "prediction, observer" in refusal("train", "a.h5", "--target=z", "-o", "r.h5")
