"""Working the window with mouse and keyboard."""

import pytest
from PySide6.QtCore import QMimeData, QPointF, Qt, QUrl
from PySide6.QtGui import QDropEvent
from PySide6.QtWidgets import QComboBox, QFileDialog, QLineEdit, QMessageBox

from labrc.gui.panels.bench_dialog import BenchDialog
from labrc.gui.work.jobs import was_cancelled

SMALL = {"task.washout": 50, "task.train": 400, "task.test": 200, "readout.max_shift": 2}
SMALL["readout.ridge"] = 1e-6
LEFT = Qt.MouseButton.LeftButton


class User:
    def __init__(self, window, qtbot):
        self.window, self.workbench, self.qtbot = window, window.workbench, qtbot
        self.fields = window.experiment_panel.form.fields

    def until(self, condition):
        """Fails at once if work waits for an answer that nobody is going to give."""

        def is_met():
            if condition():
                return True
            for request in self.window.statusBar().asking:
                if not (request.done.is_set() or was_cancelled(request.job)):
                    pytest.fail(f"The window asks: {request.text}")
            return False

        self.qtbot.waitUntil(is_met, timeout=120_000)

    def wait(self):
        self.until(lambda: not self.workbench.jobs.active)

    def click(self, widget):
        assert widget.isEnabled()
        self.qtbot.mouseClick(widget, LEFT)

    def press(self, name):
        commands = self.window.commands
        self.click(commands.toolbar.widgetForAction(getattr(commands, name)))

    def run(self):
        self.press("run")
        self.wait()
        return self.workbench.measurement

    def go_live(self, shots=2):
        self.press("live")
        self.more_shots(shots)

    def more_shots(self, count):
        wanted = len(self.window.runs.log.points) + count
        self.until(
            lambda: len(self.window.runs.log.points) >= wanted or not self.window.runs.is_live
        )
        assert self.window.runs.is_live, self.messages

    def type(self, editor, text, *, enter=True):
        editor = self.fields[editor].editor if isinstance(editor, str) else editor
        if isinstance(editor, QComboBox):
            editor.setCurrentText(text)
            editor.activated.emit(editor.currentIndex())
            return
        editor.selectAll()
        self.qtbot.keyClick(editor, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(editor, text)
        if enter:
            self.qtbot.keyClick(editor, Qt.Key.Key_Return)

    def set_by_hand(self, role, text):
        self.type(self.window.instruments.knobs[role].entry, text)
        self.wait()

    def bench_dialog(self):
        return next(each for each in self.window.findChildren(BenchDialog) if each.isVisible())

    def fill_bench(self, texts):
        dialog = self.bench_dialog()
        for key, text in texts.items():
            table = key.rpartition(".")[0]
            dialog.show_table(table)
            self.type(dialog.forms[table].fields[key].editor, text)

    def look_at(self, page):
        self.window.show_page(page)
        self.wait()
        self.window.grab()
        return page

    def question(self):
        return next((box for box in self.window.findChildren(QMessageBox) if box.isVisible()), None)

    def answer(self, text):
        self.until(self.question)
        self.click(next(b for b in self.question().buttons() if b.text().replace("&", "") == text))

    def choose_file(self, path):
        dialog = next(each for each in self.window.findChildren(QFileDialog) if each.isVisible())
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()
        self.wait()

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        keys = Qt.KeyboardModifier.NoModifier
        self.window.dropEvent(QDropEvent(QPointF(), Qt.DropAction.CopyAction, data, LEFT, keys))
        self.wait()

    @property
    def messages(self):
        return "\n".join(message.text for message in self.window.messages.current)

    @property
    def outputs(self):
        """As the instruments panel shows them. A simulated one is on if it has a value."""
        panel, shown = self.window.instruments, []
        for name in [name for name in panel.states if name != "scope"]:
            state, detail = panel.states[name].text(), panel.details[name].text()
            shown.append(state if state != "simulated" else "off" if detail == "off" else "on")
        return shown

    @property
    def line(self):
        return self.window.messages.line.whole

    def take_step(self, name):
        assert self.window.guide.next == name, self.messages
        self.click(self.window.guide.steps[name])
        self.wait()

    @property
    def recordings(self):
        return sorted(self.workbench.folder.glob("*.h5"))


def errors_of(analysis):
    return {(result.target, result.method): result.nrmse for result in analysis.results}


def rows_of(table):
    headings = [table.headerItem().text(place) for place in range(table.columnCount())]
    items = map(table.topLevelItem, range(table.topLevelItemCount()))
    return [{name: item.text(place) for place, name in enumerate(headings)} for item in items]
