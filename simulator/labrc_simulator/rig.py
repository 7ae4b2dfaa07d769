"""The simulated bench between the AWG's output and the scope's input."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc_simulator._checks import finite, finite_vector, positive, whole
from labrc_simulator._heun import integrate
from labrc_simulator.truth import Truth

# The paper's grid: 40 steps to a node, and so 160 to a filter time.
_FINE_STEPS_PER_POINT = 40
_FINE_STEPS_PER_FILTER_TIME = 160
_FEWEST_STEPS_PER_FILTER_TIME = 16
_FEWEST_STEPS_PER_DELAY = 4
_SETTLING_ROUND_TRIPS = 500
_CHUNK_POINTS = 1 << 15


class Rig:
    """The loop, which sees only a waveform, a laser current and a bias voltage.

    `current_a` and `bias_v` are what really reaches it, so 0 while a source is off. `truth` may
    be replaced between shots. `clock_s` counts the seconds of bursts played.
    """

    def __init__(self, truth: Truth, seed: int) -> None:
        self.truth = truth
        self.current_a = 0.0
        self.bias_v = 0.0
        self.clock_s = 0.0
        # A stream of its own, so that the noise is unrelated to a mask drawn from the same seed.
        self._noise = np.random.default_rng([whole("seed", seed, at_least=0), *b"noise"])

    def respond(
        self, waveform_v: ArrayLike, awg_rate_hz: float, *, t0_s: float, dt_s: float, points: int
    ) -> NDArray[np.float64]:
        """Play one burst. Sample i is the scope's input `t0_s + i * dt_s` after the trigger.

        The AWG holds each point, and rests at `waveform_v[0]` before and after the burst.
        """
        truth = self.truth
        waveform_v = finite_vector("waveform_v", waveform_v)
        clock_ratio = positive("The AWG's clock rate", 1 + 1e-6 * truth.clock_offset_ppm)
        point_s = 1 / (positive("awg_rate_hz", awg_rate_hz) * clock_ratio)
        filter_time_s = positive("filter_time_s", truth.filter_time_s)
        delay_s = positive("delay_s", truth.delay_s)
        first_sample_s = finite("t0_s", t0_s) - truth.trigger_delay_s
        steps_per_point = _steps_per_point(awg_rate_hz, filter_time_s, delay_s)
        step_s = point_s / steps_per_point
        lead_s = _SETTLING_ROUND_TRIPS * (delay_s + filter_time_s) + max(0.0, -first_sample_s)

        volts = integrate(
            self._phases(waveform_v, point_s),
            steps_per_level=steps_per_point,
            delay_steps=delay_s / step_s,
            filter_steps=filter_time_s / step_s,
            beta=self._beta(),
            saturation=math.inf if truth.saturation is None else truth.saturation,
            lead_steps=lead_s / step_s,
            first_sample=first_sample_s / step_s,
            sample_spacing=positive("dt_s", dt_s) / step_s,
            samples=whole("points", points),
        )
        self.clock_s += waveform_v.size * point_s
        for start in range(0, volts.size, _CHUNK_POINTS):
            chunk = volts[start : start + _CHUNK_POINTS]
            chunk *= truth.scope_gain_v
            chunk += truth.scope_offset_v
            if truth.noise_v:
                chunk += self._noise.normal(0.0, truth.noise_v, chunk.size)
        return volts

    def _beta(self) -> float:
        above_threshold_a = finite("current_a", self.current_a) - self.truth.threshold_a
        return self.truth.gain_per_a * max(0.0, above_threshold_a) if self.truth.light else 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def _phases(self, waveform_v: NDArray[np.float64], point_s: float) -> NDArray[np.float64]:
        """The modulator's phase during each point of the burst, and then at rest."""
        truth = self.truth
        phases = np.append(waveform_v, waveform_v[0])
        if truth.dac_bits is not None and (range_v := np.ptp(phases)) > 0:
            low_v, code_v = phases.min(), range_v / (2**truth.dac_bits - 1)
            phases = low_v + code_v * np.rint((phases - low_v) / code_v)
        phases *= math.pi / (2 * truth.v_pi_rf_v) if truth.drive_connected else 0.0
        bias_rad_per_v = math.pi / (2 * truth.v_pi_bias_v)
        phases += bias_rad_per_v * (finite("bias_v", self.bias_v) - truth.bias_null_v)
        if truth.bias_drift_v_per_s:
            played_s = self.clock_s + point_s * (np.arange(phases.size) + 0.5)
            phases -= bias_rad_per_v * truth.bias_drift_v_per_s * played_s
        if not np.isfinite(phases).all():
            raise ValueError("The modulator's phase overflows. Check the drive's volts and V pi.")
        return phases


def _steps_per_point(awg_rate_hz: float, filter_time_s: float, delay_s: float) -> int:
    """A whole number, from the nominal rate, so that a clock offset does not change the grid."""
    filter_times = finite("An AWG point's length in filter times", 1 / awg_rate_hz / filter_time_s)
    finest = _FINE_STEPS_PER_FILTER_TIME * filter_times
    steps = max(
        min(finest, _FINE_STEPS_PER_POINT),
        min(finest, _FEWEST_STEPS_PER_DELAY / awg_rate_hz / delay_s),
        _FEWEST_STEPS_PER_FILTER_TIME * filter_times,
    )
    return math.ceil(steps * (1 - 1e-9))  # Rounding must not turn 40 into 41.


def quantise(
    volts: ArrayLike, *, centre_v: float, span_v: float, bits: int
) -> tuple[NDArray[np.unsignedinteger], float, float, bool]:
    """An ADC: return `(codes, volts_per_code, offset_v, clipped)`.

    Code 0 is `centre_v - span_v / 2` and the top code is `centre_v + span_v / 2`. Volts are
    `codes * volts_per_code + offset_v`. `clipped` says that some sample sits on either rail.
    """
    if whole("bits", bits) > 32:
        raise ValueError(f"bits must be 32 or fewer, not {bits}.")
    top_code = 2 ** int(bits) - 1
    volts_per_code = positive("span_v", span_v) / top_code
    offset_v = finite("centre_v", centre_v) - span_v / 2
    volts = finite_vector("volts", volts)
    codes = np.empty(volts.size, np.min_scalar_type(top_code))
    for start in range(0, volts.size, _CHUNK_POINTS):
        chunk = slice(start, start + _CHUNK_POINTS)
        codes[chunk] = np.rint((volts[chunk] - offset_v) / volts_per_code).clip(0, top_code)
    return codes, volts_per_code, offset_v, bool(codes.min() == 0 or codes.max() == top_code)
