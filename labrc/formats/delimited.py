"""The one reader of delimited text, for series, state tables and oscilloscope exports."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.formats import limits
from labrc.formats.cells import Decimal, is_number
from labrc.formats.decoding import decode, file_size, plain_line_ends, read_blocks
from labrc.formats.dialect import (
    SAMPLE_CELLS,
    SPACES,
    Row,
    find_decimal,
    find_separator,
    split_lines,
)
from labrc.formats.grid import SUMMARY_WORDS, Grid
from labrc.formats.headers import find_header
from labrc.formats.layout import find_layout, layout_below
from labrc.progress import Progress

HEAD_BYTES = 1 << 16
BULK_FROM_BYTES = 2 * 10**6
"""Smaller files are read sooner than pyarrow is imported."""

_HEAD_DATA_LINES = 20
_COMMENT_OR_SUMMARY = re.compile(rf'(?i)\n[ "]*(#|%|//|{SUMMARY_WORDS})'.encode())
_DATA_LINE = re.compile(rb"^[ \t\"+\-.,;]*\d[^\n:]*$", re.MULTILINE)


class TextTable:
    """Making one reads the start of the file and finds its structure; `read` does the rest."""

    def __init__(self, path: Path, decimal: Decimal | None, progress: Progress) -> None:
        self._path = path
        self._source = str(path)
        self._progress = progress
        self._stated = decimal is not None
        with closing(read_blocks(path)) as blocks:
            head = _take_head(blocks)
        self._head_bytes = len(head)
        lines = _lines(head)
        if header := find_header(lines):
            below = lines[header.line_count :]
            self._separator = header.separator or find_separator(self._source, below, decimal)
            rows = list(split_lines(below, header.line_count + 1, self._separator))
            self.layout = layout_below(header, self._source, rows, self._separator)
        else:
            self._separator = find_separator(self._source, lines, decimal)
            rows = list(split_lines(lines, 1, self._separator))
            self.layout = find_layout(self._source, rows, self._separator, progress.warn)
        self.head_rows = [row for row in rows if row.line >= self.layout.first_line]
        self._head_lines = len(lines)
        self._last_block = head
        mark = "".join(header.cells("Decimal_Separator")[1:2]) if header else ""
        # The rows may contradict it: some writers state the computer's mark, and use a point.
        if mark and any(mark in cell for row in self.head_rows[:20] for cell in row.cells[:2]):
            decimal = decimal or ("," if mark == "," else ".")
        self.decimal = decimal or self._find_decimal(self.head_rows)

    def read(self, *, as_text: bool = False) -> Grid:
        size_bytes = file_size(self._path)
        cells_per_byte = len(self.head_rows) * self.layout.width / self._head_bytes
        limits.check_memory(self._source, int(8 * cells_per_byte * size_bytes))
        grid = Grid(
            self._source, self.layout, self._separator, self._progress.warn, as_text=as_text
        )
        grid.add_rows(self.head_rows, self.decimal or ".", stated=self._stated)
        line, done_bytes, ending = self._head_lines + 1, 0, self._last_block
        with closing(read_blocks(self._path)) as blocks:
            for whole in blocks:
                block = whole[max(0, self._head_bytes - done_bytes) :]
                done_bytes += len(whole)
                if not block:
                    continue
                self._progress.step(
                    f"Reading {self._path.name}", min(done_bytes, size_bytes), size_bytes
                )
                line += self._add(
                    grid, block, line, bulk=size_bytes >= BULK_FROM_BYTES and not as_text
                )
                ending = ending[-HEAD_BYTES:] + block if len(block) < HEAD_BYTES else block
        if not ending.endswith((b"\n", b"\r")):
            self._check_last_number(grid, _lines(ending)[-50:], line - 1)
        return grid

    def _add(self, grid: Grid, block: bytes, first_line: int, *, bulk: bool) -> int:
        """Add a block's rows, and return how many lines it has."""
        undecided = self.decimal is None and (
            b"." in block or (b"," in block and self._separator != ",")
        )
        if bulk and not undecided and (values := self._parse_in_bulk(grid, block)):
            count = len(next(iter(values.values())))
            grid.add_block(first_line, count, values)
            return count
        lines = _lines(block)
        rows = list(split_lines(lines, first_line, self._separator))
        if undecided:
            self.decimal = self._find_decimal(rows)
        grid.add_rows(rows, self.decimal or ".", stated=self._stated)
        return len(lines)

    def _find_decimal(self, rows: list[Row]) -> Decimal | None:
        marked = (row for row in rows if not row.comment and re.search("[.,]", "".join(row.cells)))
        enough = max(5, SAMPLE_CELLS // self.layout.width)
        sample = [*islice(marked, enough), *(row for row in rows[:enough] if not row.comment)]
        return find_decimal(self._source, sample, self._separator)

    def _parse_in_bulk(self, grid: Grid, block: bytes) -> dict[int, NDArray[np.float64]] | None:
        """The columns of a block of regular rows, or None if it needs a closer look."""
        import pyarrow
        from pyarrow import csv

        if self._separator == SPACES:
            block = _single_spaced(block)
        length = block.count(self._separator.encode(), 0, block.find(b"\n")) + 1
        wanted = [str(index) for index in range(length) if index not in grid.faults]
        if length <= self.layout.numeric[-1] or not wanted or not self._separator.isascii():
            return None
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(block),
                csv.ReadOptions(
                    column_names=[str(index) for index in range(length)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pyarrow.float64()),
                    include_columns=wanted,
                    null_values=[""],
                    decimal_point=self.decimal or ".",
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        values = {int(name): _to_numpy(table[name].combine_chunks()) for name in wanted}
        # Empty rows, cells past the last column and stray quotes all call for judgement.
        if all(table[name].null_count for name in wanted):
            return None
        if any(
            table[name].null_count < len(table) for name in wanted if int(name) >= self.layout.width
        ):
            return None
        if b'"' in block and len(table) != len(block.splitlines()):
            return None
        if grid.faults and _COMMENT_OR_SUMMARY.search(b"\n" + block):
            return None
        return values

    def _check_last_number(self, grid: Grid, lines: list[str], line: int) -> None:
        """With no final line end, a last number shorter than all above it has lost digits."""
        *above, last = (row.cells for row in split_lines(lines, 1, self._separator))
        index = len(last) - 1
        if len(above) < 8 or not 0 <= index < self.layout.width or not last[index]:
            return
        shapes = {
            _shape(cells[index]) for cells in above if any(map(is_number, cells[index : index + 1]))
        }
        shape = _shape(last[index])
        if len(shapes) == 1 and shape not in shapes and shapes.pop().startswith(shape):
            grid.refuse(
                line,
                index,
                f"the file ends in the middle of the number '{last[index]}'. Delete the line or, "
                "if the number is whole, put a line end after it.",
            )


def _take_head(blocks: Iterator[bytes]) -> bytes:
    """Enough lines to get past a long preamble, or to see several rows of a wide table."""
    head = b""
    size = HEAD_BYTES
    for block in blocks:
        head += block
        while end := head.find(b"\n", size) + 1:
            if size >= limits.MAX_PREAMBLE_BYTES or _reaches_data(head[:end]):
                return head[:end]
            size *= 4
    return head


def _reaches_data(head: bytes) -> bool:
    lines = head.split(b"\n")[-_HEAD_DATA_LINES:]
    return len(lines) == _HEAD_DATA_LINES and 3 * sum(
        bool(_DATA_LINE.match(line)) for line in lines
    ) > len(lines)


def _lines(block: bytes) -> list[str]:
    return decode(block).removesuffix("\n").split("\n")


def _single_spaced(block: bytes) -> bytes:
    block = plain_line_ends(block).replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _to_numpy(column: Any) -> NDArray[np.float64]:
    # pyarrow's own conversion imports pandas, where that is installed.
    valid, content = column.buffers()
    values = np.frombuffer(content, np.float64, len(column))
    if not column.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(column), bitorder="little")
    return np.where(present, values, np.nan)


def _shape(number: str) -> str:
    """The form of a number from its decimal mark on: "-12.50e-03" gives ".00e+00"."""
    return re.sub(r"\d", "0", number.lstrip("+-0123456789")).replace("-", "+")
