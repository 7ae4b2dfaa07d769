"""Applying a saved readout to sequences."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrc.analysis.sequence_ridge import nrmse_of, probabilities
from labrc.analysis.sequences import Sequences
from labrc.analysis.tally import Tally
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.readouts.model import TrainedReadout
from labrc.settings.experiment import Experiment
from labrc.tasks.rests import carry_over_problem

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class SequenceAnswers:
    """An answer for every sequence. Those that are tested and have a label are scored."""

    sequences: Sequences
    """With the readout's classes."""
    outputs: Array
    """(sequences, classes) probabilities, or one column of numbers."""

    @property
    def answers(self) -> Array:
        """In the form of `sequences.labels`."""
        if not self.sequences.classes:
            return self.outputs[:, 0]
        return self.outputs.argmax(axis=1).astype(np.float64)

    @property
    def texts(self) -> list[str] | list[float]:
        sequences = self.sequences
        return sequences.label_texts(self.answers) if sequences.classes else self.answers.tolist()

    @property
    def scored(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.sequences.is_test & ~np.isnan(self.sequences.labels))

    @property
    def nrmse(self) -> float:
        return nrmse_of(self.outputs[self.scored], self.sequences.wanted[self.scored])

    @property
    def tally(self) -> Tally | None:
        classes, scored = self.sequences.classes, self.scored
        if not (classes and len(scored)):
            return None
        return Tally.of(self.sequences.labels[scored], self.answers[scored], len(classes))


def require_same_kind(readout: TrainedReadout, experiment: Experiment, name: str) -> None:
    kinds = {True: "sequences", False: "a series"}
    if (has_sequences := experiment.task.name == "sequences") != bool(readout.pooling):
        raise InputError(
            f"{name} holds {kinds[has_sequences]}, but the readout was trained on "
            f"{kinds[not has_sequences]}. Train a readout on that kind of data."
        )


def answer_sequences(
    readout: TrainedReadout, states: Array, sequences: Sequences, progress: Progress
) -> SequenceAnswers:
    if problem := carry_over_problem(states, sequences):
        progress.warn(problem)
    scores = np.empty((len(sequences), len(readout.targets)))
    for number, row in enumerate(scores):
        progress.step("Applying the readout", number, len(scores))
        row[:] = list(readout.scores(states[sequences.rows_of(number)]).values())
    return SequenceAnswers(
        sequences=_in_classes_of(readout, sequences, progress),
        outputs=probabilities(scores, readout.sharpness) if readout.classes else scores,
    )


def _in_classes_of(readout: TrainedReadout, sequences: Sequences, progress: Progress) -> Sequences:
    """Classes are matched by name, since another recording may have others."""
    if bool(readout.classes) != bool(sequences.classes):
        kinds = ("classes", "numbers") if sequences.classes else ("numbers", "classes")
        progress.warn("The labels are {}, and the readout gives {}: none is scored.".format(*kinds))
        return replace(sequences, classes=readout.classes, labels=np.full(len(sequences), np.nan))
    if not readout.classes:
        return sequences
    if strangers := [name for name in sequences.classes if name not in readout.classes]:
        progress.warn(
            f"The readout does not know {len(strangers)} of the classes, such as '{strangers[0]}'. "
            "Their sequences are not scored."
        )
    indices = {name: float(index) for index, name in enumerate(readout.classes)}
    labels = [indices.get(name, np.nan) for name in sequences.label_texts(sequences.labels)]
    return replace(sequences, classes=readout.classes, labels=np.array(labels))
