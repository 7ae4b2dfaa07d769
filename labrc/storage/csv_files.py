"""Writing tables that spreadsheets and scripts read alike."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.storage import files

Column = Sequence[Any] | NDArray[Any]

_CELLS_AT_ONCE = 200_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, columns: Mapping[str, Column], *, force: bool = False) -> None:
    """Write one column a key. Numbers read back exactly.

    None, NaN and the rows past the end of a short column are empty cells. Text that a spreadsheet
    would run as a formula gets an apostrophe in front.
    """
    row_count = max(map(len, columns.values()), default=0)
    step = max(1, _CELLS_AT_ONCE // max(1, len(columns)))
    with files.new_file(path, force=force) as file:
        file.write(_lines([[_text_cell(name)] for name in columns]))
        for start in range(0, row_count, step):
            stop = min(start + step, row_count)
            block = [_cells(column[start:stop]) for column in columns.values()]
            file.write(_lines([cells + [""] * (stop - start - len(cells)) for cells in block]))


def _lines(columns: list[list[str]]) -> bytes:
    if len(columns) == 1:
        # Readers skip a blank line, which would move every later row up.
        columns = [[cell or '""' for cell in columns[0]]]
    text = "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
    return text.encode("utf-8", "backslashreplace")


def _cells(values: Column) -> list[str]:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
        return [_cell(value) for value in values]
    cells = list(map(str, values.tolist()))
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cells[row] = ""
    return cells


def _cell(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(value) if isinstance(value, int | float) else _text_cell(str(value))


def _text_cell(text: str) -> str:
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = f"'{text}"
    # Spreadsheets in some languages split at semicolons or tabs.
    if any(character in text for character in ',;\t"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
