"""How an instrument is wired and reached."""

from dataclasses import dataclass
from typing import Literal

Role = Literal["awg", "scope", "laser", "bias", "attenuator"]


@dataclass(frozen=True, kw_only=True)
class Options:
    driver: str | None = None
    """The name of a family or of one of its lines; None finds it from *IDN?."""
    channel: int = 1
    trigger_channel: int | Literal["ext"] = 2
    """The scope input that takes the AWG's sync output."""
    trigger_level_v: float = 1.0
    impedance: Literal["50", "high"] | None = None
    """The AWG's load or the scope's input; None is 50 ohm where the model has it."""
    current_limit_a: float = 0.01
    """The bias source's compliance."""
    timeout_s: float = 5.0
    visa_library: str = "@py"
    """The default is pyvisa-py; an empty string or a library's path picks a vendor VISA."""
    baud_rate: int | None = None
    min_v: float | None = None
    max_v: float | None = None
    max_vpp: float | None = None
    min_db: float | None = None
    """The bench's limits on this output, for an instrument that has a protection of its own."""
