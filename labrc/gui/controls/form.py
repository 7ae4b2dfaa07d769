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
from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QLineEdit, QToolButton, QWidget

from labrc.gui.controls.widgets import choose_path, configured, label, restyle, tooltip
from labrc.settings.section import Section
from labrc.settings.toml_files import parse_value

# The longest endings come first.
_UNIT_ENDINGS = {
    "_a_per_s": "A/s",
    "_v_per_s": "V/s",
    "_per_a": "1/A",
    "_ppm": "ppm",
    "_vpp": "Vpp",
    "_hz": "Hz",
    "_db": "dB",
    "_a": "A",
    "_s": "s",
    "_v": "V",
}
_UNITS = {
    **dict.fromkeys(("phi", "rho"), "rad"),
    **dict.fromkeys(("washout", "train", "test", "max_shift", "ahead"), "rows"),
    **dict.fromkeys(("filter_nodes", "delay_nodes", "sample_at"), "θ"),
    "repeats": "shots",
    "impedance": "Ω",
}
_NOT_OFFERED = ("imported",)


def model_fields(model: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Each dotted key that holds a value."""
    for name, info in model.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, Section):
            yield from model_fields(info.annotation, f"{prefix}{name}.")
        else:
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
        self._takes = _alternatives(info.annotation)
        leaf = key.rpartition(".")[2]
        unit = next((u for end, u in _UNIT_ENDINGS.items() if leaf.endswith(end)), "")
        self.name = label(leaf)
        self.editor = self._make_editor(info)
        self.editor.setObjectName(key)
        self.editor.setAccessibleName(key)
        self.beside: QWidget = label(_UNITS.get(leaf, unit), "muted")
        if leaf == "file":
            browse = self.beside = configured(QToolButton(), text="…", toolTip="Choose the file")
            browse.clicked.connect(self._browse)
        self.problem = label(role="problem", wrap=True)
        tip = "\n".join(filter(None, (key, info.description)))
        if float in self._takes or int in self._takes:
            tip += "\nThe Up and Down keys step the last digit."
        for widget in (self.name, self.editor):
            widget.setToolTip(tooltip(tip))
        self.applies = True

    def _make_editor(self, info: FieldInfo) -> QWidget:
        if self._takes == [bool] and info.default is not None:
            box = QCheckBox()
            box.clicked.connect(self.edited)
            return box
        options = [True, False] if self._takes == [bool] else self._takes
        if not any(isinstance(option, type) for option in options):
            choice = configured(_Choice(), focusPolicy=Qt.FocusPolicy.StrongFocus)
            if info.default is None:
                choice.addItem("default", None)
            for option in options:
                if option not in _NOT_OFFERED:
                    choice.addItem(_text_of(option), option)
            choice.activated.connect(self.edited)
            return choice
        line = QLineEdit(placeholderText=_text_of(info.default) or "default")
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
        if list in self._takes and isinstance(value, str) and "," in text:
            listed = parse_value(f"[{text}]")
            return listed if isinstance(listed, list) else text
        return text if str in self._takes and type(value) not in self._takes else value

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
        if isinstance(self.editor, QLineEdit) and self._info.default is None:
            self.editor.setPlaceholderText(_text_of(default) or "default")

    def describe(self) -> None:
        """For a wide form, which has room to say in an empty editor what belongs there."""
        self.suggest(self._info.description)

    def show_state(self, problem: str) -> None:
        for widget in (self.name, self.editor, self.beside):
            widget.setVisible(self.applies)
        self.problem.setText(problem)
        self.problem.setVisible(bool(problem))
        restyle(self.editor, "wrong", bool(problem))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.KeyPress or not isinstance(event, QKeyEvent):
            return False
        sign = {Qt.Key.Key_Up.value: 1, Qt.Key.Key_Down.value: -1}.get(event.key())
        if not sign or type(self.value) not in (int, float) or not isinstance(watched, QLineEdit):
            return False
        try:
            number = Decimal(watched.text())
            step = Decimal(sign).scaleb(int(number.as_tuple().exponent))
        except (ArithmeticError, ValueError):
            return False
        watched.setText(str(number + step).lower())
        self.edited.emit()
        return True

    def _browse(self) -> None:
        def take(path: Path) -> None:
            self.set_value(str(path))
            self.edited.emit()

        start = Path(self.value or "x").absolute().parent
        choose_path(self.editor, "Choose the file", start, take, kinds="All files (*)")


def _text_of(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return repr(value) if type(value) is float else tomlkit.item(value).as_string()


class Form(QWidget):
    """The keys of `model`, or those in some of its tables, in dotted form."""

    edited = Signal()

    def __init__(self, model: type[Section], tables: tuple[str, ...] | None = None) -> None:
        super().__init__()
        self.fields: dict[str, Field] = {}
        self._headings: dict[str, QWidget] = {}
        grid = QGridLayout(self)
        grid.setVerticalSpacing(2)
        grid.setContentsMargins(9, 6, 9, 6)
        grid.setColumnStretch(1, 1)
        for key, info in model_fields(model):
            table = key.rpartition(".")[0]
            if tables is not None and table not in tables:
                continue
            if table and table not in self._headings and (tables is None or len(tables) > 1):
                heading = self._headings[table] = label(table.capitalize(), "heading")
                heading.setContentsMargins(0, 7, 0, 1)
                grid.addWidget(heading, grid.rowCount(), 0, 1, 3)
            field = self.fields[key] = Field(key, info, self)
            field.edited.connect(self.edited)
            line = grid.rowCount()
            for place, widget in enumerate((field.name, field.editor, field.beside)):
                grid.addWidget(widget, line, place)
            grid.addWidget(field.problem, line + 1, 0, 1, 3)
        grid.setRowStretch(grid.rowCount(), 1)
        self.show_state({})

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
