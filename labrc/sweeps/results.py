"""A sweep's results as plain data, for a table, a figure or a window."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.sweeps.values import value_text
from labrc.views.shown import Columns, Shown, with_pyplot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scores = dict[tuple[str, str], float]
"""By target and method."""


@dataclass(frozen=True)
class Merits:
    nrmse: Scores
    accuracy: Scores


@dataclass(frozen=True, kw_only=True)
class PointResult:
    index: int
    values: dict[str, Any]
    recording: Path | None = None
    nrmse: Scores = field(default_factory=dict)
    resumed: bool = False
    """Whether its recording was already there."""
    error: str | None = None
    instrument_fault: bool = False
    accuracy: Scores = field(default_factory=dict)
    """Where the task has classes."""

    @property
    def status(self) -> str:
        return "failed" if self.error else "done" if self.nrmse else "waiting"


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Shown):
    """Every point of the grid in its order, those still waiting included."""

    folder: Path
    source: str
    vary: dict[str, list[Any]]
    points: tuple[PointResult, ...]
    seconds_left: float | None = None
    table: Path | None = None
    figure: Path | None = None

    @property
    def failed(self) -> list[PointResult]:
        return [point for point in self.points if point.error]

    @property
    def scored(self) -> list[tuple[str, str]]:
        """Every target and method that some point has."""
        return list(dict.fromkeys(pair for point in self.points for pair in point.nrmse))

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(target for target, _ in self.scored))

    @property
    def classified(self) -> list[str]:
        """The targets that have an accuracy by every method, and so are shown by it."""
        counted = {pair for point in self.points for pair in point.accuracy}
        lacking = {target for target, _ in set(self.scored) - counted}
        return [target for target in self.targets if target not in lacking]

    def grid(self, target: str, method: str, *, accuracy: bool = False) -> NDArray[np.float64]:
        """Test NRMSE or accuracy, with an axis for each varied key, and NaN where there is none."""
        scores = (point.accuracy if accuracy else point.nrmse for point in self.points)
        merits = [each.get((target, method), math.nan) for each in scores]
        return np.reshape(merits, [len(values) for values in self.vary.values()])

    def columns(self) -> dict[str, list[Any]]:
        """The table, with a row for each point."""

        def cell(value: Any) -> Any:
            return value if type(value) in (int, float) else value_text(value)

        points = self.points
        return {
            **{key: [cell(point.values[key]) for point in points] for key in self.vary},
            "status": [point.status for point in points],
            "recording": [point.recording and point.recording.name for point in points],
            "error": [point.error for point in points],
            **{
                f"nrmse.{target}.{method}": [point.nrmse.get((target, method)) for point in points]
                for target, method in self.scored
            },
            **{
                "accuracy.{}.{}".format(*pair): [point.accuracy.get(pair) for point in points]
                for pair in dict.fromkeys(pair for point in points for pair in point.accuracy)
            },
        }

    def plot(self, method: str = "greedy") -> "Figure":
        """Every method along one key, or `method` as a heat map over two."""
        from labrc.sweeps.figure import sweep_figure

        methods = dict.fromkeys(name for _, name in self.scored)
        if not methods:
            raise InputError("No point of the sweep has a result. `failed` lists the causes.")
        if method not in methods:
            raise InputError(f"There is no method {method!r}. Choose from {', '.join(methods)}.")
        return with_pyplot(sweep_figure(self, method))

    def _heading(self) -> str:
        done = sum(point.status == "done" for point in self.points)
        return f"Sweep in {self.folder}: {done} of {len(self.points)} points ({self.source})"

    def _columns(self) -> Columns:
        return self.columns()

    def to_json(self) -> dict[str, Any]:
        return {
            "folder": str(self.folder),
            "table": self.table and str(self.table),
            "figure": self.figure and str(self.figure),
            "source": self.source,
            "vary": self.vary,
            "failed": len(self.failed),
            "points": [
                {
                    "values": point.values,
                    "status": point.status,
                    "resumed": point.resumed,
                    "recording": point.recording and str(point.recording),
                    "error": point.error,
                    "results": [
                        {"target": target, "method": method, "nrmse": nrmse, "nmse": nrmse**2}
                        | (
                            {"accuracy": point.accuracy.get((target, method))}
                            if point.accuracy
                            else {}
                        )
                        for (target, method), nrmse in point.nrmse.items()
                    ],
                }
                for point in self.points
            ],
        }
