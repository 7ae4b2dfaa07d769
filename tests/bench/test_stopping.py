"""With a timeout of ten minutes, an output that goes off has waited for no silent instrument."""

import json
import os
import signal
import threading
from contextlib import suppress

import pytest

from labrc.acquisition.shots import take_shot
from labrc.bench import session as sessions
from labrc.bench.session import open_bench
from labrc.bench.station import Station
from labrc.errors import Cancelled
from labrc.progress import Progress
from labrc.support import alarms
from labrc_drivers import InstrumentError
from labrc_drivers.errors import Stopped
from labrc_simulator.devices import SimulatedLaser
from tests.acquisition.benches import set_up
from tests.bench.emulated import PATIENCE_S, in_background, lab, silenced, turned
from tests.cli.commands import labrc

PATIENT = {f"{role}.timeout_s": 600 for role in ("awg", "scope", "laser", "bias")}
STIMULUS = set_up()[0]


def opened(bench):
    return open_bench(bench, STIMULUS.experiment, Progress())


def shoot_on(station):
    with station.borrowed(STIMULUS.experiment, Progress()) as session:
        take_shot(session, STIMULUS, Progress())


def switch_on_by_hand(emulators):
    emulators["laser"].press("SOUR:CURR:LIM 0.5", "SOUR:CURR 0.001", "OUTP ON")
    emulators["bias"].press(":SOUR:VOLT 1", ":OUTP ON")
    emulators["awg"].press("OUTP1 ON")


def test_stop_all_passes_a_silent_scope_and_awg_and_says_what_is_unknown(tmp_path):
    with lab(tmp_path, PATIENT) as (bench, emulators):
        station = Station(bench)
        stuck = silenced(emulators["scope"], "WAV:DATA")
        job, raised = in_background(lambda: shoot_on(station))
        assert stuck.wait(PATIENCE_S)
        assert (station.readings["laser"].state, station.readings["laser"].value) == ("on", 0.044)
        silenced(emulators["awg"])
        emulators["laser"].commands.clear()
        stop = station.request_stop()
        assert stop.done["laser"].wait(PATIENCE_S) and stop.done["bias"].wait(PATIENCE_S)
        assert job.is_alive() and not stop.done["awg"].is_set()
        assert not emulators["laser"].output_on and not emulators["bias"].output_on
        assert not any("CURR 0" in command for command in emulators["laser"].commands)
        assert station.readings["laser"].state == "off" and station.readings["laser"].confirmed
    job.join()
    assert isinstance(raised[0], Cancelled)
    with pytest.raises(InstrumentError, match="AWG may still be on"):
        station.stop_all(Progress())
    assert station.outputs_on == ["awg"]


def test_stop_all_needs_no_connection_to_the_rest(tmp_path):
    with lab(tmp_path, PATIENT) as (bench, emulators):
        switch_on_by_hand(emulators)
        station, stuck = Station(bench), silenced(emulators["awg"])
        job, _ = in_background(lambda: station.connect(Progress()))
        assert stuck.wait(PATIENCE_S)
        stop = station.request_stop()
        assert stop.done["laser"].wait(PATIENCE_S)
        assert job.is_alive() and not emulators["laser"].output_on
    job.join()
    stop.wait()


@pytest.mark.parametrize("under_way", [r"OUTP:DEL\?", r"OUTP (1|ON)", r"SOUR:CURR 0\.0[1-4]"])
def test_a_stalled_laser_is_stopped_over_a_new_link_and_stays_off(tmp_path, under_way):
    with lab(tmp_path, PATIENT) as (bench, emulators), opened(bench) as session:
        laser = emulators["laser"]
        stuck = silenced(laser, under_way)
        job, raised = in_background(lambda: session.laser.set(0.05, Progress()))
        assert stuck.wait(PATIENCE_S)
        laser.clear_faults()
        session.halt(everything=True).wait()
        job.join()
        assert isinstance(raised[0], InstrumentError)
        with pytest.raises(Stopped):
            session.laser.set(0.05, Progress())
        assert not laser.output_on
        session.resume()
        session.laser.set(0.02, Progress())
        assert laser.output_on


def test_a_driver_that_cannot_be_cut_short_is_switched_off_during_and_after(monkeypatch):
    switch, sent = SimulatedLaser.set_output, []
    under_way, overtaken = threading.Event(), threading.Event()

    def slow_to_come_on(self, on):
        if on and not under_way.is_set():
            under_way.set()
            assert overtaken.wait(PATIENCE_S)
        elif under_way.is_set():
            overtaken.set()
        sent.append(on)
        switch(self, on)

    with opened(set_up()[1]) as session:
        monkeypatch.setattr(SimulatedLaser, "set_output", slow_to_come_on)
        job, raised = in_background(lambda: session.laser.set(0.05, Progress()))
        assert under_way.wait(PATIENCE_S)
        session.halt(everything=True).wait()
        job.join()
        assert isinstance(raised[0], Stopped)
        assert sent[-1] is False and not session.laser.device.read_output()


def test_an_output_that_ignores_the_off_is_not_called_off(monkeypatch):
    with suppress(InstrumentError), opened(set_up()[1]) as session:
        session.laser.set(0.05, Progress())
        monkeypatch.setattr(SimulatedLaser, "set_output", lambda self, on: None)
        with pytest.raises(InstrumentError, match=r"laser may still be on.*reads on"):
            session.stop_all()
    assert session.readings()["laser"].state == "on"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_a_signal_reaches_the_laser_before_the_stack_unwinds(tmp_path, name):
    number = getattr(signal, name)
    usual = signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL
    previous = signal.signal(number, usual)
    with lab(tmp_path) as (bench, emulators), pytest.raises(KeyboardInterrupt), opened(bench) as s:
        s.laser.set(0.02, Progress())
        dark = turned(emulators["laser"], False)
        try:
            signal.raise_signal(number)
        finally:
            # As a clean-up that waits for a dead scope would.
            went_dark = dark.wait(PATIENCE_S)
    signal.signal(number, previous)
    assert went_dark
    assert signal.set_wakeup_fd(-1) == -1


@pytest.mark.parametrize("event", [alarms.CONSOLE_CLOSED, alarms.LOGGED_OFF, alarms.SHUT_DOWN])
def test_the_windows_console_handler_returns_only_once_all_is_off(tmp_path, event):
    with lab(tmp_path) as (bench, emulators), opened(bench) as session:
        session.bias.set(2.0, Progress())
        session.laser.set(0.02, Progress())
        assert alarms.on_console_event(event) is False
        assert not emulators["laser"].output_on and not emulators["bias"].output_on


@pytest.mark.parametrize(
    ("handler", "event", "stops"),
    [
        (signal.default_int_handler, alarms.CTRL_C, True),
        (signal.SIG_IGN, alarms.CTRL_C, False),
        (signal.SIG_IGN, alarms.CONSOLE_CLOSED, True),
        (signal.default_int_handler, 3, False),
    ],
)
def test_the_windows_console_handler_leaves_alone_what_the_program_handles(handler, event, stops):
    calls, previous = [], signal.signal(signal.SIGINT, handler)

    def alarm():
        calls.append("begun")
        return lambda: calls.append("awaited")

    try:
        with alarms.called_on_interrupt(alarm):
            assert alarms.on_console_event(event) is False
    finally:
        signal.signal(signal.SIGINT, previous)
    alarms.on_console_event(alarms.CONSOLE_CLOSED)
    # Python's own handler must get a Ctrl-C without delay.
    assert calls == ["begun"] * stops + ["awaited"] * (event == alarms.CONSOLE_CLOSED)


def test_a_link_of_two_roles_is_released_only_once_both_are_off(tmp_path, monkeypatch):
    mbx = {"bias": "thorlabs-mbx", "attenuator": "thorlabs-mbx"}
    with lab(tmp_path, **mbx) as (bench, emulators), opened(bench) as session:
        session.bias.set(2.0, Progress())
        session.attenuator.set(5.0, Progress())
        link, box, at_release = session.bias.switch.link, emulators["bias"], []
        assert link is session.attenuator.switch.link
        release = link.release
        monkeypatch.setattr(link, "release", lambda: (at_release.append(box.output_on), release()))
        session.stop_all()
        assert at_release == [False]


def test_a_stop_finishes_the_switching_off_that_it_cuts_short(tmp_path):
    with lab(tmp_path, PATIENT) as (bench, emulators), opened(bench) as session:
        switch_on_by_hand(emulators)
        stuck = silenced(emulators["laser"], r"SOUR:CURR 0$")
        job, raised = in_background(session.laser.switch_off)
        assert stuck.wait(PATIENCE_S)
        emulators["laser"].clear_faults()
        session.leave_safe()
        job.join()
        assert isinstance(raised[0], Stopped) and not emulators["laser"].output_on


@pytest.mark.parametrize("everything", [True, False])
@pytest.mark.parametrize(("role", "step"), [("laser", r"SOUR:CURR 0"), ("bias", r"VOLT:LEV \d")])
def test_a_stalled_ramp_at_the_end_of_a_run_gives_way(tmp_path, everything, role, step):
    with lab(tmp_path, PATIENT) as (bench, emulators), opened(bench) as session:
        session.bias.set(2.0, Progress())
        session.laser.set(0.02, Progress())
        stuck = silenced(emulators[role], step)
        job, raised = in_background(session.leave_safe)
        assert stuck.wait(PATIENCE_S)
        emulators[role].clear_faults()
        assert session.halt(everything=everything).done[role].wait(PATIENCE_S)
        job.join()
        assert not raised and not emulators[role].output_on
        session.knobs[role].set(0.01, Progress())


def test_labrc_stop_does_not_succeed_while_a_manual_output_may_be_on(tmp_path):
    with lab(tmp_path, {"laser.resource": "manual"}) as (bench, emulators):
        switch_on_by_hand(emulators)
        result = labrc("stop", "--bench", bench.path, "--json")
        assert not emulators["bias"].output_on
    told = json.loads(result.stdout)
    assert (result.exit_code, told["ok"]) == (3, False)
    assert [one["state"] for one in told["outputs"]] == ["off", "off", "manual"]


def test_labrc_stop_while_another_labrc_connects_keeps_that_one_dark(tmp_path, monkeypatch):
    connect = sessions.connect

    def stopped_meanwhile(bench, *others):
        assert labrc("stop", "--bench", bench.path).exit_code == 0
        return connect(bench, *others)

    with lab(tmp_path) as (bench, emulators):
        lit = turned(emulators["laser"], True)
        with monkeypatch.context() as patch:
            patch.setattr(sessions, "connect", stopped_meanwhile)
            with pytest.raises(Stopped, match="labrc stop"), opened(bench) as session:
                session.laser.set(0.02, Progress())
        assert not lit.is_set()
        with opened(bench) as session:
            session.laser.set(0.02, Progress())
        assert lit.is_set()


def test_labrc_stop_switches_off_what_anyone_left_on_light_first(tmp_path):
    with lab(tmp_path) as (bench, emulators):
        switch_on_by_hand(emulators)
        result = labrc("stop", "--bench", bench.path, "--json")
        assert not any(emulators[role].output_on for role in ("laser", "awg", "bias"))
    outputs = json.loads(result.stdout)["outputs"]
    assert result.exit_code == 0
    assert [one["output"] for one in outputs] == ["laser", "awg", "bias"]
    assert all(one["state"] == "off" and one["confirmed"] for one in outputs)


def test_labrc_stop_names_the_output_that_it_could_not_reach(tmp_path):
    with lab(tmp_path) as (bench, emulators):
        switch_on_by_hand(emulators)
        emulators["awg"].drop(once=False)
        result = labrc("stop", "--bench", bench.path)
        assert not emulators["laser"].output_on
    assert result.exit_code == 3
    assert "AWG may still be on" in result.stdout and result.stdout.count("off, confirmed") == 2


def test_labrc_stop_ends_the_work_of_the_labrc_that_holds_the_bench(tmp_path):
    with lab(tmp_path) as (bench, emulators), opened(bench) as session:
        session.laser.set(0.02, Progress())
        # As an instrument that takes one client at a time.
        emulators["laser"].drop(r"\*IDN", once=False)
        assert labrc("stop", "--bench", bench.path).exit_code == 0
        session.resume()
        with pytest.raises(InstrumentError, match="labrc stop"):
            take_shot(session, STIMULUS, Progress())
        assert not emulators["laser"].output_on and not emulators["bias"].output_on


@pytest.mark.parametrize(
    ("state", "value", "named"), [("tec_on", False, "TEC"), ("temperature_error", 3.0, "degrees")]
)
def test_a_laser_found_on_is_checked_and_not_disturbed(tmp_path, state, value, named):
    with lab(tmp_path) as (bench, emulators):
        switch_on_by_hand(emulators)
        setattr(emulators["laser"], state, value)
        with pytest.raises(InstrumentError, match=named), opened(bench) as session:
            take_shot(session, STIMULUS, Progress())
        assert emulators["laser"].output_on
        assert not any("SOUR:CURR " in command for command in emulators["laser"].commands)


def test_a_laser_found_on_gets_the_benchs_limit_before_it_is_raised(tmp_path):
    with lab(tmp_path, {"laser.max_current_a": 0.06}) as (bench, emulators):
        switch_on_by_hand(emulators)
        with opened(bench) as session:
            session.laser.set(0.055, Progress())
        settings = [one for one in emulators["laser"].commands if one.startswith("SOUR:CURR")]
        assert next(one for one in settings if "?" not in one) == "SOUR:CURR:LIM 0.06"
        assert (emulators["laser"].output_on, settings[-2]) == (True, "SOUR:CURR 0.001")


def test_check_shot_plays_in_the_dark_and_shows_a_missing_trigger(tmp_path):
    with lab(tmp_path, {"scope.timeout_s": 1}) as (bench, emulators):
        check = ["check", "--bench", bench.path, "--shot", "--set=task.test=300"]
        lit, biased = turned(emulators["laser"], True), turned(emulators["bias"], True)
        emulators["laser"].tec_on = False
        result = labrc(*check)
        assert "shot       ok      A burst of 0 V" in result.stdout
        emulators["laser"].tec_on = True
        emulators["awg"].ignore(r"\*TRG", once=False)
        assert labrc(*check[:3]).exit_code == 0
        result = labrc(*check)
        assert (result.exit_code, "saw no trigger" in result.stdout) == (3, True)
        assert not (lit.is_set() or biased.is_set() or emulators["awg"].output_on)
