"""Where a calibration is kept."""

from datetime import UTC, datetime
from pathlib import Path

from labrc.calibration.figure import calibration_figure
from labrc.calibration.result import Calibration
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.calibration_record import next_record_path
from labrc.storage import files
from labrc.views.figures import save_figure


def record_path(bench: Bench) -> Path:
    """Beside the bench file. A built-in bench has none, and never takes its records up."""
    beside = bench.path or Path("recordings") / f"built-in-{bench.name}.toml"
    return next_record_path(beside, datetime.now(UTC))


def save_calibration(
    calibration: Calibration, bench: Bench, progress: Progress
) -> tuple[Path, Path | None]:
    """Save the record and its figure, and return their paths. Load the bench again to use it.

    The record stands even if the figure cannot be saved, so that is only a warning.
    """
    path = record_path(bench)
    files.write_text(path, calibration.record.to_toml())
    figure = files.free_path(path.with_name(path.name.removesuffix(".toml") + ".png"))
    try:
        save_figure(calibration_figure(calibration), figure)
    except InputError as error:
        progress.warn(str(error))
        return path, None
    return path, figure
