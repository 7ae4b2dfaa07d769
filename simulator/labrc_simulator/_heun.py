"""Heun's method for the loop equation, a block of steps at a time.

With a = step / tau_L and light f = beta sin^2(delayed v + phase), one Heun step is

    v[n+1] = (1 - a + a^2/2) v[n] + a (1 - a) / 2 f[start of step] + a / 2 f[end of step].

For one delay time ahead f depends only on the past, so a block's sines are taken at once, and
only the linear recurrence is serial. Time is counted in steps throughout.
"""

import math

import numpy as np
from numba import uint64
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from labrc_simulator.compiling import compiled, inlined

Vector = NDArray[np.float64]

MAX_STEPS = 20_000_000_000
MAX_DELAY_STEPS = 50_000_000

_BLOCK_STEPS = 512  # The block's arrays stay in the first-level cache.
_LONG_LEVEL_STEPS = 1024
_SETTLED = 1e-14


def _sine_series() -> tuple[float, ...]:
    """sin(pi r) / r for |r| <= 1/2, in rising powers of r^2. Cut short in the Chebyshev basis,
    8 terms reach rounding level, where Taylor's series needs 10."""
    taylor = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)]
    short = Polynomial(taylor).convert(domain=(0, 0.25), kind=Chebyshev).truncate(8)
    return tuple(map(float, short.convert(kind=Polynomial).coef.real))


_SINE_SERIES = _sine_series()


def integrate(
    phases: Vector,
    *,
    steps_per_level: int,
    delay_steps: float,
    filter_steps: float,
    beta: float,
    first_sample: float,
    sample_spacing: float,
    samples: int,
    saturation: float = math.inf,
    lead_steps: float = 0,
) -> Vector:
    """Return v at the times `first_sample + i * sample_spacing`.

    Level k holds `phases[k]` from time `k * steps_per_level`. The first level also covers the
    lead-in, which starts at `-lead_steps` with v = 0 before it, and the last level never ends.
    """
    last_sample = first_sample + (samples - 1) * sample_spacing
    span_steps = lead_steps + max(abs(last_sample), float(steps_per_level) * phases.size)
    if not span_steps < 2**53:
        raise ValueError(
            f"The run spans {span_steps:.3g} integration steps, too many to count. "
            "Shorten it, or lengthen the filter time."
        )
    lead_steps = math.ceil(lead_steps)
    end_step = math.ceil(last_sample)
    # Nothing returns through a delay that outlasts the run, however long it is.
    if delay_steps > lead_steps + end_step:
        delay_steps, feedback = float(_BLOCK_STEPS), 0.0
    else:
        feedback = 1.0
    if delay_steps > MAX_DELAY_STEPS:
        raise ValueError(
            f"The delay lasts {delay_steps:.3g} integration steps, and at most "
            f"{MAX_DELAY_STEPS:.3g} can be held. Shorten the delay, or use longer steps."
        )
    held = int(delay_steps) + 2
    out = np.empty(samples)
    done = _run(
        phases,
        steps_per_level,
        -lead_steps,
        end_step,
        float(delay_steps),
        feedback,
        1.0 / filter_steps,
        float(beta),
        saturation / beta if beta > 0 else math.inf,
        float(first_sample),
        float(sample_spacing),
        MAX_STEPS,
        np.zeros(held + max(held, 16 * _BLOCK_STEPS)),
        np.zeros(2 * _BLOCK_STEPS + 1),
        np.empty(_BLOCK_STEPS),
        out,
    )
    if done < samples:
        raise ValueError(
            f"The loop does not settle, and {MAX_STEPS:.3g} integration steps gave only {done} of "
            f"{samples} samples. Shorten the run, or lower the loop's gain."
        )
    return out


@inlined
def _from_null(v: Vector, index: int, near: float, far: float, phase: float) -> float:
    """r^2, where pi r is the modulator's angle from its nearest null. `near` and `far` weigh
    the delayed v on either side; they and `phase` are already divided by pi."""
    half_turns = near * v[uint64(index)] + (far * v[uint64(index - 1)] + phase)
    r = half_turns - np.rint(half_turns)
    return r * r


@inlined
def _light(r2: float, ceiling: float) -> float:
    """sin^2(pi r), with no branch and no call, so that a loop over it is vectorised."""
    # Estrin's scheme: unlike Horner's, its terms need not wait for one another.
    c, r4 = _SINE_SERIES, r2 * r2
    low = (c[0] + c[1] * r2) + (c[2] + c[3] * r2) * r4
    high = (c[4] + c[5] * r2) + (c[6] + c[7] * r2) * r4
    series = low + high * (r4 * r4)
    light = (series * r2) * series
    return ceiling if light > ceiling else light


@inlined
def _recur(v: Vector, now: int, forcing: Vector, steps: int, decay: float) -> None:
    """v[n+1] = decay v[n] + forcing[n]. Every fourth value skips the three before it, so the
    processor waits for one multiply-add in four steps instead of four."""
    decay2 = decay * decay
    decay4 = decay2 * decay2
    value = v[now]
    grouped = steps & ~3
    for n in range(0, grouped, 4):
        first, third = forcing[uint64(n)], forcing[uint64(n + 2)]
        first_pair = decay * first + forcing[uint64(n + 1)]
        second_pair = decay * third + forcing[uint64(n + 3)]
        halfway = decay2 * value + first_pair
        v[uint64(now + n + 1)] = decay * value + first
        v[uint64(now + n + 2)] = halfway
        v[uint64(now + n + 3)] = decay * halfway + third
        value = decay4 * value + (decay2 * first_pair + second_pair)
        v[uint64(now + n + 4)] = value
    for n in range(grouped, steps):
        value = decay * value + forcing[uint64(n)]
        v[uint64(now + n + 1)] = value


@inlined
def _is_flat(v: Vector, now: int, held: int, tolerance: float) -> bool:
    n = now - held + 1
    while n < now and abs(v[n] - v[now]) <= tolerance:
        n += 1
    return n == now


@compiled
def _run(
    phases: Vector,
    steps_per_level: int,
    step: int,
    end_step: int,
    delay_steps: float,
    feedback: float,
    a: float,
    beta: float,
    ceiling: float,
    first_sample: float,
    sample_spacing: float,
    budget_steps: int,
    v: Vector,
    light: Vector,
    forcing: Vector,
    out: Vector,
) -> int:
    """Fill `out` and return how many samples that made. `v[now]` is the value at `step`.

    Unsigned indices spare numba the test for a negative index, which would stop vectorisation.
    """
    decay = 1.0 - a + 0.5 * a * a
    start_weight, end_weight = 0.5 * a * beta * (1.0 - a), 0.5 * a * beta
    lag = int(delay_steps)
    far = feedback / math.pi * (delay_steps - lag)
    near = feedback / math.pi - far
    held = lag + 2
    now = held - 1
    tolerance = _SETTLED * abs(beta) * min(1.0, a * held)
    last_level = phases.size - 1
    level, level_start = 0, step
    done = 0

    while done < out.size and budget_steps > 0:
        if now + _BLOCK_STEPS >= v.size:
            for n in range(held):
                v[uint64(n)] = v[uint64(now - held + 1 + n)]
            now = held - 1

        level_end = (level + 1) * steps_per_level if level < last_level else end_step
        if (
            level_end - step > _LONG_LEVEL_STEPS
            and step - level_start > held
            and _is_flat(v, now, held, tolerance)
        ):
            # Constant drive and a constant past: nothing moves until the level ends.
            step = level_end - 1
            while done < out.size and first_sample + done * sample_spacing <= step:
                out[done] = v[now]
                done += 1

        steps = max(1, min(lag, _BLOCK_STEPS, end_step - step))
        past = now - lag
        if lag == 0:
            # The delayed value at the step's end lies inside the step: use Heun's predictor.
            r2 = _from_null(v, now, near, far, phases[level] / math.pi)
            v[now + 1] = v[now] + a * (beta * _light(r2, ceiling) - v[now])

        # Angles at the start of each step. Within a level these serve the previous step's end
        # too; the last step of each stretch of one level gets its own, stored after the others.
        first_stop = steps if level == last_level else level_end - step
        stretches, start, stop = 0, 0, first_stop
        while start < steps:
            if stop > steps or level + stretches == last_level:
                stop = steps
            phase = phases[uint64(level + stretches)] * (1 / math.pi)
            light[uint64(steps + 1 + stretches)] = _from_null(v, past + stop, near, far, phase)
            for n in range(stop - start):
                light[uint64(start + n)] = _from_null(v, past + start + n, near, far, phase)
            stretches, start, stop = stretches + 1, stop, stop + steps_per_level

        for n in range(steps + 1 + stretches):
            light[uint64(n)] = _light(light[uint64(n)], ceiling)

        for n in range(steps):
            forcing[uint64(n)] = start_weight * light[uint64(n)] + end_weight * light[uint64(n + 1)]
        for k in range(stretches):
            n = steps - 1 if k == stretches - 1 else first_stop + k * steps_per_level - 1
            forcing[uint64(n)] = (
                start_weight * light[uint64(n)] + end_weight * light[uint64(steps + 1 + k)]
            )
        _recur(v, now, forcing, steps, decay)

        now += steps
        step += steps
        budget_steps -= steps
        level += stretches - 1
        if level < last_level and step == (level + 1) * steps_per_level:
            level += 1
        if level > 0:
            level_start = level * steps_per_level

        # Levels change only on step boundaries, so no later level leaks into a sample.
        while done < out.size:
            time = first_sample + done * sample_spacing
            if time > step:
                break
            after = np.ceil(time)
            n = now - step + int(after)
            out[uint64(done)] = v[uint64(n)] - (after - time) * (v[uint64(n)] - v[uint64(n - 1)])
            done += 1
    return done
