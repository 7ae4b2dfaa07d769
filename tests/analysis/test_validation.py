from dataclasses import replace

import numpy as np
import pytest

from labrc.analysis import Rows, analyse, validation_nrmse
from labrc.errors import InputError
from tests.analysis import plain

ROWS = Rows(30, 500, 170)


def test_test_rows_change_no_choice_and_no_weight(route):
    states, inputs, targets = plain.loop_case(5, 700, noise=1e-3)
    random = np.random.default_rng(0)

    def spoilt(values):
        return np.concatenate([values[:530], 1e3 * random.normal(size=values[530:].shape)])

    others = {name: spoilt(target) for name, target in targets.items()}
    others["ahead"][600] = np.nan
    settings = {"max_shift": "auto", "keep": 12, "curves": [4, 8]}
    first = analyse(states, inputs, targets, ROWS, **settings)
    second = analyse(spoilt(states), spoilt(inputs), others, ROWS, **settings)
    assert (first.max_shift, first.rank) == (second.max_shift, second.rank)
    np.testing.assert_array_equal(first.pivots, second.pivots)
    for one, other in zip(first.results, second.results, strict=True):
        assert (one.columns, one.ridge) == (other.columns, other.ridge)
        assert one.nrmse != other.nrmse
        if one.weights is not None:
            np.testing.assert_allclose(one.weights, other.weights, rtol=1e-12)
            assert one.intercept == pytest.approx(other.intercept, rel=1e-12)


@pytest.mark.parametrize("curves", [False, [10, 20]])
def test_auto_ridge_has_the_least_validation_error(route, curves):
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-5)
    noisy = targets["product"] + np.random.default_rng(1).normal(size=700)
    rows = Rows(30, 200, 100)
    analysis = analyse(states, inputs, {"y": noisy}, rows, max_shift=5, curves=curves)
    problem = plain.Problem(states, noisy, rows, 5)
    for method in ("rrqr", "greedy", "all"):
        result = analysis.result("y", method)
        columns = plain.numbers(result, 10)
        step = 2 if (route, method) == ("wide", "all") else 1
        ridges = result.ridge * 10.0 ** np.arange(-8, 9, step)
        errors = [problem.validation_error(columns, ridge, route != "wide") for ridge in ridges]
        assert errors[len(errors) // 2] <= min(errors) * (1 + 1e-4)
        assert max(errors) > 1.02 * min(errors)


@pytest.mark.parametrize("lag", [3, 9, 25])
def test_auto_max_shift_reaches_as_far_as_the_target_needs(lag):
    inputs = np.random.default_rng(lag).normal(size=700)
    target = np.roll(inputs, lag) + 0.3 * np.random.default_rng(0).normal(size=700)
    analysis = analyse(inputs[:, None], inputs, {"y": target}, ROWS, max_shift="auto", curves=False)
    assert analysis.max_shift >= lag
    assert analysis.result("y", "rrqr").nrmse < 0.35


def test_auto_max_shift_has_the_least_validation_error():
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-4)
    errors = {
        shift: validation_nrmse(states, targets, ROWS, method="rrqr", max_shift=shift, keep=15)
        for shift in (1, 2, 3, 5, 7, 10, 14, 20, 30)
    }
    expected = min(errors, key=lambda shift: sum(errors[shift].values()))
    analysis = analyse(states, inputs, targets, ROWS, max_shift="auto", keep=15, curves=False)
    assert 1 < analysis.max_shift == expected < 30


@pytest.mark.parametrize("keep", [4, 20])
@pytest.mark.parametrize("method", ["unshifted", "rrqr", "greedy", "all"])
def test_validation_scores_the_last_fifth_of_the_training_rows(method, keep):
    states, _, targets = plain.loop_case(10, 700, noise=1e-4)
    errors = validation_nrmse(
        states[:530], targets, ROWS, method=method, max_shift=2, keep=keep, ridge=1e-6
    )
    assert list(errors) == list(targets)
    problem = plain.Problem(states, targets["product"], Rows(30, 400, 100), 2)
    columns = {
        "unshifted": lambda: range(10),
        "rrqr": lambda: plain.pivoted_qr(states[28:430], 2)[0][:keep],
        "greedy": lambda: plain.greedy(problem.train, problem.target, keep),
        "all": lambda: range(30),
    }[method]()
    assert errors["product"] == pytest.approx(problem.nrmse(columns, 1e-6), rel=1e-8)


def test_validation_follows_a_target_that_ends_early():
    states, _, targets = plain.loop_case(10, 700, noise=1e-4)
    short = np.where(np.arange(700) < 230, targets["ahead"], np.nan)
    expected = validation_nrmse(states, targets, replace(ROWS, train=200))["ahead"]
    assert validation_nrmse(states, {"y": short}, ROWS)["y"] == pytest.approx(expected)


def test_validation_refuses_what_it_cannot_score():
    states, _, targets = plain.loop_case(10, 700)
    with pytest.raises(InputError, match=r"constant.*validation rows"):
        validation_nrmse(states, {"y": np.minimum(np.arange(700), 400)}, ROWS)
    with pytest.raises(InputError, match="input_only"):
        validation_nrmse(states, targets, ROWS, method="input_only")
