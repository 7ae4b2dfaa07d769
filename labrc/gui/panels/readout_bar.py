"""Under the plots: where the data came from, the target, and sliders for the readout."""

import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSlider, QWidget

from labrc.analysis.checks import resolve_keep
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
from labrc.gui.work.runs import Runs
from labrc.gui.work.staleness import name_of
from labrc.gui.work.workbench import Workbench
from labrc.runs.measurement import Measurement
from labrc.settings.experiment import Readout
from labrc.settings.toml_files import parse_value

SOURCE_CHIPS = {"simulated": "blue", "emulated": "blue", "instruments": "green"}
_RIDGE_STEPS_PER_DECADE = 4


class Knob(QWidget):
    """A slider with its value in figures, and a box that leaves the choice to the library."""

    moved = Signal(object)

    def __init__(self, name: str, to_value: Callable[[int], Any] = int) -> None:
        super().__init__(toolTip=tooltip(Readout.model_fields[name].description or ""))
        self._to_value = to_value
        self.slider = configured(QSlider(Qt.Orientation.Horizontal), accessibleName=name)
        self.entry = QLineEdit(alignment=Qt.AlignmentFlag.AlignRight)
        self.entry.setFixedWidth(self.fontMetrics().horizontalAdvance("8.8e-18") + 14)
        self.auto = QCheckBox("default" if name == "keep" else "auto")
        self._automatic = None if name == "keep" else "auto"
        layout = column(row(label(name), None, self.auto), row(self.slider, self.entry))
        layout.setSpacing(1)
        self.setLayout(layout)
        self.slider.valueChanged.connect(lambda position: self.moved.emit(to_value(position)))
        self.entry.editingFinished.connect(self._typed)
        self.auto.clicked.connect(self._toggled)

    def show_value(self, setting: Any, text: str, position: int, ends: tuple[int, int]) -> None:
        with QSignalBlocker(self.slider):
            if not self.slider.isSliderDown():
                self.slider.setRange(min(ends[0], position), max(ends[1], position))
                self.slider.setValue(position)
        if not self.entry.isModified():
            self.entry.setText(text)
        self.auto.setChecked(setting == self._automatic)

    def _typed(self) -> None:
        if self.entry.isModified():
            self.entry.setModified(False)
            text = self.entry.text().strip()
            self.moved.emit(parse_value(text) if text else self._automatic)

    def _toggled(self, automatic: bool) -> None:
        shown = self.entry.text()
        fixed = parse_value(shown) if shown else self._to_value(self.slider.value())
        self.moved.emit(self._automatic if automatic else fixed)


def _ridge_at(position: int) -> float:
    return float(f"{10 ** (position / _RIDGE_STEPS_PER_DECADE):.1e}")


class ReadoutBar(QWidget):
    def __init__(self, workbench: Workbench, runs: Runs) -> None:
        super().__init__()
        self._workbench, self._runs = workbench, runs
        self.source, self.caption = label(), ElidedLabel()
        self.targets = QComboBox(maxVisibleItems=20, minimumContentsLength=11)
        self.targets.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.targets.textActivated.connect(lambda name: workbench.select(target=name))
        self._target_names: list[str] = []
        self.knobs = {
            "keep": Knob("keep"),
            "max_shift": Knob("max_shift"),
            "ridge": Knob("ridge", _ridge_at),
        }
        chooser = column(label("target"), self.targets)
        chooser.setSpacing(1)
        controls = row(chooser)
        controls.setSpacing(18)
        for name, knob in self.knobs.items():
            knob.moved.connect(lambda value, name=name: self._move(name, value))
            controls.addWidget(knob, 1)
        self.analyse_button = button("Analyse", lambda: workbench.reanalyse({}))
        workbench.jobs.changed.connect(self._offer_analysis)
        heading = row(self.source, self.caption, self.analyse_button, stretch=self.caption)
        self.setLayout(column(heading, controls, margin=8))
        workbench.measurement_changed.connect(self._show_measurement)
        workbench.staleness_changed.connect(self._show_measurement)
        workbench.selection_changed.connect(self._show_measurement)
        workbench.experiment_changed.connect(self._show_readout)
        self._show_measurement()

    def _offer_analysis(self) -> None:
        """For states whose analysis was cancelled, or failed."""
        shown, jobs = self._workbench.measurement, self._workbench.jobs
        self.analyse_button.setVisible(bool(shown and not shown.analysis and not jobs.shown))

    def _move(self, name: str, value: Any) -> None:
        settings = {f"readout.{name}": value}
        shown = self._workbench.readout_shown
        if name == "max_shift" and type(value) is int and value >= 0:
            # The keep slider moves down with its own end, in plain sight.
            columns = shown.reservoir.nodes * (value + 1)
            if (shown.readout.keep or 0) > columns:
                settings["readout.keep"] = columns
        self._runs.change_readout(settings)
        self._show_readout()

    def _show_measurement(self) -> None:
        shown = self._workbench.measurement
        source = shown.origin.source if shown else "no data"
        replayed = bool(shown and shown.replayed)
        mark = "REPLAY" if replayed else "EARLIER" if self._workbench.stale else ""
        self.source.setText(f"{mark} · {source}" if mark else source.upper())
        restyle(self.source, "chip", "amber" if mark else SOURCE_CHIPS.get(source, "plain"))
        self.caption.setText(describe(shown) if shown else "Press Run, or open a recording.")
        self.caption.setToolTip(tooltip(str(shown.path) if shown and shown.path else ""))
        self._offer_analysis()
        names = shown.stimulus.target_names if shown else []
        if names != self._target_names:
            self._target_names = names
            self.targets.clear()
            self.targets.addItems(names)
        if names and not self.targets.view().isVisible():
            self.targets.setCurrentIndex(names.index(self._workbench.target))
        self._show_readout()

    def _show_readout(self) -> None:
        workbench, shown = self._workbench, self._workbench.measurement
        experiment, analysis = workbench.readout_shown, shown and shown.analysis
        if shown and shown.live_shot and self._runs.is_live:
            # The shot on display may be older than the last move of a slider.
            experiment = workbench.experiment
        readout = experiment.readout
        shift = readout.max_shift
        if shift == "auto":
            shift = analysis.max_shift if analysis else 0
        columns = experiment.reservoir.nodes * (shift + 1)
        keep = readout.keep or resolve_keep(None, columns)
        ridge = readout.ridge
        if ridge == "auto":
            ridge = analysis.result(workbench.target, workbench.method).ridge if analysis else -1
        steps = _RIDGE_STEPS_PER_DECADE
        self.knobs["keep"].show_value(readout.keep, str(keep), keep, (1, min(columns, 500)))
        self.knobs["max_shift"].show_value(readout.max_shift, str(shift), shift, (0, 30))
        self.knobs["ridge"].show_value(
            readout.ridge,
            f"{ridge:.1e}" if ridge >= 0 else "",
            round(steps * math.log10(ridge)) if ridge > 0 else -14 * steps,
            (-14 * steps, 2 * steps),
        )


def describe(measurement: Measurement) -> str:
    experiment = measurement.stimulus.experiment
    reservoir, repeats = experiment.reservoir, experiment.acquisition.repeats
    shots, parts = measurement.shot_count, [name_of(measurement)]
    parts.append(f"{experiment.task.name}, {reservoir.nodes} nodes")
    if reservoir.kind == "delay":
        point = {} if measurement.black_box else {"β": reservoir.beta, "φ": reservoir.phi}
        values = (point | {"ρ": reservoir.rho} | experiment.knobs).items()
        parts.append(", ".join(f"{k} {v if isinstance(v, str) else f'{v:.4g}'}" for k, v in values))
    elif reservoir.kind == "tanh":
        parts.append("tanh network in software")
    if shots < repeats:
        parts.append(f"{shots} of {repeats} shots")
    elif shots > 1:
        parts.append(f"mean of {shots} shots")
    return "  ·  ".join(parts)
