import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.acquisition.operating_point import operating_point
from labrc.acquisition.timing import MarkersNotFound
from labrc.analysis import validation_nrmse
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_stimulus
from labrc.tuning import judging
from labrc.tuning.search import Search, tune
from labrc.tuning.space import search_space
from labrc_drivers import InstrumentError
from labrc_simulator import loop_states
from tests.acquisition.benches import SHORT


def search(settings=None, bench=None, *, progress=None, output=None, on_trial=None, **options):
    return tune(
        load_experiment(None, SHORT | (settings or {})),
        load_bench("realistic", bench),
        Search(**{"shots": 8} | options),
        output=output,
        force=True,
        on_trial=on_trial,
        progress=progress,
    )


@pytest.fixture
def played(monkeypatch):
    """The stimulus of every shot. `played.spoil(number, shot)` may change the shot or raise."""

    class Played(list):
        def spoil(self, number, shot):
            return shot

    stimuli, take_shot = Played(), judging.take_shot

    def noted(session, stimulus, progress):
        stimuli.append(stimulus)
        return stimuli.spoil(len(stimuli), take_shot(session, stimulus, progress))

    monkeypatch.setattr(judging, "take_shot", noted)
    return stimuli


@pytest.mark.parametrize(("repeats", "budget"), [(1, 2), (1, 15), (3, 11)])
def test_the_budget_counts_every_shot(played, repeats, budget):
    seen = []
    tuning = search({"acquisition.repeats": repeats}, shots=budget, on_trial=seen.append)
    assert budget - max(2, repeats) < len(played) == tuning.shots() <= budget
    assert tuning.best.shots == max(2, repeats)
    assert tuning.best.nrmse <= tuning.start.nrmse
    assert tuple(so_far.trials[-1] for so_far in seen) == tuning.trials


def test_the_score_is_the_geometric_mean_for_the_chosen_method():
    experiment = load_experiment(None, SHORT | {"readout.keep": 12})
    start = tune(experiment, load_bench("ideal"), Search(shots=2, method="rrqr")).start
    stimulus = make_stimulus(experiment)
    states = loop_states(stimulus.inputs, stimulus.mask)
    errors = validation_nrmse(states, stimulus.targets, stimulus.rows, method="rrqr", keep=12)
    assert start.nrmse == pytest.approx(math.sqrt(math.prod(errors.values())), rel=0.05)


def test_test_rows_are_neither_played_nor_seen(played, tmp_path):
    series = make_stimulus(load_experiment(None, SHORT)).inputs
    np.save(tmp_path / "a.npy", series)
    np.save(tmp_path / "b.npy", np.r_[series[:700], 1e6 * np.arange(300)])
    first, second = (
        search({"task.name": "series", "task.file": tmp_path / name, "task.ahead": [1, 20]})
        for name in ("a.npy", "b.npy")
    )
    assert (first.trials, first.ranges) == (second.trials, second.ranges)
    assert {len(stimulus.inputs) for stimulus in played} == {700}


def test_the_seed_fixes_the_search():
    points = [[t.settings for t in search({"seed": seed}).trials] for seed in (5, 5, 6)]
    assert points[0] == points[1]
    assert points[0][1] != points[2][1]


@given(
    current_a=st.floats(0.013, 0.2),
    vpp=st.floats(0.5, 10),
    low_v=st.floats(-10, 9),
    span_v=st.floats(0.1, 12),
    phi=st.floats(-10, 10),
)
def test_every_corner_of_the_space_is_within_the_limits(current_a, vpp, low_v, span_v, phi):
    limits = {"laser.max_current_a": current_a, "awg.max_vpp": vpp}
    bench = load_bench("ideal", limits | {"bias.min_v": low_v, "bias.max_v": low_v + span_v})
    experiment = load_experiment(None, SHORT | {"reservoir.phi": phi})
    training = judging.training_part(experiment, Progress())
    with open_bench(bench, experiment, Progress()) as session:
        space = search_space(training, experiment, session, {}, ["mask"])
    for end in (0, 1):
        settings = space.settings({name: ends[end] for name, ends in space.ranges.items()})
        corner = experiment.changed({f"reservoir.{k}": v for k, v in settings.items()})
        point = operating_point(make_stimulus(corner), bench)
        assert point.current_a <= current_a
        assert low_v <= point.bias_v <= low_v + span_v


def test_ranges_are_kept_and_a_start_outside_them_is_not_tried():
    warnings = []
    ranges = {"beta": (1.0, 1.0), "rho": (0.12345, 0.12349)}
    tuning = search(ranges=ranges, progress=Progress(on_warning=warnings.append))
    assert {trial.settings["beta"] for trial in tuning.trials} == {1.0}
    assert all(0.12345 <= trial.settings["rho"] <= 0.12349 for trial in tuning.trials)
    assert tuning.start is None
    assert "not tried" in warnings[0]


def test_a_fixed_filter_follows_the_searched_delay():
    loop = {"simulated.delay_s": 10e-6, "simulated.filter_time_s": 4e-6}
    trials = search(bench=loop, ranges={"delay_nodes": (5, 20)}).trials
    assert len({trial.settings["delay_nodes"] for trial in trials}) > 1
    for trial in trials:
        assert trial.settings["filter_nodes"] == pytest.approx(0.4 * trial.settings["delay_nodes"])


def test_consistency_is_the_shared_part_of_the_variance():
    signal, first, second = np.random.default_rng(0).normal(size=(3, 20_000, 3))
    assert judging.consistency(2 * signal + first, 2 * signal + second) == pytest.approx(0.8, 0.01)


def test_lost_markers_and_disagreeing_shots_reject_only_their_point(played):
    def spoil(number, shot):
        if number == 3:
            raise MarkersNotFound("No marker.")
        return replace(shot, states=shot.states[::-1]) if number == 2 else shot

    played.spoil = spoil
    tuning = search()
    assert "disagree" in tuning.trials[0].rejected
    assert tuning.trials[1].rejected == "No marker."
    assert tuning.best.number > 2
    assert tuning.best.consistency > 0.95


def test_a_dark_bench_is_a_fault_long_before_the_budget_ends(played, tmp_path):
    with pytest.raises(InstrumentError, match="there is light"):
        search(bench={"simulated.light": False}, shots=500, output=tmp_path / "tuned.toml")
    assert len(played) == 15
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (InstrumentError, InstrumentError),
        (MarkersNotFound, InstrumentError),
        (Cancelled, Cancelled),
        (KeyboardInterrupt, KeyboardInterrupt),
    ],
)
def test_a_search_that_breaks_off_keeps_its_best_and_the_older_file(
    played, tmp_path, error, raised
):
    def spoil(number, shot):
        if number > 9:
            raise error("Stop.")
        return shot

    played.spoil, seen = spoil, []
    (tmp_path / "tuned.toml").write_text("seed = 7", encoding="utf-8")
    with pytest.raises(raised, match="Stop"):
        search(shots=60, output=tmp_path / "tuned.toml", on_trial=seen.append)
    assert len(played) < 17
    assert load_experiment(tmp_path / "tuned-2.toml") == seen[-1].experiment
    assert load_experiment(tmp_path / "tuned.toml").seed == 7


def test_an_interlock_ends_the_search_with_every_output_off(tmp_path):
    experiment = load_experiment(None, SHORT)
    with emulated_bench(load_bench("realistic"), experiment) as (bench, served):

        def trip(tuning):
            served.instruments["laser"].interlock_open = True

        with pytest.raises(InstrumentError, match="interlock"):
            tune(experiment, bench, output=tmp_path / "tuned.toml", on_trial=trip)
        assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))
    assert load_experiment(tmp_path / "tuned.toml") == experiment


def test_an_open_session_is_used_with_the_bias_lock_and_left_open():
    experiment = load_experiment(None, SHORT | {"acquisition.bias_lock": True})
    bench = load_bench("realistic")
    with open_bench(bench, experiment, Progress()) as session:
        tuning = tune(experiment, bench, Search(shots=16), session=session)
        assert session.capturer.bursts >= 2 * tuning.shots() >= 30
        assert session.read_back()["laser_on"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 1}, "--shots is 1"),
        ({"twin_shots": -4}, "--twin-shots is -4"),
        ({"twin_shots": 10}, "no calibration record"),
        ({"method": "input_only"}, "cannot be tuned"),
        ({"also": ["nodes"]}, "cannot be added"),
        ({"min_consistency": math.nan}, "from 0 to 1"),
        ({"ranges": {"bta": (1, 2)}}, "bta has no range"),
        ({"ranges": {"beta": (2, 1)}}, "the lower first"),
        ({"ranges": {"beta": (0, 1)}}, "greater than 0"),
        ({"ranges": {"beta": (1, 5)}}, "laser.max_current_a"),
        ({"ranges": {"rho": (1, 50)}}, "awg.max_vpp"),
        ({"ranges": {"delay_nodes": (1.5, 3)}}, "whole numbers"),
        ({"ranges": {"delay_nodes": (9, 10**6)}, "bench": {"simulated.delay_s": 1e-5}}, "top rate"),
        ({"ranges": {"phi": (-1, 1)}, "bench": {"bias.min_v": 0, "bias.max_v": 3}}, "reaches only"),
        ({"settings": {"reservoir.kind": "tanh"}}, "delay loop"),
        ({"settings": {"readout.keep": 500}}, "only 110 columns"),
    ],
)
def test_bad_requests_are_refused_before_any_shot(played, options, message):
    with pytest.raises(InputError, match=message):
        search(**options)
    assert not played
