"""Find where a table's data begins, and which rows above it hold names and units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import is_number, is_unit, is_word
from labrc.formats.dialect import SAMPLE_CELLS, SPACES, Row

_SETTING = re.compile(r"[:=]\s*[,;\t]|([A-Za-z][,;\t:]|=)\s*[+-]?\d")


@dataclass(frozen=True, kw_only=True)
class Layout:
    first_line: int
    """Of the data."""
    width: int
    numeric: list[int]
    """The columns that mostly hold numbers."""
    names: list[str]
    units: list[str]
    preamble: list[Row]
    """Every row above the data, names and units included."""


def find_layout(
    source: str, rows: Sequence[Row], separator: str, warn: Callable[[str], None]
) -> Layout:
    """`rows` are the first of the file. The last of them show what a row of data looks like."""
    rows = [row for row in rows if any(row.cells)]
    sample = _last_rows_with_numbers(rows)
    if not sample:
        raise InputError(f"{source} holds no rows of numbers. Check that it is the file you meant.")
    numeric, width = _numeric_columns(sample)
    limits.check_shape(source, 1, width)
    start = next((i for i, row in enumerate(rows) if is_data(row, numeric)), None)
    if start is None:
        raise InputError(
            f"{source}, line {sample[0].line}: no column holds numbers row after row. "
            "Save the data as a table, with the same columns in every row."
        )
    if separator == SPACES:
        rows = [*(_rejoin_names(row, width) for row in rows[:start]), *rows[start:]]
    start, header = _find_header(source, rows, start, numeric, warn)
    names, units = (*header, [], [])[:2]
    if separator == "," and start and not names:
        _refuse_split_fractions(source, rows[start - 1], sample)
    if separator != SPACES or len(names) <= width:
        width = max(width, filled_width(names))
    limits.check_shape(source, 1, width)
    return Layout(
        first_line=rows[start].line,
        width=width,
        numeric=numeric,
        names=(names + [""] * width)[:width],
        units=(units + [""] * width)[:width],
        preamble=list(rows[:start]),
    )


def is_data(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row has a number in some numeric column, and a word in none."""
    if len(row.cells) <= numeric[-1] or (row.comment and numeric[0] == 0):
        return False
    cells = [row.cells[index] for index in numeric]
    return any(map(is_number, cells)) and not any(map(is_word, cells))


def filled_width(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _last_rows_with_numbers(rows: Sequence[Row]) -> list[Row]:
    """Up to a row of names, so that a long preamble cannot outvote a short table."""
    sample: list[Row] = []
    size = 0
    for row in reversed([row for row in rows if not row.comment] or rows):
        if any(map(is_number, row.cells)):
            sample.append(row)
            size += len(row.cells)
        elif sample and sum(map(is_word, row.cells)) >= max(2, filled_width(sample[0].cells) - 1):
            break
        if size > SAMPLE_CELLS and len(sample) > 4:
            break
    return sample[::-1]


def _numeric_columns(sample: Sequence[Row]) -> tuple[list[int], int]:
    numbers = Counter(i for row in sample for i, cell in enumerate(row.cells) if is_number(cell))
    most = max(numbers.values())
    widths = Counter(filled_width(row.cells) for row in sample)
    lengths = Counter(len(row.cells) for row in sample)
    usual_length = max(lengths, key=lambda length: (lengths[length], length))
    numeric = sorted(index for index, count in numbers.items() if 2 * count > most)
    # A column with gaps is still a column, but one row that is too long does not make one.
    width = max((width for width in widths if width <= usual_length), default=usual_length)
    return numeric, max(width, numeric[-1] + 1)


def _find_header(
    source: str, rows: Sequence[Row], start: int, numeric: list[int], warn: Callable[[str], None]
) -> tuple[int, list[list[str]]]:
    """The index of the first row of data, and the names and units, as far as there are any."""
    above = [index for index in range(start) if not _is_remark(rows[index])]
    # Rows between the names and the first sound row are data with gaps or faults.
    faulty: list[int] = []
    while above and not _is_text(rows[above[-1]], numeric):
        faulty.insert(0, above.pop())
    if above and _spans(rows[above[-1]], numeric):
        start = faulty[0] if faulty else start
        last = rows[above[-1]]
        before = rows[above[-2]] if len(above) > 1 else None
        if before and not (_spans(before, numeric) and _could_be_names(before.cells)):
            before = None
        if before and _are_units(last.cells, numeric):
            return start, [before.cells, last.cells]
        if len(rows[start].cells) == 1:
            _check_single_name(source, before, last, rows[start], warn)
        return start, [last.cells]
    if faulty and _spans(rows[faulty[-1]], numeric) and any(map(is_word, rows[faulty[-1]].cells)):
        row = rows[faulty[-1]]
        if not _count_up([cell for cell in row.cells if is_number(cell)]):
            warn(
                f"{source}, line {row.line} mixes text and numbers, and is read as column names. "
                "If it is data, put a line of names above it."
            )
        return start, [row.cells]
    while faulty and not any(map(is_word, rows[faulty[-1]].cells)):
        start = faulty.pop()
    if start and rows[start - 1].comment:
        cells = rows[start - 1].cells
        cells = [cells[0].lstrip("#%/ "), *cells[1:]]
        for names in (cells, cells[1:]):
            if filled_width(names) == filled_width(rows[start].cells):
                return start, [names]
    if _are_column_numbers(source, rows[start:], warn):
        return start + 1, [rows[start].cells]
    return start, []


def _could_be_names(cells: Sequence[str]) -> bool:
    """Channels may be named by number, but "Gain,2.5" is a setting."""
    return any(map(is_word, cells)) and all(c.isdigit() for c in cells if is_number(c))


def _check_single_name(
    source: str, before: Row | None, name: Row, first: Row, warn: Callable[[str], None]
) -> None:
    """In one column, nothing but its spelling tells a name from a spoilt first value."""
    if before and before.line == name.line - 1:
        doubt = f"{source}, line {name.line}: '{name.cells[0][:40]}' may be a name or a bad value."
        if re.search(r"(?<![\w.])\d+[.,]\d+(?![\w.])", name.cells[0]):
            raise InputError(f"{doubt} Correct it, or start the line with #.")
        warn(f"{doubt} It is read as the column's name.")
    if first.line > name.line + 1:
        warn(f"{source}: the data is taken to start at line {first.line}, with no value missing.")


def _is_remark(row: Row) -> bool:
    """A comment, or a setting such as "Gain:,5". A lone "#" names a column of row numbers."""
    first = row.cells[0]
    is_setting = first.endswith((":", "=")) or (len(row.cells) == 1 and _SETTING.search(first))
    return (row.comment and first != "#") or bool(is_setting)


def _is_text(row: Row, numeric: Sequence[int]) -> bool:
    cells = [row.cells[index] for index in numeric if index < len(row.cells)]
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def _spans(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row reaches over the numeric columns, as names do and a title does not."""
    if len(row.cells) <= numeric[-1]:
        return False
    # An index column often has no name.
    named = [row.cells[index] for index in numeric if index or row.cells[0]]
    return 2 * sum(map(bool, named)) > len(named)


def _are_units(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    # Siglent writes "Second,Value" below the names.
    units = [is_unit(cells[index]) or (index and cells[index] == "Value") for index in numeric]
    return 2 * sum(units) > len(numeric)


def _count_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _are_column_numbers(source: str, rows: Sequence[Row], warn: Callable[[str], None]) -> bool:
    """Whether the first row is the "0,1,2" that pandas writes for columns without names."""
    first = rows[0].cells[: filled_width(rows[0].cells)]
    indexed = len(first) > 1 and not first[0]
    numbers = first[indexed:]
    below = [cell for row in rows[1:50] for cell in row.cells[indexed:] if cell]
    if not _count_up(numbers) or not below or any(cell.lstrip("-").isdigit() for cell in below):
        return False
    are_names = indexed or len(numbers) > 2
    if are_names or numbers[0] == "0":
        warn(
            f"{source}, line {rows[0].line} may be data or may number the columns. It is read as "
            + ("names: if it is data, put names above it." if are_names else "data.")
        )
    return are_names


def _rejoin_names(row: Row, width: int) -> Row:
    """Between spaces, "Time (s)" is one name, and a lone comment sign is none."""
    aligned = re.split(r"\s{2,}|\t", row.text.strip())
    if len(aligned) == width < filled_width(row.cells) and '"' not in row.text and not row.comment:
        return row._replace(cells=aligned)
    cells: list[str] = []
    for cell in row.cells:
        if cells and re.match(r"[(\[]", cell) and not re.search(r"[)\]]$", cells[-1]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    if row.comment and cells[0] == "#":
        cells = ["# " + "".join(cells[1:2]), *cells[2:]]
    # Words that outnumber the columns are a title, or names that cannot be told apart.
    return row._replace(cells=cells if filled_width(cells) <= width else [" ".join(cells)])


def _refuse_split_fractions(source: str, header: Row, sample: Sequence[Row]) -> None:
    names = filled_width(header.cells)
    cells = [cell for row in sample for cell in row.cells]
    if names > 1 and len(sample[0].cells) > names and not any("." in cell for cell in cells):
        raise InputError(
            f"{source}, line {header.line} names {names} columns, but line {sample[0].line} has "
            f"{len(sample[0].cells)} cells: commas may stand both between and within numbers. "
            "Save it with semicolons or decimal points, or name every column."
        )
