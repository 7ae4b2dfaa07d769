"""New input for a readout's own reservoir: the same mask, operating point and input scaling."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.readouts.model import TrainedReadout
from labrc.settings.experiment import ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, flattened
from labrc.tasks.series import series_table
from labrc.tasks.stimulus import Stimulus, make_stimulus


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
    stimulus = make_stimulus(base.changed(settings or {}), progress)
    trained.require_same(
        replace(trained, experiment=stimulus.experiment, mask=stimulus.mask), "The experiment"
    )
    offset, scale = readout.input_offset, readout.input_scale
    inputs = stimulus.inputs * (stimulus.input_scale / scale)
    inputs += (stimulus.input_offset - offset) / scale
    return replace(stimulus, inputs=inputs, input_offset=offset, input_scale=scale)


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
