"""The Lorenz and Rossler systems: drive with x; predict the next x, and observe z."""

from contextlib import suppress

import numba
import numpy as np
from numpy.typing import NDArray

from labrc.tasks.signals import Signals

# Time between samples, Runge-Kutta steps in it, and a point near the attractor.
_SYSTEMS = {"lorenz": (0.1, 20, (1.0, 1.0, 20.0)), "rossler": (0.65, 65, (1.0, -5.0, 1.0))}
_TRANSIENT_SAMPLES = 500


@numba.njit
def _slope(is_lorenz: bool, x: float, y: float, z: float) -> tuple[float, float, float]:
    if is_lorenz:
        return 10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)


# Without fused multiply-adds, which chaos would grow into another series on another processor.
@numba.njit(nogil=True)
def _integrate(is_lorenz: bool, path: NDArray[np.float64], h: float, steps: int) -> None:
    x, y, z = path[0, 0], path[0, 1], path[0, 2]
    for row in range(1, len(path)):
        for _ in range(steps):
            ax, ay, az = _slope(is_lorenz, x, y, z)
            bx, by, bz = _slope(is_lorenz, x + h / 2 * ax, y + h / 2 * ay, z + h / 2 * az)
            cx, cy, cz = _slope(is_lorenz, x + h / 2 * bx, y + h / 2 * by, z + h / 2 * bz)
            dx, dy, dz = _slope(is_lorenz, x + h * cx, y + h * cy, z + h * cz)
            x += h / 6 * (ax + 2 * bx + 2 * cx + dx)
            y += h / 6 * (ay + 2 * by + 2 * cy + dy)
            z += h / 6 * (az + 2 * bz + 2 * cz + dz)
        path[row, 0], path[row, 1], path[row, 2] = x, y, z


# With no folder that can be written, each start compiles anew.
with suppress(RuntimeError):
    _integrate.enable_caching()


def trajectory(system: str, samples: int, random: np.random.Generator) -> NDArray[np.float64]:
    """(samples, 3) points on the attractor."""
    interval, steps, start = _SYSTEMS[system]
    path = np.empty((_TRANSIENT_SAMPLES + samples, 3))
    path[0] = start + random.uniform(-0.5, 0.5, 3)
    _integrate(system == "lorenz", path, interval / steps, steps)
    return path[_TRANSIENT_SAMPLES:]


def chaos_signals(system: str, row_count: int, random: np.random.Generator) -> Signals:
    x, _, z = trajectory(system, row_count + 1, random).T
    return Signals(x[:-1].copy(), {"prediction": x[1:].copy(), "observer": z[:-1].copy()})
