"""What a simulated bench really is: its loop and its flaws."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Truth:
    v_pi_bias_v: float = 4.0
    bias_null_v: float = 0.7
    v_pi_rf_v: float = 0.9
    threshold_a: float = 0.012
    gain_per_a: float = 25.0
    delay_s: float = 10e-6
    filter_time_s: float = 4e-6
    scope_gain_v: float = 1.0
    """Volts at the scope for one unit of v; negative for an inverting receiver."""
    scope_offset_v: float = 0.0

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

    awg_max_points: int = 16_000_000
    scope_max_points: int = 50_000_000
    stepped_scope_rates: bool = False
    """Whether the in-process scope offers only 1, 2.5 and 5 times a power of ten."""
