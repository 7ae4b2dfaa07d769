"""What an analysis of sequences adds to a result and to the curves."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from labrc.analysis.results import Curves, MethodResult
from labrc.analysis.tally import Tally


@dataclass(frozen=True, kw_only=True, eq=False)
class SequenceResult(MethodResult):
    """`test_rows` are the numbers of the test sequences.

    For classes, `wanted` and `output` are indices into the classes, `weights` is (columns,
    classes), the class with the largest score wins, and `nrmse` is that of the probabilities,
    `softmax(sharpness * scores)`. `random` has only the means over its draws.
    """

    pooling: str
    validation_nrmse: float
    tally: Tally | None
    """None where the labels are numbers."""
    scores: np.ndarray | None = None
    """(test sequences, classes), or one column for numbers."""
    intercepts: np.ndarray | None = None
    sharpness: float = 1.0

    @property
    def accuracy(self) -> float | None:
        return self.tally.accuracy if self.tally else None

    @property
    def errors(self) -> float | None:
        return self.tally.errors if self.tally else None

    @property
    def confusion(self) -> np.ndarray | None:
        return self.tally.confusion if self.tally else None


@dataclass(frozen=True, kw_only=True, eq=False)
class SequenceCurves(Curves):
    accuracy: dict[str, np.ndarray]
    """Empty where the labels are numbers."""


def best_validated(results: Iterable[MethodResult]) -> SequenceResult:
    """Of the readouts of the states, that which did best on the training sequences."""
    own = [result for result in results if isinstance(result, SequenceResult)]
    candidates = [result for result in own if result.method not in ("random", "input_only")]
    return min(candidates, key=lambda result: result.validation_nrmse)
