"""A trial, the unit of a study's work: one mask, one set of states, one factorisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import labrc_simulator
from labrc.analysis.checks import require_keep
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs.recorder import tanh_shot
from labrc.runs.report import analyse_states
from labrc.settings.experiment import Reservoir
from labrc.settings.toml_files import Overrides
from labrc.studies.diversity import covariance_rank, joint_permutation_entropy
from labrc.studies.results import Part
from labrc.support.memory import require_memory
from labrc.support.parallel import job_progress
from labrc.support.seeds import random_stream
from labrc.tasks.memory import pooled_nrmse
from labrc.tasks.stimulus import Stimulus, check_readout, for_reservoir, make_mask

SELECTIONS = ("rrqr", "random", "greedy")

Measurement = dict[str, dict[str, Any]]
"""For each target and quantity, a number, or a list with one for each of a trial's `keeps`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """It carries all of its data, so it can run on a computer that has none of the files."""

    stimulus: Stimulus
    keeps: tuple[int, ...] = ()
    """With none, it measures the unshifted readout and the diversity of the states."""
    input_gain: float = 1.0
    """Simulated states are driven by the standardised input times this."""
    states: NDArray[np.float64] | None = None
    """Measured states, if they are not to be simulated."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The trials of one part of a study, and how their measurements, in order, become that part."""

    trials: list[Trial]
    summarise: Callable[[list[Measurement]], Part]


def varied(stimulus: Stimulus, overrides: Overrides) -> Stimulus:
    """The same input, for another reservoir or readout. Refuses one that cannot be analysed."""
    experiment = stimulus.experiment.changed(overrides)
    if any(key.startswith("reservoir.") for key in overrides):
        require_memory(
            32 * len(stimulus.inputs) * experiment.reservoir.nodes,
            f"A reservoir of {experiment.reservoir.nodes:,} nodes",
            "Use fewer nodes or rows.",
        )
        stimulus = for_reservoir(stimulus, experiment)
    stimulus = replace(stimulus, experiment=experiment)
    check_readout(stimulus)
    return stimulus


def resized(reservoir: Reservoir, nodes: int) -> dict[str, float | None]:
    """The settings for another number of nodes. A stated delay grows with them."""
    delay_nodes = reservoir.delay_nodes and reservoir.delay_nodes * nodes / reservoir.nodes
    return {"reservoir.nodes": nodes, "reservoir.delay_nodes": delay_nodes}


def with_each_mask(stimulus: Stimulus, masks: int) -> list[Stimulus]:
    """The first is that of `labrc run`. The rest redraw the mask and the tanh network."""
    experiment = stimulus.experiment
    seeds = random_stream(experiment.seed, "study masks").integers(2**62, size=masks - 1)
    return [stimulus] + [
        replace(
            stimulus,
            experiment=experiment.model_copy(update={"seed": seed}),
            mask=make_mask(experiment.reservoir, seed, stimulus.channels),
        )
        for seed in seeds.tolist()
    ]


def simulated_states(stimulus: Stimulus) -> NDArray[np.float64]:
    """Straight from the equations, with no instrument in between."""
    reservoir = stimulus.experiment.reservoir
    if reservoir.kind == "tanh":
        return tanh_shot(stimulus).states
    try:
        return labrc_simulator.loop_states(
            stimulus.inputs,
            stimulus.mask,
            beta=reservoir.beta,
            phi=reservoir.phi,
            rho=reservoir.rho,
            filter_nodes=reservoir.filter_nodes,
            delay_nodes=reservoir.loop_nodes,
        )
    except ValueError as error:
        raise InputError(str(error)) from error


def settled_max_shift(
    stimulus: Stimulus, states: NDArray[np.float64] | None, progress: Progress
) -> int:
    """Curves can be averaged only over equal columns, so "auto" is settled on the first mask."""
    readout = stimulus.experiment.readout
    if readout.max_shift != "auto":
        return readout.max_shift
    progress.step("Choosing max_shift")
    states = simulated_states(stimulus) if states is None else states
    return analyse_states(
        states, stimulus, methods=["rrqr"], curves=False, progress=progress.nested()
    ).max_shift


def checked_keeps(keeps: Sequence[int], stimulus: Stimulus, max_shift: int) -> tuple[int, ...]:
    for keep in keeps:
        require_keep("keep", keep, len(stimulus.mask), max_shift)
    return tuple(sorted(set(map(int, keeps))))


def measure(trial: Trial) -> Measurement:
    stimulus, states = trial.stimulus, trial.states
    if states is None:
        states = simulated_states(replace(stimulus, inputs=trial.input_gain * stimulus.inputs))
    methods = ["unshifted", *(SELECTIONS if trial.keeps else ())]
    # The analysis always scores `keep` too, so it is made one of the curve's own points.
    experiment = stimulus.experiment.changed({"readout.keep": min(trial.keeps, default=None)})
    analysis = analyse_states(
        states,
        replace(stimulus, experiment=experiment),
        methods=methods,
        curves=trial.keeps,
        progress=job_progress(),
    )
    errors: dict[str, dict[str, Any]] = {
        "unshifted": {r.target: r.nrmse for r in analysis.results if r.method == "unshifted"}
    }
    for method in methods[1:]:
        errors[method] = {name: curves.nrmse[method] for name, curves in analysis.curves.items()}
    if stimulus.experiment.task.name == "memory":
        errors = {method: pooled_nrmse(nrmse) for method, nrmse in errors.items()}
    diversity = {}
    if not trial.keeps:
        training = states[stimulus.rows.washout :][: stimulus.rows.train]
        entropy, symbols = joint_permutation_entropy(training)
        diversity = {"entropy": entropy, "symbols": symbols, "rank": covariance_rank(training)}
    return {
        target: {method: np.asarray(errors[method][target]).tolist() for method in methods}
        | diversity
        for target in errors["unshifted"]
    }
