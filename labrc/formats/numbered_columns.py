"""Tell a first row of numbers that name the columns from a first row of data."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from labrc.formats.cells import is_number, parse_number
from labrc.formats.dialect import Row, filled_width

_LEAST_EVEN, _LEAST_IN_ORDER = 3, 8
"""Fewer cells than these step evenly, or stand in order, by chance."""


def count_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def numbers_the_columns(rows: Sequence[Row]) -> bool | None:
    """Whether the first row is the "0,1,2" that pandas writes, or other numbers as names.

    None if nothing in the file settles it.
    """
    first = rows[0].cells[: filled_width(rows[0].cells)]
    indexed = len(first) > 1 and not first[0]
    numbers = first[indexed:]
    if len(rows) < 2:
        return False
    below = [cell for row in rows[1:200] for cell in row.cells[: len(numbers)] if is_number(cell)]
    has_whole = any(cell.lstrip("+-").isdigit() for cell in below)
    if not count_up(numbers):
        if len(first) == 1 and first[0].isdigit() and len(below) >= 20 and not has_whole:
            return None  # One column of a frame keeps its number.
        if indexed and counts_the_rows(rows[1:]) and rows[1].cells[0] in ("0", "1"):
            return True
        axes = [_is_axis(row.cells[indexed : len(first)]) for row in rows[:4]]
        return None if axes == [True, False, False, False] else False
    if indexed:
        return bool(rows[1].cells[0])
    if all(_step_evenly([row.cells[i : i + 1] for row in rows[:5]]) for i in range(len(numbers))):
        return False
    if len(numbers) > 2:
        return True if numbers[0] == "0" or not has_whole or len(numbers) > 3 else None
    if counts_the_rows(rows):
        return False
    is_sure = numbers[0] == "0" and not has_whole and _never_writes_bare_zero(below)
    return True if is_sure else None


def _step_evenly(cells: Sequence[Sequence[str]]) -> bool:
    numbers = [int(cell[0]) for cell in cells if cell and re.fullmatch(r"-?[0-9]{1,18}", cell[0])]
    steps = {after - before for before, after in pairwise(numbers)}
    return len(numbers) == len(cells) and len(steps) == 1 and 0 not in steps


def _never_writes_bare_zero(cells: Sequence[str]) -> bool:
    """Whether the numbers keep trailing zeros, or have all 17 digits as Python writes them."""
    mantissas = [re.split("[eE]", cell)[0] for cell in cells]
    if any(re.search(r"[.,]\d*0$", mantissa) for mantissa in mantissas):
        return True
    lengths = [len(re.sub(r"\D", "", mantissa).lstrip("0")) for mantissa in mantissas]
    # Python's are as short as will do, where "%.17g" gives nine in ten their full length.
    return len(cells) >= 20 and 16 in lengths and lengths.count(17) < 0.7 * len(lengths)


def counts_the_rows(rows: Sequence[Row]) -> bool:
    """Whether the first column is a row number, as pandas and R write it."""
    return len(rows) > 2 and _step_evenly([row.cells[:1] for row in rows[:5]])


def _is_axis(cells: Sequence[str]) -> bool:
    """Whether cells could be the wavelengths, times or pad numbers of the columns."""
    values = [parse_number(cell.replace(",", "."), ".") or 0.0 for cell in cells]
    steps = [after - before for before, after in pairwise(values)]
    if len(cells) < _LEAST_EVEN or not (all(s > 0 for s in steps) or all(s < 0 for s in steps)):
        return False
    is_even = all(math.isclose(step, steps[0], rel_tol=1e-6) for step in steps)
    return is_even or len(cells) >= _LEAST_IN_ORDER
