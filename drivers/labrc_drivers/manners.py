"""How an instrument's messages are framed, where that is not IEEE 488.2's way."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Manners:
    command_end: bytes = b"\n"
    reply_end: str = "\n"
    """One character. On a serial line, CR and LF both end a reply."""
    gap_s: float = 0.0
    """The least time between two commands."""
    after_block: str = ""
    """Where a line end may or may not follow a block: a query that gives 1, and so ends it."""
    baud_rate: int | None = None
    """Used unless the bench file gives one."""
    identify: Callable[[Callable[[str], str]], str] | None = None
    """Without *IDN?: given a function that asks, returns maker, model, serial and firmware."""
