"""Analyse states that were measured without labrc."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from labrc.api.arguments import (
    Data,
    PathLike,
    as_path,
    experiment_of,
    file_and_columns,
    paths_among,
)
from labrc.errors import InputError
from labrc.exchange import table_import
from labrc.exchange.array_columns import array_columns
from labrc.exchange.sequence_import import holds_sequences, import_sequences
from labrc.exchange.table_import import StateFiles, describe_import, save_measured
from labrc.exchange.table_rows import (
    STEPS_CURE,
    FilesAre,
    Measured,
    are_steps,
    files_as_steps,
    one_value_a_file,
)
from labrc.formats.columns import Column, Table
from labrc.formats.tables import expand_paths, read_unsettled
from labrc.progress import Progress
from labrc.runs.replaying import analyse_saved
from labrc.runs.report import Report
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides, flattened, split_overrides
from labrc.storage import files
from labrc.views.progress_bars import shown


def import_states(
    states: Data | StateFiles,
    inputs: Data | None = None,
    targets: Data | Mapping[str, ArrayLike] | None = None,
    *,
    output: PathLike | None = None,
    files_are: FilesAre = "nodes",
    experiment: ExperimentSource = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Save (T, nodes) states with their (T,) or (T, C) inputs as a recording, and analyse it.

    Each is an array, a data frame, a file, or a file and its columns, as in `("a.csv", "V*")`.
    `targets` may also be a dict of names; without it, `task.ahead` makes them from the input. Of
    the experiment and `settings`, the rows, `task.ahead`, the readout and the seed apply. With no
    `output`, the recording gets a dated name in `recordings/`. A pattern names several files of
    states: they stand side by side or, if `files_are` is "steps", each is one step.

    The front ends give a `StateFiles`, which names the inputs and targets itself.
    """
    split_overrides(settings)
    settings, loaded = flattened(settings or {}), experiment_of(experiment, None)[0]
    path = files.dated_path("imported") if output is None else as_path("output", output)
    files.require_apart(path, paths_among(experiment))
    with shown(progress) as progress:
        if isinstance(states, StateFiles):
            are_sequences = holds_sequences(states, loaded, settings)
            save = import_sequences if are_sequences else table_import.import_states
            save(states, path, experiment=loaded, settings=settings, force=force, progress=progress)
        else:
            described, reader = describe_import(loaded, settings), _Reader(progress)
            files.require_hdf5_name(path)
            files.require_writable(path, force=force)
            measured = reader.measured(states, inputs, targets, are_steps(files_are))
            files.require_apart(path, reader.paths)
            save_measured(
                measured, described, path, originals=reader.paths, force=force, progress=progress
            )
        return analyse_saved(path, progress)


class _Reader:
    """Reads each file once, however many of the three it holds."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._tables: dict[tuple[Path, ...], Table] = {}
        self._step_files: tuple[Path, ...] = ()

    @property
    def paths(self) -> list[Path]:
        return [path for paths in self._tables for path in paths]

    def measured(self, states: Data, inputs: Data | None, targets: Any, as_steps: bool) -> Measured:
        if inputs is None:
            raise InputError("There are no inputs. Give the input of each row of the states.")
        state_files, state_columns = self._read("state", states, as_steps)
        input_files, input_columns = self._read("input", inputs)
        target_columns = [] if targets is None else self._read("target", targets)[1]
        # Only files have the spare and empty rows that the import sets right.
        if not (state_files and input_files):
            by_files = not as_steps and 1 < len(state_files) == len(input_columns[0].values)
            _require_equal_rows("states", state_columns, input_columns, STEPS_CURE * by_files)
            for column in (*state_columns, *input_columns):
                column.checked()
        if target_columns:
            _require_equal_rows("targets", target_columns, input_columns)
        is_apart = bool(input_files) and input_files != state_files
        if state_files and state_files == input_files:
            self._warn_of_shared(state_columns, [*input_columns, *target_columns])
        return Measured(
            states=state_columns,
            inputs=input_columns,
            targets=target_columns,
            input_name=str(input_files[0]) if is_apart else "",
            file_count=1 if as_steps else len(state_files) or 1,
        )

    def _read(
        self, noun: str, data: Any, as_steps: bool = False
    ) -> tuple[tuple[Path, ...], list[Column]]:
        if (named := file_and_columns(data)) is None:
            if as_steps:
                raise InputError(
                    'files_are is "steps", but the states are not files. Leave it out, and give '
                    "the array one row for each step."
                )
            return (), array_columns(noun, data)
        source, columns = named
        paths = tuple(expand_paths([source]))
        if paths not in self._tables:
            self._tables[paths] = read_unsettled(paths, None, None, self._progress)
        table = self._tables[paths]
        if as_steps:
            self._step_files = paths
            return paths, files_as_steps(table, str(columns), self._progress)
        if paths == self._step_files:
            return paths, one_value_a_file(table, str(columns))
        return paths, table.chosen(columns)

    def _warn_of_shared(self, states: list[Column], others: list[Column]) -> None:
        names = {column.name for column in states}
        if shared := [column.name for column in others if column.name in names]:
            self._progress.warn(
                f"The column {shared[0]} is also among the states, which flatters the reservoir. "
                'Choose the states\' columns, as in ("a.csv", "2:"), unless that is meant.'
            )


def _require_equal_rows(
    name: str, columns: list[Column], inputs: list[Column], cure: str = ""
) -> None:
    rows, input_rows = len(columns[0].values), len(inputs[0].values)
    if rows != input_rows:
        transposed = not cure and (input_rows == len(columns) or rows == len(inputs))
        raise InputError(
            f"The {name} have {rows:,} rows and the inputs {input_rows:,}. Each row must be one "
            f"step of both{': transpose the one whose steps are columns' if transposed else ''}. "
            f"{cure}".strip()
        )
