"""Which rows of a recording train a readout, and which test it."""

from dataclasses import dataclass
from numbers import Integral

from labrc.errors import InputError


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def held_out_count(training_rows: int) -> int:
    """How many of the last training rows validation holds out."""
    return max(2, training_rows // 5)


@dataclass(frozen=True)
class Rows:
    """`washout` rows are dropped, the next `train` rows train and the next `test` rows test."""

    washout: int
    train: int
    test: int

    def __post_init__(self) -> None:
        for name in ("washout", "train", "test"):
            require_whole(name, getattr(self, name), 0)

    @property
    def total(self) -> int:
        return self.washout + self.train + self.test

    def training(self, max_shift: int = 0) -> range:
        """The training rows that have `max_shift` rows before them."""
        return range(max(self.washout, max_shift), self.washout + self.train)

    def testing(self) -> range:
        return range(self.washout + self.train, self.total)
