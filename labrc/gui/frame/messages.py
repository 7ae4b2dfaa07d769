"""What is wrong now in one line, a log of every message, and progress in the status bar."""

from dataclasses import dataclass, field
from datetime import datetime

from PySide6.QtCore import QRect, Qt, QTimer
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import (
    QFrame,
    QLabel,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QSizePolicy,
    QStatusBar,
    QToolButton,
)

from labrc.bench.station import STILL_ON
from labrc.gui.controls.widgets import ask, button, configured, label, restyle, row
from labrc.gui.work.jobs import Request
from labrc.gui.work.outputs import alarm_for
from labrc.gui.work.wording import one_line
from labrc.gui.work.workbench import ALL_OFF, Workbench

_MOST_KEPT = 12
_LINES = 2


@dataclass(frozen=True)
class Message:
    level: str
    text: str
    time: datetime = field(default_factory=datetime.now)

    def __str__(self) -> str:
        return f"{self.time:%Y-%m-%d %H:%M:%S}  {self.level}: {self.text}"


class _Line(QLabel):
    """Wraps once if it must, and then gives up its middle: the cure is at the end."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.whole = ""
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def set_line(self, text: str) -> None:
        self.whole, metrics = text, self.fontMetrics()
        room = QRect(0, 0, self.width(), 0)
        for width in range(_LINES * self.width(), 0, -20):
            text = metrics.elidedText(self.whole[:5000], Qt.TextElideMode.ElideMiddle, width)
            height = metrics.boundingRect(room, int(Qt.TextFlag.TextWordWrap), text).height()
            if height < (_LINES + 0.5) * metrics.lineSpacing():
                break
        self.setText(text)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.set_line(self.whole)


class MessageLine(QFrame):
    """What is wrong now, in a strip of fixed height. `log` keeps every message in full."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.current: list[Message] = []
        """Those since the user last started something, oldest first."""
        self._alarm = self._hint = ""
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=5000)
        self.line = _Line()
        self.details_button = button("Details", self._show_details)
        self._dismiss = configured(QToolButton(), text="×", autoRaise=True, toolTip="Dismiss")
        self._dismiss.clicked.connect(self.clear)
        layout = row(self.line, self.details_button, self._dismiss, stretch=self.line)
        layout.setContentsMargins(8, 0, 2, 0)
        self.setLayout(layout)
        self.setFixedHeight(_LINES * self.fontMetrics().lineSpacing() + 6)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.details = QPlainTextEdit(self, readOnly=True)
        self.details.setWindowFlag(Qt.WindowType.Dialog)
        self.details.setWindowTitle("Details")
        self.details.resize(720, 300)
        workbench.message.connect(self._add)
        workbench.starting.connect(self.clear)
        workbench.readings_changed.connect(self._follow_outputs)
        self._refresh()

    def clear(self) -> None:
        self.current = []
        self._refresh()

    def hint(self, text: str) -> None:
        """What the line says while nothing is wrong."""
        if text != self._hint:
            self._hint = text
            self._refresh()

    def _follow_outputs(self) -> None:
        """The alarm is a state and no message: it cannot be dismissed, and ends by itself."""
        alarm = alarm_for(self._workbench.live_outputs)
        if alarm != self._alarm:
            self._alarm = alarm
            if not alarm:
                self.current = [message for message in self.current if STILL_ON not in message.text]
            self._refresh()

    def _add(self, level: str, text: str) -> None:
        message = Message(level, text)
        if not any(older.text == text for older in self.current):
            self.log.appendPlainText(str(message))
        if level != "note":
            # An error is the bench's newest state, so it takes the place of the one before.
            kept = [m for m in self.current if m.text != text and not m.level == level == "error"]
            self.current = [*kept[-_MOST_KEPT:], message]
            self._refresh()

    def _refresh(self) -> None:
        errors = [message for message in self.current if message.level == "error"]
        top = next(reversed(errors or self.current), None)
        text = f"{top.time:%H:%M:%S}  {one_line(top.text)}" if top else ""
        self.line.set_line(f"{self._alarm} {text}".strip() or self._hint)
        restyle(self, "level", "alarm" if self._alarm else top.level if top else "")
        restyle(self.line, "role", "alarm" if self._alarm else "" if top else "muted")
        more = len(self.current) - 1
        self.details_button.setText(f"Details (+{more})" if more > 0 else "Details")
        self.details_button.setVisible(top is not None)
        self._dismiss.setVisible(top is not None)

    def _show_details(self) -> None:
        self.details.setPlainText("\n\n".join(map(str, reversed(self.current))))
        self.details.show()
        self.details.raise_()


class StatusBar(QStatusBar):
    """Notes on the left, the work in hand on the right, and what that work asks of the user."""

    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench, self._jobs = workbench, workbench.jobs
        self.asking: dict[Request, QMessageBox] = {}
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
        workbench.starting.connect(self.clearMessage)
        workbench.readings_changed.connect(self._withdraw_all_off)
        self._refresh()

    def _note(self, level: str, text: str) -> None:
        self.showMessage(text if level == "note" else "", 15_000)

    def _withdraw_all_off(self) -> None:
        if self.currentMessage().endswith(ALL_OFF) and self._workbench.live_outputs:
            self.clearMessage()

    def _ask(self, request: Request) -> None:
        self.asking[request] = ask(
            self, request.text, request.answer, request.done.set, request.job.cancel
        )
        self.asking[request].finished.connect(lambda: self.asking.pop(request, None))

    def _refresh(self) -> None:
        for request, box in list(self.asking.items()):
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
