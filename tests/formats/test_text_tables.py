import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from labrc.errors import Cancelled, InputError
from labrc.formats import decoding, delimited, limits
from labrc.formats.tables import read_table
from labrc.progress import Progress

ROWS = [[0.5, -1.25], [2.0, 3e-7], [4.75, 6.0]]


def everything(table, **options):
    return table.numbers(table.select(":"), **options).tolist()


@pytest.fixture(params=["by row", "in bulk"])
def engine(request, monkeypatch):
    """Small blocks, so that short files go the way of long ones."""
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 200)
    monkeypatch.setattr(delimited, "HEAD_BYTES", 200)
    monkeypatch.setattr(delimited, "BULK_FROM_BYTES", 0 if request.param == "in bulk" else 10**9)


@pytest.mark.parametrize(
    "text",
    [
        "u,x\n0.5,-1.25\n2,3e-7\n4.75,6",
        "u;x\n0,5;-1,25\n2;3E-07\n4,75;6\n",
        "u\tx\t\n0,5\t-1,25\t\n2\t3e-7\t\n4,75\t6\t\n",
        "  u     x\n 0.5 -1.25\n   2  3D-7  # a note\n4.75     6\n",
        "u x\n0,5 -1,25\n2 3e-7\n4,75 6\n",
        "u | x\n0.5 | −1.25\n2 | 3e-7\n4.75 | +6\n",
        '"u","x"\n"0,5","-1,25"\n"2","3e-7"\n"4,75","6"\n',
        "sep=;\nu;x\n0.5;-1.25\n2;3e-7\n4.75;6\n",
        "Run 7, 2024-05-01\nGain,5\n\nu,x\n(V),(mV)\n\n0.5,-1.25\n\n2,3e-7\n,\n4.75,6\n,\n\n",
        "# made by a script\n# u x\n0.5 -1.25\n# paused\n2 3e-7\n4.75 6\n",
        "u x\n0.5 -1.25\n2\t3e-7\n4.75 6\n",
        "# u,x\n0.5,-1.25\n2,3e-7\n4.75,6\n",
        "u, x\n0.5, -1.25\n2, 3e-7\n4.75, 6\nEnd of data\n",
    ],
)
def test_saved_forms_give_the_same_table(write, text):
    table = read_table(write(text))
    assert table.names == ["u", "x"]
    assert everything(table) == ROWS


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.integers(2, 80), st.integers(1, 5)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    spelling=st.sampled_from(["{!r}", "{:.6e}", "{:+.4f}"]),
    above=st.sampled_from(["", "names", "title", "units"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    trailing=st.booleans(),
)
def test_what_the_csv_module_writes_is_read_back(
    write, engine, seed, shape, marks, spelling, above, line_end, encoding, quoting, trailing
):
    separator, decimal = marks
    values = np.random.default_rng(seed).normal(size=shape).tolist()
    cells = [[spelling.format(value) for value in row] for row in values]
    names = [f"Iµ{index}" for index in range(shape[1])]
    header = {"": [], "names": [names], "title": [["Résumé"], [], names]}
    rows = header.get(above, [names, ["mV"] * shape[1]])
    rows += [[cell.replace(".", decimal) for cell in row] for row in cells]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows(row + [""] * trailing for row in rows)
    # A few lines such as "1,25" can be read in two ways.
    stated = decimal if shape[1] == 1 and shape[0] < 40 else None
    table = read_table(write(text.getvalue(), encoding=encoding), decimal=stated)
    assert everything(table) == [[float(cell) for cell in row] for row in cells]
    assert table.names == (names if above else [str(index) for index in range(shape[1])])


@pytest.mark.parametrize("row", [0, 1, 57, 99])
@pytest.mark.parametrize(
    "cell", ["", "nan", "NA", "inf", "oops", "#DIV/0!", "1_0", "1.2.3", "0x1F"]
)
def test_a_bad_cell_is_named_and_spares_other_columns(write, engine, row, cell):
    lines = [f"{index}.5,{index}.25" for index in range(100)]
    lines[row] = f"{cell},{row}.25"
    table = read_table(write("# note\na,b\n" + "\n".join(lines) + "\n"))
    assert table.column("b").tolist() == [index + 0.25 for index in range(100)]
    with pytest.raises(InputError, match=rf"data\.csv, line {row + 3}, column 'a'"):
        table.column("a")


def test_line_numbers_count_blank_lines_and_comments(write, engine):
    rows = "1.5,2.5\n" * 60
    table = read_table(write(f"a,b\n{rows}\n# pause\n{rows}1.5,nan\n{rows}"))
    assert table.row_count == 181
    with pytest.raises(InputError, match="line 124,"):
        table.column("b")


def test_dates_and_notes_may_stand_beside_numbers(write, engine):
    notes = ['"one, two"', '"two\nlines"', '5" lens', "", '"']
    rows = [
        f"2024-01-01 10:00:{i % 60:02},{i}.5,{notes[i % 5] if i < 9 else 'ok'}" for i in range(90)
    ]
    table = read_table(write("when,x,note\n" + "\n".join(rows) + "\n"))
    assert table.column("x").tolist() == [index + 0.5 for index in range(90)]
    assert table.preview(1) == [["2024-01-01 10:00:00", "0.5", "one, two"]]


def test_stray_quotes_swallow_no_rows(write, engine):
    rows = [f"{i}.5,ok" if i not in (70, 72) else f'{i}.5,"' for i in range(90)]
    assert read_table(write("x,note\n" + "\n".join(rows) + "\n")).row_count == 90


def test_missing_values_come_back_as_nan_on_request(write):
    table = read_table(write("u,y\n1.5,\n2.5,NaN\n3.5,7\n"))
    np.testing.assert_array_equal(table.column("y", allow_missing=True), [np.nan, np.nan, 7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1,234\n5,678\n", "line 2: the comma in '1,234'"),
        ("1,5\n2,7\n", "line 1: the comma"),
        ("Voltage, mV\n1,5\n2,7\n", "line 2: the comma"),
        ("a\tb\n1,234\t5\n2,345\t6\n", "line 2: '1,234' may be 1.234 or 1234"),
        ("a;b\n950;1\n1.020;2\n", "line 3: '1.020' may be"),
        ("x\n1.5\n\n2.5\n3.5\n", "line 3 is blank"),
        ('x\n""\n2.5\n3.5\n', "line 2, .* empty"),
        ('x\n1.5\n2.5\n""\n', "line 4, .* empty"),
        ("x\nabout 1.5\n2.5\n3.5\n", "line 2: 'about 1.5'"),
        ("x\n(1.5)\n2.5\n3.5\n", "line 2, .* not a number"),
        ("1.5\n2.5\noops\n3.5\n", "line 3, .* not a number"),
        ("nan,nan\n1.5,2.5\n1.5,2.5\n", "line 1, .* NaN"),
        ("a,b,c\n1.5,2.5,3.5\n1.5,2.5,3.5\n1.5,2.", "line 4 has 2 of .* cut short"),
        ("a b c\n1.5 2.5\n1.5 2.5 3.5\n1.5 2.5 3.5\n", "line 2 has 2 of"),
        ("a,b\n1.5,2.5\n1,5,2.5\n1.5,2.5\n", "line 3 has 3 of"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "both between and within"),
        ("x\n" + "1.250e-03\n" * 9 + "1.250e-0", "line 11, .* middle of the number"),
        ("a;b\n1,5;2,5\n1,5;2.5\n", "line 3, .* decimal mark"),
        ("a,b\n1.5,2.5\nsecond run\n1.5,2.5\n", "line 3: the text 'second run'"),
        ("a,b\n1.5,2.5\n1.5,2.5\nTotal,5\n", "line 4: 'Total'"),
        ("a,b\n", "no rows of numbers"),
        ("", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        everything(read_table(write(text)))


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("x\n1,234\n5,678\n", ",", [[1.234], [5.678]]),
        ("x\n1,234\n567\n", ".", [[1234], [567]]),
        ("1,5\n2,7\n", ".", [[1, 5], [2, 7]]),
        ("a,b\n1,234\n5,678\n", None, [[1, 234], [5, 678]]),
        ("1,5\n2,07\n-0,5\n", None, [[1.5], [2.07], [-0.5]]),
        ("a;b\n1.234,5;2\n7,25;1 000\n", None, [[1234.5, 2], [7.25, 1000]]),
        ("1.5\n\n2.5\n\n3.5\n\n", None, [[1.5], [2.5], [3.5]]),
        ("1.5,2.5,3.5,4.5\n", None, [[1.5], [2.5], [3.5], [4.5]]),
        ("0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n", None, [[0.5, 1.5, 2.5], [3.5, 4.5, 5.5]]),
        (",0\n0,0.5\n1,1.5\n", None, [[0, 0.5], [1, 1.5]]),
        ("0,1,2\n3,4,5\n", None, [[0, 1, 2], [3, 4, 5]]),
        ("t,1550.1,1550.2\n0,1.5,2.5\n1,3.5,4.5\n", None, [[0, 1.5, 2.5], [1, 3.5, 4.5]]),
    ],
)
def test_what_can_be_settled_is(write, text, decimal, expected):
    assert everything(read_table(write(text), decimal=decimal)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "oops,1.5\n2.5,3.5\n4.5,5.5\n",
        "x\noops\n2.5\n3.5\n",
        "x\n\n2.5\n3.5\n",
        "a,b\n1.5,2.5\n,\n1.5,2.5\n",
        "0,1,2\n0.5,1.5,2.5\n3.5,4.5,5.5\n",
    ],
)
def test_a_line_that_might_be_data_is_not_left_out_in_silence(write, progress, warned, text):
    assert read_table(write(text), progress=progress).row_count == 2
    assert len(warned) == 1


def test_a_decimal_comma_that_first_appears_late(write, engine):
    table = read_table(write("a;b\n" + "0;0\n" * 300 + "1,5;2,25\n" * 100))
    assert table.numbers([0, 1]).sum(axis=0).tolist() == [150, 225]


def test_a_wide_table(write):
    values = np.random.default_rng(0).normal(size=(4, 3000)).tolist()
    assert (
        everything(read_table(write("\n".join(",".join(map(repr, r)) for r in values)))) == values
    )


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_VALUES", "MAX_LINE_BYTES"])
def test_limits(write, engine, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 50)
    with pytest.raises(InputError, match=r"(at most|more than) 50"):
        read_table(write(("1.5," * 100 + "\n") * 60))


def test_a_long_read_can_be_cancelled(write, engine):
    progress = Progress(lambda *step: progress.cancel())
    with pytest.raises(Cancelled):
        read_table(write("1.5,2.5\n" * 500), progress=progress)


def test_a_total_below_dated_rows_is_not_taken_for_data(write, engine):
    with pytest.raises(InputError, match="line 102: 'Total'"):
        read_table(write("day,x\r\n" + "2024-05-01,1.5\r\n" * 100 + "Total,150\r\n"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("label,x\nsample 1,2\nsample 2,3\n", ["label", "x"]),
        ("phi=0.1,phi=0.2\n0.5,2\n1.5,3\n", ["phi=0.1", "phi=0.2"]),
        ("Time (s)   node 1\n0.5 2\n1.5 3\n", ["Time (s)", "node 1"]),
        ("Time (s) I [A]\n0.5 2\n1.5 3\n", ["Time (s)", "I [A]"]),
    ],
)
def test_names_and_labels_with_spaces_and_digits(write, text, names):
    table = read_table(write(text))
    assert (table.names, table.column(1).tolist()) == (names, [2, 3])
