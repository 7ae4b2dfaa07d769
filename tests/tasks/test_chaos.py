from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from labrc.tasks.chaos import chaos_signals, trajectory


def lorenz(_, point):
    x, y, z = point
    return 10 * (y - x), 28 * x - y - x * z, x * y - 8 * z / 3


def rossler(_, point):
    x, y, z = point
    return -(y + z), x + 0.2 * y, 0.2 + x * z - 5.7 * z


@pytest.mark.parametrize(("slope", "interval"), [(lorenz, 0.1), (rossler, 0.65)])
def test_each_sample_follows_from_the_last_as_in_scipy(slope, interval):
    path = trajectory(slope.__name__, 40, np.random.default_rng(3))
    for start, end in pairwise(path):
        exact = solve_ivp(slope, (0, interval), start, method="DOP853", rtol=1e-11, atol=1e-11)
        np.testing.assert_allclose(end, exact.y[:, -1], rtol=0, atol=1e-4)


@pytest.mark.parametrize(("system", "spread"), [("lorenz", 7.9), ("rossler", 5.1)])
def test_the_input_is_x_and_the_targets_are_the_next_x_and_this_z(system, spread):
    path = trajectory(system, 5001, np.random.default_rng(1))
    inputs, targets = chaos_signals(system, 5000, np.random.default_rng(1))
    np.testing.assert_array_equal(inputs, path[:-1, 0])
    np.testing.assert_array_equal(targets["prediction"], path[1:, 0])
    np.testing.assert_array_equal(targets["observer"], path[:-1, 2])
    assert inputs.std() == pytest.approx(spread, rel=0.03)
