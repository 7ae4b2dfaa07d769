import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.analysis import rank_columns
from labrc.analysis.factor import factorise
from labrc.analysis.ranking import greedy_order, rank_stepwise, whole_matrix
from labrc.errors import InputError
from labrc.progress import Progress
from tests.analysis import plain


@pytest.mark.parametrize(
    ("nodes", "rows", "count"), [(10, 2000, 10), (10, 2000, 110), (40, 1500, 110), (40, 300, 200)]
)
def test_pivots_are_scipys_on_noise_free_states(nodes, rows, count):
    states = plain.loop_case(nodes, rows)[0]
    assert rank_columns(states, 10, count).tolist() == [*plain.pivoted_qr(states, 10)[0][:count]]


def test_stepwise_pivots_hold_far_below_where_a_gram_matrix_fails():
    states = plain.loop_case(80, 1200)[0]
    pivots, diagonal = plain.pivoted_qr(states, 10)
    count = (diagonal > 1e-9 * diagonal[0]).sum()
    assert diagonal[count - 1] < 2e-9 * diagonal[0]
    ranking = rank_stepwise(whole_matrix(states, 10, count), count, Progress())
    np.testing.assert_array_equal(ranking.pivots, pivots[:count])
    np.testing.assert_allclose(ranking.r_diagonal, diagonal[:count], rtol=1e-4)


@given(
    seed=st.integers(0, 2**32),
    rows=st.integers(8, 60),
    nodes=st.integers(1, 12),
    max_shift=st.integers(0, 4),
    scale=st.sampled_from([1e-9, 1.0, 1e3]),
    data=st.data(),
)
def test_pivots_are_scipys_for_any_shape(seed, rows, nodes, max_shift, scale, data):
    random = np.random.default_rng(seed)
    mixing = np.logspace(0, -7, nodes)[:, None] * random.normal(size=(nodes, nodes))
    states = scale * (random.normal(size=(rows, nodes)) @ mixing + 3)
    count = data.draw(st.integers(1, nodes * (max_shift + 1)))
    pivots, diagonal = plain.pivoted_qr(states, max_shift)
    meaningful = min(count, (diagonal > 1e-10 * diagonal[0]).sum())
    ours = rank_columns(states, max_shift, count)
    assert len(set(ours)) == count
    np.testing.assert_array_equal(ours[:meaningful], pivots[:meaningful])


@pytest.mark.parametrize("count", [5, 24])
def test_constant_and_duplicate_columns_come_last(count):
    signal = np.random.default_rng(0).normal(size=(200, 2))
    states = np.column_stack([np.full((200, 9), 0.1), signal, signal[:, 0] / 2])
    pivots = rank_columns(states, 1, count)
    assert set(pivots[:4]) == {9, 10, 21, 22}
    assert len(set(pivots)) == count


def test_greedy_is_forward_selection_on_the_states_and_on_their_factor():
    states, _, targets = plain.loop_case(10, 300)
    matrix = whole_matrix(states, 3, 30)
    matrix = matrix.on(np.delete(matrix.rows, [5, 6, 90]))
    target = targets["product"][matrix.rows]
    expected = plain.greedy(plain.shifted(states, 3, matrix.rows), target, 30)
    factor = factorise(matrix, np.arange(40), target[:, None], Progress())
    assert greedy_order(matrix, target, 30, Progress()).tolist() == expected
    assert greedy_order(factor, factor.wanted[:, 0], 30, Progress()).tolist() == expected


@pytest.mark.parametrize(
    ("states", "max_shift", "count", "message"),
    [
        (np.eye(5), 1, 11, "count is 11.*only 10 columns"),
        (np.eye(5), 1, 0, "count is 0"),
        (np.eye(5), -1, 1, "max_shift is -1"),
        (np.eye(5), 4, 1, "needs 6 rows"),
        (np.ones(5), 1, 1, r"shape \(rows, nodes\)"),
        (np.ones((5, 0)), 1, 1, "nodes is 0"),
        (np.eye(5) * 1j, 1, 1, "complex"),
        (np.diag([1, 1, np.inf]), 0, 1, "inf at row 2, node 2"),
    ],
)
def test_bad_input_is_named(states, max_shift, count, message):
    with pytest.raises(InputError, match=message):
        rank_columns(states, max_shift, count)
