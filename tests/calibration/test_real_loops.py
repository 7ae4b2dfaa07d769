"""Loops of real parts, built apart from the simulator and reached through the roles alone."""

import math
from dataclasses import replace

import numpy as np
import pytest

import labrc
from benchmarks.bench_real_loops import (
    calibrated,
    hidden_bench,
    judge,
    locked_phi_errors,
    settings_for,
    states,
)
from benchmarks.other_bench import OtherBench
from benchmarks.other_loop import OtherLoop
from labrc.calibration import CalibrationFailed
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench, twin_of
from labrc.settings.calibration_record import newest_record, parse_record
from labrc.settings.calibration_words import findings

slow = pytest.mark.slow
# Slow enough that the first, long bursts are quick to compute.
LOOP = OtherLoop(delay_s=20e-6, filter_s=2e-6, block_s=100e-6, intensity_noise=1e-3, nodes=10)
COUPLINGS = ["none", "receiver", pytest.param("amplifier input", marks=slow)]


@pytest.mark.parametrize("seed", [11, *(pytest.param(seed, marks=slow) for seed in (4, 13, 15))])
def test_a_hidden_loop_is_found_and_its_twin_follows_it(seed, tmp_path):
    outcome = judge(hidden_bench(seed), tmp_path, phi=0.6)
    assert outcome.has_its_parts
    assert max(outcome.v_pi_error, outcome.delay_error) <= 1
    # Two known misses, of 11% and 8%: a reflection and a curved receiver, which no part models.
    assert outcome.twin_error <= (1.2 if seed in (4, 13) else 1)
    assert max(outcome.uncovered.values()) <= 1, outcome.uncovered
    assert outcome.record.twin_trusted
    assert outcome.record.bursts <= 80
    assert outcome.top_beta < 1


@slow
@pytest.mark.parametrize("seed", [4, 13])
def test_the_known_misses_are_within_the_limit_once_their_flaw_is_gone(seed, tmp_path):
    assert judge(hidden_bench(seed, flaw_size=0), tmp_path, phi=0.6).twin_error <= 1


def test_it_says_what_it_found_and_the_lock_holds_on_it(tmp_path):
    loop = replace(LOOP, order=2, block="receiver", block_s=1 / (2 * math.pi * 3.1e3))
    bench = OtherBench(loop=replace(loop, rad_per_v=-1.5, scope_gain=-1), has_attenuator=True)
    assert max(locked_phi_errors(bench, tmp_path, (0.0, 0.8, math.pi / 2))) < 0.005
    record = parse_record(load_bench(tmp_path / "locked.toml").calibration_toml, "the record")
    words = "AC coupled at 3.1 kHz after the receiver, second-order Bessel filter, inverting (bias "
    assert findings(record).startswith(words)
    # Only the light's noise shows that the receiver inverts.
    assert record.loop.scope_gain_v == pytest.approx(-1 / 1.5, rel=0.01)
    assert record.flaws.intensity_noise == pytest.approx(1e-3, rel=0.15)
    assert "attenuator" not in bench.outputs


@slow
@pytest.mark.parametrize("block", ["amplifier input", "amplifier output"])
def test_the_lock_holds_behind_a_block_at_the_amplifier(block, tmp_path):
    loop = replace(LOOP, order=4, block=block, block_s=20e-6, saturation_rad=2.0, drive_gain=-1)
    assert max(locked_phi_errors(OtherBench(loop=loop), tmp_path, (0.0, -1.0))) < 0.005


@pytest.mark.parametrize("block", COUPLINGS)
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"volts_per_a": 0.0}, "^No light"),
        ({"drive_gain": 0.0}, "^The drive does not reach.*unplugged"),
        ({"threshold_a": -0.1, "null_v": -2.7}, "^The loop oscillates"),
        pytest.param({"feedback": 0.0}, "^No feedback.*open loop", marks=slow),
        pytest.param({"receiver_limit_v": 0.25}, "^The receiver is saturated.*0.25", marks=slow),
    ],
    ids=["dark", "drive", "oscillating", "open", "saturated"],
)
def test_each_fault_is_named_on_each_coupling_and_saves_nothing(fault, message, block, tmp_path):
    bench = OtherBench(loop=replace(LOOP, block=block, **fault))
    with bench.plugged_in(tmp_path / "lab.toml") as path:
        with pytest.raises(CalibrationFailed, match=message):
            calibrated(path)
        assert newest_record(path) is None
    assert not bench.outputs


@slow
def test_a_loop_that_the_parts_miss_still_runs_but_its_twin_is_not_trusted(tmp_path):
    loop, warnings = replace(LOOP, flaw="reflection", flaw_size=20), []
    with OtherBench(loop=loop).plugged_in(tmp_path / "lab.toml") as path:
        record, saved = calibrated(path, Progress(on_warning=warnings.append))
        assert np.isfinite(states(path, settings_for(loop, 0.2))[0]).all()
    assert record.has_twin
    assert not record.twin_trusted
    assert "not to be trusted" in warnings[-1]
    on_twin = Progress(on_warning=warnings.append)
    labrc.run(
        bench=saved, settings=settings_for(loop, 0.2), output=tmp_path / "twin.h5", progress=on_twin
    )
    assert any(f"{saved} is not to be trusted" in warning for warning in warnings)
    assert abs(record.loop.v_pi_bias_v - 4) < record.uncertainty.v_pi_bias_v
    assert abs(record.loop.delay_s - 20e-6) < record.uncertainty.delay_s


@slow
def test_a_loop_that_is_no_modulator_gets_what_is_sure_and_the_way_on(tmp_path, monkeypatch):
    scope_v, warnings = OtherLoop.scope_v, []

    def scrambled(self, points_v, *rest):
        return scope_v(self, np.sin(points_v * 9) * np.roll(points_v, 3), *rest)

    monkeypatch.setattr(OtherLoop, "scope_v", scrambled)
    with OtherBench(loop=LOOP).plugged_in(tmp_path / "lab.toml") as path:
        record, _ = calibrated(path, Progress(on_warning=warnings.append))
        with pytest.raises(InputError, match=r"No model fitted.*\[black_box\]"):
            states(path, settings_for(LOOP, 0.2))
        with pytest.raises(InputError, match="no twin"):
            twin_of(load_bench(path))
    assert not record.has_twin
    assert record.flaws.noise_v == pytest.approx(LOOP.noise_v, rel=0.1)
    assert "[black_box]" in warnings[0]
