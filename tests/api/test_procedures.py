import numpy as np
import pytest

import labrc
from labrc.settings.bench_files import load_bench
from tests.acquisition.benches import SHORT
from tests.cli.commands import SHORT as SHORT_FLAGS
from tests.cli.commands import labrc_json


@pytest.mark.slow
def test_an_open_bench_takes_up_its_new_record(lab):
    path, instruments = lab
    truth = load_bench(path).loop
    path.write_text(path.read_text().partition("[loop]")[0])
    with labrc.open_bench(path) as bench:
        with pytest.raises(labrc.InputError, match="calibrate"):
            bench.states([0.0])
        calibration = labrc.calibrate(bench)
        tuning = labrc.tune(bench=bench, shots=4, settings=SHORT)
        sweep = labrc.sweep(tuning.experiment, bench=bench, vary={"seed": [1]}, output="seeds")
        assert not instruments["laser"].output_on
        report = bench.run(tuning.experiment)
    assert calibration.loop["v_pi_rf_v"] == pytest.approx(truth.v_pi_rf_v, rel=0.02)
    assert report.data.origin.calibration_toml == calibration.path.read_text()
    assert sweep.grid("observer", "all")[0] == pytest.approx(
        report.result("observer", "all").nrmse, rel=0.5
    )
    frame = calibration.to_frame().set_index("key")
    assert frame.loc["delay_s", "value"] == calibration.to_json()["loop"]["delay_s"]
    assert calibration.plot().axes


def test_tune_is_the_command_and_saves_only_if_asked(tmp_path):
    tuning = labrc.tune(shots=np.int64(5), ranges={"reservoir.phi": 0.2}, settings=SHORT)
    assert list(tmp_path.iterdir()) == []
    printed = labrc_json("tune", *SHORT_FLAGS, "--shots=5", "--range=phi=0.2", "-o", "t.toml")
    assert tuning.best.settings == printed["best"]["settings"]
    assert tuning.to_frame()["nrmse"].min() == printed["best"]["nrmse"]
    assert [axes.get_xlabel() for axes in tuning.plot().axes] == ["Point", *tuning.ranges]


def test_a_sweep_takes_arrays_and_gives_a_row_a_point():
    betas = np.array([0.4, 0.8])
    sweep = labrc.sweep(vary={"reservoir.beta": betas}, output="beta", settings=SHORT, workers=1)
    frame = sweep.to_frame()
    assert frame["reservoir.beta"].tolist() == [0.4, 0.8]
    alone = labrc.run(settings=SHORT).result("observer", "rrqr").nrmse
    assert frame["nrmse.observer.rrqr"][1] == pytest.approx(alone)
    assert sweep.plot().axes[0].get_xlabel() == "reservoir.beta"


def test_a_report_trains_with_the_settings_that_it_was_analysed_with(tmp_path):
    recording = labrc.run(settings=SHORT, output="run.h5").recording
    report = labrc.replay(recording, settings={"readout.keep": 7})
    readout = labrc.train(report, method="greedy", targets="observer")
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]
    result = report.result("observer", "greedy")
    outputs = readout.predict(report.states)["observer"]
    np.testing.assert_allclose(outputs[result.test_rows], result.output, atol=1e-6)
    assert list(zip(*readout.to_frame()[["node", "shift"]].values.T, strict=True)) == [
        *result.columns
    ]
    assert readout.plot().axes[0].get_title() == "observer"
    saved = labrc.train(recording, output="readout.h5")
    np.testing.assert_array_equal(
        labrc.load_readout("readout.h5").taps("prediction"), saved.taps("prediction")
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: labrc.open_bench(None), "bench file"),
        (lambda: labrc.open_bench("absent.toml"), "no bench file"),
        (lambda: labrc.open_bench(settings={"reservoir.nodes": 5}), "`states` or `run`"),
        (lambda: labrc.run(np.zeros(3)), "The experiment is"),
        (lambda: labrc.tune(shots=2.5), "whole number"),
        (lambda: labrc.tune(also="colour"), "colour"),
        (lambda: labrc.tune(ranges={"beta": (1, 2, 3)}), "low, high"),
        (lambda: labrc.sweep(vary=["seed"], output="x"), "keys and their values"),
        (lambda: labrc.sweep(vary={"seed": 3}, output="x"), "list of one or more"),
        (lambda: labrc.sweep(vary={"seed": [1]}, output=None), "Give a path"),
        (lambda: labrc.sweep(vary={"seed": [1]}, settings={"seed": 2}, output="x"), "both"),
        (lambda: labrc.train(np.zeros(3)), "Give a path"),
    ],
)
def test_a_wrong_argument_is_named_and_leaves_no_file(call, cause, tmp_path):
    with pytest.raises(labrc.InputError, match=cause):
        call()
    assert list(tmp_path.iterdir()) == []
