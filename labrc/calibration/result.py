"""What a calibration gives."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.settings.calibration_record import Record
from labrc_drivers import InstrumentError

Array = NDArray[np.float64]


class CalibrationFailed(InstrumentError):
    """The bench does not answer as a working loop would, or too faintly to be measured."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """One plot: measured points, and the curve that the calibrated loop predicts."""

    name: str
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    record: Record
    """The values (`loop`, `flaws`), their `uncertainty`, and how far the `twin` is off."""
    fits: tuple[Fit, ...]
