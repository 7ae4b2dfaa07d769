"""What a scope's settings do to its inputs and to its trigger."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SYNC_HIGH_V = 3.3
HF_REJECT_HZ = 50e3


@dataclass(frozen=True, kw_only=True)
class Path:
    """From one input's connector to the ADC."""

    probe: float = 1.0
    """The factor that the scope believes in. The cable is always a plain one."""
    inverted: bool = False
    coupling: str = "DC"
    """DC, AC or GND."""
    fifty_ohm: bool = False
    bandwidth_hz: float = math.inf
    skew_s: float = 0.0
    zero_v: float = 0.0
    smoothed_samples: float = 0.0
    """The time constant of a high-resolution filter."""
    peaks: bool = False
    sweeps: int = 1
    """How many of the latest shots are averaged."""

    @property
    def gain(self) -> float:
        return 0.0 if self.coupling == "GND" else -self.probe if self.inverted else self.probe

    def lag_s(self, dt_s: float) -> float:
        """The delay that `shape` cannot give, since it is less than a sample."""
        kept = self._kept(dt_s)
        return self.skew_s + self._time_constant_s(dt_s) - dt_s * kept / (1 - kept)

    def shape(self, volts: NDArray[np.float64], dt_s: float) -> NDArray[np.float64]:
        """Changes `volts` in place."""
        if kept := self._kept(dt_s):
            from scipy.signal import lfilter

            volts[:] = lfilter([1 - kept], [1, -kept], volts, zi=[kept * volts[0]])[0]
        if self.coupling == "AC":
            volts -= volts.mean()
        if self.gain != 1 or self.zero_v:
            volts *= self.gain
            volts += self.zero_v
        if self.peaks:
            volts[: len(volts) // 2 * 2].reshape(-1, 2).sort()
        return volts

    def _time_constant_s(self, dt_s: float) -> float:
        return 1 / (2 * math.pi * self.bandwidth_hz) + self.smoothed_samples * dt_s

    def _kept(self, dt_s: float) -> float:
        """The share of each filtered sample that lives on in the next."""
        time_constant_s = self._time_constant_s(dt_s)
        return math.exp(-dt_s / time_constant_s) if time_constant_s > dt_s / 10 else 0.0


@dataclass(frozen=True, kw_only=True)
class Trigger:
    path: Path = Path()
    """Of its source."""
    rising: bool = True
    falling: bool = False
    hf_reject: bool = False
    holdoff_s: float = 0.0
    per_record: int = 1
    """How many triggers a single acquisition waits for."""
    blind: bool = False
    """In roll or XY mode, or set to wait for something other than an edge."""
    keeps_old_record: bool = False
    impatient: bool = False
    """In auto sweep: it has triggered itself before the burst comes."""

    def time_s(self, level_v: float, burst_s: float) -> float | None:
        """When it fires, from the start of a sync pulse of this length; None if it does not."""
        if self.impatient:
            return -0.37 * burst_s
        path = self.path
        # The sync output has a source resistance of 50 ohm.
        high_v = SYNC_HIGH_V * path.gain * (0.5 if path.fifty_ohm else 1.0)
        share = (level_v - path.zero_v) / high_v if high_v else math.inf
        if self.blind or not 0 <= share < 1:
            return None
        at_start = self.rising if high_v > 0 else self.falling
        bandwidth_hz = min(path.bandwidth_hz, HF_REJECT_HZ if self.hf_reject else math.inf)
        rise_s = -math.log(1 - share) / (2 * math.pi * bandwidth_hz)
        return path.skew_s + rise_s + (0.0 if at_start else burst_s)
