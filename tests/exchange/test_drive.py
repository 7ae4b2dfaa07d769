import math
from pathlib import Path

import numpy as np
import pytest

from labrc.storage.recording import read_recording
from tests.cli.commands import SHORT, labrc, labrc_json
from tests.exchange.refusals import refusal

STATED = ["--node-time=2e-6", "--v-pi=1.5"]


def test_the_three_formats_hold_the_masked_input_in_volts(direct_run):
    told = labrc_json("export", *SHORT, *STATED, "-o", "drive.npy")
    volts, stimulus = np.load("drive.npy"), read_recording(direct_run["recording"]).stimulus
    wanted = 0.4 * np.outer(stimulus.inputs, stimulus.mask).ravel() * 2 * 1.5 / math.pi
    start = round(told["data_start_s"] * told["rate_hz"])
    np.testing.assert_allclose(volts[start : start + len(wanted)], wanted, atol=1e-14)
    assert (told["rate_hz"], told["points"]) == (500e3, len(volts))
    assert told["laser_current_a"] is told["bias_v"] is None

    labrc_json("export", *SHORT, *STATED, "-o", "drive.csv")
    times_s, from_text = np.loadtxt("drive.csv", delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(from_text, volts)
    np.testing.assert_allclose(np.diff(times_s), 2e-6)

    finer = labrc_json("export", *SHORT, *STATED, "--points-per-node=4", "-o", "drive.bin")
    codes = np.fromfile("drive.bin", "<i2")
    played = codes / 32767 * finer["amplitude_vpp"] / 2 + finer["offset_v"]
    assert (codes.min(), codes.max(), finer["rate_hz"]) == (-32767, 32767, 2e6)
    np.testing.assert_allclose(played, volts.repeat(4), atol=finer["amplitude_vpp"] / 131_000)


def test_the_laser_and_bias_are_given_only_where_the_bench_knows_them():
    loop = "[loop]\ndelay_s = 5e-6\nv_pi_rf_v = 1.0\nthreshold_a = 0.01\ngain_per_a = 20.0\n"
    Path("lab.toml").write_text(loop + "v_pi_bias_v = 3.0\n", encoding="utf-8")
    told = labrc_json("export", *SHORT, "--bench=lab.toml", "-o", "a.npy")
    assert (told["laser_current_a"], told["bias_v"]) == (pytest.approx(0.05), None)
    null = "--set=bench.loop.bias_null_v=1"
    text = labrc("export", *SHORT, "--bench=lab.toml", null, "-o", "b.npy").stdout
    assert "50 mA" in text and "2,000,000 Sa/s" in text and "20,000,000 Sa/s" in text
    assert f"{1 + 0.2 * 6 / math.pi:.5g} V" in text


def test_with_no_bench_the_user_is_told_that_the_volts_are_the_simulator_s():
    assert "simulated bench ideal" in labrc("export", *SHORT, "-o", "a.npy").stderr
    assert "already exists" in refusal("export", *SHORT, "-o", "a.npy")
    assert labrc_json("export", *SHORT, "-o", "a.npy", "--force")["rate_hz"] == 1e6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set=bench.awg.max_vpp=0.5"], "awg.max_vpp = 0.5"),
        (["--set=bench.laser.max_current_a=0.02"], "laser.max_current_a"),
        ([*STATED, "--set=bench.awg.max_vpp=0.5"], "awg.max_vpp = 0.5"),
        (["--node-time=1e-6"], "--v-pi"),
        (["--v-pi=1"], "--node-time"),
        (["--node-time=nan", "--v-pi=1"], "cannot be nan"),
        (["--node-time=5", "--v-pi=1"], "in seconds"),
        (["--points-per-node=0"], "Choose from 1 to"),
        (["--points-per-node=1000000000"], "Choose from 1 to"),
        (["--set=reservoir.kind=tanh"], "no drive waveform"),
        (["--what=states"], "--what has no effect"),
        (["-o", "a.wav"], ".csv, .npy or .bin"),
        (["missing.toml"], "missing.toml"),
    ],
)
def test_bad_input(arguments, cause):
    assert cause in refusal("export", *SHORT, "-o", "a.npy", *arguments)
