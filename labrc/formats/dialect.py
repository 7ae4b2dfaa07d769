"""Work out a text table's separator and decimal mark, and split its lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from labrc.errors import InputError
from labrc.formats.cells import Decimal, is_comment, is_number, is_word

SPACES = " "
NO_SEPARATOR = "\x1f"
SAMPLE_CELLS = 4000

_MAX_LINES_IN_CELL = 20
_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_NO_INTEGER_PAIR = re.compile(r"-0,.*|.*,0\d.*|[+-]?\d,\d\d+[eE].*")
_LABEL = re.compile(r"[^\W\d](?<![Nn]a[Nn]) +\d")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?')


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    text: str = ""


def filled_width(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line. A quote that is left open counts as an ordinary character."""
    if line == '""' and separator == NO_SEPARATOR:
        return ["n/a"]  # How a lone empty cell is told from a blank line.
    if '"' in line and (cells := _split_quoted(line, separator)) is not None:
        return cells
    if separator == SPACES:
        return line.split()
    return [cell.strip() for cell in line.split(separator)]


def split_lines(lines: Sequence[str], first_line: int, separator: str) -> Iterator[Row]:
    """Rows of cells. A quoted cell may go on over several lines."""
    index = 0
    while index < len(lines):
        count = _lines_in_row(lines, index, separator) if '"' in lines[index] else 1
        text = " ".join(lines[index : index + count]).lstrip("\ufeff")
        yield Row(first_line + index, split_line(text, separator), is_comment(text), text)
        index += count


def find_separator(source: str, lines: Sequence[str], decimal: Decimal | None) -> str:
    """The separator under which most of the digits in the last lines belong to numbers."""
    if lines and (stated := _STATED_SEPARATOR.fullmatch(lines[0])):
        return stated[1]
    sample = _last_lines_with_digits(lines)
    scores = {
        separator: _digits_in_numbers([line for line in sample if separator in line], separator)
        for separator in "\t;|,"
    }
    best = max(scores, key=scores.__getitem__)
    unsplit = _digits_in_numbers(sample, NO_SEPARATOR)
    # The space in a label such as "sample 1" separates nothing.
    labelled = 2 * sum(bool(_LABEL.search(line)) for line in sample) > len(sample)
    spaced = 0 if labelled else _digits_in_numbers(sample, SPACES)
    if best == "\t" and spaced > 1.1 * scores[best] > 0:
        return SPACES
    if best == "," and scores[best]:
        if all(_COMMA_NUMBER.fullmatch(line.strip()) for line in sample if not _has_words(line)):
            return _pairs_or_fractions(source, lines, decimal)
        commas = [cell for line in sample for cell in split_line(line, SPACES) if "," in cell]
        if spaced > scores[best] and 2 * sum(map(is_number, commas)) > len(commas):
            return SPACES if spaced > unsplit or _has_spaces(sample) else NO_SEPARATOR
    if scores[best] and 2 * sum(best in line for line in sample) >= min(len(sample), 20):
        return best
    return SPACES if _has_spaces(sample) else NO_SEPARATOR


def find_decimal(source: str, rows: Iterable[Row], separator: str) -> Decimal | None:
    """The decimal mark that most numbers use, or None while all of them are whole."""
    marked: dict[Decimal, list[tuple[int, str]]] = {".": [], ",": []}
    whole_columns: set[int] = set()
    marked_columns: set[int] = set()
    for row in rows:
        for index, cell in enumerate(row.cells):
            if cell.isdigit():
                whole_columns.add(index)
            elif ("." in cell or "," in cell) and is_number(cell):
                mark: Decimal = "." if cell.rfind(".") > cell.rfind(",") else ","
                marked[mark].append((row.line, cell))
                marked_columns.add(index)
    telling = {
        mark: sum(not _THOUSANDS.fullmatch(cell) for _, cell in cells)
        for mark, cells in marked.items()
    }
    if any(telling.values()):
        return max(telling, key=telling.__getitem__)
    if not marked_columns:
        return None
    # Every mark stands before three digits, so it might be setting off thousands.
    usual: Decimal = "," if separator == ";" else "."
    other: Decimal = "." if usual == "," else ","
    if not marked[other]:
        return usual
    if other == "." and not marked[usual] and not whole_columns & marked_columns:
        return other
    line, cell = marked[other][0]
    raise InputError(
        f"{source}, line {line}: '{cell}' may be {cell.replace(',', '.')} or "
        f"{cell.replace(other, '')}, and no other number settles it. "
        "Set decimal (--decimal, or task.decimal for a series) to ',' or '.', whichever is the "
        "decimal mark."
    )


def _split_quoted(line: str, separator: str) -> list[str] | None:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return [cell.strip() for cell in cells] if reader.line_num == 1 else None


def _lines_in_row(lines: Sequence[str], start: int, separator: str) -> int:
    if lines[start].count('"') % 2 == 0 or _split_quoted(lines[start], separator) is not None:
        return 1
    for end in range(start + 1, min(start + _MAX_LINES_IN_CELL, len(lines))):
        inside, quote, _ = lines[end].partition('"')
        # Two stray quotes must not swallow the rows of numbers between them.
        if any(map(is_number, split_line(inside, separator))):
            break
        if quote:
            joined = " ".join(lines[start : end + 1])
            if _split_quoted(joined, separator) is not None:
                return end + 1 - start
    return 1


def _last_lines_with_digits(lines: Sequence[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in reversed(lines):
        if re.search(r"\d", line) and not is_comment(line):
            sample.append(line[:SAMPLE_CELLS])
            size += len(sample[-1])
            if size > SAMPLE_CELLS and len(sample) > 4:
                break
    return sample or [line[:SAMPLE_CELLS] for line in lines[-20:]]


def _digits_in_numbers(lines: Sequence[str], separator: str) -> int:
    cells = (cell for line in lines for cell in split_line(line, separator))
    return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))


def _has_words(line: str) -> bool:
    return all(map(is_word, re.split(r"[,;\t|]", line.strip(",;\t| "))))


def _has_spaces(sample: Sequence[str]) -> bool:
    rows = [cells for line in sample if any(map(is_number, cells := split_line(line, SPACES)))]
    return 2 * sum(len(cells) > 1 for cells in rows) > len(rows)


def _pairs_or_fractions(source: str, lines: Sequence[str], decimal: Decimal | None) -> str:
    """Lines such as "1,25" are two whole numbers, or one number with a decimal comma."""
    if decimal == ",":
        return NO_SEPARATOR
    values = [line.strip() for line in lines if _COMMA_NUMBER.fullmatch(line.strip())]
    if not any("," in value for value in values):
        return ","
    first = next(i for i, line in enumerate(lines) if line.strip() == values[0])
    header = next((line for line in reversed(lines[:first]) if line.strip()), "")
    # In "Voltage, mV" the comma is prose, since the rows have no space after theirs.
    if len(split_line(header, ",")) >= 2 and ", " not in header:
        return ","
    pairs = [value for value in values if "," in value]
    grouped = all(map(_THOUSANDS.fullmatch, pairs))
    if decimal == ".":
        return NO_SEPARATOR if grouped and (header or len(pairs) < len(values)) else ","
    if not grouped and any(map(_NO_INTEGER_PAIR.fullmatch, pairs)):
        return NO_SEPARATOR
    line = next(i for i, text in enumerate(lines, 1) if text.strip() == pairs[0])
    raise InputError(
        f"{source}, line {line}: the comma in '{pairs[0]}' may be a decimal mark, or may set off "
        "thousands or a second column. Set decimal (--decimal, or task.decimal for a series) "
        "to ',' if it is a decimal mark, else to '.'."
    )
