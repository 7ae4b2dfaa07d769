"""Playing the training rows at one point, and scoring what comes back."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrc.acquisition.shots import take_shot
from labrc.acquisition.timing import MarkersNotFound
from labrc.analysis.compare import validation_nrmse
from labrc.analysis.sequence_compare import validate_sequences
from labrc.bench.capture import Clipped
from labrc.bench.session import Session
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.experiment import Experiment
from labrc.tasks.rests import carry_over_problem
from labrc.tasks.series import steps_ahead
from labrc.tasks.stimulus import Stimulus, for_reservoir, make_stimulus
from labrc.tuning.results import Trial

Array = NDArray[np.float64]


def training_part(experiment: Experiment, progress: Progress) -> Stimulus:
    """The washout and training rows. Nothing of the test rows gets past this function."""
    whole = make_stimulus(experiment, progress)
    end = whole.rows.washout + whole.rows.train
    if sequences := whole.sequences:
        training = sequences.only(sequences.training)
        return replace(whole, inputs=whole.inputs[:end].copy(), sequences=training)
    targets = {name: target[:end].copy() for name, target in whole.targets.items()}
    for name, target in targets.items():
        if (steps := steps_ahead(name) or 0) > 0:
            # These are inputs of the test rows, seen from the last training rows.
            target[max(0, end - steps) :] = np.nan
    return replace(whole, inputs=whole.inputs[:end].copy(), targets=targets)


def consistency(first: Array, second: Array) -> float:
    """The share of two shots' variance that they have in common."""
    total = float(first.var(axis=0).sum() + second.var(axis=0).sum())
    return max(0.0, 1 - float(np.mean((first - second) ** 2, axis=0).sum()) / total) if total else 0


@dataclass(frozen=True, kw_only=True)
class Judge:
    session: Session
    training: Stimulus
    method: str
    min_consistency: float
    progress: Progress

    @property
    def most_shots(self) -> int:
        """What one point can cost."""
        return max(2, self.training.experiment.acquisition.repeats)

    def states(self, trial: Trial) -> Array:
        """One shot at the trial's point."""
        return take_shot(self.session, self._stimulus(trial), self.progress).states

    def _stimulus(self, trial: Trial) -> Stimulus:
        return for_reservoir(self.training, trial.applied_to(self.training.experiment))

    def judged(self, trial: Trial, to_beat: float) -> tuple[Trial, Exception | None]:
        """The trial filled in, and the error that rejected it, if one did.

        A run averages `acquisition.repeats` shots, so the score does too. Where that is one, only
        a point that would take the lead is worth a second shot.
        """
        repeats, washout = self.training.experiment.acquisition.repeats, self.training.rows.washout
        shots, agreements = 0, []

        def shoot(first: Array | None = None) -> Array:
            nonlocal shots
            shots += 1
            states = self.states(trial)
            if first is not None:
                agreements.append(consistency(first[washout:], states[washout:]))
                if agreements[-1] < self.min_consistency:
                    raise InputError(
                        f"Repeated shots disagree: their consistency is {agreements[-1]:.4g}, "
                        f"below {self.min_consistency:g}. If noise and not an unstable loop is "
                        "the cause, lower --min-consistency."
                    )
            return states

        failure = None
        try:
            first = shoot()
            mean = sum((shoot(first) for _ in range(repeats - 1)), first) / repeats
            errors = self._errors(mean, trial)
            with np.errstate(divide="ignore"):
                nrmse = float(np.exp(np.log(list(errors.values())).mean()))
            if not agreements and nrmse < to_beat:
                shoot(first)
            trial = replace(trial, nrmse=nrmse, target_nrmse=errors)
        except (MarkersNotFound, Clipped, InputError) as error:
            trial, failure = replace(trial, rejected=str(error)), error
        return replace(trial, shots=shots, consistency=min(agreements, default=None)), failure

    def _errors(self, states: Array, trial: Trial) -> dict[str, float]:
        if self.training.sequences and (sequences := self._stimulus(trial).sequences):
            if problem := carry_over_problem(states, sequences):
                raise InputError(problem)
            choices = self.training.readout_choices
            return {sequences.target: validate_sequences(states, sequences, choices, self.method)}
        experiment = self.training.experiment
        return validation_nrmse(
            states,
            self.training.targets,
            self.training.rows,
            method=self.method,
            max_shift=experiment.readout.max_shift,
            keep=experiment.readout.keep,
            ridge=experiment.readout.ridge,
            seed=experiment.seed,
        )
