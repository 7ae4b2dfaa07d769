"""One sheet of an .xlsx workbook, put through the same rules as a text table."""

import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from labrc.errors import Cancelled, InputError
from labrc.formats import limits
from labrc.formats.arrays import open_zip
from labrc.formats.cells import Decimal, is_comment, is_number, parse_number
from labrc.formats.columns import Column
from labrc.formats.decoding import open_binary
from labrc.formats.dialect import Row, find_decimal
from labrc.formats.grid import Grid
from labrc.formats.layout import filled_width, find_layout
from labrc.progress import Progress

_ROWS_AT_ONCE = 1000
_EXCEL_ROWS = 1 << 20
_MAX_XML_RATIO = 200
"""Real sheets pack by a factor of 5 to 30."""


def read_xlsx(
    path: Path,
    sheet_name: str | None,
    decimal: Decimal | None,
    progress: Progress,
    *,
    as_text: bool = False,
) -> list[Column]:
    import openpyxl

    _check_unpacked_size(path)
    try:
        with open_binary(path) as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(path, book.worksheets, sheet_name)
            return _read_sheet(f"{path}, sheet '{sheet.title}'", sheet, decimal, progress, as_text)
    except (InputError, Cancelled):
        raise
    except Exception as error:  # openpyxl has no error of its own for damaged parts.
        raise InputError(
            f"{path} is damaged, or is not an .xlsx workbook ({error}). Save it again."
        ) from error


def _check_unpacked_size(path: Path) -> None:
    with open_zip(path) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        packed_bytes = sum(member.compress_size for member in archive.infolist())
    limit_bytes = min(limits.MAX_SPREADSHEET_BYTES, 10**7 + _MAX_XML_RATIO * packed_bytes)
    if unpacked_bytes > limit_bytes:
        raise InputError(
            f"{path} unpacks to {unpacked_bytes:,} bytes, and labrc reads at most {limit_bytes:,} "
            "from a workbook of its size. Save the sheet as CSV."
        )


def _choose_sheet(path: Path, sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    if name is not None:
        found = [sheet for sheet in sheets if sheet.title == name]
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in visible if _has_numbers(sheet)] or visible[:1]
    if len(found) != 1:
        cause = "several sheets with numbers" if found else f"no sheet '{name}'"
        titles = ", ".join(repr(sheet.title) for sheet in found or sheets)
        raise InputError(
            f"{path} has {cause}. Set variable (--variable, or task.variable for a series) "
            f"to one of {titles}."
        )
    return found[0]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _ROWS_AT_ONCE)
    return any(is_number(str(value)) for row in rows for value in row if value is not None)


def _read_sheet(
    source: str, sheet: Any, decimal: Decimal | None, progress: Progress, as_text: bool
) -> list[Column]:
    rows = _rows(source, sheet, decimal)
    head = list(islice(rows, _ROWS_AT_ONCE))
    # Empty columns to the left of a table are a margin.
    filled = [row for row in head if any(map(is_number, row.cells))]
    margin = min((next(i for i, cell in enumerate(r.cells) if cell) for r in filled), default=0)
    width = max((len(row.cells) for row in head), default=0)

    def fitted(row: Row) -> Row:
        return row._replace(cells=(row.cells + [""] * (width - len(row.cells)))[margin:])

    head = list(map(fitted, head))
    layout = find_layout(source, head, "\t", progress.warn)
    grid = Grid(source, layout, "\t", progress.warn, as_text=as_text)
    batch = [row for row in head if row.line >= layout.first_line]
    while batch:
        progress.step(f"Reading {sheet.title}")
        grid.add_rows(batch, ".")
        batch = list(map(fitted, islice(rows, _ROWS_AT_ONCE)))
    return grid.finish()


def _rows(source: str, sheet: Any, decimal: Decimal | None) -> Iterator[Row]:
    """Cells as text with decimal points, whether they were stored as numbers or as text."""
    stated = decimal is not None
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _EXCEL_ROWS:
            raise InputError(f"{source} has more rows than a sheet can hold. Save it again.")
        cells = ["" if value is None else str(value).strip() for value in values]
        for index, value in enumerate(values):
            if isinstance(value, str) and ("," in value or decimal == ",") and is_number(value):
                decimal = decimal or find_decimal(source, [Row(line, [value.strip()])], "\t")
                number = parse_number(value, decimal or ".", stated=stated)
                cells[index] = f"{value} (as text)" if number is None else repr(number)
        yield Row(line, cells[: filled_width(cells)], bool(cells) and is_comment(cells[0]))
