"""A loop of real parts, followed from part to part.

    AWG's edges -> (+) -> amplifier -> node -> fibre -> receiver -> filter -+-> scope
                    ^-------------------------------------------------------+

Each step passes the mean of the drive and of the delayed signal through the nonlinear parts, and
advances the linear ones exactly. That is the midpoint rule, so halving the step quarters the
error. Time is counted in steps throughout.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from labrc_simulator._heun import MAX_DELAY_STEPS, MAX_STEPS, Vector, _light
from labrc_simulator.compiling import compiled, inlined
from labrc_simulator.filters import Modes, first_order_step, low_pass_steps
from labrc_simulator.truth import Truth

_BLOCK_STEPS = 512
_NO_BLOCK, _RECEIVER, _AMPLIFIER, _MODULATOR = range(4)
_BLOCKS = {None: _NO_BLOCK, "receiver": _RECEIVER, "amplifier": _AMPLIFIER, "modulator": _MODULATOR}
# Round trips before the burst: for noise to circulate, and for an oscillation to grow.
_NOISY_LEAD_TRIPS = 10
_UNSTABLE_LEAD_TRIPS = 300
_KICK = 1e-3


class _Parts(NamedTuple):
    gain: float
    phase: float
    phase_per_step: float
    exponent: float
    """Of a Mackey-Glass node; 0 for a modulator."""
    leak: float
    ceiling: float
    softness: float
    """1 / compression_rad."""
    feedback: float
    noise: float
    block: int
    block_decay: float
    block_mean: float
    edge_decay: float
    edge_mean: float
    joins_points: bool


def follow(
    truth: Truth,
    drive: Vector,
    *,
    steps_per_level: int,
    step_s: float,
    gain: float,
    phase: float,
    phase_per_s: float,
    first_sample: float,
    sample_spacing: float,
    samples: int,
    seed: int,
) -> Vector:
    """Return v at the times `first_sample + i * sample_spacing`.

    Level k holds `drive[k]` from time `k * steps_per_level`. The loop has long rested at the
    first level, and the last level never ends.
    """
    if truth.dc_block not in _BLOCKS or (truth.dc_block and not (truth.dc_block_time_s or 0) > 0):
        raise ValueError(
            'dc_block must be "receiver", "amplifier" or "modulator", with dc_block_time_s above 0.'
        )
    filter_steps, delay_steps = truth.filter_time_s / step_s, truth.delay_s / step_s
    block_decay, block_mean = first_order_step((truth.dc_block_time_s or math.inf) / step_s)
    edge_decay, edge_mean = first_order_step(truth.awg_edge_s / step_s)
    parts = _Parts(
        gain=float(gain),
        phase=float(phase),
        phase_per_step=float(phase_per_s * step_s),
        exponent=float(truth.mackey_glass_exponent) if truth.node == "mackey_glass" else 0.0,
        leak=float(truth.leak),
        ceiling=float(truth.saturation or math.inf),
        softness=1 / (truth.compression_rad or math.inf),
        feedback=float(truth.feedback_connected),
        noise=truth.intensity_noise * math.sqrt(filter_steps),
        block=_BLOCKS[truth.dc_block],
        block_decay=block_decay,
        block_mean=block_mean,
        edge_decay=edge_decay,
        edge_mean=edge_mean,
        joins_points=truth.awg_points_per_step > 1,
    )
    rest, held, slope = _rest(parts, float(drive[0]))
    unstable = abs(slope) > 1
    trips = _UNSTABLE_LEAD_TRIPS if unstable else _NOISY_LEAD_TRIPS if parts.noise else 0
    lead_steps = max(trips * (delay_steps + filter_steps), -first_sample)
    steps = lead_steps + first_sample + samples * sample_spacing
    if not steps < MAX_STEPS or delay_steps > MAX_DELAY_STEPS:
        raise ValueError(
            f"The run spans {steps:.3g} integration steps and the delay {delay_steps:.3g}; the "
            f"limits are {MAX_STEPS:.3g} and {MAX_DELAY_STEPS:.3g}. Lengthen the filter time."
        )
    decays, shares = np.zeros((2, 2), np.complex128)
    listed = low_pass_steps(truth.filter_order, truth.filter_shape, filter_steps)
    decays[: len(listed[0])], shares[: len(listed[0])] = listed
    out = np.empty(samples)
    _run(
        parts,
        drive,
        steps_per_level,
        -math.ceil(lead_steps),
        max(delay_steps, 1.0),
        decays,
        shares,
        rest + _KICK * unstable,
        held,
        np.uint64(seed),
        float(first_sample),
        float(sample_spacing),
        out,
    )
    return out


@inlined
def _compressed(x: float, softness: float) -> float:
    """tanh(softness x) / softness by a Pade approximant, which vectorises. It is good to 1e-4."""
    x = min(max(x, -4.97 / softness), 4.97 / softness)
    y = (softness * x) ** 2
    return x * (135135 + y * (17325 + y * (378 + y))) / (135135 + y * (62370 + y * (3150 + 28 * y)))


@inlined
def _modulated(parts: _Parts, angle: float) -> float:
    half_turns = angle * (1 / math.pi)
    r = half_turns - np.rint(half_turns)
    return parts.gain * (_light(r * r, 2.0) + parts.leak)


@inlined
def _mackey_glass(parts: _Parts, z: float) -> float:
    power: float = abs(z) if parts.exponent == 1 else abs(z) ** parts.exponent
    return parts.gain * z / (1 + power)


@inlined
def _received(parts: _Parts, amplified: float) -> float:
    if parts.exponent:
        return min(_mackey_glass(parts, amplified), parts.ceiling)
    return min(_modulated(parts, amplified + parts.phase), parts.ceiling)


@compiled
def _rest(parts: _Parts, drive: float) -> tuple[float, float, float]:
    """The v at which the loop rests, what its DC block then holds, and its gain there."""
    v = 0.0
    for _ in range(2000):
        summed = drive + parts.feedback * v
        amplified = _compressed(summed, parts.softness)
        held = summed if parts.block == _AMPLIFIER else amplified
        passed = 0.0 if parts.block >= _AMPLIFIER else amplified
        received = _received(parts, passed)
        if parts.block == _RECEIVER:
            held = received
            break
        if abs(received - v) < 1e-14:
            break
        v += (received - v) / (1 + abs(parts.gain))
    slope = (_received(parts, passed + 1e-6) - received) * 1e6
    return v, held, slope * parts.feedback


@inlined
def _blocked(parts: _Parts, signal: Vector, steps: int, held: float) -> float:
    """Pass `signal` through the DC block, in place. Returns what the block then holds."""
    for n in range(steps):
        gap = signal[uint64(n)] - held
        signal[uint64(n)] = parts.block_mean * gap
        held += (1 - parts.block_decay) * gap
    return held


@compiled
def _run(
    parts: _Parts,
    drive: Vector,
    steps_per_level: int,
    step: int,
    delay_steps: float,
    decays: Modes,
    shares: Modes,
    rest: float,
    held: float,
    random: np.uint64,
    first_sample: float,
    sample_spacing: float,
    out: Vector,
) -> None:
    """Fill `out`, a block of at most one delay at a time. `v[now]` is the value at `step`."""
    lag = int(delay_steps)
    history = lag + 2
    v = np.full(history + max(history, 16 * _BLOCK_STEPS), rest)
    signal = np.empty(_BLOCK_STEPS)
    now = history - 1
    # The mean over a step of the delayed v, which is linear between steps.
    late = delay_steps - lag
    newest, oldest = parts.feedback * (1 - late) ** 2 / 2, parts.feedback * late**2 / 2
    middle = parts.feedback - newest - oldest
    decay, other_decay = decays[0], decays[1]
    weight, other_weight = shares[0] * (1 - decay), shares[1] * (1 - other_decay)
    mode, other_mode = shares[0] * rest, shares[1] * rest
    last_level, played, done = drive.size - 1, drive[0], 0

    while done < out.size:
        if now + _BLOCK_STEPS >= v.size:
            for n in range(history):
                v[uint64(n)] = v[uint64(now - history + 1 + n)]
            now = history - 1
        steps = min(lag, _BLOCK_STEPS)

        level, within = divmod(step, steps_per_level)
        for n in range(steps):
            target = drive[uint64(min(max(level, 0), last_level))]
            if parts.joins_points and 0 <= level < last_level:
                target += (drive[uint64(level + 1)] - target) * (within + 0.5) / steps_per_level
            gap = played - target
            signal[uint64(n)] = target + parts.edge_mean * gap
            # Denormal numbers are slow.
            played = target + parts.edge_decay * gap + 1e-100
            within += 1
            if within == steps_per_level:
                level, within = level + 1, 0

        past = now - lag
        for n in range(steps):
            echo = newest * v[uint64(past + n + 1)] + middle * v[uint64(past + n)]
            signal[uint64(n)] += echo + oldest * v[uint64(past + n - 1)]
        if parts.block == _AMPLIFIER:
            held = _blocked(parts, signal, steps, held)
        if parts.softness:
            for n in range(steps):
                signal[uint64(n)] = _compressed(signal[uint64(n)], parts.softness)
        if parts.block == _MODULATOR:
            held = _blocked(parts, signal, steps, held)

        if parts.exponent:
            for n in range(steps):
                signal[uint64(n)] = _mackey_glass(parts, signal[uint64(n)])
        else:
            phase = parts.phase + parts.phase_per_step * max(step, 0)
            for n in range(steps):
                signal[uint64(n)] = _modulated(parts, signal[uint64(n)] + phase)
        if parts.noise:
            # Uniform numbers of variance 1, whose sum in the filter is nearly Gaussian.
            for n in range(steps):
                random = random * uint64(6364136223846793005) + uint64(1442695040888963407)
                uniform = np.int64(random >> uint64(32)) * 2.0**-32 - 0.5
                signal[uint64(n)] *= 1 + parts.noise * math.sqrt(12.0) * uniform
        if parts.ceiling < math.inf:
            for n in range(steps):
                signal[uint64(n)] = min(signal[uint64(n)], parts.ceiling)
        if parts.block == _RECEIVER:
            held = _blocked(parts, signal, steps, held)

        for n in range(steps):
            light = signal[uint64(n)] + 1e-100
            mode = decay * mode + complex(weight.real * light, weight.imag * light)
            other_mode = other_decay * other_mode + complex(
                other_weight.real * light, other_weight.imag * light
            )
            v[uint64(now + n + 1)] = mode.real + other_mode.real
        now += steps
        step += steps

        while done < out.size:
            time = first_sample + done * sample_spacing
            if time > step:
                break
            after = np.ceil(time)
            n = now - step + int(after)
            out[uint64(done)] = v[uint64(n)] - (after - time) * (v[uint64(n)] - v[uint64(n - 1)])
            done += 1
