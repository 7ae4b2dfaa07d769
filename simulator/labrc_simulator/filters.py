"""Low-pass filters as sums of decaying modes, with a group delay of 1 at low frequency."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

MAX_ORDER = 4

Modes = NDArray[np.complex128]


@cache
def low_pass_modes(order: int, shape: str) -> tuple[Modes, Modes]:
    """Poles p and shares c, such that the step response is `Re sum c (1 - exp(p t))`.

    Of a conjugate pair only one pole is listed, with the share of both.
    """
    if order not in range(1, MAX_ORDER + 1):
        raise ValueError(f"filter_order must be from 1 to {MAX_ORDER}, not {order}.")
    if shape == "butterworth":
        poles = 1j * np.exp(1j * math.pi * (np.arange(order) + 0.5) / order)
    elif shape == "bessel":
        terms = [math.perm(order + k, 2 * k) / (math.factorial(k) * 2**k) for k in range(order + 1)]
        poles = np.roots(terms).astype(np.complex128)
    else:
        raise ValueError(f'filter_shape must be "bessel" or "butterworth", not {shape!r}.')
    poles *= -np.sum(1 / poles).real
    others = [np.delete(poles, index) for index in range(order)]
    shares = np.array([np.prod(rest / (rest - p)) for p, rest in zip(poles, others, strict=True)])
    listed = poles.imag > -1e-9
    return poles[listed], (shares * np.where(poles.imag > 1e-9, 2, 1))[listed]


def low_pass_steps(order: int, shape: str, filter_steps: float) -> tuple[Modes, Modes]:
    """Each mode's decay in one step, and its share. This is exact for an input that is held."""
    poles, shares = low_pass_modes(order, shape)
    return np.exp(poles / filter_steps), shares


def first_order_step(time_steps: float) -> tuple[float, float]:
    """What is left of a gap that closes with this time constant: after a step, and on average
    during it."""
    if time_steps <= 0:
        return 0.0, 0.0
    if math.isinf(time_steps):
        return 1.0, 1.0
    return math.exp(-1 / time_steps), -time_steps * math.expm1(-1 / time_steps)
