import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from labrc.analysis import Rows, ShiftSelector, analyse
from labrc.errors import InputError
from tests.analysis import plain


@pytest.mark.parametrize("method", ["rrqr", "greedy"])
def test_a_pipeline_picks_the_columns_of_analyse(method):
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-4)
    selector = ShiftSelector(4, 12, method=method)
    pipeline = make_pipeline(selector, Ridge(1e-6)).fit(states[50:500], targets["ahead"][50:500])
    expected = analyse(
        states, inputs, targets, Rows(54, 446, 200), max_shift=4, keep=12, ridge=1e-6, curves=False
    ).result("ahead", method)
    assert selector.columns_ == expected.columns
    output = pipeline.predict(states[496:])[4:]
    assert plain.nrmse(output, expected.wanted) == pytest.approx(expected.nrmse, rel=0.25)


@pytest.mark.parametrize(
    ("first_rows", "expected"),
    [("repeat", [1, 1, 1, 2]), ("nan", [np.nan, np.nan, 1, 2]), ("drop", [1, 2])],
)
def test_rows_without_history(first_rows, expected):
    states = np.random.default_rng(0).normal(size=(50, 1))
    selector = ShiftSelector(2, 1, method="greedy", first_rows=first_rows)
    selector.fit(states, np.roll(states, 2))
    assert selector.get_feature_names_out().tolist() == ["x0[n-2]"]
    np.testing.assert_array_equal(selector.transform([[1], [2], [3], [4]])[:, 0], expected)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    ordered = "Rows are time steps, so each output depends on the rows before it."
    exempt = ("check_methods_sample_order_invariance", "check_methods_subset_invariance")
    check_estimator(ShiftSelector(1), expected_failed_checks=dict.fromkeys(exempt, ordered))


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"method": "greedy"}, None, "y is None"),
        ({"method": "greedy"}, np.eye(30), r"shape \(30, 30\)"),
        ({"method": "greedy"}, np.ones(30), "constant"),
        ({"method": "best"}, None, "rrqr, greedy"),
        ({"first_rows": "zero"}, None, "repeat, nan, drop"),
        ({"keep": 331}, None, "keep is 331"),
    ],
)
def test_bad_settings_are_named(settings, y, message):
    with pytest.raises(InputError, match=message):
        ShiftSelector(**settings).fit(np.eye(30), y)


def test_the_manuals_examples_run_and_gain_from_shifts():
    page = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8")
    direct, pipeline, behind_reservoirpy = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(direct, names)
    unshifted = names["analysis"].result("y", "unshifted").nrmse
    assert names["best"].nrmse < unshifted / 2
    exec(pipeline, names)
    assert plain.nrmse(names["output"], names["target"][2000:]) < unshifted / 2
    exec(behind_reservoirpy, names)
    states, target = names["states"], names["target"]
    bare = Ridge(1e-6).fit(states[100:2000], target[100:2000]).predict(states[2000:])
    assert plain.nrmse(names["output"], target[2000:]) < plain.nrmse(bare, target[2000:]) / 2
