"""Kinds of row that the scopes' state tables share."""

from collections.abc import Callable
from typing import Any

from labrc_drivers.driver import NUMBER
from labrc_drivers.state import Row

SHORT_HOLDOFF_S = 1e-6
HARMLESS_HOLDOFF_S = 1e-4
"""Over before a scope can be read and armed again."""
LEVEL_TOLERANCE_V = 0.05


def one_of(name: str, header: str, wanted: str, *alike: str, **more: Any) -> Row:
    """For a keyword that is the start of others, as DC is of DCREJ, or that has other spellings."""
    words = {word.upper() for word in (wanted, *alike)}
    return Row(name, header, wanted, accepts=lambda value: value.upper() in words, **more)


def holdoff(header: str) -> Row:
    return Row(
        "trigger holdoff",
        header,
        SHORT_HOLDOFF_S,
        accepts=lambda value: number_in(value) <= HARMLESS_HOLDOFF_S,
    )


def trigger_level(header: str, level_v: float, **more: Any) -> Row:
    cure = "Set trigger_level_v to a level that the trigger input can reach."
    return Row("trigger level", header, level_v, cure, tolerance=LEVEL_TOLERANCE_V, **more)


def first_fields(count: int) -> Callable[[str], str]:
    return lambda reply: ",".join(reply.split(",")[:count])


def number_in(reply: str) -> float:
    """Not a number, which passes no comparison, if the reply is none."""
    match = NUMBER.fullmatch(reply)
    return float(match[1]) if match else float("nan")
