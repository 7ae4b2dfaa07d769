"""What can be refused before any state exists. Imports no SciPy."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import psutil
from numpy.typing import ArrayLike

from labrc.analysis.rows import Rows, require_whole
from labrc.errors import InputError

METHODS = ("unshifted", "rrqr", "greedy", "random", "all", "input_only")
_DEFAULT_KEEP = 40
LEAST_TRAINING_ROWS = 5
LEAST_TEST_ROWS = 2
# Up to this width one QR factor of all columns serves every readout, and gives the rank.
MOST_FACTORISED_COLUMNS = 2000
# How many arrays of a factor's size are alive at the peak, the SVD's workspace included.
FACTOR_COPIES = 16
# Cross-validation of a short record holds this many more.
_FOLD_COPIES = 18
# Stepwise searches that share each pass over the states.
SEARCHES_AT_ONCE = 4
_AUTO_SHIFTS = (0, 1, 2, 3, 5, 7, 10, 14, 20, 30)


def check_analysis(
    row_count: int,
    nodes: int,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    *,
    max_shift: int | str = 10,
    keep: int | None = None,
    methods: Sequence[str] = METHODS,
) -> None:
    """Raise every `InputError` of `analyse` that does not depend on the states' values."""
    check_training(row_count, nodes, targets, rows, max_shift, keep, methods)
    for name, values in targets.items():
        check_part(name, np.asarray(values, dtype=float), "test", rows.testing(), LEAST_TEST_ROWS)


def check_training(
    row_count: int,
    nodes: int,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    max_shift: int | str,
    keep: int | None,
    methods: Sequence[str],
) -> None:
    if not isinstance(rows, Rows):
        raise InputError(f"The rows are {rows!r:.80}. Give Rows(washout, train, test).")
    if not isinstance(targets, Mapping):
        raise InputError('The targets need names. Give a dict, as in {"y": values}.')
    if rows.total > row_count:
        raise InputError(
            f"washout + train + test is {rows.washout} + {rows.train} + {rows.test} = {rows.total}"
            f" rows, but there are only {row_count}. Ask for fewer rows."
        )
    if not targets:
        raise InputError("There is no target to train on. Name at least one.")
    if isinstance(methods, str) or not methods or set(methods) - set(METHODS):
        raise InputError(f"The methods are {methods!r}. List some of {', '.join(METHODS)}.")
    longest = candidate_shifts(nodes, rows, max_shift, keep)[-1]
    for name, values in targets.items():
        target = as_numbers(f"Target {name!r}", values, dimensions=1)
        # Validation reads no test rows, so its states may be shorter than its targets.
        if len(target) < rows.total or (rows.test and len(target) != row_count):
            raise InputError(
                f"Target {name!r} has {len(target)} rows and the states have {row_count}."
                " Give one value a row, with NaN where there is no target."
            )
        check_part(name, target, "training", rows.training(longest), LEAST_TRAINING_ROWS)
    require_analysis_memory(nodes, longest, rows, len(targets), keep, [], methods)


def check_part(name: str, target: np.ndarray, part: str, span: range, least: int) -> None:
    values = target[span.start : span.stop]
    if np.isinf(values).any():
        raise InputError(
            f"Target {name!r} is infinite on row {span.start + np.isinf(values).argmax()}."
            " Mend the value, or make it NaN to drop the row."
        )
    values = values[~np.isnan(values)]
    if len(values) < least:
        raise InputError(
            f"Target {name!r} has {len(values)} {part} rows with a value and a full history, and"
            f" needs {least}. Give it more {part} rows, or lower max_shift."
        )
    if values.min() == values.max():
        raise InputError(
            f"Target {name!r} is constant ({values[0]:g}) on the {part} rows, so no error can be"
            " measured against its spread. Choose a target that varies."
        )
    require_workable_spread(f"target {name!r}", float(values.max()) - float(values.min()))


def require_workable_spread(name: str, spread: float) -> None:
    """Past these limits, products of sums of squares would leave the range of a float."""
    if spread and not 1e-60 <= spread <= 1e60:
        raise InputError(
            f"The values of {name} vary by {spread:.3g}, outside 1e-60 to 1e60. Rescale them, or"
            " remove values that stand for missing data."
        )


def candidate_shifts(nodes: int, rows: Rows, max_shift: int | str, keep: int | None) -> list[int]:
    """The values of `max_shift` to try, in rising order; all give at least `keep` columns."""
    require_whole("nodes", nodes, 1)
    if max_shift == "auto":
        # Leave most of the training rows their history.
        shifts = [shift for shift in _AUTO_SHIFTS if shift <= rows.washout + rows.train // 4]
    elif isinstance(max_shift, str):
        raise InputError(f'max_shift is {max_shift!r}. Give a whole number or "auto".')
    else:
        require_whole("max_shift", max_shift, 0)
        shifts = [int(max_shift)]
    if keep is None:
        return shifts
    require_keep("keep", keep, nodes, shifts[-1])
    return [shift for shift in shifts if nodes * (shift + 1) >= keep]


def resolve_keep(keep: int | None, columns: int) -> int:
    return min(_DEFAULT_KEEP, columns) if keep is None else keep


def require_keep(name: str, keep: int, nodes: int, max_shift: int) -> None:
    require_whole(name, keep, 1)
    require_whole("nodes", nodes, 1)
    columns = nodes * (max_shift + 1)
    if keep > columns:
        raise InputError(
            f"{name} is {keep}, but {nodes} nodes with shifts 0 to {max_shift} give only"
            f" {columns} columns. Lower {name} or raise max_shift."
        )


def require_ridge(ridge: float | str) -> None:
    number = isinstance(ridge, Real) and not isinstance(ridge, bool)
    if not (0 <= float(ridge) < math.inf if number else ridge == "auto"):
        raise InputError(f'ridge is {ridge!r}. Give a number, 0 or more, or "auto".')


def require_history(row_count: int, max_shift: int) -> None:
    require_whole("max_shift", max_shift, 0)
    if row_count < max_shift + 2:
        raise InputError(
            f"max_shift is {max_shift}, which needs {max_shift + 2} rows or more, and there are"
            f" {row_count}. Lower max_shift or give more rows."
        )


def require_analysis_memory(
    nodes: int,
    max_shift: int,
    rows: Rows,
    target_count: int,
    keep: int | None,
    curve_keeps: Sequence[int],
    methods: Sequence[str],
) -> None:
    nodes, train, total = int(nodes), int(rows.train), int(rows.total)
    width = nodes * (max_shift + 1)
    longest = int(max([resolve_keep(keep, width), *(k for k in curve_keeps if k < width)]))
    numbers = total * (nodes + 5 * (max_shift + 1) + (5 + len(methods)) * target_count)
    numbers += 4 * target_count * width * max(len(curve_keeps), 20)
    if width <= MOST_FACTORISED_COLUMNS:
        numbers += (FACTOR_COPIES + _FOLD_COPIES) * width**2
    else:
        factorised = max(longest, nodes if "unshifted" in methods else 0)
        uses_all = "all" in methods or width in curve_keeps
        numbers += max(
            FACTOR_COPIES * factorised**2
            + longest * (train + width) * min(target_count + 1, SEARCHES_AT_ONCE),
            uses_all * (min(train, width) + 600) ** 2,
        )
    require_memory(numbers, width, train)


def require_memory(numbers: int, columns: int, rows: int) -> None:
    needed_bytes, free_bytes = 8 * numbers, psutil.virtual_memory().available
    if needed_bytes > free_bytes:
        raise InputError(
            f"Analysing {columns} columns of {rows} rows needs about {needed_bytes / 1e9:.3g} GB of"
            f" memory, and {free_bytes / 1e9:.3g} GB is free. Use fewer nodes, rows or targets, or"
            " lower max_shift or keep."
        )


def as_numbers(name: str, values: ArrayLike, *, dimensions: int) -> np.ndarray:
    """`values` as float64, copied only if they are something else."""
    try:
        array = np.asarray(values)
        if np.iscomplexobj(array):
            raise TypeError("they are complex")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers: {error}.") from error
    if array.ndim != dimensions:
        wanted = "(rows,)" if dimensions == 1 else "(rows, nodes)"
        raise InputError(f"{name} must have the shape {wanted}, not {array.shape}.")
    return array


def require_finite(name: str, table: np.ndarray, span: range) -> None:
    finite = np.isfinite(table[span.start : span.stop])
    if not finite.all():
        row, node = np.argwhere(~finite)[0] + (span.start, 0)
        where = f"row {row}, node {node}" if table.shape[1] > 1 else f"row {row}"
        raise InputError(
            f"The {name} hold {table[row, node]} at {where} (counted from 0), and rows"
            f" {span.start} to {span.stop - 1} are used. Mend the value, or leave it out."
        )
