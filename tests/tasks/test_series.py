import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc import InputError
from labrc.analysis import Rows
from labrc.settings.experiment import Task
from labrc.tasks.series import ahead_targets, series_signals, split_rows


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("u,y\n" + "".join(f"{n},{n * n}\n" for n in range(6)), encoding="utf-8")
    return str(path)


def test_targets_look_ahead_and_back():
    targets = ahead_targets(np.arange(4.0), [1, -3, 0])
    np.testing.assert_array_equal(targets["ahead+1"], [1, 2, 3, np.nan])
    np.testing.assert_array_equal(targets["ahead-3"], [np.nan, np.nan, np.nan, 0])
    np.testing.assert_array_equal(targets["ahead+0"], [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("keys", "names"),
    [({}, ["ahead+1"]), ({"target": "y"}, ["y"]), ({"target": 1, "ahead": -2}, ["y", "ahead-2"])],
)
def test_one_step_ahead_is_the_target_only_if_none_is_named(table, keys, names):
    inputs, targets = series_signals(Task(name="series", file=table, input="u", **keys))
    assert inputs.tolist() == [0, 1, 2, 3, 4, 5]
    assert list(targets) == names
    assert targets[names[0]][3] == (9 if "target" in keys else 4)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"file": None}, "Set task.file"),
        ({}, "Set task.input"),
        ({"input": 0, "ahead": []}, "no target"),
        ({"input": 0, "ahead": [-6]}, "fewer steps"),
    ],
)
def test_a_series_that_cannot_be_played_is_refused(table, keys, cure):
    with pytest.raises(InputError, match=cure):
        series_signals(Task(name="series", **{"file": table} | keys))


@pytest.mark.parametrize(
    ("stated", "rows"),
    [
        ({}, (50, 650, 300)),
        ({"washout": 0}, (0, 684, 316)),
        ({"train": 500}, (50, 500, 450)),
        ({"test": 100}, (50, 850, 100)),
        ({"train": 700, "test": 290}, (10, 700, 290)),
        ({"washout": 1, "train": 20, "test": 30}, (1, 20, 30)),
    ],
)
def test_unstated_rows_share_what_is_left(stated, rows):
    assert split_rows(Task(**stated), 1000) == Rows(*rows)


COUNTS = st.none() | st.integers(2, 300)


@given(COUNTS, COUNTS, COUNTS, st.integers(1000, 2000))
def test_stated_rows_are_kept_and_the_rest_fit(washout, train, test, count):
    rows = split_rows(Task(washout=washout, train=train, test=test), count)
    assert rows == Rows(washout or rows.washout, train or rows.train, test or rows.test)
    assert rows.total == count or (train and test and rows.total < count)


@pytest.mark.parametrize("stated", [{"train": 90, "test": 11}, {"train": 99}])
def test_too_few_rows_are_refused(stated):
    with pytest.raises(InputError, match="100"):
        split_rows(Task(**stated), 100)
