import pytest

from labrc.errors import InputError
from labrc.formats.tables import read_table, read_tables


@pytest.fixture
def table(write):
    return read_table(write('t,8_V[V],8_I[A],9_V[V],"gain, dB",1,!\n' + "0.5,1,2,3,4,5,6\n" * 2))


@pytest.mark.parametrize(
    ("spec", "columns"),
    [
        ("8_V[V]", [1]),
        (2, [2]),
        ("-1", [6]),
        ("1", [5]),
        ("1:", [1, 2, 3, 4, 5, 6]),
        ("1:4:2", [1, 3]),
        ("*_V[V]", [1, 3]),
        ("8_?[?]", [1, 2]),
        ("9_V[V], t", [3, 0]),
        ("t,gain, dB,2", [0, 4, 2]),
        ("*_V[V],!8_*", [3]),
        ("!t,!gain, dB", [1, 2, 3, 5, 6]),
        ("!", [6]),
    ],
)
def test_selection(table, spec, columns):
    assert table.select(spec) == columns


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("9_W[V]", r"Did you mean '9_V\[V\]'"),
        ("7", "0 to 6"),
        ("2:99", "0 to 6"),
        ("x*", "no column"),
        ("t,!t", "no columns"),
        ("", "no columns"),
        ("8_*", "selects 2 columns"),
    ],
)
def test_bad_selection(table, spec, message):
    with pytest.raises(InputError, match=message):
        table.column(spec)


def test_a_repeated_name_is_ambiguous(write):
    table = read_table(write("v,v\n1.5,2.5\n"))
    assert table.select("v*") == [0, 1]
    with pytest.raises(InputError, match="2 columns named 'v'"):
        table.select("v")


def test_files_stand_in_natural_order(write, tmp_path):
    for node in (10, 2, 1):
        write(f"t\tVoltage\n0\t{node}.5\n1\t{node}.25\n", f"scan[a]_{node}.txt")
    write(b"\0\5\26\7", "._scan[a]_1.txt")
    table = read_tables([tmp_path / "*scan[a]_*.txt"])
    assert table.numbers(table.select("Voltage")).tolist() == [
        [1.5, 2.5, 10.5],
        [1.25, 2.25, 10.25],
    ]
    assert table.select(1) == table.select("!t") == [1, 3, 5]
    assert table.select("scan[a]_2.txt:Voltage") == [3]


def test_files_must_agree(write, tmp_path):
    first = write("v\n1.5\n2.5\n", "a1.txt")
    with pytest.raises(InputError, match=r"a2\.txt has 1 rows, but .*a1\.txt has 2"):
        read_tables([first, write("v\n1.5\n", "a2.txt")])
    with pytest.raises(InputError, match=r"a3\.txt has no column 'v'"):
        read_tables([first, write("w\n1.5\n2.5\n", "a3.txt")]).select("v")
    with pytest.raises(InputError, match="No file matches"):
        read_tables([tmp_path / "b*.txt"])
