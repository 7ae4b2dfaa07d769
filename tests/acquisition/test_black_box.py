"""A reservoir with no model, from its drive to its saved readout."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import labrc
from labrc.errors import InputError
from labrc.settings.bench_files import load_bench
from labrc_simulator.devices import SimulatedAwg, SimulatedBias
from labrc_simulator.rig import Rig
from tests.acquisition.benches import SHORT, set_up, shoot, spy
from tests.cli.commands import labrc as command

SETS = [word for key, value in SHORT.items() for word in ("--set", f"{key}={value}")]


def test_the_awg_plays_the_offset_and_the_scaled_masked_input(monkeypatch):
    uploads = spy(monkeypatch, SimulatedAwg, "upload")
    settings = {"bench.black_box.drive_v": 0.3, "bench.black_box.offset_v": -0.1}
    stimulus, shot = shoot(settings | {"reservoir.rho": 0.7}, "circuit")
    volts, rate_hz = uploads[0]
    wanted = -0.1 + 0.3 * 0.7 * np.outer(stimulus.inputs, stimulus.mask).ravel()
    assert rate_hz == pytest.approx(1e6)
    np.testing.assert_allclose(volts[615:][: len(wanted)], wanted, atol=1e-12)
    assert (volts[0], volts[-1]) == (-0.1, -0.1)
    assert np.abs(volts + 0.1).max() == pytest.approx(np.abs(wanted + 0.1).max())
    assert (shot.details["state_unit"], shot.details["knobs.gain_set"]) == ("volt", 3.0)


def test_the_states_follow_the_mackey_glass_equation():
    stimulus, shot = shoot({"knobs.gain": "3.6 V", "reservoir.rho": 1.5}, "circuit")
    drive = 0.2 + 0.5 * 1.5 * np.outer(stimulus.inputs, stimulus.mask).ravel()[:900]
    value, pasts, exact = 0.5, [lambda t: [0.5]] * 10, []
    for level in drive:

        def slope(t, x, level=level):
            z = pasts[-10](t)[0] + level
            return (0.9 * z / (1 + abs(z) ** 7) - x) / 4

        solved = solve_ivp(slope, (0, 1), [value], dense_output=True)
        pasts.append(solved.sol)
        exact.append(value := solved.y[0, -1])
    error = shot.states.ravel()[500:900] - exact[500:]
    assert np.sqrt(np.mean(error**2)) < 0.02 * np.std(exact[500:])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"knobs.gain": 10.5}, r"gain cannot be 10\.5 V.*0\.1 to 10 V"),
        ({"knobs.pump": 1.0}, r"knobs\.pump is set.*Its knobs are gain"),
        ({"reservoir.rho": 9.0}, r"beyond the limit of ±5 V.*Keep reservoir\.rho below"),
        ({"acquisition.bias_lock": True}, "needs a modulator"),
    ],
)
def test_what_it_cannot_take_is_refused_before_anything_moves(monkeypatch, settings, message):
    moves = [
        spy(monkeypatch, SimulatedBias, "set_bias_v"),
        spy(monkeypatch, SimulatedAwg, "upload"),
    ]
    with pytest.raises(InputError, match=message):
        shoot(settings, "circuit")
    assert moves == [[], []]


def test_a_loop_s_settings_are_said_to_have_no_effect():
    warnings = []
    shoot({"reservoir.beta": 1.1}, "circuit", warnings)
    assert [text.split(",")[0] for text in warnings] == ["reservoir.beta: no effect"]


def test_a_readout_keeps_its_knobs_and_its_drive(tmp_path):
    recording, readout = tmp_path / "run.h5", tmp_path / "readout.h5"
    ran = command("run", "--bench", "circuit", "-o", recording, "--no-figure", *SETS)
    assert "simulated: rho 0.4, knobs.gain 3\n" in ran.stdout
    trained = labrc.train(recording, output=readout)
    assert trained.reservoir.operating_point["knobs.gain"] == 3.0

    def predict(name, *settings):
        sets = [word for text in settings for word in ("--set", text)]
        return command("predict", readout, "--bench", "circuit", "--record", tmp_path / name, *sets)

    assert predict("a.h5", "bench.knobs.gain.default=1", "seed=2").exit_code == 0
    assert labrc.replay(tmp_path / "a.h5").data.knob_values == {"gain": 3.0}
    assert "knobs.gain is 2.0, not 3.0" in predict("b.h5", "knobs.gain='2 V'").stderr
    assert "drive_v is 0.4, not 0.5" in predict("c.h5", "bench.black_box.drive_v=0.4").stderr


def test_its_drive_is_exported_and_its_trace_imported(tmp_path):
    (tmp_path / "x.toml").write_text("[task]\nwashout = 100\ntrain = 600\ntest = 300\n")
    given = (tmp_path / "x.toml", "--bench", "circuit")
    said = command("export", *given, "-o", tmp_path / "drive.npy").stdout
    assert "knobs.gain     3 V" in said
    assert "Laser" not in said
    stimulus, bench = set_up(bench="circuit")
    rig = Rig(bench.truth(stimulus.experiment.reservoir), 4)
    rig.bias_v = 3.0
    volts = rig.respond(np.load(tmp_path / "drive.npy"), 1e6, t0_s=0, dt_s=1e-7, points=115_000)
    np.save(tmp_path / "trace.npy", volts)
    done = command(
        "import",
        tmp_path / "trace.npy",
        "--dt",
        "1e-7",
        "--experiment",
        *given,
        "-o",
        tmp_path / "i.h5",
    )
    assert done.exit_code == 0, done.stderr
    direct = shoot(bench="circuit")[1].states
    assert np.std(labrc.replay(tmp_path / "i.h5").data.states - direct) < 0.03 * direct.std()


@pytest.mark.slow
def test_a_sweep_varies_a_knob(tmp_path):
    vary = {"knobs.gain": [0.5, 4.0]}
    swept = labrc.sweep(SHORT, vary=vary, bench="circuit", output=tmp_path / "s").to_frame()
    poor, good = swept["nrmse.observer.all"]
    assert good < poor / 2


def test_tuning_turns_rho_and_every_knob_within_their_limits(tmp_path, monkeypatch):
    volts = spy(monkeypatch, SimulatedBias, "set_bias_v")
    more = {"kind": "parameter", "min": 280, "max": 320, "safe": 295, "default": 300}
    bench = load_bench("circuit", {f"knobs.heater.{key}": value for key, value in more.items()})
    ranges = {"knobs.gain": (1, 4)}
    tuning = labrc.tune(SHORT, bench=bench, shots=7, ranges=ranges, output=tmp_path / "t.toml")
    assert tuning.ranges.keys() == {"rho", "knobs.gain", "knobs.heater"}
    assert tuning.ranges["knobs.heater"] == (280, 320)
    assert len({trial.settings["knobs.heater"] for trial in tuning.trials}) == len(tuning.trials)
    assert 0.1 <= min(volts) <= max(volts) <= 4
    assert f"gain = {tuning.best.settings['knobs.gain']}" in tuning.output.read_text()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"ranges": {"knobs.gain": (1, 11)}}, "gain cannot be 11 V"),
        ({"ranges": {"beta": (1, 2)}}, r"beta has no range to set\. Choose from rho, knobs\.gain"),
        ({"also": ["delay_nodes"]}, "delay_nodes cannot be added"),
        ({"twin_shots": 10}, "black box, so no twin"),
    ],
)
def test_a_search_that_it_cannot_take_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        labrc.tune(SHORT, bench="circuit", **asked)


@pytest.mark.slow
def test_thirty_shots_from_a_poor_knob_value_cut_the_error():
    poor = {"task.train": 2000, "task.test": 1000, "knobs.gain": 0.5}
    tuned = labrc.tune(poor, bench="circuit", shots=30).experiment
    with labrc.open_bench("circuit") as bench:
        before, after = (bench.run(one).to_frame() for one in (poor, tuned))
    assert (before.nrmse / after.nrmse)[before.method == "greedy"].min() > 2.5
