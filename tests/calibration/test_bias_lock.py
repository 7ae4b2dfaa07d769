import math

import pytest

from benchmarks.bench_calibration import drifting_phi_errors
from labrc.acquisition.shots import take_shot
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc_drivers import InstrumentError
from labrc_simulator.devices import SimulatedBias
from tests.acquisition.benches import misfit, set_up, shoot

LOCKED = {"acquisition.bias_lock": True}
# The true null is at 0.7 V, and V-pi is 4 V.
STALE = LOCKED | {"bench.loop.bias_null_v": 1.5}
RAD_PER_V = math.pi / 8


def phi_error(shot, phi):
    return abs(math.remainder((shot.details["bias_v"] - 0.7) * RAD_PER_V - phi, math.pi))


def test_it_holds_phi_against_a_drift_that_would_move_it():
    rows = {"task.washout": 100, "task.train": 1400, "task.test": 500}
    assert drifting_phi_errors(0.2, rows, shots=5)[-1] > 0.3
    assert max(drifting_phi_errors(0.2, rows | LOCKED)) < 0.01


@pytest.mark.parametrize("phi", [0.0, math.pi / 4, math.pi / 2, -1.0])
@pytest.mark.parametrize(
    "settings", [{}, {"reservoir.filter_nodes": 0.25}, {"reservoir.beta": 1.4}], ids=str
)
def test_it_finds_any_phi_and_logs_the_correction(phi, settings):
    _, shot = shoot(STALE | settings | {"reservoir.phi": phi}, "realistic")
    assert phi_error(shot, phi) < 1e-3
    assert shot.details["bias_lock_error_rad"] == pytest.approx(0.8 * RAD_PER_V, abs=1e-3)
    assert shot.details["bias_lock_correction_v"] == pytest.approx(-0.8, abs=3e-3)
    assert shot.details["bias_set_v"] == shot.details["bias_v"]


def test_the_states_are_those_of_the_right_phi():
    stimulus, locked = shoot(STALE, "realistic")
    _, unlocked = shoot(STALE | {"acquisition.bias_lock": False}, "realistic")
    assert misfit(stimulus, locked.states) < 0.05 < 1 < misfit(stimulus, unlocked.states)
    assert "bias_lock_error_rad" not in unlocked.details


@pytest.mark.parametrize(("phi", "gain_v"), [(0.0, -1.0), (0.8, 0.3), (math.pi / 2, -2.0)])
def test_it_needs_no_scope_gain_offset_or_filter_time(phi, gain_v, monkeypatch):
    known_loop = Bench.known_loop
    unknown = dict.fromkeys(("scope_gain_v", "scope_offset_v", "filter_time_s"))
    monkeypatch.setattr(
        Bench, "known_loop", lambda *arguments: known_loop(*arguments).model_copy(update=unknown)
    )
    settings = {"reservoir.phi": phi, "bench.simulated.scope_gain_v": gain_v}
    assert phi_error(shoot(STALE | settings, "realistic")[1], phi) < 5e-3


def test_it_hops_a_fringe_at_a_limit_and_then_stays_there():
    limits = {"bench.bias.min_v": 1.0, "bench.bias.max_v": 10.0, "reservoir.phi": 0.0}
    stimulus, bench = set_up(STALE | limits, "realistic")
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        first = take_shot(session, stimulus, Progress())
        bursts = session.capturer.bursts
        second = take_shot(session, stimulus, Progress())
        # One probe and the shot, each on the scope range that it had.
        assert session.capturer.bursts == bursts + 2
    assert [first.details["bias_v"], second.details["bias_v"]] == pytest.approx([8.7] * 2, abs=3e-3)


def test_a_bias_that_has_no_effect_is_a_fault(monkeypatch):
    monkeypatch.setattr(SimulatedBias, "set_output", lambda bias, on: setattr(bias, "_on", on))
    with pytest.raises(InstrumentError, match=r"does not settle.*bias cable"):
        shoot(LOCKED, "realistic")
