"""A script's arrays and data frames, as the columns that a file would give."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labrc.analysis.checks import as_numbers
from labrc.errors import InputError
from labrc.formats.columns import Column


def array_columns(noun: str, values: Any) -> list[Column]:
    """Of (rows,), (rows, columns), a frame, or a dict of (rows,). `noun` names unnamed columns."""
    if isinstance(values, Mapping):
        named = [(str(name), _table(noun, one)) for name, one in values.items()]
        if not named or any(table.shape != (len(named[0][1]), 1) for _, table in named):
            shapes = {name: np.shape(one) for name, one in values.items()}
            raise InputError(
                f"The {noun}s have the shapes {shapes!r:.200}. Give each name one value a row."
            )
        return [_column(noun, name, table[:, 0]) for name, table in named]
    table = _table(noun, values)
    names = list(getattr(values, "columns", [getattr(values, "name", None)]))
    if len(names) != table.shape[1] or not all(isinstance(name, str) and name for name in names):
        names = [f"{noun}{n}" for n in range(table.shape[1])] if table.shape[1] > 1 else [noun]
    return [_column(noun, name, one) for name, one in zip(names, table.T, strict=True)]


def _table(noun: str, values: Any) -> np.ndarray:
    try:
        shape = np.shape(values)
    except ValueError:
        raise InputError(
            f"The rows of the {noun}s differ in length. Give each row all columns."
        ) from None
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            f"The {noun}s have the shape {shape}. Give (rows,) or (rows, columns), or a path."
            + " For labelled sequences, use import_sequences." * (len(shape) == 3)
        )
    table = as_numbers(f"The {noun}s", values, dimensions=len(shape))
    if np.ma.is_masked(values):
        table = np.where(values.mask, np.nan, table)
    return table.reshape(len(table), -1)


def _column(noun: str, name: str, values: np.ndarray) -> Column:
    return Column(name=name, values=values, locate=lambda row: f"The {noun}s, row {row} (from 0)")
