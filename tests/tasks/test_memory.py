import numpy as np
import pytest

import labrc
from labrc.cli.report_text import print_report
from labrc.runs.report import analyse_states
from labrc.settings.experiment import load_experiment
from labrc.tasks.memory import memory_capacity, memory_target_count
from labrc.tasks.stimulus import make_stimulus
from labrc.views.figures import report_figure

TASK = {"name": "memory", "washout": 20, "train": 1500, "test": 1500}
SMALL = {"task": TASK | {"max_delay": 8, "max_cross_delay": 4}, "readout": {"max_shift": 2}}


@pytest.fixture(scope="module")
def stimulus():
    return make_stimulus(load_experiment(SMALL))


def capacity_of(states, stimulus):
    return memory_capacity(analyse_states(states, stimulus, curves=False).results)


def test_the_targets_are_uncorrelated_functions_of_past_inputs(stimulus):
    u = stimulus.inputs * stimulus.input_scale + stimulus.input_offset
    targets = stimulus.targets
    assert len(targets) == memory_target_count(stimulus.experiment.task) == 9 + 9 + 10
    assert targets["linear_3"][100] == pytest.approx(u[97])
    assert targets["quadratic_8"][100] == pytest.approx(3 * u[92] ** 2 - 1)
    assert targets["cross_1_4"][100] == pytest.approx(u[99] * u[96])
    assert np.flatnonzero(np.isnan(targets["cross_1_4"])).tolist() == [0, 1, 2, 3]
    correlations = np.corrcoef([target[8:] for target in targets.values()])
    assert abs(correlations - np.eye(len(targets))).max() < 0.1


def test_states_of_known_content_have_just_that_capacity(stimulus):
    names = ("linear_0", "linear_6", "quadratic_1", "cross_0_1")
    memory = capacity_of(np.nan_to_num([stimulus.targets[name] for name in names]).T, stimulus)
    for method, totals in {
        "unshifted": (2, 1, 1),
        "all": (6, 3, 3),
        "input_only": (3, 0, 0),
    }.items():
        found = [memory.total(method, kind) for kind in ("linear", "quadratic", "cross")]
        assert found == pytest.approx(totals, abs=1e-3)
    assert memory.profile("all", "cross") == pytest.approx([0, 1, 1, 1, 0], abs=1e-3)
    assert memory.cut_short() == ["linear"]


def test_half_noise_is_half_a_capacity_and_pure_noise_is_none(stimulus):
    noise = np.random.default_rng(1).standard_normal((len(stimulus.inputs), 6))
    assert capacity_of(noise, stimulus).total("all") == 0
    noise[:, 0] += stimulus.inputs
    assert capacity_of(noise, stimulus).total("unshifted") == pytest.approx(0.5, abs=0.05)


def test_a_replay_is_summarised_in_json_table_and_figure(tmp_path, capsys):
    first = labrc.run(SMALL, output=tmp_path / "a.h5").to_json()
    assert labrc.replay(tmp_path / "a.h5").to_json() == first
    assert first["memory"]["from_shifts_alone"] == pytest.approx(3)
    assert len(first["results"]) == 3 * 5

    report = labrc.replay(tmp_path / "a.h5", settings={"readout.max_shift": 4})
    memory = report.to_json()["memory"]
    assert memory["from_shifts_alone"] == pytest.approx(5)
    assert memory["capacity"]["all"]["total"] > first["memory"]["capacity"]["all"]["total"]
    assert memory["capacity"]["unshifted"]["total"] <= 10
    print_report(report, None, as_json=False)
    text = capsys.readouterr().out
    assert "Shifts alone supply 5.00" in text and "raise task.max_cross_delay" in text
    assert len(text.splitlines()) < 25 and len(repr(report).splitlines()) == 16
    assert len(report_figure(report).axes) == 3


def test_cross_memory_can_be_left_out(tmp_path):
    report = labrc.run(SMALL, output=tmp_path / "a.h5", settings={"task.max_cross_delay": 0})
    assert report.to_json()["memory"]["capacity"]["all"]["cross"] == 0
    assert len(report_figure(report).axes) == 2
