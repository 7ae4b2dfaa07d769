"""Read labelled sequences from whichever kind of file or folder holds them."""

import csv
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from labrc.errors import InputError
from labrc.formats.audio import is_wav, read_log_mel
from labrc.formats.containers import named_arrays
from labrc.formats.decoding import decode, read_blocks
from labrc.formats.labelled import (
    LABEL_NAMES,
    Example,
    Examples,
    SequenceSource,
    channel_order,
    label_text,
    names_like,
    renamed_channels,
)
from labrc.formats.sequence_arrays import (
    channel_numbers,
    has_both_parts,
    label_texts,
    read_sequence_array,
    sequence_array,
)
from labrc.formats.sequence_tables import read_long_table, read_one_table
from labrc.formats.tables import each_warning_once, natural_key
from labrc.formats.ts_files import is_ts, read_ts
from labrc.progress import Progress

# What operating systems, spreadsheets and archives leave beside the data.
_NOT_DATA = (".", "~$", "__macosx", "thumbs.db", "desktop.ini", "readme", "license", "licence")
_MOST_TITLE_LINES = 20
_PARTS = {"train", "training", "test", "testing", "val", "valid", "validation"}
_OTHER_AUDIO = (".mp3", ".flac", ".ogg", ".m4a", ".aac", ".aif", ".aiff", ".opus", ".sph")


def read_examples(source: SequenceSource, progress: Progress) -> Examples:
    """At least one sequence, and all with the same channels."""
    path = source.path
    if path.is_dir():
        examples = _read_folder(source, progress)
    elif is_wav(path) or path.suffix.lower() in _OTHER_AUDIO:
        examples = _read_one(source, progress)
    elif is_ts(path):
        examples = _chosen_channels(source, read_ts(path, progress), progress)
    else:
        examples = _read_arrays(source, progress) or read_long_table(source, progress)
    if not examples.items:
        raise InputError(f"{path} holds no sequence. Check that it is the one you meant.")
    if source.label_file:
        examples = _with_labels(examples, path, source.label_file)
    return examples if path.is_dir() else joined([examples], progress)


def has_class_folders(folder: Path) -> bool:
    """A folder of recordings has none, though it may hold sweeps and broken runs."""
    entries = _entries(folder)
    is_labrcs = any(entry.suffix in (".h5", ".partial") for entry in entries)
    return not is_labrcs and any(entry.is_dir() for entry in entries)


def joined(parts: list[Examples], progress: Progress) -> Examples:
    """Columns that have the same names in another order are put in the order of the first."""
    first, names, items = parts[0].items[0], parts[0].channel_names, []
    for part in parts:
        order = channel_order(part.channel_names, names)
        for item in part.items:
            if item.frames.shape[1] != first.frames.shape[1]:
                raise InputError(
                    f"{item.place} has {item.frames.shape[1]} channel(s), but {first.place} has "
                    f"{first.frames.shape[1]}. Give every sequence the same channels."
                )
            items.append(replace(item, frames=item.frames[:, order]))
    problems = (
        renamed_channels(p.items[0].place, p.channel_names, first.place, names) for p in parts
    )
    if problem := next(filter(None, problems), None):
        progress.warn(problem)
    return replace(parts[0], items=items)


def joined_parts(parts: list[Examples], progress: Progress) -> Examples:
    """Those of a second part are for testing, and then those of the first are not."""
    if len(parts) == 2:
        parts = [
            replace(part, items=[replace(item, is_test=is_test) for item in part.items])
            for part, is_test in zip(parts, (False, True), strict=True)
        ]
    return joined(parts, progress)


def _chosen_channels(source: SequenceSource, examples: Examples, progress: Progress) -> Examples:
    for key in ("variable", "target", "sequence"):
        if getattr(source, key) is not None and source.needs_labels:
            raise InputError(f"{source.path} is a .ts file, which needs no task.{key}. Remove it.")
    if source.input is None or not examples.items:
        return examples
    items = joined([examples], progress).items
    chosen = channel_numbers(str(source.path), items[0].frames.shape[1], source.input)
    return replace(examples, items=[replace(one, frames=one.frames[:, chosen]) for one in items])


def _read_arrays(source: SequenceSource, progress: Progress) -> Examples | None:
    if not (opened := named_arrays(source.path, source.variable, with_text=True)):
        return None
    with opened as arrays:
        if source.part is None and has_both_parts(arrays):
            both = (replace(source, part="train"), replace(source, part="test"))
            parts = [_read_arrays(one, progress) for one in both]
            return joined_parts([part for part in parts if part], progress)
        name = sequence_array(source, arrays)
        return None if name is None else read_sequence_array(source, arrays, name, progress)


def _with_labels(examples: Examples, path: Path, label_file: Path) -> Examples:
    count = len(examples.items)
    if opened := named_arrays(label_file, with_text=True):
        with opened as arrays:
            if len(arrays) != 1:
                raise InputError(f"{label_file} holds {len(arrays)} arrays. Save the labels alone.")
            labels = label_texts(str(label_file), next(iter(arrays.values())).load())
    else:
        labels = _written_labels(label_file, count)
    if len(labels) != count:
        raise InputError(
            f"{label_file} has {len(labels):,} labels, but {path} has {count:,} sequences. Give "
            "one for each, and arrays as (sequences, steps, channels)."
        )
    items = [replace(one, label=label) for one, label in zip(examples.items, labels, strict=True)]
    return replace(examples, items=items, label_kind=None)


def _written_labels(path: Path, count: int) -> list[str]:
    """One a line, or a table's column that is headed as labels are."""
    lines = [line.rstrip(",; \t") for line in decode(b"".join(read_blocks(path))).split("\n")]
    lines = [line for line in lines if line.strip()]
    # A class may itself be called "target", so a heading is looked for only in spare lines.
    for number, line in enumerate(lines[: max(0, len(lines) - count)][:_MOST_TITLE_LINES]):
        separator = next((mark for mark in "\t;," if mark in line), "\t")
        try:
            headings, *rows = csv.reader(lines[number:], delimiter=separator, skipinitialspace=True)
        except csv.Error as error:
            raise InputError(
                f"{path} cannot be read as labels ({error}). Give one a line."
            ) from None
        if found := names_like(headings, LABEL_NAMES):
            column = headings.index(found[0])
            return [label_text("".join(row[column : column + 1])) for row in rows]
    return [label_text(line.strip().strip('"')) for line in lines]


def _read_one(source: SequenceSource, progress: Progress) -> Examples:
    path = source.path
    if path.suffix.lower() in _OTHER_AUDIO:
        raise InputError(f"{path} is audio, of which labrc reads only WAV. Convert it.")
    if not is_wav(path):
        return read_one_table(source, progress)
    frames = read_log_mel(path, source.bands, source.top_hz)
    if source.input is not None:
        frames = frames[:, channel_numbers(str(path), source.bands, source.input)]
    return Examples([Example(frames, None, str(path), path.name)])


def _read_folder(source: SequenceSource, progress: Progress) -> Examples:
    """Each sub-folder is a class. With none, the files have no labels."""
    top = source.path
    folders = [entry for entry in _entries(top) if entry.is_dir()]
    loose = [entry for entry in _entries(top) if not entry.is_dir()]
    if folders and all(folder.name.lower() in _PARTS for folder in folders):
        raise InputError(
            f"{top} holds {' and '.join(folder.name for folder in folders)}, which look like parts "
            "and not classes. Set task.file to the training folder, and task.test_file to the test."
        )
    labelled: list[tuple[Path, str | None]] = [] if folders else [(path, None) for path in loose]
    for folder in folders:
        if not (paths := list(_files_below(folder))):
            raise InputError(f"{folder} is a class with no file. Fill it, or remove it.")
        labelled += [(path, label_text(folder.name)) for path in paths]
    if folders and loose:
        progress.warn(f"{len(loose)} file(s) in no class's folder are left out, as is {loose[0]}.")
    if not labelled:
        return Examples([])
    once = each_warning_once(progress)
    parts, is_audio = [], is_wav(labelled[0][0])
    for done, (path, label) in enumerate(labelled):
        progress.step("Reading sequences", done, len(labelled))
        if is_wav(path) != is_audio and path.suffix.lower() not in _OTHER_AUDIO:
            raise InputError(
                f"Of {labelled[0][0]} and {path}, only one is WAV. Keep a folder to audio or to "
                "tables."
            )
        part = _read_one(replace(source, path=path), once)
        name = path.relative_to(top.parent).as_posix()
        parts.append(replace(part, items=[replace(part.items[0], label=label, name=name)]))
    return joined(parts, progress)


def _entries(folder: Path) -> list[Path]:
    try:
        entries = [one for one in folder.iterdir() if not one.name.lower().startswith(_NOT_DATA)]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check its rights.") from None
    return sorted(entries, key=natural_key)


def _files_below(folder: Path, above: tuple[str, ...] = ()) -> Iterator[Path]:
    # A link may lead back to a folder above it.
    if (real := os.path.realpath(folder)) not in above:
        for entry in _entries(folder):
            yield from _files_below(entry, (*above, real)) if entry.is_dir() else [entry]
