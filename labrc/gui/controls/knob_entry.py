"""Setting one knob by hand, in volts, milliamperes or whatever it takes."""

import math

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QLineEdit, QSlider, QToolButton, QWidget

from labrc.gui.controls.widgets import configured, label, restyle, row
from labrc.gui.work.outputs import shown_unit
from labrc.gui.work.workbench import Workbench
from labrc.settings.ports import KnobSpec
from labrc.settings.quantities import has_unit, parse_quantity

_SLIDER_STEPS = 400
# An attenuator's upper end is the instrument's own, which only it knows.
_OPEN_SPAN = 40.0


class KnobEntry(QWidget):
    def __init__(self, workbench: Workbench, spec: KnobSpec, *, slider: bool = False) -> None:
        super().__init__()
        self._workbench, self._spec = workbench, spec
        self._unit, self._scale = shown_unit(spec.unit)
        low, high = spec.limits
        self._span = high - low if math.isfinite(high) else _OPEN_SPAN
        ends = [f"{limit * self._scale:g}" for limit in spec.limits]
        self._limits = " to ".join(ends) if math.isfinite(high) else f"{ends[0]} or more"
        self.entry = configured(QLineEdit(placeholderText=self._limits), minimumWidth=70)
        self.entry.setAccessibleName(f"{spec.name} setpoint")
        self.set_button = configured(QToolButton(), text="Set", toolTip="Ramp to this value")
        self.off_button = configured(QToolButton(), text="Off")
        self.slider = configured(QSlider(Qt.Orientation.Horizontal), maximum=_SLIDER_STEPS)
        self.slider.setAccessibleName(spec.title)
        unit = label(self._unit, "muted")
        unit.setMinimumWidth(self.fontMetrics().horizontalAdvance("mA"))
        parts = (self.slider, self.entry, unit, self.set_button, self.off_button)
        self.setLayout(row(*parts, stretch=self.slider if slider else self.entry))
        self.slider.setVisible(slider)
        self.entry.returnPressed.connect(self.set_button.click)
        self.set_button.clicked.connect(self._typed)
        self.off_button.clicked.connect(lambda: workbench.set_output(spec.name, None))
        self.slider.valueChanged.connect(self._slid)
        workbench.jobs.changed.connect(self._enable)
        workbench.readings_changed.connect(self._follow)
        self._enable()

    def _typed(self) -> None:
        text, (low, high) = self.entry.text(), self._spec.limits
        try:
            is_quantity = self._spec.unit and has_unit(text)
            value = (
                parse_quantity(text, self._spec.unit) if is_quantity else float(text) / self._scale
            )
        except ValueError:
            value = math.nan
        within = low <= value <= high and math.isfinite(value)
        restyle(self.entry, "wrong", not within)
        if within:
            self._workbench.set_output(self._spec.name, value)
        else:
            self._workbench.show_error(
                f"The {self._spec.title} cannot be set to {text!r}. Give a number within the "
                f"bench's limits, {f'{self._limits} {self._unit}'.strip()}."
            )

    def _slid(self, position: int) -> None:
        low, high = self._spec.limits
        value = min(low + self._span * position / _SLIDER_STEPS, high)
        self.entry.setText(f"{value * self._scale:.5g}")
        self._workbench.set_output(self._spec.name, value)

    def _follow(self) -> None:
        reading = self._workbench.station.readings.get(self._spec.name)
        is_held = self.slider.isSliderDown() or self.slider.hasFocus()
        if reading and reading.value is not None and not is_held:
            share = (reading.value - self._spec.limits[0]) / self._span
            with QSignalBlocker(self.slider):
                self.slider.setValue(round(min(max(share, 0), 1) * _SLIDER_STEPS))

    def _enable(self) -> None:
        is_watched = self._workbench.knob_taker is not None
        for widget in (self.set_button, self.off_button):
            widget.setEnabled(is_watched or not self._workbench.jobs.bench_busy)
        self.slider.setEnabled(is_watched)
