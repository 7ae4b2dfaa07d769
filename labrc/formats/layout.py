"""Find where a table's data begins, and which rows above it hold names and units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import is_number, is_unit, is_word
from labrc.formats.dialect import SAMPLE_CELLS, SPACES, Row, filled_width
from labrc.formats.headers import Header
from labrc.formats.numbered_columns import count_up, counts_the_rows, numbers_the_columns

_SETTING = re.compile(r"[:=]\s*[,;\t]|([A-Za-z][,;\t:]|=)\s*[+-]?\d")
_ASSIGNMENT = re.compile(r"[#%/ ]*[^\W\d][\w /]*[=:]\s*[+-]?\.?\d")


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
    header: Header | None = None
    """If the file is of a known make."""
    doubt: str = ""
    """Set if the first row of data may be the columns' numbers."""
    empty_before: int = 0
    """Rows of empty cells just above the data."""


def layout_below(header: Header, source: str, rows: Sequence[Row], separator: str) -> Layout:
    """`rows` follow the header, which says what the columns are."""
    data = [row for row in rows if any(row.cells) and not is_word(row.cells[0])]
    numeric, width = _numeric_columns(_checked_sample(source, data))
    names, units = header.names(), header.units()
    width = max(width, filled_width(names))
    limits.check_shape(source, 1, width)
    return Layout(
        first_line=header.line_count + 1,
        width=width,
        numeric=numeric,
        names=(names + [""] * width)[:width],
        units=(units + [""] * width)[:width],
        preamble=[row for row in header.rows if any(row.cells)],
        header=header,
    )


def find_layout(
    source: str, rows: Sequence[Row], separator: str, warn: Callable[[str], None]
) -> Layout:
    """`rows` are the first of the file. The last of them show what a row of data looks like."""
    empty_lines = {row.line for row in rows if len(row.cells) > 1 and not any(row.cells)}
    rows = [row for row in rows if any(row.cells)]
    sample = _checked_sample(source, rows)
    numeric, width = _numeric_columns(sample)
    limits.check_shape(source, 1, width)
    start = next((i for i, row in enumerate(rows) if is_data(row, numeric)), None)
    if start is None:
        raise InputError(
            f"{source}, line {sample[0].line}: no column holds numbers row after row. "
            "Save the data as a table, with the same columns in every row."
        )
    # Keysight's parameter analysers label each row, and write sizes above in the same columns.
    start = next((i for i, row in enumerate(rows) if row.cells[0] == "DataValue"), start)
    if separator == SPACES:
        rows = [*(_rejoin_names(row, width) for row in rows[:start]), *rows[start:]]
    start = _past_keyed_settings(rows, start, numeric)
    start, header = _find_header(source, rows, start, numeric, warn)
    doubt = ""
    if not header and (numbered := numbers_the_columns(rows[start:])) is not False:
        doubt = f"{source}, line {rows[start].line} may be data or may number the columns."
        if numbered:
            # No row of data starts with an empty cell where the others have their number.
            if rows[start].cells[0]:
                warn(f"{doubt} It is read as names: if it is data, put names above it.")
            start, header, doubt = start + 1, [rows[start].cells], ""
    names, units = (*header, [], [])[:2]
    if names[:2] == ["", "0"]:
        names = ["index", *names[1:]]  # Else it would be a second column "0".
    above = range(rows[start - 1].line if start else 0, rows[start].line)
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
        doubt=doubt,
        empty_before=len(empty_lines.intersection(above)),
    )


def is_data(row: Row, numeric: Sequence[int]) -> bool:
    """Whether a row has a number in some numeric column, and a word in none."""
    if len(row.cells) <= numeric[-1] or (row.comment and numeric[0] == 0):
        return False
    cells = [row.cells[index] for index in numeric]
    return any(map(is_number, cells)) and not any(map(is_word, cells))


def _checked_sample(source: str, rows: Sequence[Row]) -> list[Row]:
    if not (sample := _last_rows_with_numbers(rows)):
        raise InputError(f"{source} holds no rows of numbers. Check that it is the file you meant.")
    return sample


def _past_keyed_settings(rows: Sequence[Row], start: int, numeric: list[int]) -> int:
    """Above rows such as ",0.1,0.2", those such as "Gain,5,5" are settings."""
    keyed = [index for index, row in enumerate(rows) if row.cells[0] and not row.comment]
    if numeric[0] != 1 or len(keyed) < 3 or not start < keyed[-1] + 1 < len(rows) / 2:
        return start
    is_block = len(keyed) > keyed[-1] - start and all(is_word(rows[i].cells[0]) for i in keyed)
    return keyed[-1] + 1 if is_block else start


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
    if header := _names_with_units([rows[index] for index in above[-3:]], numeric):
        return start, header
    if above and _lacks_only_the_index(rows[above[-1]], rows[start:]):
        return start, [["", *rows[above[-1]].cells]]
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
        if before and _stand_over_units(before, last, numeric):
            return start, [before.cells, last.cells]
        if len(rows[start].cells) == 1:
            _check_single_name(source, before, last, rows[start], warn)
        return start, [last.cells]
    if faulty and _spans(rows[faulty[-1]], numeric) and any(map(is_word, rows[faulty[-1]].cells)):
        row = rows[faulty[-1]]
        if not count_up([cell for cell in row.cells if is_number(cell)]):
            warn(
                f"{source}, line {row.line} mixes text and numbers, and is read as column names. "
                "If it is data, put a line of names above it."
            )
        return start, [row.cells]
    while faulty and not any(map(is_word, rows[faulty[-1]].cells)):
        start = faulty.pop()
    if start and rows[start - 1].comment and not _ASSIGNMENT.match(rows[start - 1].text):
        cells = rows[start - 1].cells
        cells = [cells[0].lstrip("#%/ "), *cells[1:]]
        for names in (cells, cells[1:]):
            if filled_width(names) == filled_width(rows[start].cells):
                return start, [names]
    return start, []


def _names_with_units(above: Sequence[Row], numeric: Sequence[int]) -> list[list[str]]:
    """Nothing, unless the rows end so. Origin writes a row of comments below the two."""
    if len(above) > 1 and _stand_over_units(above[-2], above[-1], numeric):
        return [above[-2].cells, above[-1].cells]
    if len(above) == 3 and _stand_over_units(above[0], above[1], numeric):
        has_comments = not any(map(is_number, above[2].cells))
        if has_comments and all(is_unit(cell) for cell in above[1].cells if cell):
            return [above[0].cells, above[1].cells]
    return []


def _lacks_only_the_index(names: Row, data: Sequence[Row]) -> bool:
    """R writes no cell above its row numbers, and between spaces that of pandas cannot be seen."""
    first = data[0].cells
    if not (len(names.cells) + 1 == len(first) == filled_width(first) and counts_the_rows(data)):
        return False
    # One word alone is more often a title.
    are_words = all(map(is_word, names.cells)) and (len(first) > 2 or names.text.startswith(" "))
    return first[0] in ("0", "1") and (are_words or count_up(names.cells))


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


def _stand_over_units(names: Row, units: Row, numeric: Sequence[int]) -> bool:
    """Whether two rows are names and their units, of which some may be blank or unknown."""
    if not (_spans(names, numeric) and _could_be_names(names.cells)):
        return False
    given = {i: units.cells[i] for i in numeric if i < len(units.cells) and units.cells[i]}
    if not any(map(is_word, given.values())) or any(
        is_number(cell) and cell != "1" for cell in given.values()
    ):
        return False
    # Siglent writes "Second,Value" below the names.
    known = sum(is_unit(cell) or (index > 0 and cell == "Value") for index, cell in given.items())
    # Names differ from each other, and units seldom do.
    differ = len({names.cells[index] for index in numeric}) == len(numeric)
    repeat = len(set(given.values())) <= len(given) / 2 and _spans(units, numeric)
    return 2 * known > len(given) or (differ and repeat)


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
