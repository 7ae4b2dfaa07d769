"""Bring the rows of measured states, their input and their targets into step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from labrc.errors import InputError
from labrc.exchange.state_checks import rows_ahead
from labrc.formats.columns import Column, Table, filled_rows, side_by_side
from labrc.formats.tables import READ_AS_DATA, first_row_doubt, warn_of_empty_ends
from labrc.progress import Progress

FilesAre = Literal["nodes", "steps"]
STEPS_CURE = 'If each file is one step, set files_are to "steps" (--files-are steps).'


@dataclass(frozen=True, kw_only=True)
class Measured:
    """Columns from files or arrays. The input and the targets may be longer than the states."""

    states: Sequence[Column]
    inputs: Sequence[Column]
    targets: Sequence[Column] = ()
    input_name: str = ""
    """Of the input's file or array, if it is not in one table with the states."""
    file_count: int = 1
    """Of files that stand side by side as the states."""

    def without_first(self, *, states: int, inputs: int) -> "Measured":
        return replace(
            self,
            states=[column.part(states) for column in self.states],
            inputs=[column.part(inputs) for column in self.inputs],
            targets=[column.part(inputs) for column in self.targets],
        )


def are_steps(files_are: FilesAre) -> bool:
    if files_are not in ("nodes", "steps"):
        raise InputError(f'files_are is {files_are!r}. Set it to "nodes" or "steps".')
    return files_are == "steps"


def files_as_steps(table: Table, spec: str, progress: Progress) -> list[Column]:
    """One row for each file, which holds the file's chosen columns end to end."""
    by_file = table.chosen_by_file(spec)
    sources = [source for source, _ in by_file]
    if len(by_file) < 2:
        raise InputError(
            'With files_are "steps" each file is one step, but there is only one file. Name them '
            "all, as with 'scan_*.txt'. If this one has a column for each step, transpose it."
        )
    first = by_file[0][1]
    if odd := [source for source, columns in by_file if len(columns) != len(first)]:
        raise InputError(
            f"'{spec}' selects another number of columns in {odd[0]} than in {sources[0]}, and "
            "every step needs the same nodes. Select by a name that each file has once."
        )
    if doubt := first_row_doubt(table.chosen(spec)):
        progress.warn(f"{doubt} {READ_AS_DATA}")
    _warn_of_missing_files(sources, progress)
    rows = filled_rows(table.chosen(spec))
    if len(rows) < table.row_count:
        progress.warn(f"{table.row_count - len(rows):,} empty row(s) of each file are left out.")
    steps = [
        side_by_side([column.part(rows.start, rows.stop) for column in columns]).ravel(order="F")
        for _, columns in by_file
    ]
    names = (f"{column.name}[{row}]" for column in first for row in rows)
    return [
        Column(name=name, values=values, locate=sources.__getitem__)
        for name, values in zip(names, np.transpose(steps), strict=True)
    ]


def one_value_a_file(table: Table, spec: str) -> list[Column]:
    """Where each file is a step, its input or target is a column that repeats one value."""
    by_file = table.chosen_by_file(spec)
    sources = [source for source, _ in by_file]
    steps = []
    for source, columns in by_file:
        values = side_by_side(columns, allow_missing=True) if columns else np.empty((0, 0))
        values = values[~np.isnan(values).all(axis=1)]
        if len(columns) != len(by_file[0][1]) or not len(values) or (values != values[0]).any():
            raise InputError(
                f"Each file is one step, so '{spec}' must have one value in each, and in {source} "
                "it has not. Give the input and any target in a file of their own (--input-file)."
            )
        steps.append(values[0])
    return [
        Column(name=column.name, values=values, locate=sources.__getitem__)
        for column, values in zip(by_file[0][1], np.transpose(steps), strict=True)
    ]


def _warn_of_missing_files(sources: Sequence[str], progress: Progress) -> None:
    """Steps are in the order of the first number in which the names differ."""
    numbers = [[int(digits) for digits in re.findall(r"[0-9]{1,18}", name)] for name in sources]
    counter = next((place for place in zip(*numbers, strict=False) if len(set(place)) > 1), ())
    steps = [after - before for before, after in pairwise(counter)]
    if steps.count(1) > len(steps) / 2 and set(steps) != {1}:
        at = next(index for index, step in enumerate(steps) if step != 1)
        progress.warn(
            f"{sources[at + 1]} comes next after {sources[at]}, where the other files count up by "
            "one. If a file is missing or extra, all later steps have the wrong input."
        )


def in_step(measured: Measured, progress: Progress) -> Measured:
    """With row 0 the same step in each, and no empty rows at either end."""
    if measured.input_name:
        measured = _settle_first_rows(measured, progress)
        _compare_lengths(measured, progress)
    else:
        if doubt := first_row_doubt([*measured.states, *measured.inputs]):
            progress.warn(f"{doubt} {READ_AS_DATA}")
        warn_of_empty_ends(measured.states, progress)
    row_count = len(measured.states[0].values)
    states, inputs = filled_rows(measured.states), filled_rows(measured.inputs)
    start, stop = max(states.start, inputs.start), min(states.stop, inputs.stop)
    if start >= stop:
        raise InputError("No row has both states and an input. Check the columns that are chosen.")
    if start or stop < row_count:
        progress.warn(
            f"{measured.states[0].locate(0 if start else stop)}: {start:,} row(s) at the start and "
            f"{row_count - stop:,} at the end are empty of states or of an input, and are left out."
        )
    return replace(
        measured,
        states=[column.part(start, stop) for column in measured.states],
        inputs=[column.part(start, inputs.stop) for column in measured.inputs],
        targets=[column.part(start, inputs.stop) for column in measured.targets],
    )


def _settle_first_rows(measured: Measured, progress: Progress) -> Measured:
    """A first row may be a header, and an empty row may be a step. The other file can tell."""
    states, inputs = measured.states, measured.inputs
    state_doubt, input_doubt = first_row_doubt(states), first_row_doubt(inputs)
    empty_states, empty_inputs = (part[0].surroundings.empty_before for part in (states, inputs))
    surplus = len(inputs[0].values) - len(states[0].values)
    extra_states, extra_inputs = bool(state_doubt) + empty_inputs, bool(input_doubt) + empty_states
    skip_states = extra_states if surplus == -extra_states else 0
    skip_inputs = 0
    if 0 < extra_inputs <= surplus:
        lead = rows_ahead(*(side_by_side(part, allow_missing=True) for part in (states, inputs)))
        fits = surplus - states[0].surroundings.empty_after == extra_inputs
        skip_inputs = extra_inputs if lead or (lead is None and fits) else 0

    for doubt, skip, columns in (
        (state_doubt, skip_states, states),
        (input_doubt, skip_inputs, inputs),
    ):
        if doubt and skip:
            progress.warn(f"{doubt} It is read as names, which brings the rows into step.")
        # An input as long as the states has no row to spare.
        elif doubt and (surplus or columns is states):
            progress.warn(f"{doubt} {READ_AS_DATA}")
        warn_of_empty_ends(columns, progress)
    if (skip_inputs and empty_states) or (skip_states and empty_inputs):
        progress.warn("The empty rows count as steps, so the other file loses as many first rows.")
    return measured.without_first(states=skip_states, inputs=skip_inputs)


def _compare_lengths(measured: Measured, progress: Progress) -> None:
    rows, input_rows = len(measured.states[0].values), len(measured.inputs[0].values)
    hint = ""
    if (
        rows != input_rows
        and measured.file_count > 1
        and 0 <= input_rows - measured.file_count <= 1
    ):
        hint = f"There are {measured.file_count} files, which fits the input's length. {STEPS_CURE}"
    elif rows != input_rows == len(measured.states):
        hint = (
            f"The states have {input_rows} columns, as many as the input has rows. "
            "Each row must be a step and each column a node: transpose them if they are not."
        )
    if input_rows < rows:
        raise InputError(
            f"{measured.input_name} has {input_rows} rows, but the states have {rows}. "
            f"Every row of states needs its input. {hint}".strip()
        )
    if hint:
        progress.warn(hint)
    if input_rows > rows:
        progress.warn(
            f"{measured.input_name} has {input_rows} rows; its first {rows} are taken as the "
            "inputs of the states."
        )
