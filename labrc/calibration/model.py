"""A loop as the fit sees it: in the scope's volts, so that no feedback at all is a plain zero.

With y the light in volts at the scope, u the drive and V the bias,

    y = filter(height (leak + sin^2(amplifier(feedback y(t - delay) + drive u) + bias V + phase))).

So beta is `|feedback| height`. Its sign says whether drive and bias turn against the feedback.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from labrc.calibration.probing import Burst
from labrc.calibration.result import Array
from labrc_simulator.filters import low_pass_modes
from labrc_simulator.rig import Rig
from labrc_simulator.truth import DcBlock, FilterShape, Truth

_LEAST_BETA = 1e-8
_MOST_STEPS_PER_LEVEL = 256


@dataclass(frozen=True, kw_only=True)
class Model:
    """A part whose value is 0 is absent."""

    polarity: int = 1
    """-1 if light lowers the scope's reading."""
    offset_v: float = 0.0
    heights_v: dict[float, float] = field(default_factory=dict)
    """Of the fringe, at each setting of the light."""
    drive_rad_per_v: float = 1.0
    bias_rad_per_v: float = 1.0
    phase_rad: float = 0.0
    feedback_rad_per_v: float = 0.0
    # These two include the group delays on their way, so that they stay put when a filter changes.
    trip_s: float = 0.0
    lag_s: float
    """From the scope's trigger until it sees the drive."""
    lags_s: dict[int, float] = field(default_factory=dict)
    """That of each burst, since a real trigger jitters."""
    clock_ppm: float = 0.0
    filter_s: float
    order: int = 1
    shape: FilterShape = "bessel"
    block: DcBlock | None = None
    block_per_s: float = 0.0
    edge_s: float = 0.0
    has_ramps: bool = True
    """Whether an AWG that is said to join its points by lines does so."""
    softness: float = 0.0
    """1 / compression_rad^2."""
    leak: float = 0.0
    ceiling_v: float = 0.0
    step_s: float
    """Of the integration. It stays put while a fit moves the filter time."""

    @property
    def delay_s(self) -> float:
        return max(self.trip_s - self.filter_s, self.step_s)

    @property
    def feedback_sign(self) -> int:
        return -1 if self.feedback_rad_per_v < 0 else 1

    def beta(self, light: float) -> float:
        return abs(self.feedback_rad_per_v) * self.heights_v[light]

    def phase_at(self, bias_v: float) -> float:
        return self.bias_rad_per_v * bias_v + self.phase_rad

    def bias_for(
        self, phase: float, light: float, near_v: float, limits_v: tuple[float, float]
    ) -> float:
        """The bias nearest to `near_v` at which the loop rests at `phase`, feedback included."""
        if self.block is None:
            phase -= self.feedback_rad_per_v * self.heights_v[light] * math.sin(phase) ** 2
        period_v = math.pi / abs(self.bias_rad_per_v)
        bias_v = (phase - self.phase_rad) / self.bias_rad_per_v
        lowest_v = limits_v[0] + (bias_v - limits_v[0]) % period_v
        choices = np.arange(lowest_v, max(limits_v[1], lowest_v + period_v / 2), period_v)
        return float(choices[np.argmin(np.abs(choices - near_v))])

    def passed(self, s: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The filter's transfer function, and the DC block's wherever that is."""
        passed = np.zeros_like(s)
        for pole, share in zip(*low_pass_modes(self.order, self.shape), strict=True):
            passed += share / (1 - s * (self.filter_s / pole)) / 2
            passed += np.conj(share) / (1 - s * (self.filter_s / np.conj(pole))) / 2
        return passed * s / (s + self.block_per_s) if self.block else passed

    def rig(self, burst: Burst, intensity_noise: float = 0.0) -> Rig:
        """The simulator's loop, set as the bench was for this burst."""
        height_v, sign = self.heights_v[burst.light], self.feedback_sign
        beta = max(self.beta(burst.light), _LEAST_BETA)
        lag_s = self.lags_s.get(burst.number, self.lag_s)
        rig = Rig(
            Truth(
                v_pi_bias_v=math.pi / 2,
                bias_null_v=0.0,
                v_pi_rf_v=math.pi / 2 / self.drive_rad_per_v,
                drive_sign=sign,
                threshold_a=0.0,
                gain_per_a=beta,
                delay_s=self.delay_s,
                filter_time_s=self.filter_s,
                scope_gain_v=self.polarity * height_v / beta,
                scope_offset_v=self.offset_v,
                filter_order=self.order,
                filter_shape=self.shape,
                dc_block=self.block,
                dc_block_time_s=1 / self.block_per_s if self.block else None,
                compression_rad=self.softness**-0.5 if self.softness else None,
                extinction_db=10 * math.log10(1 + 1 / self.leak) if self.leak else None,
                saturation=self.ceiling_v * beta / height_v or None,
                intensity_noise=intensity_noise,
                awg_edge_s=self.edge_s,
                awg_points_per_step=2 if burst.ramp_points and self.has_ramps else 1,
                clock_offset_ppm=self.clock_ppm,
                trigger_delay_s=lag_s - self.filter_s - self.edge_s + self.ramp_lead_s(burst),
            ),
            0,
        )
        rig.current_a, rig.bias_v = 1.0, sign * self.phase_at(burst.bias_v)
        return rig

    def ramp_lead_s(self, burst: Burst) -> float:
        """A line towards the next point starts early, by half a point on average."""
        return burst.level_s / burst.ramp_points / 2 if burst.ramp_points and self.has_ramps else 0

    def predicted_v(self, burst: Burst, intensity_noise: float = 0.0) -> Array:
        points = (self.has_ramps and burst.ramp_points) or 1
        steps = min(burst.level_s / self.step_s, _MOST_STEPS_PER_LEVEL)
        return self.rig(burst, intensity_noise).respond(
            np.repeat(burst.levels_v, points),
            points / burst.level_s,
            t0_s=burst.t0_s,
            dt_s=burst.dt_s,
            points=len(burst.volts),
            steps_per_point=math.ceil(steps / points - 1e-6),
        )
