"""The paper's results, on fewer rows or masks than `labrc study paper` takes."""

from dataclasses import replace

import numpy as np
import pytest

from labrc.studies.claims import paper_claims
from labrc.studies.run import run_study
from tests.studies.small import small_study


def peaks(curves):
    return np.array([max(curve["improvement_pct"]) for curve in curves])


@pytest.fixture(scope="module")
def lorenz():
    return run_study("shifts", workers=1).to_json()["curves"]


def test_rrqr_beats_random_by_about_as_much_as_in_the_paper(lorenz):
    assert peaks(lorenz) == pytest.approx([55, 68], abs=15)
    for curve in lorenz:
        assert curve["keep"] == list(range(10, 111, 10))
        assert np.less(curve["rrqr"], curve["random"])[:-1].all()
        assert curve["rrqr"][-1] == pytest.approx(curve["random"][-1])


def test_ten_shifted_columns_lose_to_the_nodes_alone_unless_greedy_picks_them(lorenz):
    for curve in lorenz:
        assert curve["greedy"][0] < curve["unshifted"] < min(curve["rrqr"][0], curve["random"][0])
        assert (np.divide(curve["rrqr"], curve["greedy"])[:2] >= 2).all()


def test_the_mean_errors_are_those_of_an_independent_prototype(lorenz):
    expected = [(0.24, 0.29, 0.16, 0.12), (0.25, 0.14, 0.06, 0.03)]
    for curve, errors in zip(lorenz, expected, strict=True):
        found = (curve["unshifted"], curve["random"][3], curve["rrqr"][3], curve["rrqr"][-1])
        assert found == pytest.approx(errors, rel=0.25)


def test_rossler_gains_less_and_the_tanh_network_more(lorenz):
    rows = {"task.train": 2000, "task.test": 1000}
    rossler = run_study("shifts", settings=rows | {"task.name": "rossler"}, masks=8, workers=1)
    assert (peaks(rossler.parts[0].curves) > 0).all()
    assert (peaks(rossler.parts[0].curves) < peaks(lorenz)).all()
    network = rows | {"reservoir.kind": "tanh", "reservoir.nodes": 100}
    tanh = run_study("shifts", settings=network, masks=1, keeps=[100, 200], workers=1)
    assert (peaks(tanh.parts[0].curves) > peaks(lorenz)).all()


def test_few_rrqr_columns_beat_the_nodes_alone_only_with_short_shifts():
    study = small_study("max-shift", {"task.train": 1500}, masks=4, sizes=[20, 40])
    shifts, sizes = study.parts
    observer = shifts.curves[1]
    won = dict(
        zip(observer["max_shift"], np.less(observer["rrqr"], observer["unshifted"]), strict=True)
    )
    assert won[2] and not won[20]
    for curve in sizes.curves:
        assert (curve["nodes"], curve["keep"]) == ([20, 40], [40, 80])
        assert min(curve["improvement_pct"]) > 0


@pytest.fixture(scope="module")
def paper():
    return small_study("paper", {"readout.max_shift": 1}, masks=1, sizes=[12])


def test_the_whole_study_has_every_part_and_owns_up_to_other_settings(paper):
    experiments = {part.name: part.experiment for part in paper.parts}
    assert len(experiments) == 10
    for system in ("lorenz", "rossler"):
        for name, reservoir in {
            "loop": ("delay", 10),
            "tanh": ("tanh", 100),
            "mask": ("delay", 100),
            "max-shift": ("delay", 10),
        }.items():
            experiment = experiments[f"{name}-{system}"]
            assert (experiment.reservoir.kind, experiment.reservoir.nodes) == reservoir
            assert (experiment.task.name, experiment.readout.ridge) == (system, 1e-6)
    assert "task.train = 600" in paper.notes[-1] and "1 mask" in paper.notes[-1]


def test_the_verdicts_follow_the_numbers(paper, lorenz):
    def verdicts(curves):
        parts = [replace(paper.parts[0], curves=curves), *paper.parts[1:]]
        claims = paper_claims(parts)
        return [c.holds for c in claims if c.subject.startswith("Loop, Lorenz")][:4]

    assert verdicts(lorenz) == [True] * 4
    flat = {"improvement_pct": [0.0] * 11, "unshifted": 1.0}
    assert verdicts([curve | flat | {"greedy": curve["rrqr"]} for curve in lorenz]) == [False] * 4
