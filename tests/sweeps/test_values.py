import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.errors import InputError
from labrc.sweeps.values import parse_values, parse_vary


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.5, 1,auto,true", [0.5, 1, "auto", True]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("'a,b.csv',\"c,[d\",../e.csv", ["a,b.csv", "c,[d", "../e.csv"]),
        ("1..3,10,2..0", [1, 2, 3, 10, 2, 1, 0]),
        ("10..50/3", [10, 30, 50]),
        ("0..1/3", [0.0, 0.5, 1.0]),
        ("-0.3..0.3/7", [-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3]),
        ("1e-4..1e-2/3log", [1e-4, 1e-3, 1e-2]),
        ("2..16/4log", [2, 4, 8, 16]),
    ],
)
def test_values_and_ranges(text, values):
    assert repr(parse_values(text)) == repr(values)


NUMBERS = st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(NUMBERS | st.lists(NUMBERS) | st.text("a,[]'\"\\ .1"), min_size=1))
def test_any_list_reads_back(values):
    assert parse_values(json.dumps(values)[1:-1]) == values


@pytest.mark.parametrize(
    "text",
    [
        *("seed", "=1", "seed=", "seed=1,,2", "a=[1,2", "a=0.1..0.5", "a=0.1:0.5:3", "a=1..2/1"),
        *("a=0..1/3log", "a=1..99999999999", "a=1..1e999/3", "a=1..x"),
    ],
)
def test_slips_are_refused(text):
    with pytest.raises(InputError):
        parse_vary([text])


def test_a_key_is_varied_once():
    with pytest.raises(InputError, match="twice"):
        parse_vary(["seed=1", "seed=2"])
