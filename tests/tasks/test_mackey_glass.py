import numpy as np
from scipy.integrate import solve_ivp

from labrc.settings.experiment import load_experiment
from labrc.tasks.mackey_glass import mackey_glass
from labrc.tasks.stimulus import make_stimulus


def test_it_follows_scipy_solving_one_delay_at_a_time():
    wanted, past = [1.2], lambda t: [1.2]
    for start in range(0, 170, 17):

        def slope(t, x, past=past):
            delayed = past(t - 17)[0]
            return 0.2 * delayed / (1 + delayed**10) - 0.1 * x

        past = solve_ivp(
            slope,
            (start, start + 17),
            wanted[-1:],
            "DOP853",
            dense_output=True,
            rtol=1e-10,
            atol=1e-12,
        ).sol
        wanted += past(start + np.arange(1, 18))[0].tolist()
    np.testing.assert_allclose(mackey_glass(171, 1.2), wanted, atol=1e-6)


def test_the_targets_lie_ahead_on_every_row_and_the_seed_moves_the_series():
    first, second = (
        make_stimulus(
            load_experiment({"seed": seed, "task": {"name": "mackey_glass", "ahead": 84}})
        )
        for seed in (1, 2)
    )
    series, target = (
        first.inputs * first.input_scale + first.input_offset,
        first.targets["ahead+84"],
    )
    np.testing.assert_allclose(target[:-84], series[84:])
    assert 0.4 < target.min() < 0.45
    assert 1.3 < target.max() < 1.33
    assert np.abs(first.inputs - second.inputs).mean() > 0.5
