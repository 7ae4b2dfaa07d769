import re
import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_own_data_is_learned_far_better_than_from_the_input_alone():
    report = run_example("own_data")["report"]
    assert report.result("mine", "greedy").nrmse < 0.1 < report.result("mine", "input_only").nrmse
    assert Path("own_data.png").stat().st_size > 10_000


@pytest.mark.slow
def test_an_unknown_bench_is_calibrated_tuned_and_run():
    made = run_example("calibrate_tune_run")
    assert "[loop]" not in Path("emulated.toml").read_text()
    assert made["report"].data.origin.source == "emulated"
    assert made["report"].experiment.reservoir.beta == made["tuning"].best.settings["beta"]
    assert made["report"].result("observer", "greedy").nrmse < 0.3


def test_the_pipeline_feeds_both_libraries(capsys):
    run_example("pipeline")
    scores = dict(re.findall(r"(\S+): R2 (\S+)", capsys.readouterr().out))
    assert scores.keys() == {"scikit-learn", "ReservoirPy"}
    assert min(map(float, scores.values())) > 0.98


@pytest.mark.slow
def test_the_code_of_the_manual_runs_as_written():
    (page,) = (EXAMPLES.parent / "docs").rglob("python.md")
    made = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, made)
    assert made["fewer"].result("mine", "greedy").nrmse < 0.2
    assert not made["sweep"].failed
    assert np.std(made["outputs"][:, 0] - made["target"][1500:]) < 0.1
