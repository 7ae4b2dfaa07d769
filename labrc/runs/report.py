"""The result of a run or a replay."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from labrc.analysis import METHODS, Analysis, MethodResult, analyse
from labrc.analysis.scaling import node_scales, unscaled
from labrc.analysis.sequence_results import SequenceResult
from labrc.analysis.tally import TALLY_KEYS, Tally
from labrc.progress import Progress
from labrc.runs.tallies import classes_of, tally_of
from labrc.settings.experiment import Experiment
from labrc.storage.recording import Recording
from labrc.tasks.channel import SymbolErrors, count_symbol_errors
from labrc.tasks.memory import KINDS, MemoryCapacity, kind_and_delays, memory_capacity
from labrc.tasks.rests import carry_over_problem
from labrc.tasks.stimulus import Stimulus
from labrc.views.shown import Columns, Shown, columns_of
from labrc.views.style import counted as counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse_states(
    states: NDArray[np.float64],
    stimulus: Stimulus,
    *,
    methods: Sequence[str] = METHODS,
    curves: bool | Sequence[int] = True,
    progress: Progress | None = None,
) -> Analysis:
    """The one analysis that runs, replays and live shots share."""
    readout = stimulus.experiment.readout
    if stimulus.sequences is not None:
        from labrc.analysis.sequence_compare import analyse_sequences

        progress = progress or Progress()
        if problem := carry_over_problem(states, stimulus.sequences):
            progress.warn(problem)
        return analyse_sequences(
            states,
            stimulus.inputs,
            stimulus.sequences,
            stimulus.readout_choices,
            methods=methods,
            curves=curves,
            progress=progress,
        )
    scales = node_scales(states, stimulus.rows) if readout.standardise else None
    analysis = analyse(
        states if scales is None else states / scales,
        stimulus.inputs,
        stimulus.targets,
        stimulus.rows,
        max_shift=readout.max_shift,
        keep=readout.keep,
        ridge=readout.ridge,
        seed=stimulus.experiment.seed,
        methods=methods,
        curves=curves,
        progress=progress,
    )
    return analysis if scales is None else unscaled(analysis, scales)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Shown):
    """`recording`, `results`, `result`, `states`, `analysis` and `to_json` are public."""

    data: Recording
    stimulus: Stimulus
    """As analysed: the recording's, with any settings of the replay."""
    analysis: Analysis
    replayed: bool

    @property
    def recording(self) -> Path:
        return self.data.path

    @property
    def experiment(self) -> Experiment:
        return self.stimulus.experiment

    @property
    def states(self) -> NDArray[np.float64]:
        return self.data.states

    @property
    def results(self) -> tuple[MethodResult, ...]:
        return self.analysis.results

    def result(self, target: str, method: str) -> MethodResult:
        return self.analysis.result(target, method)

    @property
    def classes(self) -> tuple[str, ...]:
        """In the order of a confusion matrix's rows and columns. Empty if the task has none."""
        return classes_of(self.stimulus)

    def tally(self, result: MethodResult) -> Tally | None:
        """Its `accuracy`, `interval`, `errors` and `confusion`, where the task has classes."""
        return tally_of(self.stimulus, result)

    def symbol_errors(self, result: MethodResult) -> SymbolErrors | None:
        """For the channel task. `random` is a mean over draws, with no output to count."""
        if self.experiment.task.name != "channel" or result.output is None:
            return None
        return count_symbol_errors(result.wanted, result.output)

    @cached_property
    def memory(self) -> MemoryCapacity | None:
        """For the memory task."""
        return memory_capacity(self.results) if self.experiment.task.name == "memory" else None

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        analysis, agreement = self.analysis, self.data.agreement
        return {
            "recording": str(self.recording),
            "source": self.data.origin.source,
            "shots": len(self.data.shot_details),
            **{
                key: value if math.isfinite(value) else None
                for key, value in (asdict(agreement) if agreement else {}).items()
            },
            "max_shift": analysis.max_shift,
            "keep": analysis.keep,
            "rank": analysis.rank,
            "rank_is_lower_bound": analysis.rank_is_lower_bound,
            **({"memory": _memory_json(self.memory)} if self.memory else {}),
            **({"classes": list(self.classes)} if self._has_tallies else {}),
            "results": self._results_json(),
        }

    @property
    def _has_tallies(self) -> bool:
        """Sequences with numbers for labels keep the keys, with no values."""
        return bool(self.classes) or self.stimulus.sequences is not None

    def _tally_json(self, result: MethodResult) -> dict[str, Any]:
        if not self._has_tallies:
            return {}
        tally = self.tally(result)
        facts = tally.to_json() if tally else dict.fromkeys(TALLY_KEYS)
        if isinstance(result, SequenceResult):
            facts |= {"pooling": result.pooling, "validation_nrmse": result.validation_nrmse}
        return facts

    def _results_json(self) -> list[dict[str, Any]]:
        if self.memory:
            return _pooled_json(self.results, self.memory)
        return [
            {
                "target": result.target,
                "method": result.method,
                "nrmse": result.nrmse,
                "nmse": result.nmse,
                "ridge": result.ridge,
                "columns": [list(column) for column in result.columns],
                **self._symbols_json(result),
                **self._tally_json(result),
            }
            for result in self.results
        ]

    def _symbols_json(self, result: MethodResult) -> dict[str, Any]:
        if self.experiment.task.name != "channel":
            return {}
        count = self.symbol_errors(result)
        return {
            "symbols": len(result.wanted),
            "symbol_errors": count and count.errors,
            "symbol_error_rate": count and count.rate,
            "symbol_error_interval": count and list(count.interval),
        }

    def _heading(self) -> str:
        nodes, task = counted(self.analysis.nodes, "node"), self.experiment.task.name
        return f"Report of {self.recording}: {task}, {nodes}, {self.data.origin.source}"

    def _columns(self) -> Columns:
        """As the JSON has them, but with a count of columns and without what fits no cell."""
        return columns_of(
            [
                {key: value for key, value in row.items() if key != "confusion"}
                | {"columns": len(row["columns"]) or self.analysis.keep}
                for row in self._results_json()
            ]
        )

    def _figure(self) -> "Figure":
        from labrc.views.figures import report_figure

        return report_figure(self)

    def __repr__(self) -> str:
        lines = [f"Report of {self.recording}"]
        for row in self._results_json():
            line = "{target:>12} {method:>10}  NRMSE {nrmse:.4g}"
            line += "  capacity {capacity:.2f}" if self.memory else ""
            line += "" if row.get("accuracy") is None else "  accuracy {accuracy:.4f}"
            lines.append(line.format_map(row))
        return "\n".join(lines)


def _pooled_json(results: Sequence[MethodResult], memory: MemoryCapacity) -> list[dict[str, Any]]:
    """One result for each kind of memory and each method, in place of one for each delay."""
    groups: dict[tuple[str, str], list[MethodResult]] = {}
    for result in results:
        if result.method in memory.by_delay:
            groups.setdefault((kind_and_delays(result.target)[0], result.method), []).append(result)
    pooled = []
    for (kind, method), group in groups.items():
        nmse = float(np.mean([result.nmse for result in group]))
        columns = dict.fromkeys(column for result in group for column in result.columns)
        pooled.append(
            {
                "target": kind,
                "method": method,
                "nrmse": math.sqrt(nmse),
                "nmse": nmse,
                "ridge": float(np.median([result.ridge for result in group])),
                "columns": [list(column) for column in columns],
                "capacity": memory.total(method, kind),
            }
        )
    return pooled


def _memory_json(memory: MemoryCapacity) -> dict[str, Any]:
    return {
        "threshold": memory.threshold,
        "cut_short": memory.cut_short(),
        "from_shifts_alone": memory.total("input_only"),
        "capacity": {
            method: {kind: memory.total(method, kind) for kind in KINDS}
            | {"total": memory.total(method)}
            for method in memory.by_delay
        },
        "by_delay": {
            method: {kind: memory.profile(method, kind) for kind in KINDS}
            for method in memory.by_delay
        },
    }
