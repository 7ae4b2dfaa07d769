"""A recording from states that were measured without labrc."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labrc.errors import InputError
from labrc.formats.cells import Decimal
from labrc.formats.tables import Table, expand_paths, read_table, read_tables
from labrc.progress import Progress
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened
from labrc.storage import files
from labrc.storage.journal import save_recording
from labrc.storage.recording import Origin
from labrc.storage.shot import Shot
from labrc.tasks.series import input_channels, named_targets, split_rows, with_ahead_targets
from labrc.tasks.signals import Signals
from labrc.tasks.stimulus import Stimulus, check_readout, with_rows

_SETTABLE = ("seed", "readout.", "task.washout", "task.train", "task.test", "task.ahead")


@dataclass(frozen=True, kw_only=True)
class StateFiles:
    """Where the measured numbers are. Columns are given as `Table.select` takes them."""

    paths: Sequence[Path]
    states: str
    input: str | None = None
    target: str | None = None
    input_file: Path | None = None
    """Holds the input and any target, if `paths` do not."""
    variable: str | None = None
    input_variable: str | None = None
    """The `variable` of `input_file`."""
    decimal: Decimal | None = None


def import_states(
    source: StateFiles,
    output: Path,
    *,
    experiment: ExperimentSource = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress,
) -> None:
    """Of an `experiment`, only the rows, `task.ahead`, the readout and the seed apply."""
    described = _describe(source, experiment, settings or {})
    files.require_writable(output, force=force)
    paths = expand_paths(source.paths)
    originals = [*paths, *filter(None, [source.input_file])]
    files.require_apart(output, originals)
    files.require_hdf5_name(output)
    table = read_tables(paths, variable=source.variable, decimal=source.decimal, progress=progress)
    columns = table.select(source.states)
    states = table.numbers(columns)
    signals = _signals(source, table, described, progress)
    rows = split_rows(described.task, len(states))
    stimulus = Stimulus(
        experiment=with_rows(described.changed({"reservoir.nodes": len(columns)}), rows),
        inputs=signals.inputs[: len(states)],
        targets={name: target[: len(states)] for name, target in signals.targets.items()},
        mask=np.full((len(columns), *signals.inputs.shape[1:]), np.nan),
    )
    check_readout(stimulus)
    details = {
        "imported_files": "\n".join(str(path.absolute()) for path in originals),
        "imported_columns": "\n".join(table.names[column] for column in columns),
    }
    progress.step("Saving the recording")
    shot = Shot(states=states, details=dict(details))
    save_recording(output, stimulus, Origin(source="imported"), shot, force=force)


def _describe(source: StateFiles, experiment: ExperimentSource, settings: Overrides) -> Experiment:
    given = flattened(load_experiment(experiment).values())
    described = load_experiment(
        {"task": {"name": "series"}, "reservoir": {"kind": "imported"}},
        {key: value for key, value in given.items() if key.startswith(_SETTABLE)}
        | {"task.input": source.input, "task.target": source.target}
        | {key: value for key, value in settings.items() if not key.startswith("bench.")},
    )
    if unusable := [key for key in settings if not key.startswith(_SETTABLE)]:
        raise InputError(
            f"{', '.join(unusable)} has no effect on measured states. An import can set "
            "readout.*, seed, task.washout, task.train, task.test and task.ahead."
        )
    return described


def _signals(
    source: StateFiles, table: Table, described: Experiment, progress: Progress
) -> Signals:
    holder = table
    if source.input_file:
        holder = read_table(
            source.input_file,
            variable=source.input_variable,
            decimal=source.decimal,
            progress=progress,
        )
        if table.row_count < holder.row_count == len(table.select(source.states)):
            progress.warn(
                f"The states have {holder.row_count} columns, as many as the input has rows. "
                "Each row must be a step and each column a node: transpose them if they are not."
            )
        if holder.row_count < table.row_count:
            raise InputError(
                f"{source.input_file} has {holder.row_count} rows, but the states have "
                f"{table.row_count}. Every row of states needs its input."
            )
        if holder.row_count > table.row_count:
            progress.warn(
                f"{source.input_file} has {holder.row_count} rows; its first {table.row_count} "
                "are taken as the inputs of the states."
            )
    if source.input is None and len(holder.names) > 1:
        raise InputError(
            f"Name the input's column with --input ({', '.join(holder.names[:8])}), "
            "or its file with --input-file."
        )
    if source.input is None and not source.input_file:
        raise InputError("There is no input. Give its file with --input-file.")
    inputs = input_channels(holder, source.input or 0)
    signals = Signals(inputs, named_targets(holder, source.target))
    if not source.input_file:
        measured = set(table.select(source.states))
        for part, columns in (("input", source.input), ("target", source.target)):
            for column in measured & set(table.select(columns) if columns else ()):
                progress.warn(
                    f"The {part} column {table.names[column]} is also among the states, which "
                    "flatters the reservoir. Leave it out of --states unless that is meant."
                )
    return with_ahead_targets(signals, described.task)
