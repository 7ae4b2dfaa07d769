"""A recording from the states of sequences that were measured without labrc."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labrc.errors import InputError
from labrc.exchange.table_import import StateFiles
from labrc.formats.labelled import Examples, SequenceSource
from labrc.formats.sequence_files import joined_parts, read_examples
from labrc.formats.tables import each_warning_once
from labrc.formats.ts_files import is_ts
from labrc.progress import Progress
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.task import FILE_KEYS
from labrc.settings.toml_files import Overrides, flattened
from labrc.storage import files
from labrc.storage.journal import save_recording
from labrc.storage.recording import Origin
from labrc.storage.shot import Shot
from labrc.tasks.sequences import labelled_and_split, sources_of
from labrc.tasks.stimulus import Stimulus, check_readout

_FROM_EXPERIMENT = ("seed", "readout.", "task.train", "task.test", "task.labels", "task.sequence")
_SETTABLE = (*_FROM_EXPERIMENT, "task.name", "task.label_file", "task.bands", "task.top_hz")


def holds_sequences(source: StateFiles, experiment: ExperimentSource, settings: Overrides) -> bool:
    return (
        "task.sequence" in settings
        or settings.get("task.name", load_experiment(experiment).task.name) == "sequences"
        or any(path.is_dir() or path.suffix.lower() == ".ts" for path in source.paths)
    )


def describe_sequences(
    experiment: ExperimentSource, settings: Overrides, task: Mapping[str, Any]
) -> Experiment:
    """`task` holds the keys that say where the data is."""
    if unusable := [key for key in settings if not key.startswith(_SETTABLE)]:
        raise InputError(
            f"{', '.join(unusable)} has no effect on measured sequences. Their import can set "
            "readout.*, seed, task.train, task.test, task.labels and the files of labels and tests."
        )
    given = load_experiment(experiment)
    kept = {
        key: value
        for key, value in flattened(given.values()).items()
        if key.startswith(_FROM_EXPERIMENT)
        and key not in FILE_KEYS
        and (given.task.name == "sequences" or not key.startswith("task."))
    }
    stated = {f"task.{key}": value for key, value in task.items() if value is not None}
    described = {"reservoir": {"kind": "imported"}}
    return load_experiment(described, kept | stated | dict(settings) | {"task.name": "sequences"})


def import_sequences(
    source: StateFiles,
    output: Path,
    *,
    experiment: ExperimentSource = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress,
) -> None:
    """An `input_file` holds the same sequences' inputs, and may hold their labels."""
    if len(source.paths) > 1 or source.files_are != "nodes":
        raise InputError(
            "Sequences are imported from one file, or from one folder with a sub-folder for each "
            "class. Name a second, for testing, with --set task.test_file=FILE."
        )
    where = {key: getattr(source, key) for key in ("variable", "decimal", "input", "target")}
    described = describe_sequences(experiment, settings or {}, where | {"file": source.paths[0]})
    originals = [*map(Path, described.task.files), *filter(None, [source.input_file])]
    files.require_writable(output, force=force)
    files.require_apart(output, originals)
    files.require_hdf5_name(output)
    own = [replace(one, needs_labels=False) for one in sources_of(described.task)]
    of_inputs = _input_sources(source, own)
    once = each_warning_once(progress)
    measured = joined_parts(
        [read_examples(replace(one, input=source.states), once) for one in own], once
    )
    played = joined_parts([read_examples(one, once) for one in of_inputs], once)
    save_sequences(measured, played, described, output, originals, force=force, progress=progress)


def _input_sources(source: StateFiles, own: list[SequenceSource]) -> list[SequenceSource]:
    if not (path := source.input_file):
        if source.input is None:
            raise InputError("There is no input. Name it with --input, or give an --input-file.")
        return own
    if len(own) > 1:
        raise InputError(
            "task.test_file needs its inputs beside its states, and --input-file keeps them apart. "
            "Put the inputs in the files of states, or all sequences in one file."
        )
    apart = replace(own[0], path=path, variable=source.input_variable)
    # A .ts file or a folder has no sequence column, though the table of states needs one.
    return [replace(apart, sequence=None, target=None) if path.is_dir() or is_ts(path) else apart]


def save_sequences(
    states: Examples,
    inputs: Examples,
    described: Experiment,
    output: Path,
    originals: Sequence[Path] = (),
    *,
    force: bool = False,
    progress: Progress,
) -> None:
    """The labels are those of either, and must agree where both have them."""
    _require_pairs(states, inputs)
    pairs = zip(states.items, inputs.items, strict=True)
    labelled = Examples(
        [replace(a, label=a.label or b.label, is_test=a.is_test or b.is_test) for a, b in pairs],
        states.label_kind or inputs.label_kind,
        inputs.channel_names,
    )
    chosen, sequences = labelled_and_split(labelled, described.task, described.seed)
    table, drive = (np.vstack([one.items[n].frames for n in chosen]) for one in (states, inputs))
    drive = drive[:, 0] if drive.shape[1] == 1 else drive
    stimulus = Stimulus(
        experiment=described.changed({"reservoir.nodes": table.shape[1]}),
        inputs=drive,
        targets={},
        mask=np.full((table.shape[1], *drive.shape[1:]), np.nan),
        sequences=sequences,
    )
    check_readout(stimulus)
    details = {
        "imported_files": "\n".join(str(path.absolute()) for path in originals),
        "imported_columns": "\n".join(states.channel_names),
    }
    progress.step("Saving the recording")
    shot = Shot(states=table, details=dict(details))
    save_recording(output, stimulus, Origin(source="imported"), shot, force=force)


def _require_pairs(states: Examples, inputs: Examples) -> None:
    cure = "Give the states and the inputs of the same sequences, in the same order."
    if len(states.items) != len(inputs.items):
        raise InputError(
            f"There are states of {len(states.items):,} sequences, from {states.items[0].place} "
            f"on, and inputs of {len(inputs.items):,}, from {inputs.items[0].place} on. {cure}"
        )
    for measured, played in zip(states.items, inputs.items, strict=True):
        if len(measured.frames) != len(played.frames):
            raise InputError(
                f"{measured.place} has {len(measured.frames):,} steps of states, but its input, "
                f"{played.place}, has {len(played.frames):,}. {cure}"
            )
        if measured.label and played.label and measured.label != played.label:
            raise InputError(
                f"{measured.place} has the label '{measured.label}', but its input, "
                f"{played.place}, has '{played.label}'. {cure}"
            )
