"""Applying a saved readout to a recording, or to new input through a bench."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrc.progress import Progress
from labrc.readouts.identity import ReservoirIdentity
from labrc.readouts.model import TrainedReadout
from labrc.readouts.sequence_answers import SequenceAnswers, answer_sequences, require_same_kind
from labrc.runs.replaying import reconsidered
from labrc.settings.bench import Bench
from labrc.settings.toml_files import Overrides
from labrc.storage.recording import Recording
from labrc.tasks.stimulus import Stimulus

_MODELS = ("simulated", "emulated")


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction:
    recording: Recording
    stimulus: Stimulus
    """As scored: the recording's, with any settings that were given."""
    outputs: dict[str, NDArray[np.float64]]
    """For every row of the recording."""
    nrmse: dict[str, float]
    """On the recording's test rows; NaN for a target that it does not hold."""
    same_input_scaling: bool
    answers: SequenceAnswers | None = None
    """For sequences, in place of `outputs`."""


def predict_recording(
    readout: TrainedReadout,
    recording: Recording,
    *,
    settings: Overrides | None = None,
    progress: Progress | None = None,
) -> Prediction:
    """`settings` may change the rows that are scored, and `task.ahead`."""
    progress = progress or Progress()
    trained, given = readout.reservoir, ReservoirIdentity.of(recording)
    require_same_kind(readout, recording.experiment, str(recording.path))
    trained.require_same(given, str(recording.path))
    stimulus = reconsidered(recording.stimulus, settings or {})
    if (trained.source in _MODELS) != (given.source in _MODELS):
        progress.warn(
            f"The readout's data came from the source {trained.source!r}, and this data from "
            f"{given.source!r}. A readout seldom carries over between a model and a real loop."
        )
    if trained.node_names != given.node_names:
        progress.warn(
            "The nodes were imported from columns or files with other names than in training. "
            "Check that they are the same nodes in the same order (`labrc show` lists them)."
        )
    same_scaling = _compare_scaling(readout, recording, progress)
    progress.step("Applying the readout")
    if stimulus.sequences is not None:
        answers = answer_sequences(readout, recording.states, stimulus.sequences, progress)
        return Prediction(
            recording=recording,
            stimulus=stimulus,
            outputs={},
            nrmse={answers.sequences.target: answers.nrmse},
            same_input_scaling=same_scaling,
            answers=answers,
        )
    outputs = readout.predict(recording.states)
    test = slice(stimulus.rows.testing().start, stimulus.rows.total)
    return Prediction(
        recording=recording,
        stimulus=stimulus,
        outputs=outputs,
        nrmse={
            name: _nrmse(output[test], stimulus.targets[name][test])
            if name in stimulus.targets
            else math.nan
            for name, output in outputs.items()
        },
        same_input_scaling=same_scaling,
    )


def _compare_scaling(readout: TrainedReadout, recording: Recording, progress: Progress) -> bool:
    """Whether the input was scaled as in training. A warning names the channel that is most off."""
    stimulus = recording.stimulus
    offset, scale, trained_offset, trained_scale = (
        np.full(stimulus.channels, value)
        for one in (stimulus, readout)
        for value in (one.input_offset, one.input_scale)
    )
    gain, shift = trained_scale / scale, (trained_offset - offset) / scale
    apart = np.maximum(abs(gain - 1), abs(shift))
    if apart[worst := apart.argmax()] < 1e-9:
        return True
    which = f"input channel {worst}" if stimulus.channels > 1 else "input"
    progress.warn(
        f"{recording.path} standardised its {which} with mean {offset[worst]:.6g} and "
        f"deviation {scale[worst]:.6g}, but the readout was trained with "
        f"{trained_offset[worst]:.6g} and {trained_scale[worst]:.6g}. The reservoir was thus "
        f"driven {gain[worst]:.4g} times as hard and {shift[worst]:+.3g} deviations off, which "
        "adds to the error. `labrc predict READOUT --bench BENCH` records with the readout's "
        "scaling."
    )
    return False


def record_for(
    readout: TrainedReadout,
    stimulus: Stimulus,
    bench: Bench,
    output: Path | None = None,
    *,
    force: bool = False,
    progress: Progress,
) -> Path:
    """Play a stimulus from `stimulus_for`, unless the bench is not the readout's reservoir."""
    # A recording needs none of the acquisition code, which is slow to load.
    from labrc.acquisition.black_box import drive_scale
    from labrc.acquisition.clock import nearest_time_s
    from labrc.acquisition.shots import require_shot_memory
    from labrc.runs import recorder

    experiment = stimulus.experiment
    require_shot_memory(stimulus)
    if experiment.reservoir.kind == "delay":
        box, node_time_s = bench.black_box, drive_scale(stimulus, bench).node_time_s
        is_scaled = not box and bench.known_loop(experiment.reservoir).scope_gain_v
        planned = replace(
            readout.reservoir,
            experiment=readout.reservoir.experiment.changed(bench.knob_values(experiment)),
            node_time_s=nearest_time_s(node_time_s, readout.reservoir.awg_clock_hz),
            state_unit="v" if is_scaled else "volt",
            drive_v=box.drive_v if box else 0.0,
            offset_v=box.offset_v if box else 0.0,
        )
        readout.reservoir.require_same(planned, f"The bench {bench.name}")
    path = output or recorder.default_output(experiment)
    recorder.check_output(stimulus, path, force=force, progress=progress)
    origin = recorder.origin_of(bench, experiment)
    with recorder.open_reservoir(bench, experiment, progress) as shoot:
        return recorder.record(shoot, stimulus, origin, path, force=force, progress=progress)


def _nrmse(output: NDArray[np.float64], wanted: NDArray[np.float64]) -> float:
    usable = np.isfinite(output) & np.isfinite(wanted)
    if usable.sum() < 2 or not np.ptp(wanted[usable]):
        return math.nan
    return float(np.sqrt(np.mean((output - wanted)[usable] ** 2)) / wanted[usable].std())
