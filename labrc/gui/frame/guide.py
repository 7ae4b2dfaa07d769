"""The way from a new bench to a tuned run, with the next step as a button."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QToolButton, QWidget

from labrc.acquisition.bench_check import Finding
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.gui.controls.widgets import configured, label, restyle, row, tooltip
from labrc.gui.frame.workspace import Workspace
from labrc.gui.work.bench_test import findings_text, problems_among, try_bench
from labrc.settings.experiment import load_experiment

_HINTS = {
    "Connect": "Connect to the instruments. This changes no output.",
    "Test": "Test asks each instrument, then plays one burst of 0 V. Any output that labrc "
    "switched on goes off first.",
    "Calibrate": "Calibrate measures the loop. It switches the laser on, within its limit.",
    "Tune": "Tune searches for the settings with the least error.",
    "Run": "Run plays the experiment, saves a recording and shows its error.",
}
_USE_BEST = "Use best"
_OWN_BENCH = (
    "This bench is built in and simulated. Connect makes a bench file for your instruments."
)


class Guide(QWidget):
    hinted = Signal(str)

    def __init__(self, window: Workspace) -> None:
        super().__init__()
        self._window, self._workbench = window, window.workbench
        self._station = self._workbench.station
        self._done: set[str] = set()
        self._needs_calibration = False
        self.next: str | None = None
        actions: dict[str, Callable[[], object]] = {
            "Connect": self._connect,
            "Test": self._test,
            "Calibrate": self._calibrate,
            "Tune": self._tune,
            "Run": self._run,
        }
        self.steps = {name: configured(QToolButton(), objectName="step") for name in actions}
        layout = row()
        layout.setSpacing(0)
        for name, step in self.steps.items():
            if layout.count():
                layout.addWidget(label("→", "muted"))
            step.clicked.connect(lambda _=False, name=name: actions[name]())
            step.setFixedWidth(self.fontMetrics().horizontalAdvance(f"✓ {name}") + 16)
            layout.addWidget(step)
        self.steps["Tune"].setFixedWidth(self.fontMetrics().horizontalAdvance(_USE_BEST) + 16)
        self.setLayout(layout)
        workbench = self._workbench
        workbench.bench_changed.connect(self._follow_bench)
        workbench.measurement_changed.connect(self._note_run)
        workbench.jobs.changed.connect(self._refresh)
        window.tuning.applied.connect(self._note_tuned)

    def _follow_bench(self) -> None:
        workbench, bench = self._workbench, self._workbench.bench
        if self._station is not workbench.station:
            self._station, self._done = workbench.station, set()
        self._needs_calibration = False
        try:
            if not bench.black_box:
                bench.known_loop(load_experiment(None).reservoir)
        except InputError:
            self._needs_calibration = True
        self._refresh()

    def _note_run(self) -> None:
        shown = self._workbench.measurement
        if shown and shown.path and not (shown.replayed or self._workbench.stale):
            self._done.add("Run")
            self._refresh()

    def _note_tuned(self) -> None:
        self._done = self._done - {"Run"} | {"Tune"}
        self._refresh()

    def _refresh(self) -> None:
        workbench, bench = self._workbench, self._workbench.bench
        done = set(self._done)
        if workbench.connected and bench.path:
            done.add("Connect")
        if bench.calibration_toml and not self._needs_calibration:
            done.add("Calibrate")
        order = ["Run", "Connect"] if bench.path is None else list(self.steps)
        needless = {"Calibrate": not self._needs_calibration, "Test": bench.is_simulated}
        self.next = next((s for s in order if s not in done and not needless.get(s)), None)
        hints = _HINTS | ({"Connect": _OWN_BENCH} if bench.path is None else {})
        texts = {name: f"✓ {name}" if name in done else name for name in self.steps}
        if bench.black_box:
            hints["Calibrate"] = "A black box needs no calibration."
        if self._window.tuning.has_best_to_use:
            texts["Tune"], hints["Tune"] = _USE_BEST, "Use best puts the best settings in the form."
            self.next = "Tune" if "Connect" in done or bench.path is None else self.next
        is_busy = workbench.jobs.bench_busy
        for name, step in self.steps.items():
            step.setText(texts[name])
            step.setToolTip(tooltip(hints[name]))
            step.setEnabled(not is_busy and not (name == "Calibrate" and bench.black_box))
            restyle(step, "next", name == self.next)
        self.hinted.emit("" if is_busy or self.next is None else hints[self.next])

    def _connect(self) -> None:
        workbench = self._workbench
        workbench.starting.emit()
        if workbench.bench.path is None:
            self._window.bench_chooser.make_new()
        else:
            workbench.run_on_station("Connecting", Station.connect)

    def _test(self) -> None:
        workbench = self._workbench
        workbench.starting.emit()
        self._done.discard("Test")
        work = partial(try_bench, workbench.bench, workbench.experiment)
        workbench.run_on_station("Testing the bench", work, on_done=self._report)

    def _report(self, findings: list[Finding]) -> None:
        workbench, every = self._workbench, findings_text(findings)
        if problems := problems_among(findings):
            workbench.show_error(f"{findings_text(problems[:1])}\n\n{every}")
        else:
            self._done.add("Test")
            played = [finding.text for finding in findings if finding.subject == "shot"]
            workbench.message.emit("result", f"The test passed. {' '.join(played)}\n\n{every}")
        if not any(problem.subject in workbench.bench.ports for problem in problems):
            workbench.run_on_station("Connecting", Station.connect)

    def _calibrate(self) -> None:
        self._window.show_page(self._window.calibration)
        self._window.calibration.bar.start_button.click()

    def _tune(self) -> None:
        page = self._window.tuning
        if page.has_best_to_use:
            page.apply_best()
        else:
            self._window.show_page(page)
            page.bar.start_button.click()

    def _run(self) -> None:
        self._window.show_page(self._window.results)
        self._window.runs.run()
