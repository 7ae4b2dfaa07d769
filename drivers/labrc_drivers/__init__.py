"""The roles of a bench, and drivers for real instruments."""

from labrc_drivers.errors import InstrumentError, Stopped
from labrc_drivers.roles import (
    Attenuator,
    Awg,
    AwgCapabilities,
    AwgSettings,
    BiasSource,
    Digitizer,
    DigitizerCapabilities,
    DigitizerSettings,
    Laser,
)
from labrc_drivers.trace import Trace

__all__ = [
    "Attenuator",
    "Awg",
    "AwgCapabilities",
    "AwgSettings",
    "BiasSource",
    "Digitizer",
    "DigitizerCapabilities",
    "DigitizerSettings",
    "InstrumentError",
    "Laser",
    "Stopped",
    "Trace",
]
