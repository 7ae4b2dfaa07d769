"""A laser or bias source that the user sets by hand."""

import math
from collections.abc import Callable


class _ByHand:
    identity = "manual"

    hand: Callable[[float], None] | None = None
    """On a simulated bench, does what the user is asked to."""

    def __init__(self, request: Callable[[str], None], name: str, unit: str, scale: float) -> None:
        self._scale = scale
        self._request, self._name, self._unit = request, name, unit
        self._asked: str | None = None

    def _ask(self, value: float) -> None:
        # Repeated shots at one point should not ask again.
        if (text := f"{value * self._scale:.4g}") != self._asked:
            self._request(
                f"Set the {self._name} to {text} {self._unit} by hand, with its output on."
            )
            self._asked = text
            if self.hand:
                self.hand(float(text) / self._scale)

    def set_output(self, on: bool) -> None:
        """Switching on is part of the request for a value; after off, that is asked anew."""
        if not on:
            self._asked = None

    def read_output(self) -> None:
        return None

    def close(self) -> None:
        """There is no link."""


class ManualLaser(_ByHand):
    def __init__(self, request: Callable[[str], None]) -> None:
        super().__init__(request, "laser current", "mA", 1e3)

    def check_ready(self) -> None:
        """The interlock is the user's to check."""

    def set_limit_a(self, limit_a: float) -> None:
        """No value above the limit is ever asked for."""

    def set_current_a(self, current_a: float) -> None:
        self._ask(current_a)

    def read_current_a(self) -> None:
        return None


class ManualBias(_ByHand):
    def __init__(self, request: Callable[[str], None]) -> None:
        super().__init__(request, "modulator bias", "V", 1.0)

    def range_v(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def set_bias_v(self, bias_v: float) -> None:
        self._ask(bias_v)

    def read_bias_v(self) -> None:
        return None
