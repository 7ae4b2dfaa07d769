"""The base of every tab, and of anything else that need not be drawn while it is hidden."""

from collections.abc import Iterable

from PySide6.QtCore import Qt, SignalInstance
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLayout, QScrollArea, QStackedLayout, QWidget

from labrc.gui.controls.widgets import label
from labrc.gui.work.workbench import Workbench


class Page(QWidget):
    """Lay the page out with `fill`, and draw it in `refresh`."""

    title = ""
    shows_measurement = False
    """Whether the source, target and readout of the data on display belong with this page."""

    def __init__(self, workbench: Workbench, follows: Iterable[SignalInstance] = ()) -> None:
        """After any signal in `follows`, `refresh` runs as soon as the page can be seen."""
        super().__init__()
        self.workbench = workbench
        self._stale = True
        self.hint = label(role="muted", wrap=True)
        self.hint.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.hint.setMargin(30)
        # Or else the tallest page, even while hidden, would set the window's least height.
        self._body = QScrollArea(widgetResizable=True)
        self._body.setFrameShape(QScrollArea.Shape.NoFrame)
        self._stack = QStackedLayout(self)
        self._stack.addWidget(self._body)
        self._stack.addWidget(self.hint)
        for signal in follows:
            signal.connect(self.invalidate)

    def fill(self, layout: QLayout) -> None:
        content = QWidget()
        content.setLayout(layout)
        self._body.setWidget(content)

    def refresh(self) -> None:
        """Draw the page anew."""

    def show_hint(self, text: str) -> None:
        """Show this in place of the page, or with no text the page again."""
        self.hint.setText(text)
        self._stack.setCurrentWidget(self.hint if text else self._body)

    def invalidate(self) -> None:
        self._stale = not self.isVisible()
        if not self._stale:
            self.refresh()

    def showEvent(self, event: QShowEvent) -> None:
        if self._stale:
            self.invalidate()
