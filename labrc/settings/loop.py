"""What is known of a loop, and the truth of a simulated one."""

from typing import Any, Literal

from pydantic import Field

from labrc.settings.section import Section, refuse
from labrc_simulator.truth import DcBlock, FilterShape, Truth

REQUIRED_LOOP_KEYS = (
    "v_pi_bias_v",
    "bias_null_v",
    "v_pi_rf_v",
    "threshold_a",
    "gain_per_a",
    "delay_s",
)


class Loop(Section):
    """The values that every loop has."""

    v_pi_bias_v: float | None = Field(default=None, gt=0, description="V-pi of the bias port")
    bias_null_v: float | None = Field(default=None, description="A bias at which no light passes")
    v_pi_rf_v: float | None = Field(
        default=None, gt=0, description="V-pi of the RF port, at the AWG"
    )
    threshold_a: float | None = Field(
        default=None, ge=0, description="The laser's threshold current"
    )
    gain_per_a: float | None = Field(
        default=None, gt=0, description="Beta per ampere above threshold, at 0 dB"
    )
    delay_s: float | None = Field(default=None, gt=0, le=1, description="The round-trip delay")
    filter_time_s: float | None = Field(
        default=None, gt=0, le=1, description="The low-pass time constant, or group delay"
    )
    scope_gain_v: float | None = Field(default=None, description="Volts at the scope per unit of v")
    scope_offset_v: float | None = Field(
        default=None, description="Volts at the scope with no light"
    )


class Parts(Section):
    """How a loop differs from the paper's. `labrc_simulator.truth.Truth` explains each key."""

    filter_order: int | None = Field(default=None, ge=1, le=4, description="By default 1")
    filter_shape: FilterShape | None = Field(default=None, description="By default Bessel")
    dc_block: DcBlock | None = Field(default=None, description="Where an AC-coupled loop has it")
    dc_block_time_s: float | None = Field(default=None, gt=0, description="Its time constant")
    drive_sign: Literal[1, -1] | None = Field(
        default=None, description="-1 if the drive turns the phase against the feedback"
    )
    bias_sign: Literal[1, -1] | None = Field(
        default=None, description="-1 if the bias turns the phase against the feedback"
    )
    compression_rad: float | None = Field(
        default=None, gt=0, description="The phase at which the amplifier saturates"
    )
    extinction_db: float | None = Field(
        default=None, gt=0, le=300, description="The modulator's extinction ratio"
    )
    saturation: float | None = Field(
        default=None, gt=0, description="The most that the receiver gives, in units of v"
    )
    laser_bend_per_a: float | None = Field(
        default=None, ge=0, description="The share of light lost per ampere above threshold"
    )
    attenuator_slope: float | None = Field(
        default=None, gt=0, le=10, description="The decibels lost for each one set; by default 1"
    )
    awg_edge_s: float | None = Field(
        default=None, ge=0, le=1, description="The time constant of the AWG's edges"
    )
    fibre_latency: bool | None = Field(
        default=None, description="Whether the scope sees the drive one delay late"
    )

    def parts(self) -> dict[str, Any]:
        """The keys of `Parts` that are stated."""
        return self.model_dump(include=set(Parts.model_fields), exclude_none=True)

    def check(self, table: str) -> None:
        """Weighs the keys against each other. `table` is their place in the file."""
        if self.dc_block and self.dc_block_time_s is None:
            raise refuse(
                f"{table}.dc_block_time_s",
                "is missing. A DC block needs its time constant, 1 / (2 pi) over its corner "
                "frequency.",
            )
        if self.dc_block_time_s and self.dc_block is None:
            raise refuse(
                f"{table}.dc_block",
                'is missing. Say where it is: "receiver", "amplifier" or "modulator".',
            )


class MeasuredParts(Parts):
    gain_current_a: float | None = Field(
        default=None, gt=0, description="If gain_per_a holds at one laser current only, that one"
    )


class StatedLoop(MeasuredParts, Loop):
    """The `[loop]` of a bench file."""


class Simulated(Parts, Loop):
    """The truth of a simulated bench. `labrc_simulator.truth.Truth` explains each flaw."""

    intensity_noise: float | None = Field(default=None, ge=0, le=1)
    node: Literal["modulator", "mackey_glass"] | None = None
    mackey_glass_gain_per_v: float | None = None
    mackey_glass_exponent: float | None = Field(default=None, gt=0, le=100)
    noise_v: float | None = Field(default=None, ge=0)
    adc_bits: int | None = Field(default=None, ge=4, le=16)
    dac_bits: int | None = Field(default=None, ge=4, le=24)
    clock_offset_ppm: float | None = Field(default=None, ge=-10_000, le=10_000)
    trigger_delay_s: float | None = Field(default=None, ge=0, le=1)
    bias_drift_v_per_s: float | None = None
    light: bool | None = None
    drive_connected: bool | None = None
    feedback_connected: bool | None = None
    awg_max_points: int | None = Field(default=None, ge=8)
    scope_max_points: int | None = Field(default=None, ge=8)
    awg_max_rate_hz: float | None = Field(default=None, gt=0)
    scope_max_rate_hz: float | None = Field(default=None, gt=0)
    awg_clock_hz: float | None = Field(
        default=None, gt=0, description="Of an AWG whose nodes are whole ticks"
    )
    awg_points_per_step: int | None = Field(default=None, ge=1, le=1024)
    stepped_scope_rates: bool | None = None
    delay_misfit_nodes: float | None = Field(default=None, ge=-0.09, le=10)
    """A loop that is built to fit the experiment misses its delay by this much."""


class KnownLoop(MeasuredParts):
    """A `StatedLoop` with all that a run needs."""

    v_pi_bias_v: float
    bias_null_v: float
    v_pi_rf_v: float
    threshold_a: float
    gain_per_a: float
    delay_s: float
    filter_time_s: float | None = None
    scope_gain_v: float | None = None
    scope_offset_v: float | None = None

    def model(self) -> Truth:
        """The simulator's description of this loop."""
        return Truth(**self.model_dump(exclude_none=True, exclude={"gain_current_a"}))


def parts_of(truth: Truth) -> dict[str, Any]:
    """The keys of `Parts` in which a loop differs from the paper's."""
    values = {key: getattr(truth, key) for key in Parts.model_fields}
    return {key: value for key, value in values.items() if value != getattr(Truth, key)}
