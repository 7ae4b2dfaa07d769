import csv

import numpy as np
import pytest

import labrc
from labrc.bench.connect import connect
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc.sweeps.folder import claimed
from labrc_drivers import InstrumentError
from tests.acquisition.benches import SHORT
from tests.sweeps.small import BETA, contents, planned, statuses, swept

pytestmark = pytest.mark.usefixtures("no_figure")


def table(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_point_is_what_a_run_gives(tmp_path):
    vary = {BETA: np.array([0.5, 0.9]), "bench.simulated.noise_v": [0, 1e-3]}
    sweep = swept(tmp_path / "grid", vary, workers=2)
    assert len(contents(tmp_path / "grid")) == 4
    for point, row in zip(sweep.points, table(tmp_path / "grid"), strict=True):
        settings = SHORT | {key: float(row[key]) for key in vary}
        run = labrc.run(bench="realistic", settings=settings, output=tmp_path / "a.h5", force=True)
        np.testing.assert_allclose(read_recording(point.recording).states, run.states, atol=1e-9)
        wanted = run.result("observer", "rrqr").nrmse
        assert float(row["nrmse.observer.rrqr"]) == pytest.approx(wanted, rel=1e-6)
    assert sweep.grid("observer", "rrqr")[1, 0] == sweep.points[2].nrmse["observer", "rrqr"]


def test_failed_points_are_explained_and_tried_again(tmp_path):
    vary = {BETA: [6.0, 0.5]}
    first = swept(tmp_path, vary, {"bench.laser.max_current_a": 0.1})
    assert statuses(first) == ["failed", "done"]
    assert "laser.max_current_a" in table(tmp_path)[0]["error"]
    before = contents(tmp_path)
    second = swept(tmp_path, vary, {"bench.laser.max_current_a": 0.3})
    assert statuses(second)[1] == "resumed"
    assert "laser.max_current_a" not in (second.points[0].error or "")
    assert before.items() <= contents(tmp_path).items()


def test_values_that_only_clash_fail_their_own_point(tmp_path):
    sweep = swept(tmp_path, {"reservoir.nodes": [1, 2], "reservoir.mask": [[1.0], [1.0, -0.5]]})
    assert statuses(sweep) == ["done", "failed", "failed", "done"]


def test_a_cancelled_sweep_resumes_and_can_grow(tmp_path):
    progress, seen = Progress(), []

    def cancel(point, sweep):
        seen.append(sweep.seconds_left)
        progress.cancel()

    with pytest.raises(Cancelled):
        swept(tmp_path, {BETA: [0.5, 0.7]}, progress=progress, on_point=cancel)
    assert seen[0] > 0
    assert [row["status"] for row in table(tmp_path)] == ["done", "waiting"]
    before = contents(tmp_path)
    assert statuses(swept(tmp_path, {BETA: [0.3, 0.5, 0.7]})) == ["done", "resumed", "done"]
    assert before.items() < contents(tmp_path).items()


@pytest.mark.parametrize(
    ("values", "settings", "message"),
    [
        ([0.5], {"reservoir.rho": 0.3}, "reservoir.rho = 0.4, and it is now 0.3"),
        ([0.5], {"bench.simulated.noise_v": 0}, "noise_v"),
        ([0.7], {}, "not a point of this sweep"),
    ],
)
def test_other_settings_are_never_mixed_in_or_lost(tmp_path, values, settings, message):
    swept(tmp_path, {BETA: [0.5]})
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        swept(tmp_path, {BETA: values}, settings)
    assert contents(tmp_path) == before
    assert statuses(swept(tmp_path, {BETA: values}, settings, force=True)) == ["done"]
    assert contents(tmp_path / "earlier") == before
    assert len(contents(tmp_path)) == 1


def test_a_changed_series_is_noticed(tmp_path):
    settings = {"task.name": "series", "task.file": tmp_path / "series.npy"}
    np.save(tmp_path / "series.npy", np.sin(np.arange(1000)))
    swept(tmp_path, {BETA: [0.5]}, settings)
    assert statuses(swept(tmp_path, {BETA: [0.5]}, settings)) == ["resumed"]
    np.save(tmp_path / "series.npy", np.cos(np.arange(1000)))
    with pytest.raises(InputError, match="other data"):
        swept(tmp_path, {BETA: [0.5]}, settings)


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.png", "beta=0.5.h5"])
def test_a_users_own_file_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(InputError, match="--force"):
        swept(tmp_path, {BETA: [0.5]})
    assert (tmp_path / name).read_bytes() == b"mine"


def test_a_damaged_point_is_recorded_again(tmp_path):
    path = swept(tmp_path, {BETA: [0.5]}).points[0].recording
    path.write_bytes(path.read_bytes()[:5000])
    assert statuses(swept(tmp_path, {BETA: [0.5]})) == ["done"]


def test_one_sweep_at_a_time_in_a_folder(tmp_path):
    with claimed(tmp_path), pytest.raises(InputError, match="Another sweep"):
        swept(tmp_path, {BETA: [0.5]})


def test_file_names_are_distinct_and_portable():
    masks = [[1.0] * 199 + [last] for last in (0.1, 0.2)]
    plan = planned({"reservoir.mask": masks, "seed": [1, 2]}, {"reservoir.nodes": 200})
    names = {point.file_name.lower() for point in plan.points}
    assert len(names) == 4
    assert all(len(name) < 120 and not set(name) & set('<>:"/\\|?*[]') for name in names)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"reservoir.bta": [1]}, "Did you mean reservoir.beta"),
        ({"bench.simulated.nois_v": [1]}, "Did you mean simulated.noise_v"),
        ({BETA: [0.5, "high"]}, "At reservoir.beta=high"),
        ({BETA: [1, 1.0]}, "2 times"),
        ({BETA: []}, "one or more"),
        ({}, "nothing to vary"),
        ({"seed": range(200), "reservoir.nodes": range(1, 200)}, "39,800 points"),
    ],
)
def test_a_bad_grid_is_refused_whole(vary, message):
    with pytest.raises(InputError, match=message):
        planned(vary)


@pytest.fixture
def emulated():
    with emulated_bench(load_bench("realistic"), load_experiment(None)) as pair:
        yield pair


def test_instruments_are_opened_once_and_an_interlock_ends_the_sweep(
    emulated, tmp_path, monkeypatch
):
    (bench, served), opened = emulated, []
    monkeypatch.setattr("labrc.bench.session.connect", lambda *a: opened.append(a) or connect(*a))

    def trip(point, sweep):
        served.instruments["laser"].interlock_open = point.index >= 1

    vary = {BETA: [50.0, 0.5, 0.6, 0.7]}
    with pytest.raises(InstrumentError, match="interlock"):
        swept(tmp_path, vary, bench=bench, on_point=trip)
    assert len(opened) == 1
    assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))
    assert [row["status"] for row in table(tmp_path)] == ["failed", "done", "failed", "waiting"]
    served.instruments["laser"].interlock_open = False
    assert statuses(swept(tmp_path, vary, bench=bench)) == ["failed", "resumed", "done", "done"]


def test_an_open_session_plays_each_points_loop_and_gets_its_own_back(emulated, tmp_path):
    bench = emulated[0]
    with open_bench(bench, load_experiment(None), Progress()) as session:
        sweep = swept(tmp_path, {"bench.loop.gain_per_a": [20, 40]}, bench=bench, session=session)
        assert session.bench is bench
    details = [read_recording(point.recording).shot_details[0] for point in sweep.points]
    assert [shot["laser_set_a"] for shot in details] == pytest.approx([0.052, 0.032])
    with pytest.raises(InputError, match="one shot at a time"):
        swept(tmp_path, {BETA: [0.5]}, bench=bench, workers=2)
    with pytest.raises(InputError, match="cannot vary"):
        swept(tmp_path, {"bench.scope.channel": [1, 3]}, bench=bench)
