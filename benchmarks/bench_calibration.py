"""`labrc calibrate` on hidden loops that `labrc emulate` serves from another process."""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure
from labrc.acquisition.shots import take_shot
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_stimulus

LOOPS = 20
LABRC = [sys.executable, "-m", "labrc"]
JOINED_POINTS = ("--awg", "siglent", "--scope", "lecroy")
"""An AWG that joins its points by lines."""


def hidden_loop(seed: int) -> dict[str, float]:
    random = np.random.default_rng([seed, 6])
    delay_s = 1e-6 * 50 ** random.uniform()
    v_pi_bias_v = random.uniform(2, 5)
    return {
        "v_pi_bias_v": v_pi_bias_v,
        "bias_null_v": random.uniform(-1, 1) * v_pi_bias_v,
        "v_pi_rf_v": random.uniform(0.5, 3),
        "threshold_a": random.uniform(0.005, 0.03),
        "gain_per_a": random.uniform(12, 60),
        "delay_s": delay_s,
        "filter_time_s": delay_s * 0.02 * 25 ** random.uniform(),
        "scope_gain_v": (-1) ** seed * random.uniform(0.3, 2),
        "scope_offset_v": random.uniform(-0.1, 0.1),
    }


def tolerances(truth: dict[str, float]) -> dict[str, tuple[float, float, str]]:
    """For each key: the size of its unit, the most that it may be off, and the unit's name."""
    percent = {"v_pi_bias_v": 2, "v_pi_rf_v": 2, "delay_s": 0.1}
    percent |= dict.fromkeys(("filter_time_s", "gain_per_a", "scope_gain_v"), 3)
    return {key: (abs(truth[key]) / 100, most, "%") for key, most in percent.items()} | {
        "bias_null_v": (truth["v_pi_bias_v"] / 100, 1, "% of V-pi"),
        "threshold_a": (1e-3, 0.5, "mA"),
        "scope_offset_v": (1e-3, 2, "mV"),
    }


def errors(loop: dict[str, float], truth: dict[str, float]) -> dict[str, float]:
    """Every fringe has a true null, so that error is to the nearest."""
    found = {key: loop[key] - value for key, value in truth.items()}
    found["bias_null_v"] = math.remainder(found["bias_null_v"], 2 * truth["v_pi_bias_v"])
    return {key: abs(error) for key, error in found.items()}


@contextmanager
def emulated(truth: dict[str, float], bench: Path, *families: str) -> Iterator[None]:
    command = [*LABRC, "emulate", "--bench", "realistic", "--uncalibrated", *families]
    command += [f"--set=bench.simulated.{key}={value!r}" for key, value in truth.items()]
    with subprocess.Popen([*command, "--write-bench", bench], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            # It prints its addresses once the file is written.
            if not server.stdout.readline():
                raise RuntimeError("The emulators did not start.")
            yield
        finally:
            server.terminate()


def calibrate_hidden(truth: dict[str, float], folder: Path, *families: str) -> dict[str, Any]:
    """What `labrc calibrate --json` prints."""
    bench = folder / "hidden.toml"
    with emulated(truth, bench, *families):
        done = subprocess.run(
            [*LABRC, "calibrate", "--bench", bench, "--json"], capture_output=True, check=False
        )
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    result: dict[str, Any] = json.loads(done.stdout)
    return result


def drifting_phi_errors(phi: float, settings: dict[str, Any], shots: int = 50) -> list[float]:
    """The true phi's error at the end of each shot, while a drift of 0.3 rad is played out."""
    experiment = load_experiment(None, {"reservoir.phi": phi} | settings)
    stimulus, progress = make_stimulus(experiment), Progress()
    # Nodes last 1 us; probes and markers play for a little longer, and so add to the drift.
    played_s = shots * stimulus.inputs.size * stimulus.mask.size * 1e-6
    volts_per_rad = 2 * 4.0 / math.pi
    drift_v_per_s = 0.3 * volts_per_rad / played_s
    bench = load_bench("realistic", {"simulated.bias_drift_v_per_s": drift_v_per_s})
    found = []
    with open_bench(bench, experiment, progress) as session:
        rig = session._rig
        assert rig
        for _ in range(shots):
            take_shot(session, stimulus, progress)
            null_v = rig.truth.bias_null_v + drift_v_per_s * rig.clock_s
            found.append(abs(math.remainder((rig.bias_v - null_v) / volts_per_rad - phi, math.pi)))
    return found


def measure() -> Iterator[Figure]:
    truths, results = [hidden_loop(seed) for seed in range(LOOPS)], []
    for truth in truths:
        with tempfile.TemporaryDirectory() as folder:
            results.append(calibrate_hidden(truth, Path(folder)))
    found = [errors(result["loop"], truth) for result, truth in zip(results, truths, strict=True)]
    against = f"the worst of {LOOPS} hidden loops"
    for key, (_, most, unit) in tolerances(truths[0]).items():
        pairs = zip(found, truths, strict=True)
        worst = max(error[key] / tolerances(truth)[key][0] for error, truth in pairs)
        yield Figure(work=f"Error of {key}", against=against, value=worst, unit=unit, at_most=most)
    shares = [
        error[key] / result["uncertainty"][key]
        for error, result in zip(found, results, strict=True)
        for key in error
    ]
    yield Figure(
        work="Error over stated uncertainty",
        against=against,
        value=max(shares),
        at_most=1,
        detail=f"{sum(share <= 1 for share in shares)} of {len(shares)} values are covered",
    )
    bursts = max(result["bursts"] for result in results)
    yield Figure(work="Calibration", against=against, value=bursts, unit="bursts", at_most=60)
    twins = [result["twin"]["mismatch"] / result["twin"]["noise"] for result in results]
    yield Figure(work="Twin's mismatch over noise", against=against, value=max(twins), at_most=2)
    twins = []
    for truth in ({}, *truths[:2]):
        with tempfile.TemporaryDirectory() as folder:
            twin = calibrate_hidden(truth, Path(folder), *JOINED_POINTS)["twin"]
        twins.append(twin["mismatch"] / twin["noise"])
    yield Figure(
        work="Twin's mismatch over noise, Siglent AWG and LeCroy scope",
        against="the worst of `realistic` and 2 hidden loops",
        value=max(twins),
        at_most=2,
    )
    locked = {"acquisition.bias_lock": True}
    yield Figure(
        work="Locked phi, with a drift of 0.3 rad",
        against="the worst of 50 shots at each of 4 phi",
        value=max(max(drifting_phi_errors(phi, locked)) for phi in (0, 0.2, 0.8, math.pi / 2)),
        unit="rad",
        at_most=0.01,
    )
