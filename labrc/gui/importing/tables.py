"""Choosing the input, the states and the target among a table's columns."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QAbstractItemView,
    QGridLayout,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from labrc.errors import InputError
from labrc.exchange.sequence_import import import_sequences
from labrc.exchange.table_import import StateFiles, import_states
from labrc.exchange.table_rows import FilesAre
from labrc.formats.tables import Table, read_table, read_tables
from labrc.gui.controls.job_bar import Entry, choice_box
from labrc.gui.controls.widgets import button, column, label, restyle, row
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.settings.toml_files import flattened

_SHOWN_ROWS, _SHOWN_COLUMNS = 20, 500
_HINTS = {
    "States": "such as 2:  or  V*,!V8",
    "Input": "a name, or a number from 0",
    "Target": "none: predict the next input",
    "Sequence": "none: the rows are one series",
}
_MARKS = {"automatic": None, "point": ".", "comma": ","}
_FILES_ARE: dict[str, FilesAre] = {"some nodes": "nodes", "one step": "steps"}
_Tables = tuple[Table, Table | None]


class Preview(QTableWidget):
    """The first rows, with each column's role above its name."""

    def __init__(self) -> None:
        super().__init__()
        self.table: Table | None = None
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectColumns)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)

    def show_table(self, table: Table | None) -> None:
        self.table = table
        rows = table.preview(_SHOWN_ROWS) if table else []
        self.clear()
        self.setRowCount(len(rows))
        self.setColumnCount(min(len(table.names), _SHOWN_COLUMNS) if table else 0)
        for number, cells in enumerate(rows):
            for place, cell in enumerate(cells[:_SHOWN_COLUMNS]):
                self.setItem(number, place, QTableWidgetItem(cell))

    def mark(self, roles: dict[str, list[int]]) -> None:
        headings = []
        for place, name in enumerate(self.table.names[:_SHOWN_COLUMNS] if self.table else ()):
            own = ", ".join(role.upper() for role, places in roles.items() if place in places)
            headings.append(f"{own or '–'}\n{name[-40:]}")
        self.setHorizontalHeaderLabels(headings)
        self.resizeColumnsToContents()

    def selected_spec(self) -> str:
        """The selected columns, as `Table.select` takes them."""
        places = sorted({index.column() for index in self.selectedIndexes()})
        if not (self.table and places):
            raise InputError("Select columns in the preview first.")
        names = self.table.names
        by_name = ",".join(names[place] for place in places)
        specs = [by_name, ",".join(map(str, places))]
        if len(places) > 3:
            specs.insert(0, f"{places[0]}:{places[-1] + 1}")
        for spec in specs:
            with suppress(InputError):
                if self.table.select(spec) == places:
                    return spec
        return by_name


class TablePane(QWidget):
    title = "Table of states"
    reread_wanted = Signal()

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.variable = Entry("Variable", "the only one", "An array's name, or a sheet's")
        self.decimal = choice_box(_MARKS)
        self.files_are = choice_box(_FILES_ARE)
        self.files_are.setToolTip(
            "Several files stand side by side, with a row for each step;\n"
            "or each file is one step, and its rows are the nodes."
        )
        self.files_are.currentIndexChanged.connect(self._describe_shape)
        self.input_file = Entry("The input's file", "the same file", "It holds any target too")
        self.preview, self.input_preview = Preview(), Preview()
        self.input_preview.hide()
        self.shape = label(role="muted")
        self.columns = {role: Entry(role, hint) for role, hint in _HINTS.items()}
        self.problems = {role: label(role="problem", wrap=True) for role in _HINTS}
        self.pickers = {role: button("Use selected", partial(self._pick, role)) for role in _HINTS}
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        for place, (role, entry) in enumerate(self.columns.items()):
            for across, part in enumerate((label(role), entry, self.pickers[role])):
                grid.addWidget(part, 2 * place, across)
            grid.addWidget(self.problems[role], 2 * place + 1, 1, 1, 2)
            entry.textChanged.connect(self._mark)
        for entry in (self.variable, self.input_file):
            entry.editingFinished.connect(self._reread_if_changed)
        self.decimal.activated.connect(self._reread_if_changed)
        self._read_with: dict[str, Any] = {}
        browse = self.input_file.browser(Path.cwd, "All files (*)")
        how = (label("Variable"), self.variable, label("Decimal mark"), self.decimal)
        previews = row()
        previews.addWidget(self.preview, 3)
        previews.addWidget(self.input_preview, 1)
        top = row(*how, label("Input file"), self.input_file, browse, stretch=self.input_file)
        below = row(label("Each file is"), self.files_are, self.shape, stretch=self.shape)
        self.setLayout(column(top, previews, below, grid, stretch=previews, margin=6))
        self._mark()

    def _options(self) -> dict[str, Any]:
        return {
            "variable": self.variable.typed,
            "decimal": _MARKS[self.decimal.currentText()],
            "input_file": self.input_file.path(),
        }

    def _reread_if_changed(self) -> None:
        if self._options() != self._read_with:
            self.reread_wanted.emit()

    def reader(self, paths: Sequence[Path]) -> Callable[[Progress], _Tables]:
        self._read_with = self._options()
        return partial(_read, paths, **self._read_with)

    def take(self, tables: _Tables | None) -> None:
        states, inputs = tables or (None, None)
        self.preview.show_table(states)
        self.input_preview.show_table(inputs)
        self.input_preview.setVisible(inputs is not None)
        self._describe_shape()
        self._mark()

    def _describe_shape(self) -> None:
        table, text = self.preview.table, ""
        if table and _FILES_ARE[self.files_are.currentText()] == "steps":
            text = f"{table.file_count:,} steps, with {table.row_count:,} nodes in each column."
        elif table:
            text = f"{table.row_count:,} rows of {len(table.names):,} columns."
        self.shape.setText(text and f"{text} Select columns by their headings, or type them.")

    def _holder(self, role: str) -> Preview:
        return (
            self.input_preview
            if role in ("Input", "Target") and self.input_preview.table
            else self.preview
        )

    def _pick(self, role: str) -> None:
        try:
            self.columns[role].setText(self._holder(role).selected_spec())
        except InputError as error:
            self._blame(role, str(error))

    def _blame(self, role: str, text: str) -> None:
        self.problems[role].setText(in_window_words(text))
        self.problems[role].setVisible(bool(text))
        restyle(self.columns[role], "wrong", bool(text))

    def _mark(self) -> None:
        roles: dict[Preview, dict[str, list[int]]] = {self.preview: {}, self.input_preview: {}}
        for role, entry in self.columns.items():
            holder = self._holder(role)
            self._blame(role, "")
            try:
                if holder.table and entry.typed:
                    roles[holder][role] = holder.table.select(entry.typed)
            except InputError as error:
                self._blame(role, str(error))
        for preview, own in roles.items():
            preview.mark(own)

    def importer(self, paths: Sequence[Path], output: Path) -> Callable[..., None]:
        states, inputs, target, sequence = (entry.typed for entry in self.columns.values())
        if states is None:
            raise InputError("Say which columns are the states.")
        source = StateFiles(
            paths=paths,
            states=states,
            input=inputs,
            target=target,
            files_are=_FILES_ARE[self.files_are.currentText()],
            **self._options(),
        )
        # The form's rows are those of its own task, and seldom fit a table.
        form = self._workbench.checked_experiment()
        settings = flattened(form.readout.model_dump(exclude_none=True), "readout.")
        settings["seed"] = form.seed
        if sequence:
            settings["task.sequence"] = sequence
            return partial(import_sequences, source, output, settings=settings)
        del settings["readout.pooling"]
        if form.task.name == "series":
            return partial(import_states, source, output, experiment=form)
        return partial(import_states, source, output, settings=settings)


def _read(
    paths: Sequence[Path], progress: Progress, *, input_file: Path | None, **options: Any
) -> _Tables:
    states = read_tables(paths, **options, progress=progress)
    if input_file is None:
        return states, None
    return states, read_table(input_file, decimal=options["decimal"], progress=progress)
