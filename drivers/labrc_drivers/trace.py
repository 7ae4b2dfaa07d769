"""One channel of an oscilloscope record."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Trace:
    """Sample `i` is `codes[i] * volts_per_code + offset_v`, taken at `t0_s + i * dt_s`.

    Time counts from the trigger. `codes` are the ADC's integers, or volts as floats.
    """

    codes: NDArray[Any]
    dt_s: float
    t0_s: float = 0.0
    volts_per_code: float = 1.0
    offset_v: float = 0.0
    clipped: bool = False
    """Some sample sits on a rail of the ADC."""
    kind: Literal["samples", "peak_detect", "envelope"] = "samples"
    """Other than for "samples", values are pairs of extremes."""
    segment_times_s: tuple[float, ...] = ()
    """For a segmented record, each segment's trigger time. Equal segments lie end to end."""

    @cached_property
    def volts(self) -> NDArray[np.float64]:
        if self.volts_per_code == 1.0 and self.offset_v == 0.0:
            return np.asarray(self.codes, dtype=np.float64)
        volts = np.multiply(self.codes, self.volts_per_code, dtype=np.float64)
        volts += self.offset_v
        return volts

    @property
    def segments(self) -> int:
        return max(1, len(self.segment_times_s))
