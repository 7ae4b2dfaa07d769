"""One number of an instrument that PyMeasure or QCoDeS drives, as a knob."""

import importlib
import inspect
import math
import threading
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from numbers import Real
from typing import Any

from labrc_drivers.errors import InstrumentError
from labrc_drivers.options import Options

Limits = tuple[float, float]
Accessors = tuple[Callable[[float], Any], Callable[[], Any]]

PACKAGES = ("pymeasure.instruments.", "qcodes.instrument_drivers.")
# Instruments round what they are sent.
_TOLERANCE_OF_RANGE = 0.005


class HeldParameter:
    """A number with no instrument behind it. It has no switch: off is its safe value."""

    identity = "labrc,simulated parameter,0,0"

    def __init__(self, limits: Limits, safe: float) -> None:
        self._tolerance = _TOLERANCE_OF_RANGE * (limits[1] - limits[0])
        self._safe = self._value = safe
        self._in_use = False

    def set_value(self, value: float) -> None:
        # At its safe value, only this tells on from off.
        self._in_use = True
        self._value = value

    def read_value(self) -> float:
        return self._value

    def set_output(self, on: bool) -> None:
        if not on:
            self.set_value(self._safe)
        self._in_use = on

    def read_output(self) -> bool:
        return abs(self.read_value() - self._safe) > self._tolerance or self._in_use

    def close(self) -> None:
        """There is no link."""


class _Connection:
    """One instrument, for all of its knobs: a serial port cannot be opened twice."""

    def __init__(self, kind: type, resource: str, options: Options) -> None:
        is_qcodes = kind.__module__.startswith("qcodes")
        connect = _connect_qcodes if is_qcodes else _connect_pymeasure
        self.find = _find_in_qcodes if is_qcodes else _find_in_pymeasure
        self.users: set[object] = set()
        self._connect = partial(connect, kind, resource, options)
        self._instrument: Any = None
        self._links = ExitStack()
        self._turn = threading.RLock()

    @contextmanager
    def instrument(self) -> Iterator[Any]:
        """After a fault it connects again, since a late reply would pass for the next one."""
        with self._turn:
            try:
                if self._instrument is None:
                    self._instrument = self._connect(self._links)
                yield self._instrument
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        with self._turn, suppress(Exception):
            self._instrument = None
            self._links.close()


_connections: weakref.WeakValueDictionary[tuple[type, str], _Connection] = (
    weakref.WeakValueDictionary()
)


class _Parameter(HeldParameter):
    def __init__(
        self, connection: _Connection, path: str, where: str, limits: Limits, safe: float
    ) -> None:
        super().__init__(limits, safe)
        self._connection, self._path, self._where = connection, path, where
        connection.users.add(self)

    def set_value(self, value: float) -> None:
        with self._found(f"setting it to {value:g}") as (put, _):
            self._in_use = True
            put(value)
        # Some of their validators clip in silence.
        if abs((held := self.read_value()) - value) > self._tolerance:
            raise InstrumentError(
                f"{self._where} was set to {value:g}, and reads back as {held:g}. "
                "Keep the knob's min and max within what the instrument takes."
            )

    def read_value(self) -> float:
        with self._found("reading it") as (_, get):
            value = get()
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise TypeError(f"{value!r:.60} is not a number")
            return float(value)

    def close(self) -> None:
        self._connection.users.discard(self)
        if not self._connection.users:
            self._connection.close()

    @contextmanager
    def _found(self, doing: str) -> Iterator[Accessors]:
        stage = "connecting"
        try:
            with self._connection.instrument() as instrument:
                stage = doing
                if (accessors := self._connection.find(instrument, self._path)) is None:
                    raise InstrumentError(
                        f"{self._where} is not a setting of that class that can be set and read. "
                        "Check the knob's parameter against the class's manual."
                    )
                yield accessors
        except InstrumentError:
            raise
        # These libraries raise every kind.
        except Exception as error:
            raise InstrumentError(
                f"{self._where}: {stage} failed with {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Check the address, and that the class and the "
                "parameter fit this instrument."
            ) from error


def open_parameter(
    instrument: str, parameter: str, resource: str, options: Options, limits: Limits, safe: float
) -> HeldParameter:
    """Connect through the class named `instrument`, and read `parameter` once."""
    kind = _instrument_class(instrument)
    connection = _connections.get((kind, resource))
    if connection is None or not connection.users:
        connection = _connections[kind, resource] = _Connection(kind, resource, options)
    where = f"{kind.__name__}.{parameter} at {resource}"
    device = _Parameter(connection, parameter, where, limits, safe)
    device.identity = f"{instrument.partition('.')[0]},{kind.__name__},{parameter},"
    try:
        device.read_value()
    except BaseException:
        device.close()
        raise
    return device


def _instrument_class(name: str) -> type:
    package, (module, _, leaf) = name.partition(".")[0], name.rpartition(".")
    if not name.startswith(PACKAGES) or "._" in name:
        raise InstrumentError(f"{name} is not within {' or '.join(p[:-1] for p in PACKAGES)}.")
    try:
        if package == "pymeasure":
            base = importlib.import_module("pymeasure.instruments").Instrument
        else:
            base = importlib.import_module("qcodes.instrument").VisaInstrument
    except ImportError as error:
        raise InstrumentError(f"{name} needs {package}: pip install 'labrc[{package}]'.") from error
    try:
        kind = getattr(importlib.import_module(module), leaf)
    except Exception as error:
        raise InstrumentError(
            f"{name} does not load: {error}. Check its name in {package}'s manual."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InstrumentError(
            f"{name} is not an instrument class of {package} that takes a VISA address. "
            "Name one that is."
        )
    return kind


# Many classes talk to the instrument in their constructors. So each gets a subclass that sets
# the link up as soon as it is open.


def _connect_pymeasure(kind: Any, resource: str, options: Options, links: ExitStack) -> Any:
    def set_attribute(instrument: Any, name: str, value: Any) -> None:
        kind.__setattr__(instrument, name, value)
        if name == "adapter":
            links.callback(value.close)
            _set_up_link(value.connection, options)

    subclass = type(kind)(kind.__name__, (kind,), {"__setattr__": set_attribute})
    return subclass(resource, visa_library=options.visa_library)


def _connect_qcodes(kind: Any, resource: str, options: Options, links: ExitStack) -> Any:
    def set_terminator(instrument: Any, terminator: str | None) -> None:
        kind.set_terminator(instrument, terminator)
        links.callback(instrument.close)
        _set_up_link(instrument.visa_handle, options)

    # Its greeting would go to standard output, which may be carrying JSON.
    changes = {"set_terminator": set_terminator, "connect_message": lambda *_, **__: None}
    subclass = type(kind)(kind.__name__, (kind,), changes)
    # QCoDeS refuses two instruments of one name.
    name = f"labrc_{uuid.uuid4().hex}"
    instrument = subclass(name, resource, visalib=options.visa_library or None)
    instrument.timeout(options.timeout_s)
    return instrument


def _set_up_link(link: Any, options: Options) -> None:
    link.timeout = 1000 * options.timeout_s
    if options.baud_rate is not None:
        link.baud_rate = options.baud_rate
    # A socket has no end-of-message signal.
    if link.resource_class == "SOCKET" and not link.read_termination:
        link.read_termination = link.write_termination = "\n"


def _find_in_pymeasure(instrument: Any, path: str) -> Accessors | None:
    from pymeasure.instruments.common_base import CommonBase

    owner, leaf = _owner(instrument, path, CommonBase)
    found = getattr(type(owner), leaf, None)
    if not isinstance(found, property) or found.fset is None:
        return None
    # A measurement has a setter too, with no command.
    command = inspect.signature(found.fset).parameters.get("set_command")
    if command and command.default is None:
        return None
    return partial(setattr, owner, leaf), partial(getattr, owner, leaf)


def _find_in_qcodes(instrument: Any, path: str) -> Accessors | None:
    from qcodes.instrument import InstrumentBase

    owner, leaf = _owner(instrument, path, InstrumentBase)
    found = None if owner is None else owner.parameters.get(leaf)
    if found is None or not (found.settable and found.gettable):
        return None
    return found.set, found.get


def _owner(owner: Any, path: str, part: type) -> tuple[Any, str]:
    """The path may lead through the instrument's channels, and nowhere else."""
    *channels, leaf = path.split(".")
    for channel in channels:
        # In PyMeasure a property is a command. In QCoDeS it may well be a channel.
        sends = part.__module__.startswith("pymeasure") and isinstance(
            getattr(type(owner), channel, None), property
        )
        owner = None if sends else getattr(owner, channel, None)
        if not isinstance(owner, part):
            return None, leaf
    return owner, leaf
