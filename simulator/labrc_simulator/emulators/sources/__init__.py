"""Laser controllers and bias sources."""

from labrc_simulator.emulators.sources.keithley import Keithley2400, Keithley2410, Keithley2450
from labrc_simulator.emulators.sources.lasers import Cld1015, Itc4000, Ldc4000
from labrc_simulator.emulators.sources.supplies import E36312, Dp832

__all__ = [
    "E36312",
    "Cld1015",
    "Dp832",
    "Itc4000",
    "Keithley2400",
    "Keithley2410",
    "Keithley2450",
    "Ldc4000",
]
