"""One number of an instrument that PyMeasure or QCoDeS drives, as a knob."""

import importlib
import io
import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from typing import Any

from labrc_drivers.errors import InstrumentError
from labrc_drivers.options import Options

PACKAGES = ("pymeasure.instruments.", "qcodes.instrument_drivers.")
# Instruments round what they are sent.
_TOLERANCE_OF_RANGE = 0.005


class HeldParameter:
    """A number with no instrument behind it. It has no switch: off is its safe value."""

    identity = "labrc,simulated parameter,0,0"

    def __init__(self, limits: tuple[float, float], safe: float) -> None:
        self._tolerance = _TOLERANCE_OF_RANGE * (limits[1] - limits[0])
        self._safe = self._value = safe
        self._in_use = False

    def set_value(self, value: float) -> None:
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


class _Parameter(HeldParameter):
    def __init__(self, name: str, resource: str, limits: tuple[float, float], safe: float) -> None:
        super().__init__(limits, safe)
        self.where = f"{name} at {resource}"
        self.links = ExitStack()
        self.put: Callable[[float], Any]
        self.get: Callable[[], Any]

    def set_value(self, value: float) -> None:
        with self.explained(f"setting it to {value:g}"):
            self.put(value)
        # Some of their validators clip in silence.
        if abs((held := self.read_value()) - value) > self._tolerance:
            raise InstrumentError(
                f"{self.where} was set to {value:g}, and reads back as {held:g}. "
                "Keep the knob's min and max within what the instrument takes."
            )

    def read_value(self) -> float:
        with self.explained("reading it"):
            value = self.get()
            if isinstance(value, bool | str) or not math.isfinite(value):
                raise TypeError(f"{value!r:.60} is not a number")
            return float(value)

    def close(self) -> None:
        with suppress(Exception):
            self.links.close()

    @contextmanager
    def explained(self, doing: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            raise
        # These libraries raise every kind.
        except Exception as error:
            raise InstrumentError(
                f"{self.where}: {doing} failed with {type(error).__name__}: {error}. Check the "
                "address, and that the class and the parameter fit this instrument."
            ) from error


def open_parameter(
    instrument: str,
    parameter: str,
    resource: str,
    options: Options,
    limits: tuple[float, float],
    safe: float,
) -> HeldParameter:
    """Connect through the class named `instrument`, and read `parameter` once."""
    kind = _instrument_class(instrument)
    device = _Parameter(f"{kind.__name__}.{parameter}", resource, limits, safe)
    device.identity = f"{instrument.partition('.')[0]},{kind.__name__},{parameter},"
    connect = _through_pymeasure if instrument.startswith("pymeasure") else _through_qcodes
    try:
        # QCoDeS greets on standard output, which may be carrying JSON.
        with device.explained("connecting"), redirect_stdout(io.StringIO()):
            connect(device, kind, parameter, resource, options)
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
        home = "pymeasure.instruments" if package == "pymeasure" else "qcodes.instrument"
        base = importlib.import_module(home).Instrument
    except ImportError as error:
        raise InstrumentError(f"{name} needs {package}: pip install 'labrc[{package}]'.") from error
    try:
        kind = getattr(importlib.import_module(module), leaf)
    except Exception as error:
        raise InstrumentError(
            f"{name} does not load: {error}. Check its name in {package}'s manual."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InstrumentError(f"{name} is not an instrument class of {package}. Name one that is.")
    return kind


def _through_pymeasure(
    device: _Parameter, kind: type, parameter: str, resource: str, options: Options
) -> None:
    from pymeasure.instruments.common_base import CommonBase

    link: dict[str, Any] = {"visa_library": options.visa_library}
    if resource.upper().endswith("SOCKET"):
        # A socket has no end-of-message signal. This yields to the class's own choice.
        link["tcpip"] = {"read_termination": "\n", "write_termination": "\n"}
    instrument = kind(resource, **link)
    device.links.callback(instrument.adapter.close)
    _set_up_link(instrument.adapter.connection, options)
    owner, leaf = _owner(device, instrument, parameter, CommonBase)
    if not isinstance(getattr(type(owner), leaf, None), property):
        raise _no_such_parameter(device)
    device.put, device.get = partial(setattr, owner, leaf), partial(getattr, owner, leaf)


def _through_qcodes(
    device: _Parameter, kind: type, parameter: str, resource: str, options: Options
) -> None:
    from qcodes.instrument import InstrumentBase

    # QCoDeS refuses two instruments of one name.
    instrument = kind(f"labrc_{uuid.uuid4().hex}", resource, visalib=options.visa_library or None)
    device.links.callback(instrument.close)
    _set_up_link(instrument.visa_handle, options)
    owner, leaf = _owner(device, instrument, parameter, InstrumentBase)
    found = owner.parameters.get(leaf)
    if found is None or not (found.settable and found.gettable):
        raise _no_such_parameter(device)
    device.put, device.get = found.set, found.get


def _set_up_link(resource: Any, options: Options) -> None:
    resource.timeout = 1000 * options.timeout_s
    if options.baud_rate is not None:
        resource.baud_rate = options.baud_rate


def _owner(device: _Parameter, owner: Any, parameter: str, part: type) -> tuple[Any, str]:
    """The path may lead through the instrument's channels, and nowhere else."""
    *channels, leaf = parameter.split(".")
    for channel in channels:
        # Reading a property could send a command.
        is_property = isinstance(getattr(type(owner), channel, None), property)
        owner = None if is_property else getattr(owner, channel, None)
        if not isinstance(owner, part):
            raise _no_such_parameter(device)
    return owner, leaf


def _no_such_parameter(device: _Parameter) -> InstrumentError:
    return InstrumentError(
        f"{device.where} is not a setting of that class that can be set and read. "
        "Check the knob's parameter against the class's manual."
    )
