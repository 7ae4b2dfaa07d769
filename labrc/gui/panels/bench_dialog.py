"""Making or editing a bench file, and testing it before it is saved."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFrame, QPlainTextEdit, QScrollArea, QTabWidget, QWidget

from labrc.acquisition.bench_check import Finding
from labrc.bench.station import Station
from labrc.errors import InputError
from labrc.formats.decoding import read_text
from labrc.gui.controls.form import Form
from labrc.gui.controls.job_bar import Entry, choice_box
from labrc.gui.controls.widgets import button, choose_path, column, configured, label, row
from labrc.gui.work.bench_test import findings_text, try_bench, try_instrument
from labrc.gui.work.jobs import Job
from labrc.gui.work.outputs import title_of
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.bench import Bench, BlackBox
from labrc.settings.loop import Simulated, StatedLoop
from labrc.settings.ports import (
    KNOB_NAME,
    AttenuatorPort,
    AwgPort,
    BiasPort,
    KnobPort,
    LaserPort,
    ScopePort,
    idle_keys,
)
from labrc.settings.section import Section, SettingsError, validate
from labrc.settings.toml_files import flattened, overridden, parse_toml
from labrc.storage import files

KINDS = "Bench files (*.toml);;All files (*)"
_PORTS: dict[str, type[Section]] = {
    "awg": AwgPort,
    "scope": ScopePort,
    "laser": LaserPort,
    "bias": BiasPort,
    "attenuator": AttenuatorPort,
}
_OTHERS: dict[str, type[Section]] = {
    "black_box": BlackBox,
    "loop": StatedLoop,
    "simulated": Simulated,
}
_LOOP_ONLY = ("laser", "bias", "attenuator", "loop")
LOOP, BLACK_BOX = "an opto-electronic loop", "a black box"
_ADVICE = (
    "Give each instrument a VISA address, such as TCPIP::awg.example::INSTR, and each output its "
    "limits, as in 80 mA. A knob, the laser or the bias may be manual instead. Leave the "
    "attenuator empty if there is none. With no address at all, the bench is simulated."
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
        self.forms: dict[str, Form] = {}
        self._tabs: dict[str, QWidget] = {}
        self._removed: set[str] = set()
        self.tabs = QTabWidget()
        for table, model in (_PORTS | _OTHERS).items():
            self._add_tab(table, model)
        for key in self._stated:
            if (table := key.rpartition(".")[0]).startswith("knobs.") and table not in self.forms:
                self._add_tab(table, KnobPort)
        self.kind = choice_box((LOOP, BLACK_BOX))
        self.kind.setMinimumContentsLength(len(LOOP) - 4)
        self.kind.setCurrentIndex(any(key.startswith("black_box.") for key in self._stated))
        self.kind.activated.connect(self._checked)
        self.knob_name = Entry("A new knob's name", "such as pump")
        self.add_knob_button = button(
            "Add knob", self._add_knob, "Anything else that is set slowly"
        )
        self.remove_button = button("Remove knob", self._remove_knob)
        self.findings = QPlainTextEdit(readOnly=True, placeholderText="Tests report here.")
        self.findings.setMaximumHeight(130)
        tip = "If the window is connected to the same addresses, it is disconnected first."
        self.test_one_button = button(
            "Test this one", self._test_one, f"Ask the instrument of this tab alone. {tip}"
        )
        self.test_button = button(
            "Test all", self._test, f"Ask every instrument, then play a burst of 0 V. {tip}"
        )
        self.save_button = button("Save…", self._choose_file, "Save the file and use this bench")
        tests = (self.test_one_button, self.test_button, self.remove_button)
        top = row(label("The reservoir is"), self.kind, None, self.knob_name, self.add_knob_button)
        buttons = row(*tests, None, self.save_button, button("Close", self.reject))
        advice = label(_ADVICE, "muted", wrap=True)
        self.setLayout(column(top, advice, self.tabs, self.findings, buttons, margin=10))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(700, 600)
        self.tabs.currentChanged.connect(self._enable)
        self._show_problems({})

    def _add_tab(self, table: str, model: type[Section]) -> None:
        form = self.forms[table] = Form(model, prefix=f"{table}.")
        form.set_values(self._stated)
        for field in form.fields.values():
            field.describe()
        form.edited.connect(self._checked)
        tab = configured(QScrollArea(widgetResizable=True), frameShape=QFrame.Shape.NoFrame)
        tab.setWidget(form)
        self._tabs[table] = tab
        knobs = sum(name.startswith("knobs.") for name in self.forms)
        self.tabs.insertTab(len(_PORTS) + knobs - 1 if model is KnobPort else -1, tab, "")

    @property
    def _table(self) -> str:
        return next(name for name, tab in self._tabs.items() if tab is self.tabs.currentWidget())

    def show_table(self, table: str) -> None:
        self.tabs.setCurrentWidget(self._tabs[table])

    def _add_knob(self) -> None:
        name = self.knob_name.typed or ""
        if not re.fullmatch(KNOB_NAME, name) or f"knobs.{name}" in self.forms:
            self.findings.setPlainText(
                "Give the knob a name of its own: a letter, then letters, digits, - and _."
            )
            return
        self.knob_name.clear()
        self._add_tab(f"knobs.{name}", KnobPort)
        self._checked()
        self.show_table(f"knobs.{name}")

    def _remove_knob(self) -> None:
        table = self._table
        self._removed.add(table)
        self.show_table("awg")
        del self.forms[table]
        tab = self._tabs.pop(table)
        self.tabs.removeTab(self.tabs.indexOf(tab))
        tab.deleteLater()
        self._checked()

    def _applies(self, table: str) -> bool:
        is_black_box = self.kind.currentText() == BLACK_BOX
        return table not in _LOOP_ONLY if is_black_box else table != "black_box"

    def _values(self) -> dict[str, object]:
        shown = {key for form in self.forms.values() for key in form.fields}
        values = {
            key: value
            for key, value in self._stated.items()
            if key not in shown and key.rpartition(".")[0] not in self._removed
        }
        for table, form in self.forms.items():
            if self._applies(table):
                values |= form.values()
        return values

    def _checked(self) -> Bench | None:
        bench, problems = None, {}
        tables = overridden({}, self._values())
        if self._applies("black_box"):
            tables.setdefault("black_box", {})
        try:
            bench = validate(Bench, tables)
        except SettingsError as error:
            problems = error.problems
        self._show_problems(problems)
        return bench

    def _show_problems(self, problems: dict[str, str]) -> None:
        for table, form in self.forms.items():
            if kind := form.fields.get(f"{table}.kind"):
                for key, field in form.fields.items():
                    leaf = key.rpartition(".")[2]
                    field.unit = KnobPort.unit_of(leaf, {"kind": kind.value}) or ""
                    # One that is filled in stays in sight, with its refusal, until it is emptied.
                    field.applies = leaf not in idle_keys(kind.value) or field.value is not None
            form.show_state(problems)
            place = self.tabs.indexOf(self._tabs[table])
            wrong = any(key.startswith(f"{table}.") for key in problems)
            self.tabs.setTabText(place, title_of(table) + " (!)" * wrong)
            self.tabs.setTabVisible(place, self._applies(table))
        self.findings.setPlainText(in_window_words("\n".join(problems.values())))
        self._enable()

    def _enable(self) -> None:
        self.test_one_button.setEnabled(self._table not in _OTHERS)
        self.remove_button.setVisible(self._table.startswith("knobs."))

    def _test_one(self) -> None:
        """The other tabs may be empty, or wrong."""
        table = self._table
        stated = {
            key.rpartition(".")[2]: value for key, value in self.forms[table].values().items()
        }
        try:
            port = validate(_PORTS.get(table, KnobPort), stated)
            if isinstance(port, KnobPort):
                port.check(table)
        except SettingsError as error:
            self._report_error(error)
            return
        alone: dict[str, Any] = (
            {table: port} if table in _PORTS else {"knobs": {table.partition(".")[2]: port}}
        )
        self._start_test(partial(try_instrument, Bench.model_construct(**alone), table))

    def _test(self) -> None:
        if bench := self._checked():
            self._start_test(partial(try_bench, bench, self._workbench.experiment))

    def _start_test(self, test: Callable[[Station, Progress], list[Finding]]) -> None:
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
        self.findings.setPlainText(findings_text(findings))

    def _report_error(self, error: Exception) -> None:
        self.findings.setPlainText(in_window_words(str(error)))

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
            if values.get(key) != self._stated.get(key):
                _put(document, key.split("."), values.get(key))
        try:
            files.write_text(path, tomlkit.dumps(document), force=True)
        except InputError as error:
            self._report_error(error)
        else:
            self.saved.emit(path)
            self.accept()


def _put(table: Any, path: list[str], value: object) -> None:
    """None takes a key out, and with it a table that is then empty."""
    name, *rest = path
    if rest:
        if name not in table:
            table[name] = tomlkit.table(is_super_table=len(rest) > 1)
        _put(table[name], rest, value)
    if value is None and not (rest and table[name]):
        del table[name]
    elif not rest:
        table[name] = value
