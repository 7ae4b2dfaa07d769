"""One output's switch: what is known of it, and how a stop takes it from a command under way."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc_drivers import AwgSettings, InstrumentError
from labrc_drivers.errors import LinkError, Stopped

MAY_BE_ON = "may be on"
_PATIENCE_S = 0.1


@dataclass(frozen=True)
class Reading:
    state: str = "not connected"
    """Or fault. An output is otherwise on, off, may be on or manual; a scope, ready or in use."""
    value: float | None = None
    """The setpoint, in the knob's unit."""
    identity: str = ""
    confirmed: datetime | None = None
    """When the instrument last said so."""


class Switch:
    """Every command to an output takes a `turn`, which a stop can refuse."""

    def __init__(self, title: str, device: Any) -> None:
        self.title, self.device = title, device
        self.reading = Reading(identity=device.identity)
        self.on_reading: Callable[[], None] = lambda: None
        self._busy = threading.RLock()
        self._latch: tuple[threading.Thread, str] | None = None

    def latch(self, stopper: threading.Thread, reason: str) -> None:
        """From now on, only `stopper` gets a turn. The others are told `reason`."""
        self._latch = stopper, reason

    def unlatch(self) -> None:
        self._latch = None

    def note(self, state: str, value: float | None = None) -> None:
        confirmed = datetime.now().astimezone() if state in ("on", "off") else None
        self.reading = Reading(state, value, self.reading.identity, confirmed)
        self.on_reading()

    @contextmanager
    def turn(self, *, only_reads: bool = False) -> Iterator[None]:
        self._require_turn(only_reads)
        with self._busy:
            self._require_turn(only_reads)
            try:
                yield
            except LinkError:
                self.note(MAY_BE_ON)
                raise

    def is_on(self) -> bool | None:
        """None for an output that cannot be asked."""
        with self.turn(only_reads=True):
            is_on: bool | None = self.device.read_output()
            self.note("manual" if is_on is None else "on" if is_on else "off", self.reading.value)
        return is_on

    def on(self, value: float | None = None) -> None:
        with self.turn():
            # Noted first: the command takes effect well before it returns.
            self.note("on", value)
            try:
                self.device.set_output(True)
            except BaseException:
                self.note(MAY_BE_ON)
                raise

    def off(self) -> None:
        with self.turn():
            try:
                self.device.set_output(False)
                is_on = self.is_on()
            except BaseException:
                self.note(MAY_BE_ON)
                raise
        if is_on:
            raise InstrumentError(f"{self.device.identity} was told to switch off, and reads on.")

    @property
    def link(self) -> Any:
        """What a stop seizes to cut a command short. None for a driver that has no such link."""
        link = getattr(self.device, "link", None)
        return link if hasattr(link, "seize") else None

    @contextmanager
    def kept(self, *, off_at_once: bool) -> Iterator[None]:
        """Wait for the command under way, and keep the instrument until the block ends."""
        if not self._busy.acquire(timeout=_PATIENCE_S):
            # A driver with a link of its own cannot be cut short. The block switches off
            # again, after whatever that driver is doing.
            if off_at_once:
                with suppress(Exception):
                    self.device.set_output(False)
            self._busy.acquire()
        try:
            yield
        finally:
            self._busy.release()

    def _require_turn(self, only_reads: bool) -> None:
        latch = self._latch
        if latch and not only_reads and latch[0] is not threading.current_thread():
            raise Stopped(latch[1])


class SwitchedAwg:
    """An AWG whose commands pass its switch."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._switch.device, name)

    def upload(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        with self._switch.turn():
            settings: AwgSettings = self._switch.device.upload(volts, rate_hz)
        return settings

    def set_output(self, on: bool) -> None:
        if on:
            self._switch.on()
        else:
            self._switch.off()

    def fire(self) -> None:
        with self._switch.turn():
            self._switch.device.fire()
