"""Memory capacity: how well a readout recalls past random inputs, their squares and products."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.analysis.results import MethodResult
from labrc.settings.task import Task
from labrc.tasks.signals import Signals

KINDS = ("linear", "quadratic", "cross")
# The chance that any target at all passes the threshold by luck.
_FALSE_ALARM = 0.01

Delays = tuple[int, ...]


def memory_target_count(task: Task) -> int:
    return 2 * (task.max_delay + 1) + task.max_cross_delay * (task.max_cross_delay + 1) // 2


def memory_signals(task: Task, row_count: int, random: np.random.Generator) -> Signals:
    """The targets are Legendre polynomials of uniform inputs, so no two overlap."""
    longest = max(task.max_delay, task.max_cross_delay)
    padded = np.concatenate([np.full(longest, np.nan), random.uniform(-1, 1, row_count)])
    past = [padded[longest - delay :][:row_count] for delay in range(longest + 1)]
    delays = range(task.max_delay + 1)
    pairs = combinations(range(task.max_cross_delay + 1), 2)
    return Signals(
        past[0],
        {f"linear_{delay}": past[delay] for delay in delays}
        | {f"quadratic_{delay}": 3 * past[delay] ** 2 - 1 for delay in delays}
        | {f"cross_{first}_{second}": past[first] * past[second] for first, second in pairs},
    )


def kind_and_delays(target: str) -> tuple[str, Delays]:
    kind, *delays = target.split("_")
    return kind, tuple(map(int, delays))


def pooled_nrmse(nrmse: Mapping[str, ArrayLike]) -> dict[str, NDArray[np.float64]]:
    """One error for each kind: the root of its targets' mean NMSE."""
    groups: dict[str, list[ArrayLike]] = {}
    for target, errors in nrmse.items():
        groups.setdefault(kind_and_delays(target)[0], []).append(errors)
    return {kind: np.sqrt(np.square(np.array(group)).mean(0)) for kind, group in groups.items()}


@dataclass(frozen=True, kw_only=True)
class MemoryCapacity:
    """`by_delay[method][kind][delays]` is `1 - NMSE` on the test rows, or 0 below `threshold`."""

    threshold: float
    by_delay: dict[str, dict[str, dict[Delays, float]]]

    def total(self, method: str, kind: str | None = None) -> float:
        kinds = KINDS if kind is None else [kind]
        return float(sum(sum(self.by_delay[method][kind].values()) for kind in kinds))

    def profile(self, method: str, kind: str) -> list[float]:
        """The capacity at each delay from 0. A product counts at the longer of its two."""
        capacities = self.by_delay[method][kind]
        longer = np.array([delays[-1] for delays in capacities], dtype=np.intp)
        return np.bincount(longer, list(capacities.values())).tolist()

    def cut_short(self) -> list[str]:
        """The kinds that some method still recalls at the longest delay that was asked for."""
        return [
            kind
            for kind in KINDS
            if any(any(self.profile(method, kind)[-1:]) for method in self.by_delay)
        ]


def memory_capacity(results: Iterable[MethodResult]) -> MemoryCapacity:
    """`random` is left out: the square of its mean NRMSE would overstate its capacity."""
    readouts = [result for result in results if result.method != "random"]
    # 1 - NMSE is at most the squared correlation of output and target. If the two are unrelated,
    # that correlation is normal, with a variance of 1 / rows.
    chance = _FALSE_ALARM / len({result.target for result in readouts})
    threshold = NormalDist().inv_cdf(chance / 2) ** 2 / min(len(r.wanted) for r in readouts)
    by_delay: dict[str, dict[str, dict[Delays, float]]] = {}
    for result in readouts:
        kind, delays = kind_and_delays(result.target)
        capacity = 1 - result.nmse
        kinds = by_delay.setdefault(result.method, {kind: {} for kind in KINDS})
        kinds[kind][delays] = capacity if capacity > threshold else 0.0
    return MemoryCapacity(threshold=threshold, by_delay=by_delay)
