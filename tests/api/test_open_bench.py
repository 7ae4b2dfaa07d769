import pickle
import signal
import threading

import numpy as np
import pytest

import labrc
from labrc.bench.stop_bench import stop_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Reservoir
from labrc.tasks.stimulus import make_mask
from labrc_simulator import loop_states, tanh_states
from tests.acquisition.benches import SHORT

MASK = [0.9, -0.4, 0.0, 0.3, -1.0, 0.0, 0.6, 0.0, -0.2, 0.5]
MASKED = {"reservoir.mask": MASK}
INPUTS = np.random.default_rng(0).uniform(-1, 1, 300)


def misfit(states, exact):
    return np.sqrt(np.mean((states - exact) ** 2)) / exact.std()


def outputs_on(instruments):
    return [role for role in ("awg", "laser", "bias") if instruments[role].output_on]


@pytest.mark.parametrize("length", [1, 7, 300])
@pytest.mark.parametrize(("mean", "spread"), [(0, 1), (3, 0.5), (-8, 0.01), (0, 1e-3), (0, 0)])
def test_states_follow_the_loop_equation_from_the_first_row(mean, spread, length):
    inputs = mean + spread * INPUTS[:length]
    with labrc.open_bench("ideal") as bench:
        states = bench.states(inputs, settings=MASKED)
    assert states.shape == (length, 10)
    assert misfit(states, loop_states(inputs, MASK)) < 0.01


@pytest.mark.parametrize(
    "point", [{"phi": -0.7, "beta": 0.5}, {"phi": 3.5, "rho": 0.1}, {"delay_nodes": 23}]
)
def test_states_at_other_points_and_in_pieces(point):
    settings = {"reservoir": point | {"mask": MASK}, "bench.simulated.awg_max_points": 4000}
    inputs = np.tile(INPUTS, 2) + 1
    with labrc.open_bench() as bench:
        states = bench.states(inputs, settings=settings)
    assert misfit(states, loop_states(inputs, MASK, **point)) < 0.01


def test_channels_are_summed_through_the_mask():
    mask = make_mask(Reservoir(), 5, channels=3)
    inputs = INPUTS.reshape(100, 3) + np.array([0, 1, -2])
    with labrc.open_bench() as bench:
        states = bench.states(inputs, {"seed": 5})
        column = bench.states(INPUTS[:, None], settings=MASKED)
        listed = bench.states(INPUTS.tolist(), settings=MASKED)
    assert misfit(states, loop_states(inputs, mask)) < 0.01
    np.testing.assert_allclose(column, listed, atol=1e-6)


def test_inputs_come_from_files_and_a_doubtful_shape_is_named(caplog):
    np.savetxt(
        "a.csv", np.c_[np.arange(300) / 300, INPUTS], delimiter=",", header="t,u", comments=""
    )
    with labrc.open_bench() as bench:
        states = bench.states(("a.csv", "u"), settings=MASKED)
        assert caplog.text == ""
        assert bench.states("a.csv").shape == (300, 10)
        assert bench.states(INPUTS[None] / 10).shape == (1, 10)
    assert misfit(states, loop_states(INPUTS, MASK)) < 0.01
    assert "All 2 columns of a.csv" in caplog.text
    assert "1 step(s) of 300 channels" in caplog.text


@pytest.mark.parametrize("name", ["band-pass", "circuit"])
def test_states_of_other_reservoirs_remember_the_past_and_not_the_future(name):
    with labrc.open_bench(name) as bench:
        states = bench.states(INPUTS, {"reservoir": {"nodes": 20}})[20:-1]
    design = np.c_[states, np.ones(len(states))]

    def missed(delay):
        target = np.roll(INPUTS, delay)[20:-1]
        return misfit(design @ np.linalg.lstsq(design, target)[0], target)

    assert missed(1) < 0.5 < 0.9 < missed(-1)


def test_the_tanh_network_needs_no_instrument():
    with labrc.open_bench() as bench:
        states = bench.states(INPUTS, settings=MASKED | {"reservoir.kind": "tanh"})
    np.testing.assert_allclose(states, tanh_states(INPUTS, MASK, seed=1))


def test_each_call_has_its_own_noise_and_repeats_average_it():
    def noise(**settings):
        first, second = (bench.states(INPUTS, {"acquisition": settings}) for _ in range(2))
        return np.std(first - second)

    with labrc.open_bench("realistic") as bench:
        assert noise(repeats=4) == pytest.approx(noise() / 2, rel=0.25)
        assert noise() > 1e-5


def test_a_run_is_that_of_the_bench_by_name():
    expected = labrc.run(bench="realistic", settings=SHORT)
    with labrc.open_bench("realistic") as bench:
        bench.states(INPUTS)
        report = bench.run(settings=SHORT, output="open.h5")
    assert report.recording.name == "open.h5"
    np.testing.assert_array_equal(report.states, expected.states)


@pytest.mark.parametrize(
    ("inputs", "settings", "cause"),
    [
        (np.zeros((4, 2, 2)), {}, r"shape \(4, 2, 2\)"),
        ([], {}, r"shape \(0,\)"),
        (0.5, {}, r"shape \(\)"),
        ([[1, 2], [3]], {}, "differ in length"),
        (["a", "b"], {}, "real numbers"),
        ([1j, 2], {}, "complex"),
        ([0, 1, np.nan], {}, "NaN.* row 2"),
        (np.ma.masked_equal([1.0, 2.0], 2), {}, "missing value at row 1"),
        ([[0, np.inf]], {}, "infinity at row 0, channel 1"),
        (INPUTS * 1000, {}, "awg.max_vpp.*scale the inputs down"),
        ("absent.csv", {}, "absent.csv"),
        ([1e308, -1e308], {"reservoir.rho": 50}, "awg.max_vpp"),
        (np.ones((5, 2)), MASKED, "channel"),
        (INPUTS, {"reservoir.beta": 50}, "laser.max_current_a"),
        (INPUTS, {"reservoir.nodez": 5}, "reservoir.nodes"),
        (INPUTS, {"bench.laser.max_current_a": 1}, "open_bench"),
    ],
)
def test_bad_input_is_refused_before_any_command(lab, caplog, inputs, settings, cause):
    caplog.set_level("DEBUG", "labrc.scpi")
    with labrc.open_bench(lab[0]) as bench:
        assert "*IDN?" in caplog.text
        caplog.clear()
        with pytest.raises(labrc.InputError, match=cause):
            bench.states(inputs, settings=settings)
        assert caplog.text == ""


def test_a_closed_bench_refuses_all_work():
    with labrc.open_bench() as bench:
        assert not bench.closed
    for work in (
        lambda: bench.states(INPUTS),
        bench.run,
        bench.__enter__,
        lambda: labrc.calibrate(bench),
        lambda: labrc.tune(bench=bench),
        lambda: labrc.sweep(bench=bench, vary={"seed": [1]}, output="sweep"),
    ):
        with pytest.raises(labrc.InstrumentError, match="is closed"):
            work()
    bench.close()


def test_a_second_user_is_refused_until_the_first_is_done(lab):
    path, instruments = lab
    refusals = []

    def intrude():
        try:
            bench.states(INPUTS)
        except labrc.InstrumentError as error:
            refusals.append(str(error))

    def on_step(stage, done, total):
        if stage == "Playing the drive":
            (thread := threading.Thread(target=intrude)).start()
            thread.join()

    with labrc.open_bench(path) as bench:
        with pytest.raises(labrc.InstrumentError, match="open already"):
            labrc.open_bench(path)
        with pytest.raises(labrc.InstrumentError, match="in use"):
            labrc.run(bench=path, settings=SHORT)
        with pytest.raises(labrc.InputError, match="cannot be pickled"):
            pickle.dumps(bench)
        states = bench.states(INPUTS, settings=MASKED, progress=labrc.Progress(on_step))
        assert outputs_on(instruments) == []
    assert "in use by another call" in refusals[0]
    assert misfit(states, loop_states(INPUTS, MASK)) < 0.1
    labrc.open_bench(path).close()


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("trouble", "raised"),
    [(lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt), (fail, ZeroDivisionError)],
)
def test_the_bench_is_safe_after_an_interrupt_and_works_again(lab, trouble, raised):
    path, instruments = lab
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    def on_step(stage, done, total):
        if stage == "Playing the drive":
            assert "laser" in outputs_on(instruments)
            trouble()

    with labrc.open_bench(path) as bench:
        with pytest.raises(raised):
            bench.states(INPUTS, progress=labrc.Progress(on_step))
        assert outputs_on(instruments) == []
        assert signal.getsignal(signal.SIGINT) == handlers[0]
        assert misfit(bench.states(INPUTS, settings=MASKED), loop_states(INPUTS, MASK)) < 0.1
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == handlers


def test_closing_cancels_a_call_and_frees_the_bench(lab):
    path, instruments = lab
    bench = labrc.open_bench(path)
    progress = labrc.Progress(lambda stage, *_: stage == "Playing the drive" and bench.close())
    with pytest.raises(labrc.Cancelled):
        bench.states(INPUTS, progress=progress)
    assert outputs_on(instruments) == []
    labrc.open_bench(path).close()


def test_after_a_stop_from_elsewhere_nothing_comes_on_until_it_is_opened_again(lab):
    path, _ = lab
    with labrc.open_bench(path) as bench:
        stop_bench(load_bench(path), lambda *_: None).wait()
        for _ in range(2):
            with pytest.raises(labrc.InstrumentError, match="labrc stop"):
                bench.states(INPUTS)
        labrc.open_bench(path).close()
