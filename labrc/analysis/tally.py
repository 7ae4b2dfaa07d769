"""Counting right and wrong answers."""

from dataclasses import dataclass

import numpy as np

_CONFIDENCE = 0.95
TALLY_KEYS = ("accuracy", "accuracy_interval", "errors", "confusion")


def share_interval(count: float, total: float) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for `count / total`, which holds near 0 and 1 too."""
    from scipy.special import betaincinv

    others, tail = total - count, (1 - _CONFIDENCE) / 2
    return (
        float(betaincinv(count, others + 1, tail)) if count else 0.0,
        float(betaincinv(count + 1, others, 1 - tail)) if others else 1.0,
    )


@dataclass(frozen=True, eq=False)
class Tally:
    """`confusion[i, j]` counts those of class `i` that were taken for class `j`.

    The counts are whole, unless they are means over draws.
    """

    confusion: np.ndarray

    @classmethod
    def of(cls, wanted: np.ndarray, answers: np.ndarray, class_count: int) -> "Tally":
        pairs = (wanted * class_count + answers).astype(np.intp)
        return cls(np.bincount(pairs, minlength=class_count**2).reshape(class_count, class_count))

    @property
    def total(self) -> int:
        return round(float(self.confusion.sum()))

    @property
    def errors(self) -> float:
        return round(self.total - self.confusion.trace().item(), 9)

    @property
    def accuracy(self) -> float:
        return 1 - self.errors / self.total

    @property
    def interval(self) -> tuple[float, float]:
        """Of the accuracy."""
        return share_interval(self.total - self.errors, self.total)

    def to_json(self) -> dict[str, object]:
        values = (self.accuracy, list(self.interval), self.errors, self.confusion.tolist())
        return dict(zip(TALLY_KEYS, values, strict=True))
