import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from labrc import InputError
from labrc.settings.experiment import Reservoir, load_experiment
from labrc.tasks.stimulus import make_mask, make_stimulus

ROWS = {"task.washout": 50, "task.train": 300, "task.test": 200}


def stimulus_of(settings):
    return make_stimulus(load_experiment(None, ROWS | settings))


@given(st.integers(1, 200), st.floats(0.001, 1), st.integers(0, 2**40))
def test_a_mask_drives_its_share_of_the_nodes(nodes, fraction, seed):
    uniform, binary = (
        make_mask(Reservoir(nodes=nodes, mask_fraction=fraction, mask=kind), seed)
        for kind in ("uniform", "binary")
    )
    assert uniform.shape == (nodes,)
    assert np.count_nonzero(uniform) == max(1, round(fraction * nodes))
    np.testing.assert_array_equal(binary, np.sign(uniform))


def test_mask_values_and_places_are_uniform():
    mask = make_mask(Reservoir(nodes=5000), 1)
    assert kstest(mask[mask != 0], "uniform", (-1, 2)).pvalue > 0.01
    assert kstest(np.flatnonzero(mask), "uniform", (0, 5000)).pvalue > 0.01


def test_the_users_own_mask_is_used_as_it_is():
    assert make_mask(Reservoir(nodes=3, mask=[0.5, 0, -2]), 7).tolist() == [0.5, 0, -2]


@pytest.mark.parametrize("name", ["lorenz", "rossler", "narma10", "channel", "memory"])
def test_the_seed_alone_fixes_an_input_standardised_on_the_training_rows(name):
    stimulus = stimulus_of({"task.name": name})
    training = stimulus.inputs[50:350]
    assert (training.mean(), training.std()) == pytest.approx((0, 1))
    assert {len(values) for values in (stimulus.inputs, *stimulus.targets.values())} == {550}
    same = stimulus_of({"task.name": name, "reservoir.nodes": 30})
    np.testing.assert_array_equal(same.inputs, stimulus.inputs)
    other = stimulus_of({"task.name": name, "seed": 2})
    assert not np.allclose(other.inputs, stimulus.inputs)
    assert not np.allclose(other.mask, stimulus.mask)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"task.snr_db": 12}, 'set task.name to "channel"'),
        ({"task.max_delay": 5}, 'set task.name to "memory"'),
        ({"task.name": "memory", "task.max_delay": 1000, "task.test": 10**8}, "GB of memory"),
        ({"reservoir.kind": "imported"}, "cannot be run"),
    ],
)
def test_what_cannot_be_made_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        stimulus_of(settings)


def test_a_constant_input_is_refused(tmp_path):
    np.save(tmp_path / "flat.npy", np.ones(600))
    with pytest.raises(InputError, match="constant"):
        stimulus_of({"task.name": "series", "task.file": tmp_path / "flat.npy"})
