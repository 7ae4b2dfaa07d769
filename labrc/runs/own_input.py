"""A user's own array, played as it is."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.analysis.checks import as_numbers
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.tasks.stimulus import Stimulus, channel_count, make_mask

Array = NDArray[np.float64]

_DARKENING_ROUND_TRIPS = 8
_MANY_CHANNELS = 100


def read_inputs(path: str | os.PathLike[str], columns: str | int, progress: Progress) -> Array:
    from labrc.formats.tables import read_table

    table = read_table(path, progress=progress)
    if columns == ":" and len(table.names) > 1:
        progress.warn(
            f"All {len(table.names)} columns of {path} are played, each as a channel. To choose "
            'some, give the file with its columns, as in ("a.csv", "u").'
        )
    return table.numbers(table.select(columns))


def warn_if_transposed(inputs: Array, progress: Progress) -> None:
    if (channels := channel_count(inputs)) > max(len(inputs), _MANY_CHANNELS):
        progress.warn(
            f"The inputs are played as {len(inputs):,} step(s) of {channels:,} channels. If their "
            "steps are the columns, transpose them."
        )


def as_inputs(inputs: Any) -> Array:
    """Finite, and (rows,) for one channel or (rows, channels) for several."""
    try:
        shape = np.shape(inputs)
    except ValueError:
        raise InputError(
            "The rows of the inputs differ in length. Give each all channels."
        ) from None
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            f"The inputs have the shape {shape}. Give (rows,) or (rows, channels), with at least "
            "one value."
        )
    values = as_numbers("The inputs", inputs, dimensions=len(shape))
    bad = ~np.isfinite(values) | np.ma.getmaskarray(np.ma.asarray(inputs))
    if bad.any():
        place = tuple(np.argwhere(bad)[0])
        where = f"row {place[0]}" + (f", channel {place[1]}" if len(place) > 1 else "")
        what = "infinity" if np.isinf(values[place]) else "NaN or a missing value"
        raise InputError(
            f"The inputs hold {what} at {where} (counted from 0), and only finite numbers can be "
            "played. Fill it in, or leave the row out."
        )
    return values if channel_count(values) > 1 else values.ravel()


def prepare_input(inputs: ArrayLike, experiment: Experiment, bench: Bench) -> tuple[Stimulus, int]:
    """What to play, and how many rows of it lead in. Refuses all that can be known to fail."""
    values = as_inputs(inputs)
    if experiment.reservoir.kind == "imported":
        raise InputError(
            'reservoir.kind "imported" marks measured states and cannot be played. Set it to '
            '"delay" or "tanh".'
        )
    mask = make_mask(experiment.reservoir, experiment.seed, channel_count(values))
    stimulus = Stimulus(experiment=experiment, inputs=values, targets={}, mask=mask)
    try:
        recorder.check_playable(stimulus, bench)
    except InputError as error:
        if not _is_playable(replace(stimulus, inputs=np.zeros_like(values)), bench):
            raise
        peak = np.abs(values).max()
        raise InputError(
            f"{error} Or scale the inputs down: they reach {peak:.3g}, and are played as given."
        ) from None
    if experiment.reservoir.kind != "delay" or bench.black_box:
        return stimulus, 0
    if bench.known_loop(experiment.reservoir).parts():
        return stimulus, 0
    led = _led_in_darkness(stimulus)
    return (led, len(led.inputs) - len(values)) if _is_playable(led, bench) else (stimulus, 0)


def _is_playable(stimulus: Stimulus, bench: Bench) -> bool:
    try:
        recorder.check_playable(stimulus, bench)
    except InputError:
        return False
    return True


def _led_in_darkness(stimulus: Stimulus) -> Stimulus:
    """First hold the modulator at its null, so that the loop starts empty as its equation does.

    The level that does so is one more channel, with so faint a mask that it leaves the markers'
    height as it is.
    """
    reservoir, faint = stimulus.experiment.reservoir, 2.0**-20
    round_trip_nodes = reservoir.loop_nodes + 2 * reservoir.filter_nodes
    rows = math.ceil(_DARKENING_ROUND_TRIPS * round_trip_nodes / reservoir.nodes)
    inputs = np.zeros((rows + len(stimulus.inputs), stimulus.channels + 1))
    inputs[rows:, :-1] = stimulus.inputs.reshape(len(stimulus.inputs), -1)
    inputs[:rows, -1] = -math.remainder(reservoir.phi, math.pi) / reservoir.rho / faint
    mask = np.column_stack([stimulus.mask, np.full(reservoir.nodes, faint)])
    return replace(stimulus, inputs=inputs, mask=mask)


def play(shoot: recorder.Shooter, stimulus: Stimulus, progress: Progress) -> Array:
    """The states, averaged over the experiment's repeats."""
    repeats = stimulus.experiment.acquisition.repeats
    total = np.zeros((len(stimulus.inputs), len(stimulus.mask)))
    for done in range(repeats):
        progress.step("Taking shots", done, repeats)
        total += shoot(stimulus).states
    total /= repeats
    return total
