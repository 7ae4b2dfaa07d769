import numpy as np
import pytest

from labrc import Cancelled, Progress
from labrc.tasks.narma import narma_signals


def plain_narma(u):
    """y[t + 1] as published, or None if it diverges."""
    u, y = [0.0] * 9 + list(u), [0.0] * 10
    for t in range(9, len(u)):
        y.append(0.3 * y[t] + 0.05 * y[t] * sum(y[t - 9 : t + 1]) + 1.5 * u[t - 9] * u[t] + 0.1)
        if y[-1] > 1e6:
            return None
    return y[10:]


def signals_of(seed, rows):
    warnings = []
    progress = Progress(on_warning=warnings.append)
    return *narma_signals(rows, np.random.default_rng(seed), progress), warnings


def test_the_formula_holds_and_exactly_the_seeds_that_diverge_are_redrawn():
    redrawn = 0
    for seed in range(30):
        inputs, targets, warnings = signals_of(seed, 15_900)
        np.testing.assert_allclose(targets["narma10"], plain_narma(inputs), rtol=1e-9)
        assert 0 <= inputs.min() < 0.001 and 0.499 < inputs.max() <= 0.5
        first_draw = np.random.default_rng(seed).uniform(0, 0.5, 16_100)
        diverges = plain_narma(first_draw) is None
        assert ["redrawn" in warning for warning in warnings] == [True] * diverges
        assert diverges or np.array_equal(inputs, first_draw[:15_900])
        redrawn += diverges
    assert redrawn


def test_a_series_too_long_for_any_one_draw_stays_bounded():
    _, targets, warnings = signals_of(1, 1_000_000)
    assert len(warnings) == 1
    assert targets["narma10"].max() < 1.5


def test_a_series_that_ends_as_it_starts_to_diverge_is_redrawn_too():
    *_, (warning,) = signals_of(1, 1_000_000)
    row = int(warning.partition("first at row ")[2].partition(".")[0])
    _, targets, warnings = signals_of(1, row - 1)
    assert warnings
    assert targets["narma10"].max() < 1.5


def test_it_can_be_cancelled():
    progress = Progress()
    progress.cancel()
    with pytest.raises(Cancelled):
        narma_signals(1000, np.random.default_rng(1), progress)
