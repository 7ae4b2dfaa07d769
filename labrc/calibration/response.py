"""The small-signal response to a broadband drive: the lag, the filter and the coupling."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from labrc.calibration.model import Model
from labrc.calibration.probing import Burst
from labrc.calibration.result import Array
from labrc_simulator.truth import DcBlock, FilterShape

# Three unlike filters to start from. The joint fit tries them all.
_FILTERS: tuple[tuple[int, FilterShape], ...] = ((1, "bessel"), (2, "bessel"), (4, "butterworth"))
_FILTER_LEVELS = np.geomspace(1 / 24, 8, 14)
_BLOCK_FILTER_TIMES = (0, 1, 3, 10, 40)


class Spectra:
    """Transforms of signals on one burst's samples, padded so that nothing wraps round."""

    def __init__(self, burst: Burst, padding: float = 0.3) -> None:
        self._count = len(burst.volts)
        self.size = fft.next_fast_len(int((1 + padding) * self._count), real=True)
        self.s = 2j * np.pi * fft.rfftfreq(self.size, burst.dt_s)

    def of(self, signal: Array) -> NDArray[np.complex128]:
        spectrum: NDArray[np.complex128] = fft.rfft(signal - signal.mean(), self.size)
        return spectrum

    def back(self, spectrum: NDArray[np.complex128]) -> Array:
        signal: Array = fft.irfft(spectrum, self.size)[: self._count]
        return signal


def steepest(scan: Sequence[Burst], lag_s: float) -> Burst:
    """The burst whose response is most nearly linear in its drive."""

    def likeness(burst: Burst) -> float:
        spectra = Spectra(burst)
        cross = spectra.of(burst.volts) * spectra.of(burst.drive_v(lag_s)).conj()
        return float(np.abs(fft.irfft(cross, spectra.size)).max())

    return max(scan, key=likeness)


def linear_models(scan: Sequence[Burst], lag_s: float) -> list[Model]:
    """For each kind of filter, the timing that best explains the response. The best is first."""
    burst = steepest(scan, lag_s)
    spectra = Spectra(burst)
    drive = spectra.of(burst.drive_v(lag_s))
    cross, power = spectra.of(burst.volts) * drive.conj(), np.abs(drive) ** 2
    hides_bias = _hides_bias(scan)
    place: DcBlock = "receiver" if hides_bias else "amplifier"
    slowest_per_s = 0.1 / (len(burst.levels_v) * burst.level_s)

    def scored(model: Model) -> tuple[float, Model]:
        passed = model.passed(spectra.s) * np.exp(spectra.s * model.filter_s)
        match = fft.irfft(cross * passed.conj(), spectra.size) ** 2
        best = int(np.argmax(match))
        later = best - spectra.size * (best > spectra.size // 2)
        score = float(match[best] / (power @ np.abs(passed) ** 2))
        return score, replace(model, lag_s=lag_s + later * burst.dt_s)

    found = []
    for order, shape in _FILTERS:
        tried = []
        for levels, block_times in itertools.product(_FILTER_LEVELS, _BLOCK_FILTER_TIMES):
            if (filter_s := float(levels * burst.level_s)) > burst.dt_s / 3:
                model = Model(
                    lag_s=lag_s,
                    filter_s=filter_s,
                    step_s=filter_s / 10,
                    order=order,
                    shape=shape,
                    block=place if block_times or hides_bias else None,
                    block_per_s=1 / (block_times * filter_s) if block_times else slowest_per_s,
                )
                tried.append(scored(model))
        found.append(max(tried, key=lambda pair: pair[0]))
    return [model for _, model in sorted(found, key=lambda pair: -pair[0])]


def bias_effect_v(scan: Sequence[Burst]) -> float:
    """The drive was the same at every bias, so this RMS is what the bias does to the response."""
    traces_v = np.array([np.interp(scan[0].times_s, b.times_s, b.volts) for b in scan])
    differences_v = traces_v - traces_v.mean(axis=0)
    # Two samples apart, the noise has nothing in common.
    return math.sqrt(max(0.0, np.mean(differences_v[:, 2:] * differences_v[:, :-2])))


def _hides_bias(scan: Sequence[Burst]) -> bool:
    """Behind a DC block at the receiver, the scope rests at the same level at every bias."""
    spread_v = np.std([burst.rest_v for burst in scan])
    return bool(spread_v < 0.3 * bias_effect_v(scan) + 0.3 * scan[0].noise_v)
