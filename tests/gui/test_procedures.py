"""Calibration, tuning, sweeps and studies, from their tabs."""

import csv
import threading
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtGui import QDesktopServices

import labrc
from labrc.calibration import calibrate
from labrc.gui.pages.studies import BENCH, RECORDING
from labrc.gui.plots.export import export
from labrc.progress import Progress
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc.studies.run import run_study
from tests.gui.user import SMALL, rows_of

LOOP = """
[simulated]
v_pi_bias_v = 3.1
delay_s = 10e-6
filter_time_s = 4e-6
noise_v = 2e-4
"""


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def hold(monkeypatch):
    """`hold(stage, done)` makes work wait at that step, once, until it is cancelled."""
    step = Progress.step

    def hold(stage, done):
        reached = threading.Event()

        def held_step(self, name, count=0, total=1):
            step(self, name, count, total)
            if name.startswith(stage) and count >= done and not reached.is_set():
                reached.set()
                self.wait(120)

        monkeypatch.setattr(Progress, "step", held_step)
        return reached.is_set

    return hold


def texts(table):
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return [[item.text(place) for place in range(table.columnCount())] for item in items]


def select(page, table, number):
    table.setCurrentItem(table.topLevelItem(number))
    page.refresh()


def exported(user, plot):
    export(plot, Path("plot.csv"), force=True)
    user.wait()
    return list(csv.DictReader(Path("plot.csv").read_text(encoding="utf-8-sig").splitlines()))


def held_at_the_first_plot(session, progress, *, on_fit, **options):
    def hold(fit):
        on_fit(fit)
        progress.wait(120)

    return calibrate(session, progress, on_fit=hold, **options)


@pytest.mark.slow
def test_a_calibration_is_used_from_then_on_and_leads_to_its_twin(start, tmp_path, monkeypatch):
    (tmp_path / "lab.toml").write_text(LOOP, encoding="utf-8")
    user = start(bench="lab.toml", settings=SMALL | {"bench.laser.max_current_a": 0.09})
    page = user.look_at(user.window.calibration)
    assert "no calibration record" in page.in_use.text()
    for hint, problem in (("soon", "Write one number"), ("50 ms", "at most 0.01")):
        user.type(page.delay_hint, hint)
        user.click(page.bar.start_button)
        user.wait()
        assert problem in user.messages

    user.type(page.delay_hint, "")
    with monkeypatch.context() as patch:
        patch.setattr("labrc.calibration.calibrate", held_at_the_first_plot)
        user.click(page.bar.start_button)
        user.until(lambda: page.fits.fits or not page.bar.job)
        assert page.fits.isVisible() and len(page.fits.plots[0].series[0].y)
        user.click(page.bar.cancel_button)
        user.wait()
    assert user.outputs == ["off"] * 3
    assert not list(tmp_path.glob("*.calibration-*")) and "did not finish" in page.in_use.text()

    user.click(page.bar.start_button)
    user.wait()
    (record,) = tmp_path.glob("lab.calibration-*.toml")
    v_pi = next(row for row in rows_of(page.values) if row["Quantity"] == "Bias V-pi")
    assert float(v_pi["Value"].removesuffix(" V")) == pytest.approx(3.1, rel=0.01)
    assert v_pi["Verdict"] == "sure" and "DC coupled" in user.line
    assert "just made" in page.in_use.text()
    assert len(page.fits.plots) >= 5
    assert all(len(plot.series) == 2 for plot in page.fits.plots if plot.isVisible())
    assert user.workbench.bench.max_current_a == 0.09
    assert user.run().origin.calibration_toml == record.read_text(encoding="utf-8")

    tuning = user.look_at(user.window.tuning)
    tuning.twin_first.setChecked(True)
    tuning.twin_shots.setValue(2)
    tuning.shots.setValue(2)
    user.click(tuning.bar.start_button)
    user.wait()
    assert [trial.on_twin for trial in tuning.tuning.trials] == [True, False]

    user.click(user.look_at(page).twin_button)
    user.wait()
    assert user.workbench.bench.path == record
    assert "twin" in page.in_use.text()


@pytest.mark.slow
def test_the_bias_lock_is_drawn_for_a_recording_and_for_live_shots(start):
    locked = {"acquisition.bias_lock": True, "acquisition.repeats": 3}
    user = start(settings=SMALL | locked | {"bench.simulated.bias_drift_v_per_s": 0.01})
    shots = read_recording(user.run().path).shot_details
    page = user.look_at(user.window.calibration)
    page.views.setCurrentWidget(page.bias_lock)
    user.wait()
    plot = page.bias_lock.plots["bias_lock_correction_v"]
    assert plot.series[0].y == [shot["bias_lock_correction_v"] for shot in shots]
    user.go_live(4)
    user.until(lambda: plot.series[0].x[:4] == [1, 2, 3, 4])


def test_stopping_a_search_keeps_its_best_point(wired, hold, tmp_path):
    user, page = wired, wired.look_at(wired.window.tuning)
    user.type(page.ranges.entries["beta"], "0.5 to 1")
    user.click(page.bar.start_button)
    assert "The range of beta" in user.messages
    user.type(page.ranges.entries["beta"], "0.5..1")
    reached = hold("Tuning", 5)
    user.click(page.bar.start_button)
    user.until(reached)
    user.press("stop_all")
    user.wait()
    assert user.outputs == ["off"] * 3
    best = min(page.tuning.trials, key=lambda trial: trial.nrmse or np.inf)
    assert page.plot.series[0].y[-1] == best.nrmse
    assert len(exported(user, page.plot)) == len(page.tuning.trials)

    user.click(page.apply_button)
    assert user.fields["reservoir.beta"].value == best.settings["beta"]
    assert not page.plot.dimmed
    user.type("reservoir.nodes", "12")
    assert page.plot.dimmed and "before reservoir.nodes was changed" in page.plot.title
    user.click(page.save_button)
    user.choose_file(tmp_path / "tuned.toml")
    assert load_experiment(tmp_path / "tuned.toml").reservoir.phi == best.settings["phi"]


@pytest.mark.slow
def test_rejected_points_are_marked(start):
    user = start(bench="realistic")
    page = user.look_at(user.window.tuning)
    page.shots.setValue(4)
    user.type(page.consistency, "1")
    user.click(page.bar.start_button)
    user.wait()
    assert "was rejected" in user.messages and "--" not in user.messages
    assert list(page.plot.series[2].x) == [2, 4]
    assert not page.apply_button.isEnabled()


def add_sweep(user, folder, *assignments):
    page = user.window.sweeps
    for key, values, pair in zip(page.keys, page.values, (*assignments, "", ""), strict=False):
        key.setText(pair.partition("=")[0])
        user.type(values, pair.partition("=")[2])
    user.type(page.folder, folder)
    user.click(page.add_button)


@pytest.mark.slow
def test_stop_all_halts_the_queue_and_resume_finishes_it(wired, hold):
    user, page = wired, wired.look_at(wired.window.sweeps)
    reached = hold("Sweeping", 1)
    add_sweep(user, "line", "reservoir.beta=0.9,0.5,0.7")
    add_sweep(user, "map", "reservoir.beta=0.6,0.8", "reservoir.rho=0.2,0.4")
    user.until(reached)
    user.press("stop_all")
    user.wait()
    assert user.outputs == ["off"] * 3
    assert [row[3:] for row in texts(page.sweeps)] == [
        ["1 of 3", "cancelled"],
        ["0 of 4", "waiting"],
    ]

    user.click(page.bar.start_button)
    user.wait()
    assert [row[3:] for row in texts(page.sweeps)] == [["3 of 3", "done"], ["4 of 4", "done"]]
    assert [point.resumed for point in page.entry.sweep.points] == [True, False, False]
    greedy = next(series for series in page.plots.lines.series if series.name == "greedy")
    assert greedy.x == [0.5, 0.7, 0.9]
    replayed = labrc.replay("line/beta=0.5.h5").result("prediction", "greedy")
    assert greedy.y[0] == pytest.approx(replayed.nrmse, rel=1e-10)

    select(page, page.sweeps, 1)
    select(page, page.points, 1)
    error = page.point.nrmse["prediction", "greedy"]
    assert 10 ** page.plots.map.image.image[0, 1] == pytest.approx(error)
    user.click(page.open_button)
    user.wait()
    reservoir = user.workbench.measurement.stimulus.experiment.reservoir
    assert (reservoir.beta, reservoir.rho) == (0.6, 0.4)


@pytest.mark.parametrize("ending", ["closing", "fault"])
@pytest.mark.slow
def test_no_waiting_sweep_starts_after(ending, wired, emulators, hold):
    user, page = wired, wired.look_at(wired.window.sweeps)
    reached = hold("Sweeping", 1)
    if ending == "fault":
        emulators["scope"].drop(once=False)
    add_sweep(user, "first", "seed=1..4")
    add_sweep(user, "second", "seed=5,6")
    if ending == "closing":
        user.until(reached)
        user.window.close()
        user.answer("Stop and close")
    user.wait()
    states = [entry.state for entry in page.queue.entries]
    assert states == ["cancelled" if ending == "closing" else "failed", "waiting"]
    assert user.window.isVisible() == (ending == "fault")


def test_a_refused_sweep_and_a_failed_point_say_why(user):
    page = user.look_at(user.window.sweeps)
    add_sweep(user, "typo", "reservoir.betta=1,2")
    add_sweep(user, "dark", "bench.simulated.light=true,false")
    user.wait()
    assert [row[4] for row in texts(page.sweeps)] == ["failed", "done, 1 failed"]
    select(page, page.sweeps, 0)
    assert "betta" in page.why.text()
    select(page, page.sweeps, 1)
    select(page, page.points, 1)
    assert "marker" in page.why.text() and not page.plots.lines.dimmed
    user.window.bench_chooser.use("realistic")
    assert page.plots.lines.dimmed and rows_of(page.sweeps)[1]["Bench"] == "ideal (simulated)"


@pytest.mark.slow
def test_a_study_resumes_and_gives_the_numbers_of_the_library(user, hold, monkeypatch):
    page = user.look_at(user.window.studies)
    page.masks.setValue(2)
    reached = hold("Running trials", 1)
    user.click(page.bar.start_button)
    user.until(reached)
    user.click(page.bar.cancel_button)
    user.wait()
    assert page.study is None
    user.click(page.bar.start_button)
    user.wait()
    assert "Resuming: 1 of 2" in user.messages
    curve = run_study("shifts", settings=SMALL, masks=2).parts[0].curves[0]
    bars = np.reshape(page.plots[1].series[1].y, (-1, 3))
    assert (bars[:, 1] - bars[:, 0]) / 2 == pytest.approx(curve["improvement_std"])
    spreads = [float(row["Spread"]) for row in exported(user, page.plots[1])]
    assert spreads == pytest.approx(curve["improvement_std"])

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url))
    user.click(page.page_button)
    assert Path(opened[0].toLocalFile()) == page.study.files[0]
    user.type(page.folder, str(page.study.files[0].parent))
    user.click(page.bar.start_button)
    user.wait()
    assert "“Replace”" in user.messages


@pytest.mark.slow
def test_shifts_on_the_open_bench_and_on_a_recording(wired):
    user, page = wired, wired.look_at(wired.window.studies)
    user.type(page.source, RECORDING)
    user.click(page.bar.start_button)
    assert "No recording" in user.messages

    user.type(page.source, BENCH)
    page.masks.setValue(2)
    user.click(page.bar.start_button)
    user.wait()
    assert "2 masks (emulated)" in page.caption.text(), user.messages
    assert user.outputs == ["off"] * 3
    second_mask = page.study.parts[0].by_mask[1]

    user.drop(page.study.files[0].with_name("mask-02.h5"))
    user.look_at(page)
    user.type(page.source, RECORDING)
    user.click(page.bar.start_button)
    user.wait()
    assert "One mask" in page.caption.text(), user.messages
    assert page.plots[0].series[0].y == pytest.approx(second_mask[page.plots[0].series[0].name])
