import pytest

from labrc_drivers import InstrumentError
from labrc_drivers.errors import LinkError
from labrc_drivers.state import Row
from tests.drivers.panel import ROWS, TRANSPORTS, panel


def test_only_what_differs_is_set_and_the_panel_is_read_anew_each_time():
    with panel(channel=2) as (emulator, driver):
        assert driver.own_state() == []
        emulator.press("CHAN2:INV ON", "CHAN1:INV ON", "PROB 10")
        assert driver.own_state() == ["Invert", "Probe"]
        assert emulator.settings_sent() == ["CHAN2:INV 0", "PROB 1"]
        assert (emulator.invert[1], emulator.invert[2], emulator.probe[1]) == (True, False, 1)


@pytest.mark.parametrize("call", ["own_state", "check_state"])
def test_a_live_output_is_refused_with_every_setting_and_its_cure(call):
    with panel() as (emulator, driver):
        emulator.press("CHAN1:INV ON", "MODE LIST", "PROB 10", "OUTP ON")
        with pytest.raises(InstrumentError, match=r"Invert is 1.*Mode is LIST.*Press Channel"):
            getattr(driver, call)()
        assert emulator.settings_sent() == []


def test_checking_changes_nothing_and_a_harmless_row_is_set_while_live():
    with panel() as (emulator, driver):
        emulator.press("MODE LIST")
        driver.check_state()
        assert emulator.settings_sent() == []
        emulator.press("MODE FIX", "PROB 10", "OUTP ON")
        assert driver.own_state() == ["Probe"]


@pytest.mark.parametrize("reports_errors", [True, False])
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_row_that_an_older_model_lacks_is_named_and_asked_no_more(transport, reports_errors):
    with panel(transport) as (emulator, driver):
        driver.reports_errors = reports_errors
        emulator.forget("INV")
        emulator.press("MODE LIST")
        assert driver.own_state() == ["Mode"]
        emulator.commands.clear()
        driver.own_state()
        assert not any("INV" in command for command in emulator.commands)
        (sentence,) = driver.unchecked
        assert "Invert could not be checked" in sentence


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_slow_first_answer_is_not_taken_for_an_unknown_row(transport):
    with panel(transport) as (emulator, driver):
        emulator.press("CHAN1:INV ON")
        emulator.reply_late("INV", delay_s=0.25)
        assert driver.own_state() == ["Invert"]
        assert driver.unchecked == []


def test_a_dead_instrument_is_not_taken_for_an_older_model():
    with panel(timeout_s=0.5) as (emulator, driver):
        emulator.stall("INV", once=False)
        with pytest.raises(LinkError):
            driver.own_state()
        assert driver.unchecked == []


def test_a_setting_that_does_not_take_is_named():
    with panel() as (emulator, driver):
        emulator.press("MODE LIST")
        emulator.ignore("MODE FIX", once=False)
        with pytest.raises(InstrumentError, match="Mode stays at LIST: 'MODE FIX' did not take"):
            driver.own_state()


def test_a_setting_that_another_undoes_is_set_again():
    with panel() as (emulator, driver):
        emulator.press("MODE LIST")
        emulator.before = lambda call: call.text == "MODE FIX" and emulator.invert.update({1: True})
        assert driver.own_state() == ["Mode", "Invert"]
        assert not emulator.invert[1]


def test_rows_of_other_dialects_other_models_and_those_only_read():
    with panel() as (emulator, driver):
        emulator.on("BURSt", ask=lambda call: "BURS DLAY,2S")

        def field(key):
            return lambda reply: reply.partition(f"{key},")[2] or None

        rows = [
            Row("Other model's", "NONE", 0, models="P2"),
            Row("Gate", "BURS", "OFF", pick=field("GATE")),
            Row("Any probe", "PROB", 5, accepts=lambda value: float(value) < 6),
        ]
        assert driver.own_state([*ROWS, *rows]) == []
        assert ["Gate" in sentence for sentence in driver.unchecked] == [True]
        with pytest.raises(InstrumentError, match=r"Delay is 2S.*does not change"):
            driver.own_state([Row("Delay", "BURS", 0, command="", pick=field("DLAY"))])
