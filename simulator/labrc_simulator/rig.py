"""The simulated bench between the AWG's output and the scope's input."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labrc_simulator._chain import follow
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
    """The loop, which sees only a waveform, a laser current, an attenuator and a bias voltage.

    `current_a` and `bias_v` are what really reaches it, so 0 while a source is off. `truth` may
    be replaced between shots. `clock_s` counts the seconds of bursts played.
    """

    def __init__(self, truth: Truth, seed: int) -> None:
        self.truth = truth
        self.current_a = 0.0
        self.bias_v = 0.0
        self.attenuation_db = 0.0
        self.shutter_open = True
        self.clock_s = 0.0
        # A stream of its own, so that the noise is unrelated to a mask drawn from the same seed.
        self._noise = np.random.default_rng([whole("seed", seed, at_least=0), *b"noise"])

    def respond(
        self,
        waveform_v: ArrayLike,
        awg_rate_hz: float,
        *,
        t0_s: float,
        dt_s: float,
        points: int,
        steps_per_point: int | None = None,
    ) -> NDArray[np.float64]:
        """Play one burst. Sample i is the scope's input `t0_s + i * dt_s` after the trigger.

        The AWG holds each point, and rests at `waveform_v[0]` before and after the burst. A fit
        states `steps_per_point`, so that the grid stays put while it moves the filter time.
        """
        truth = self.truth
        waveform_v = finite_vector("waveform_v", waveform_v)
        clock_ratio = positive("The AWG's clock rate", 1 + 1e-6 * truth.clock_offset_ppm)
        point_s = 1 / (positive("awg_rate_hz", awg_rate_hz) * clock_ratio)
        filter_time_s = positive("filter_time_s", truth.filter_time_s)
        delay_s = positive("delay_s", truth.delay_s)
        first_sample_s = finite("t0_s", t0_s) - truth.trigger_delay_s
        first_sample_s -= delay_s if truth.fibre_latency else 0.0
        steps_per_point = steps_per_point or _steps_per_point(awg_rate_hz, filter_time_s, delay_s)
        volts = self._solve(
            waveform_v,
            steps_per_point,
            point_s,
            first_sample_s,
            positive("dt_s", dt_s),
            whole("points", points),
        )
        self.clock_s += waveform_v.size * point_s
        for start in range(0, volts.size, _CHUNK_POINTS):
            chunk = volts[start : start + _CHUNK_POINTS]
            chunk *= truth.scope_gain_v
            chunk += truth.scope_offset_v
            if truth.noise_v:
                chunk += self._noise.normal(0.0, truth.noise_v, chunk.size)
        return volts

    def _solve(
        self,
        waveform_v: NDArray[np.float64],
        steps_per_point: int,
        point_s: float,
        first_sample_s: float,
        dt_s: float,
        points: int,
    ) -> NDArray[np.float64]:
        """The loop's v, by the fast solver if the paper's equation describes it."""
        truth, gain, step_s = self.truth, self._gain(), point_s / steps_per_point
        drive = self._drive(waveform_v)
        drift_v = truth.bias_drift_v_per_s
        phase = truth.bias_phase(finite("bias_v", self.bias_v) - drift_v * self.clock_s)
        phase_per_s = -truth.bias_sign * math.pi / (2 * truth.v_pi_bias_v) * drift_v
        if not math.isfinite(float(np.abs(drive).max()) + phase + phase_per_s):
            raise ValueError("The modulator's phase overflows. Check the drive's volts and V pi.")
        if not gain:
            return np.zeros(points)
        if not truth.obeys_loop_equation:
            return follow(
                truth,
                drive,
                steps_per_level=steps_per_point,
                step_s=step_s,
                gain=gain,
                phase=phase,
                phase_per_s=phase_per_s,
                first_sample=first_sample_s / step_s,
                sample_spacing=dt_s / step_s,
                samples=points,
                seed=int(self._noise.integers(2**63)) if truth.intensity_noise else 0,
            )
        drive += phase
        if drift_v:
            drive += phase_per_s * point_s * (np.arange(drive.size) + 0.5)
        settling_s = _SETTLING_ROUND_TRIPS * (truth.delay_s + truth.filter_time_s)
        return integrate(
            drive,
            steps_per_level=steps_per_point,
            delay_steps=truth.delay_s / step_s,
            filter_steps=truth.filter_time_s / step_s,
            beta=gain,
            saturation=math.inf if truth.saturation is None else truth.saturation,
            lead_steps=(settling_s + max(0.0, -first_sample_s)) / step_s,
            first_sample=first_sample_s / step_s,
            sample_spacing=dt_s / step_s,
            samples=points,
        )

    def _gain(self) -> float:
        """Beta, or the eta of a Mackey-Glass node."""
        truth = self.truth
        if truth.node == "mackey_glass":
            return truth.mackey_glass_gain_per_v * finite("bias_v", self.bias_v)
        beta = truth.beta(
            finite("current_a", self.current_a), finite("attenuation_db", self.attenuation_db)
        )
        return beta if truth.light and self.shutter_open else 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def _drive(self, waveform_v: NDArray[np.float64]) -> NDArray[np.float64]:
        """In units of v, during each point of the burst and then at rest."""
        truth = self.truth
        drive = np.append(waveform_v, waveform_v[0])
        if truth.dac_bits is not None and (range_v := np.ptp(drive)) > 0:
            low_v, code_v = drive.min(), range_v / (2**truth.dac_bits - 1)
            drive = low_v + code_v * np.rint((drive - low_v) / code_v)
        per_v = 1.0 if truth.node == "mackey_glass" else math.pi / (2 * truth.v_pi_rf_v)
        drive *= truth.drive_sign * per_v if truth.drive_connected else 0.0
        return drive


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
