"""Sequences from an array of (sequences, steps, channels), with a vector of labels."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats import limits
from labrc.formats.arrays import NUMBER_KINDS, StoredArray
from labrc.formats.columns import Column, Table
from labrc.formats.labelled import (
    LABEL_NAMES,
    ColumnSpec,
    Example,
    Examples,
    SequenceSource,
    label_text,
    names_like,
    without_padding,
)
from labrc.progress import Progress

_LENGTH_NAMES = ("length", "lengths", "len", "lens", "steps")


def has_both_parts(arrays: Mapping[str, StoredArray]) -> bool:
    """Whether it has a pair of arrays such as X_train and X_test."""
    names = [name for name, array in arrays.items() if len(array.shape) > 1]
    train, test = ({_stem(n) for n in names if part in n.lower()} for part in ("train", "test"))
    return bool(train & test)


def sequence_array(source: SequenceSource, arrays: Mapping[str, StoredArray]) -> str | None:
    """The name of the array that holds the sequences, or None if the file is a long table."""
    if source.sequence is not None:
        return None
    for stated in (source.input, source.variable):
        named = _of_part(source, _spelt(arrays, stated)) if isinstance(stated, str) else []
        if named and len(arrays[named[0]].shape) > 1:
            return named[0]
    if source.variable is not None and not any(len(a.shape) == 3 for a in arrays.values()):
        return None
    found = [name for name, array in arrays.items() if len(array.shape) == 3]
    found = found or [name for name, array in arrays.items() if len(array.table_shape) == 2]
    found = _of_part(source, found)
    if len(found) > 1 or source.variable is not None:
        raise InputError(
            f"{source.path} holds {_listing(arrays)}. Set task.variable to the array of "
            "(sequences, steps, channels)."
        )
    return found[0] if found else None


def read_sequence_array(
    source: SequenceSource, arrays: Mapping[str, StoredArray], name: str, progress: Progress
) -> Examples:
    """An array of two dimensions has one channel."""
    shape, where = arrays[name].shape, f"{source.path}: '{name}'" if name else str(source.path)
    if len(shape) > 3 or not math.prod(shape):
        raise InputError(f"{where} has shape {shape}. Save it as (sequences, steps, channels).")
    limits.check_shape(where, shape[0] * shape[1], math.prod(shape[2:]))
    limits.check_memory(where, 16 * math.prod(shape))
    values = arrays[name].load()
    if values.dtype.kind not in NUMBER_KINDS:
        raise InputError(f"{where} holds values of type {values.dtype}. Save real numbers instead.")
    values = values.astype(np.float64).reshape(*shape[:2], -1)
    if source.input is not None and name not in _spelt(arrays, str(source.input)):
        values = values[:, :, channel_numbers(where, values.shape[2], source.input)]
    lengths = _lengths(source, arrays, values, where, progress)
    labels = _labels(source, arrays, name)
    items, short = [], f"{source.path.name}: {name}" if name else source.path.name
    for number, (frames, length) in enumerate(zip(values, lengths, strict=True)):
        place, label = f"{where}, sequence {number} (from 0)", labels[number] if labels else None
        frames = without_padding(place, frames[:length])
        items.append(Example(frames, label, place, f"{short}, sequence {number}"))
    return Examples(items)


def channel_numbers(where: str, count: int, spec: ColumnSpec) -> list[int]:
    """Channels with no names are picked by number, as a table's columns are."""
    columns = [Column(name=str(n), values=np.zeros(1), locate=str) for n in range(count)]
    return Table([(where, columns)]).select_all(spec)


def _stem(name: str) -> str:
    """Without a group or a word for the part: "X" of "X_train" and of "test/X"."""
    return re.sub(r"(?i)[_ -]?(train|test)(ing)?[_ -]?", "", name.rpartition("/")[2])


def _spelt(arrays: Mapping[str, StoredArray], stated: str) -> list[str]:
    found = [name for name in arrays if _stem(name) == _stem(stated)]
    return sorted(found, key=lambda name: name != stated)


def _usually_named(arrays: Mapping[str, StoredArray], usual: tuple[str, ...]) -> list[str]:
    return [name for name in arrays if names_like([_stem(name)], usual)]


def _of_part(source: SequenceSource, names: list[str]) -> list[str]:
    return [name for name in names if source.part and source.part in name.lower()] or names


def _listing(arrays: Mapping[str, StoredArray]) -> str:
    return ", ".join(f"'{name}' {array.shape}" for name, array in list(arrays.items())[:30])


def _lengths(
    source: SequenceSource,
    arrays: Mapping[str, StoredArray],
    values: NDArray[np.float64],
    where: str,
    progress: Progress,
) -> list[int]:
    count, steps, _ = values.shape
    if not (found := _of_part(source, _usually_named(arrays, _LENGTH_NAMES))):
        ending_in_zeros = int((values[:, -2:] == 0).all(axis=(1, 2)).sum())
        if 0 < ending_in_zeros < count:
            progress.warn(
                f"{where}: {ending_in_zeros} sequence(s) end in zeros, which are played as data. "
                "If they only fill the array up, use NaN, or add an array named lengths."
            )
        return [steps] * count
    lengths = arrays[found[0]].load().ravel()
    usable = lengths.dtype.kind in NUMBER_KINDS and len(lengths) == count
    if not (usable and np.isin(lengths, np.arange(steps + 1)).all()):
        raise InputError(
            f"{source.path}: '{found[0]}' must hold a whole number from 1 to {steps} for each of "
            f"the {count} sequences. Correct it, or remove it."
        )
    return [int(length) for length in lengths]


def _labels(source: SequenceSource, arrays: Mapping[str, StoredArray], name: str) -> list[str]:
    count = arrays[name].shape[0]
    if source.label_file:
        return []
    if source.target is None:
        fitting = [n for n, a in arrays.items() if a.table_shape == (count,) and n != name]
        found = _of_part(source, _usually_named(arrays, LABEL_NAMES))
        found = found or [n for n in fitting if n not in _usually_named(arrays, _LENGTH_NAMES)]
        if not found:
            return []
    else:
        found = _of_part(source, _spelt(arrays, str(source.target)))[:1]
        if not (found or source.needs_labels):
            return []
    if len(found) != 1:
        raise InputError(
            f"{source.path} holds {_listing(arrays)}. Set task.target to the array of labels, or "
            "task.label_file to their file."
        )
    labels = label_texts(f"{source.path}: '{found[0]}'", arrays[found[0]].load())
    if len(labels) != count:
        raise InputError(
            f"{source.path}: '{found[0]}' has {len(labels):,} labels, but '{name}' has shape "
            f"{arrays[name].shape}. Save it as (sequences, steps, channels), with a label for each."
        )
    return labels


def label_texts(where: str, values: NDArray[Any]) -> list[str]:
    """A row with a 1 among zeros stands for the class of that column."""
    values = np.atleast_1d(values.squeeze())
    if values.ndim == 2 and np.isin(values, (0, 1)).all() and (values.sum(axis=1) == 1).all():
        values = values.argmax(axis=1)
    if values.ndim != 1 or values.dtype.kind not in NUMBER_KINDS + "US":
        raise InputError(
            f"{where} holds {values.dtype} of shape {values.shape}. Save one label for each "
            "sequence, as a number or as text."
        )
    if values.dtype.kind == "f":
        return ["" if math.isnan(value) else f"{value:.15g}" for value in values.tolist()]
    cells = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist())
    return [label_text(str(cell)) for cell in cells]
