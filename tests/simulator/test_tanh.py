import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc_simulator import tanh_states
from labrc_simulator.tanh import adjacency


@given(
    nodes=st.integers(1, 40),
    leak=st.floats(0.01, 1),
    spectral_radius=st.floats(0, 0.7),
    bias=st.floats(-3, 3),
    seed=st.integers(0, 1000),
)
def test_matches_the_equation_step_by_step(nodes, leak, spectral_radius, bias, seed):
    rng = np.random.default_rng(seed)
    inputs, mask = rng.standard_normal(60), rng.uniform(-1, 1, nodes)
    matrix = adjacency(nodes, 0.5, spectral_radius, seed)
    state, expected = np.zeros(nodes), []
    for value in inputs:
        state = (1 - leak) * state + leak * np.tanh(matrix @ state + mask * value + bias)
        expected.append(state)
    states = tanh_states(
        inputs, mask, leak=leak, spectral_radius=spectral_radius, bias=bias, seed=seed
    )
    np.testing.assert_allclose(states, expected, rtol=0, atol=1e-12)


def test_tanh_is_accurate_for_any_argument():
    sizes = np.concatenate([np.geomspace(1e-300, 1e300, 2000), np.linspace(0, 25, 5000)])
    for arguments in (sizes, -sizes):
        states = tanh_states(arguments, [1.0], leak=1, bias=0)
        np.testing.assert_allclose(states[:, 0], np.tanh(arguments), rtol=3e-15, atol=0)


def test_adjacency_is_the_papers():
    matrix = adjacency(100, 0.5, 0.5, 1)
    assert not matrix.diagonal().any()
    assert 4900 <= np.count_nonzero(matrix) <= 5000
    assert np.mean(matrix < 0) == pytest.approx(0.25, abs=0.02)
    np.testing.assert_array_equal(matrix, adjacency(100, 0.5, 0.5, 1))
    assert not np.array_equal(matrix, adjacency(100, 0.5, 0.5, 2))


@pytest.mark.parametrize("nodes", [2, 3, 5, 60])
@pytest.mark.parametrize("density", [1e-6, 0.1, 0.5, 1])
def test_even_a_tiny_or_sparse_network_has_the_radius_asked_for(nodes, density):
    for seed in range(10):
        radius = np.abs(np.linalg.eigvals(adjacency(nodes, density, 0.5, seed))).max()
        assert radius == pytest.approx(0.5)


@pytest.mark.parametrize(
    "change",
    [
        {"leak": 0},
        {"leak": 1.1},
        {"density": 0},
        {"density": 2},
        {"spectral_radius": -1},
        {"bias": np.nan},
        {"seed": -1},
        {"inputs": [np.inf]},
        {"mask": []},
    ],
)
def test_bad_input_is_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        tanh_states(**{"inputs": [1.0], "mask": [1.0, 0.5], **change})
