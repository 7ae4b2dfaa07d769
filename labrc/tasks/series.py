"""A user's own series: its columns, its targets and how its rows are split."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.rows import Rows
from labrc.errors import InputError
from labrc.formats.columns import Column, Table, filled_rows, side_by_side
from labrc.progress import Progress
from labrc.settings.task import Task
from labrc.tasks.signals import Signals


def ahead_targets(
    inputs: NDArray[np.float64], steps: Sequence[int]
) -> dict[str, NDArray[np.float64]]:
    """With several channels, one target for each, as in `ahead+1[0]`."""
    targets = {}
    for step in steps:
        count = len(inputs) - abs(step)
        if count <= 0:
            raise InputError(
                f"task.ahead holds {step}, but the series has {len(inputs)} rows. Use fewer steps."
            )
        target = np.full(inputs.shape, np.nan)
        target[max(0, -step) :][:count] = inputs[max(0, step) :][:count]
        if target.ndim == 1:
            targets[f"ahead{step:+d}"] = target
        else:
            targets |= {f"ahead{step:+d}[{c}]": one.copy() for c, one in enumerate(target.T)}
    return targets


def steps_ahead(target: str) -> int | None:
    """The step of a target that `ahead_targets` named."""
    match = re.fullmatch(r"ahead([-+]\d+)(\[\d+\])?", target)
    return int(match[1]) if match else None


def named_targets(table: Table, columns: str | int | None) -> dict[str, NDArray[np.float64]]:
    return targets_from([] if columns is None else table.chosen(columns), Progress())


def targets_from(columns: Sequence[Column], progress: Progress) -> dict[str, NDArray[np.float64]]:
    """A target may be empty at either end, as one that was made by shifting a column is."""
    targets: dict[str, NDArray[np.float64]] = {}
    for number, column in enumerate(columns):
        rows = filled_rows([column])
        values = np.full(len(column.values), np.nan)
        values[rows.start : rows.stop] = column.part(rows.start, rows.stop).checked()
        if empty := len(values) - len(rows):
            progress.warn(
                f"The target '{column.name}' has {empty:,} empty row(s) at its ends, which are "
                "left out of its training and test."
            )
        targets[f"{column.name} ({number})" if column.name in targets else column.name] = values
    return targets


def with_ahead_targets(signals: Signals, task: Task) -> Signals:
    steps = task.ahead if task.ahead is not None else [] if signals.targets else [1]
    targets = signals.targets | ahead_targets(signals.inputs, steps)
    if not targets:
        raise InputError("There is no target. Name a target column, or give task.ahead a step.")
    return Signals(signals.inputs, targets)


def series_table(task: Task, progress: Progress | None = None) -> Table:
    if task.file is None:
        raise InputError('The task "series" needs a file. Set task.file to a .npy or text file.')
    # The readers of every format are slow to load, and no other task needs them.
    from labrc.formats.tables import read_table

    return read_table(task.file, variable=task.variable, decimal=task.decimal, progress=progress)


def series_signals(task: Task, progress: Progress | None = None) -> Signals:
    table = series_table(task, progress)
    if task.input is None and len(table.names) > 1:
        raise InputError(
            f"{task.file} has {len(table.names)} columns ({', '.join(table.names[:8])}). "
            "Set task.input to the name or 0-based index of the one to play, or to several."
        )
    progress = progress or Progress()
    inputs = table.columns(table.select_all(0 if task.input is None else task.input))
    targets = [] if task.target is None else table.chosen(task.target)
    rows = filled_rows(inputs)
    if empty := table.row_count - len(rows):
        progress.warn(f"{task.file}: {empty:,} empty row(s) at the ends are left out.")
    inputs, targets = ([c.part(rows.start, rows.stop) for c in part] for part in (inputs, targets))
    values = side_by_side(inputs)
    values = values[:, 0] if len(inputs) == 1 else values
    return with_ahead_targets(Signals(values, targets_from(targets, progress)), task)


def split_rows(task: Task, row_count: int) -> Rows:
    """An unstated washout is 5% of the rows; unstated train and test share the rest 65 : 30."""
    stated = sum(count or 0 for count in (task.washout, task.train, task.test))
    spare = row_count - stated
    if spare < 0:
        raise InputError(
            f"task.washout, task.train and task.test ask for {stated} rows, "
            f"but there are {row_count}. Lower them, or leave them out."
        )
    washout, train, test = task.washout, task.train, task.test
    if washout is None:
        washout = min(row_count * 5 // 100, spare if train and test else spare // 2)
        spare -= washout
    if train is None:
        train = spare if test else round(spare * 65 / 95)
        spare -= train
    if test is None:
        test = spare
    if min(train, test) < 2:
        raise InputError(
            f"Of {row_count} rows, {train} are left to train and {test} to test. "
            "Each part needs at least 2: use a longer series, or ask for fewer rows."
        )
    return Rows(washout, train, test)
