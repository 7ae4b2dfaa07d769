"""Everything that an experiment fixes before any instrument is touched."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.analysis.checks import check_analysis
from labrc.analysis.rows import Rows
from labrc.analysis.sequences import ReadoutChoices, Sequences, check_sequences
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.experiment import Experiment, Reservoir
from labrc.settings.task import Task
from labrc.support.memory import require_memory
from labrc.support.seeds import random_stream
from labrc.tasks.channel import channel_signals
from labrc.tasks.memory import memory_signals, memory_target_count
from labrc.tasks.narma import narma_signals
from labrc.tasks.rests import with_rests
from labrc.tasks.series import series_signals, split_rows
from labrc.tasks.signals import Signals
from labrc.tasks.sine_square import sine_square_signals

Scaling = float | NDArray[np.float64]
"""One number, or with several channels one for each."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stimulus:
    experiment: Experiment
    """With its rows filled in."""
    inputs: NDArray[np.float64]
    """As applied: `(the task's input - input_offset) / input_scale`.

    (rows,) with a mask of (nodes,), or from two channels on (rows, channels) and (nodes, channels).
    """
    targets: dict[str, NDArray[np.float64]]
    mask: NDArray[np.float64]
    input_offset: Scaling = 0.0
    input_scale: Scaling = 1.0
    sequences: Sequences | None = None
    """Their labels stand in for `targets`, and the rows between them are rests."""

    @property
    def channels(self) -> int:
        return channel_count(self.inputs)

    @property
    def target_names(self) -> list[str]:
        """As the results name them."""
        return list(self.targets) if self.sequences is None else [self.sequences.target]

    @property
    def readout_choices(self) -> ReadoutChoices:
        return ReadoutChoices(**dict(self.experiment.readout), seed=self.experiment.seed)

    def masked(self, rows: slice, gain: float = 1.0) -> NDArray[np.float64]:
        """(rows, nodes): node `k` gets `gain * sum_c mask[k, c] * s[c]`."""
        mask = gain * self.mask.reshape(len(self.mask), -1)
        masked: NDArray[np.float64] = np.dot(self.inputs[rows].reshape(-1, self.channels), mask.T)
        return masked

    @property
    def masked_peak(self) -> float:
        """The largest size of any value of `masked`."""
        if self.channels == 1:
            return float(np.abs(self.mask).max() * np.abs(self.inputs).max())
        step = max(1, 2**20 // len(self.mask))
        blocks = (slice(start, start + step) for start in range(0, len(self.inputs), step))
        return max(float(np.abs(self.masked(block)).max()) for block in blocks)

    @property
    def rows(self) -> Rows:
        if self.sequences is None:
            return stated_rows(self.experiment.task)
        train = int(self.sequences.end_rows[self.sequences.training].max(initial=0))
        return Rows(0, train, len(self.inputs) - train)


def channel_count(inputs: NDArray[np.float64]) -> int:
    """Of inputs, or of a mask."""
    return int(inputs.shape[1]) if inputs.ndim == 2 else 1


def as_scaling(values: ArrayLike) -> Scaling:
    array = np.asarray(values, dtype=np.float64)
    return float(array.item()) if array.size == 1 else array


def stated_rows(task: Task) -> Rows:
    """The task's rows, with the paper's counts for those not stated."""
    return Rows(
        400 if task.washout is None else task.washout, task.train or 8000, task.test or 7500
    )


def with_rows(experiment: Experiment, rows: Rows) -> Experiment:
    if experiment.task.name == "sequences":
        # Its task.train and task.test count sequences.
        return experiment
    return experiment.changed(
        {"task.washout": rows.washout, "task.train": rows.train, "task.test": rows.test}
    )


def make_mask(reservoir: Reservoir, seed: int, channels: int = 1) -> NDArray[np.float64]:
    """(nodes,) for one channel, and (nodes, channels) for several."""
    if isinstance(reservoir.mask, list):
        mask = np.array(reservoir.mask, dtype=np.float64).reshape(reservoir.nodes, -1)
        if mask.shape[1] != channels:
            raise InputError(
                f"reservoir.mask is for {mask.shape[1]} input channel(s), but the input has "
                f"{channels}. Give each node a list of one value for each channel, or check "
                "task.input."
            )
    else:
        random = random_stream(seed, "mask")
        count = max(1, round(reservoir.mask_fraction * reservoir.nodes))
        mask = np.zeros((reservoir.nodes, channels))
        for column in mask.T:
            driven = random.permutation(reservoir.nodes)[:count]
            values = random.uniform(-1, 1, count)
            binary = np.where(values < 0, -1.0, 1.0)
            column[driven] = values if reservoir.mask == "uniform" else binary
    return mask if channels > 1 else mask[:, 0]


def for_reservoir(stimulus: Stimulus, experiment: Experiment) -> Stimulus:
    """The same input and split, for an experiment that differs in anything but its task."""
    if stimulus.sequences is not None:
        inputs, sequences = with_rests(stimulus.inputs, stimulus.sequences, experiment)
        stimulus = replace(stimulus, inputs=inputs, sequences=sequences)
    return replace(
        stimulus,
        experiment=with_rows(experiment, stimulus.rows),
        mask=make_mask(experiment.reservoir, experiment.seed, stimulus.channels),
    )


def _scaling(training: NDArray[np.float64]) -> tuple[Scaling, Scaling]:
    """Each channel's mean and deviation."""
    table = training.reshape(len(training), -1)
    for channel in np.flatnonzero(np.ptp(table, axis=0) == 0):
        which = f"Channel {channel} (from 0) of the input" if training.ndim == 2 else "The input"
        raise InputError(
            f"{which} is constant ({table[0, channel]:g}) on the training rows, so there is "
            "nothing to learn from. Choose another column with task.input."
        )
    return as_scaling(training.mean(axis=0)), as_scaling(training.std(axis=0))


def sequence_stimulus(
    experiment: Experiment,
    steps: NDArray[np.float64],
    sequences: Sequences,
    scaling: tuple[Scaling, Scaling] | None = None,
) -> Stimulus:
    """`steps` is (rows, channels). By default the training sequences set the scaling."""
    steps = steps[:, 0] if steps.shape[1] == 1 else steps
    offset, scale = scaling or _scaling(steps[sequences.only(sequences.training).rows])
    unspaced = Stimulus(
        experiment=experiment,
        inputs=(steps - offset) / scale,
        targets={},
        mask=np.zeros(0),
        input_offset=offset,
        input_scale=scale,
        sequences=sequences,
    )
    return for_reservoir(unspaced, experiment)


def _generated_signals(task: Task, row_count: int, seed: int, progress: Progress) -> Signals:
    random = random_stream(seed, "task")
    if task.name == "narma10":
        return narma_signals(row_count, random, progress)
    if task.name == "channel":
        return channel_signals(row_count, task.snr_db, random)
    if task.name == "sine_square":
        return sine_square_signals(row_count, random)
    if task.name == "memory":
        return memory_signals(task, row_count, random)
    # These two load numba, which a replay can do without.
    if task.name == "mackey_glass":
        from labrc.tasks.mackey_glass import mackey_glass_signals

        return mackey_glass_signals(row_count, task.ahead, random)
    from labrc.tasks.chaos import chaos_signals

    return chaos_signals(task.name, row_count, random)


def make_stimulus(experiment: Experiment, progress: Progress | None = None) -> Stimulus:
    progress = progress or Progress()
    progress.step("Making the input")
    task, reservoir = experiment.task, experiment.reservoir
    if reservoir.kind == "imported":
        raise InputError(
            'reservoir.kind "imported" marks measured states and cannot be run. '
            'Use `labrc replay` on the recording, or set the kind to "delay" or "tanh".'
        )
    if task.name == "sequences":
        from labrc.tasks.sequences import read_sequences

        return sequence_stimulus(experiment, *read_sequences(task, experiment.seed, progress))
    signals: Signals | None = series_signals(task, progress) if task.name == "series" else None
    rows = split_rows(task, len(signals.inputs)) if signals else stated_rows(task)
    row_count = rows.washout + rows.train + rows.test
    task_columns = 8 + (memory_target_count(task) if task.name == "memory" else 0)
    require_memory(
        # The states, their running mean and spread, and the task's own columns.
        8 * row_count * (4 * reservoir.nodes + task_columns),
        f"A run of {row_count:,} rows and {reservoir.nodes:,} nodes",
        "Lower task.train, task.test or reservoir.nodes.",
    )
    if signals is None:
        signals = _generated_signals(task, row_count, experiment.seed, progress)
    offset, scale = _scaling(signals.inputs[rows.washout : rows.washout + rows.train])
    return Stimulus(
        experiment=with_rows(experiment, rows),
        inputs=(signals.inputs[:row_count] - offset) / scale,
        targets={name: target[:row_count] for name, target in signals.targets.items()},
        mask=make_mask(reservoir, experiment.seed, channel_count(signals.inputs)),
        input_offset=offset,
        input_scale=scale,
    )


def check_readout(stimulus: Stimulus) -> None:
    """Refuse now what the analysis would refuse after the shot."""
    readout = stimulus.experiment.readout
    if stimulus.sequences is not None:
        check_sequences(stimulus.sequences, len(stimulus.mask), readout.max_shift, readout.keep)
        return
    check_analysis(
        len(stimulus.inputs),
        len(stimulus.mask),
        stimulus.targets,
        stimulus.rows,
        max_shift=readout.max_shift,
        keep=readout.keep,
    )
