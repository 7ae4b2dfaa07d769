"""Each instrument's state and read-back, and the laser current and bias set by hand."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QLayout, QLineEdit, QToolButton, QWidget

from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.gui.controls.widgets import (
    ElidedLabel,
    button,
    column,
    configured,
    label,
    restyle,
    row,
    tooltip,
)
from labrc.gui.work.workbench import Workbench

ROLE_NAMES = {"awg": "AWG", "scope": "Scope", "laser": "Laser", "bias": "Bias"}
# The unit on display, and how many of it make the library's.
_UNITS = {"laser": ("mA", 1e3), "bias": ("V", 1.0)}
_CHIPS = {"on": "amber", "in use": "amber", "fault": "red"}


class InstrumentsPanel(QWidget):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.states = {role: label() for role in ROLE_NAMES}
        self.details = {role: ElidedLabel() for role in ROLE_NAMES}
        self.entries = {role: QLineEdit() for role in _UNITS}
        self.set_buttons = {role: configured(QToolButton(), text="Set") for role in _UNITS}
        self.off_buttons = {role: configured(QToolButton(), text="Off") for role in _UNITS}
        self.connect_button = button("Connect", self._toggle_link)
        grid = QGridLayout()
        grid.setSpacing(5)
        grid.setColumnStretch(2, 1)
        for role, name in ROLE_NAMES.items():
            line = grid.rowCount()
            self.states[role].setAlignment(Qt.AlignmentFlag.AlignCenter)
            self.states[role].setMinimumWidth(self.fontMetrics().horizontalAdvance("manual") + 24)
            grid.addWidget(label(name, "heading"), line, 0)
            grid.addWidget(self.states[role], line, 1)
            grid.addWidget(self.details[role], line, 2)
            if role in _UNITS:
                grid.addLayout(self._hand_controls(role), line + 1, 1, 1, 2)
        self.setLayout(column(grid, self.connect_button, None, margin=8))
        for signal in (workbench.readings_changed, workbench.bench_changed):
            signal.connect(self._show_readings)
        workbench.jobs.changed.connect(self._enable)
        self._show_readings()

    def _hand_controls(self, role: str) -> QLayout:
        entry, unit = self.entries[role], label(_UNITS[role][0], "muted")
        entry.setAccessibleName(f"{role} setpoint")
        unit.setMinimumWidth(self.fontMetrics().horizontalAdvance("mA"))
        entry.returnPressed.connect(self.set_buttons[role].click)
        self.set_buttons[role].setToolTip("Ramp to this value. It comes back after every run.")
        self.set_buttons[role].clicked.connect(lambda: self._set(role))
        self.off_buttons[role].clicked.connect(lambda: self._bring(role, None))
        return row(entry, unit, self.set_buttons[role], self.off_buttons[role], stretch=entry)

    def _limits(self, role: str) -> tuple[float, float]:
        bench = self._workbench.bench
        return (0.0, bench.max_current_a) if role == "laser" else bench.bias_limits_v

    def _limits_text(self, role: str) -> str:
        return " to ".join(f"{limit * _UNITS[role][1]:g}" for limit in self._limits(role))

    def _set(self, role: str) -> None:
        (unit, scale), (low, high) = _UNITS[role], self._limits(role)
        text = self.entries[role].text()
        try:
            value = float(text) / scale
        except ValueError:
            value = float("nan")
        within = low <= value <= high
        restyle(self.entries[role], "wrong", not within)
        if within:
            self._bring(role, value)
        else:
            self._workbench.show_error(
                InputError(
                    f"The {role} cannot be set to {text!r}. Give a number within the bench's "
                    f"limits, {self._limits_text(role)} {unit}."
                )
            )

    def _bring(self, role: str, value: float | None) -> None:
        self._workbench.starting.emit()
        self._workbench.run_on_station(
            f"Setting the {role}",
            lambda station, progress: station.set_output(role, value, progress),
        )

    def _toggle_link(self) -> None:
        workbench = self._workbench
        workbench.starting.emit()
        if workbench.connected:
            workbench.run_on_station("Disconnecting", lambda station, _: station.disconnect())
        else:
            workbench.run_on_station("Connecting", Station.connect)

    def _show_readings(self) -> None:
        for role, reading in self._workbench.readings.items():
            offline = reading.state == "not connected"
            self.states[role].setText("?" if offline else reading.state)
            restyle(self.states[role], "chip", _CHIPS.get(reading.state, "plain"))
            # An identity is maker, model, serial number and firmware.
            detail = "".join(reading.identity.split(",")[1:2]).strip() or reading.identity
            if reading.value is not None:
                unit, scale = _UNITS[role]
                detail = f"{reading.value * scale:z.3f} {unit}"
                if reading.state == "off" and reading.value:
                    detail = f"set to {detail}"
            elif reading.state == "fault":
                detail = "see the message"
            self.details[role].setText(reading.state if offline else detail)
            resource = self._workbench.bench.port(role).resource
            self.details[role].setToolTip(tooltip(f"{resource}\n{reading.identity}".strip()))
        for role, entry in self.entries.items():
            entry.setPlaceholderText(self._limits_text(role))
        connected = self._workbench.connected
        self.connect_button.setText("Disconnect" if connected else "Connect")
        self.connect_button.setToolTip(
            "Outputs that labrc switched on go off" if connected else "This changes no output"
        )

    def _enable(self) -> None:
        for widget in (self.connect_button, *self.set_buttons.values(), *self.off_buttons.values()):
            widget.setEnabled(not self._workbench.jobs.bench_busy)
