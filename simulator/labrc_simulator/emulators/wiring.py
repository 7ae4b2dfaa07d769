"""The cables between the emulators and the loop."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from labrc_simulator.rig import Rig

_SET_BY_SOURCES = ("current_a", "bias_v", "attenuation_db", "shutter_open")


@dataclass(frozen=True, kw_only=True, eq=False)
class Burst:
    """What the loop was given at one trigger."""

    volts: NDArray[np.float64]
    rate_hz: float
    current_a: float
    bias_v: float
    attenuation_db: float = 0.0
    shutter_open: bool = True


class Wiring:
    def __init__(self, rig: "Rig") -> None:
        self.rig = rig
        rig.current_a = rig.bias_v = 0.0
        self.turn = threading.Condition()
        """Held while any command runs, so that all instruments see one order of events."""
        self.closing = threading.Event()
        self.on_sync: Callable[[Burst], None] = lambda burst: None
        self.before_burst: Callable[[], None] = lambda: None

    def warm_up(self) -> None:
        """Compile the loop now and not in a client's first query. A spare rig spends the noise."""
        step_s = self.rig.truth.filter_time_s
        spare = type(self.rig)(replace(self.rig.truth, delay_s=step_s), 0)
        # A loop with no gain is not solved at all.
        spare.current_a, spare.bias_v = spare.truth.threshold_a + 1e-3, 0.1
        spare.respond(np.zeros(2), 1 / step_s, t0_s=0.0, dt_s=step_s, points=2)

    def burst(self, volts: NDArray[np.float64], rate_hz: float) -> Burst:
        self.before_burst()
        given = {name: getattr(self.rig, name) for name in _SET_BY_SOURCES}
        return Burst(volts=volts, rate_hz=rate_hz, **given)

    def receive(self, burst: Burst, t0_s: float, dt_s: float, points: int) -> NDArray[np.float64]:
        """The receiver's volts. They are computed only when read, from the burst's own state."""
        rig = self.rig
        now = {name: getattr(rig, name) for name in _SET_BY_SOURCES}
        for name in now:
            setattr(rig, name, getattr(burst, name))
        try:
            return rig.respond(burst.volts, burst.rate_hz, t0_s=t0_s, dt_s=dt_s, points=points)
        finally:
            for name, value in now.items():
                setattr(rig, name, value)
