"""The plain twin of the compiled loop: Heun's method, one step and two library sines at a time."""

import math

import numpy as np


def plain_heun(phases, *, beta, steps_per_level, filter_steps, delay_steps, saturation=math.inf):
    """v at every step, starting with v(0) = 0."""
    v = [0.0]

    def light(step, phase):
        time = step - delay_steps
        delayed = 0.0
        if time > 0:
            before = math.ceil(time) - 1
            delayed = v[before] + (time - before) * (v[before + 1] - v[before])
        return min(saturation, beta * math.sin(delayed + phase) ** 2)

    for step, phase in enumerate(np.repeat(phases, steps_per_level).tolist()):
        first = (light(step, phase) - v[step]) / filter_steps
        v.append(v[step] + first)  # The predictor, which a delay under one step reads.
        second = (light(step + 1, phase) - v[-1]) / filter_steps
        v[-1] = v[step] + (first + second) / 2
    return np.array(v)
