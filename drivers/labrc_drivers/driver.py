"""What SCPI drivers share: settings that are read back, the error queue, and retries."""

import functools
import math
import re
import time
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, ParamSpec, TypeVar

from labrc_drivers.errors import LinkError
from labrc_drivers.link import Link
from labrc_drivers.manners import Manners
from labrc_drivers.models import model_of
from labrc_drivers.options import Options, Role
from labrc_drivers.state import Row, StateKeeper
from labrc_drivers.state import Value as Value
from labrc_drivers.state import spell as spell

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?[A-Za-z/]*")
SWITCH = {"1": True, "ON": True, "0": False, "OFF": False}
POLL_S = 0.01


def retried(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Try once more on a new connection. Only for methods that are safe to repeat.

    A link that died while idle shows only when it is next used, and that may be to switch off.
    """

    @functools.wraps(method)
    def twice(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return method(*args, **kwargs)
        except LinkError as first:
            if first.was_retried:
                raise
            try:
                return method(*args, **kwargs)
            except LinkError:
                first.was_retried = True
                raise first from first.__cause__

    return twice


def round_up(value: float, digits: int) -> float:
    """The least number of this many significant digits that is no less than `value`."""
    step = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.{digits + 1}g}")


class Driver:
    """A SCPI instrument. A subclass adds the methods of its role; `__init__` changes no output."""

    role: ClassVar[Role]
    identities: ClassVar[str]
    """A regular expression that is found, in any case, in the *IDN? reply of every model."""
    joins_queries: ClassVar[bool] = False
    """Whether several queries may share one message, and so one round trip."""
    reports_errors: ClassVar[bool] = True
    """Whether `read_errors` may be called while the state table is read and set."""
    manners: ClassVar[Manners] = Manners()
    shares_link: ClassVar[bool] = False
    """Whether the roles at one network address use one connection, as all do on other links."""

    def __init__(self, link: Link, options: Options) -> None:
        self.link = link
        self.options = options
        self.model = model_of(link.identity)
        link.manners = self.manners
        self._has_left = False
        self.unchecked: list[str] = []
        """A sentence for each row of the state table that this instrument does not know."""
        self._state_keeper = StateKeeper(self)

    @property
    def identity(self) -> str:
        return self.link.identity

    def close(self) -> None:
        if not self._has_left:
            self._has_left = True
            self.link.leave()

    def state_rows(self) -> Iterable[Row]:
        """Every setting that shapes the signal or the trigger, in the order to set them."""
        return ()

    def is_live(self) -> bool:
        """Whether a change of state could reach an output."""
        read_output = getattr(self, "read_output", None)
        return bool(read_output and read_output())

    def own_state(self, rows: Iterable[Row] | None = None) -> list[str]:
        """Read the rows, set those that differ and read all back; return the names of those set.

        No value is remembered, since the front panel can change between two calls.
        """
        return self._state_keeper.own(self.state_rows() if rows is None else rows)

    @retried
    def check_state(self, rows: Iterable[Row] | None = None) -> None:
        """Raise the refusal that `own_state` would, and change nothing."""
        self._state_keeper.check(self.state_rows() if rows is None else rows)

    def require_channel(self, channel: int, count: int, key: str = "channel") -> None:
        if not 1 <= channel <= count:
            raise self.link.error(
                f"the {self.model} has no channel {channel}. Set {key} to 1"
                + (f" to {count}." if count > 1 else ".")
            )

    def ask_all(self, *queries: str) -> list[str]:
        if not self.joins_queries:
            return [self.link.query(query) for query in queries]
        message = ";:".join(query.lstrip(":") for query in queries)
        replies = self.link.query(message).split(";")
        if len(replies) != len(queries):
            raise self.link.error(
                f"'{message}' gave {len(replies)} answers for {len(queries)} queries "
                f"({'; '.join(self.read_errors())}). Check that the driver fits this model."
            )
        return [reply.strip() for reply in replies]

    def to_number(self, query: str, reply: str) -> float:
        match = NUMBER.fullmatch(reply.strip())
        if not match or not math.isfinite(float(match[1])):
            raise self.link.error(
                f"'{query}' gave {reply[:60]!r}, not a number. Check that the driver fits this "
                "model and that no other program is talking to it."
            )
        return float(match[1])

    def ask_numbers(self, *queries: str) -> list[float]:
        return list(map(self.to_number, queries, self.ask_all(*queries)))

    def ask_number(self, query: str) -> float:
        return self.to_number(query, self.link.query(query))

    def ask_switch(self, query: str) -> bool:
        reply = self.link.query(query)
        if reply.upper() not in SWITCH:
            raise self.link.error(
                f"'{query}' gave {reply[:60]!r}, neither on nor off. Check that the driver fits "
                "this model and that no other program is talking to it."
            )
        return SWITCH[reply.upper()]

    def read_errors(self) -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        while len(errors) < 32:
            reply = self.link.query("SYST:ERR?")
            if self.to_number("SYST:ERR?", reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        return errors

    def check_errors(self, after: str) -> None:
        if errors := self.read_errors():
            raise self.link.error(
                f"'{after}' was refused: {'; '.join(errors)}. Check the value against this "
                "model's limits, and the instrument's state on its front panel."
            )

    def send(self, *commands: str) -> None:
        """Send commands and raise if the instrument reports an error in them."""
        # An error left by someone else must not stop us, least of all from switching off.
        for command in ("*CLS", *commands):
            self.link.write(command)
        self.check_errors("; ".join(commands))

    def apply(self, settings: Mapping[str, Value], *, tolerance: float = 0.0) -> None:
        """Send each `HEADER value` in order, then read all of them back with `HEADER?`."""
        self.send(*(f"{header} {spell(value)}" for header, value in settings.items()))
        replies = self.ask_all(*(f"{header}?" for header in settings))
        for (header, value), reply in zip(settings.items(), replies, strict=True):
            self.confirm(f"{header} {spell(value)}", value, reply, tolerance=tolerance)

    def agrees(self, command: str, wanted: Value, reply: str, *, tolerance: float = 0.0) -> bool:
        """Whether `reply` says `wanted`; a keyword may come back in its long form."""
        word = reply.strip('" ').upper()
        if isinstance(wanted, bool):
            return SWITCH.get(word) == wanted
        if isinstance(wanted, str):
            stem = wanted.upper().rstrip("0123456789")
            suffix = wanted[len(stem) :]
            return bool(re.fullmatch(f"{re.escape(stem)}[A-Z]*{suffix}", word))
        got = self.to_number(command, reply)
        return math.isclose(got, wanted, rel_tol=1e-6, abs_tol=tolerance + 1e-12)

    def confirm(self, command: str, wanted: Value, reply: str, *, tolerance: float = 0.0) -> None:
        if not self.agrees(command, wanted, reply, tolerance=tolerance):
            raise self.link.error(
                f"'{command}' did not take: it reads back as {reply}. Check the value against "
                "this model's limits, and that no other program is changing settings."
            )

    def settle(
        self, measure: Callable[[], float], wanted: float, tolerance: float, what: str, cure: str
    ) -> None:
        """Wait until `measure()` is near `wanted`."""
        deadline_s = time.monotonic() + self.options.timeout_s
        while abs((got := measure()) - wanted) > tolerance:
            if time.monotonic() > deadline_s:
                raise self.link.error(
                    f"{what} is {got:.6g}, not {wanted:.6g}, after {self.options.timeout_s:g} s. "
                    + cure
                )
            self.link.pause(POLL_S)
