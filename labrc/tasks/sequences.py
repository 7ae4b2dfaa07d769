"""The task "sequences": a user's labelled sequences, split and laid out with rests between."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.sequences import Sequences, in_label_order, runs
from labrc.errors import InputError
from labrc.formats.cells import parse_number
from labrc.formats.labelled import Example, Examples, SequenceSource
from labrc.formats.sequence_files import joined_parts, read_examples
from labrc.formats.tables import natural_key
from labrc.progress import Progress
from labrc.settings.task import Task
from labrc.support.seeds import random_stream

Array = NDArray[np.float64]

_TEST_SHARE = 0.3
_LEAST_TRAINING = 4


def sources_of(task: Task) -> list[SequenceSource]:
    """That of `task.file` and that of `task.test_file`, where they are given."""
    pairs = ((task.file, task.label_file, "train"), (task.test_file, task.test_label_file, "test"))
    return [
        SequenceSource(
            path=Path(file),
            part=part if task.test_file else None,  # type: ignore[arg-type]
            variable=task.variable,
            decimal=task.decimal,
            input=task.input,
            target=task.target,
            sequence=task.sequence,
            label_file=Path(label_file) if label_file else None,
            bands=task.bands,
            top_hz=task.top_hz,
        )
        for file, label_file, part in pairs
        if file
    ]


def read_sequences(task: Task, seed: int, progress: Progress) -> tuple[Array, Sequences]:
    """Every step as (rows, channels), one sequence after another in the order of the files."""
    if task.file is None:
        raise InputError(
            'The task "sequences" needs its data. Set task.file to a .ts file, a table, an array, '
            "or a folder with a sub-folder for each class."
        )
    parts = [read_examples(source, progress) for source in sources_of(task)]
    examples = joined_parts(parts, progress)
    _warn_of_repeats(examples.items, progress)
    chosen, sequences = labelled_and_split(examples, task, seed)
    return np.vstack([examples.items[number].frames for number in chosen]), sequences


def read_new_sequences(
    task: Task, classes: tuple[str, ...], progress: Progress
) -> tuple[Array, Sequences]:
    """Those of `task.test_file` alone, for a readout that knows `classes`. Labels are optional."""
    (source,) = sources_of(task)
    examples = read_examples(replace(source, needs_labels=False), progress)
    items = examples.items
    if classes and (strangers := [one for one in items if one.label and one.label not in classes]):
        progress.warn(
            f"{len(strangers)} sequence(s) are of a class that the readout does not know, and are "
            f"not scored. The first is '{strangers[0].label}': {strangers[0].place}."
        )
    sequences = end_to_end(
        examples, label_values(items, classes), classes, np.ones(len(items), bool)
    )
    return np.vstack([item.frames for item in items]), sequences


def labelled_and_split(
    examples: Examples, task: Task, seed: int
) -> tuple[NDArray[np.intp], Sequences]:
    """The numbers of the examples that are used."""
    items = examples.items
    for item in items:
        if not item.label:
            raise InputError(
                f"{item.place} has no label. Give each sequence one: by a sub-folder for each "
                "class, a column or array named in task.target, or task.label_file."
            )
    kind = task.labels if task.labels != "auto" else examples.label_kind or _kind_of(items)
    classes = _classes(items) if kind == "classes" else ()
    labels = label_values(items, classes)
    training, testing = _split(
        labels, np.array([item.is_test for item in items]), task, bool(classes), seed
    )
    if not classes and np.ptp(labels[training]) == 0:
        raise InputError(
            f"Every training sequence has the label {labels[training[0]]:g}, as has "
            f"{items[training[0]].place}. There is nothing to learn: check task.target."
        )
    chosen = np.union1d(training, testing)
    used = [items[number] for number in chosen]
    return chosen, end_to_end(
        replace(examples, items=used), labels[chosen], classes, np.isin(chosen, testing)
    )


def end_to_end(
    examples: Examples, labels: Array, classes: tuple[str, ...], is_test: NDArray[np.bool_]
) -> Sequences:
    items = examples.items
    lengths = np.array([len(item.frames) for item in items])
    return Sequences(
        first_rows=np.cumsum(lengths) - lengths,
        lengths=lengths,
        is_test=is_test,
        labels=labels,
        classes=classes,
        names=tuple(item.name for item in items),
        channel_names=examples.channel_names,
    )


def label_values(items: list[Example], classes: tuple[str, ...]) -> Array:
    """Indices into `classes` or, with none, numbers. NaN for no label, or an unknown class."""
    if classes:
        indices = {name: float(index) for index, name in enumerate(classes)}
        return np.array([indices.get(item.label or "", math.nan) for item in items])
    for item in items:
        if item.label and not math.isfinite(_number(item.label)):
            raise InputError(
                f"{item.place} has the label '{item.label[:40]}', which is not a number. Correct "
                'it, or set task.labels to "classes".'
            )
    return np.array([_number(item.label or "") for item in items])


def _number(label: str) -> float:
    value = parse_number(label, "," if "," in label else ".")
    return math.nan if value is None else value


def _kind_of(items: list[Example]) -> str:
    numbers = np.array([_number(item.label or "") for item in items])
    return "numbers" if np.isfinite(numbers).all() and (numbers % 1).any() else "classes"


def _classes(items: list[Example]) -> tuple[str, ...]:
    counts = Counter(str(item.label) for item in items if not item.is_test)
    classes = tuple(sorted(counts, key=natural_key))
    if all(math.isfinite(_number(name)) for name in classes):
        classes = tuple(sorted(classes, key=_number))
    for item in items:
        if (count := counts[str(item.label)]) < 2:
            cause = "has only one example" if count else "is only in the test set"
            cure = "Add training sequences of it, leave it out, or correct the label."
            if math.isfinite(_number(str(item.label))):
                cure += ' If the labels are quantities, set task.labels to "numbers".'
            raise InputError(f"The class '{item.label}' {cause}: {item.place}. {cure}")
    if len(classes) < 2:
        raise InputError(
            f"Every training sequence is of the class '{classes[0]}', as is {items[0].place}. "
            "Add another class."
        )
    return classes


def _split(
    labels: Array, in_test: NDArray[np.bool_], task: Task, has_classes: bool, seed: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    random = random_stream(seed, "split")

    def share(pool: NDArray[np.intp], count: int, part: str) -> NDArray[np.intp]:
        ordered = pool[in_label_order(labels[pool], random)]
        _, starts, sizes = np.unique(labels[ordered], return_index=True, return_counts=True)
        least = 1 if part == "test" else max(_LEAST_TRAINING, len(sizes) * has_classes)
        if not least <= count <= len(pool):
            raise InputError(
                f"{count} sequence(s) would {part} the readout, which needs at least {least}, and "
                f"there are {len(pool)} for that in {', '.join(task.files) or 'the file'}."
                " Add sequences, or change task.train and task.test."
            )
        if not has_classes:
            return np.sort(ordered[((np.arange(count) + 0.5) * len(pool) / count).astype(np.intp)])
        return np.sort(ordered[runs(starts, _apportioned(sizes, count, int(part == "train")))])

    first, second = np.flatnonzero(~in_test), np.flatnonzero(in_test)
    if len(second):
        training = share(first, task.train or len(first), "train")
    else:
        spared = task.test or max(1, round(_TEST_SHARE * len(first)))
        training = share(first, task.train or len(first) - spared, "train")
        second = np.setdiff1d(first, training)
    return training, share(second, task.test or len(second), "test")


def _apportioned(sizes: NDArray[np.intp], count: int, least: int) -> NDArray[np.intp]:
    """`count` places, shared in proportion to `sizes` by the largest remainder."""
    due = sizes * count / sizes.sum()
    places = np.maximum(due.astype(np.intp), least)
    while excess := places.sum() - count:
        owed = due - places
        if excess < 0:
            places[owed.argmax()] += 1
        else:
            places[np.where(places > least, owed, np.inf).argmin()] -= 1
    return places


def _warn_of_repeats(items: list[Example], progress: Progress) -> None:
    trained = {hash(item.frames.tobytes()): item for item in items if not item.is_test}
    if twice := [one for one in items if one.is_test and hash(one.frames.tobytes()) in trained]:
        progress.warn(
            f"{len(twice)} test sequence(s) are also training sequences, which flatters the "
            f"result: {twice[0].place} equals {trained[hash(twice[0].frames.tobytes())].place}."
        )
