"""The studies of column selection: against `keep`, against `max_shift` and against size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.studies.curves import averaged, method_of, selection_panels, subject_of
from labrc.studies.results import Part
from labrc.studies.trials import (
    Measurement,
    Plan,
    Trial,
    checked_keeps,
    resized,
    settled_max_shift,
    varied,
    with_each_mask,
)
from labrc.tasks.stimulus import Stimulus

DEFAULT_SIZES = (25, 50, 100, 200)
_MAX_SHIFTS = (1, 2, 3, 5, 7, 10, 14, 20)
# A large reservoir is slow to analyse, and its masks differ little.
_MOST_SIZE_MASKS = 4


def plan_shifts(
    name: str,
    stimuli: list[Stimulus],
    keeps: Sequence[int] | None,
    progress: Progress,
    *,
    states: Sequence[NDArray[np.float64]] = (),
    source: str = "simulated",
) -> Plan:
    """One stimulus for each mask and, unless they are to be simulated, its states."""
    masks, nodes = len(stimuli), len(stimuli[0].mask)
    max_shift = settled_max_shift(stimuli[0], states[0] if states else None, progress)
    stimuli = [varied(stimulus, {"readout.max_shift": max_shift}) for stimulus in stimuli]
    experiment = stimuli[0].experiment
    if not keeps:
        keeps = [
            *range(nodes, nodes * (max_shift + 1) + 1, nodes),
            experiment.readout.keep or nodes,
        ]
    kept = checked_keeps(keeps, stimuli[0], max_shift)

    def summarise(measurements: list[Measurement]) -> Part:
        curves, by_mask = averaged(measurements, masks, {"keep": list(kept)})
        for curve in curves + by_mask:
            (curve["unshifted"],) = curve["unshifted"]
        return Part(
            name=name,
            title=f"Error against columns kept: {subject_of(experiment)}",
            caption=f"{nodes} nodes, shifts 0 to {max_shift}. "
            + method_of(experiment, masks, source),
            experiment=experiment,
            masks=masks,
            curves=curves,
            by_mask=by_mask,
            panels=selection_panels(curves, "keep", "Columns kept"),
        )

    trials = [
        Trial(stimulus=stimulus, keeps=kept, states=states[mask] if states else None)
        for mask, stimulus in enumerate(stimuli)
    ]
    return Plan(trials=trials, summarise=summarise)


def plan_max_shift(name: str, stimulus: Stimulus, masks: int) -> Plan:
    """As many columns as there are nodes, unless `readout.keep` is stated."""
    experiment, rows = stimulus.experiment, stimulus.rows
    nodes = experiment.reservoir.nodes
    keep = experiment.readout.keep or nodes
    stated = [] if experiment.readout.max_shift == "auto" else [experiment.readout.max_shift]
    # The longer shifts must leave most of the training rows their history.
    tried = [shift for shift in _MAX_SHIFTS if shift <= rows.washout + rows.train // 4]
    shifts = sorted({shift for shift in tried + stated if nodes * (shift + 1) >= keep})
    if not shifts:
        raise InputError(f"No max_shift of this study gives {keep} columns. Lower readout.keep.")

    def summarise(measurements: list[Measurement]) -> Part:
        curves, by_mask = averaged(measurements, masks, {"max_shift": shifts, "keep": keep})
        return Part(
            name=name,
            title=f"Error against the longest shift: {subject_of(experiment)}",
            caption=f"{nodes} nodes, {keep} columns kept. {method_of(experiment, masks)}",
            experiment=experiment,
            masks=masks,
            curves=curves,
            by_mask=by_mask,
            panels=selection_panels(curves, "max_shift", "Longest shift"),
        )

    trials = [
        Trial(stimulus=masked, keeps=(keep,))
        for shift in shifts
        for masked in with_each_mask(varied(stimulus, {"readout.max_shift": shift}), masks)
    ]
    return Plan(trials=trials, summarise=summarise)


def plan_sizes(
    name: str, stimulus: Stimulus, masks: int, sizes: Sequence[int], progress: Progress
) -> Plan:
    """Twice as many columns as there are nodes."""
    masks, max_shift = min(masks, _MOST_SIZE_MASKS), settled_max_shift(stimulus, None, progress)
    stimulus = varied(stimulus, {"readout.max_shift": max_shift, "readout.keep": None})
    experiment = stimulus.experiment
    nodes = sorted(set(sizes))
    keeps = [size * min(2, max_shift + 1) for size in nodes]
    trials = []
    for size, keep in zip(nodes, keeps, strict=True):
        sized = varied(stimulus, resized(experiment.reservoir, size) | {"readout.keep": keep})
        trials += [Trial(stimulus=one, keeps=(keep,)) for one in with_each_mask(sized, masks)]

    def summarise(measurements: list[Measurement]) -> Part:
        curves, by_mask = averaged(measurements, masks, {"nodes": nodes, "keep": keeps})
        return Part(
            name=name,
            title=f"Error against reservoir size: {subject_of(experiment)}",
            caption=f"Shifts 0 to {max_shift}, {keeps[0] // nodes[0]} columns kept for each node. "
            + method_of(experiment, masks),
            experiment=experiment,
            masks=masks,
            curves=curves,
            by_mask=by_mask,
            panels=selection_panels(curves, "nodes", "Nodes"),
        )

    return Plan(trials=trials, summarise=summarise)
