"""The bench: addresses, limits and what is known of the loop."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import Field, PrivateAttr, model_validator

from labrc.errors import InputError
from labrc.settings.experiment import Reservoir
from labrc.settings.section import Section, SettingsError, refuse
from labrc_simulator.truth import Truth

ROLES = ("awg", "scope", "laser", "bias")
SIMULATED = "simulated"
MANUAL = "manual"
FITTED_NODE_TIME_S = 1e-6
LIMIT_KEYS = {"awg": ("max_vpp",), "laser": ("max_current_a",), "bias": ("min_v", "max_v")}
REQUIRED_LOOP_KEYS = (
    "v_pi_bias_v",
    "bias_null_v",
    "v_pi_rf_v",
    "threshold_a",
    "gain_per_a",
    "delay_s",
)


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


class BiasPort(Port):
    min_v: float | None = Field(default=None, description="The lowest safe bias")
    max_v: float | None = Field(default=None, description="The highest safe bias")
    ramp_v_per_s: float | None = Field(default=None, gt=0, description="By default 2")
    current_limit_a: float | None = Field(
        default=None, gt=0, description="Compliance; by default 0.01"
    )


class Loop(Section):
    v_pi_bias_v: float | None = Field(default=None, gt=0, description="V-pi of the bias port")
    bias_null_v: float | None = Field(default=None, description="A bias at which no light passes")
    v_pi_rf_v: float | None = Field(
        default=None, gt=0, description="V-pi of the RF port, at the AWG"
    )
    threshold_a: float | None = Field(
        default=None, ge=0, description="The laser's threshold current"
    )
    gain_per_a: float | None = Field(
        default=None, gt=0, description="Beta per ampere above threshold"
    )
    delay_s: float | None = Field(default=None, gt=0, le=1, description="The round-trip delay")
    filter_time_s: float | None = Field(
        default=None, gt=0, le=1, description="The low-pass time constant"
    )
    scope_gain_v: float | None = Field(default=None, description="Volts at the scope per unit of v")
    scope_offset_v: float | None = Field(
        default=None, description="Volts at the scope with no light"
    )


class Simulated(Loop):
    """The truth of a simulated bench. `labrc_simulator.truth.Truth` explains each flaw."""

    noise_v: float | None = Field(default=None, ge=0)
    adc_bits: int | None = Field(default=None, ge=4, le=16)
    dac_bits: int | None = Field(default=None, ge=4, le=24)
    clock_offset_ppm: float | None = Field(default=None, ge=-10_000, le=10_000)
    trigger_delay_s: float | None = Field(default=None, ge=0, le=1)
    bias_drift_v_per_s: float | None = None
    saturation: float | None = Field(default=None, gt=0)
    light: bool | None = None
    drive_connected: bool | None = None
    awg_max_points: int | None = Field(default=None, ge=8)
    scope_max_points: int | None = Field(default=None, ge=8)
    stepped_scope_rates: bool | None = None
    delay_misfit_nodes: float | None = Field(default=None, ge=-0.09, le=10)
    """A loop that is built to fit the experiment misses its delay by this much."""


class Bench(Section):
    emulated: bool | None = None
    """Marks recordings as coming from emulators, not from instruments."""
    awg: AwgPort = AwgPort()
    scope: ScopePort = ScopePort()
    laser: LaserPort = LaserPort()
    bias: BiasPort = BiasPort()
    loop: Loop = Loop()
    simulated: Simulated = Simulated()

    _name: str = PrivateAttr("bench")
    _path: Path | None = PrivateAttr(None)
    _calibration_toml: str = PrivateAttr("")
    _calibrated_utc: datetime | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _is_one_safe_bench(self) -> Self:
        for role in ROLES:
            self._check_resource(role)
        missing = {
            f"{role}.{key}": f"{role}.{key} is missing. A real output needs its limits: "
            "state what the laser or modulator can safely take."
            for role, keys in LIMIT_KEYS.items()
            for key in keys
            if getattr(self.port(role), key) is None and not self.is_simulated
        }
        if missing:
            raise SettingsError(missing)
        low_v, high_v = self.bias_limits_v
        if low_v >= high_v:
            raise refuse("bias.min_v", f"is {low_v:g}, but it must be below max_v, {high_v:g}.")
        for table in ("loop", "simulated"):
            if getattr(self, table).scope_gain_v == 0:
                raise refuse(f"{table}.scope_gain_v", "is 0. Leave it out if it is not known.")
        return self

    def _check_resource(self, role: str) -> None:
        port = self.port(role)
        if port.resource == MANUAL:
            if role in ("awg", "scope"):
                raise refuse(
                    f"{role}.resource",
                    'cannot be "manual". Without a driver, use `labrc export` and `labrc import`.',
                )
        elif port.is_real == self.is_simulated:
            real, simulated = (role, "awg") if port.is_real else ("awg", role)
            raise refuse(
                f"{simulated}.resource",
                f"is missing or simulated, but {real}.resource is an address. "
                "Give every instrument an address, or none.",
            )

    def port(self, role: str) -> Port:
        port: Port = getattr(self, role)
        return port

    @property
    def name(self) -> str:
        """What `--bench` was given."""
        return self._name

    @property
    def path(self) -> Path | None:
        """None for a built-in bench."""
        return self._path

    @property
    def calibration_toml(self) -> str:
        """The calibration record that `loop` came from, if any."""
        return self._calibration_toml

    @property
    def calibrated_utc(self) -> datetime | None:
        """When that record was made. None for a twin, which does not age."""
        return self._calibrated_utc

    @property
    def is_simulated(self) -> bool:
        return self.awg.resource == SIMULATED

    @property
    def states_a_simulation(self) -> bool:
        return self.simulated != Simulated()

    @property
    def source(self) -> str:
        return "simulated" if self.is_simulated else "emulated" if self.emulated else "instruments"

    # Only a simulated bench may leave its limits out.
    @property
    def max_vpp(self) -> float:
        return self.awg.max_vpp or 10.0

    @property
    def max_current_a(self) -> float:
        return self.laser.max_current_a or 0.2

    @property
    def bias_limits_v(self) -> tuple[float, float]:
        low_v, high_v = self.bias.min_v, self.bias.max_v
        return -10.0 if low_v is None else low_v, 10.0 if high_v is None else high_v

    def truth(self, reservoir: Reservoir) -> Truth:
        """The simulated loop: `[simulated]`, else `[loop]`, else built to fit the reservoir."""
        stated = self.loop.model_dump(exclude_none=True)
        stated |= self.simulated.model_dump(exclude_none=True)
        misfit_nodes = stated.pop("delay_misfit_nodes", 0.0)
        node_time_s = FITTED_NODE_TIME_S
        if "delay_s" in stated:
            node_time_s = stated["delay_s"] / reservoir.loop_nodes
        stated.setdefault("delay_s", (reservoir.loop_nodes + misfit_nodes) * node_time_s)
        stated.setdefault("filter_time_s", reservoir.filter_nodes * node_time_s)
        return Truth(**stated)

    def known_loop(self, reservoir: Reservoir, *, reveal: bool = False) -> "KnownLoop":
        """What a run goes by. A simulated bench knows its own truth where `[loop]` is silent.

        But a file that states a simulated delay and no `[loop]` at all stands for a new bench,
        and hides its truth unless asked to `reveal` it.
        """
        known: dict[str, Any] = self.loop.model_dump(exclude_none=True)
        hidden = self.path is not None and self.simulated.delay_s is not None and not known
        if self.is_simulated and (reveal or not hidden):
            truth = self.truth(reservoir)
            if self.simulated.delay_s is None:
                known.setdefault("delay_s", reservoir.loop_nodes * FITTED_NODE_TIME_S)
            known = {key: getattr(truth, key) for key in Loop.model_fields} | known
        if missing := [key for key in REQUIRED_LOOP_KEYS if key not in known]:
            raise InputError(
                f"{self.name} has no calibration record, and its [loop] lacks "
                f"{', '.join(missing)}. Measure the loop with "
                f"`labrc calibrate --bench {self.name}`, or write the values in."
            )
        return KnownLoop(**known)

    def values(self) -> dict[str, Any]:
        return {key: value for key, value in self.model_dump(exclude_none=True).items() if value}

    def to_toml(self) -> str:
        return tomlkit.dumps(self.values())


class KnownLoop(Section):
    """A `Loop` with all that a run needs."""

    v_pi_bias_v: float
    bias_null_v: float
    v_pi_rf_v: float
    threshold_a: float
    gain_per_a: float
    delay_s: float
    filter_time_s: float | None = None
    scope_gain_v: float | None = None
    scope_offset_v: float | None = None
