"""From a blank bench file to a tuned run, by clicks alone, against the SCPI emulators."""

import re
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

import labrc
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording
from labrc_simulator.emulators import serve
from labrc_simulator.rig import Rig
from tests.gui.user import SMALL, rows_of

pytestmark = pytest.mark.slow


@contextmanager
def lab_with(built_in, settings, **families):
    truth = load_bench(built_in).truth(load_experiment(None, settings).reservoir)
    with serve(Rig(truth, 1), **families) as served:
        yield served, truth


def ranges_shown(user):
    entries = user.look_at(user.window.tuning).ranges.entries
    return {key: entry.placeholderText() for key, entry in entries.items()}


def tune_and_run(user, built_in):
    page = user.window.tuning
    page.shots.setValue(8)
    user.take_step("Tune")
    assert user.window.guide.steps["Tune"].text() == "Use best", user.messages
    user.take_step("Tune")
    user.take_step("Run")
    assert user.window.guide.next is None and not user.workbench.stale, user.messages
    assert set(user.outputs) == {"off"}
    recording = read_recording(*user.recordings)
    assert recording.experiment.reservoir.rho == page.tuning.best.settings["rho"]
    # The same reservoir with no instrument between, and its true values for a calibration.
    direct = labrc.run(recording.experiment, bench=built_in, output="direct.h5")
    played, wanted = (each.states[50:] - each.states[50:].mean() for each in (recording, direct))
    assert np.std(played - wanted) < 0.2 * np.std(wanted)
    error = labrc.replay(recording.path).result("prediction", "rrqr").nrmse
    assert user.window.error_panel.figure.text() == f"{error:#.3g}"
    return recording


def test_a_band_pass_loop_with_an_attenuator(start, tmp_path):
    with lab_with("band-pass", SMALL, attenuator="keysight-attenuator") as (served, truth):
        user = start()
        user.click(user.window.guide.steps["Connect"])
        dialog, address = user.bench_dialog(), served.resources
        user.fill_bench({"laser.resource": address["laser"]})
        user.click(dialog.test_one_button)
        user.wait()
        assert dialog.findings.toPlainText().startswith("Laser: ok. THORLABS")
        assert not served.instruments["awg"].commands
        user.fill_bench({f"{role}.resource": resource for role, resource in address.items()})
        user.fill_bench(
            {
                "awg.max_vpp": "5 Vpp",
                "laser.max_current_a": "200 mA",
                "laser.current_a": "150 mA",
                "laser.ramp_a_per_s": "5",
                "bias.min_v": "-10 V",
                "bias.max_v": "10 V",
                "bias.ramp_v_per_s": "200",
                "attenuator.min_db": "1 dB",
            }
        )
        user.click(dialog.save_button)
        user.choose_file(tmp_path / "lab.toml")
        assert set(ranges_shown(user).values()) == {"not known"}
        for step in ("Connect", "Test", "Calibrate"):
            user.take_step(step)
        assert "AC coupled" in user.line and "inverting" in user.line
        values = {row["Quantity"]: row for row in rows_of(user.window.calibration.values)}
        delay_us = float(values["Delay"]["Value"].removesuffix(" µs"))
        assert delay_us == pytest.approx(truth.delay_s * 1e6, rel=0.01)
        assert all(re.fullmatch(r"[-\d.]+\.\.[\d.]+", text) for text in ranges_shown(user).values())
        tune_and_run(user, "band-pass")
        assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))


def test_a_black_box_with_a_knob(start, tmp_path):
    box = load_bench("circuit").black_box
    with lab_with("circuit", SMALL) as (served, _):
        user = start()
        user.click(user.window.guide.steps["Connect"])
        dialog, address = user.bench_dialog(), served.resources
        user.type(dialog.kind, "a black box")
        user.type(dialog.knob_name, "gain")
        user.click(dialog.add_knob_button)
        user.fill_bench(
            {
                "awg.resource": address["awg"],
                "awg.max_vpp": "5 Vpp",
                "scope.resource": address["scope"],
                "black_box.node_time_s": f"{box.node_time_s * 1e6:g} us",
                "black_box.drive_v": f"{box.drive_v * 1e3:g} mV",
                "black_box.offset_v": str(box.offset_v),
                "knobs.gain.kind": "voltage",
                "knobs.gain.resource": address["bias"],
                "knobs.gain.min": "50 mV",
                "knobs.gain.max": "6 V",
                "knobs.gain.ramp_per_s": "200",
            }
        )
        user.click(dialog.save_button)
        user.choose_file(tmp_path / "box.toml")
        tables = tomllib.loads((tmp_path / "box.toml").read_text(encoding="utf-8"))
        assert tables.keys() == {"awg", "scope", "black_box", "knobs"}
        assert not user.fields["reservoir.beta"].editor.isVisible()
        user.type("knobs.gain", "4 V")
        user.take_step("Connect")
        user.take_step("Test")
        assert not user.window.guide.steps["Calibrate"].isEnabled()
        shown = ranges_shown(user)
        assert shown.keys() == {"rho", "knobs.gain"} and shown["knobs.gain"] == "0.05..6 V"
        user.type(user.window.tuning.ranges.entries["knobs.gain"], "3000..5000 mV")
        recording = tune_and_run(user, "circuit")

        ranges = user.window.tuning.tuning.ranges
        assert ranges["knobs.gain"] == (3, 5)
        assert shown["rho"] == "{:.4g}..{:.4g}".format(*ranges["rho"])
        gain_v = recording.experiment.knobs["gain"]
        caption = user.window.readout_bar.caption.text()
        assert f"gain {gain_v:.4g}" in caption and "β" not in caption
        (listed,) = rows_of(user.look_at(user.window.recordings).list)
        assert (listed["β"], listed["Knobs"]) == ("", f"gain {gain_v}")
        drive_v = user.look_at(user.window.trace).plot.columns()()["drive_v"]
        assert np.nanmin(drive_v) < box.offset_v < np.nanmax(drive_v) <= 2.5
        assert not served.instruments["bias"].output_on
