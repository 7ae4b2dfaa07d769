"""Measuring a bench's loop through its four instruments, with the loop closed."""

from labrc.calibration.figure import calibration_figure
from labrc.calibration.procedure import calibrate
from labrc.calibration.result import Calibration, CalibrationFailed, Fit
from labrc.calibration.saving import save_calibration

__all__ = [
    "Calibration",
    "CalibrationFailed",
    "Fit",
    "calibrate",
    "calibration_figure",
    "save_calibration",
]
