"""The knob that sets the loop's gain: the attenuator if there is one, or else the laser."""

import math
from collections.abc import Iterator

from labrc.bench.knobs import Knob
from labrc.bench.session import Session
from labrc.progress import Progress

_WIDEST_RANGE_DB = 60.0


def set_and_read(knob: Knob, value: float, progress: Progress) -> float:
    """Returns what the instrument holds, which it may have rounded."""
    # No more digits than someone who sets it by hand is asked for.
    value = min(max(float(f"{value:.4g}"), knob.limits[0]), knob.limits[1])
    knob.set(value, progress)
    _, held = knob.read_back()
    return value if held is None else float(held)


class Light:
    """A setting is a current, or the share that the attenuator passes. Light is linear in both."""

    def __init__(self, session: Session, progress: Progress) -> None:
        self._laser, self._attenuator, self._progress = session.laser, session.attenuator, progress
        self.setting = math.nan
        self.steady_current_a = session.bench.steady_current_a if self._attenuator else None
        self.least, self.most = 0.0, session.bench.max_current_a
        self.limit_text = f"laser.max_current_a = {self.most:g} A"
        self.axis_label = "Current (mA)"
        if self._attenuator:
            least_db, most_db = self._attenuator.limits
            self.least = 10 ** (-min(most_db, least_db + _WIDEST_RANGE_DB) / 10)
            self.most = 10 ** (-least_db / 10)
            self.limit_text = (
                f"attenuator.min_db = {least_db:g} dB at laser.current_a = "
                f"{self.steady_current_a:g} A"
            )
            self.axis_label = "Attenuation (dB)"

    @property
    def is_attenuated(self) -> bool:
        return self._attenuator is not None

    def darken(self) -> None:
        if self._attenuator:
            set_and_read(self._attenuator, self.on_axis(self.least), self._progress)
        set_and_read(self._laser, 0.0, self._progress)
        self.setting = 0.0

    def set(self, setting: float) -> None:
        self._progress.check()
        setting = min(max(setting, self.least), self.most)
        if self._attenuator and self.steady_current_a:
            held_db = set_and_read(self._attenuator, self.on_axis(setting), self._progress)
            set_and_read(self._laser, self.steady_current_a, self._progress)
            self.setting = 10 ** (-held_db / 10)
        else:
            self.setting = set_and_read(self._laser, setting, self._progress)

    def ladder(self) -> Iterator[float]:
        """Steps that are small beside a laser's threshold, whatever that is."""
        setting = self.least
        if self._attenuator:
            yield setting
        while setting < self.most:
            step = min(max(0.3 * setting, self.most / 100), self.most / 12)
            setting = min(4 * setting if self._attenuator else setting + step, self.most)
            yield setting

    def on_axis(self, setting: float) -> float:
        return -10 * math.log10(setting) if self._attenuator else setting * 1e3

    def text(self, setting: float) -> str:
        return f"{self.on_axis(setting):.4g} {'dB' if self._attenuator else 'mA'}"
