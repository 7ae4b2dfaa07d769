"""The main window: its menus, what it remembers and how it closes."""

import logging
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QSettings
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QMessageBox, QToolBar

from labrc.bench.station import STILL_ON, Station
from labrc.gui.controls.widgets import ask
from labrc.gui.frame.commands import Commands
from labrc.gui.frame.guide import Guide
from labrc.gui.frame.workspace import LAYOUT_VERSION, Workspace
from labrc.gui.work.outputs import ON, Output, still_live
from labrc.settings.experiment import load_experiment
from labrc.settings.toml_files import parse_toml


class Window(Workspace):
    def __init__(self, store: QSettings) -> None:
        super().__init__(store)
        self.commands = Commands(self)
        self._strip = QToolBar("Steps and messages", movable=False)
        self._strip.setObjectName("strip")
        self._strip.toggleViewAction().setVisible(False)
        self.guide = Guide(self)
        self.guide.hinted.connect(self.messages.hint)
        self._strip.addWidget(self.guide)
        self._strip.addWidget(self.messages)
        self.addToolBarBreak()
        self.addToolBar(self._strip)
        self._first_layout = self.saveState(LAYOUT_VERSION)

        self._closing = self._must_be_seen = self._unattended = self._may_stay_on = False
        self._close_question: QMessageBox | None = None
        self.workbench.jobs.changed.connect(self._finish_closing)
        self.workbench.message.connect(self._hold_open)
        self.workbench.theme.choose(str(store.value("theme", "system")))

    # From one start to the next

    def restore_layout(self) -> None:
        store = self.workbench.store
        if isinstance(geometry := store.value("geometry"), QByteArray):
            self.restoreGeometry(geometry)
        if isinstance(layout := store.value("layout"), QByteArray):
            self.restoreState(layout, LAYOUT_VERSION)
        self.commands.toolbar.show()
        self._strip.show()
        for place in range(self.tabs.count()):
            if self.tabs.tabText(place) == store.value("page"):
                self.tabs.setCurrentIndex(place)

    def restore_experiment(self) -> None:
        """The file as it is now, or else the edits that were never saved."""
        store = self.workbench.store
        with self.workbench.errors_shown():
            if path := str(store.value("experiment", "")):
                self.experiment_panel.load(Path(path))
        with self.workbench.errors_shown():
            if edits := str(store.value("edits", "")):
                edited = load_experiment(parse_toml(edits, "The unsaved experiment"))
                self.workbench.set_experiment(edited)

    def restore_recording(self) -> None:
        path = Path(str(self.workbench.store.value("recording", "")))
        if path.is_file():
            self.workbench.open_recording(path)

    def _remember(self) -> None:
        workbench, panel = self.workbench, self.experiment_panel
        shown = workbench.measurement
        for key, value in {
            "geometry": self.saveGeometry(),
            "layout": self.saveState(LAYOUT_VERSION),
            "page": self.tabs.tabText(self.tabs.currentIndex()),
            "theme": workbench.theme.choice,
            "experiment": str(panel.path or ""),
            "edits": workbench.experiment.to_toml() if panel.modified else "",
            "recording": str(shown.path) if shown and shown.path else "",
        }.items():
            workbench.store.setValue(key, value)
        workbench.store.sync()

    # Closing

    def closeEvent(self, event: QCloseEvent) -> None:
        """The window stays, and answers, until the bench is safe."""
        if self._closing and not self.workbench.jobs.active:
            self._remember()
            self.workbench.close()
            event.accept()
            return
        event.ignore()
        if self._closing or self._close_question:
            return
        if not self.workbench.jobs.bench_busy:
            self.close_without_asking()
            return
        self._close_question = ask(
            self,
            "The bench is in use. Closing stops it, keeps the finished shots of a run, and "
            "switches off what labrc switched on.",
            "Stop and close",
            self.close_without_asking,
        )
        self._close_question.finished.connect(lambda: setattr(self, "_close_question", None))

    def close_without_asking(self, *, unattended: bool = False) -> None:
        """A failure on the way keeps the window open, unless no one is there to read it."""
        self._unattended = unattended
        if not self._closing:
            self._closing, self._must_be_seen = True, False
            self.workbench.note("Leaving the instruments safe…")
            self.workbench.shut_down(hurry=unattended)

    def _hold_open(self, level: str, text: str) -> None:
        self._must_be_seen |= level == "error" or STILL_ON in text
        if self._unattended and level != "note":
            logging.getLogger("labrc").warning(text)

    def _finish_closing(self) -> None:
        if self._closing and not self.workbench.jobs.active:
            if self._must_be_seen and not self._unattended:
                self._closing = False
            elif self._stay_on() and not (self._unattended or self._may_stay_on):
                self._closing = False
                self._ask_about_outputs()
            else:
                self.close()

    def _stay_on(self) -> list[Output]:
        return [output for output in self.workbench.live_outputs if output.state == ON]

    def _ask_about_outputs(self) -> None:
        def leave_on() -> None:
            self._may_stay_on = True
            self.close_without_asking()

        def stay() -> None:
            # Or else the reading of an output that is on would grow old.
            if still_live(self.workbench.station):
                self.workbench.run_on_station("Connecting", Station.connect)

        listed = ", ".join(f"{output} ({output.bench_name})" for output in self._stay_on())
        ask(
            self,
            f"{listed}.\n\nlabrc leaves on what it found on.",
            "Switch all off and close",
            partial(self.workbench.stop_all, then=self.close_without_asking),
            stay,
            others={"Close": leave_on},
        )
