"""What the emulators of outputs share: a record of their extremes, and leftover settings."""

import math
from collections.abc import Iterable

import numpy as np

from labrc_simulator.emulators.instrument import Instrument
from labrc_simulator.emulators.wiring import Wiring

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
LEFTOVER_SHARE = 0.3


class Output(Instrument):
    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.lowest, self.highest = math.inf, -math.inf
        """The extremes that the wired output has ever given while on: volts, amperes or dB."""

    def note(self, *given: float) -> None:
        self.lowest, self.highest = min(self.lowest, *given), max(self.highest, *given)

    def leftovers(self, rng: np.random.Generator) -> Iterable[str]:
        """What another user may have entered, one habit a string."""
        return ()

    def scramble(self, rng: np.random.Generator) -> None:
        self.press(*(keys for keys in self.leftovers(rng) if rng.random() < LEFTOVER_SHARE))
