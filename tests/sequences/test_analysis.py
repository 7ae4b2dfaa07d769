"""The analysis of sequences, against plain and slow versions of it."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from labrc.analysis.pooling import ShiftedSequences
from labrc.analysis.sequence_compare import analyse_sequences
from labrc.analysis.sequences import ReadoutChoices, Sequences
from labrc.analysis.tally import Tally
from labrc.errors import InputError
from labrc.views.style import percent


def made(seed=0, count=45, nodes=4, classes=3, shortest=1):
    """States with a rest of wild values before each sequence, played in a shuffled order."""
    random = np.random.default_rng(seed)
    lengths, order = random.integers(shortest, 8, count), random.permutation(count)
    first_rows = np.empty(count, int)
    first_rows[order] = np.cumsum(lengths[order] + 2) - lengths[order]
    labels = np.sort(np.arange(count) % classes)
    sequences = Sequences(
        first_rows=first_rows,
        lengths=lengths,
        is_test=np.arange(count) % 4 == 3,
        labels=labels.astype(float),
        classes=tuple("abcdef"[:classes]),
        names=tuple(f"take {number}" for number in range(count)),
    )
    states = np.full((sequences.end_rows.max(), nodes), 1e9)
    levels = random.normal(size=(classes, nodes))
    for number, label in enumerate(labels):
        noise = random.normal(size=(lengths[number], nodes))
        states[sequences.rows_of(number)] = 5 + (levels[label] + noise) * (1 + np.arange(nodes))
    return states, sequences


def shifted_steps(states, sequences, number, max_shift):
    own = states[sequences.rows_of(number)]
    shifts = range(max_shift + 1)
    return np.array([np.hstack([own[max(n - s, 0)] for s in shifts]) for n in range(len(own))])


def analysed(states, sequences, methods=("all",), curves=False, **choices):
    choices = ReadoutChoices(**{"max_shift": 2, "keep": 5} | choices)
    inputs = states[:, :2] ** 2
    return analyse_sequences(states, inputs, sequences, choices, methods=methods, curves=curves)


@given(st.integers(0, 99), st.integers(0, 9))
def test_a_shift_never_leaves_its_sequence(seed, max_shift):
    states, sequences = made(seed, count=6)
    shifted = ShiftedSequences.of("states", states, sequences, max_shift, False)
    offsets = np.tile(shifted.matrix.offsets, max_shift + 1)
    for number in range(6):
        steps = shifted_steps(states, sequences, number, max_shift)
        np.testing.assert_allclose(shifted.means[number] + offsets, steps.mean(axis=0), atol=1e-11)
        np.testing.assert_allclose(shifted.lasts[number] + offsets, steps[-1], atol=1e-11)


@pytest.mark.parametrize("nodes", [4, 30], ids=["narrow", "more columns than sequences"])
@pytest.mark.parametrize("pooling", ["mean", "last", "frames"])
def test_each_pooling_is_a_plain_ridge(pooling, nodes):
    states, sequences = made(nodes=nodes)
    steps = [shifted_steps(states, sequences, n, 2) for n in range(len(sequences))]
    pooled = np.array([one[-1] if pooling == "last" else one.mean(axis=0) for one in steps])
    rows = [steps[n] if pooling == "frames" else pooled[n, None] for n in sequences.training]
    wanted = np.repeat(sequences.wanted[sequences.training], list(map(len, rows)), axis=0)
    centre = np.vstack(rows).mean(axis=0)
    table = np.vstack(rows) - centre
    weights = np.linalg.solve(table.T @ table + 3 * np.eye(3 * nodes), table.T @ wanted)
    scores = (pooled[sequences.testing] - centre) @ weights + wanted.mean(axis=0)

    (result,) = analysed(states, sequences, pooling=pooling, ridge=3.0).results
    np.testing.assert_allclose(result.scores, scores, atol=1e-8)
    np.testing.assert_allclose(result.weights, weights, atol=1e-9)
    assert result.accuracy == pytest.approx(np.mean(scores.argmax(axis=1) == result.wanted))


def test_rrqr_is_scipy_s_and_blind_to_the_labels():
    states, sequences = made()
    steps = np.vstack([shifted_steps(states, sequences, n, 2) for n in sequences.training])
    pivots = scipy.linalg.qr(steps - steps.mean(axis=0), pivoting=True)[2][:5]
    for labels in (sequences.labels, np.roll(sequences.labels, 7)):
        (result,) = analysed(states, replace(sequences, labels=labels), ["rrqr"]).results
        assert [node + 4 * shift for node, shift in result.columns] == pivots.tolist()


def test_greedy_picks_one_set_that_cuts_the_error_of_all_classes():
    states, sequences = made(shortest=4)
    table = np.array([shifted_steps(states, sequences, n, 2).mean(0) for n in sequences.training])
    wanted, chosen = sequences.wanted[sequences.training], []

    def error_with(column):
        design = np.column_stack([np.ones(len(table)), table[:, [*chosen, column]]])
        return np.sum((design @ np.linalg.lstsq(design, wanted)[0] - wanted) ** 2)

    for _ in range(5):
        chosen.append(min(set(range(12)) - set(chosen), key=error_with))
    (result,) = analysed(states, sequences, ["greedy"], pooling="mean").results
    assert [node + 4 * shift for node, shift in result.columns] == chosen


def test_nothing_of_the_test_sequences_enters_a_choice():
    states, sequences = made()
    other, tested = states.copy(), sequences.only(sequences.testing)
    other[tested.rows] = np.random.default_rng(1).normal(size=(len(tested.rows), 4)) * 50
    relabelled = replace(sequences, labels=np.where(sequences.is_test, 0.0, sequences.labels))
    methods = ("unshifted", "rrqr", "greedy", "all", "input_only")
    choices = {"max_shift": "auto", "keep": 3, "standardise": True}
    first, second = (
        analysed(*pair, methods, **choices) for pair in ((states, sequences), (other, relabelled))
    )
    assert first.max_shift == second.max_shift
    for one, two in zip(first.results, second.results, strict=True):
        assert (one.columns, one.pooling) == (two.columns, two.pooling)
        np.testing.assert_allclose(one.weights, two.weights, rtol=1e-6)


@pytest.mark.parametrize("pooling", ["mean", "last"])
def test_auto_pooling_finds_where_the_class_shows(pooling):
    states, sequences = made(count=90, shortest=6)
    states[sequences.rows] = np.random.default_rng(2).normal(size=(len(sequences.rows), 4))
    for number, label in enumerate(sequences.labels.astype(int)):
        own = states[sequences.rows_of(number)]
        own[slice(-1, None) if pooling == "last" else slice(-1), label] += 3
    (result,) = analysed(states, sequences, max_shift=0, keep=1).results
    assert (result.pooling == "last") == (pooling == "last")
    assert result.accuracy > 0.9


def test_validation_does_not_flatter_columns_that_were_picked_for_the_labels():
    states, sequences = made(nodes=60)
    states[:] = np.random.default_rng(3).normal(size=states.shape)
    (result,) = analysed(states, sequences, ["greedy"], keep=15).results
    assert result.validation_nrmse > 0.9


def test_a_number_for_each_sequence_is_regressed():
    states, sequences = made()
    means = np.array([states[sequences.rows_of(n)].mean(axis=0) for n in range(len(sequences))])
    sequences = replace(sequences, classes=(), labels=means @ [1, -2, 0, 0.5] + 7)
    (result,) = analysed(states, sequences, ["unshifted"]).results
    assert (result.pooling, result.accuracy) == ("mean", None)
    assert result.nrmse < 1e-4
    np.testing.assert_allclose([*result.weights, result.intercept], [1, -2, 0, 0.5, 7], atol=1e-3)


def test_a_curve_s_point_is_the_run_at_that_keep():
    states, sequences = made()
    methods = ("rrqr", "greedy", "random")
    curves = analysed(states, sequences, methods, [2, 9], pooling="mean").curves["class"]
    for result in analysed(states, sequences, methods, keep=9, pooling="mean").results:
        assert curves.accuracy[result.method][1] == pytest.approx(result.accuracy)


def test_dead_and_twin_nodes_do_no_harm():
    states, sequences = made()
    more = np.column_stack([states, states[:, 0], np.full(len(states), 0.3)])
    (plain,), (result,) = (analysed(one, sequences, ridge=1e-9).results for one in (states, more))
    np.testing.assert_allclose(result.scores, plain.scores, atol=1e-5)
    dead = analysed(np.ones_like(states), sequences, ("unshifted", "rrqr", "greedy", "random"))
    assert dead.rank == 0
    assert all(np.isfinite(one.nrmse) for one in dead.results)


def test_a_missing_state_names_its_sequence():
    states, sequences = made()
    states[sequences.first_rows[11], 2] = np.nan
    with pytest.raises(InputError, match="states of take 11 hold a value that is missing"):
        analysed(states, sequences)


@pytest.mark.parametrize(("right", "total"), [(0, 9), (9, 9), (366, 370), (1, 2)])
def test_the_interval_is_the_exact_binomial_one(right, total):
    tally = Tally.of(np.zeros(total), np.arange(total) >= right, 2)
    assert tally.confusion.tolist() == [[right, total - right], [0, 0]]
    assert tally.interval == pytest.approx(scipy.stats.binomtest(right, total).proportion_ci())


def test_a_few_errors_never_read_as_all_right():
    assert [percent(share) for share in (0.5, 0.99996, 1.0)] == ["50.0%", "99.996%", "100.0%"]
