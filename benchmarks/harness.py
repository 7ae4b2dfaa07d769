"""What every benchmark shares. A `bench_*.py` module has `measure() -> Iterator[Figure]`."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Figure:
    work: str
    against: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def best_time_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, which other load on the machine disturbs least."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def best_times_in_turns_s(
    *works: Callable[[], object], turns: int, repeats: int = 1
) -> list[float]:
    """Each work's shortest time. They take turns, so that a busy spell falls on all of them."""
    rounds_s = [[best_time_s(work, repeats) for work in works] for _ in range(turns)]
    return [min(times_s) for times_s in zip(*rounds_s, strict=True)]
