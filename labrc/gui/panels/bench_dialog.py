"""Making or editing a bench file, and testing it before it is saved."""

from pathlib import Path

import tomlkit
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFrame, QPlainTextEdit, QScrollArea, QTabWidget, QWidget

from labrc.acquisition.bench_check import Finding, check_bench
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.gui.controls.form import Form
from labrc.gui.controls.widgets import button, choose_path, column, configured, label, row
from labrc.gui.panels.instruments_panel import ROLE_NAMES
from labrc.gui.work.jobs import Job
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.experiment import load_experiment
from labrc.settings.section import SettingsError, validate
from labrc.settings.toml_files import flattened, overridden, parse_toml
from labrc.storage import files

KINDS = "Bench files (*.toml);;All files (*)"
_TABS = ROLE_NAMES | {"loop": "Loop", "simulated": "Simulation"}
_ADVICE = (
    "Give each instrument a VISA address, such as TCPIP::awg.example::INSTR; the laser and the "
    "bias may be manual instead. With addresses, max_vpp, max_current_a, min_v and max_v must be "
    "stated. With none, the bench is simulated."
)


class BenchDialog(QDialog):
    saved = Signal(Path)

    def __init__(self, workbench: Workbench, path: Path | None, parent: QWidget) -> None:
        self._text = read_text(path).replace("\u00a0", " ") if path else ""
        # The file's own values, without the calibration that `load_bench` lays over them.
        self._stated = flattened(parse_toml(self._text, str(path)))
        super().__init__(parent)
        self.setWindowTitle(f"Bench: {path.name}" if path else "New bench")
        self._workbench, self._path = workbench, path
        self._test_job: Job | None = None
        self.forms = {table: Form(type(getattr(Bench(), table)), f"{table}.") for table in _TABS}
        self.tabs = QTabWidget()
        for table, form in self.forms.items():
            form.set_values(self._stated)
            for field in form.fields.values():
                field.describe()
            form.edited.connect(self._checked)
            scroller = configured(
                QScrollArea(widgetResizable=True), frameShape=QFrame.Shape.NoFrame
            )
            scroller.setWidget(form)
            self.tabs.addTab(scroller, _TABS[table])
        self.findings = QPlainTextEdit(readOnly=True, placeholderText="Test reports here.")
        self.findings.setMaximumHeight(150)
        self.test_button = button(
            "Test",
            self._test,
            "Ask each instrument what it is. A real bench in use is disconnected first.",
        )
        self.save_button = button("Save…", self._choose_file, "Save the file and use this bench")
        buttons = row(self.test_button, None, self.save_button, button("Close", self.reject))
        advice = label(_ADVICE, "muted", wrap=True)
        self.setLayout(column(advice, self.tabs, self.findings, buttons, margin=10))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(620, 590)

    def _values(self) -> dict[str, object]:
        shown = {key for form in self.forms.values() for key in form.fields}
        values = {key: value for key, value in self._stated.items() if key not in shown}
        for form in self.forms.values():
            values |= form.values()
        return values

    def _checked(self) -> Bench | None:
        bench, problems = None, {}
        try:
            bench = validate(Bench, overridden({}, self._values()))
        except SettingsError as error:
            problems = error.problems
        for place, (table, form) in enumerate(self.forms.items()):
            form.show_state(problems)
            wrong = any(key.partition(".")[0] == table for key in problems)
            self.tabs.setTabText(place, f"{_TABS[table]} (!)" if wrong else _TABS[table])
        self.findings.setPlainText("\n".join(problems.values()))
        return bench

    def _test(self) -> None:
        if (bench := self._checked()) is None:
            return
        experiment = self._workbench.experiment
        if experiment.reservoir.kind != "delay":
            experiment = load_experiment(None)

        def test(station: Station, progress: Progress) -> list[Finding]:
            # Its instruments may be these, and they take one connection at a time.
            if not (bench.is_simulated or station.bench.is_simulated):
                station.disconnect()
            return check_bench(bench, experiment, progress)

        if self._workbench.jobs.bench_busy:
            self.findings.setPlainText("The bench is in use. Cancel that work first.")
            return
        self.findings.setPlainText("Testing…")
        self._test_job = self._workbench.run_on_station(
            "Testing the bench", test, on_done=self._report, on_error=self._report_error
        )

    def done(self, result: int) -> None:
        if job := self._test_job:
            job.cancel()
            job.on_done = job.on_error = None
        super().done(result)

    def _report(self, findings: list[Finding]) -> None:
        self.findings.setPlainText(
            "\n".join(
                f"{ROLE_NAMES.get(each.subject, each.subject.capitalize())}: "
                f"{each.status if each.status in ('ok', 'note') else 'PROBLEM'}. {each.text}"
                for each in findings
            )
        )

    def _report_error(self, error: Exception) -> None:
        self.findings.setPlainText(str(error))

    def _choose_file(self) -> None:
        if self._checked():
            start = self._path or Path.cwd() / "bench.toml"
            choose_path(self, "Save the bench", start, self._write, kinds=KINDS, save=True)

    def _write(self, path: Path) -> None:
        if not self._checked():
            return
        # Only what changed is touched, so that the file keeps its comments.
        document, values = tomlkit.parse(self._text), self._values()
        for key in values | self._stated:
            table, _, leaf = key.partition(".")
            if key not in values:
                del document[table][leaf]
            elif values[key] != self._stated.get(key):
                document.setdefault(table, tomlkit.table())[leaf] = values[key]
        try:
            files.write_text(path, tomlkit.dumps(document), force=True)
        except InputError as error:
            self._report_error(error)
        else:
            self.saved.emit(path)
            self.accept()
