"""The window against the SCPI emulators, which are asked directly what state they are in."""

import re
import threading
import tomllib

import pytest
from PySide6.QtCore import Qt

from labrc.bench.stop_bench import stop_bench
from labrc.settings.bench_files import load_bench
from tests.gui.user import SMALL


def on(emulators):
    return [role for role in ("awg", "laser", "bias") if emulators[role].output_on]


def test_hand_set_values_come_back_after_a_run(wired, emulators):
    assert not emulators["laser"].commands
    assert wired.outputs == ["MAY BE ON"] * 3
    wired.set_by_hand("laser", "0.02 A")
    assert emulators["laser"].current_a == pytest.approx(0.02)
    assert wired.window.instruments.details["laser"].text() == "20.000 mA"
    for text in ("200.1", "-1", "nan", "ten"):
        wired.set_by_hand("laser", text)
        assert f"{text!r}. Give a number within the bench's limits, 0 to 200 mA" in wired.messages
    shown = wired.run()
    assert shown.analysis.result("prediction", "all").nrmse < 0.5
    assert shown.shot(0).details["laser_current_a"] == pytest.approx(0.044)
    assert wired.window.readout_bar.source.text() == "EMULATED"
    assert on(emulators) == ["laser"]
    assert emulators["laser"].current_a == pytest.approx(0.02)
    wired.window.close()
    wired.until(lambda: not wired.window.isVisible())
    assert on(emulators) == []


def test_stop_all_works_in_the_middle_of_a_shot(emulators, start):
    user = start(bench="emulated.toml", settings=SMALL | {"bench.scope.timeout_s": 500})
    user.set_by_hand("bias", "1.5")
    # With no trigger, the shot would last for the whole of that timeout.
    emulators["awg"].ignore(r"\*TRG|^TRIG\w*\d?$", once=False)
    user.press("run")
    user.until(lambda: user.workbench.station._session.capturer.bursts)
    assert on(emulators) == ["awg", "laser", "bias"]
    user.until(lambda: user.outputs == ["on"] * 3)
    assert user.window.commands.lamp.text() == "Laser on 44.000 mA"
    user.window.activateWindow()
    user.until(user.window.isActiveWindow)
    user.qtbot.keyClick(user.window, Qt.Key.Key_F12)
    user.wait()
    assert on(emulators) == []
    assert user.outputs == ["off"] * 3
    assert re.fullmatch(r"Laser off at \d\d:\d\d:\d\d", user.window.commands.lamp.text())
    assert not user.recordings


@pytest.mark.parametrize("dead", [None, "scope", "awg"])
def test_stop_all_reaches_outputs_that_someone_else_switched_on(wired, emulators, dead):
    emulators["laser"].output[1] = True
    if dead:
        emulators[dead].drop(once=False)
    wired.press("stop_all")
    wired.wait()
    assert on(emulators) == []
    assert ("The AWG may still be on" in wired.messages) == (dead == "awg")
    assert bool(wired.messages) == (dead == "awg")


def test_an_instrument_that_drops_out_is_named_and_the_window_goes_on(wired, emulators):
    wired.go_live(1)
    emulators["scope"].drop(once=False)
    wired.wait()
    assert wired.workbench.bench.scope.resource in wired.messages
    assert wired.window.instruments.states["scope"].text() == "fault"
    assert on(emulators) == []
    assert not wired.window.commands.live.isChecked()
    emulators["scope"].clear_faults()
    assert wired.run().path
    assert not wired.messages


def test_a_bench_that_was_left_with_its_laser_on_is_still_shown_and_stopped(wired, emulators):
    window, laser = wired.window, emulators["laser"]
    laser.setpoint[1], laser.output[1] = 0.03, True
    wired.take_step("Connect")
    window.close()
    wired.answer("Cancel")
    wired.wait()
    window.bench_chooser.use("ideal")
    assert "Laser on 30.000 mA" in wired.question().text()
    wired.answer("Cancel")
    assert wired.workbench.connected and not wired.workbench.bench.is_simulated

    window.bench_chooser.use("ideal")
    wired.answer("Leave")
    wired.wait()
    assert on(emulators) == ["laser"]
    assert window.instruments.states["laser"].text() == "simulated"
    assert window.commands.lamp.text() == "emulated.toml: Laser on 30.000 mA"
    wired.press("stop_all")
    wired.wait()
    assert on(emulators) == []
    assert "every output of emulated.toml is off" in window.statusBar().currentMessage()

    laser.output[1] = True
    window.bench_chooser.use("emulated.toml")
    wired.take_step("Connect")
    assert not window.statusBar().currentMessage() and not wired.workbench.left
    window.bench_chooser.use("ideal")
    wired.answer("Switch all off and leave")
    wired.wait()
    assert on(emulators) == [] and wired.workbench.bench.is_simulated


def test_a_lost_laser_is_an_alarm_until_it_is_confirmed_off(wired, emulators):
    window = wired.window
    wired.press("stop_all")
    wired.wait()
    wired.set_by_hand("laser", "20")
    emulators["laser"].drop(once=False)
    wired.press("stop_all")
    wired.wait()
    assert wired.outputs == ["off", "MAY BE ON", "off"]
    assert window.commands.lamp.text() == "Laser MAY BE ON"
    assert not window.statusBar().currentMessage()
    window.messages.clear()
    assert wired.line.startswith("Laser MAY BE ON")
    emulators["laser"].clear_faults()
    wired.press("stop_all")
    wired.wait()
    assert on(emulators) == [] and wired.outputs == ["off"] * 3
    assert "MAY BE ON" not in wired.line and not wired.messages


def test_the_laser_goes_off_while_the_bench_thread_is_stuck(wired, emulators):
    wired.set_by_hand("laser", "20")
    stuck = threading.Event()
    wired.workbench.run_on_station("Stuck", lambda *_: stuck.wait(120), cancellable=False)
    try:
        wired.press("stop_all")
        wired.until(lambda: wired.outputs == ["off"] * 3)
        assert on(emulators) == [] and wired.workbench.jobs.bench_busy
    finally:
        stuck.set()


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.slow
def test_a_stop_from_another_labrc_shows_and_ends_the_work(wired, emulators, is_live):
    wired.set_by_hand("laser", "20")
    if is_live:
        wired.go_live(1)
    stop = stop_bench(load_bench("emulated.toml"), lambda *_: None)
    wired.until(lambda: stop.finished and "nother labrc" in wired.line)
    wired.wait()
    assert not stop.problems and on(emulators) == [] and wired.outputs == ["off"] * 3
    assert not wired.window.runs.is_live and not wired.workbench.stale.startswith("From before")
    wired.set_by_hand("laser", "10")
    assert on(emulators) == ["laser"] and not wired.messages


@pytest.mark.slow
def test_a_signal_reaches_the_laser_while_a_read_back_is_stuck(wired, emulators):
    wired.set_by_hand("laser", "20")
    stuck = threading.Event()
    wired.workbench.run_on_station("Reading back", lambda *_: stuck.wait(120), quiet=True)
    try:
        wired.window.close_without_asking(unattended=True)
        wired.until(lambda: on(emulators) == [])
        assert wired.window.isVisible()
    finally:
        stuck.set()
    wired.until(lambda: not wired.window.isVisible())


@pytest.mark.slow
def test_the_awg_reads_on_during_the_test_burst(wired):
    seen = []
    wired.take_step("Connect")
    station = wired.workbench.station
    note = station.note
    station.note = lambda readings: (note(readings), seen.append(station.readings["awg"].state))
    wired.take_step("Test")
    assert "on" in seen and wired.outputs == ["off"] * 3


@pytest.mark.slow
def test_closing_during_a_shot_asks_first(wired, emulators):
    wired.go_live(1)
    wired.window.close()
    wired.answer("Cancel")
    wired.more_shots(1)
    wired.window.close()
    wired.answer("Stop and close")
    wired.until(lambda: not wired.window.isVisible())
    assert on(emulators) == []


@pytest.mark.slow
def test_an_output_that_cannot_be_switched_off_keeps_the_window_open(wired, emulators):
    wired.set_by_hand("laser", "20")
    emulators["laser"].drop(once=False)
    wired.window.close()
    wired.wait()
    assert wired.window.isVisible()
    assert "The laser may still be on" in wired.messages
    wired.window.close()
    wired.until(lambda: not wired.window.isVisible())


@pytest.mark.slow
def test_a_manual_laser_asks_without_blocking_stop_all(emulators, start):
    user = start(bench="emulated.toml", settings=SMALL | {"bench.laser.resource": "manual"})
    user.press("run")
    user.until(user.question)
    assert "laser current to 44 mA" in user.question().text()
    assert not user.question().isModal()
    user.press("stop_all")
    user.wait()
    assert not user.question()
    assert on(emulators) == []
    assert "switch it off by hand" in user.messages

    user.press("run")
    emulators["laser"].setpoint[1], emulators["laser"].output[1] = 0.044, True
    user.answer("Done")
    user.wait()
    assert len(user.recordings) == 1


@pytest.mark.slow
def test_a_bench_file_is_made_tested_and_edited(emulators, user, tmp_path):
    served, path = load_bench(tmp_path / "emulated.toml"), tmp_path / "lab.toml"
    user.window.commands.new_bench.trigger()
    dialog = user.bench_dialog()
    fields = {key: field for form in dialog.forms.values() for key, field in form.fields.items()}
    for role in ("awg", "scope", "laser", "bias"):
        user.type(fields[f"{role}.resource"].editor, served.port(role).resource)
    assert "needs its limits" in fields["laser.max_current_a"].problem.text()
    limits = {"awg.max_vpp": 2, "laser.max_current_a": "80 mA", "bias.min_v": -5, "bias.max_v": 5}
    for key, value in limits.items():
        user.type(fields[key].editor, str(value))
    user.click(dialog.test_button)
    user.wait()
    assert "Laser: ok. THORLABS" in dialog.findings.toPlainText()
    assert "PROBLEM" not in dialog.findings.toPlainText()
    user.click(dialog.save_button)
    user.choose_file(path)
    assert (user.workbench.bench.path, user.workbench.bench.max_current_a) == (path, 0.08)
    assert user.window.bench_chooser.chip.text() == "INSTRUMENTS"

    path.write_text("# table 3\n" + path.read_text(encoding="utf-8"), encoding="utf-8")
    user.window.commands.edit_bench.trigger()
    dialog = user.bench_dialog()
    user.type(dialog.forms["bias"].fields["bias.max_v"].editor, "4")
    user.click(dialog.save_button)
    user.choose_file(path)
    assert path.read_text(encoding="utf-8").startswith("# table 3\n")
    assert tomllib.loads(path.read_text(encoding="utf-8"))["bias"]["max_v"] == 4
    assert user.workbench.bench.bias_limits_v == (-5, 4)
