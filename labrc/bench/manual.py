"""A knob that the user sets by hand."""

import math
from collections.abc import Callable

from labrc.settings.bench import Bench
from labrc.settings.ports import KnobSpec


class ManualKnob:
    """Fills the role of any kind of knob."""

    identity = "manual"

    def __init__(
        self,
        spec: KnobSpec,
        request: Callable[[str], None],
        hand: Callable[[float], None] | None = None,
    ) -> None:
        """On a simulated bench, `hand` does what the user is asked to."""
        self._request, self._hand = request, hand
        self._title = "modulator bias" if spec.name == "bias" else spec.title
        self._unit, self._scale = ("mA", 1e3) if spec.unit == "A" else (spec.unit, 1.0)
        self._asked: str | None = None

    def set_value(self, value: float) -> None:
        # Repeated shots at one point should not ask again.
        if (text := f"{value * self._scale:.4g}") != self._asked:
            amount = f"{text} {self._unit}".strip()
            self._request(f"Set the {self._title} to {amount} by hand, with its output on.")
            self._asked = text
            if self._hand:
                self._hand(float(text) / self._scale)

    def read_value(self) -> None:
        return None

    def range_v(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def set_current_a(self, current_a: float) -> None:
        self.set_value(current_a)

    def set_bias_v(self, bias_v: float) -> None:
        self.set_value(bias_v)

    set_attenuation_db = set_value
    read_current_a = read_bias_v = read_attenuation_db = read_output = read_value
    range_db = range_v

    def check_ready(self) -> None:
        """The interlock is the user's to check."""

    def set_limit_a(self, limit_a: float) -> None:
        """No value above the limit is ever asked for."""

    def set_output(self, on: bool) -> None:
        """Switching on is part of the request for a value; after off, that is asked anew."""
        if not on:
            self._asked = None

    def close(self) -> None:
        """There is no link."""


class ManualLaser(ManualKnob):
    def __init__(self, request: Callable[[str], None]) -> None:
        super().__init__(Bench().knob_specs["laser"], request)


class ManualBias(ManualKnob):
    def __init__(self, request: Callable[[str], None]) -> None:
        super().__init__(Bench().knob_specs["bias"], request)
