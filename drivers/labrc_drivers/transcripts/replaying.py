"""Making a transcript's calls again, with its replies in place of the instruments."""

import json
import os
import re
import zlib
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labrc_drivers import registry, tap
from labrc_drivers.errors import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.transcripts import encoding
from labrc_drivers.transcripts.masking import stand_in
from labrc_drivers.transport import LINE_BYTES, Transport


@dataclass(frozen=True, kw_only=True)
class Replayed:
    role: str
    method: str
    result: Any
    """What the driver returned this time, or the `InstrumentError` that it raised."""


@dataclass(frozen=True, kw_only=True)
class _Call:
    instrument: int
    method: str
    args: list[Any]
    kwargs: dict[str, Any]
    wire: list[tuple[str, Any]]
    raised: bool
    returned: Any


class _Astray(BaseException):
    """No `Exception`, so that no link takes it for a fault and tries again."""


def replay(
    path: str | os.PathLike[str], *, role: str | None = None, same_results: bool = True
) -> list[Replayed]:
    """Hold today's drivers to a transcript. Nothing is connected to.

    Raises AssertionError at the first command that differs, is added or is left out and, with
    `same_results`, at the first result that differs. `role` keeps to the box that filled it.
    """
    instruments, calls = _load(Path(path))
    addresses = {address for one, address, _ in instruments if role in (None, one)}
    calls = [call for call in calls if instruments[call.instrument][1] in addresses]
    if not any(call.wire for call in calls):
        raise ValueError(
            f"{path} holds no conversation with {f'a {role}' if role else 'anything'}."
        )
    wire, devices, replayed = _Wire(), {}, []
    with tap.tapped(wire):
        try:
            for number, call in enumerate(calls, 1):
                its_role, address, options = instruments[call.instrument]
                if not registry.speaks_scpi(its_role, options.driver):
                    continue
                wire.start(call.wire)
                result: Any
                try:
                    try:
                        if call.method == "open":
                            result = registry.open_instrument(its_role, address, options)
                            devices[call.instrument] = result
                        else:
                            method = getattr(devices[call.instrument], call.method)
                            result = method(*call.args, **call.kwargs)
                    except InstrumentError as error:
                        result = error
                    wire.finish()
                    _compare(call, result, same_results=same_results)
                except _Astray as astray:
                    raise AssertionError(
                        f"{path}, call {number}, {its_role}.{call.method}: {astray}."
                    ) from None
                replayed.append(Replayed(role=its_role, method=call.method, result=result))
        finally:
            for device in devices.values():
                device.close()
    return replayed


def _compare(call: _Call, result: Any, *, same_results: bool) -> None:
    if isinstance(result, InstrumentError):
        if not call.raised and (same_results or call.method == "open"):
            raise _Astray(f"it worked then, and now raises: {result}")
    elif same_results and call.raised:
        raise _Astray("it raised then, and works now")
    elif same_results and call.method != "open":
        now = encoding.result_json(result)
        if isinstance(now, dict) and isinstance(call.returned, dict):
            # A result may have gained fields since.
            now = {key: now.get(key) for key in call.returned}
        if now != call.returned:
            raise _Astray(f"it gave {call.returned!r} then, and {now!r} now")


class _Wire:
    """Both the tap and every transport, since calls are made one at a time."""

    reply_end = "\n"

    def __init__(self) -> None:
        self.start([])

    def start(self, events: list[tuple[str, Any]]) -> None:
        self._events, self._unread = deque(events), bytearray()

    def finish(self) -> None:
        if left := [data for kind, data in self._events if kind == ">"]:
            raise _Astray(f"the driver did not send {left[0]!r}")

    def device(self, role: str, address: str, options: Options, make: Callable[[], Any]) -> Any:
        return make()

    def transport(self, make: Callable[[], Transport]) -> Transport:
        if self._next_kind() != "connect":
            raise _Astray("the driver connects again, which it did not then")
        self._events.popleft()
        self._unread.clear()
        if self._next_kind() in ("fault", "timeout"):
            self._fill()
        return self

    def write(self, message: bytes) -> None:
        sent = encoding.command_json(message)
        kind, then = self._events.popleft() if self._events else ("", None)
        if (kind, then) != (">", sent):
            raise _Astray(f"the driver sent {sent!r}, not {then if kind == '>' else 'nothing'!r}")
        if self._next_kind() == "unsent":
            raise OSError(self._events.popleft()[1])

    def read(self, count: int) -> bytes:
        self._fill()
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def read_line(self) -> bytes:
        self._fill()
        end = self._unread.find(self.reply_end.encode(), 0, LINE_BYTES)
        return self.read(end + 1 if end >= 0 else LINE_BYTES)

    def try_read_line(self, patience_s: float) -> bytes | None:
        if not self._unread and self._next_kind() == "silent":
            self._events.popleft()
            return None
        return self.read_line()

    def allow(self, seconds: float) -> None:
        """No time passes."""

    def drain(self, at_most_s: float = 0.0) -> None:
        """Nothing is under way."""

    def cut(self) -> bool:
        return False

    def close(self, *, politely: bool) -> None:
        """Nothing is open."""

    def _next_kind(self) -> str:
        return self._events[0][0] if self._events else ""

    def _fill(self) -> None:
        if self._unread:
            return
        if self._next_kind() not in ("<", "fault", "timeout"):
            raise _Astray("the driver waits for a reply, which it did not then")
        kind, data = self._events.popleft()
        if kind != "<":
            raise TimeoutError if kind == "timeout" else OSError(data)
        self._unread += data


def _load(path: Path) -> tuple[list[tuple[str, str, Options]], list[_Call]]:
    try:
        values = json.loads(path.read_bytes())
        if values["format"] != encoding.FORMAT:
            raise ValueError(f"its format is {values['format']!r}")
        if values["format_version"] != encoding.FORMAT_VERSION:
            raise ValueError(f"it is of format {values['format_version']!r}, so update labrc")
        numbers: dict[str, int] = {}
        instruments = []
        for one in values["instruments"]:
            # Never the real address, at which this process may hold a link that it would share.
            address = stand_in(one["address"], numbers.setdefault(one["address"], len(numbers) + 1))
            instruments.append((one["role"], address, Options(**one["options"])))
        return instruments, [_call_of(one, len(instruments)) for one in values["calls"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, zlib.error) as error:
        seen = (
            f"it lacks {error}" if isinstance(error, KeyError) else re.sub(r"\.$", "", str(error))
        )
        raise ValueError(
            f"{path} is no transcript that this labrc reads: {seen}. "
            "Make one with `labrc check --report FILE`."
        ) from error


def _call_of(values: dict[str, Any], instruments: int) -> _Call:
    if values["method"] not in encoding.METHODS | {"open"}:
        raise ValueError(f"{values['method']!r} is no method of a role")
    if values["instrument"] not in range(instruments):
        raise ValueError(f"it has no instrument {values['instrument']!r}")
    return _Call(
        instrument=values["instrument"],
        method=values["method"],
        args=[encoding.argument_value(one) for one in values.get("args", [])],
        kwargs={key: encoding.argument_value(one) for key, one in values.get("kwargs", {}).items()},
        wire=[
            (kind, encoding.reply_bytes(data) if kind == "<" else data)
            for kind, data in values["wire"]
        ],
        raised="raised" in values,
        returned=values.get("returned"),
    )
