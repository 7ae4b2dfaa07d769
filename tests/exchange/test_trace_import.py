import json
from pathlib import Path

import numpy as np
import pytest

from labrc.storage.recording import read_recording, read_shot
from tests.cli.commands import SHORT, errors, labrc, labrc_json
from tests.exchange.by_hand import play, save_text
from tests.exchange.refusals import refusal

REALISTIC = [*SHORT, "--bench=realistic", "--set=readout.max_shift=0"]
# That bench's AWG runs 20 ppm fast, and starts 0.37 us after its trigger.
TRUE_NODE_TIME_S, TRIGGER_DELAY_S = 1e-6 / (1 + 20e-6), 0.37e-6


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    drive = tmp_path_factory.mktemp("drive") / "drive.bin"
    return drive, labrc_json("export", *REALISTIC, "-o", drive)


@pytest.fixture(scope="module")
def played(exported):
    return play(*exported)


@pytest.fixture(scope="module")
def trace(exported, played):
    return save_text(exported[0].with_name("scope.csv"), *played)


def distance(path, direct_run):
    """From the direct run's states, over their spread."""
    direct = read_recording(direct_run["recording"]).states
    return np.sqrt(np.mean((read_recording(path).states - direct) ** 2) / direct.var(0).mean())


def test_the_paper_s_run_played_by_hand_is_within_5_percent_of_a_direct_one():
    told = labrc_json("export", "--bench=realistic", "-o", "drive.csv")
    save_text("scope.csv", *play(Path("drive.csv"), told))
    by_hand = labrc_json("import", "scope.csv", "--bench=realistic", "-o", "hand.h5")
    direct = labrc_json("run", "--bench=realistic", "--no-figure", "-o", "direct.h5")
    assert errors(by_hand) == pytest.approx(errors(direct), rel=0.05)


def test_it_is_a_normal_recording_with_its_raw_trace(trace, played, direct_run):
    Path("my.toml").write_text("[task]\nwashout = 100\ntrain = 600\ntest = 300", encoding="utf-8")
    result = labrc("import", "my.toml", trace, "--bench=realistic", "-o", "a.h5", "--json")
    assert result.stderr == ""
    assert errors(json.loads(result.stdout)) == errors(labrc_json("replay", "a.h5"))
    assert distance("a.h5", direct_run) < 0.01
    (piece,) = read_shot("a.h5").pieces
    np.testing.assert_allclose(piece.trace.volts, played[1], atol=1e-7)
    assert piece.timing.clock_offset_ppm == pytest.approx(20, abs=1)


def test_with_no_bench_the_states_stay_in_volts(trace, direct_run):
    labrc_json("import", trace, *SHORT, "-o", "a.h5")
    recording, direct = read_recording("a.h5"), read_recording(direct_run["recording"])
    assert recording.state_unit == "volt"
    np.testing.assert_allclose(recording.states, 0.02 - direct.states, atol=2e-3)


@pytest.mark.parametrize("as_segments", [False, True])
def test_files_and_segments_are_repeats(exported, as_segments):
    shots = [play(*exported, seed=seed, rate_hz=4e6) for seed in (2, 3)]
    if as_segments:
        save_text("shot.csv", *np.hstack(shots))
    else:
        save_text("shot10.csv", *shots[1])
        save_text("shot9.csv", *shots[0])
    report = labrc_json("import", "shot*.csv", *REALISTIC, "-o", "a.h5")
    assert report["shots"] == 2 and 0.99 < report["consistency"] < 1
    first, second, recording = read_shot("a.h5", 0), read_shot("a.h5", 1), read_recording("a.h5")
    np.testing.assert_allclose(second.pieces[0].trace.volts, shots[1][1], atol=1e-7)
    np.testing.assert_allclose(recording.states, (first.states + second.states) / 2, atol=1e-14)
    assert recording.experiment.acquisition.repeats == 2


def test_a_channel_is_never_guessed(played, direct_run):
    times_s, volts = played
    save_text("two.csv", times_s, np.random.default_rng(1).normal(size=len(volts)), volts)
    arguments = ["import", "two.csv", *REALISTIC, "-o", "a.h5"]
    assert "--channel: 1, 2" in refusal(*arguments)
    assert "no such channel" in refusal(*arguments, "--channel=3")
    assert "start marker is not in" in refusal(*arguments, "--channel=1")
    labrc_json(*arguments, "--channel=CH2")
    assert distance("a.h5", direct_run) < 0.01


def test_a_trace_with_no_markers_is_cut_as_stated_and_plotted(exported, played, direct_run):
    times_s, volts = played
    start_s = TRIGGER_DELAY_S + exported[1]["data_start_s"] / (1 + 20e-6)
    inside = (times_s > start_s - 20e-6) & (times_s < start_s + 10.02e-3)
    np.save("bare.npy", volts[inside])
    arguments = ["import", "bare.npy", *REALISTIC, "--dt=1e-7", "-o", "a.h5"]
    assert "--start and --node-time" in refusal(*arguments)
    assert "Record a longer trace" in refusal(*arguments, "--start=1e-3")
    timing = [f"--start={start_s - times_s[inside][0]}", f"--node-time={TRUE_NODE_TIME_S}"]
    assert labrc_json(*arguments, *timing)["timing_figure"] == "a-timing.png"
    assert Path("a-timing.png").read_bytes().startswith(b"\x89PNG")
    assert distance("a.h5", direct_run) < 0.01


def test_the_trace_of_another_seed_is_noticed(trace):
    result = labrc("import", trace, *REALISTIC, "--set=seed=2", "-o", "a.h5")
    assert "hardly follows this experiment's drive" in result.stderr


def test_fresh_data_for_a_readout_can_be_played_by_hand(readout_path):
    fresh = ["--bench=realistic", "--readout", readout_path, "--set=seed=2"]
    told = labrc_json("export", *fresh, "-o", "drive.npy")
    save_text("scope.csv", *play(Path("drive.npy"), told))
    labrc_json("import", "scope.csv", *fresh, "-o", "fresh.h5")
    report = labrc_json("predict", readout_path, "fresh.h5")
    assert report["same_input_scaling"]
    assert all(one["nrmse"] < 1.5 * one["nrmse_when_trained"] for one in report["results"])


def test_peak_detect_is_refused_and_one_bad_file_saves_nothing(trace, played):
    times_s, volts = (part[:500].repeat(2) for part in played)
    save_text("z.csv", times_s, volts + np.tile([0, 0.1], 500))
    Path("a.h5").write_bytes(b"older")
    message = refusal("import", trace, "z.csv", *REALISTIC, "-o", "a.h5", "--force")
    assert "z.csv" in message and "peak-detect" in message
    assert Path("a.h5").read_bytes() == b"older"


def test_an_envelope_is_refused(samples):
    envelope = samples / "scope" / "tek_envelope.isf"
    assert "envelope mode" in refusal("import", envelope, *SHORT, "-o", "a.h5")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--node-time=0.9e-6"], "marker"),
        (["--node-time=1e-9"], "holds 0.01 samples"),
        (["--node-time=1e-3"], "Record the whole burst"),
        (["--set=task.test=200"], "end marker"),
        (["--start=0"], "node time is not known"),
        (["--start=inf", "--node-time=1e-6"], "start cannot be inf"),
        (["--input=0"], "--states"),
        (["--states=1", "--channel=1"], "--channel has no effect"),
        (["a.toml", "b.toml"], "cannot both be the experiment"),
    ],
)
def test_bad_input(trace, arguments, cause):
    assert cause in refusal("import", trace, *SHORT, "-o", "a.h5", *arguments)


def test_the_trace_itself_is_never_replaced(trace):
    assert "Choose another name" in refusal("import", trace, *SHORT, "-o", trace, "--force")
