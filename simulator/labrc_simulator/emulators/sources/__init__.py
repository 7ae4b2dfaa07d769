"""Laser controllers, bias sources and attenuators."""

from labrc_simulator.emulators.output import LEVEL
from labrc_simulator.emulators.sources.attenuators import N7752, Hp8156, Mbx
from labrc_simulator.emulators.sources.keithley import (
    NOT_MEASURED,
    Keithley2400,
    Keithley2410,
    Keithley2450,
)
from labrc_simulator.emulators.sources.lasers import Cld1015, Itc4000, Ldc4000
from labrc_simulator.emulators.sources.supplies import E36312, BenchSupply, Dp832, Supply

__all__ = [
    "E36312",
    "LEVEL",
    "N7752",
    "NOT_MEASURED",
    "BenchSupply",
    "Cld1015",
    "Dp832",
    "Hp8156",
    "Itc4000",
    "Keithley2400",
    "Keithley2410",
    "Keithley2450",
    "Ldc4000",
    "Mbx",
    "Supply",
]
