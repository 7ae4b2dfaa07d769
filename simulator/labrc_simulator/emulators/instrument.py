"""A SCPI instrument without its transport: commands, settings and the error queue."""

import re
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.faults import Faulty
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

Action = Callable[[Call], object]
Answer = Callable[[Call], str | bytes]
Limits = tuple[float, float] | Callable[[int], tuple[float, float]]

QUEUE_DEPTH = 20


@dataclass(kw_only=True)
class Outcome:
    """What the transport is to do after a message."""

    reply: bytes = b""
    delay_s: float = 0.0
    link: Literal["keep", "stall", "drop"] = "keep"


class Setting(dict[int, Any]):
    """A value for each channel."""

    def __init__(self, default: object) -> None:
        super().__init__()
        self.default = default

    def __missing__(self, channel: int) -> Any:
        return self.default


class Instrument(Faulty):
    identity: str
    transport: ClassVar[Literal["socket", "vxi11", "vicp"]] = "socket"
    channels: ClassVar[int] = 1
    number_format: ClassVar[str] = "{:+.14E}"
    switch_words: ClassVar[tuple[str, str]] = ("0", "1")
    error_format: ClassVar[str] = '{:+d},"{}"'
    out_of_range: ClassVar[Literal["refuse", "clamp", "clamp silently"]] = "refuse"
    relative_headers: ClassVar[bool] = True
    """Whether a header after `;` continues the path of the one before, as SCPI has it."""
    partial_keywords: ClassVar[bool] = False
    command_end: ClassVar[bytes] = b"\n"
    """On a raw socket, nothing runs until this comes."""
    reply_end: ClassVar[bytes] = b"\n"
    keeps_unread_replies: ClassVar[bool] = False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__()
        self.wiring = wiring
        self.commands: deque[str] = deque(maxlen=10_000)
        """The latest commands received, without their blocks."""
        self.errors: list[ScpiError] = []
        self.event_status = 0
        self.unread_replies: list[bytes] = []
        self._table: list[tuple[re.Pattern[str], Action | None, Answer | None]] = []
        self._settings: list[Setting] = []
        self.on("*IDN", ask=lambda call: self.identity)
        self.on("*RST", lambda call: self.reset())
        self.on("*CLS", lambda call: self.clear_status())
        self.on("*WAI", lambda call: None)
        self.on("*OPC", lambda call: None, lambda call: "1")
        self.on("*ESR", ask=lambda call: str(self.read_event_status()))
        self.on("*STB", ask=lambda call: "4" if self.errors else "0")
        self.on("*OPT", ask=lambda call: "0")
        self.on("*TST", ask=lambda call: "0")
        self.on("SYSTem:ERRor[:NEXT]", ask=lambda call: self.next_error())
        self.on("SYSTem:BEEPer[:IMMediate]", lambda call: None)

    # A family declares its commands with these. A later entry hides an earlier one.

    def on(self, pattern: str, do: Action | None = None, ask: Answer | None = None) -> None:
        header = scpi.compile_header(pattern, partial=self.partial_keywords)
        self._table.insert(0, (header, do, ask))

    def stored(self, default: object) -> Setting:
        """A value that *RST restores."""
        self._settings.append(Setting(default))
        return self._settings[-1]

    def setting(
        self,
        pattern: str,
        default: object,
        parse: Callable[[Call], object],
        show: Callable[[Any], str] = str,
    ) -> Setting:
        setting = self.stored(default)
        self.on(
            pattern,
            lambda call: setting.update({call.n: parse(call)}),
            lambda call: show(setting[call.n]),
        )
        return setting

    def switch(self, pattern: str, default: bool = False) -> Setting:
        return self.setting(
            pattern, default, lambda call: scpi.switch(call.arg()), self.switch_words.__getitem__
        )

    def choice(self, pattern: str, *keywords: str) -> Setting:
        """The first keyword is the default. The value is the short form."""
        return self.setting(
            pattern,
            scpi.short_form(keywords[0]),
            lambda call: self.choose(call.arg(), *keywords),
            lambda short: self.show_keyword(scpi.choose(short, *keywords)),
        )

    def number(
        self,
        pattern: str,
        default: float,
        limits: Limits,
        snap: Callable[[float], float] = float,
    ) -> Setting:
        setting = self.stored(default)

        def bounds(call: Call) -> tuple[float, float]:
            return limits(call.n) if callable(limits) else limits

        def ask(call: Call) -> str:
            value = self.within(call.arg(), *bounds(call)) if call.args else setting[call.n]
            return str(value) if isinstance(value, int) else self.show(value)

        self.on(
            pattern,
            lambda call: setting.update({call.n: snap(self.within(call.arg(), *bounds(call)))}),
            ask,
        )
        return setting

    def choose(self, word: str, *keywords: str) -> str:
        return scpi.short_form(scpi.choose(word, *keywords, partial=self.partial_keywords))

    def show_keyword(self, keyword: str) -> str:
        return scpi.short_form(keyword)

    def show(self, value: float) -> str:
        return self.number_format.format(value)

    def within(self, word: str, low: float, high: float) -> float:
        if word[:3].upper() in ("MIN", "MAX"):
            return low if scpi.choose(word, "MINimum", "MAXimum") == "MINimum" else high
        value = scpi.number(word)
        slack = 1e-9 * abs(value)
        if not low - slack <= value <= high + slack:
            if self.out_of_range == "refuse":
                raise scpi.out_of_range()
            if self.out_of_range == "clamp":
                self.report(scpi.out_of_range())
        return min(max(value, low), high)

    # What a family may change.

    def reset(self) -> None:
        for setting in self._settings:
            setting.clear()

    def clear_status(self) -> None:
        self.errors.clear()
        self.event_status = 0

    def report(self, error: ScpiError) -> None:
        self.event_status |= {-1: 32, -2: 16, -4: 4}.get(int(error.code / 100), 8)
        if len(self.errors) < QUEUE_DEPTH:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350, "Queue overflow")

    def read_event_status(self) -> int:
        status, self.event_status = self.event_status, 0
        return status

    def next_error(self) -> str:
        error = self.errors.pop(0) if self.errors else ScpiError(0, "No error")
        return self.error_format.format(error.code, error.text)

    def scramble(self, rng: np.random.Generator) -> None:
        """Leave the front panel as another user might have, with the outputs as they are."""

    def before(self, call: Call) -> None:
        """Look at a command before it runs."""

    def changed(self) -> None:
        """Bring the outputs into line with the settings, after every command."""

    def label(self, header: str, reply: bytes) -> bytes:
        """Put the header before a reply, for those that do."""
        return reply

    def end_of(self, reply: bytes) -> bytes:
        return self.reply_end

    def split(self, message: bytes) -> Iterable[list[Call]]:
        """The messages in bytes whose end the transport has marked."""
        buffer = bytearray(message + b"\n")
        while (calls := scpi.take_message(buffer)) is not None:
            yield calls
        if buffer:
            self.report(ScpiError(-161, "Invalid block data"))

    def press(self, *commands: str) -> None:
        """Change settings as at the front panel: nothing is logged, and no fault strikes."""
        with self.wiring.turn:
            kept = self._faults, self.errors, self.event_status, self.commands
            self._faults, self.errors, self.commands = [], [], deque()
            try:
                for command in commands:
                    for calls in self.split(command.encode("latin-1")):
                        self.execute(calls)
                if any(error.code in (-113, -114) for error in self.errors):
                    raise ValueError(f"{type(self).__name__} does not know all of {commands}.")
            finally:
                self._faults, self.errors, self.event_status, self.commands = kept

    # What a transport calls.

    def execute(self, calls: list[Call]) -> Outcome:
        outcome = Outcome()
        replies = []
        path = ":"
        with self.wiring.turn:
            for call in calls:
                self.commands.append(call.text[:200])
                header = call.header.upper()
                if header.lstrip(":").startswith("*"):
                    header = ":" + header.lstrip(":")
                else:
                    header = header if header.startswith(":") else path + header
                    path = header[: header.rindex(":") + 1] if self.relative_headers else ":"
                if fault := self._strike(call.text, "stall", "drop", "ignore"):
                    if fault.kind == "ignore":
                        continue
                    return Outcome(link="stall" if fault.kind == "stall" else "drop")
                if (reply := self._run(header, call)) is not None:
                    replies.append(reply)
                    if fault := self._strike(call.text, "late"):
                        outcome.delay_s = fault.amount
        outcome.reply = b";".join(replies) + self.end_of(replies[-1]) if replies else b""
        return outcome

    def _run(self, header: str, call: Call) -> bytes | None:
        is_query, header = header.endswith("?"), header.removesuffix("?")
        try:
            if self._strike(call.text, "unknown"):
                raise ScpiError(-113, "Undefined header")
            handler = self._find(header, is_query, call)
            self.before(call)
            reply = handler(call)
        except ScpiError as error:
            self.report(error)
            return None
        finally:
            self.changed()
        if not is_query:
            return None
        if isinstance(reply, str):
            return self.label(header, reply.encode("latin-1"))
        if fault := self._strike(call.text, "cut"):
            mark = reply.index(b"#")
            start = mark + 2 + int(reply[mark + 1 : mark + 2])
            reply = reply[: start + int(fault.amount * (len(reply) - start))]
        return self.label(header, reply)

    def _find(self, header: str, is_query: bool, call: Call) -> Callable[[Call], Any]:
        for pattern, do, ask in self._table:
            if match := pattern.fullmatch(header):
                handler = ask if is_query else do
                if handler is None:
                    break
                suffix = next((digits for digits in match.groups() if digits), "")
                call.n = int(suffix[:9]) if suffix else self.default_channel()
                if not 1 <= call.n <= self.channels:
                    raise ScpiError(-114, "Header suffix out of range")
                return handler
        raise ScpiError(-113, "Undefined header")

    def default_channel(self) -> int:
        return 1
