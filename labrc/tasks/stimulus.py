"""Everything that an experiment fixes before any instrument is touched."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.checks import check_analysis
from labrc.analysis.rows import Rows
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.experiment import Experiment, Reservoir, Task
from labrc.support.memory import require_memory
from labrc.support.seeds import random_stream
from labrc.tasks.channel import channel_signals
from labrc.tasks.chaos import chaos_signals
from labrc.tasks.memory import memory_signals, memory_target_count
from labrc.tasks.narma import narma_signals
from labrc.tasks.series import series_signals, split_rows
from labrc.tasks.signals import Signals


@dataclass(frozen=True, kw_only=True, eq=False)
class Stimulus:
    experiment: Experiment
    """With its rows filled in."""
    inputs: NDArray[np.float64]
    """As applied: `(the task's input - input_offset) / input_scale`."""
    targets: dict[str, NDArray[np.float64]]
    mask: NDArray[np.float64]
    input_offset: float = 0.0
    input_scale: float = 1.0

    @property
    def rows(self) -> Rows:
        return stated_rows(self.experiment.task)


def stated_rows(task: Task) -> Rows:
    """The task's rows, with the paper's counts for those not stated."""
    return Rows(
        400 if task.washout is None else task.washout, task.train or 8000, task.test or 7500
    )


def with_rows(experiment: Experiment, rows: Rows) -> Experiment:
    return experiment.changed(
        {"task.washout": rows.washout, "task.train": rows.train, "task.test": rows.test}
    )


def make_mask(reservoir: Reservoir, seed: int) -> NDArray[np.float64]:
    if isinstance(reservoir.mask, list):
        return np.array(reservoir.mask, dtype=np.float64)
    random = random_stream(seed, "mask")
    count = max(1, round(reservoir.mask_fraction * reservoir.nodes))
    driven = random.permutation(reservoir.nodes)[:count]
    values = random.uniform(-1, 1, count)
    mask = np.zeros(reservoir.nodes)
    mask[driven] = values if reservoir.mask == "uniform" else np.where(values < 0, -1.0, 1.0)
    return mask


def _generated_signals(task: Task, row_count: int, seed: int, progress: Progress) -> Signals:
    random = random_stream(seed, "task")
    if task.name == "narma10":
        return narma_signals(row_count, random, progress)
    if task.name == "channel":
        return channel_signals(row_count, task.snr_db, random)
    if task.name == "memory":
        return memory_signals(task, row_count, random)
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
    training = signals.inputs[rows.washout : rows.washout + rows.train]
    if np.ptp(training) == 0:
        raise InputError(
            f"The input is constant ({training[0]:g}) on the training rows, so there is nothing "
            "to learn from. Choose another column with task.input."
        )
    offset, scale = float(training.mean()), float(training.std())
    return Stimulus(
        experiment=with_rows(experiment, rows),
        inputs=(signals.inputs[:row_count] - offset) / scale,
        targets={name: target[:row_count] for name, target in signals.targets.items()},
        mask=make_mask(reservoir, experiment.seed),
        input_offset=offset,
        input_scale=scale,
    )


def check_readout(stimulus: Stimulus) -> None:
    """Refuse now what the analysis would refuse after the shot."""
    readout = stimulus.experiment.readout
    check_analysis(
        len(stimulus.inputs),
        len(stimulus.mask),
        stimulus.targets,
        stimulus.rows,
        max_shift=readout.max_shift,
        keep=readout.keep,
    )
