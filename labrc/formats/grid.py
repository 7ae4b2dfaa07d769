"""Collect the rows below a header into columns of numbers, noting what is wrong with each."""

import bisect
import math
import re
from array import array
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.cells import Decimal, is_number, is_word, parse_number
from labrc.formats.columns import Column, Surroundings
from labrc.formats.dialect import SPACES, Row, filled_width
from labrc.formats.layout import Layout, is_data

_PREVIEW_ROWS = 100
SUMMARY_WORDS = "(grand )?(total|sum|summe|mean|average|avg|std|min|max)"
_SUMMARY = re.compile(f"{SUMMARY_WORDS}:?", re.IGNORECASE)


class Grid:
    """Grows by rows of cells, or by whole blocks that were parsed elsewhere."""

    def __init__(
        self,
        source: str,
        layout: Layout,
        separator: str,
        warn: Callable[[str], None],
        *,
        as_text: bool = False,
    ) -> None:
        self.source = source
        self.layout = layout
        self.row_count = 0
        self.first_rows: list[list[str]] = []
        self.faults: dict[int, str] = {}
        self.inner_headers: list[tuple[int, Row]] = []
        """LabVIEW's lines of settings between segments, each with the count of rows above it."""
        self._in_special_block = False
        self._empty_after = 0
        self._separator = separator
        self._warn = warn
        self._as_text = as_text
        self._values = [array("d") for _ in range(layout.width)]
        self._names = [name or str(index) for index, name in enumerate(layout.names)]
        # Lines follow rows one for one, but for a jump at each of these rows.
        self._jump_rows = array("q")
        self._jump_lines = array("q")
        self._next_line = -1
        self._blank: Row | None = None
        self._footer: Row | None = None
        self._first_gap_line = 0
        self._gap_count = 0
        self._summary: Row | None = None

    def add_rows(self, rows: Iterable[Row], decimal: Decimal, *, stated: bool = False) -> None:
        width = self.layout.width
        for row in rows:
            if not self._holds_data(row):
                continue
            cells = row.cells if len(row.cells) == width else self._fitted(row)
            if self._as_text or self.row_count < _PREVIEW_ROWS:
                self.first_rows.append(cells)
            self._advance(row.line, 1)
            for index, cell in enumerate(cells):
                value = parse_number(cell, decimal, stated=stated)
                if value is None:
                    self._refuse_text(row.line, index, cell, decimal)
                    value = math.nan
                self._values[index].append(value)
            self._summary = row if _SUMMARY.fullmatch(cells[0]) else None
        limits.check_shape(self.source, self.row_count, width)

    def add_block(
        self, first_line: int, count: int, values: dict[int, NDArray[np.float64]]
    ) -> None:
        """`count` rows on consecutive lines. Columns with a fault need no `values`."""
        limits.check_shape(self.source, self.row_count + count, self.layout.width)
        self._advance(first_line, count)
        self._summary = None
        for index, column in enumerate(self._values):
            block = values[index] if index in values else np.full(count, np.nan)
            column.frombytes(block.data.cast("B"))

    def refuse(self, line: int, index: int, cause: str) -> None:
        """Keep the first reason why a column cannot be used."""
        if index not in self.faults:
            self.faults[index] = (
                f"{self.source}, line {line}, column '{self._names[index]}': {cause}"
            )

    def finish(self) -> list[Column]:
        self._check_gaps()
        if self._summary and not (self.first_rows and _SUMMARY.fullmatch(self.first_rows[0][0])):
            raise InputError(
                f"{self.source}, line {self._summary.line}: '{self._summary.cells[0]}' looks like "
                "a summary of the rows above. Delete the line, or start it with #."
            )
        if self._footer:
            self._warn(f"{self.source}, line {self._footer.line}: text below the data is left out.")
        surroundings = Surroundings(
            doubt=self.layout.doubt,
            empty_before=self.layout.empty_before,
            empty_after=self._empty_after,
        )
        return [
            Column(
                name=name,
                values=np.frombuffer(self._values[index]),
                locate=self._locate,
                unit=self.layout.units[index],
                fault=self.faults.get(index, ""),
                first_cells=[cells[index] for cells in self.first_rows],
                surroundings=surroundings,
            )
            for index, name in enumerate(self._names)
        ]

    def _locate(self, row: int) -> str:
        jump = bisect.bisect_right(self._jump_rows, row) - 1
        return f"{self.source}, line {self._jump_lines[jump] + row - self._jump_rows[jump]}"

    def _holds_data(self, row: Row) -> bool:
        header = self.layout.header
        if header and header.maker == "labview" and self._is_labview_header(row):
            return False
        if not any(row.cells):
            self._blank = self._blank or row
            self._empty_after += len(row.cells) > 1
            return False
        if row.comment and not is_data(row, self.layout.numeric):
            return False
        if self.layout.width > 1 and self._is_prose(row.cells):
            self._footer = self._footer or row
            return False
        return True

    def _is_labview_header(self, row: Row) -> bool:
        key = row.cells[0]
        if self._in_special_block or key == "***Start_Special***":
            self._in_special_block = key != "***End_Special***"
            return True
        if key == "X_Value" and row.cells[: self.layout.width] != self.layout.names:
            raise InputError(
                f"{self.source}, line {row.line}: this segment has other channels than the first. "
                "Save each set of channels in a file of its own."
            )
        if is_header := bool(key) and is_word(key) and not key[0].isdigit():
            self.inner_headers.append((self.row_count, row))
        return is_header or not any(row.cells)

    def _is_prose(self, cells: Sequence[str]) -> bool:
        if self._separator == SPACES:
            return is_word(cells[0]) and not any(map(is_number, cells))
        return not any(cells[1:]) and is_word(cells[0]) and not cells[0][0].isdigit()

    def _advance(self, line: int, count: int) -> None:
        if self._footer:
            raise InputError(
                f"{self.source}, line {self._footer.line}: the text '{self._footer.cells[0][:40]}' "
                "stands among the rows of data. Delete the line, or start it with #."
            )
        if self._blank and (self.layout.width == 1 or len(self._blank.cells) > 1):
            self._first_gap_line = self._first_gap_line or self._blank.line
            self._gap_count += 1
        self._blank, self._empty_after = None, 0
        if line != self._next_line:
            self._jump_rows.append(self.row_count)
            self._jump_lines.append(line)
        self._next_line = line + count
        self.row_count += count

    def _check_gaps(self) -> None:
        double_spaced = self._gap_count == self.row_count - 1 > 1
        if not self._gap_count or double_spaced:
            return
        place = f"{self.source}, line {self._first_gap_line}"
        if self.layout.width == 1:
            raise InputError(
                f"{place} is blank, which in a single column may be a missing value. "
                "Delete the line, or fill the value in."
            )
        self._warn(f"{place}: a row of empty cells is left out ({self._gap_count:,} in all).")

    def _fitted(self, row: Row) -> list[str]:
        """A row of another length is accepted only if its numbers cannot have moved."""
        width, numeric = self.layout.width, self.layout.numeric
        cells = row.cells
        if self._separator == SPACES and "#" in cells:
            cells = cells[: cells.index("#")]
        if len(cells) <= numeric[-1]:
            cause = "it is cut short or has lost a cell. Complete the line or delete it"
        elif any(map(is_number, cells[width:])) or (
            any(cells[width:]) and not is_data(row, numeric)
        ):
            cause = "a cell may hold a separator. Remove it, or put the cell in quotes"
        else:
            return (cells + [""] * width)[:width]
        raise InputError(
            f"{self.source}, line {row.line} has {filled_width(cells)} of the table's {width} "
            f"cells: {cause}."
        )

    def _refuse_text(self, line: int, index: int, cell: str, decimal: Decimal) -> None:
        if index in self.faults:
            return
        cure = "Correct it, start the line with #, or leave this column out."
        if is_number(cell):
            cure = (
                f"The decimal mark is taken to be '{decimal}': use one throughout, or set decimal."
            )
        self.refuse(line, index, f"'{cell[:40]}' is not a number. {cure}")
