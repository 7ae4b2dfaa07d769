"""What a simulated bench really is: its loop and its flaws."""

import math
from dataclasses import dataclass
from typing import Literal

FilterShape = Literal["bessel", "butterworth"]
DcBlock = Literal["receiver", "amplifier", "modulator"]

# Simulated instruments are as fast as their loop calls for.
_AWG_POINTS_PER_DELAY = 1e4
_SLOWEST_AWG_HZ = 1e9
_SCOPE_OVER_AWG = 10


@dataclass(frozen=True, kw_only=True)
class Truth:
    v_pi_bias_v: float = 4.0
    bias_null_v: float = 0.7
    v_pi_rf_v: float = 0.9
    threshold_a: float = 0.012
    gain_per_a: float = 25.0
    delay_s: float = 10e-6
    filter_time_s: float = 4e-6
    """The low-pass filter's group delay at low frequency."""
    scope_gain_v: float = 1.0
    """Volts at the scope for one unit of v; negative for an inverting receiver."""
    scope_offset_v: float = 0.0

    filter_order: int = 1
    filter_shape: FilterShape = "bessel"
    dc_block: DcBlock | None = None
    """After the receiver, at the amplifier's input, or between amplifier and modulator."""
    dc_block_time_s: float | None = None
    drive_sign: int = 1
    """-1 if the drive turns the phase against the feedback."""
    bias_sign: int = 1
    """-1 if the bias does, as it does behind an inverting amplifier."""
    compression_rad: float | None = None
    """The amplifier gives `compression_rad * tanh(x / compression_rad)`."""
    extinction_db: float | None = None
    """The light at the top of a fringe over that at its null."""
    laser_bend_per_a: float = 0.0
    """At x amperes above threshold, the light is less by a factor `1 + laser_bend_per_a * x`."""
    attenuator_slope: float = 1.0
    """The decibels that the light loses for each one set."""
    intensity_noise: float = 0.0
    """RMS share of the light, averaged over one filter time. It circulates."""
    awg_edge_s: float = 0.0
    """The time constant of the AWG's output."""
    fibre_latency: bool = False
    """Whether the scope sees the drive one whole delay late."""

    node: Literal["modulator", "mackey_glass"] = "modulator"
    mackey_glass_gain_per_v: float = 0.25
    """Eta for each volt of bias."""
    mackey_glass_exponent: float = 1.0

    noise_v: float = 0.0
    adc_bits: int | None = None
    dac_bits: int | None = None
    clock_offset_ppm: float = 0.0
    """How much faster the AWG's clock runs than the scope's."""
    trigger_delay_s: float = 0.0
    """From the scope's trigger to the first point of the burst."""
    bias_drift_v_per_s: float = 0.0
    """How fast the null moves, per second of bursts played."""
    saturation: float | None = None
    """The receiver gives no more than this, in units of v."""
    light: bool = True
    drive_connected: bool = True
    feedback_connected: bool = True

    awg_max_points: int = 16_000_000
    scope_max_points: int = 50_000_000
    awg_max_rate_hz: float | None = None
    scope_max_rate_hz: float | None = None
    awg_clock_hz: float | None = None
    """Given, the AWG holds each point for a whole number of its ticks."""
    awg_points_per_step: int = 1
    """Above 1, the AWG joins its points by lines, and asks for so many to a level."""
    stepped_scope_rates: bool = False
    """Whether the in-process scope offers only 1, 2.5 and 5 times a power of ten."""

    @property
    def top_rates_hz(self) -> tuple[float, float]:
        """Of the in-process AWG and scope."""
        fitted_hz = max(_SLOWEST_AWG_HZ, float(f"{_AWG_POINTS_PER_DELAY / self.delay_s:.3g}"))
        return (
            self.awg_clock_hz or self.awg_max_rate_hz or fitted_hz,
            self.scope_max_rate_hz or _SCOPE_OVER_AWG * fitted_hz,
        )

    @property
    def leak(self) -> float:
        """The light at the null, as a share of the fringe's height."""
        return 0.0 if self.extinction_db is None else 1 / (10 ** (self.extinction_db / 10) - 1)

    @property
    def obeys_loop_equation(self) -> bool:
        """Whether the paper's equation describes it, and so its fast solver."""
        return (
            (self.node, self.filter_order, self.awg_points_per_step) == ("modulator", 1, 1)
            and (self.dc_block, self.compression_rad, self.extinction_db) == (None, None, None)
            and not (self.intensity_noise or self.awg_edge_s)
            and self.feedback_connected
        )

    def beta(self, current_a: float, attenuation_db: float = 0.0) -> float:
        """The height of the fringe, in units of v."""
        above_a = max(0.0, current_a - self.threshold_a)
        passed: float = 10 ** (-self.attenuator_slope * attenuation_db / 10)
        return self.gain_per_a * above_a / (1 + self.laser_bend_per_a * above_a) * passed

    def bias_phase(self, bias_v: float) -> float:
        """Phi, in radians."""
        return self.bias_sign * math.pi / (2 * self.v_pi_bias_v) * (bias_v - self.bias_null_v)
