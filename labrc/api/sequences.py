"""Analyse the states of labelled sequences that were measured without labrc."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labrc.analysis.checks import as_numbers
from labrc.api.arguments import PathLike, as_path, experiment_of, paths_among
from labrc.errors import InputError
from labrc.exchange.sequence_import import describe_sequences, save_sequences
from labrc.formats.labelled import Example, Examples, without_padding
from labrc.formats.sequence_arrays import label_texts
from labrc.progress import Progress
from labrc.runs.replaying import analyse_saved
from labrc.runs.report import Report
from labrc.settings.experiment import ExperimentSource
from labrc.settings.toml_files import Overrides, flattened, split_overrides
from labrc.storage import files
from labrc.views.progress_bars import shown


def import_sequences(
    states: Iterable[ArrayLike],
    inputs: Iterable[ArrayLike],
    labels: ArrayLike,
    *,
    is_test: ArrayLike | None = None,
    output: PathLike | None = None,
    experiment: ExperimentSource = None,
    settings: Overrides | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Save each sequence's (steps, nodes) states and (steps, channels) inputs, and analyse them.

    Each is a list of arrays, or one array with the sequences first and NaN after the short ones.
    `labels` holds a class or a number for each. `is_test` marks those to test on; by default a
    seeded split keeps the classes' shares. With no `output`, the recording gets a dated name.
    """
    split_overrides(settings)
    described = describe_sequences(
        experiment_of(experiment, None)[0], flattened(settings or {}), {}
    )
    if described.task.files:
        raise InputError("The settings name a file, but the data is in the arguments. Remove it.")
    path = files.dated_path("imported") if output is None else as_path("output", output)
    files.require_hdf5_name(path)
    files.require_apart(path, paths_among(experiment))
    files.require_writable(path, force=force)
    measured, played = _examples("states", states), _examples("inputs", inputs)
    texts = label_texts("The argument labels", _plain_labels(labels))
    tested = np.zeros(len(measured), bool) if is_test is None else np.asarray(is_test)
    if len(texts) != len(measured):
        raise InputError(
            f"There are {len(texts):,} labels for {len(measured):,} sequences. Give one for each."
        )
    if tested.shape != (len(measured),) or not np.isin(tested, (0, 1)).all():
        raise InputError(
            f"is_test must hold True or False for each of {len(measured):,} sequences."
        )
    marked = zip(measured, texts, tested.astype(bool).tolist(), strict=True)
    labelled = Examples([replace(one, label=text, is_test=test) for one, text, test in marked])
    with shown(progress) as progress:
        save_sequences(labelled, Examples(played), described, path, force=force, progress=progress)
        return analyse_saved(path, progress)


def _plain_labels(labels: Any) -> np.ndarray:
    """pandas keeps text as objects, with None or NaN for a gap."""
    values = np.asarray(labels)
    if values.dtype != object:
        return values
    return np.array(["" if one is None or one != one else one for one in values.tolist()])


def _examples(noun: str, sequences: Any) -> list[Example]:
    if paths_among(sequences) or isinstance(sequences, Mapping) or not np.iterable(sequences):
        raise InputError(
            f"The {noun} are {sequences!r:.80}. Give a list with an array for each sequence; "
            "`labrc import` reads files."
        )
    items: list[Example] = []
    for number, values in enumerate(sequences):
        place = f"Sequence {number} (from 0) of the {noun}"
        dimensions = 1 if np.asarray(values, dtype=object).ndim == 1 else 2
        array = as_numbers(place, values, dimensions=dimensions)
        frames = without_padding(place, array[:, None] if dimensions == 1 else array)
        if items and frames.shape[1] != items[0].frames.shape[1]:
            raise InputError(
                f"{place} has {frames.shape[1]} column(s), but the first has "
                f"{items[0].frames.shape[1]}. Give each as (steps, columns)."
            )
        items.append(Example(frames, None, place, f"sequence {number}"))
    if not items:
        raise InputError(f"The {noun} hold no sequence. Give an array for each.")
    return items
