import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.errors import InputError
from labrc.storage.csv_files import write_csv


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def rows_of(columns):
        write_csv(path, columns, force=True)
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.reader(file))

    return rows_of


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_read_back_exactly(written, numbers):
    rows = written({"array": np.array(numbers), "list": list(np.array(numbers))})
    assert [[float(cell) for cell in row] for row in rows[1:]] == [[x, x] for x in numbers]


def test_gaps_are_empty_cells(written):
    columns = {"a": np.array([1.5, np.nan]), "b": [None, float("nan"), -3], "c": np.array([2**62])}
    assert written(columns)[1:] == [["1.5", "", str(2**62)], ["", "", ""], ["", "-3", ""]]
    assert written({"alone": [1, None, 3]}) == [["alone"], ["1"], [""], ["3"]]


def test_a_long_table_keeps_every_row(written):
    rows = written({"long": np.arange(150_000), "short": np.arange(100_001.0)})
    assert [int(row[0]) for row in rows[1:]] == list(range(150_000))
    assert rows[100_001:100_003] == [["100000", "100000.0"], ["100001", ""]]


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_formulas_stay_text(written, text):
    assert written({text: [text]}) == [[f"'{text}"]] * 2


@given(st.text(st.sampled_from('aé,;"\n\r\t µ'), min_size=1))
def test_other_text_is_unchanged(written, text):
    assert written({text: [text], "x": [1]}) == [[text, "x"], [text, "1"]]


def test_nothing_is_replaced_without_force(tmp_path):
    write_csv(tmp_path / "a.csv", {"a": [1]})
    with pytest.raises(InputError, match="already exists"):
        write_csv(tmp_path / "a.csv", {"a": [2]})
    assert (tmp_path / "a.csv").read_bytes() == b"a\n1\n"
