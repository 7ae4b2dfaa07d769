"""What a calibration gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc.settings.calibration_record import Record
from labrc_drivers import InstrumentError

Array = NDArray[np.float64]


class CalibrationFailed(InstrumentError):
    """The bench does not answer as a working loop would, or too faintly to be measured."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """One plot: measured points, and the curve that the calibrated loop predicts."""

    name: str = ""
    """Says which plot this is. A later one of the same name takes its place."""
    title: str
    x_label: str
    y_label: str
    x: Array
    measured: Array
    model_x: Array
    model: Array
    """Empty while the loop is still being measured."""
    log_x: bool = False


def points_only(
    name: str, title: str, x_label: str, y_label: str, x: ArrayLike, measured: ArrayLike
) -> Fit:
    return Fit(
        name=name,
        title=title,
        x_label=x_label,
        y_label=y_label,
        x=np.asarray(x, dtype=np.float64),
        measured=np.asarray(measured, dtype=np.float64),
        model_x=np.empty(0),
        model=np.empty(0),
    )


class NoModel(Exception):
    """The loop responds, but not as any set of parts does. The text says what was seen."""

    def __init__(self, seen: str, *fits: Fit) -> None:
        super().__init__(seen)
        self.fits = fits


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    record: Record
    """The values (`loop`, `parts`, `flaws`), their `uncertainty`, and how far the `twin` is off."""
    fits: tuple[Fit, ...]
