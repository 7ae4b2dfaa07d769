"""The result of a run or a replay."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.analysis import METHODS, Analysis, MethodResult, analyse
from labrc.progress import Progress
from labrc.settings.experiment import Experiment
from labrc.storage.recording import Recording
from labrc.tasks.stimulus import Stimulus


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
    return analyse(
        states,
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report:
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
            "results": [
                {
                    "target": result.target,
                    "method": result.method,
                    "nrmse": result.nrmse,
                    "nmse": result.nmse,
                    "ridge": result.ridge,
                    "columns": [list(column) for column in result.columns],
                }
                for result in self.results
            ],
        }

    def __repr__(self) -> str:
        rows = (f"{r.target:>12} {r.method:>10}  NRMSE {r.nrmse:.4g}" for r in self.results)
        return "\n".join([f"Report of {self.recording}", *rows])
