"""The error, large enough to read from across the table, and every method's beside it."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHeaderView, QTreeWidgetItem, QWidget

from labrc.analysis import METHODS
from labrc.analysis.sequence_results import SequenceResult
from labrc.analysis.tally import Tally
from labrc.gui.controls.icons import icon
from labrc.gui.controls.widgets import ElidedLabel, column, label, table
from labrc.gui.work.workbench import Workbench
from labrc.runs.tallies import classes_of, tally_of
from labrc.tasks.memory import KINDS, memory_capacity
from labrc.views.style import METHOD_COLOURS, METHOD_NOTES, interval_text, percent

_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class ErrorPanel(QWidget):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.caption, self.figure = ElidedLabel(), label()
        self.figure.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.figure.setStyleSheet("font-size: 28pt; font-weight: bold;")
        self.methods = table(("Method", "Columns", "NRMSE"))
        self.methods.header().setStretchLastSection(False)
        self.methods.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.methods.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.rows = {method: QTreeWidgetItem(self.methods, [method]) for method in METHODS}
        for item in (self.methods.headerItem(), *self.rows.values()):
            for place in (1, 2):
                item.setTextAlignment(place, _RIGHT)
        self.methods.setCurrentItem(self.rows[workbench.method])
        self.methods.currentItemChanged.connect(lambda item: workbench.select(method=item.text(0)))
        self.capacity = label(wrap=True)
        self.stale = label(role="stale", wrap=True)
        parts = (self.caption, self.figure, self.stale, self.methods, self.capacity)
        self.setLayout(column(*parts, stretch=self.methods, margin=8))
        workbench.measurement_changed.connect(self._refresh)
        workbench.selection_changed.connect(self._refresh)
        workbench.staleness_changed.connect(self._refresh)
        workbench.theme.changed.connect(self._colour)
        self._refresh()

    def _colour(self) -> None:
        for method, item in self.rows.items():
            item.setIcon(0, icon("swatch", self._workbench.theme.colour(METHOD_COLOURS[method])))
        self._refresh()

    def _refresh(self) -> None:
        workbench = self._workbench
        analysis = workbench.measurement and workbench.measurement.analysis
        tallies = self._tallies()
        merit = "accuracy" if tallies else "NRMSE"
        self.methods.headerItem().setText(2, "Accuracy" if tallies else "NRMSE")
        self.caption.setText(
            f"Test {merit} of {workbench.method}: {workbench.target}" if analysis else "Test NRMSE"
        )
        for method, item in self.rows.items():
            columns, figure, tip = "", "–", METHOD_NOTES[method].capitalize()
            if analysis:
                result = analysis.result(workbench.target, method)
                columns, figure = str(len(result.columns) or analysis.keep), f"{result.nrmse:#.3g}"
                tip += f"\nNMSE {result.nmse:#.3g}, ridge {result.ridge:.1e}"
                if isinstance(result, SequenceResult):
                    tip += f", pooled by {result.pooling}"
            if tally := tallies.get(method):
                tip += f"\n95% interval {interval_text(tally.interval)}"
            if tallies:
                figure = percent(tally.accuracy) if tally else "–"
            item.setText(1, columns)
            item.setText(2, figure)
            for place in range(3):
                item.setToolTip(place, tip)
                item.setForeground(
                    place, workbench.theme.colour("faint" if workbench.stale else "text")
                )
        self.figure.setEnabled(not workbench.stale)
        self.stale.setText(workbench.stale)
        self.stale.setVisible(bool(workbench.stale))
        self.figure.setText(self.rows[workbench.method].text(2))
        if tally := tallies.get(workbench.method):
            self.capacity.setText(f"95% interval {interval_text(tally.interval)}")
        else:
            self.capacity.setText(self._capacity_text())
        self.capacity.setVisible(bool(self.capacity.text()))

    def _tallies(self) -> dict[str, Tally]:
        shown = self._workbench.measurement
        if not (shown and shown.analysis and classes_of(shown.stimulus)):
            return {}
        tallies = {one.method: tally_of(shown.stimulus, one) for one in shown.analysis.results}
        return {method: tally for method, tally in tallies.items() if tally}

    def _capacity_text(self) -> str:
        shown, method = self._workbench.measurement, self._workbench.method
        if not (shown and shown.analysis and shown.stimulus.experiment.task.name == "memory"):
            return ""
        memory = memory_capacity(shown.analysis.results)
        if method not in memory.by_delay:
            return ""
        kinds = ", ".join(f"{memory.total(method, kind):.1f} {kind}" for kind in KINDS)
        return f"Memory capacity of {method}: {memory.total(method):.1f} ({kinds})"
