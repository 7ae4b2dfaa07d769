"""New input for a readout's own reservoir: the same mask, operating point and input scaling."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labrc.errors import InputError
from labrc.formats.labelled import channel_order, renamed_channels
from labrc.progress import Progress
from labrc.readouts.model import TrainedReadout
from labrc.readouts.sequence_answers import require_same_kind
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened
from labrc.tasks.series import series_table
from labrc.tasks.stimulus import Stimulus, make_stimulus, sequence_stimulus


def stimulus_for(
    readout: TrainedReadout,
    experiment: ExperimentSource = None,
    settings: Overrides | None = None,
    progress: Progress | None = None,
) -> Stimulus:
    """The task of `experiment`, by default the readout's own, scaled as in training.

    A new seed draws new input but keeps the mask.
    """
    trained = readout.reservoir
    if trained.experiment.reservoir.kind == "imported":
        raise InputError(
            "The readout was trained on imported states, so labrc cannot drive its reservoir. "
            "Import the new measurement, and give that recording to `labrc predict`."
        )
    base = trained.experiment.changed({"reservoir.mask": trained.mask})
    if experiment is not None:
        # The task is replaced whole. Of the rest, only the keys that are stated.
        stated = load_experiment(experiment).model_dump(exclude_unset=True, exclude_none=True)
        if stated.get("reservoir", {}).get("mask") in ("uniform", "binary"):
            del stated["reservoir"]["mask"]
        base = load_experiment(base.values() | {"task": {}}, flattened(stated))
    base = base.changed(settings or {})
    require_same_kind(readout, base, "The experiment")
    if readout.pooling:
        return _sequence_stimulus(readout, base, progress or Progress())
    stimulus = make_stimulus(base, progress)
    trained.require_same(
        replace(trained, experiment=stimulus.experiment, mask=stimulus.mask), "The experiment"
    )
    offset, scale = readout.input_offset, readout.input_scale
    inputs = stimulus.inputs * (stimulus.input_scale / scale)
    inputs += (stimulus.input_offset - offset) / scale
    return replace(stimulus, inputs=inputs, input_offset=offset, input_scale=scale)


def _sequence_stimulus(
    readout: TrainedReadout, experiment: Experiment, progress: Progress
) -> Stimulus:
    """With only a `task.test_file`, its sequences need no labels."""
    from labrc.tasks.sequences import read_new_sequences, read_sequences

    task = experiment.task
    if task.file is None and task.test_file is not None:
        steps, sequences = read_new_sequences(task, readout.classes, progress)
    else:
        # Another seed would move training sequences into the test set.
        split_seed = readout.reservoir.experiment.seed
        steps, sequences = read_sequences(task, split_seed, progress)
    if steps.shape[1] != readout.channels:
        raise InputError(
            f"{task.file or task.test_file} has {steps.shape[1]} channel(s), but the readout was "
            f"trained on {readout.channels}. Give the same channels."
        )
    order = channel_order(sequences.channel_names, readout.channel_names)
    if problem := renamed_channels(
        task.files[0], sequences.channel_names, "the training", readout.channel_names
    ):
        progress.warn(problem)
    names = tuple(np.array(sequences.channel_names)[order].tolist())
    steps, sequences = steps[:, order], replace(sequences, channel_names=names)
    scaling = (readout.input_offset, readout.input_scale)
    stimulus = sequence_stimulus(experiment, steps, sequences, scaling)
    readout.reservoir.require_same(
        replace(readout.reservoir, experiment=experiment, mask=stimulus.mask), "The experiment"
    )
    return stimulus


def sequences_experiment(
    readout: TrainedReadout, path: Path, columns: str | None
) -> dict[str, Any]:
    """Plays every sequence of a file or a folder, read as those of the training were."""
    own = readout.reservoir.experiment.values()["task"]
    dropped = ("file", "label_file", "test_label_file", "train", "test")
    task = {key: value for key, value in own.items() if key not in dropped}
    return {
        "task": task | {"test_file": str(path.absolute()), "input": columns or own.get("input")}
    }


def series_experiment(
    readout: TrainedReadout,
    path: Path,
    column: str | list[str | int] | None,
    settings: Overrides | None = None,
) -> dict[str, Any]:
    """Plays a column of a table. What the table holds of the readout's targets is scored."""
    series = {"name": "series", "file": str(path.absolute())}
    reading = {k: v for k, v in (settings or {}).items() if k in ("task.variable", "task.decimal")}
    # Any warning about the file comes when it is read to be played.
    silent = Progress(on_warning=lambda message: None)
    names = series_table(load_experiment({"task": series}, reading).task, silent).names
    task = readout.reservoir.experiment.task
    if column is None and len(names) > 1:
        if task.input is None:
            raise InputError(
                f"{path} has {len(names)} columns ({', '.join(names[:8])}). "
                "Name the one to play with --input."
            )
        column = task.input if isinstance(task.input, list) else str(task.input)
    targets = ",".join(name for name in readout.targets if name in names)
    stated = {"input": column, "target": targets or None, "ahead": task.ahead or None}
    return {"task": series | stated}
