"""Faults that a test can give an emulator."""

import re
from dataclasses import dataclass
from typing import Literal

Kind = Literal["stall", "drop", "cut", "late", "ignore", "unknown"]


@dataclass(frozen=True, kw_only=True)
class Fault:
    kind: Kind
    pattern: re.Pattern[str]
    once: bool
    amount: float


class Faulty:
    """Each fault waits for a command in which `pattern`, a regular expression, is found.

    Case is ignored, and a command is searched without its leading colon as well as with it.
    With `once=False` the fault strikes every such command from then on.
    """

    def __init__(self) -> None:
        self._faults: list[Fault] = []

    def stall(self, pattern: str = "", *, once: bool = True) -> None:
        """The command is not run, and that connection reads and answers nothing more."""
        self._add("stall", pattern, once)

    def drop(self, pattern: str = "", *, once: bool = True) -> None:
        """The command is not run, and that connection is closed."""
        self._add("drop", pattern, once)

    def cut_block(self, pattern: str = "", *, once: bool = True, keep: float = 0.5) -> None:
        """A block reply keeps its header and only this share of its bytes."""
        self._add("cut", pattern, once, keep)

    def reply_late(self, pattern: str = "", *, once: bool = True, delay_s: float = 1.0) -> None:
        """The command is run, and its reply is held back."""
        self._add("late", pattern, once, delay_s)

    def ignore(self, pattern: str = "", *, once: bool = True) -> None:
        """The command is not run, and no error is reported."""
        self._add("ignore", pattern, once)

    def forget(self, pattern: str) -> None:
        """Be an older model: such commands are undefined headers, and such queries get no reply."""
        self._add("unknown", pattern, once=False)

    def clear_faults(self) -> None:
        self._faults = []

    def _add(self, kind: Kind, pattern: str, once: bool, amount: float = 0.0) -> None:
        compiled = re.compile(pattern, re.IGNORECASE)
        self._faults.append(Fault(kind=kind, pattern=compiled, once=once, amount=amount))

    def _strike(self, command: str, *kinds: Kind) -> Fault | None:
        faults = self._faults
        for fault in faults:
            found = fault.pattern.search(command) or fault.pattern.search(command.lstrip(":"))
            if found and fault.kind in kinds:
                if fault.once:
                    faults.remove(fault)
                return fault
        return None
