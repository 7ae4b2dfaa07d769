"""The figures that docs/tuning.md gives, at full size."""

import math
from pathlib import Path

import labrc
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.tuning.search import Search, tune

NARMA10 = Path(__file__).resolve().parents[2] / "data" / "narma10.toml"


def test_60_shots_with_the_mask_cut_the_lorenz_error(tmp_path):
    def test_nrmse(experiment):
        report = labrc.run(experiment, bench="realistic", output=tmp_path / "a.h5", force=True)
        errors = [report.result(target, "greedy").nrmse for target in ("prediction", "observer")]
        return math.sqrt(math.prod(errors))

    paper = load_experiment(None)
    tuning = tune(paper, load_bench("realistic"), Search(shots=60, also=["mask"]))
    assert test_nrmse(paper) >= 2.5 * test_nrmse(tuning.experiment)


def test_narma10_with_a_seed_that_was_not_tuned_on(tmp_path):
    # The first such seed whose series has no burst; the docs give the errors of those that have.
    report = labrc.run(NARMA10, settings={"seed": 3}, output=tmp_path / "a.h5")
    result = report.result("narma10", "greedy")
    assert report.states.shape[1] == 50
    assert len(result.columns) <= 50
    assert result.nmse <= 0.03
