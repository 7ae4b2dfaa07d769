"""A second loop of real parts, which shares no code with labrc's simulator or its fit.

It works in volts and watts as a circuit does, on a time grid of its own, with SciPy's filters in
state-space form. Each loop also has one flaw that calibration has no part for.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

Array = NDArray[np.float64]

FLAWS = ("reflection", "curved receiver", "slow amplifier", "straight edges")
BLOCKS = ("none", "receiver", "amplifier input", "amplifier output")
_STEPS_PER_FILTER_TIME = 14


@dataclass(frozen=True, kw_only=True)
class OtherLoop:
    delay_s: float = 8e-6
    filter_s: float = 0.4e-6
    order: int = 1
    butterworth: bool = False
    block: str = "none"
    block_s: float = 40e-6
    rad_per_v: float = 1.5
    """From the amplifier's input to the modulator's phase; negative if it inverts."""
    drive_gain: float = 1.0
    v_pi_bias_v: float = 4.0
    """Negative if the leads are swapped."""
    null_v: float = 0.5
    saturation_rad: float = 1e3
    extinction_db: float = 100.0
    threshold_a: float = 0.012
    volts_per_a: float = 20.0
    """At the receiver, at the top of a fringe."""
    droop: float = 0.0
    """How far the light is below linear at 50 mA above threshold."""
    scope_gain: float = 1.0
    scope_offset_v: float = 0.0
    intensity_noise: float = 0.0
    noise_v: float = 2e-4
    edge_s: float = 0.0
    """From 10% to 90%."""
    trigger_s: float = 0.0
    clock_ppm: float = 0.0
    flaw: str = ""
    flaw_size: float = 1.0
    receiver_limit_v: float = math.inf
    feedback: float = 1.0
    nodes: int = 20
    """How many suit it."""

    @property
    def v_pi_rf_v(self) -> float:
        return math.pi / 2 / abs(self.rad_per_v * self.drive_gain)

    def peak_v(self, current_a: float) -> float:
        above_a = max(0.0, current_a - self.threshold_a)
        return self.volts_per_a * above_a * (1 - self.droop * min(above_a / 0.05, 4))

    def beta(self, current_a: float) -> float:
        contrast = 1 - 10 ** (-self.extinction_db / 10)
        return self.peak_v(current_a) * abs(self.rad_per_v) * contrast

    def bias_rad(self, bias_v: float) -> float:
        return math.pi / 2 * (bias_v - self.null_v) / self.v_pi_bias_v

    def scope_v(
        self,
        points_v: Array,
        rate_hz: float,
        times_s: Array,
        peak_v: float,
        bias_v: float,
        seed: int,
    ) -> Array:
        """Before the scope's own noise."""
        if peak_v == 0:
            return np.full(len(times_s), self.scope_offset_v)
        lag = math.ceil(_STEPS_PER_FILTER_TIME * self.delay_s / self.filter_s)
        step_s = self.delay_s / lag
        point_s = 1 / rate_hz / (1 + 1e-6 * self.clock_ppm)
        size = {name: self.flaw_size * (self.flaw == name) for name in FLAWS}
        straight = bool(size["straight edges"])
        volts = _follow(
            np.append(0, np.cumsum(points_v - points_v[0])) * point_s / step_s,
            float(points_v[0]),
            point_s / step_s,
            (times_s - self.trigger_s) / step_s,
            lag,
            *self._filter(step_s),
            BLOCKS.index(self.block),
            step_s / self.block_s,
            (float(self.drive_gain), float(self.feedback), self.rad_per_v, self.saturation_rad),
            (self.bias_rad(bias_v), peak_v, 10 ** (-self.extinction_db / 10)),
            self.intensity_noise * math.sqrt(self.filter_s / step_s),
            self.receiver_limit_v,
            max(1.0, straight * self.edge_s / 0.8 / step_s),
            (not straight) * self.edge_s / 2.2 / step_s,
            0.1 * size["slow amplifier"] * self.filter_s / step_s,
            0.01 * size["reflection"],
            0.02 * size["curved receiver"] * abs(self.rad_per_v),
            seed,
        )
        return self.scope_gain * volts + self.scope_offset_v

    def _filter(self, step_s: float) -> tuple[Array, Array]:
        """The next state, from this one and a held input. Its first entry is the output."""
        design = signal.butter if self.butterworth else signal.bessel
        _, below = design(self.order, 1, analog=True)
        both = np.eye(self.order + 1, k=1)
        both[-2, :-1], both[-2, -1] = -below[:0:-1], below[-1]
        stepped = linalg.expm(both * below[-2] / below[-1] * step_s / self.filter_s)
        return stepped[:-1, :-1].copy(), stepped[:-1, -1].copy()


@numba.njit(cache=True)
def _follow(  # type: ignore[no-untyped-def]
    sums, rest_v, point, times, lag, onward, fed, block, block_rate, amplifier, modulator,
    noise, limit_v, ramp, edge, slowness, reflection, curve, seed,
):  # fmt: skip
    """Times are in steps. The fibre holds `lag` steps of light."""
    drive_gain, feedback, rad_per_v, saturation_rad = amplifier
    bias_rad, peak_v, floor = modulator
    np.random.seed(seed)
    # A first guess of the resting state, which the lead-in then perfects.
    resting_v = 0.0
    for _ in range(300):
        input_v = drive_gain * rest_v + feedback * resting_v
        slow = input_v
        turn = saturation_rad * math.tanh(rad_per_v * input_v / saturation_rad)
        light = peak_v * (floor + (1 - floor) * math.sin(bias_rad + turn * (block < 2)) ** 2)
        received_v = min(light * (1 - curve * light), limit_v) * (1 + reflection)
        resting_v += (received_v * (block != 1) - resting_v) / 2
    charge = (0.0, received_v, input_v, turn)[block]
    fibre, state = np.full(lag, light), np.zeros(len(fed))
    state[0], fresh = resting_v, np.zeros(len(fed))
    played_v, out, done = rest_v, np.empty(len(times)), 0
    edge_left = math.exp(-1 / edge) if edge else 0.0
    slow_left = math.exp(-1 / slowness) if slowness else 0.0
    step = -lag * (200 if peak_v * abs(rad_per_v) > 1 else 3) + min(0, int(times[0]))
    place = 0
    while done < len(times):
        light = fibre[place]
        if noise:
            light *= 1 + noise * math.sqrt(12) * (np.random.random() - 0.5)
        received_v = min(light * (1 - curve * light), limit_v)
        if reflection:
            received_v += reflection * min(fibre[(place - lag // 7 - 1) % lag], limit_v)
        if block == 1:
            gained = (received_v - charge) * block_rate / (1 + block_rate / 2)
            received_v, charge = received_v - charge - gained / 2, charge + gained
        for row in range(len(fed)):
            total = fed[row] * received_v
            for column in range(len(fed)):
                total += onward[row, column] * state[column]
            fresh[row] = total + 1e-60
        before_v, after_v = state[0], fresh[0]
        state, fresh = fresh, state
        while done < len(times) and times[done] <= step + 1:
            out[done] = before_v + (times[done] - step) * (after_v - before_v)
            done += 1

        wanted_v = rest_v
        for side, time in ((1, step + 1.0), (-1, step + 1.0 - ramp)):
            at = min(max(time / point, 0.0), len(sums) - 1.000001)
            whole = int(at)
            wanted_v += side * (sums[whole] + (at - whole) * (sums[whole + 1] - sums[whole])) / ramp
        drive_v = wanted_v + (played_v - wanted_v) * edge * (1 - edge_left)
        played_v = wanted_v + (played_v - wanted_v) * edge_left + 1e-60
        input_v = drive_gain * drive_v + feedback * (before_v + after_v) / 2
        gap_v = slow - input_v
        slow, input_v = input_v + gap_v * slow_left, input_v + gap_v * slowness * (1 - slow_left)
        if block == 2:
            gained = (input_v - charge) * block_rate / (1 + block_rate / 2)
            input_v, charge = input_v - charge - gained / 2, charge + gained
        turn = saturation_rad * math.tanh(rad_per_v * input_v / saturation_rad)
        if block == 3:
            gained = (turn - charge) * block_rate / (1 + block_rate / 2)
            turn, charge = turn - charge - gained / 2, charge + gained
        fibre[place] = peak_v * (floor + (1 - floor) * math.sin(bias_rad + turn) ** 2)
        place = place + 1 if place + 1 < lag else 0
        step += 1
    return out


def random_loop(seed: int) -> OtherLoop:
    """Any loop within the ranges that docs/calibration.md lists."""
    random = np.random.default_rng([seed, 13])

    def spread(low: float, high: float) -> float:
        return float(low * (high / low) ** random.uniform())

    def sign() -> int:
        return int(random.choice([-1, 1]))

    delay_s = spread(50e-9, 100e-6)
    filter_s = delay_s * spread(0.001, 0.5)
    nodes = round(min(max(delay_s / filter_s * spread(0.25, 4), 8), 400))
    rad_per_v = spread(0.7, 4)
    return OtherLoop(
        delay_s=delay_s,
        filter_s=filter_s,
        nodes=nodes,
        order=int(random.integers(1, 5)),
        butterworth=sign() > 0,
        block=str(random.choice(BLOCKS, p=[0.3, 0.35, 0.2, 0.15])),
        block_s=delay_s * spread(0.5, 100),
        rad_per_v=sign() * rad_per_v,
        drive_gain=sign() * math.pi / 2 / spread(0.5, 3) / rad_per_v,
        v_pi_bias_v=sign() * random.uniform(2, 6),
        null_v=random.uniform(-4, 4),
        saturation_rad=spread(2, 10),
        extinction_db=random.uniform(15, 35),
        threshold_a=random.uniform(0.005, 0.03),
        volts_per_a=spread(16, 60) / rad_per_v,
        droop=random.uniform(0, 0.1),
        scope_gain=float(random.choice([1, 1, -1])),
        scope_offset_v=random.uniform(-0.05, 0.05),
        intensity_noise=spread(1e-4, 3e-3),
        noise_v=spread(1e-4, 1e-3),
        edge_s=random.uniform(0, 1 / 3) * delay_s / nodes,
        trigger_s=random.uniform(0, 0.3e-6),
        clock_ppm=random.uniform(-50, 50),
        flaw=FLAWS[seed % len(FLAWS)],
    )
