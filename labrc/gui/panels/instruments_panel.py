"""Each instrument's state and read-back, the knobs set by hand, and the benches that were left."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import (
    QFrame,
    QGridLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from labrc.bench.station import Station
from labrc.gui.controls.knob_entry import KnobEntry
from labrc.gui.controls.widgets import (
    ElidedLabel,
    button,
    column,
    configured,
    label,
    name_label,
    restyle,
    row,
    tooltip,
)
from labrc.gui.work.outputs import OFF, ON, SIMULATED, UNKNOWN, Output, outputs_of, title_of
from labrc.gui.work.workbench import Workbench

_CHIPS = {ON: "amber", UNKNOWN: "red", "fault": "red", SIMULATED: "blue"}
_WORST_FIRST = (UNKNOWN, ON, OFF)


def _show_state(chip: QLabel, state: str) -> None:
    chip.setText(state)
    restyle(chip, "chip", _CHIPS.get(state, "plain"))


class InstrumentsPanel(QScrollArea):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__(widgetResizable=True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._workbench = workbench
        self._laid_out_for: list[Station] = []
        workbench.readings_changed.connect(self._show_readings)
        workbench.jobs.changed.connect(self._enable)
        self._show_readings()

    def sizeHint(self) -> QSize:
        return content.sizeHint() if (content := self.widget()) else QSize()

    def _lay_out(self) -> None:
        workbench, bench = self._workbench, self._workbench.bench
        self.states = {name: label() for name in bench.ports}
        self.details = {name: ElidedLabel() for name in bench.ports}
        self.knobs = {name: KnobEntry(workbench, spec) for name, spec in bench.knob_specs.items()}
        self.left = [label(wrap=True) for _ in workbench.left]
        self.connect_button = button("Connect", self._toggle_link)
        grid = QGridLayout()
        grid.setSpacing(4)
        grid.setColumnStretch(2, 1)
        for name, chip in self.states.items():
            line = grid.rowCount()
            chip.setAlignment(Qt.AlignmentFlag.AlignCenter)
            chip.setMinimumWidth(self.fontMetrics().horizontalAdvance(UNKNOWN) + 22)
            grid.addWidget(name_label(title_of(name), "heading", 9), line, 0)
            grid.addWidget(chip, line, 1)
            grid.addWidget(self.details[name], line, 2)
            if name in self.knobs:
                grid.addWidget(self.knobs[name], line + 1, 0, 1, 3)
        left = column()
        for station, text in zip(workbench.left, self.left, strict=True):
            forget = configured(QToolButton(), text="Forget")
            forget.setToolTip("Stop all outputs then no longer reaches that bench")
            forget.clicked.connect(
                partial(workbench.forget, station), Qt.ConnectionType.QueuedConnection
            )
            left.addLayout(row(text, forget, stretch=text))
        content = QWidget()
        content.setLayout(column(left, grid, self.connect_button, None, margin=6))
        self.setWidget(content)
        self.setMinimumWidth(content.minimumSizeHint().width() + 50)
        self.updateGeometry()
        self._enable()

    def _toggle_link(self) -> None:
        workbench = self._workbench
        workbench.starting.emit()
        if workbench.connected:
            workbench.run_on_station("Disconnecting", lambda station, _: station.disconnect())
        else:
            workbench.run_on_station("Connecting", Station.connect)

    def _show_readings(self) -> None:
        workbench, station = self._workbench, self._workbench.station
        if self._laid_out_for != (stations := [station, *workbench.left]):
            self._laid_out_for = stations
            self._lay_out()
        scope = station.readings["scope"]
        _show_state(self.states["scope"], "?" if scope.state == "not connected" else scope.state)
        # An identity is maker, model, serial number and firmware.
        model = "".join(scope.identity.split(",")[1:2]).strip()
        words = {"not connected": "no link", "fault": "no answer"}
        self.details["scope"].setText(words.get(scope.state, model))
        for output in outputs_of(station):
            _show_state(self.states[output.name], output.state)
            self.details[output.name].setText(output.detail)
        for name, reading in station.readings.items():
            said = f"Last confirmed at {reading.confirmed:%H:%M:%S}" if reading.confirmed else ""
            facts = (station.bench.port(name).resource, reading.identity, said)
            self.details[name].setToolTip(tooltip("\n".join(filter(None, facts))))
        for older, text in zip(workbench.left, self.left, strict=True):
            outputs = outputs_of(older)
            not_off = [str(output) for output in outputs if output.state != OFF]
            name = Path(older.bench.name).name
            text.setText(f"{name}, left: {', '.join(not_off) or 'was off when last asked'}.")
            restyle(text, "role", "problem" if not_off else "muted")
        connected = workbench.connected
        self.connect_button.setText("Disconnect" if connected else "Connect")
        self.connect_button.setToolTip(
            "Outputs that labrc switched on go off" if connected else "This changes no output"
        )

    def _enable(self) -> None:
        self.connect_button.setEnabled(not self._workbench.jobs.bench_busy)


class Lamp(QLabel):
    """The light of every real bench, beside the button that stops it. It cannot be hidden."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self._workbench = workbench
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        # Qt works a label's padding out only once, so it is a chip from the start.
        self.setProperty("chip", "none")
        workbench.readings_changed.connect(self._refresh)

    def _refresh(self) -> None:
        stations = self._workbench.real_stations
        outputs = [output for station in stations for output in outputs_of(station)]
        lights = [output for output in outputs if output.is_light] or outputs
        worst = min(lights, key=_urgency, default=None)
        text = str(worst or "")
        if worst and worst.bench is not self._workbench.bench:
            text = f"{worst.bench_name[-16:]}: {text}"
        self.setText(text)
        self.setToolTip(tooltip("\n".join(f"{each.bench_name}: {each}" for each in outputs)))
        restyle(self, "chip", _CHIPS.get(worst.state, "plain") if worst else "none")


def _urgency(output: Output) -> tuple[bool, bool, int]:
    """One that is known to be on comes before one that was never asked."""
    return not output.is_alarm, output.state != ON, _WORST_FIRST.index(output.state)
