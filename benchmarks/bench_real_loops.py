"""Calibration, the twin and the lock on hidden loops of real parts, through the roles alone."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure
from benchmarks.other_bench import INSERTION_LOSS_DB, STEADY_CURRENT_A, OtherBench
from benchmarks.other_loop import Array, OtherLoop, random_loop
from labrc.acquisition.shots import take_shot
from labrc.bench.session import open_bench
from labrc.calibration import calibrate
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.calibration_record import Record, next_record_path
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_stimulus

LOOPS = 30
_QUIET = Progress(on_warning=lambda message: None)
_ROWS = {"task.washout": 20, "task.train": 60, "task.test": 40}
_PLACES = {"none": None, "amplifier input": "amplifier", "amplifier output": "modulator"}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Each error is a share of what is allowed."""

    record: Record
    v_pi_error: float
    delay_error: float
    twin_error: float
    twin_share: float
    """The twin's RMS error over the states' spread."""
    flaw_share: float
    """How far the unmodelled flaw alone moves the states, over their spread."""
    uncovered: dict[str, float]
    """Each value's error over its stated uncertainty."""
    has_its_parts: bool
    top_beta: float


def hidden_bench(seed: int, flaw_size: float = 1.0) -> OtherBench:
    loop = replace(random_loop(seed), flaw_size=flaw_size)
    return OtherBench(loop=loop, has_attenuator=seed % 3 == 2)


def calibrated(path: Path, progress: Progress = _QUIET) -> tuple[Record, Path]:
    """The record, saved where the bench file takes it up. No figure is drawn."""
    with open_bench(load_bench(path), load_experiment(None), progress) as session:
        record = calibrate(session, progress).record
    saved = next_record_path(path, record.created_utc)
    saved.write_text(record.to_toml(), encoding="utf-8")
    return record, saved


def settings_for(loop: OtherLoop, phi: float) -> dict[str, Any]:
    reservoir = {"nodes": loop.nodes, "delay_nodes": loop.nodes + 1, "phi": phi, "rho": 0.3}
    return _ROWS | {f"reservoir.{key}": value for key, value in reservoir.items()}


def states(path: Path, settings: dict[str, Any], shots: int = 1) -> list[Array]:
    experiment = load_experiment(None, settings)
    stimulus = make_stimulus(experiment)
    with open_bench(load_bench(path), experiment, _QUIET) as session:
        return [take_shot(session, stimulus, _QUIET).states for _ in range(shots)]


def true_values(bench: OtherBench) -> dict[str, float]:
    loop = bench.loop
    values = {
        "v_pi_bias_v": abs(loop.v_pi_bias_v),
        "v_pi_rf_v": loop.v_pi_rf_v,
        "bias_null_v": loop.null_v,
        "delay_s": loop.delay_s,
        "filter_time_s": loop.filter_s,
        "scope_gain_v": loop.scope_gain / abs(loop.rad_per_v),
        "scope_offset_v": loop.scope_offset_v,
        "threshold_a": loop.threshold_a,
        "gain_per_a": loop.beta(loop.threshold_a + 1e-9) / 1e-9,
        "dc_block_time_s": loop.block_s,
        "compression_rad": loop.saturation_rad,
        "extinction_db": loop.extinction_db,
    }
    if bench.has_attenuator:
        passed = 10 ** (-INSERTION_LOSS_DB / 10)
        values["gain_per_a"] = loop.beta(STEADY_CURRENT_A) * passed / STEADY_CURRENT_A
    return values


def judge(bench: OtherBench, folder: Path, phi: float) -> Outcome:
    loop = bench.loop
    with bench.plugged_in(folder / "hidden.toml") as path:
        record, saved = calibrated(path)
        top_beta = bench.top_beta
        first, second = states(path, settings_for(loop, phi), shots=2)
        bench.loop = replace(loop, flaw_size=0)
        (flawless,) = states(path, settings_for(loop, phi))
        bench.loop = loop
    (twin,) = states(saved, settings_for(loop, phi))
    spread = np.sqrt(first.var(axis=0).mean())
    missed, between = (np.sqrt(np.mean((first - other) ** 2)) for other in (twin, second))
    allowed = max(0.03 * spread, 1.5 * between)

    found, truth = record.loop_values(), true_values(bench)
    if loop.block == "receiver" and found["scope_gain_v"] * truth["scope_gain_v"] < 0:
        # With too little intensity noise, no measurement tells this loop from its mirror image.
        truth["scope_gain_v"] *= -1
        truth["bias_null_v"] += loop.v_pi_bias_v
    errors = {key: found[key] - value for key, value in truth.items() if key in found}
    errors["bias_null_v"] = math.remainder(errors["bias_null_v"], 2 * loop.v_pi_bias_v)
    margins = record.uncertainty.model_dump() | record.parts_uncertainty
    shape = "butterworth" if loop.butterworth else "bessel"
    parts = record.parts
    return Outcome(
        record=record,
        v_pi_error=abs(errors["v_pi_bias_v"] / loop.v_pi_bias_v) / 0.03,
        delay_error=abs(errors["delay_s"]) / (1e-3 * loop.delay_s + loop.filter_s / 4),
        twin_error=float(missed / allowed),
        twin_share=float(missed / spread),
        flaw_share=float(np.sqrt(np.mean((flawless - first) ** 2)) / spread),
        uncovered={key: abs(error) / margins[key] for key, error in errors.items()},
        has_its_parts=(parts.filter_order or 1, parts.filter_shape or shape, parts.dc_block)
        == (loop.order, shape, _PLACES.get(loop.block, loop.block)),
        top_beta=top_beta,
    )


def locked_phi_errors(bench: OtherBench, folder: Path, phis: tuple[float, ...]) -> list[float]:
    """Calibrate, and then move the null by 0.1 rad more before each locked shot."""
    errors = []
    with bench.plugged_in(folder / "locked.toml") as path:
        record, _ = calibrated(path)
        loop, found = bench.loop, record.loop_values()
        # Phi is counted in the sense of the feedback, and from the record's own null.
        sense = math.copysign(1, loop.rad_per_v) * math.copysign(1, found["scope_gain_v"])
        sense *= math.copysign(1, loop.scope_gain)
        mirror_rad = math.pi / 2 * (found["scope_gain_v"] * loop.scope_gain < 0)
        for done, phi in enumerate(phis, 1):
            drift_v = 0.1 * done * 2 / math.pi * loop.v_pi_bias_v
            bench.loop = replace(loop, null_v=loop.null_v + drift_v)
            states(path, settings_for(loop, phi) | {"acquisition.bias_lock": True})
            true_rad = sense * bench.loop.bias_rad(bench.last_bias_v) + mirror_rad
            errors.append(abs(math.remainder(true_rad - phi, math.pi)))
    return errors


def _explained(seed: int, miss: Outcome, phi: float) -> str:
    """A second calibration, of the same loop without its flaw, shows whether that is the cause."""
    with tempfile.TemporaryDirectory() as folder:
        flawless = judge(hidden_bench(seed, flaw_size=0), Path(folder), phi)
    return (
        f"loop {seed} is {miss.twin_share:.1%} of the spread off, its {random_loop(seed).flaw} "
        f"moves it by {miss.flaw_share:.1%}, and with none it is at {flawless.twin_error:.2f} of "
        "that allowed"
    )


def measure() -> Iterator[Figure]:
    outcomes, misses, locks = [], [], []
    for seed in range(LOOPS):
        with tempfile.TemporaryDirectory() as folder:
            phi = (0.2, 0.6, -0.5)[seed // 4 % 3]
            outcome = judge(hidden_bench(seed), Path(folder), phi)
            if outcome.record.twin_trusted:
                outcomes.append(outcome)
                misses += [_explained(seed, outcome, phi)] if outcome.twin_error > 1 else []
            if (bench := hidden_bench(seed)).loop.block != "none" and seed < 12:
                locks += locked_phi_errors(bench, Path(folder), (0.0, 0.8, math.pi / 2))
    of_all, worst = f"of {LOOPS} hidden loops", f"the worst of {len(outcomes)} loops"
    yield Figure(work="Calibrated", against=of_all, value=len(outcomes), unit="loops", at_least=28)
    right = sum(outcome.has_its_parts for outcome in outcomes)
    yield Figure(work="Filter and block named rightly", against=of_all, value=right, unit="loops")
    for name, work in (("v_pi", "Bias V-pi"), ("delay", "Delay"), ("twin", "Twin's states")):
        value = max(getattr(outcome, f"{name}_error") for outcome in outcomes)
        yield Figure(work=f"{work}: error over that allowed", against=worst, value=value, at_most=1)
    yield Figure(
        work="Twins within the allowed error",
        against=of_all,
        value=len(outcomes) - len(misses),
        unit="loops",
        detail="; ".join(misses),
    )
    shares = [share for outcome in outcomes for share in outcome.uncovered.values()]
    yield Figure(
        work="Error over stated uncertainty",
        against=worst,
        value=max(shares),
        at_most=1,
        detail=f"{sum(share <= 1 for share in shares)} of {len(shares)} values are covered",
    )
    bursts = max(outcome.record.bursts for outcome in outcomes)
    yield Figure(work="Calibration", against=worst, value=bursts, unit="bursts", at_most=80)
    beta = max(outcome.top_beta for outcome in outcomes)
    yield Figure(work="Highest beta reached", against=worst, value=beta, unit="", at_most=1)
    yield Figure(
        work="Locked phi on AC-coupled loops",
        against=f"the worst of {len(locks)} shots",
        value=max(locks),
        unit="rad",
        at_most=0.02,
    )
