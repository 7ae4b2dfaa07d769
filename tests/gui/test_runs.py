import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt

import labrc
from labrc.acquisition.timing import MarkersNotFound
from labrc.runs import live
from labrc.storage.recording import read_recording
from tests.gui.user import SMALL, errors_of, rows_of


def test_run_shows_what_the_library_gives(start, tmp_path):
    user = start(bench="realistic")
    report = labrc.run(bench="realistic", settings=SMALL, output=tmp_path / "script.h5")
    for _ in range(2):
        np.testing.assert_array_equal(user.run().states, report.states)
    assert (
        user.window.error_panel.figure.text() == f"{report.result('prediction', 'rrqr').nrmse:#.3g}"
    )
    assert user.window.readout_bar.source.text() == "SIMULATED"
    assert len(user.recordings) == 2
    assert user.outputs == ["off", "off", "off"]
    assert not user.messages


def test_live_follows_the_form_and_keeps_a_shot(user):
    user.go_live()
    assert user.outputs == ["on", "on", "on"]
    user.type("reservoir.beta", "0.5")
    log = user.window.runs.log
    # One shot may be on the bench, and two on their way to the log.
    next_shot = len(log.points) + 3
    user.more_shots(5)
    assert log.points[0].operating_point == (0.8, 0.2, 0.4)
    assert log.points[next_shot].operating_point == (0.5, 0.2, 0.4)
    user.until(lambda: user.workbench.measurement.live_number > next_shot)
    shown = user.workbench.measurement
    user.press("keep")
    user.press("live")
    user.wait()
    (path,) = user.recordings
    assert read_recording(path).complete
    assert read_recording(path).experiment.reservoir.beta == 0.5
    assert errors_of(labrc.replay(path).analysis) == pytest.approx(errors_of(shown.analysis))
    assert user.outputs == ["off", "off", "off"]


@pytest.mark.slow
def test_a_stuck_display_loses_no_point_and_an_earlier_shot_can_be_kept(user, monkeypatch):
    enough, add = threading.Event(), live.LiveLog.add

    def counted(log, *shot):
        add(log, *shot)
        if len(log.points) > live.HELD_SHOTS + 2:
            enough.set()

    monkeypatch.setattr(live.LiveLog, "add", counted)
    user.press("live")
    assert enough.wait(120)
    user.press("cancel")
    user.wait()
    log, chart = user.window.runs.log, user.window.strip_chart
    user.until(lambda: len(chart.errors) == len(log.points))
    assert np.isfinite(chart.errors).all()
    assert chart.plot.columns()()["shot"] == list(range(1, len(chart.errors) + 1))
    assert len(log.held()) == live.HELD_SHOTS

    earlier = log.held()[-6].live_number
    spot = chart.plot.box.mapViewToScene(chart.plot.box.viewRect().center())
    spot.setX(chart.plot.box.mapViewToScene(type(spot)(earlier, 0)).x())
    user.qtbot.mouseClick(chart.plot.view.viewport(), Qt.MouseButton.LeftButton, pos=spot.toPoint())
    user.press("keep")
    user.wait()
    assert user.recordings[0].stem.endswith(f"-shot{earlier}")
    assert not user.window.commands.keep.isEnabled()


def test_live_goes_on_past_a_limit_and_a_dark_shot(user, monkeypatch):
    take_shot, dark = live.take_shot, [False, True]

    def sometimes_dark(*arguments):
        if dark and dark.pop(0):
            raise MarkersNotFound("The start marker is not in the scope's trace.")
        return take_shot(*arguments)

    monkeypatch.setattr(live, "take_shot", sometimes_dark)
    user.go_live(3)
    points = user.window.runs.log.points
    assert [np.isnan(p.error("prediction", "rrqr")) for p in points[:3]] == [False, True, False]
    user.type("reservoir.beta", "30")
    user.until(lambda: "Keep beta below 4.7" in user.fields["reservoir.beta"].problem.text())
    user.more_shots(2)
    assert {point.operating_point[0] for point in points} == {0.8}


def test_the_strip_chart_marks_changes_outlasts_a_restart_and_leads_back_to_the_best(user):
    chart, log = user.window.strip_chart, user.window.runs.log
    user.go_live(1)
    user.type("reservoir.rho", "3")
    user.until(lambda: log.points[-1].operating_point[2] == 3)
    user.press("live")
    user.wait()
    user.go_live(2)
    user.until(lambda: len(chart.marks.marks) == 2)
    user.press("live")
    user.wait()
    assert [text for _, text in chart.marks.marks] == ["rho 3", "restart"]
    changed = next(point for point in log.points if point.operating_point[2] == 3)
    assert chart.marks.marks[0][0] == changed.number - 0.5
    error = changed.error("prediction", "rrqr")
    reading = chart.plot.reading_at(changed.number + 0.01, np.log10(error) + 1e-4)
    assert reading == f"Shot: {changed.number}   rrqr: {error:.4g}"
    user.click(chart.use_best)
    assert user.fields["reservoir.rho"].value == 0.4
    user.click(chart.clear)
    assert len(chart.errors) <= 1 and not chart.marks.marks


def test_cancel_ends_an_analysis_which_can_be_taken_up_again(user, monkeypatch):
    begun = threading.Event()

    def endless(*_, progress):
        begun.set()
        progress.wait(120)

    with monkeypatch.context() as patch:
        patch.setattr("labrc.runs.measurement.call_aside", endless)
        user.press("run")
        user.until(begun.is_set)
        # One more waits behind it, and must not start either.
        user.window.readout_bar.knobs["keep"].slider.setValue(5)
        user.press("cancel")
        user.wait()
    assert user.workbench.measurement.analysis is None
    user.click(user.window.readout_bar.analyse_button)
    user.wait()
    assert user.workbench.measurement.analysis.keep == 5


def test_cancel_keeps_the_finished_shots(user):
    user.type("acquisition.repeats", "5000")
    user.press("run")
    user.until(lambda: user.workbench.jobs.shown[0].step[1] >= 2)
    user.press("cancel")
    user.wait()
    (path,) = user.recordings
    shots = len(read_recording(path).shot_details)
    assert 2 <= shots < 5000
    assert f"{shots} of 5000 shots were finished" in user.messages
    (listed,) = rows_of(user.look_at(user.window.recordings).list)
    assert listed["Shots"] == f"incomplete: {shots} of 5000"
    assert user.outputs == ["off", "off", "off"]


def test_sliders_analyse_again_with_no_new_shot(user):
    path = user.run().path
    knobs = user.window.readout_bar.knobs
    knobs["max_shift"].slider.setValue(4)
    for keep in range(45, 24, -1):
        knobs["keep"].slider.setValue(keep)
    knobs["ridge"].slider.setValue(-12)
    user.wait()
    settings = {"readout.max_shift": 4, "readout.keep": 25, "readout.ridge": 1e-3}
    expected = errors_of(labrc.replay(path, settings=settings).analysis)
    assert errors_of(user.workbench.measurement.analysis) == pytest.approx(expected)
    assert {key: user.fields[key].value for key in settings} == settings
    knobs["max_shift"].slider.setValue(0)
    user.wait()
    assert user.workbench.measurement.analysis.keep == 10
    user.type("readout.keep", "3")
    knobs["ridge"].auto.click()
    user.wait()
    assert user.workbench.measurement.stimulus.experiment.readout.ridge == "auto"
    assert (knobs["keep"].entry.text(), user.workbench.measurement.analysis.keep) == ("3", 3)
    assert user.recordings == [path]
    assert not user.messages


def test_a_job_of_a_page_gets_the_session_and_leaves_it_safe(user):
    results = []

    def work(session, progress):
        session.laser.set(0.02, progress)
        return threading.current_thread().name, session.laser.read()

    def done(result):
        results.append((*result, user.workbench.jobs.bench_busy))

    user.workbench.run_on_bench("Trying", work, on_done=done)
    user.workbench.run_in_background("Failing", lambda progress: 1 / 0)
    user.wait()
    assert results == [("labrc-bench_0", 0.02, False)]
    assert user.outputs == ["off", "off", "off"]
    assert "Unexpected ZeroDivisionError" in user.messages
