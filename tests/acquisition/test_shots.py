from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.acquisition.drive import layout_of, plan_pieces
from labrc.acquisition.shots import take_shot
from labrc.acquisition.timing import MarkersNotFound
from labrc.bench.capture import Clipped
from labrc.bench.session import open_bench
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs.report import analyse_states
from labrc_drivers import AwgCapabilities
from labrc_simulator import loop_states
from labrc_simulator.devices import SimulatedAwg
from tests.acquisition.benches import misfit, set_up, shoot, spy

FULL = {"task.washout": 400, "task.train": 8000, "task.test": 7500}


@pytest.mark.parametrize(
    "settings",
    [
        FULL,
        {"seed": 2, "reservoir.nodes": 50},
        {"reservoir.nodes": 1},
        {"reservoir.phi": 0.0},
        {"reservoir.phi": 2.0 + 3 * np.pi, "reservoir.beta": 1.3},
        {"reservoir.filter_nodes": 1.0, "reservoir.delay_nodes": 10.5},
        {"reservoir.filter_nodes": 0.25, "reservoir.delay_nodes": 43},
        {"reservoir.filter_nodes": 25.0},
        {"acquisition.samples_per_node": 3.3},
    ],
    ids=str,
)
def test_states_on_the_ideal_bench_are_those_of_the_equation(settings):
    warnings = []
    stimulus, shot = shoot(settings, warnings=warnings)
    assert misfit(stimulus, shot.states) < 0.02
    assert warnings == []


def test_the_realistic_bench_gives_states_in_units_of_v_despite_its_inverting_receiver():
    stimulus, shot = shoot(bench="realistic")
    assert misfit(stimulus, shot.states) < 0.02
    assert shot.pieces[0].trace.volts.mean() < 0 < shot.states.mean()


@pytest.mark.parametrize("train", [3600, 3601])
def test_a_long_burst_is_not_timed_by_the_end_marker_s_echo(train):
    # The clock's leeway here spans a delay, and one length lays the search's grid to suit the echo.
    loop = {"nodes": 200, "mask_fraction": 1.0, "delay_nodes": 601, "filter_nodes": 0.2}
    settings = {f"reservoir.{key}": value for key, value in (loop | {"rho": 0.05}).items()}
    stimulus, bench = set_up(settings | {"task.name": "narma10", "task.train": train})
    inputs = stimulus.inputs.copy()
    inputs[-9:] = 2
    stimulus = replace(stimulus, inputs=inputs)
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        assert misfit(stimulus, take_shot(session, stimulus, Progress()).states) < 0.02


def test_sample_at_reads_inside_the_node():
    stimulus, shot = shoot({"acquisition.sample_at": 0.5})
    halves = loop_states(stimulus.inputs, np.repeat(stimulus.mask, 2), filter_nodes=8.0)[100:]
    assert (shot.states[100:] - halves[:, ::2]).std() < 0.02 * halves.std()


@pytest.mark.parametrize("delay_s", [0.0, 0.06e-6, 0.11e-6])
def test_no_state_knows_the_next_input(delay_s):
    stimulus, bench = set_up(
        {"reservoir.mask_fraction": 1.0, "bench.simulated.trigger_delay_s": delay_s}
    )
    changed = stimulus.inputs.copy()
    changed[500] += 1
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        before = take_shot(session, stimulus, Progress()).states
        after = take_shot(session, replace(stimulus, inputs=changed), Progress()).states
    np.testing.assert_allclose(after[:500], before[:500], atol=1e-7)
    assert np.abs(after[500] - before[500]).max() > 1e-3


@pytest.mark.parametrize("ppm", [0.0, 20.0, -50.0, 1500.0])
def test_start_and_clock_rate_are_measured(ppm):
    stimulus, shot = shoot({"bench.simulated.clock_offset_ppm": ppm}, "realistic")
    timing = shot.pieces[0].timing
    data_s = layout_of(stimulus.experiment.reservoir, 1000).data * 1e-6 / (1 + ppm * 1e-6)
    assert timing.clock_offset_ppm == pytest.approx(ppm, abs=0.2 + abs(ppm) * 2e-3)
    assert timing.start_s == pytest.approx(data_s + 0.37e-6, abs=5e-9)
    assert timing.filter_nodes == pytest.approx(4, rel=0.01)


def test_a_clock_offset_costs_no_accuracy():
    def errors(ppm):
        stimulus, shot = shoot(FULL | {"bench.simulated.clock_offset_ppm": ppm}, "realistic")
        analysis = analyse_states(shot.states, stimulus, methods=("rrqr", "all"), curves=False)
        return [result.nrmse for result in analysis.results]

    locked = errors(0.0)
    assert errors(20.0) == pytest.approx(locked, rel=0.1)
    assert errors(-50.0) == pytest.approx(locked, rel=0.1)


@pytest.mark.parametrize("bench", ["ideal", "realistic"])
@pytest.mark.parametrize(
    ("flaw", "value"), [("light", False), ("drive_connected", False), ("clock_offset_ppm", 9000.0)]
)
def test_a_shot_without_its_markers_is_an_error(bench, flaw, value):
    with pytest.raises(MarkersNotFound, match="marker is not in"):
        shoot({f"bench.simulated.{flaw}": value}, bench)


@pytest.mark.parametrize(
    "limit", [{"awg_max_points": 5000}, {"scope_max_points": 40_000}], ids=["awg", "scope"]
)
def test_a_drive_longer_than_the_memory_is_played_in_pieces(limit):
    _, whole = shoot()
    _, cut = shoot({f"bench.simulated.{key}": value for key, value in limit.items()})
    assert len(whole.pieces) == 1 < len(cut.pieces)
    np.testing.assert_allclose(cut.states, whole.states, atol=1e-5)


def test_a_memory_too_small_for_any_piece_is_refused_before_an_upload(monkeypatch):
    uploads = spy(monkeypatch, SimulatedAwg, "upload")
    with pytest.raises(InputError, match=r"AWG's memory holds 1,300 node times"):
        shoot({"bench.simulated.awg_max_points": 1300})
    assert uploads == []


@given(max_nodes=st.integers(1900, 12_000))
def test_pieces_fit_and_keep_every_row_once(max_nodes):
    stimulus, _ = set_up()
    spans = plan_pieces(stimulus, max_nodes, "memory")
    rows = np.arange(1000)
    assert np.array_equal(np.concatenate([rows[span.kept] for span in spans]), rows)
    for span in spans:
        assert layout_of(stimulus.experiment.reservoir, span.row_count).total_nodes <= max_nodes
    assert all(span.warmup_rows >= 42 for span in spans[1:])


@pytest.mark.parametrize(("gain_v", "offset_v"), [(0.1, 0.0), (1.0, 0.5), (40.0, -3.0)])
def test_the_range_follows_the_signal(gain_v, offset_v):
    stimulus, shot = shoot(
        {
            "bench.simulated.adc_bits": 8,
            "bench.simulated.scope_gain_v": gain_v,
            "bench.simulated.scope_offset_v": offset_v,
        }
    )
    trace = shot.pieces[0].trace
    assert not trace.clipped
    assert np.ptp(trace.codes) > 0.6 * 255
    assert misfit(stimulus, shot.states) < 0.03


def test_a_signal_beyond_every_range_is_refused():
    with pytest.raises(Clipped, match="Attenuate"):
        shoot({"bench.simulated.adc_bits": 8, "bench.simulated.scope_gain_v": 1000.0})


def test_a_filter_far_from_the_experiments_is_reported():
    warnings = []
    _, shot = shoot({"bench.simulated.filter_time_s": 1e-6}, warnings=warnings)
    assert shot.pieces[0].timing.filter_nodes == pytest.approx(1, rel=0.01)
    assert len(warnings) == 1
    assert "lasts 1 node times, not the experiment's 4" in warnings[0]


@pytest.mark.parametrize(("delay_s", "instrument"), [(1e-9, "AWG"), (1e-8, "scope")])
def test_nodes_too_short_for_an_instrument_are_refused(delay_s, instrument):
    settings = {"bench.simulated.delay_s": delay_s, "bench.loop.delay_s": delay_s}
    settings |= {"bench.simulated.awg_max_rate_hz": 1e9, "bench.simulated.scope_max_rate_hz": 1e10}
    with pytest.raises(InputError, match=f"{instrument}.*top rate"):
        shoot(settings | {"acquisition.samples_per_node": 20})


def test_an_awg_too_slow_for_flat_steps_is_reported(monkeypatch):
    able = AwgCapabilities(min_points=1, max_points=10**7, max_rate_hz=4e6, points_per_step=32)
    monkeypatch.setattr(SimulatedAwg, "capabilities", lambda self: able)
    warnings = []
    _, shot = shoot(warnings=warnings)
    assert shot.details["awg_rate_hz"] == pytest.approx(4e6)
    assert ["fits 4 point(s) in a node" in warning for warning in warnings] == [True]
