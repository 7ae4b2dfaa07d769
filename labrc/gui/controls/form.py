"""A form built from a settings model, so that a new key needs no new widget."""

import re
import types
import typing
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic.fields import FieldInfo
from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent, QWheelEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QToolButton,
    QWidget,
)

from labrc.gui.controls.widgets import (
    choose_path,
    column,
    configured,
    label,
    name_label,
    restyle,
    tooltip,
)
from labrc.gui.work.wording import in_window_words
from labrc.settings.quantities import has_unit, unit_of_key
from labrc.settings.section import Section
from labrc.settings.toml_files import parse_value

_UNITS = {
    **dict.fromkeys(("washout", "train", "test", "max_shift", "ahead", "rest"), "rows"),
    **dict.fromkeys(("filter_nodes", "delay_nodes", "sample_at"), "θ"),
    "repeats": "shots",
    "impedance": "Ω",
}
_NOT_OFFERED = ("imported",)


def model_fields(model: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Each dotted key that holds a value, but for those whose names the user chooses."""
    for name, info in model.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, Section):
            yield from model_fields(info.annotation, f"{prefix}{name}.")
        elif typing.get_origin(info.annotation) is not dict:
            yield prefix + name, info


def _alternatives(annotation: Any) -> list[Any]:
    """The types, and for a `Literal` the values, that a key takes."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [each for argument in arguments for each in _alternatives(argument)]
    if origin is Literal:
        return list(arguments)
    return [] if annotation is types.NoneType else [origin or annotation]


class _Choice(QComboBox):
    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling the form must not change a setting on the way."""
        event.ignore()


class Field(QObject):
    """One key's editor. An empty one has the value None, which stands for the default."""

    edited = Signal()

    def __init__(self, key: str, info: FieldInfo, parent: QWidget) -> None:
        super().__init__(parent)
        self._info = info
        self._default = None if info.is_required() else info.default
        self._takes = _alternatives(info.annotation)
        leaf = key.rpartition(".")[2]
        self.unit = _UNITS.get(leaf) or unit_of_key(key) or ""
        self.name = name_label(leaf) if key == f"knobs.{leaf}" else label(leaf)
        self.editor = self._make_editor()
        self.editor.setObjectName(key)
        self.editor.setAccessibleName(key)
        self.beside: QWidget = label(self.unit, "muted")
        self._browser = QToolButton() if leaf.endswith("file") else None
        if self._browser:
            self.beside = configured(self._browser, text="…", toolTip="Choose the file")
            self._browser.clicked.connect(lambda: self._browse("All files (*)"))
        self.problem = label(role="problem", wrap=True)
        tip = "\n".join(filter(None, (key, info.description)))
        if float in self._takes or int in self._takes:
            tip += "\nThe Up and Down keys step the last digit."
        for widget in (self.name, self.editor):
            widget.setToolTip(tooltip(tip))
        self.applies = True

    @property
    def _blank(self) -> str:
        return "needed" if self._info.is_required() else "default"

    def _make_editor(self) -> QWidget:
        if self._takes == [bool] and self._default is not None:
            box = QCheckBox()
            box.clicked.connect(self.edited)
            return box
        options = [True, False] if self._takes == [bool] else self._takes
        if not any(isinstance(option, type) for option in options):
            choice = configured(_Choice(), focusPolicy=Qt.FocusPolicy.StrongFocus)
            if self._info.default is None:
                choice.addItem("default", None)
            for option in options:
                if option not in _NOT_OFFERED:
                    choice.addItem(_text_of(option), option)
            choice.activated.connect(self.edited)
            return choice
        line = QLineEdit(placeholderText=_text_of(self._default) or self._blank)
        line.setMinimumWidth(60)
        line.setMaxLength(2**24)
        line.setAcceptDrops(False)
        line.editingFinished.connect(self.edited)
        line.installEventFilter(self)
        return line

    @property
    def value(self) -> Any:
        if isinstance(self.editor, QCheckBox):
            return self.editor.isChecked()
        if isinstance(self.editor, QComboBox):
            return self.editor.currentData()
        assert isinstance(self.editor, QLineEdit)
        text = self.editor.text().strip()
        if text == '""' and str in self._takes:
            return ""
        if not text or self._takes == [str]:
            return text or None
        value = parse_value(text)
        if float in self._takes and re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", text):
            # TOML has no ".5" or "5.", but people type them.
            return float(text)
        if list in self._takes and value == text and "," in text:
            listed = parse_value(f"[{text}]")
            return listed if isinstance(listed, list) else text
        return text if str in self._takes and type(value) not in self._takes else value

    @property
    def is_default(self) -> bool:
        return self.value in (None, self._default)

    def set_value(self, value: Any) -> None:
        if isinstance(self.editor, QCheckBox):
            self.editor.setChecked(bool(value))
        elif isinstance(self.editor, QComboBox):
            if value is not None and self.editor.findData(value) < 0:
                self.editor.addItem(_text_of(value), value)
            self.editor.setCurrentIndex(max(0, self.editor.findData(value)))
        elif isinstance(self.editor, QLineEdit) and (self.value != value or value is None):
            self.editor.setText(_text_of(value))
            if self.value != value:
                # Text that would read as a number, such as a column named 2, or as no text.
                self.editor.setText(tomlkit.item(value).as_string())

    def suggest(self, default: Any) -> None:
        """What an empty editor says in grey."""
        if isinstance(self.editor, QLineEdit) and self._default is None:
            self.editor.setPlaceholderText(_text_of(default) or self._blank)

    def describe(self) -> None:
        """For a wide form, which has room to say in an empty editor what belongs there."""
        self.suggest(self._info.description)

    def show_state(self, problem: str) -> None:
        for widget in (self.name, self.editor, self.beside):
            widget.setVisible(self.applies)
        if isinstance(self.beside, QLabel) and isinstance(self.editor, QLineEdit):
            # "80 mA" must not stand beside an A.
            self.beside.setText("" if has_unit(self.editor.text()) else self.unit)
        self.problem.setText(in_window_words(problem))
        self.problem.setVisible(bool(problem))
        restyle(self.editor, "wrong", bool(problem))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.KeyPress or not isinstance(event, QKeyEvent):
            return False
        sign = {Qt.Key.Key_Up.value: 1, Qt.Key.Key_Down.value: -1}.get(event.key())
        if not (sign and {int, float} & {*self._takes} and isinstance(watched, QLineEdit)):
            return False
        digits, space, unit = watched.text().strip().partition(" ")
        try:
            number = Decimal(digits)
            step = Decimal(sign).scaleb(int(number.as_tuple().exponent))
        except (ArithmeticError, ValueError):
            return False
        watched.setText(str(number + step).lower() + space + unit)
        self.edited.emit()
        return True

    def offer_folder(self, is_offered: bool) -> None:
        """Qt's dialog chooses files or folders but not both, so the button then asks which."""
        if not self._browser or is_offered == bool(self._browser.actions()):
            return
        for action in self._browser.actions():
            self._browser.removeAction(action)
            action.deleteLater()
        if is_offered:
            self._browser.addAction("A file…", lambda: self._browse("All files (*)"))
            self._browser.addAction("A folder of classes…", lambda: self._browse(""))
        modes = QToolButton.ToolButtonPopupMode
        self._browser.setPopupMode(modes.InstantPopup if is_offered else modes.DelayedPopup)

    def _browse(self, kinds: str) -> None:
        def take(path: Path) -> None:
            self.set_value(str(path))
            self.edited.emit()

        start = Path(self.value or "x").absolute().parent
        choose_path(
            self.editor, f"Choose the {'file' if kinds else 'folder'}", start, take, kinds=kinds
        )


def _text_of(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return repr(value) if type(value) is float else tomlkit.item(value).as_string()


class Form(QWidget):
    """The keys of `model`, or of some of its tables, in dotted form after `prefix`."""

    edited = Signal()

    def __init__(
        self, model: type[Section], tables: tuple[str, ...] | None = None, *, prefix: str = ""
    ) -> None:
        super().__init__()
        self.fields: dict[str, Field] = {}
        self._prefix = prefix
        self._headings: dict[str, QWidget] = {}
        self._grid = QGridLayout()
        self._grid.setVerticalSpacing(2)
        self._grid.setColumnStretch(1, 1)
        self.setLayout(column(self._grid, None, margin=7))
        for key, info in model_fields(model, prefix):
            if tables is None or key.rpartition(".")[0] in tables:
                self.add_field(key, info)
        self.show_state({})

    def add_field(self, key: str, info: FieldInfo) -> Field:
        grid, table = self._grid, key.removeprefix(self._prefix).rpartition(".")[0]
        if table and table not in self._headings:
            heading = self._headings[table] = label(table.capitalize(), "heading")
            heading.setContentsMargins(0, 7, 0, 1)
            grid.addWidget(heading, grid.rowCount(), 0, 1, 3)
        field = self.fields[key] = Field(key, info, self)
        field.edited.connect(self.edited)
        line = grid.rowCount()
        for place, widget in enumerate((field.name, field.editor, field.beside)):
            grid.addWidget(widget, line, place)
        grid.addWidget(field.problem, line + 1, 0, 1, 3)
        return field

    def values(self) -> dict[str, Any]:
        """Of the keys that apply and are filled in."""
        values = {key: field.value for key, field in self.fields.items() if field.applies}
        return {key: value for key, value in values.items() if value is not None}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for key, field in self.fields.items():
            field.set_value(values.get(key))

    def show_state(self, problems: Mapping[str, str]) -> None:
        """Hide the fields that do not apply, and put each problem under its key."""
        for key, field in self.fields.items():
            field.show_state(problems.get(key, ""))
        for table, heading in self._headings.items():
            inside = (f for key, f in self.fields.items() if key.startswith(f"{table}."))
            heading.setVisible(any(field.applies for field in inside))
