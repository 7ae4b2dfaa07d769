"""Recording every call on the drivers, with the bytes that it sent and received."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pyvisa.constants import StatusCode

from labrc_drivers import tap
from labrc_drivers.options import Options
from labrc_drivers.transcripts import encoding
from labrc_drivers.transcripts.masking import Mask
from labrc_drivers.transport import Transport

Result = TypeVar("Result")


@dataclass(kw_only=True)
class _Instrument:
    role: str
    address: str
    options: Options
    identity: str = ""
    driver: str = ""


@dataclass(kw_only=True)
class _Call:
    instrument: int
    method: str
    arguments: dict[str, Any]
    wire: list[tuple[str, bytearray]] = field(default_factory=list)
    outcome: dict[str, Any] = field(default_factory=dict)


class Transcript:
    """Made by `record`."""

    def __init__(self) -> None:
        self._instruments: list[_Instrument] = []
        self._calls: list[_Call] = []
        self._adding = threading.Lock()
        self._under_way = threading.local()

    def to_json(
        self,
        *,
        identifiers: bool = False,
        about: dict[str, Any] | None = None,
        addresses: Iterable[str] = (),
        files: Iterable[str] = (),
    ) -> dict[str, Any]:
        """Without `identifiers`, addresses and serial numbers are masked.

        `about` is put at the top, and masked too; it may name other `addresses`, and `files`.
        """
        known = [one.address for one in self._instruments]
        mask = None if identifiers else Mask([*known, *addresses], self._identities(), files)
        return {
            "format": encoding.FORMAT,
            "format_version": encoding.FORMAT_VERSION,
            **_masked(about or {}, mask),
            "instruments": [_instrument_json(one, mask) for one in self._instruments],
            "calls": [_call_json(call, mask) for call in self._calls],
        }

    def device(self, role: str, address: str, options: Options, make: Callable[[], Any]) -> Any:
        instrument = _Instrument(role=role, address=address, options=options)
        with self._adding:
            self._instruments.append(instrument)
            number = len(self._instruments) - 1
        with self._calling(_Call(instrument=number, method="open", arguments={})):
            device = make()
        instrument.identity, instrument.driver = str(device.identity), type(device).__name__
        return _TapedDevice(device, functools.partial(self._call, number))

    def transport(self, make: Callable[[], Transport]) -> Transport:
        self._note("connect", b"")
        return _TapedTransport(_noting_faults(self._note, make), self._note)

    def _call(
        self, number: int, name: str, method: Callable[..., Any], *args: Any, **kwargs: Any
    ) -> Any:
        arguments = {
            "args": [encoding.argument_json(value) for value in args],
            "kwargs": {key: encoding.argument_json(value) for key, value in kwargs.items()},
        }
        arguments = {key: value for key, value in arguments.items() if value}
        with self._calling(_Call(instrument=number, method=name, arguments=arguments)) as call:
            result = method(*args, **kwargs)
            call.outcome["returned"] = encoding.result_json(result)
        return result

    @contextmanager
    def _calling(self, call: _Call) -> Iterator[_Call]:
        self._calls.append(call)
        self._under_way.call = call
        try:
            yield call
        except BaseException as error:
            call.outcome = {"raised": type(error).__name__, "message": str(error)}
            raise
        finally:
            self._under_way.call = None

    def _note(self, kind: str, data: bytes) -> None:
        if (call := getattr(self._under_way, "call", None)) is None:
            return
        if kind == "<" and call.wire and call.wire[-1][0] == "<":
            call.wire[-1][1].extend(data)
        else:
            call.wire.append((kind, bytearray(data)))

    def _identities(self) -> Iterator[str]:
        """Also those of instruments that no driver took, which is when a report matters most."""
        yield from (one.identity for one in self._instruments)
        for call in self._calls:
            asked = False
            for kind, data in call.wire:
                if kind == ">":
                    asked = b"*IDN?" in data[:16]
                elif kind == "<" and asked:
                    lines = data.decode("latin-1").splitlines()
                    yield from (line for line in lines if line.lstrip('*" ')[:1].isalpha())


@contextmanager
def record() -> Iterator[Transcript]:
    """Keep all that is said to the instruments that `open_instrument` opens within the block."""
    transcript = Transcript()
    with tap.tapped(transcript):
        yield transcript


class _TapedDevice:
    def __init__(self, device: Any, call: Callable[..., Any]) -> None:
        self._device, self._call = device, call

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._device, name)
        return functools.partial(self._call, name, found) if name in encoding.METHODS else found


class _TapedTransport:
    reply_end = "\n"

    def __init__(self, inner: Transport, note: Callable[[str, bytes], None]) -> None:
        self._inner, self._note = inner, note
        self.allow, self.drain, self.cut = inner.allow, inner.drain, inner.cut
        self.close = inner.close

    def write(self, message: bytes) -> None:
        self._inner.reply_end = self.reply_end
        self._note(">", message)
        _noting_faults(self._note, lambda: self._inner.write(message), "unsent")

    def read(self, count: int) -> bytes:
        return self._heard(lambda: self._inner.read(count))

    def read_line(self) -> bytes:
        return self._heard(self._inner.read_line)

    def try_read_line(self, patience_s: float) -> bytes | None:
        line = _noting_faults(self._note, lambda: self._inner.try_read_line(patience_s))
        self._note("silent" if line is None else "<", line or b"")
        return line

    def _heard(self, read: Callable[[], bytes]) -> bytes:
        data = _noting_faults(self._note, read)
        self._note("<", data)
        return data


def _noting_faults(
    note: Callable[[str, bytes], None], action: Callable[[], Result], kind: str = "fault"
) -> Result:
    try:
        return action()
    except Exception as error:
        status = getattr(error, "error_code", None)
        timed_out = isinstance(error, TimeoutError) or status == StatusCode.error_timeout
        text = f"{type(error).__name__}: {error}"
        note("timeout" if timed_out and kind == "fault" else kind, text.encode(errors="replace"))
        raise


def _masked(value: Any, mask: Mask | None) -> Any:
    if isinstance(value, dict):
        return {key: _masked(one, mask) for key, one in value.items()}
    if isinstance(value, list):
        return [_masked(one, mask) for one in value]
    return mask.prose(value) if mask and isinstance(value, str) else value


def _instrument_json(instrument: _Instrument, mask: Mask | None) -> dict[str, Any]:
    options, usual = dataclasses.asdict(instrument.options), dataclasses.asdict(Options())
    options = {key: value for key, value in options.items() if value != usual[key]}
    if mask and options.get("visa_library"):
        options["visa_library"] = "a vendor's library"
    return {
        "role": instrument.role,
        "address": mask.address(instrument.address) if mask else instrument.address,
        "identity": _masked(instrument.identity, mask),
        "driver": instrument.driver,
        "options": options,
    }


def _call_json(call: _Call, mask: Mask | None) -> dict[str, Any]:
    def event(kind: str, data: bytes) -> list[Any]:
        if kind == ">":
            return [kind, encoding.command_json(data)]
        if kind == "<":
            return [kind, encoding.reply_json(mask.reply(data) if mask else data)]
        return [kind, _masked(data.decode(), mask)]

    return {
        "instrument": call.instrument,
        "method": call.method,
        **call.arguments,
        "wire": [event(kind, bytes(data)) for kind, data in call.wire],
        **_masked(call.outcome, mask),
    }
