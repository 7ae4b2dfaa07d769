"""The points of a sweep, each checked before any shot is taken."""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from labrc.acquisition.shots import require_shot_memory
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.settings.bench import Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import overridden, split_overrides
from labrc.sweeps.values import MOST_POINTS, value_text
from labrc.tasks.stimulus import Stimulus, check_readout, for_reservoir, make_stimulus

_LONGEST_NAME = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """All that a worker needs for one point, with no access to this computer's files."""

    experiment: Experiment
    bench: Bench
    series: Stimulus | None
    """Read from the user's file. Other tasks are made from the seed, where they are played."""

    def stimulus(self, progress: Progress) -> Stimulus:
        if self.series is None:
            return recorder.prepare(self.experiment, self.bench, progress)
        stimulus = for_reservoir(self.series, self.experiment)
        check_readout(stimulus)
        require_shot_memory(stimulus)
        return stimulus


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    index: int
    values: dict[str, Any]
    file_name: str
    setup: Setup | InputError
    """An error where values that each work elsewhere in the grid do not work together."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    bench: Bench
    vary: dict[str, list[Any]]
    points: tuple[Point, ...]
    """In the order of nested loops, with the last key innermost."""


def label_of(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value):.60}" for key, value in values.items())


def plan_sweep(
    experiment: Experiment,
    bench: Bench,
    vary: Mapping[str, Sequence[Any]],
    progress: Progress | None = None,
) -> Plan:
    """Refuses an unknown key, and any value that no point of the grid could take."""
    progress = progress or Progress()
    grid = {key: _checked_values(key, values, bench) for key, values in vary.items()}
    if not grid:
        raise InputError("There is nothing to vary. Add --vary KEY=V1,V2,...")
    count = math.prod(map(len, grid.values()))
    if count > MOST_POINTS:
        raise InputError(
            f"The grid has {count:,} points, and a sweep takes up to {MOST_POINTS:,}. "
            "Vary fewer values."
        )
    series: dict[str, Stimulus] = {}
    points = []
    for index, combination in enumerate(itertools.product(*grid.values())):
        progress.step("Checking the points", index, count)
        values = dict(zip(grid, combination, strict=True))
        setup: Setup | InputError
        try:
            setup = _setup(experiment, bench, values, series, progress.nested())
        except InputError as error:
            setup = error
        points.append(Point(index=index, values=values, file_name=_file_name(values), setup=setup))
    _require_every_value_usable(points)
    return Plan(bench=bench, vary=grid, points=tuple(points))


def _checked_values(key: str, values: Sequence[Any], bench: Bench) -> list[Any]:
    if isinstance(values, str) or not len(values) or any(value is None for value in values):
        raise InputError(f"{key} has the values {values!r:.80}. Give a list of one or more.")
    if not bench.is_simulated and key.startswith("bench.") and not key.startswith("bench.loop."):
        raise InputError(
            f"{key} cannot vary while the instruments of {bench.name} are open; of a real "
            "bench's keys only bench.loop.* can. Run a sweep for each value, with --set."
        )
    plain: list[Any] = overridden({}, {"values": list(values)})["values"]
    text, times = Counter(map(value_text, plain)).most_common(1)[0]
    if times > 1:
        raise InputError(
            f"{key} has the value {text} {times} times. Give it once; to repeat a point, vary "
            "seed or set acquisition.repeats."
        )
    return plain


def _setup(
    experiment: Experiment,
    bench: Bench,
    values: Mapping[str, Any],
    series: dict[str, Stimulus],
    progress: Progress,
) -> Setup:
    for_experiment, for_bench = split_overrides(values)
    experiment = experiment.changed(for_experiment)
    bench = load_bench(bench, for_bench) if for_bench else bench
    kind = experiment.reservoir.kind
    if kind == "imported" or (kind == "tanh" and not bench.is_simulated):
        raise InputError(
            f'reservoir.kind "{kind}" cannot be played on the bench {bench.name}. '
            'Set the kind to "delay".'
        )
    # Raises if the loop is not known.
    recorder.origin_of(bench, experiment)
    task = experiment.task.model_dump_json()
    if experiment.task.name == "sequences":
        # The seed draws the split.
        task += str(experiment.seed)
    if experiment.task.name in ("series", "sequences") and task not in series:
        series[task] = make_stimulus(experiment, progress)
    return Setup(experiment=experiment, bench=bench, series=series.get(task))


def _require_every_value_usable(points: Sequence[Point]) -> None:
    def pairs(point: Point) -> set[tuple[str, str]]:
        return {(key, value_text(value)) for key, value in point.values.items()}

    usable = set().union(*(pairs(point) for point in points if isinstance(point.setup, Setup)))
    for point in points:
        if isinstance(point.setup, InputError) and not pairs(point) <= usable:
            raise InputError(f"At {label_of(point.values)}: {point.setup}") from point.setup


def _short_keys(keys: Sequence[str]) -> dict[str, str]:
    """Each key without its tables, where that is enough to tell it from the others."""
    leaves = {key: key.rpartition(".")[2] for key in keys}
    counts = Counter(leaves.values())
    return {key: leaf if counts[leaf] == 1 else key for key, leaf in leaves.items()}


def _file_name(values: Mapping[str, Any]) -> str:
    """From the values alone, so that a point keeps its name when the grid grows."""
    keys = _short_keys(sorted(values))
    name = "_".join(f"{short}={value_text(values[key])}" for key, short in keys.items())
    # Some file systems ignore case, and each forbids characters of its own.
    safe = re.sub(r"[^a-z0-9=_.+-]+", "-", name.lower())[:_LONGEST_NAME]
    if safe != name or any(isinstance(value, str) and "=" in value for value in values.values()):
        safe += "_" + hashlib.sha256(ascii(sorted(values.items())).encode()).hexdigest()[:10]
    return f"{safe}.h5"
