"""A recording from states that were measured without labrc."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labrc.analysis.rows import Rows
from labrc.analysis.scaling import node_spreads
from labrc.errors import InputError
from labrc.exchange import state_checks
from labrc.exchange.state_checks import Array
from labrc.exchange.table_rows import (
    STEPS_CURE,
    FilesAre,
    Measured,
    are_steps,
    files_as_steps,
    in_step,
    one_value_a_file,
)
from labrc.formats.cells import Decimal
from labrc.formats.columns import Column, side_by_side
from labrc.formats.tables import Table, expand_paths, read_unsettled
from labrc.progress import Progress
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened
from labrc.storage import files
from labrc.storage.journal import save_recording
from labrc.storage.recording import Origin
from labrc.storage.shot import Shot
from labrc.tasks.series import split_rows, targets_from, with_ahead_targets
from labrc.tasks.signals import Signals
from labrc.tasks.stimulus import Stimulus, check_readout, with_rows

_SETTABLE = ("seed", "readout.", "task.washout", "task.train", "task.test", "task.ahead")
_NOTABLE_SPREAD_RATIO, _RUINOUS_SPREAD_RATIO = 300, 1e5
_CLEARLY_FOLLOWED = 0.5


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
    files_are: FilesAre = "nodes"
    """Several files stand side by side, or each is one step and its rows are the nodes."""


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
    described = describe_import(experiment, settings or {}, source.input, source.target)
    files.require_writable(output, force=force)
    paths = expand_paths(source.paths)
    originals = [*paths, *filter(None, [source.input_file])]
    files.require_apart(output, originals)
    files.require_hdf5_name(output)
    measured = _read(source, paths, progress)
    save_measured(measured, described, output, originals=originals, force=force, progress=progress)


def save_measured(
    measured: Measured,
    described: Experiment,
    output: Path,
    *,
    originals: Sequence[Path] = (),
    force: bool = False,
    progress: Progress,
) -> None:
    """Check columns from any source, and record them. `described` is from `describe_import`."""
    measured = in_step(measured, progress)
    states, inputs = side_by_side(measured.states), side_by_side(measured.inputs)
    inputs = inputs[:, 0] if inputs.shape[1] == 1 else inputs
    targets = targets_from(measured.targets, progress)
    signals = with_ahead_targets(Signals(inputs, targets), described.task)
    rows = split_rows(described.task, len(states))
    progress.step("Checking the states")
    state_checks.warn_of_counters(states, measured.states, progress)
    state_checks.warn_of_outliers(states, measured.states, rows.washout, progress)
    state_checks.warn_of_outliers(
        inputs.reshape(len(inputs), -1), measured.inputs, rows.washout, progress
    )
    _check_following(states, inputs, measured.file_count, progress)
    described = _with_one_scale(described, states, inputs, rows, measured.states, progress)
    stimulus = Stimulus(
        experiment=with_rows(described.changed({"reservoir.nodes": states.shape[1]}), rows),
        inputs=inputs[: len(states)],
        targets={name: target[: len(states)] for name, target in signals.targets.items()},
        mask=np.full((states.shape[1], *inputs.shape[1:]), np.nan),
    )
    check_readout(stimulus)
    details = {
        "imported_files": "\n".join(str(path.absolute()) for path in originals),
        "imported_columns": "\n".join(column.name for column in measured.states),
    }
    progress.step("Saving the recording")
    shot = Shot(states=states, details=dict(details))
    save_recording(output, stimulus, Origin(source="imported"), shot, force=force)


def describe_import(
    experiment: ExperimentSource,
    settings: Overrides,
    input_columns: str | None = None,
    target_columns: str | None = None,
) -> Experiment:
    given = flattened(load_experiment(experiment).values())
    described = load_experiment(
        {"task": {"name": "series"}, "reservoir": {"kind": "imported"}},
        {key: value for key, value in given.items() if key.startswith(_SETTABLE)}
        | {"task.input": input_columns, "task.target": target_columns}
        | {key: value for key, value in settings.items() if not key.startswith("bench.")},
    )
    if unusable := [key for key in settings if not key.startswith(_SETTABLE)]:
        raise InputError(
            f"{', '.join(unusable)} has no effect on measured states. An import can set "
            "readout.*, seed, task.washout, task.train, task.test and task.ahead."
        )
    return described


def _read(source: StateFiles, paths: Sequence[Path], progress: Progress) -> Measured:
    as_steps = are_steps(source.files_are)
    table = holder = read_unsettled(paths, source.variable, source.decimal, progress)
    states = (
        files_as_steps(table, source.states, progress) if as_steps else table.chosen(source.states)
    )
    if source.input_file:
        holder = read_unsettled(
            [source.input_file], source.input_variable, source.decimal, progress
        )
    if source.input is None and len(holder.names) > 1:
        raise InputError(
            f"Name the input's column with --input ({', '.join(holder.names[:8])}), "
            "or its file with --input-file."
        )
    if source.input is None and not source.input_file:
        raise InputError("There is no input. Give its file with --input-file.")
    if holder is table:
        _warn_of_shared_columns(source, table, progress)

    def choose(spec: str) -> list[Column]:
        return (
            one_value_a_file(table, spec) if as_steps and holder is table else holder.chosen(spec)
        )

    return Measured(
        states=states,
        inputs=choose(source.input or ":"),
        targets=choose(source.target) if source.target else (),
        input_name=str(source.input_file or ""),
        file_count=1 if as_steps else len(paths),
    )


def _warn_of_shared_columns(source: StateFiles, table: Table, progress: Progress) -> None:
    measured = set(table.select(source.states))
    for part, columns in (("input", source.input), ("target", source.target)):
        for column in sorted(measured & set(table.select(columns) if columns else ()))[:5]:
            progress.warn(
                f"The {part} column {table.names[column]} is also among the states, which "
                "flatters the reservoir. Leave it out of --states unless that is meant."
            )


def _check_following(states: Array, inputs: Array, file_count: int, progress: Progress) -> None:
    cure = "Check for a header that was read as data, or a row that one file lacks."
    if state_checks.warn_if_out_of_step(states, inputs, cure, progress):
        return
    share = state_checks.followed_share(states, inputs)
    if share is not None and share >= _CLEARLY_FOLLOWED:
        return
    cure = STEPS_CURE if file_count > 2 else "Each row must be a step, and each column a node."
    across = state_checks.followed_share(states.T, inputs) or 0.0
    if across >= _CLEARLY_FOLLOWED:
        progress.warn(
            "The states do not follow the input from row to row, but they do from column to "
            f"column, so they seem to be transposed. {cure}"
        )
    elif share == 0:
        progress.warn(
            "The states do not follow the input: they explain it no better than chance. It may be "
            f"the wrong input, or the states may be transposed. {cure}"
        )


def _with_one_scale(
    described: Experiment,
    states: Array,
    inputs: Array,
    rows: Rows,
    columns: Sequence[Column],
    progress: Progress,
) -> Experiment:
    """One ridge weighs all nodes, so it silences those in a much smaller unit."""
    spreads = np.where(state_checks.are_counters(states), np.nan, node_spreads(states, rows))
    if described.readout.standardise is not None or np.isnan(spreads).all():
        return described
    least, most = int(np.nanargmin(spreads)), int(np.nanargmax(spreads))
    ratio = spreads[most] / spreads[least]
    seen = (
        f"The columns' spreads differ by a factor of {ratio:.1e}, from '{columns[least].name}' to "
        f"'{columns[most].name}', as if their units differ."
    )
    # A dead channel is small too, and its noise is better left so.
    small = spreads <= spreads[most] / _RUINOUS_SPREAD_RATIO
    if small.any() and state_checks.followed_share(states[:, small], inputs) != 0:
        progress.warn(
            f"{seen} The small ones would be ignored, so each is scaled to unit spread, as by "
            "readout.standardise=true. Set it to false to take them as they are."
        )
        return described.changed({"readout.standardise": True})
    # Spreads in one unit, as across a spectrum, may range as widely, but leave no gap.
    ordered = np.sort(spreads[~np.isnan(spreads)])
    if small.any() or (ratio >= _NOTABLE_SPREAD_RATIO and max(ordered[1:] / ordered[:-1]) > 30):
        progress.warn(
            f"{seen} The small ones count for less. To weigh them alike, set "
            "readout.standardise=true."
        )
    return described
