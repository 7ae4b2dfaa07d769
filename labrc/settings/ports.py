"""How each instrument of a bench is reached, and the limits of its output."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from labrc.errors import InputError
from labrc.settings.section import Section, refuse

SIMULATED = "simulated"
MANUAL = "manual"
KNOB_NAME = r"[A-Za-z][A-Za-z0-9_-]{0,39}"
_PUBLIC_PATH = r"[A-Za-z][A-Za-z0-9_]*(\.[A-Za-z][A-Za-z0-9_]*)*"


class Kind(NamedTuple):
    role: str
    """The role whose drivers serve it."""
    unit: str
    ramp_per_s: float
    """Where the bench file states none."""
    is_light: bool
    """Light goes first in a stop, and without a ramp."""
    stays_as_found: bool
    """Found on, it goes back to that value when labrc leaves. Otherwise it is made safe."""


KINDS = {
    "current": Kind("laser", "A", 0.05, is_light=True, stays_as_found=True),
    "attenuation": Kind("attenuator", "dB", float("inf"), is_light=True, stays_as_found=False),
    "voltage": Kind("bias", "V", 2.0, is_light=False, stays_as_found=True),
    "parameter": Kind("parameter", "", float("inf"), is_light=False, stays_as_found=False),
}


class Port(Section):
    resource: str = Field(default=SIMULATED, min_length=1, description="A VISA address")
    driver: str | None = Field(default=None, description="By default, found from *IDN?")
    channel: int | None = Field(
        default=None, ge=1, le=8, description="The channel in use; by default 1"
    )
    timeout_s: float | None = Field(
        default=None, gt=0, le=600, description="For a reply; by default 5"
    )
    visa_library: str | None = Field(
        default=None, description='By default pyvisa-py; "" is the vendor\'s'
    )
    baud_rate: int | None = Field(default=None, gt=0, description="For a serial link")

    @property
    def is_real(self) -> bool:
        return self.resource not in (SIMULATED, MANUAL)


class AwgPort(Port):
    max_vpp: float | None = Field(
        default=None, gt=0, description="The drive stays within ± half of this"
    )
    impedance: Literal["50", "high"] | None = Field(
        default=None, description="The load that is driven"
    )


class ScopePort(Port):
    trigger_channel: Annotated[int, Field(ge=1, le=8)] | Literal["ext"] | None = Field(
        default=None, description="Where the AWG's sync output goes; by default 2"
    )
    trigger_level_v: float | None = Field(default=None, description="By default 1")
    impedance: Literal["50", "high"] | None = Field(default=None, description="Of the signal input")


class LaserPort(Port):
    max_current_a: float | None = Field(
        default=None, gt=0, le=20, description="The highest safe current"
    )
    ramp_a_per_s: float | None = Field(default=None, gt=0, description="By default 0.05")
    current_a: float | None = Field(
        default=None, gt=0, le=20, description="Where it stays while an attenuator sets beta"
    )


class BiasPort(Port):
    min_v: float | None = Field(default=None, description="The lowest safe bias")
    max_v: float | None = Field(default=None, description="The highest safe bias")
    ramp_v_per_s: float | None = Field(default=None, gt=0, description="By default 2")
    current_limit_a: float | None = Field(
        default=None, gt=0, description="Compliance; by default 0.01"
    )


class AttenuatorPort(Port):
    min_db: float | None = Field(default=None, ge=0, description="The least safe attenuation")
    ramp_db_per_s: float | None = Field(default=None, gt=0, description="By default, no ramp")


def idle_keys(kind: str) -> set[str]:
    """Those of a knob's table that have no effect on this kind."""
    if kind == "parameter":
        return {"driver", "channel", "current_limit_a"}
    return {"instrument", "parameter"} | (set() if kind == "voltage" else {"current_limit_a"})


class KnobPort(Port):
    kind: Literal["voltage", "current", "attenuation", "parameter"] = Field(
        description="What it sets; a parameter is a number of a PyMeasure or QCoDeS instrument"
    )
    min: float = Field(description="The lowest safe value")
    max: float = Field(description="The highest safe value")
    ramp_per_s: float | None = Field(default=None, gt=0, description="How fast it may change")
    safe: float | None = Field(default=None, description="Where ramps begin and end")
    default: float | None = Field(default=None, description="For experiments that do not set it")
    current_limit_a: float | None = Field(
        default=None, gt=0, description="A voltage's compliance; by default 0.01"
    )
    instrument: str | None = Field(default=None, description="A parameter's instrument class")
    parameter: str | None = Field(default=None, description="The parameter's name in that class")

    @classmethod
    def unit_of(cls, key: str, siblings: Mapping[str, Any]) -> str | None:
        unit = KINDS[siblings.get("kind", "parameter")].unit
        if key == "ramp_per_s":
            return f"{unit or 1}/s"
        if key in ("min", "max", "safe", "default"):
            return unit or None
        return super().unit_of(key, siblings)

    def check(self, table: str) -> None:
        """Weighs the keys against each other. `table` is its place in the bench file."""
        if self.min >= self.max:
            raise refuse(f"{table}.min", f"is {self.min:g}, but it must be below {self.max:g}.")
        if KINDS[self.kind].is_light and self.min < 0:
            raise refuse(f"{table}.min", f"is {self.min:g}, but it must be 0 or more.")
        for key in ("safe", "default"):
            if (value := getattr(self, key)) is not None and not self.min <= value <= self.max:
                raise refuse(
                    f"{table}.{key}",
                    f"is {value:g}, but it must be within min and max, "
                    f"{self.min:g} to {self.max:g}.",
                )
        if self.kind == "parameter":
            self._check_parameter(table)
        for key in sorted(idle_keys(self.kind)):
            if getattr(self, key) is not None:
                raise refuse(f"{table}.{key}", f'has no effect on kind "{self.kind}". Remove it.')

    def _check_parameter(self, table: str) -> None:
        if self.safe is None:
            raise refuse(
                f"{table}.safe", "is missing. A parameter has no off: state the value to leave."
            )
        if not self.is_real:
            return
        from labrc_drivers.parameters import PACKAGES

        name = self.instrument or ""
        if not (name.startswith(PACKAGES) and re.fullmatch(_PUBLIC_PATH, name)):
            raise refuse(
                f"{table}.instrument",
                f"is {name!r:.80}, but it must name an instrument class within "
                f"{' or '.join(package[:-1] for package in PACKAGES)}.",
            )
        if not re.fullmatch(_PUBLIC_PATH, self.parameter or ""):
            raise refuse(
                f"{table}.parameter",
                f"is {self.parameter or ''!r:.80}, but it must name one of the instrument's "
                'numbers, as in "output_1.setpoint".',
            )


@dataclass(frozen=True, kw_only=True)
class KnobSpec:
    """Anything that is set slowly, in one form whichever table of the bench file states it."""

    name: str
    """That table: "laser", "bias", "attenuator" or "knobs.pump"."""
    title: str
    """Its name in a sentence."""
    kind: str
    port: Port
    limits: tuple[float, float]
    limit_keys: str
    ramp_per_s: float | None
    safe: float | None = None

    @property
    def unit(self) -> str:
        return KINDS[self.kind].unit

    @property
    def switch_title(self) -> str:
        """What is switched on and off."""
        return self.title if self.name.startswith("knobs.") else self.name

    def amount(self, value: float) -> str:
        return f"{value:g} {self.unit}".strip()

    @property
    def limits_text(self) -> str:
        low, high = self.limits
        return f"the limits of {low:g} to {self.amount(high)} ({self.limit_keys})"

    def require_within(self, value: float) -> None:
        if not self.limits[0] <= value <= self.limits[1]:
            raise InputError(
                f"The {self.title} cannot be {self.amount(value)}, which is beyond "
                f"{self.limits_text}. Choose a value within them."
            )
