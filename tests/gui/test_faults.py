"""What the user sees when the bench is wrong, as it is on a first day."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from labrc.gui.plots.export import export
from labrc.runs import live
from labrc_drivers import InstrumentError

pytestmark = pytest.mark.slow


def alter(emulators, **flaws):
    rig = emulators["awg"].wiring.rig
    rig.truth = replace(rig.truth, **flaws)


def test_an_unplugged_drive_no_light_and_a_dead_scope(wired, emulators):
    user, window, page = wired, wired.window, wired.window.trace
    alter(emulators, scope_offset_v=0.2, noise_v=2e-4)
    user.run()
    place = window.tabs.geometry()
    assert not window.results.curves.dimmed and window.error_panel.figure.isEnabled()

    levels_v = {}
    for flaw in ("drive_connected", "light"):
        alter(emulators, **{flaw: False})
        user.run()
        assert window.tabs.currentWidget() is page
        assert page.failed_plot.isVisible() and not page.timing.isVisible()
        assert re.match(r"\d\d:\d\d:\d\d .*Check", user.line)
        assert len(window.messages.current) == 1
        volts = page.failed_plot.columns()()["scope_v"]
        levels_v[flaw] = np.median(volts)
        assert np.std(volts[len(volts) // 2 :]) < 2e-3
        assert window.results.curves.dimmed and not window.error_panel.figure.isEnabled()
        assert "before the fault" in window.error_panel.stale.text()
    # With no drive the loop rests at a level of its own, and with no light at the offset.
    assert levels_v["light"] == pytest.approx(0.2, abs=2e-3)
    assert abs(levels_v["drive_connected"] - 0.2) > 0.01

    user.go_live(2)
    alter(emulators, light=True, drive_connected=True)
    user.until(lambda: not user.workbench.stale and not user.messages)
    assert page.plot.isVisible() and not page.plot.dimmed
    assert list(window.strip_chart.plot.series[2].x[:2]) == [1, 2]

    emulators["scope"].drop(once=False)
    user.wait()
    assert not page.plot.isVisible() and not page.failed_plot.isVisible()
    assert "before any trace" in page.failed_note.text()
    assert user.workbench.bench.scope.resource in user.line and "the cable" in user.line
    assert "'" not in user.line
    user.click(window.messages.details_button)
    assert re.search(r"'\S*[:*][A-Z].*' .*failed", window.messages.details.toPlainText())
    assert window.tabs.geometry().topLeft() == place.topLeft()


def test_a_fault_says_in_the_same_line_that_the_finished_shots_were_saved(user, monkeypatch):
    take_shot, shots = live.take_shot, iter([True, True, False])

    def failing(*arguments):
        if not next(shots):
            raise InstrumentError("The scope is gone.")
        return take_shot(*arguments)

    monkeypatch.setattr(live, "take_shot", failing)
    user.type("acquisition.repeats", "4")
    user.run()
    assert "The scope is gone. 2 of 4 shots were finished" in user.line
    assert user.recordings[0].name in user.line


def test_a_result_from_other_settings_or_another_bench_is_dimmed_and_says_so(user, tmp_path):
    window, path = user.window, user.run().path
    export(window.results.curves, tmp_path / "curves.svg")
    user.wait()
    words = " ".join(
        "".join(ElementTree.parse(tmp_path / "curves.svg").getroot().itertext()).split()
    )
    assert all(part in words for part in (path.stem[-6:], "prediction", "simulated"))

    user.type("readout.keep", "7")
    user.wait()
    assert not user.workbench.stale
    user.type("reservoir.beta", "0.5")
    assert window.error_panel.stale.text() == "Taken with beta 0.8."
    assert window.results.output.dimmed
    user.type("reservoir.beta", "0.8")
    assert not window.results.output.dimmed
    window.bench_chooser.use("realistic")
    assert window.error_panel.stale.text() == "From another bench: ideal (simulated)."
    assert window.readout_bar.source.text() == "EARLIER · simulated"


def test_the_scope_view_follows_the_knobs_and_puts_them_back(wired, emulators):
    user, page = wired, wired.look_at(wired.window.scope)
    user.type(page.height_entry, "30 V")
    user.click(page.bar.start_button)
    assert "awg.max_vpp" in user.line and not emulators["awg"].commands

    def level_v():
        for _ in range(3):
            user.until(lambda seen=page.frame: page.frame is not seen or not page.bar.job)
        assert page.bar.job, user.messages
        return np.median(page.plot.columns()()["scope_v"])

    user.type(page.height_entry, "200 mV")
    user.click(page.bar.start_button)
    dark_v = level_v()
    assert user.outputs == ["on", "off", "off"]
    assert np.ptp(page.drive.series[0].y) == pytest.approx(0.2)
    user.type(page.knobs["laser"].entry, "30")
    page.knobs["bias"].slider.setValue(260)
    assert abs(level_v() - dark_v) > 0.01
    assert emulators["laser"].current_a == pytest.approx(0.03)
    assert user.window.instruments.details["bias"].text() == "3.000 V"
    user.click(page.bar.cancel_button)
    user.wait()
    assert not any(emulators[name].output_on for name in ("awg", "laser", "bias"))
    assert page.plot.dimmed and page.plot.title.startswith("Stopped")
