"""Errors and warnings above the plots, a log of them all, and progress in the status bar."""

from datetime import datetime

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import (
    QFrame,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QStatusBar,
    QToolButton,
    QWidget,
)

from labrc.bench.station import STILL_ON
from labrc.gui.controls.widgets import ask, column, configured, label, row
from labrc.gui.work.jobs import Request
from labrc.gui.work.workbench import Workbench

_MOST_BANNERS = 3
_LONGEST_BANNER = 700


class Banners(QWidget):
    """They take no focus and block nothing. `log` keeps every message in full."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self.shown: dict[str, QFrame] = {}
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=5000)
        self._layout = column()
        self._layout.setSpacing(1)
        self.setLayout(self._layout)
        workbench.message.connect(self._add)
        workbench.starting.connect(self._clear)

    def _add(self, level: str, text: str) -> None:
        self.log.appendPlainText(f"{datetime.now():%H:%M:%S}  {level}: {text}")
        if level == "note" or text in self.shown:
            return
        if len(self.shown) == _MOST_BANNERS:
            self._remove(min(self.shown, key=lambda older: STILL_ON in older))
        short = text
        if len(text) > _LONGEST_BANNER:
            short = f"{text[:_LONGEST_BANNER]}… (View > Log has the rest.)"
        body = label(short, wrap=True)
        body.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        # A long path has nowhere to wrap, and would widen the window.
        body.setMinimumWidth(100)
        close = configured(QToolButton(), text="×", autoRaise=True, toolTip="Dismiss")
        close.clicked.connect(lambda: self._remove(text))
        banner = self.shown[text] = QFrame()
        banner.setProperty("level", level)
        heading = label(level.capitalize(), "heading")
        banner.setLayout(row(heading, body, close, stretch=body, margin=6))
        self._layout.addWidget(banner)

    def _remove(self, text: str) -> None:
        banner = self.shown.pop(text)
        banner.hide()
        banner.deleteLater()

    def _clear(self) -> None:
        for text in list(self.shown):
            if STILL_ON not in text:
                self._remove(text)


class StatusBar(QStatusBar):
    """Notes on the left, the work in hand on the right, and what that work asks of the user."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._jobs = workbench.jobs
        self._asking: dict[Request, QMessageBox] = {}
        self.activity = label(role="muted")
        self._bar = QProgressBar(textVisible=False)
        self._bar.setFixedSize(150, 12)
        self.addPermanentWidget(self.activity)
        self.addPermanentWidget(self._bar)
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._refresh)
        workbench.jobs.changed.connect(self._refresh)
        workbench.jobs.requested.connect(self._ask)
        workbench.message.connect(self._note)
        self._refresh()

    def _note(self, level: str, text: str) -> None:
        self.showMessage(text if level == "note" else "", 15_000)

    def _ask(self, request: Request) -> None:
        self._asking[request] = ask(
            self, request.text, "Done", request.done.set, request.job.cancel
        )
        self._asking[request].finished.connect(lambda: self._asking.pop(request, None))

    def _refresh(self) -> None:
        for request, box in list(self._asking.items()):
            if request.job not in self._jobs.active:
                box.reject()
        shown = self._jobs.shown
        self._bar.setVisible(bool(shown))
        if not shown:
            self._timer.stop()
            self.activity.setText("Ready")
            return
        if not self._timer.isActive():
            self._timer.start()
        job = shown[-1]
        stage, done, total = job.step
        text = job.title if stage in ("", job.title) else f"{job.title}: {stage}"
        self.activity.setText(text + (f", {done} of {total} done" if total > 1 else ""))
        self._bar.setRange(0, 1000 if total > 1 else 0)
        self._bar.setValue(1000 * done // max(total, 1))
