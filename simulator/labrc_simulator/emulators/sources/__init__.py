"""Laser controllers, bias sources and attenuators."""

from labrc_simulator.emulators.sources.attenuators import N7752, Hp8156, Mbx
from labrc_simulator.emulators.sources.keithley import Keithley2400, Keithley2410, Keithley2450
from labrc_simulator.emulators.sources.lasers import Cld1015, Itc4000, Ldc4000
from labrc_simulator.emulators.sources.supplies import E36312, Dp832

__all__ = [
    "E36312",
    "N7752",
    "Cld1015",
    "Dp832",
    "Hp8156",
    "Itc4000",
    "Keithley2400",
    "Keithley2410",
    "Keithley2450",
    "Ldc4000",
    "Mbx",
]
