"""Waveform generators that speak SCPI."""

from labrc_simulator.emulators.awgs.afg import Afg3000, Afg31000
from labrc_simulator.emulators.awgs.awg5200 import Awg5200, Awg70001
from labrc_simulator.emulators.awgs.generator import (
    MOST_CYCLES_PLAYED,
    OPEN_CIRCUIT_OHM,
    SINE,
    Generator,
    ScpiGenerator,
)
from labrc_simulator.emulators.awgs.trueform import Trueform33500, Trueform33600

__all__ = [
    "MOST_CYCLES_PLAYED",
    "OPEN_CIRCUIT_OHM",
    "SINE",
    "Afg3000",
    "Afg31000",
    "Awg5200",
    "Awg70001",
    "Generator",
    "ScpiGenerator",
    "Trueform33500",
    "Trueform33600",
]
