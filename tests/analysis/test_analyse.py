import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.analysis import METHODS, Rows, analyse, checks
from labrc.errors import Cancelled
from labrc.progress import Progress
from tests.analysis import plain

ROWS = Rows(20, 500, 180)


def with_gaps(targets):
    product, ahead = targets["product"].copy(), targets["ahead"].copy()
    product[[20, 21, 100, 300, 301, 519, 600]] = np.nan
    ahead[-3:] = np.nan
    return {"product": product, "ahead": ahead, "whole": targets["product"]}


@pytest.mark.parametrize("ridge", [1e-2, 1e-6, 1e-11, 1e-16, 0])
def test_every_readout_is_the_least_squares_one(route, ridge):
    states, inputs, targets = plain.loop_case(10, 700)
    targets = with_gaps(targets)
    analysis = analyse(
        states, inputs, targets, ROWS, max_shift=6, keep=30, ridge=ridge, curves=False
    )
    assert [(r.target, r.method) for r in analysis.results] == [
        (name, method) for name in targets for method in METHODS
    ]
    for result in (result for result in analysis.results if result.method != "random"):
        source = inputs[:, None] if result.method == "input_only" else states
        problem = plain.Problem(source, targets[result.target], ROWS, 6)
        columns = plain.numbers(result, source.shape[1])
        assert len(columns) == {"unshifted": 10, "all": 70, "input_only": 7}.get(result.method, 30)
        np.testing.assert_array_equal(result.test_rows, problem.test_rows)
        np.testing.assert_array_equal(result.wanted, problem.wanted)
        np.testing.assert_allclose(result.output, problem.output(columns, ridge), atol=1e-6)
        applied = problem.test[:, columns] @ result.weights + result.intercept
        np.testing.assert_allclose(applied, result.output, atol=1e-7)
        assert result.nrmse == pytest.approx(plain.nrmse(result.output, result.wanted))
        assert (result.nmse, result.ridge) == (result.nrmse**2, ridge)


def test_curves_match_a_refit_of_each_subset(route):
    states, inputs, targets = plain.loop_case(10, 700)
    targets, keeps = with_gaps(targets), [12, 3, 30]
    analysis = analyse(
        states, inputs, targets, ROWS, max_shift=2, keep=5, ridge=1e-9, seed=7, curves=keeps
    )
    pivots = plain.pivoted_qr(states[18:520], 2)[0]
    random = np.random.default_rng(7)
    draws = [random.permutation(30) for _ in range(20)]
    for name, target in targets.items():
        problem, curves = plain.Problem(states, target, ROWS, 2), analysis.curves[name]
        greedy = plain.greedy(problem.train, problem.target, 12)
        orders = {
            "rrqr": [pivots],
            "greedy": [greedy + sorted(set(range(30)) - set(greedy))],
            "random": draws,
        }
        assert curves.keep.tolist() == keeps
        assert list(curves.nrmse) == list(orders)
        for method, each in orders.items():
            expected = [np.mean([problem.nrmse(o[:k], 1e-9) for o in each]) for k in [*keeps, 5]]
            found = [*curves.nrmse[method], analysis.result(name, method).nrmse]
            np.testing.assert_allclose(found, expected, rtol=1e-7)
        assert plain.numbers(analysis.result(name, "rrqr"), 10) == [*pivots[:5]]
        assert analysis.result(name, "random").columns == ()


@pytest.mark.parametrize("train", [150, 500])
def test_wide_readout_keeps_its_digits_at_the_least_ridge(monkeypatch, train):
    monkeypatch.setattr(checks, "MOST_FACTORISED_COLUMNS", 0)
    states, inputs, targets = plain.loop_case(30, 700)
    rows, targets = Rows(20, train, 100), with_gaps(targets)
    ridge = 1.1e-14 * 11 * (plain.centred(states[20 : 20 + train]) ** 2).sum()
    warnings = []
    progress = Progress(on_warning=warnings.append)
    analysis = analyse(
        states, inputs, targets, rows, ridge=ridge, methods=["all"], progress=progress
    )
    assert not warnings
    for result in analysis.results:
        problem = plain.Problem(states, targets[result.target], rows, 10)
        np.testing.assert_allclose(result.output, problem.output(range(330), ridge), atol=1e-6)


def test_results_do_not_depend_on_what_else_is_asked(route):
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-4)
    together = analyse(states, inputs, with_gaps(targets), ROWS, max_shift=4, keep=17)
    assert together.curves["ahead"].keep.tolist() == [5, 10, 15, 17, *range(20, 51, 5)]
    for method in METHODS:
        one = {"product": with_gaps(targets)["product"]}
        alone = analyse(
            states, inputs, one, ROWS, max_shift=4, keep=17, methods=[method], curves=False
        )
        (result,), expected = alone.results, together.result("product", method)
        assert (result.columns, result.ridge, alone.curves) == (
            expected.columns,
            expected.ridge,
            {},
        )
        assert result.nrmse == pytest.approx(expected.nrmse, rel=1e-9)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e3, 0), (-1, 1e6)])
def test_units_and_offsets_change_nothing(route, scale, offset):
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-4)
    moved = {name: target * scale + offset for name, target in targets.items()}
    base = analyse(states, inputs, targets, ROWS, max_shift=4, curves=False)
    other = analyse(
        states * scale + offset, inputs * scale + offset, moved, ROWS, max_shift=4, curves=False
    )
    for expected, result in zip(base.results, other.results, strict=True):
        assert result.columns == expected.columns
        assert result.nrmse == pytest.approx(expected.nrmse, rel=1e-5)
        assert result.ridge == pytest.approx(expected.ridge * scale**2, rel=1e-5, abs=0)


def test_rank_counts_the_independent_columns(route):
    random = np.random.default_rng(3)
    signal = random.normal(size=(700, 3))
    states = np.column_stack([signal, signal @ random.normal(size=(3, 4)), np.full(700, 0.3)])
    arguments = (states, signal[:, 0], {"y": signal[:, 1] ** 2}, ROWS)
    analysis = analyse(*arguments, max_shift=4, keep=20, curves=False)
    assert (analysis.rank, analysis.rank_is_lower_bound) == (15, False)
    expected = plain.pivoted_qr(states[16:520], 4)[1]
    np.testing.assert_allclose(analysis.r_diagonal[:15], expected[:15])
    short = analyse(*arguments, max_shift=4, keep=6, curves=False)
    assert (short.rank, short.rank_is_lower_bound) == (
        (6, True) if route == "wide" else (15, False)
    )


@pytest.mark.parametrize("ridge", ["auto", 0, 1e-6])
def test_dead_states_give_the_mean_and_a_warning(route, ridge):
    _, inputs, targets = plain.loop_case(10, 700)
    warnings = []
    progress = Progress(on_warning=warnings.append)
    analysis = analyse(
        np.full((700, 2), 0.1), inputs, targets, ROWS, ridge=ridge, progress=progress
    )
    assert (analysis.rank, analysis.keep) == (0, 22)
    assert "constant" in warnings[-1]
    for method in ("unshifted", "rrqr", "greedy", "all"):
        mean = targets["ahead"][20:520].mean()
        np.testing.assert_allclose(analysis.result("ahead", method).output, mean)


@given(
    seed=st.integers(0, 2**32),
    washout=st.integers(0, 5),
    train=st.integers(12, 40),
    nodes=st.integers(1, 8),
    max_shift=st.integers(0, 4),
    ridge=st.sampled_from([0, 1e-6, 1.0, "auto"]),
    wide=st.booleans(),
)
def test_small_degenerate_problems_match_lstsq(seed, washout, train, nodes, max_shift, ridge, wide):
    random = np.random.default_rng(seed)
    rows = Rows(washout, train, 6)
    pool = np.column_stack([random.normal(size=(rows.total, 5)), np.full(rows.total, 2.0)])
    states, target = pool[:, random.integers(6, size=nodes)], random.normal(size=rows.total)
    target[random.integers(rows.total, size=2)] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checks, "MOST_FACTORISED_COLUMNS", 0 if wide else 2000)
        analysis = analyse(
            states, pool[:, 0], {"y": target}, rows, max_shift=max_shift, ridge=ridge, curves=[1]
        )
    problem = plain.Problem(states, target, rows, max_shift)
    assert np.isfinite(analysis.result("y", "random").nrmse)
    for method in ("unshifted", "rrqr", "greedy", "all"):
        result = analysis.result("y", method)
        expected = problem.output(plain.numbers(result, nodes), result.ridge)
        np.testing.assert_allclose(result.output, expected, atol=1e-6, rtol=1e-6)


def test_a_cancel_stops_the_work(route):
    stages = []

    def cancel_in_greedy(stage, done, total):
        stages.append(stage)
        if stage == "Training greedy":
            progress.cancel()

    progress = Progress(cancel_in_greedy)
    with pytest.raises(Cancelled):
        analyse(*plain.loop_case(10, 700), ROWS, progress=progress)
    assert stages[-1] == "Training greedy"


def test_nanowire_network_recalls_its_last_input(samples):
    table = np.loadtxt(samples / "reservoirs" / "nanowire" / "pad129m.txt", skiprows=1)
    inputs, states = table[:, 1], np.delete(table[:, 1::2], [0, 9], axis=1)
    analysis = analyse(
        states, inputs, {"y": np.roll(inputs, 1)}, Rows(100, 2000, 900), methods=["unshifted"]
    )
    assert analysis.results[0].nmse <= 0.009


def test_shifts_give_mycelium_its_memory(samples):
    path = samples / "reservoirs" / "mycelium" / "narma10.csv"
    inputs, state, target = np.loadtxt(path, skiprows=1, delimiter=",").T
    analysis = analyse(state[:, None], inputs, {"y": target}, Rows(50, 650, 300), max_shift=11)
    assert analysis.result("y", "all").nmse == pytest.approx(0.60, abs=0.03)
    assert analysis.result("y", "unshifted").nmse == pytest.approx(1.15, abs=0.03)
