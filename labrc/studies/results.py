"""What a study returns: plain numbers, and panels that any front end can draw."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from labrc.settings.experiment import Experiment

Curve = dict[str, Any]
"""`target`, and for each quantity one value or a list with one for each point."""


@dataclass(frozen=True, kw_only=True)
class Line:
    label: str
    x: list[float]
    y: list[float]
    colour: str
    spread: list[float] | None = None
    """Half the height of each error bar."""
    reference: bool = False
    """Drawn dotted, with no markers."""


@dataclass(frozen=True, kw_only=True)
class Panel:
    title: str
    """May hold a user's text."""
    x_label: str
    y_label: str
    lines: list[Line]
    log_y: bool = False


@dataclass(frozen=True, kw_only=True)
class Part:
    """One figure of a study and its numbers. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    experiment: Experiment
    masks: int
    curves: list[Curve]
    """Means over the masks."""
    by_mask: list[Curve]
    panels: list[list[Panel]]
    """Row by row."""


@dataclass(frozen=True, kw_only=True)
class Claim:
    subject: str
    paper: str
    ours: str
    rule: str
    """What `ours` must do for the claim to hold."""
    holds: bool


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str
    parts: list[Part]
    claims: list[Claim] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """What was saved, the page first."""

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints. The curves of a study's first part also stand at the top."""
        return {
            "study": self.name,
            "curves": self.parts[0].curves,
            "parts": {
                part.name: {
                    "experiment": part.experiment.values(),
                    "masks": part.masks,
                    "curves": part.curves,
                }
                for part in self.parts
            },
            "claims": [asdict(claim) for claim in self.claims],
            "notes": self.notes,
            "files": [str(path) for path in self.files],
        }


def columns_of(curves: list[Curve]) -> dict[str, list[Any]]:
    """The curves as one table, with a row for each point."""
    columns: dict[str, list[Any]] = {key: [] for key in curves[0]}
    for curve in curves:
        points = max((len(value) for value in curve.values() if isinstance(value, list)), default=1)
        for key, value in curve.items():
            columns[key] += value if isinstance(value, list) else [value] * points
    return columns


def table_of(curves: list[Curve]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows for a person to read."""
    columns = columns_of(curves)
    rows = zip(*columns.values(), strict=True)
    return list(columns), [[_rounded(value) for value in row] for row in rows]


def _rounded(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
