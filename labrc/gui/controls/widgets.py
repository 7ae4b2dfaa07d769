"""Small widgets and dialogs. No dialog is modal, so Stop all outputs is always within reach."""

import html
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QObject, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QAbstractButton,
    QBoxLayout,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QTreeWidget,
    QVBoxLayout,
    QWidget,
)

ObjectT = TypeVar("ObjectT", bound=QObject)


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Plain text, whatever it holds. The roles are muted, heading and problem."""
    widget = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    widget.setText(text)
    widget.setProperty("role", role)
    return widget


def name_label(name: str, role: str = "", letters: int = 15) -> QLabel:
    """For a name that the user chose, which must not push the rest out of sight."""
    widget = label(role=role)
    metrics = widget.fontMetrics()
    room = letters * metrics.horizontalAdvance("n")
    widget.setText(metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, room))
    widget.setToolTip(tooltip(name))
    return widget


class ElidedLabel(QLabel):
    """One line of plain text that never widens the window."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)

    def minimumSizeHint(self) -> QSize:
        return QSize(20, self.fontMetrics().height())

    def sizeHint(self) -> QSize:
        return self.minimumSizeHint()

    def paintEvent(self, event: QPaintEvent) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


def tooltip(text: str) -> str:
    """Qt guesses whether a tooltip is HTML, so make it HTML that says exactly `text`."""
    return f"<qt>{html.escape(text)}</qt>".replace("\n", "<br>") if text else ""


def restyle(widget: QWidget, name: str, value: object) -> None:
    """Set a property that the style sheet goes by."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def configured(widget: ObjectT, **properties: object) -> ObjectT:
    """Qt's constructors take inherited properties too, but their type stubs do not."""
    for name, value in properties.items():
        widget.setProperty(name, value)
    return widget


def button(text: str, on_click: Callable[[], object], tip: str = "") -> QPushButton:
    widget = configured(QPushButton(text, autoDefault=False), toolTip=tooltip(tip))
    widget.clicked.connect(lambda: on_click())
    return widget


def table(headings: Sequence[str]) -> QTreeWidget:
    """Flat rows of plain text."""
    widget = configured(
        QTreeWidget(), rootIsDecorated=False, uniformRowHeights=True, alternatingRowColors=True
    )
    widget.setHeaderLabels(list(headings))
    return widget


Part = QWidget | QLayout | None


def row(*parts: Part, stretch: Part = None, margin: int = 0) -> QBoxLayout:
    """Side by side. None is a gap that grows, and `stretch` names a part that grows."""
    return _filled(QHBoxLayout(), parts, stretch, margin)


def column(*parts: Part, stretch: Part = None, margin: int = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, stretch, margin)


def _filled(layout: QBoxLayout, parts: Sequence[Part], stretch: Part, margin: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part, int(part is stretch))
        else:
            layout.addWidget(part, int(part is stretch))
    return layout


def ask(
    parent: QWidget,
    text: str,
    yes: str,
    on_yes: Callable[[], object],
    on_no: Callable[[], object] = lambda: None,
    others: Mapping[str, Callable[[], object]] | None = None,
) -> QMessageBox:
    """`others` has any further answers, by the text of their buttons."""
    box = QMessageBox(QMessageBox.Icon.Question, "labrc", "", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(text)
    answers: dict[QAbstractButton, Callable[[], object]] = {
        box.addButton(words, QMessageBox.ButtonRole.AcceptRole): call
        for words, call in {yes: on_yes, **(others or {})}.items()
    }
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.finished.connect(lambda: answers.get(box.clickedButton(), on_no)())
    box.finished.connect(box.deleteLater)
    box.setModal(False)
    box.show()
    return box


def choose_path(
    parent: QWidget,
    title: str,
    start: Path,
    on_chosen: Callable[[Path], object],
    *,
    kinds: str = "",
    save: bool = False,
) -> None:
    """A file of the `kinds` in a Qt name filter, or with none a folder.

    To save, `start` is a file name. The dialog asks before it lets an existing one be chosen.
    """
    dialog = QFileDialog(parent, title, str(start.parent if save else start), kinds)
    if save:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)
    elif kinds:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    else:
        dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.accepted.connect(lambda: on_chosen(Path(dialog.selectedFiles()[0])))
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()
