"""The five roles of a bench. SCPI drivers and simulated devices both satisfy them.

A shot is: `Awg.upload`, `Digitizer.configure`, output on, `arm`, poll `is_armed`, `fire`, poll
`is_done`, `read`. The caller does the polling, so that it can cancel. The caller also holds the
bench's limits and ramps, so that they apply to every driver.

Every method ends in bounded time and raises `InstrumentError` on a fault. Every `read_*` asks
the instrument, never a cached setpoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.trace import Trace


@dataclass(frozen=True, kw_only=True)
class AwgCapabilities:
    min_points: int
    max_points: int
    max_rate_hz: float
    points_per_step: int = 1
    """How often to repeat a level so that it comes out flat; 1 if the AWG holds each point."""
    clock_hz: float | None = None
    """Given, the only rates are this over each of `dividers`; else any rate up to the top."""
    dividers: Sequence[int] = (1,)


@dataclass(frozen=True, kw_only=True)
class AwgSettings:
    rate_hz: float
    points: int
    vpp: float
    offset_v: float


@dataclass(frozen=True, kw_only=True)
class DigitizerCapabilities:
    max_points: int
    max_rate_hz: float


@dataclass(frozen=True, kw_only=True)
class DigitizerSettings:
    rate_hz: float
    points: int
    span_v: float
    """From the lowest voltage that is not clipped to the highest."""
    centre_v: float


class Instrument(Protocol):
    @property
    def identity(self) -> str:
        """Maker, model, serial number and firmware."""

    def close(self) -> None:
        """Drop the link. Like connecting, this changes no output."""


@runtime_checkable
class Awg(Instrument, Protocol):
    def capabilities(self) -> AwgCapabilities: ...

    def upload(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        """Load one burst and return the settings read back. The output is left off.

        The output rests at `volts[0]` between bursts and never leaves the range of `volts`.
        The rate may come back rounded; one that is off by more than 100 ppm is an error.
        """

    def set_output(self, on: bool) -> None: ...

    def read_output(self) -> bool: ...

    def fire(self) -> None:
        """Start one burst, with an edge on the sync output, and return at once."""


@runtime_checkable
class Digitizer(Instrument, Protocol):
    def capabilities(self) -> DigitizerCapabilities: ...

    def longest_record_s(self, min_rate_hz: float) -> float:
        """The longest `duration_s` that `configure` can serve at this rate or faster."""

    def configure(
        self, *, duration_s: float, min_rate_hz: float, span_v: float, centre_v: float
    ) -> DigitizerSettings:
        """Set up a record from the trigger to `duration_s` or later; return what was read back.

        The rate is the slowest on offer at or above `min_rate_hz`. The vertical range is the
        nearest on offer that covers the request, or else the widest.
        """

    def arm(self) -> None: ...

    def is_armed(self) -> bool:
        """Whether a trigger would now be taken. An earlier one is lost."""

    def is_done(self) -> bool: ...

    def read(self) -> Trace:
        """The whole record of the last `arm`, or an error: never a short or an old one."""

    def abort(self) -> None:
        """Stop waiting for a trigger."""


@runtime_checkable
class Laser(Instrument, Protocol):
    def check_ready(self) -> None:
        """Raise unless the interlock, key and temperature control allow light. Changes nothing."""

    def set_limit_a(self, limit_a: float) -> None:
        """Lower the driver's own current limit to this. A lower one is left as it is."""

    def set_current_a(self, current_a: float) -> None: ...

    def read_current_a(self) -> float | None:
        """The setpoint that the instrument holds, on or off; None if it cannot be asked."""

    def set_output(self, on: bool) -> None:
        """Return once the current flows, or has stopped."""

    def read_output(self) -> bool | None: ...


@runtime_checkable
class BiasSource(Instrument, Protocol):
    def range_v(self) -> tuple[float, float]:
        """The lowest and highest voltage that the source can give."""

    def set_bias_v(self, bias_v: float) -> None:
        """Return once the output has settled."""

    def read_bias_v(self) -> float | None:
        """The setpoint that the instrument holds, on or off; None if it cannot be asked."""

    def set_output(self, on: bool) -> None: ...

    def read_output(self) -> bool | None: ...


@runtime_checkable
class Attenuator(Instrument, Protocol):
    """An optical attenuator. More decibels are safer, so a bench's limit on it is a minimum."""

    def range_db(self) -> tuple[float, float]:
        """The least and the most attenuation that it can give while light passes."""

    def set_attenuation_db(self, db: float) -> None:
        """Return once it has settled. While the output is off, the light stays shut out."""

    def read_attenuation_db(self) -> float | None:
        """The setpoint that the instrument holds, on or off; None if it cannot be asked.

        One that has no shutter may hold its most attenuation while it is off.
        """

    def set_output(self, on: bool) -> None:
        """On lets light pass. Off closes the shutter or, without one, attenuates the most."""

    def read_output(self) -> bool | None: ...
