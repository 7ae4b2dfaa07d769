"""The studies' numbers against plain versions, against `labrc run` and against the bench."""

from collections import Counter

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import labrc
from labrc.settings.experiment import Experiment, load_experiment
from labrc.storage.recording import read_recording
from labrc.studies.diversity import covariance_rank, joint_permutation_entropy
from labrc.studies.run import run_study
from labrc.studies.trials import simulated_states
from labrc.tasks.stimulus import make_stimulus
from labrc_simulator import loop_states
from tests.studies.small import SMALL, small_study


def plain_nrmse(columns, target):
    """Rows 50 to 649 train, with the paper's ridge."""
    x, y = columns - columns[50:650].mean(axis=0), target - target[50:650].mean()
    damped = np.vstack([x[50:650], 1e-3 * np.eye(x.shape[1])])
    weights = scipy.linalg.lstsq(damped, np.r_[y[50:650], np.zeros(x.shape[1])])[0]
    return np.sqrt(np.mean((x[650:] @ weights - y[650:]) ** 2)) / y[650:].std()


def test_the_curves_are_those_of_scipy():
    stimulus = make_stimulus(load_experiment(None, SMALL))
    states = loop_states(stimulus.inputs, stimulus.mask)
    shifted = np.hstack([np.roll(states, shift, axis=0) for shift in range(4)])
    pivots = scipy.linalg.qr(shifted[50:650] - shifted[50:650].mean(axis=0), pivoting=True)[2]
    for curve in small_study(masks=1).parts[0].curves:
        target = stimulus.targets[curve["target"]]
        expected = [plain_nrmse(shifted[:, pivots[:keep]], target) for keep in (10, 20, 30, 40)]
        assert curve["rrqr"] == pytest.approx(expected, rel=1e-6)
        assert curve["unshifted"] == pytest.approx(plain_nrmse(states, target), rel=1e-6)


def test_means_and_error_bars_come_from_distinct_masks():
    part = small_study(masks=3).parts[0]
    curve, each = part.curves[0], part.by_mask[:3]
    rrqr, random = (np.array([one[method] for one in each]) for method in ("rrqr", "random"))
    assert len({one["unshifted"] for one in each}) == 3
    assert curve["rrqr"] == pytest.approx(rrqr.mean(axis=0))
    assert curve["improvement_pct"] == pytest.approx(100 - 100 * rrqr.sum(0) / random.sum(0))
    assert curve["improvement_std"] == pytest.approx(np.std(100 - 100 * rrqr / random, axis=0))
    assert small_study(masks=2).parts[0].by_mask[:2] == each[:2]


def test_the_studies_agree_where_they_overlap():
    shifts = small_study().parts[0].curves[1]
    longest = small_study("max-shift", sizes=[10])
    by_shift, by_size = (part.curves[1] for part in longest.parts)
    for method in ("rrqr", "random", "greedy"):
        assert by_shift[method][by_shift["max_shift"].index(3)] == pytest.approx(shifts[method][0])
        assert by_size[method] == pytest.approx([shifts[method][1]])
    usual, _, larger, _ = small_study("mask", {"reservoir.nodes": 10}).parts[0].curves
    assert usual["mask_fraction"][3] == 0.4
    assert usual["unshifted"][3] == pytest.approx(small_study().parts[0].curves[0]["unshifted"])
    stronger = small_study(settings={"reservoir.rho": 0.4 * larger["input_std"]})
    assert larger["unshifted"][3] == pytest.approx(stronger.parts[0].curves[0]["unshifted"])
    assert larger["input_std"] == pytest.approx(7.9, abs=0.3)


def test_the_equation_and_the_bench_give_the_same_curves(tmp_path):
    loop = {"reservoir.beta": 0.7, "reservoir.phi": 0.3, "reservoir.delay_nodes": 11.0}
    loop |= {"reservoir.rho": 0.5, "reservoir.filter_nodes": 3.0}
    direct = small_study(settings=loop).parts[0]
    played = small_study(settings=loop, bench="ideal", output=tmp_path).parts[0]
    for ours, theirs in zip(direct.by_mask, played.by_mask, strict=True):
        for method in ("unshifted", "rrqr", "random", "greedy"):
            assert theirs[method] == pytest.approx(ours[method], rel=0.15)

    second = read_recording(tmp_path / "mask-02.h5")
    exact = simulated_states(second.stimulus)
    assert (second.states - exact)[50:].std() < 0.01 * exact.std()
    remade = make_stimulus(second.experiment)
    np.testing.assert_array_equal(remade.inputs, second.stimulus.inputs)
    np.testing.assert_array_equal(remade.mask, second.stimulus.mask)


def test_a_recording_gives_the_numbers_of_its_replay(tmp_path):
    path = labrc.run(settings=SMALL, output=tmp_path / "a.h5").recording
    settings = {"readout.max_shift": "auto", "readout.keep": 15}
    report = labrc.replay(path, settings=settings)
    part = run_study("shifts", path, settings=settings).parts[0]
    assert part.experiment.readout.max_shift == report.analysis.max_shift
    for curve in part.curves:
        assert curve["improvement_std"] == [0] * len(curve["keep"])
        for method in ("rrqr", "random", "greedy"):
            expected = report.result(curve["target"], method).nrmse
            assert curve[method][curve["keep"].index(15)] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("source", "ridge"),
    [
        (None, 1e-6),
        (Experiment(), 1e-6),
        ({"readout": {"ridge": "auto"}}, "auto"),
        (load_experiment({"readout": {"ridge": 0.5}}), 0.5),
    ],
)
def test_a_stated_ridge_is_honoured(source, ridge):
    part = small_study(experiment=source, masks=1).parts[0]
    assert part.experiment.readout.ridge == ridge
    assert (part.curves == small_study(masks=1).parts[0].curves) == (ridge == 1e-6)


def test_workers_and_clusters_change_nothing(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(1).uniform(size=1100))
    series = {"task.name": "series", "task.file": tmp_path / "a.npy", "task.ahead": [-2]}
    expected = small_study(settings=series, masks=3).to_json()
    assert small_study(settings=series, masks=3, workers=2).to_json() == expected
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", dashboard_address=None, host="127.0.0.1"
    ) as dask:
        clustered = small_study(
            settings=series, masks=3, workers=None, scheduler=dask.scheduler_address
        )
    assert clustered.to_json() == expected


def test_the_memory_task_has_a_curve_for_each_kind():
    task = {"task.name": "memory", "task.max_delay": 3, "task.max_cross_delay": 2}
    curves = small_study(settings=task, masks=1).parts[0].curves
    assert [curve["target"] for curve in curves] == ["linear", "quadratic", "cross"]
    assert curves[0]["rrqr"][-1] < 0.1 < curves[0]["unshifted"]


@given(st.integers(4, 200), st.integers(1, 3), st.integers(0, 1000))
def test_entropy_counts_the_joint_orders_of_windows(rows, nodes, seed):
    states = np.random.default_rng(seed).integers(0, 6, (rows, nodes)).astype(float)
    orders = (states[t : t + 4].argsort(axis=0, kind="stable").tobytes() for t in range(rows - 3))
    counts = list(Counter(orders).values())
    expected = (scipy.stats.entropy(counts), len(counts))
    assert joint_permutation_entropy(states) == pytest.approx(expected)


def test_covariance_rank_counts_independent_columns():
    random = np.random.default_rng(1)
    assert covariance_rank(random.normal(size=(200, 7)) @ random.normal(size=(7, 30))) == 7
