"""Calibration through a board with fixed ranges and a stepped clock."""

import pytest

from benchmarks.bench_calibration import errors, tolerances
from labrc.bench.emulation import emulated_bench
from labrc.settings.experiment import load_experiment
from tests.calibration.loops import PLAIN, calibrated, realistic
from tests.drivers.rotation import BOARD

# No whole number of the board's ticks.
TRUTH = PLAIN | {"delay_s": 7.3131e-6, "filter_time_s": 2.9e-6}


@pytest.mark.slow
def test_the_loop_is_found_and_the_twin_has_the_clock():
    served = emulated_bench(realistic(TRUTH), load_experiment(None), BOARD, calibrated=False)
    with served as (bench, _):
        record = calibrated(bench).record
    for key, error in errors(record.loop.model_dump(), TRUTH).items():
        unit, most, _ = tolerances(TRUTH)[key]
        assert error <= most * unit, key
    assert record.twin_trusted and record.twin.mismatch <= 2 * record.twin.noise
    assert record.flaws.awg_clock_hz == 125e6
