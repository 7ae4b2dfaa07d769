"""The group /sequences of a recording. docs/recording-format.md describes the layout."""

import json

import h5py
import numpy as np

from labrc.analysis.sequences import Sequences
from labrc.formats.hdf5 import checked_group
from labrc.storage import checked

_TEXTS = ("classes", "names", "channel_names")


def text_list(stored: str) -> tuple[str, ...]:
    return tuple(map(str, json.loads(stored)))


def write_sequence_group(file: h5py.File, sequences: Sequences) -> None:
    group = file.create_group("sequences")
    checked.write_attributes(group, {key: json.dumps(getattr(sequences, key)) for key in _TEXTS})
    checked.write_array(group, "first_row", sequences.first_rows)
    checked.write_array(group, "length", sequences.lengths)
    checked.write_array(group, "is_test", sequences.is_test.astype(np.uint8))
    checked.write_array(group, "label", sequences.labels)


def read_sequence_group(file: h5py.File, row_count: int) -> Sequences:
    group = checked_group(file, "sequences")
    texts = checked.read_attributes(group, _TEXTS[:2])
    classes, names, channel_names = (text_list(texts.get(key, "[]")) for key in _TEXTS)
    first_rows, lengths, is_test, labels = (
        checked.read_array(group, key, (len(names),))
        for key in ("first_row", "length", "is_test", "label")
    )
    fits = (first_rows >= 0) & (lengths > 0) & (first_rows + lengths <= row_count)
    known = labels[~np.isnan(labels)]
    if not fits.all() or (classes and not np.isin(known, range(len(classes))).all()):
        raise checked.damaged(group, "/sequences names a row or a class that does not exist")
    return Sequences(
        first_rows=first_rows.astype(np.intp),
        lengths=lengths.astype(np.intp),
        is_test=is_test != 0,
        labels=labels,
        classes=classes,
        names=names,
        channel_names=channel_names,
    )
