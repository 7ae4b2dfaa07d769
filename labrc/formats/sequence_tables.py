"""Sequences from tables: many in a long one with a sequence column, or one in each."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from labrc.errors import InputError
from labrc.formats.cells import is_number
from labrc.formats.columns import Column, Table
from labrc.formats.labelled import (
    LABEL_NAMES,
    Example,
    Examples,
    SequenceSource,
    label_text,
    names_like,
)
from labrc.formats.tables import read_table
from labrc.progress import Progress

_SEQUENCE_NAMES = ("sequence", "sequenceid", "seq", "seqid", "id", "utterance", "trial", "caseid")
_TIME_NAMES = ("t", "time", "times", "timestep", "timestamp", "step", "frame", "row", "index")


def read_long_table(source: SequenceSource, progress: Progress) -> Examples:
    """The rows of a sequence keep their order, but need not stand together."""
    path = source.path
    table = read_table(
        path, variable=source.variable, decimal=source.decimal, as_text=True, progress=progress
    )
    if not source.needs_labels:
        lacking = [key for key in ("target", "sequence") if _lacks(table, getattr(source, key))]
        source = replace(source, **dict.fromkeys(lacking))  # type: ignore[arg-type]
    key_columns = _find(path, table, source.sequence, _SEQUENCE_NAMES, "task.sequence")
    if not key_columns and source.needs_labels:
        raise InputError(
            f"{path} has no column that tells its sequences apart. Set task.sequence to it; the "
            f"columns are {', '.join(table.names[:12])}{', ...' * (len(table.names) > 12)}."
        )
    # In a table, y is as often an axis as a label.
    usual = LABEL_NAMES[:-1] if names_like(table.names, (*LABEL_NAMES[:-1], "x")) else LABEL_NAMES
    label_columns = _find(path, table, source.target, usual, "task.target")
    if len(label_columns) > 1:
        raise InputError(f"task.target selects several columns of {path}. Name the labels' alone.")
    part_columns, in_test = _stated_split(table)
    channels = _channels(source, table, key_columns + label_columns + part_columns, progress)
    values, locate = table.numbers(channels), table.columns([0])[0].locate
    labels = [label_text(cell) for column in label_columns for cell in table.texts(column)]
    rows_of: dict[tuple[str, ...], list[int]] = {}
    keys = [table.texts(column) for column in key_columns] or [["0"] * table.row_count]
    for row, key in enumerate(zip(*keys, strict=True)):
        if not all(key):
            raise InputError(f"{locate(row)} does not say which sequence it is of. Fill it in.")
        rows_of.setdefault(key, []).append(row)
    times = _times(table, key_columns + label_columns + channels)
    items = []
    for key, rows in rows_of.items():
        name = f"sequence '{', '.join(key)}'"
        found = {labels[row]: row for row in reversed(rows) if labels and labels[row]}
        if len(found) > 1:
            first, second = sorted(found, key=found.__getitem__)[:2]
            raise InputError(
                f"{locate(found[second])}: {name} has the label '{second}' here, and '{first}' "
                "above. Give it one label or, if each class counts its sequences anew, name both "
                "columns in task.sequence."
            )
        if times is not None and (back := np.flatnonzero(np.diff(times[rows]) < 0)).size:
            raise InputError(
                f"{locate(rows[back[0] + 1])}: the time of {name} runs backwards here. Sort its "
                "rows by time, and check that no two sequences share a name."
            )
        label = next(iter(found), "" if labels else None)
        if len({in_test[row] for row in rows}) > 1:
            raise InputError(
                f"{path}: {name} is in both the training and the test set. If each counts its "
                "sequences anew, name both columns in task.sequence."
            )
        place, short = f"{path}, {name}", f"{path.name}, {name}"
        items.append(Example(values[rows], label, place, short, in_test[rows[0]]))
    return Examples(items, channel_names=tuple(table.names[column] for column in channels))


def read_one_table(source: SequenceSource, progress: Progress) -> Examples:
    """A sequence with no label."""
    path = source.path
    table = read_table(path, variable=source.variable, decimal=source.decimal, progress=progress)
    channels = _channels(source, table, [], progress)
    example = Example(table.numbers(channels), None, str(path), path.name)
    return Examples([example], channel_names=tuple(table.names[column] for column in channels))


def _stated_split(table: Table) -> tuple[list[int], list[bool]]:
    """Any column that says "train" or "test", and which rows it has for testing."""
    for name in names_like(table.names, ("part", "split", "set")):
        cells = [cell.lower() for cell in table.texts(table.names.index(name))]
        if set(cells) <= {"train", "test"}:
            return [table.names.index(name)], [cell == "test" for cell in cells]
    return [], [False] * table.row_count


def _lacks(table: Table, spec: str | int | None) -> bool:
    try:
        table.select(":" if spec is None else spec)
    except InputError:
        return True
    return False


def _find(
    path: Path, table: Table, stated: str | int | None, usual: tuple[str, ...], key: str
) -> list[int]:
    if stated is not None:
        return table.select(stated)
    found = names_like(table.names, usual)
    if len(found) > 1:
        raise InputError(f"{path} has the columns {' and '.join(found)}. Set {key} to one of them.")
    return [table.names.index(name) for name in found]


def _channels(
    source: SequenceSource, table: Table, taken: list[int], progress: Progress
) -> list[int]:
    if source.input is not None:
        channels = table.select_all(source.input)
        if both := [column for column in channels if column in taken]:
            raise InputError(
                f"{source.path}: the column '{table.names[both[0]]}' tells the label or the "
                "sequence, so it would give the answer away as a channel. Leave it out."
            )
        return channels
    others = [column for column in range(len(table.names)) if column not in taken]
    times = names_like([table.names[column] for column in others], _TIME_NAMES)
    for column in others:
        # As pandas writes a row number: with no name, before columns that have one.
        is_unnamed = column == 0 and table.names[0] == "0" and table.names[1:2] not in ([], ["1"])
        if table.names[column] in times or is_unnamed:
            taken = [*taken, column]
            progress.warn(
                f"The column '{table.names[column]}' is taken for a time or a count, and is not "
                "played. To choose the channels yourself, set task.input."
            )
        elif _is_text(table.columns([column])[0]):
            taken = [*taken, column]
            progress.warn(f"The column '{table.names[column]}' holds text, and is not played.")
    if not (channels := [column for column in others if column not in taken]):
        raise InputError(f"{source.path} has no column left to play. Name one with task.input.")
    return channels


def _is_text(column: Column) -> bool:
    """As a speaker's name is. One with a spoilt number among others is refused."""
    has_number = np.isfinite(column.values).any() or any(map(is_number, column.first_cells))
    return bool(column.fault) and not has_number


def _times(table: Table, taken: list[int]) -> np.ndarray | None:
    for name in names_like(table.names, _TIME_NAMES):
        index = table.names.index(name)
        if index not in taken and not (column := table.columns([index])[0]).fault:
            return column.values
    return None
