"""Waveform generators that speak SCPI."""

from labrc_simulator.emulators.awgs.afg import Afg3000, Afg31000
from labrc_simulator.emulators.awgs.awg5200 import Awg5200, Awg70001
from labrc_simulator.emulators.awgs.generator import OPEN_CIRCUIT_OHM, SINE, Generator
from labrc_simulator.emulators.awgs.trueform import Trueform33500, Trueform33600

__all__ = [
    "OPEN_CIRCUIT_OHM",
    "SINE",
    "Afg3000",
    "Afg31000",
    "Awg5200",
    "Awg70001",
    "Generator",
    "Trueform33500",
    "Trueform33600",
]
