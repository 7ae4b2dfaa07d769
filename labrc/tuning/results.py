"""What a search found, as plain data and as an experiment file."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labrc.settings.experiment import Experiment, experiment_file_text
from labrc.tuning.space import Range, key_of
from labrc.views.shown import Columns, Shown, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTE = "# labrc tune: "


@dataclass(frozen=True, kw_only=True)
class Trial:
    number: int
    """From 1, over the twin and the bench together."""
    on_twin: bool
    is_start: bool
    settings: dict[str, Any]
    """The searched keys of `[reservoir]`, and knobs as `knobs.NAME`."""
    shots: int
    nrmse: float | None = None
    """The geometric mean of `target_nrmse`; None if the point was rejected."""
    target_nrmse: dict[str, float] = field(default_factory=dict)
    consistency: float | None = None
    """None if the point was shot only once."""
    rejected: str | None = None
    """Why, if it was."""

    def applied_to(self, experiment: Experiment) -> Experiment:
        return experiment.changed({key_of(k): v for k, v in self.settings.items()})


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuning(Shown):
    """A search so far. Every error in it is measured on training rows that were held out."""

    given: Experiment
    source: str
    """Of the bench: simulated, emulated or instruments."""
    method: str
    ranges: dict[str, Range]
    trials: tuple[Trial, ...] = ()
    output: Path | None = None

    def ranked(self, *, on_twin: bool = False) -> list[Trial]:
        """The points that were not rejected, best first."""
        kept = (t for t in self.trials if t.on_twin == on_twin and t.nrmse is not None)
        return sorted(kept, key=lambda trial: trial.nrmse or 0.0)

    @property
    def best(self) -> Trial | None:
        """On the bench itself, and always confirmed by a repeated shot."""
        return next(iter(self.ranked()), None)

    @property
    def start(self) -> Trial | None:
        return next((t for t in self.trials if t.is_start and not t.on_twin), None)

    @property
    def experiment(self) -> Experiment:
        """The one that was given, at the best point."""
        return self.best.applied_to(self.given) if self.best else self.given

    def shots(self, *, on_twin: bool = False) -> int:
        return sum(trial.shots for trial in self.trials if trial.on_twin == on_twin)

    def to_json(self) -> dict[str, Any]:
        return {
            "experiment": self.output and str(self.output),
            "source": self.source,
            "method": self.method,
            "shots": self.shots(),
            "twin_shots": self.shots(on_twin=True),
            "ranges": self.ranges,
            "start": self.start and asdict(self.start),
            "best": self.best and asdict(self.best),
            "trials": [asdict(trial) for trial in self.trials],
        }

    def _heading(self) -> str:
        heading = f"Tuning in {self.shots()} shots ({self.source})"
        if best := self.best:
            point = ", ".join(f"{key} {best.settings[key]:.4g}" for key in self.ranges)
            heading += f": {self.method} validation NRMSE {best.nrmse:.3g} at {point}"
        return heading

    def _columns(self) -> Columns:
        return columns_of(
            [
                {
                    "number": trial.number,
                    "on_twin": trial.on_twin,
                    **{key: trial.settings[key] for key in self.ranges},
                    "nrmse": trial.nrmse,
                    **{f"nrmse.{name}": error for name, error in trial.target_nrmse.items()},
                    "consistency": trial.consistency,
                    "shots": trial.shots,
                    "rejected": trial.rejected,
                }
                for trial in self.trials
            ]
        )

    def _figure(self) -> "Figure":
        from labrc.views.tuning_figure import tuning_figure

        return tuning_figure(self._columns(), list(self.ranges), self._heading())

    def file_text(self, path: Path, template: str = "") -> str:
        """The tuned experiment as TOML for `path`, with the comments of `template`."""
        # The reader lets no-break spaces pass, and an earlier search's note is out of date.
        lines = template.replace("\u00a0", " ").replace("\r\n", "\n").splitlines(keepends=True)
        template = "".join(line for line in lines if not line.startswith(_NOTE))
        text = experiment_file_text(self.experiment, path, template)
        if self.best is None:
            return text
        return (
            f"{_NOTE}{self.method} validation NRMSE {self.best.nrmse:.3g}, the best of "
            f"{self.shots()} shots ({self.source}).\n{text}"
        )
