"""Calibrate a bench, and save its record."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labrc import calibration
from labrc.api.arguments import experiment_of
from labrc.api.benches import AnyBench, access_to
from labrc.calibration.procedure import check_delay_hint
from labrc.calibration.result import Fit
from labrc.calibration.saving import record_path
from labrc.progress import Progress
from labrc.settings.calibration_words import findings, quantities
from labrc.settings.toml_files import Overrides
from labrc.storage.files import require_writable
from labrc.views.progress_bars import shown
from labrc.views.shown import Columns, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedCalibration(Shown):
    """`path`, `figure`, `loop` and `to_json` are public."""

    calibration: calibration.Calibration
    path: Path
    """Of the record. Given as a bench, it is the bench's simulated twin."""
    figure: Path | None
    is_taken_up: bool
    """Whether later work on the bench uses it. A built-in bench takes no record."""

    @property
    def loop(self) -> dict[str, Any]:
        """What was measured, by the keys of a bench file's `[loop]`."""
        return self.calibration.record.loop_values()

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        record = self.calibration.record
        tables = {"loop", "uncertainty", "flaws", "twin", "twin_trusted", "bursts"}
        paths = {"record": str(self.path), "figure": self.figure and str(self.figure)}
        parts = {
            "parts": record.parts.model_dump(exclude_none=True),
            "parts_uncertainty": record.parts_uncertainty,
            "findings": findings(record),
        }
        return paths | record.model_dump(include=tables) | parts

    def _heading(self) -> str:
        record = self.calibration.record
        saved = f"Calibration of {record.bench} ({record.source}), saved as {self.path}"
        return f"{saved}. {findings(record)}"

    def _columns(self) -> Columns:
        record = self.calibration.record
        found = quantities(record)
        return {
            "key": [quantity.key for quantity in found],
            "value": [quantity.value for quantity in found],
            "uncertainty": [quantity.uncertainty for quantity in found],
        }

    def _figure(self) -> "Figure":
        return calibration.calibration_figure(self.calibration)


def calibrate(
    bench: AnyBench = "ideal",
    *,
    delay_hint_s: float | None = None,
    settings: Overrides | None = None,
    on_fit: Callable[[Fit], None] = lambda fit: None,
    progress: Progress | None = None,
) -> SavedCalibration:
    """Measure the loop, and save a dated record beside the bench file, which later work uses.

    Only a delay of more than about 200 us needs the hint. `on_fit` gets each step's plot.
    """
    check_delay_hint(delay_hint_s)
    access = access_to(bench)
    experiment, overrides = experiment_of(None, settings)
    # A damaged record must not stand in the way of a new one.
    loaded = access._loaded(overrides, use_record=False)
    require_writable(record_path(loaded))
    with shown(progress) as progress, access._session(loaded, experiment, progress) as session:
        result = calibration.calibrate(session, progress, delay_hint_s=delay_hint_s, on_fit=on_fit)
        # Saved first, so that a fault in switching off cannot lose it.
        path, figure = calibration.save_calibration(result, loaded, progress)
        access._take_up_record()
    return SavedCalibration(
        calibration=result, path=path, figure=figure, is_taken_up=loaded.path is not None
    )
