"""Saved readouts. docs/recording-format.md describes the layout."""

import json
import os
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np

from labrc.analysis.sequences import POOLINGS
from labrc.formats.hdf5 import checked_group
from labrc.readouts.identity import ReservoirIdentity
from labrc.readouts.model import TargetWeights, TrainedReadout
from labrc.storage import checked, files
from labrc.storage.recording import (
    needs_format_2,
    read_mask_and_scaling,
    stored_experiment,
    write_channel_scaling,
)
from labrc.storage.sequence_group import text_list

FORMAT = "labrc-readout"
FORMAT_VERSION = 2
_READOUT_KEYS = ("method", "max_shift", "recording_name")
_SCALING_KEYS = ("input_offset", "input_scale")
# Written only where they are not 0.
_SELDOM_KEYS = ("awg_clock_hz", "drive_v", "offset_v")
_RESERVOIR_KEYS = ("source", "state_unit", "node_time_s", "node_names")
_TARGET_KEYS = ("intercept", "ridge", "nrmse")
_SEQUENCE_KEYS = ("pooling", "sharpness", "accuracy")
_LONGEST_SHIFT = 10_000


def least_version(readout: TrainedReadout) -> int:
    """The oldest format that holds it, so that as many readers as possible open it."""
    return 2 if readout.channels > 1 or needs_format_2(readout.reservoir.experiment) else 1


def save_readout(readout: TrainedReadout, path: Path, *, force: bool = False) -> None:
    reservoir = readout.reservoir
    attributes = {
        **checked.stamp(FORMAT, least_version(readout)),
        "experiment": reservoir.experiment.resolved().to_toml(),
        **{key: getattr(readout, key) for key in _READOUT_KEYS},
        **{key: getattr(reservoir, key) for key in _RESERVOIR_KEYS},
    }
    if readout.pooling:
        attributes |= {key: getattr(readout, key) for key in _SEQUENCE_KEYS}
        attributes["class_count"] = len(readout.classes)
        attributes["channel_names"] = json.dumps(readout.channel_names)
    attributes |= {key: value for key in _SELDOM_KEYS if (value := getattr(reservoir, key))}
    with files.new_hdf5(path, force=force) as file:
        if readout.channels == 1:
            attributes |= {key: getattr(readout, key) for key in _SCALING_KEYS}
        else:
            write_channel_scaling(file, readout.input_offset, readout.input_scale, readout.channels)
        checked.write_attributes(file, attributes)
        checked.write_array(file, "mask", reservoir.mask)
        targets = file.create_group("targets", track_order=True)
        for name, target in readout.targets.items():
            group = targets.create_group(checked.member_name(name))
            checked.write_attributes(group, {key: getattr(target, key) for key in _TARGET_KEYS})
            checked.write_array(group, "columns", target.columns)
            checked.write_array(group, "weights", target.weights)


def load_readout(path: str | os.PathLike[str]) -> TrainedReadout:
    """Read a file that `labrc train` saved."""
    with checked.open_file(path) as file:
        cure = "Make one from a recording with `labrc train`."
        checked.require_format(file, FORMAT, FORMAT_VERSION, "readout", cure)
        root = checked.read_attributes(file, _READOUT_KEYS + _RESERVOIR_KEYS)
        experiment = stored_experiment(file)
        nodes, max_shift = experiment.reservoir.nodes, root["max_shift"]
        if not (isinstance(max_shift, int) and 0 <= max_shift <= _LONGEST_SHIFT):
            raise checked.damaged(file, f"its max_shift is {max_shift}")
        mask, offset, scale = read_mask_and_scaling(file, nodes, file, _SCALING_KEYS)
        if not (np.isfinite(np.append(offset, scale)).all() and np.min(scale) > 0):
            raise checked.damaged(file, "its input scaling is not usable")
        targets = checked_group(file, "targets")
        if not len(targets):
            raise checked.damaged(file, "it has no target")
        for_sequences = {}
        if experiment.task.name == "sequences":
            checked.read_attributes(file, (*_SEQUENCE_KEYS, "class_count"))
            if root["pooling"] not in POOLINGS or root["class_count"] not in (0, len(targets)):
                raise checked.damaged(file, "its pooling or its classes are not usable")
            for_sequences = {key: root[key] for key in _SEQUENCE_KEYS}
            for_sequences["classes"] = tuple(map(unquote, targets))[: root["class_count"]]
            for_sequences["channel_names"] = text_list(root.get("channel_names", "[]"))
        return TrainedReadout(
            reservoir=ReservoirIdentity(
                experiment=experiment,
                mask=mask,
                **{key: root.get(key, 0.0) for key in _SELDOM_KEYS},
                **{key: root[key] for key in _RESERVOIR_KEYS},
            ),
            targets={
                unquote(name): _read_target(checked_group(targets, name), nodes, max_shift)
                for name in targets
            },
            input_offset=offset,
            input_scale=scale,
            **for_sequences,
            **{key: root[key] for key in _READOUT_KEYS},
        )


def _read_target(group: h5py.Group, nodes: int, max_shift: int) -> TargetWeights:
    columns = checked.read_array(group, "columns", (None, 2))
    weights = checked.read_array(group, "weights", (len(columns),))
    attributes = checked.read_attributes(group, _TARGET_KEYS)
    if columns.dtype.kind == "f" or ((columns < 0) | (columns > (nodes - 1, max_shift))).any():
        raise checked.damaged(group, f"{group.name} names a node or shift that does not exist")
    if not np.isfinite(np.append(weights, attributes["intercept"])).all():
        raise checked.damaged(group, f"{group.name} has a weight that is not a number")
    return TargetWeights(
        columns=columns, weights=weights, **{key: float(attributes[key]) for key in _TARGET_KEYS}
    )
