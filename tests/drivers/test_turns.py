import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from labrc_drivers import Stopped, link
from labrc_drivers.driver import retried
from tests.drivers.bench import wait_until
from tests.drivers.panel import TRANSPORTS, panel

WAIT_S = 20


@pytest.fixture
def other():
    with ThreadPoolExecutor(2) as pool:
        yield pool.submit


def test_other_threads_send_nothing_until_the_release(other):
    with panel() as (emulator, driver):
        other(driver.link.write, "OUTP ON").result()
        assert other(driver.read_output).result()
        assert not driver.link.seize()
        driver.link.write("OUTP OFF")
        with pytest.raises(Stopped, match="'OUTP ON' was not sent"):
            other(retried(driver.link.write), "OUTP ON").result()
        assert not driver.read_output()
        assert emulator.settings_sent() == ["OUTP ON", "OUTP OFF"]
        other(driver.link.release).result()
        assert other(driver.read_output).result() is False


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_stalled_exchange_is_cut_short_and_those_queued_behind_it_give_up(other, transport):
    with panel(transport) as (emulator, driver):
        emulator.press("OUTP ON")
        emulator.stall("PROB")
        stalled = other(driver.link.query, "PROB?")
        wait_until(lambda: "PROB?" in emulator.commands)
        queued = other(driver.link.write, "OUTP ON")
        assert driver.link.seize()
        driver.apply({"OUTP": False})
        assert isinstance(stalled.exception(WAIT_S), Stopped)
        assert isinstance(queued.exception(WAIT_S), Stopped)
        assert emulator.settings_sent() == ["OUTP 0"]
        driver.link.release()
        assert other(driver.read_output).result() is False


# Over VXI-11 a write waits for the instrument, and so is an exchange that stalls.
@pytest.mark.parametrize("transport", [one for one in TRANSPORTS if one != "vxi11"])
def test_a_command_that_stalls_after_its_write_has_returned_is_cut_short_too(other, transport):
    with panel(transport) as (emulator, driver):
        emulator.press("OUTP ON")
        emulator.stall("PROB")
        other(driver.link.write, "PROB 10").result(WAIT_S)
        wait_until(lambda: "PROB 10" in emulator.commands)
        assert driver.link.seize()
        driver.link.write("OUTP 0")
        assert driver.link.query("OUTP?") == "0"


def test_a_link_that_cannot_be_cut_waits_for_a_command_that_is_slow(other, monkeypatch):
    with panel() as (emulator, driver):
        tried = threading.Event()
        monkeypatch.setattr(driver.link._transport, "cut", lambda: bool(tried.set()))
        with emulator.wiring.turn:
            other(driver.link.write, "OUTP ON").result(WAIT_S)
            seized = other(driver.link.seize)
            assert tried.wait(WAIT_S) and not seized.done()
        assert seized.result(WAIT_S) is False
        driver.link.release()
        assert driver.read_output()


def test_a_connection_that_hangs_holds_nobody_up_and_sends_nothing_later(other, monkeypatch):
    connecting, go_on, opened = threading.Event(), threading.Event(), link.open_transport

    def slow_the_first_time(*arguments):
        if not connecting.is_set():
            connecting.set()
            go_on.wait(WAIT_S)
        return opened(*arguments)

    with panel() as (emulator, driver):
        emulator.drop("PROB")
        assert other(driver.link.query, "PROB?").exception()
        monkeypatch.setattr(link, "open_transport", slow_the_first_time)
        on = other(driver.link.write, "OUTP ON")
        connecting.wait(WAIT_S)
        driver.link.seize()
        driver.apply({"OUTP": False})
        driver.link.release()
        assert not on.done()
        go_on.set()
        assert isinstance(on.exception(WAIT_S), Stopped)
        assert not driver.read_output()
        assert emulator.settings_sent() == ["OUTP 0"]


def test_a_wait_ends_at_the_seize_but_not_for_the_thread_that_seized(other):
    with panel() as (_, driver):
        waiting = other(driver.link.pause, 600)
        settling = other(driver.settle, lambda: 0.0, 1.0, 0.1, "the level", "")
        driver.link.seize()
        driver.link.pause(0.001)
        assert isinstance(waiting.exception(WAIT_S), Stopped)
        assert isinstance(settling.exception(WAIT_S), Stopped)


def test_closing_does_not_keep_the_thread_that_seized_from_switching_off(other):
    with panel() as (emulator, driver):
        emulator.press("OUTP ON")
        driver.link.seize()
        other(driver.close).result()
        driver.apply({"OUTP": False})
        driver.link.release()
        assert not emulator.output[1]
