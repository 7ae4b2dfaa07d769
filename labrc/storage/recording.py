"""Recordings, in memory and in HDF5. docs/recording-format.md describes the layout."""

import math
import os
from collections.abc import Iterable
from dataclasses import MISSING, asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.formats.hdf5 import checked_dataset, checked_group
from labrc.progress import Progress
from labrc.settings.experiment import Experiment
from labrc.settings.section import validate
from labrc.settings.toml_files import parse_toml
from labrc.storage import checked
from labrc.storage.sequence_group import read_sequence_group, write_sequence_group
from labrc.storage.shot import Piece, Shot, Span, Timing, Value
from labrc.tasks.stimulus import Scaling, Stimulus
from labrc_drivers import Trace

if TYPE_CHECKING:
    from labrc.settings.bench import BlackBox

FORMAT = "labrc"
FORMAT_VERSION = 2
JOURNAL_SUFFIX = ".partial"
_TRACE_KEYS = ("dt_s", "t0_s", "volts_per_code", "offset_v")
_SPAN_KEYS = tuple(field.name for field in fields(Span))
_TIMING_KEYS = tuple(field.name for field in fields(Timing) if field.default is MISSING)
_ROOT_KEYS = ("program_version", "created_utc", "experiment", "bench", "source")


@dataclass(frozen=True, kw_only=True)
class Origin:
    source: str
    """One of simulated, emulated, instruments and imported."""
    bench_toml: str = ""
    calibration_toml: str = ""

    @cached_property
    def black_box(self) -> "BlackBox | None":
        """The bench's, if it had one."""
        if "black_box" not in self.bench_toml:
            return None
        # Slow to load, and the replay of a loop needs none of it.
        from labrc.settings.bench import BlackBox

        try:
            table = parse_toml(self.bench_toml, "The recording's bench").get("black_box")
            return validate(BlackBox, table) if isinstance(table, dict) else None
        except InputError:
            # The states are whole without it.
            return None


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
    format_version: int = 1
    shot_details: tuple[dict[str, Value], ...]
    timings: tuple[tuple[Timing, ...], ...]
    """For each shot, those of its pieces."""
    agreement: Agreement | None

    @property
    def experiment(self) -> Experiment:
        return self.stimulus.experiment

    @property
    def state_unit(self) -> str:
        """Either "v", if the scope's gain was known, or "volt"; empty with no scope."""
        return str(self.shot_details[0].get("state_unit", "")) if self.shot_details else ""

    @property
    def played_delay_nodes(self) -> float | None:
        """What an AWG whose clock comes in steps made of `reservoir.delay_nodes`; else None."""
        played = self.shot_details[0].get("delay_nodes") if self.shot_details else None
        return None if played is None else float(played)

    @property
    def knob_values(self) -> dict[str, float | str]:
        """The bench's own knobs by name, as they were set. That takes in its defaults."""
        details = self.shot_details[0] if self.shot_details else {}
        return self.experiment.knobs | {
            key.removeprefix("knobs.").removesuffix("_set"): value
            for key, value in details.items()
            if key.startswith("knobs.") and key.endswith("_set") and f"{key}_on" not in details
        }

    @property
    def complete(self) -> bool:
        return len(self.shot_details) >= self.experiment.acquisition.repeats


def needs_format_2(experiment: Experiment) -> bool:
    """Whether a reader of format 1 would refuse its task, its mask or its knobs."""
    task = experiment.task
    return (
        task.name in ("sequences", "sine_square", "mackey_glass")
        or isinstance(task.input, list)
        or np.ndim(experiment.reservoir.mask) == 2
        or bool(experiment.knobs)
    )


def least_version(stimulus: Stimulus) -> int:
    """The oldest format that holds a run, so that as many readers as possible open it."""
    return 2 if stimulus.channels > 1 or needs_format_2(stimulus.experiment) else 1


def write_header(file: h5py.File, stimulus: Stimulus, origin: Origin) -> None:
    attributes = checked.stamp(FORMAT, least_version(stimulus)) | {
        "experiment": stimulus.experiment.resolved().to_toml(),
        "bench": origin.bench_toml,
        "calibration": origin.calibration_toml,
        "source": origin.source,
    }
    checked.write_attributes(file, attributes)
    write_inputs(file, stimulus)


def write_inputs(file: h5py.File, stimulus: Stimulus) -> None:
    inputs = checked.write_array(file, "inputs", stimulus.inputs)
    if stimulus.channels == 1:
        inputs.attrs.update(offset=stimulus.input_offset, scale=stimulus.input_scale)
    else:
        write_channel_scaling(file, stimulus.input_offset, stimulus.input_scale, stimulus.channels)
    checked.write_array(file, "mask", stimulus.mask)
    targets = file.create_group("targets", track_order=True)
    for name, target in stimulus.targets.items():
        checked.write_array(targets, checked.member_name(name), target)
    if stimulus.sequences is not None:
        write_sequence_group(file, stimulus.sequences)


def write_channel_scaling(file: h5py.File, offset: Scaling, scale: Scaling, channels: int) -> None:
    checked.write_array(file, "input_offset", np.full(channels, offset, dtype=np.float64))
    checked.write_array(file, "input_scale", np.full(channels, scale, dtype=np.float64))


def read_mask_and_scaling(
    file: h5py.File, nodes: int, holder: h5py.HLObject, keys: tuple[str, str]
) -> tuple[NDArray[np.float64], Scaling, Scaling]:
    """With one channel, the offset and the scale are the attributes `keys` of `holder`."""
    if checked_dataset(file, "mask").ndim != 2:
        scaling = checked.read_attributes(holder, keys)
        return checked.read_array(file, "mask", (nodes,)), scaling[keys[0]], scaling[keys[1]]
    mask = checked.read_array(file, "mask", (nodes, None))
    offset = checked.read_array(file, "input_offset", mask.shape[1:])
    return mask, offset, checked.read_array(file, "input_scale", mask.shape[1:])


def write_shot(group: h5py.Group, shot: Shot) -> None:
    checked.write_attributes(group, shot.details)
    checked.write_array(group, "states", shot.states)
    traces = group.create_group("traces")
    for number, piece in enumerate(shot.pieces):
        scaling = {key: getattr(piece.trace, key) for key in _TRACE_KEYS}
        dataset = checked.write_array(traces, str(number), piece.trace.codes)
        checked.write_attributes(dataset, scaling | asdict(piece.span) | asdict(piece.timing))


def write_shots(file: h5py.File, shots: Iterable[Shot], washout: int) -> int:
    """Every shot and their mean, one shot in memory at a time. Returns how many there were."""
    group = file.create_group("shots", track_order=True)
    mean, squares, count = np.empty(0), 0.0, 0
    for count, shot in enumerate(shots, 1):
        write_shot(group.create_group(str(count - 1)), shot)
        if count == 1:
            mean = shot.states
        else:
            # Welford's running mean and spread.
            step = shot.states - mean
            mean = mean + step / count
            squares += float(np.mean(step[washout:] ** 2)) * (count - 1) / count
    if count == 1:
        # The mean of one shot is that shot, so both names lead to one array.
        file["states"] = group["0/states"]
    elif count:
        agreement = _agreement(mean[washout:], squares / (count - 1), count)
        checked.write_array(file, "states", mean).attrs.update(asdict(agreement))
    return count


def _agreement(mean: NDArray[np.float64], noise: float, count: int) -> Agreement:
    signal = max(float(mean.var(axis=0).mean()) - noise / count, 0.0)
    if noise == 0 or signal == 0:
        return Agreement(0.0, -math.inf) if noise else Agreement(1.0, math.inf)
    return Agreement(signal / (signal + noise), 10 * math.log10(signal / noise))


def stored_experiment(file: h5py.File) -> Experiment:
    source = f"The experiment in {file.filename}"
    text = str(checked.read_attributes(file, ("experiment",))["experiment"])
    return validate(Experiment, parse_toml(text, source), source).unresolved()


def read_stimulus(file: h5py.File) -> Stimulus:
    cure = "To analyse states from another program, use `labrc import`."
    checked.require_format(file, FORMAT, FORMAT_VERSION, "recording", cure)
    experiment = stored_experiment(file)
    mask, offset, scale = read_mask_and_scaling(
        file, experiment.reservoir.nodes, checked_dataset(file, "inputs"), ("offset", "scale")
    )
    inputs = checked.read_array(file, "inputs", (None, *mask.shape[1:]))
    targets = checked_group(file, "targets")
    return Stimulus(
        experiment=experiment,
        inputs=inputs,
        targets={
            unquote(name): checked.read_array(targets, name, (len(inputs),)) for name in targets
        },
        mask=mask,
        input_offset=offset,
        input_scale=scale,
        sequences=read_sequence_group(file, len(inputs))
        if experiment.task.name == "sequences"
        else None,
    )


def read_recording(path: str | os.PathLike[str]) -> Recording:
    if Path(path).is_dir() and Path(path).suffix == JOURNAL_SUFFIX:
        raise InputError(f'{path} is an unfinished run. Save it with: labrc recover "{path}"')
    with checked.open_file(path) as file:
        stimulus = read_stimulus(file)
        root = checked.read_attributes(file, _ROOT_KEYS)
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
            format_version=root["format_version"],
            shot_details=tuple(checked.read_attributes(shot) for shot in shots),
            timings=tuple(tuple(_timing(trace) for trace in _traces(shot)) for shot in shots),
            agreement=Agreement(summary["consistency"], summary.get("snr_db", math.nan))
            if "consistency" in summary
            else None,
        )


def read_shot(path: str | os.PathLike[str], number: int = 0) -> Shot:
    """One shot with its raw traces."""
    with checked.open_file(path) as file:
        return shot_in(checked_group(file, f"shots/{number}"))


def shot_in(group: h5py.Group) -> Shot:
    return Shot(
        states=checked.read_array(group, "states", (None, None)),
        pieces=tuple(
            Piece(
                span=Span(**_pick(trace, _SPAN_KEYS)),
                timing=_timing(trace),
                trace=Trace(
                    codes=checked.read_array(group, f"traces/{number}", (None,)),
                    **_pick(trace, _TRACE_KEYS),
                ),
            )
            for number, trace in enumerate(_traces(group))
        ),
        details=checked.read_attributes(group),
    )


def verify_shots(path: str | os.PathLike[str], progress: Progress) -> None:
    """Read what `read_recording` leaves out, since reading is what tests a checksum."""
    with checked.open_file(path) as file:
        shots = checked_group(file, "shots")
        for number in range(len(shots)):
            progress.step("Verifying the shots", number, len(shots))
            shot_in(checked_group(shots, str(number)))


def _traces(shot: h5py.Group) -> list[h5py.Dataset]:
    traces = checked_group(shot, "traces")
    return [checked_dataset(traces, str(number)) for number in range(len(traces))]


def _timing(trace: h5py.Dataset) -> Timing:
    """Older files lack the keys that have a default."""
    attributes = checked.read_attributes(trace, _TIMING_KEYS)
    return Timing(**{f.name: attributes[f.name] for f in fields(Timing) if f.name in attributes})


def _pick(trace: h5py.Dataset, keys: tuple[str, ...]) -> dict[str, Any]:
    attributes = checked.read_attributes(trace, keys)
    return {key: attributes[key] for key in keys}
