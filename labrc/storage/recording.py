"""Recording format 1, in memory and in HDF5. docs/recording-format.md describes the layout."""

import math
import os
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from labrc.formats.hdf5 import checked_dataset, checked_group, open_hdf5
from labrc.settings.experiment import Experiment
from labrc.settings.section import validate
from labrc.settings.toml_files import parse_toml
from labrc.shot import Piece, Shot, Span, Timing, Value
from labrc.storage import checked
from labrc.tasks.stimulus import Stimulus
from labrc_drivers import Trace

FORMAT = "labrc"
FORMAT_VERSION = 1
_TRACE_KEYS = ("dt_s", "t0_s", "volts_per_code", "offset_v")
_SPAN_KEYS = tuple(field.name for field in fields(Span))
_TIMING_KEYS = tuple(field.name for field in fields(Timing))
_ROOT_KEYS = ("program_version", "created_utc", "experiment", "bench", "source")


@dataclass(frozen=True, kw_only=True)
class Origin:
    source: str
    """One of simulated, emulated, instruments and imported."""
    bench_toml: str = ""
    calibration_toml: str = ""


@dataclass(frozen=True)
class Agreement:
    """How alike the shots of one drive are, after the washout."""

    consistency: float
    """The correlation between any two shots; 1 if they are the same."""
    snr_db: float
    """Of one shot; infinite if the shots are the same."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """All but the raw traces, which `read_shot` loads."""

    path: Path
    stimulus: Stimulus
    states: NDArray[np.float64]
    origin: Origin
    created_utc: str
    program_version: str
    shot_details: tuple[dict[str, Value], ...]
    timings: tuple[tuple[Timing, ...], ...]
    """For each shot, those of its pieces."""
    agreement: Agreement | None

    @property
    def experiment(self) -> Experiment:
        return self.stimulus.experiment

    @property
    def complete(self) -> bool:
        return len(self.shot_details) >= self.experiment.acquisition.repeats


def write_header(file: h5py.File, stimulus: Stimulus, origin: Origin) -> None:
    attributes = checked.stamp(FORMAT, FORMAT_VERSION) | {
        "experiment": stimulus.experiment.resolved().to_toml(),
        "bench": origin.bench_toml,
        "calibration": origin.calibration_toml,
        "source": origin.source,
    }
    checked.write_attributes(file, attributes)
    inputs = checked.write_array(file, "inputs", stimulus.inputs)
    inputs.attrs.update(offset=stimulus.input_offset, scale=stimulus.input_scale)
    checked.write_array(file, "mask", stimulus.mask)
    targets = file.create_group("targets", track_order=True)
    for name, target in stimulus.targets.items():
        checked.write_array(targets, checked.member_name(name), target)


def write_shot(group: h5py.Group, shot: Shot) -> None:
    checked.write_attributes(group, shot.details)
    checked.write_array(group, "states", shot.states)
    traces = group.create_group("traces")
    for number, piece in enumerate(shot.pieces):
        scaling = {key: getattr(piece.trace, key) for key in _TRACE_KEYS}
        dataset = checked.write_array(traces, str(number), piece.trace.codes)
        checked.write_attributes(dataset, scaling | asdict(piece.span) | asdict(piece.timing))


def read_stimulus(file: h5py.File) -> Stimulus:
    cure = "To analyse states from another program, use `labrc import`."
    checked.require_format(file, FORMAT, FORMAT_VERSION, "recording", cure)
    source = f"The experiment in {file.filename}"
    text = str(checked.read_attributes(file, _ROOT_KEYS)["experiment"])
    experiment = validate(Experiment, parse_toml(text, source), source).unresolved()
    inputs = checked.read_array(file, "inputs", (None,))
    scaling = checked.read_attributes(checked_dataset(file, "inputs"), ("offset", "scale"))
    targets = checked_group(file, "targets")
    return Stimulus(
        experiment=experiment,
        inputs=inputs,
        targets={
            unquote(name): checked.read_array(targets, name, inputs.shape) for name in targets
        },
        mask=checked.read_array(file, "mask", (experiment.reservoir.nodes,)),
        input_offset=scaling["offset"],
        input_scale=scaling["scale"],
    )


def read_recording(path: str | os.PathLike[str]) -> Recording:
    with open_hdf5(path) as file:
        stimulus = read_stimulus(file)
        root = checked.read_attributes(file)
        shots = [
            checked_group(file, f"shots/{n}") for n in range(len(checked_group(file, "shots")))
        ]
        summary = checked.read_attributes(checked_dataset(file, "states"))
        return Recording(
            path=Path(path),
            stimulus=stimulus,
            states=checked.read_array(file, "states", (len(stimulus.inputs), len(stimulus.mask))),
            origin=Origin(
                source=root["source"],
                bench_toml=root["bench"],
                calibration_toml=root.get("calibration", ""),
            ),
            created_utc=root["created_utc"],
            program_version=root["program_version"],
            shot_details=tuple(checked.read_attributes(shot) for shot in shots),
            timings=tuple(
                tuple(Timing(**_pick(trace, _TIMING_KEYS)) for trace in _traces(shot))
                for shot in shots
            ),
            agreement=Agreement(summary["consistency"], summary.get("snr_db", math.nan))
            if "consistency" in summary
            else None,
        )


def read_shot(path: str | os.PathLike[str], number: int = 0) -> Shot:
    """One shot with its raw traces."""
    with open_hdf5(path) as file:
        shot = checked_group(file, f"shots/{number}")
        return Shot(
            states=checked.read_array(shot, "states", (None, None)),
            pieces=tuple(
                Piece(
                    span=Span(**_pick(trace, _SPAN_KEYS)),
                    timing=Timing(**_pick(trace, _TIMING_KEYS)),
                    trace=Trace(
                        codes=checked.read_array(file, trace.name, (None,)),
                        **_pick(trace, _TRACE_KEYS),
                    ),
                )
                for trace in _traces(shot)
            ),
            details=checked.read_attributes(shot),
        )


def _traces(shot: h5py.Group) -> list[h5py.Dataset]:
    traces = checked_group(shot, "traces")
    return [checked_dataset(traces, str(number)) for number in range(len(traces))]


def _pick(trace: h5py.Dataset, keys: tuple[str, ...]) -> dict[str, Any]:
    attributes = checked.read_attributes(trace, keys)
    return {key: attributes[key] for key in keys}
