"""Calibrating a loop whose truth the test knows."""

from benchmarks.bench_calibration import errors, tolerances
from labrc.bench.session import open_bench
from labrc.calibration import calibrate
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment

PLAIN = {
    "v_pi_bias_v": 4.0,
    "bias_null_v": 0.7,
    "v_pi_rf_v": 0.9,
    "threshold_a": 0.012,
    "gain_per_a": 25.0,
    "delay_s": 10e-6,
    "filter_time_s": 4e-6,
    "scope_gain_v": -1.0,
    "scope_offset_v": 0.02,
}


def realistic(truth, settings=None):
    hidden = {f"simulated.{key}": value for key, value in truth.items()}
    return load_bench("realistic", hidden | (settings or {}))


def calibrated(bench, progress=None, **keywords):
    progress = progress or Progress()
    with open_bench(bench, load_experiment(None), progress) as session:
        return calibrate(session, progress, **keywords)


def assert_accurate(result, truth):
    """`result` has the tables of a record."""
    for key, error in errors(result["loop"], truth).items():
        unit, most, _ = tolerances(truth)[key]
        assert error <= result["uncertainty"][key], key
        assert error <= most * unit, key
    assert result["bursts"] <= 60
    assert result["twin"]["mismatch"] <= 2 * result["twin"]["noise"]
