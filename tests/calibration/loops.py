"""Hidden loops, and how far a calibration is from one."""

import numpy as np

from labrc.acquisition.session import open_bench
from labrc.calibration import calibrate
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment


def hidden_loop(seed):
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


def tolerances(truth):
    shares = {"v_pi_bias_v": 0.02, "v_pi_rf_v": 0.02, "delay_s": 0.001}
    shares |= dict.fromkeys(("filter_time_s", "gain_per_a", "scope_gain_v"), 0.03)
    return {key: share * abs(truth[key]) for key, share in shares.items()} | {
        "bias_null_v": 0.01 * truth["v_pi_bias_v"],
        "threshold_a": 0.5e-3,
        "scope_offset_v": 1e-3,
    }


def errors(loop, truth):
    """Any null is a true one, so its error is to the nearest."""
    found = {key: loop[key] - value for key, value in truth.items()}
    period_v = 2 * truth["v_pi_bias_v"]
    found["bias_null_v"] -= period_v * round(found["bias_null_v"] / period_v)
    return {key: abs(error) for key, error in found.items()}


def realistic(truth, settings=None):
    hidden = {f"simulated.{key}": value for key, value in truth.items()}
    return load_bench(
        "realistic", hidden | {"simulated.delay_misfit_nodes": None} | (settings or {})
    )


def calibrated(bench, progress=None, **keywords):
    progress = progress or Progress()
    with open_bench(bench, Experiment(), progress) as session:
        return calibrate(session, progress, **keywords)
