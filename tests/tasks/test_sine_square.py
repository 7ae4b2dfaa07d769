import numpy as np
import pytest
from scipy.signal import square

import labrc
from labrc.tasks.sine_square import sine_square_signals
from labrc.views.figures import report_figure


def test_whole_periods_of_twelve_steps_are_drawn_at_random():
    signals = sine_square_signals(1200, np.random.default_rng(1))
    periods, is_square = signals.inputs.reshape(-1, 12), signals.targets["square"].reshape(-1, 12)
    phases = 2 * np.pi * np.arange(12) / 12
    wanted = np.where(is_square, square(phases + 1e-9), np.sin(phases))
    np.testing.assert_allclose(periods, wanted, atol=1e-12)
    assert not np.ptp(is_square, axis=1).any()
    assert 0.35 < is_square.mean() < 0.65


def test_the_loop_tells_them_apart_and_the_input_alone_does_not(tmp_path):
    settings = {"task.name": "sine_square", "task.train": 1200, "task.test": 600}
    report = labrc.run(settings=settings, output=tmp_path / "a.h5")
    results = {entry["method"]: entry for entry in report.to_json()["results"]}
    assert results["rrqr"]["confusion"][1][1] == report.result("square", "rrqr").wanted.sum()
    assert results["rrqr"]["accuracy"] == 1
    alone = report.result("square", "input_only")
    right = np.mean(np.rint(alone.output.clip(0, 1)) == alone.wanted)
    assert results["input_only"]["accuracy"] == pytest.approx(right)
    assert right < 0.9
    assert "rrqr: 100.0% of rows right" in [axes.get_title() for axes in report_figure(report).axes]
