"""The quiet rows before each sequence, in which the reservoir forgets the one before."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.sequences import Sequences
from labrc.settings.experiment import Experiment
from labrc.support.memory import require_memory
from labrc.support.seeds import random_stream

Array = NDArray[np.float64]

# What may be left of a disturbance after the rest.
_FORGOTTEN = 1e-6
_MOST_ROUND_TRIPS = 100
_MOST_TANH_ROWS = 300
_TOLERATED_CARRY_OVER = 0.01
_TELLING_DIRECTIONS = 3


def rest_rows(experiment: Experiment) -> int:
    """`task.rest`, or else as long as the reservoir's equation takes to forget."""
    reservoir = experiment.reservoir
    if experiment.task.rest is not None:
        return experiment.task.rest
    if reservoir.kind == "tanh":
        kept = 1 - reservoir.leak * (1 - reservoir.spectral_radius)
        rows = math.log(_FORGOTTEN) / math.log(max(kept, _FORGOTTEN)) if kept < 1 else math.inf
        return math.ceil(min(rows, _MOST_TANH_ROWS))
    # With no input, each round trip maps every level that the loop can hold to the next.
    levels, trips = np.linspace(0, reservoir.beta, 33), 0
    while np.ptp(levels) > _FORGOTTEN * reservoir.beta and trips < _MOST_ROUND_TRIPS:
        levels, trips = reservoir.beta * np.sin(levels + reservoir.phi) ** 2, trips + 1
    filter_times = trips - math.log(_FORGOTTEN)
    nodes = trips * reservoir.loop_nodes + filter_times * reservoir.filter_nodes
    return math.ceil(nodes / reservoir.nodes)


def with_rests(
    inputs: Array, sequences: Sequences, experiment: Experiment
) -> tuple[Array, Sequences]:
    """The training sequences and then the test sequences, each after its rest.

    Both are shuffled: files come sorted by class, and a bench that drifts would give that away.
    """
    random = random_stream(experiment.seed, "sequence order")
    order = np.concatenate([random.permutation(p) for p in (sequences.training, sequences.testing)])
    ends = np.cumsum(sequences.lengths[order] + rest_rows(experiment))
    nodes, row_count = experiment.reservoir.nodes, int(ends[-1])
    require_memory(
        8 * row_count * (4 * nodes + inputs[0].size),
        f"A run of {len(order):,} sequences, {row_count:,} rows and {nodes:,} nodes",
        "Lower task.train, task.test, task.rest or reservoir.nodes.",
    )
    first_rows = np.empty_like(ends)
    first_rows[order] = ends - sequences.lengths[order]
    spaced, played = (
        replace(sequences, first_rows=first_rows),
        np.zeros((row_count, *inputs.shape[1:])),
    )
    played[spaced.rows] = inputs[sequences.rows]
    return played, spaced


def carry_over(states: Array, sequences: Sequences) -> float:
    """How much of the states' spread, just before a sequence, is told by the one before it.

    It is measured, so it holds for any reservoir. Noise is not told by anything, and gives 0.
    """
    order = np.argsort(sequences.first_rows)
    ends, starts = sequences.end_rows[order[:-1]], sequences.first_rows[order[1:]]
    if len(ends) < 4 * _TELLING_DIRECTIONS or (starts == ends).any():
        return 0.0
    left, found = (part - part.mean(axis=0) for part in (states[ends - 1], states[starts - 1]))
    directions = np.linalg.svd(left, full_matrices=False)[0][:, :_TELLING_DIRECTIONS]
    told, count = float(np.sum((directions.T @ found) ** 2)), directions.shape[1]
    by_chance = (float(np.sum(found**2)) - told) * count / (len(ends) - 1 - count)
    spread = float(states[sequences.rows[:: 1 + len(states) // 5000]].var(axis=0).sum())
    return (
        math.sqrt((told - by_chance) / len(ends) / spread)
        if told > 8 * by_chance and spread
        else 0.0
    )


def carry_over_problem(states: Array, sequences: Sequences) -> str | None:
    if (share := carry_over(states, sequences)) <= _TOLERATED_CARRY_OVER:
        return None
    return (
        f"The reservoir is not at rest between sequences: {share:.0%} of the states' spread still "
        f"follows the sequence before, after {int(sequences.first_rows.min())} quiet rows. Raise "
        "task.rest or, if the reservoir latches or oscillates, lower its gain."
    )
