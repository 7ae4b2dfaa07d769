"""What the AWG drivers share: checks, and the step from volts to codes and levels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.driver import Driver, retried, round_up
from labrc_drivers.roles import AwgCapabilities, AwgSettings
from labrc_drivers.state import Row

RATE_TOLERANCE = 100e-6
INFINITY = 9.9e37


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    """Point `i` comes out as `offset_v + vpp / 2 * codes[i] / full_code`."""

    codes: NDArray[np.int16]
    vpp: float
    offset_v: float


def encode(
    volts: NDArray[np.float64],
    *,
    full_code: int,
    min_vpp: float,
    step_v: float,
    has_offset: bool = True,
) -> Burst:
    """Codes and levels that stay within the range of `volts`.

    The levels are rounded here, to four digits and to `step_v`, so that the instrument has
    nothing left to round and the codes make up the difference.
    """
    low_v, high_v = float(volts.min()), float(volts.max())
    offset_v = float(f"{round((low_v + high_v) / 2 / step_v) * step_v:.4g}") if has_offset else 0.0
    needed_vpp = max(2 * (high_v - offset_v), 2 * (offset_v - low_v), min_vpp)
    vpp = round_up(math.ceil(needed_vpp / step_v - 1e-9) * step_v, 4)
    codes_per_v = 2 * full_code / vpp
    codes = np.rint((volts - offset_v) * codes_per_v)
    lowest = math.ceil((low_v - offset_v) * codes_per_v - 1e-6)
    highest = math.floor((high_v - offset_v) * codes_per_v + 1e-6)
    # A flat waveform may lie between two codes; it keeps the nearer.
    if lowest <= highest:
        np.clip(codes, lowest, highest, out=codes)
    return Burst(codes=codes.astype(np.int16), vpp=vpp, offset_v=offset_v)


class ScpiAwg(Driver, ABC):
    role = "awg"
    full_code: ClassVar[int] = 32767
    min_vpp_into_50_ohm: ClassVar[float] = 1e-3
    level_step_v: ClassVar[float] = 1e-3
    has_offset: ClassVar[bool] = True

    _loaded = False
    _other_is_on = False
    """Whether the other channel was on at the last reading of the state table."""

    @abstractmethod
    def capabilities(self) -> AwgCapabilities: ...

    @abstractmethod
    def read_output(self) -> bool: ...

    @abstractmethod
    def _switch(self, on: bool) -> None:
        """The command goes out before anything else, and is read back."""

    @abstractmethod
    def _load(self, burst: Burst, rate_hz: float) -> float:
        """Set up one triggered burst, confirm its levels, and return the rate read back."""

    @property
    def high_impedance(self) -> bool:
        return self.options.impedance == "high"

    def is_live(self) -> bool:
        """An upload switches this channel off first. `_shared` guards the other one."""
        return False

    def upload(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        volts = np.asarray(volts, dtype=np.float64)
        self._check_request(volts, rate_hz)
        burst = self._encode(volts)
        self._loaded = False
        # Levels can jump while a waveform loads.
        self.set_output(False)
        actual_hz = self._load(burst, rate_hz)
        if abs(actual_hz / rate_hz - 1) > RATE_TOLERANCE:
            raise self.link.error(
                f"the sample rate reads back as {actual_hz:.9g} Sa/s, not {rate_hz:.9g}. "
                "Use a longer node time."
            )
        self._loaded = True
        return AwgSettings(
            rate_hz=actual_hz, points=len(volts), vpp=burst.vpp, offset_v=burst.offset_v
        )

    @retried
    def set_output(self, on: bool) -> None:
        if on and not self._loaded:
            raise self.link.error(
                "the output stays off, since it would play an unknown waveform. Upload one first."
            )
        self._switch(bool(on))

    def fire(self) -> None:
        self.send("*TRG")

    def _encode(self, volts: NDArray[np.float64]) -> Burst:
        return encode(
            volts,
            full_code=self.full_code,
            min_vpp=self.min_vpp_into_50_ohm * (2 if self.high_impedance else 1),
            step_v=self.level_step_v,
            has_offset=self.has_offset,
        )

    def _set_switch(self, header: str, on: bool) -> None:
        if on:
            self.apply({header: True})
        else:
            self.link.write(f"{header} 0")
            self.confirm(f"{header} 0", False, self.link.query(f"{header}?"))

    def _shared(self, rows: Iterable[Row], only_if_on: Iterable[Row] = ()) -> list[Row]:
        """Settings that reach the other channel: set while it is off, only read while it is on."""
        if not self._other_is_on:
            return list(rows)
        other = 3 - self.options.channel
        cure = f"Channel {other} is on and would be disturbed: switch it off, or change that first."
        return [replace(row, command="", cure=cure) for row in (*rows, *only_if_on)]

    def _set_levels(self, source: str, amplitude: str, burst: Burst) -> None:
        """Set amplitude and offset, and the generator's own voltage limits around them."""
        wide_enough, exact = [], []
        if self.options.max_vpp is not None:
            # The least amplitude may reach past the bench's limit, with codes that are not used.
            top_v = max(self.options.max_vpp / 2, abs(burst.offset_v) + burst.vpp / 2)
            top_v = min(math.ceil(1e3 * top_v - 1e-6) / 1e3, 10.0 if self.high_impedance else 5.0)
            high = Row("the high voltage limit", f"{source}:VOLT:LIM:HIGH", top_v)
            low = Row("the low voltage limit", f"{source}:VOLT:LIM:LOW", -top_v)
            exact = [high, low]
            # A limit cannot be narrowed into the old signal, so that waits for the new levels.
            wide_enough = [
                replace(high, accepts=lambda got: self.to_number(high.header, got) > top_v - 1e-6),
                replace(low, accepts=lambda got: self.to_number(low.header, got) < 1e-6 - top_v),
            ]
        self.own_state(wide_enough)
        # So that the old offset cannot limit the new amplitude.
        self.send(f"{source}:VOLT:OFFS 0")
        self.apply({amplitude: burst.vpp, f"{source}:VOLT:OFFS": burst.offset_v})
        self.own_state(exact)

    def _check_request(self, volts: NDArray[np.float64], rate_hz: float) -> None:
        limits = self.capabilities()
        fits = volts.ndim == 1 and len(volts) <= limits.max_points
        if volts.ndim != 1 or (fits and not np.isfinite(volts).all()):
            raise self.link.error("a waveform must be one row of finite volts.")
        if not limits.min_points <= len(volts) <= limits.max_points:
            raise self.link.error(
                f"the waveform has {len(volts):,} points, and it takes {limits.min_points} to "
                f"{limits.max_points:,}. Pad a short one; play a long one in pieces."
            )
        max_vpp, peak_v = self.options.max_vpp, max(volts.max(), -volts.min())
        if max_vpp is not None and peak_v > max_vpp / 2 * (1 + 1e-9):
            raise self.link.error(
                f"the waveform reaches ±{peak_v:.4g} V, beyond the ±{max_vpp / 2:g} V that max_vpp "
                "allows. Make it smaller."
            )
        if not 0 < rate_hz <= limits.max_rate_hz * (1 + 1e-9):
            raise self.link.error(
                f"{rate_hz:.9g} Sa/s was asked, and it plays up to {limits.max_rate_hz:.9g}. "
                "Use a longer node time."
            )
