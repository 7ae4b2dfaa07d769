"""The pages and panels of the main window, their layout, and the files that they open."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QMimeData, QSettings, QSize, Qt
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QShortcut
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

from labrc.errors import InputError
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import choose_path, column
from labrc.gui.frame.messages import MessageLine, StatusBar
from labrc.gui.importing.dialog import ImportDialog, choose_files, foreign_kind
from labrc.gui.pages.calibration import CalibrationPage
from labrc.gui.pages.columns import ColumnsPage
from labrc.gui.pages.compare import ComparePage
from labrc.gui.pages.recordings import RecordingsPage
from labrc.gui.pages.results import ResultsPage
from labrc.gui.pages.scope import ScopePage
from labrc.gui.pages.states import StatesPage
from labrc.gui.pages.studies import StudiesPage
from labrc.gui.pages.sweeps import SweepsPage
from labrc.gui.pages.trace import TracePage
from labrc.gui.pages.tuning import TuningPage
from labrc.gui.panels.bench_chooser import BenchChooser
from labrc.gui.panels.error_panel import ErrorPanel
from labrc.gui.panels.experiment_panel import ExperimentPanel
from labrc.gui.panels.instruments_panel import InstrumentsPanel
from labrc.gui.panels.readout_bar import ReadoutBar, describe
from labrc.gui.panels.strip_chart import StripChart
from labrc.gui.plots.plot import Plot
from labrc.gui.plots.raw_trace import RawTracePlot
from labrc.gui.work.runs import Runs
from labrc.gui.work.staleness import source_of
from labrc.gui.work.workbench import Workbench
from labrc.settings.bench import Bench
from labrc.settings.toml_files import Overrides, read_toml

PageT = TypeVar("PageT", bound=Page)
LAYOUT_VERSION = 2
_MOST_RECENT = 10
_BEST_SIZE = QSize(1500, 900)
_LEFT = Qt.DockWidgetArea.LeftDockWidgetArea
_RIGHT = Qt.DockWidgetArea.RightDockWidgetArea
_BOTTOM = Qt.DockWidgetArea.BottomDockWidgetArea


class Workspace(QMainWindow):
    def __init__(self, store: QSettings) -> None:
        super().__init__()
        self.setAcceptDrops(True)
        workbench = self.workbench = Workbench(store, self)
        self.runs = Runs(workbench)
        self.experiment_panel = ExperimentPanel(workbench)
        self.instruments = InstrumentsPanel(workbench)
        self.error_panel = ErrorPanel(workbench)
        self.strip_chart = StripChart(workbench, self.runs)
        self.bench_chooser = BenchChooser(workbench)
        self.messages = MessageLine(workbench)
        self.readout_bar = ReadoutBar(workbench, self.runs)
        self._measurement_plots: list[Plot] = []
        self._failure_seen = False
        self.tabs = QTabWidget(documentMode=True)
        self.results = self.add_page(ResultsPage(workbench))
        self.trace = self.add_page(TracePage(workbench))
        self.states = self.add_page(StatesPage(workbench))
        self.columns = self.add_page(ColumnsPage(workbench))
        self.recordings = self.add_page(RecordingsPage(workbench))
        self.comparison = self.add_page(ComparePage(workbench))
        self.scope = self.add_page(ScopePage(workbench))
        self.calibration = self.add_page(CalibrationPage(workbench, self.runs))
        self.tuning = self.add_page(TuningPage(workbench, self.experiment_panel))
        self.sweeps = self.add_page(SweepsPage(workbench))
        self.studies = self.add_page(StudiesPage(workbench))
        self._lay_out()

        self.tabs.currentChanged.connect(self._page_changed)
        self.recordings.open_wanted.connect(self.open_recording)
        self.recordings.compare_wanted.connect(self.compare)
        self.calibration.twin_wanted.connect(self.bench_chooser.use)
        self.sweeps.open_wanted.connect(self.open_recording)
        self.experiment_panel.file_changed.connect(self._name_the_experiment)
        self.runs.changed.connect(self._show_strip_chart)
        workbench.measurement_changed.connect(self._remember_recording)
        self.runs.recovered.connect(self.messages.clear)
        workbench.failure_changed.connect(self._show_failure)
        for signal in (workbench.staleness_changed, workbench.measurement_changed):
            signal.connect(self._dim_stale_plots)
        workbench.theme.changed.connect(self._follow_theme)
        self._name_the_experiment()
        self.resize(self.screen().availableSize().boundedTo(_BEST_SIZE))

    def add_page(self, page: PageT) -> PageT:
        """A tab in the middle, under the page's `title`."""
        place = self.tabs.addTab(page, page.title)
        for plot in page.findChildren(Plot) if page.shows_measurement else ():
            if not isinstance(plot, RawTracePlot):
                plot.source = self._source_on_display
                self._measurement_plots.append(plot)
        if place < 10:
            QShortcut(QKeySequence(f"Ctrl+{(place + 1) % 10}"), self, partial(self.show_page, page))
        return page

    def show_page(self, page: Page) -> None:
        self.tabs.setCurrentWidget(page)

    def _source_on_display(self) -> str:
        if (shown := self.workbench.measurement) is None:
            return ""
        return f"{describe(shown)}  ·  target {self.workbench.target}  ·  {source_of(shown)}"

    def _dim_stale_plots(self) -> None:
        workbench, shown = self.workbench, self.workbench.measurement
        # A recording that was opened to be looked at is marked, but stays legible.
        is_opened = bool(shown and shown.replayed and not workbench.failure)
        for plot in self._measurement_plots:
            plot.dim(bool(workbench.stale) and not is_opened)
        self._failure_seen &= workbench.failure is not None

    def _show_failure(self) -> None:
        """Once for a spell of failed live shots, and never from a page with its own work."""
        failure, page = self.workbench.failure, self.tabs.currentWidget()
        if not failure or failure.trace is None or (self._failure_seen and self.runs.is_live):
            return
        self._failure_seen = True
        if isinstance(page, Page) and page.shows_measurement:
            self.show_page(self.trace)

    # Layout

    def _lay_out(self) -> None:
        middle = QWidget()
        layout = column(self.tabs, self.readout_bar, stretch=self.tabs)
        layout.setSpacing(0)
        middle.setLayout(layout)
        self.setCentralWidget(middle)
        self.setStatusBar(StatusBar(self.workbench))
        self.setCorner(Qt.Corner.BottomLeftCorner, _LEFT)
        self.setCorner(Qt.Corner.BottomRightCorner, _RIGHT)
        self.docks: dict[str, QDockWidget] = {}
        for name, widget, area in (
            ("Experiment", self.experiment_panel, _LEFT),
            ("Error", self.error_panel, _RIGHT),
            ("Instruments", self.instruments, _RIGHT),
            ("Strip chart", self.strip_chart, _BOTTOM),
            ("Log", self.messages.log, _BOTTOM),
        ):
            dock = self.docks[name] = QDockWidget(name, self)
            dock.setObjectName(name)
            dock.setWidget(widget)
            self.addDockWidget(area, dock)
            dock.setVisible(area != _BOTTOM)
        self._was_live = False
        self._size_docks()
        self._first_layout = self.saveState(LAYOUT_VERSION)

    def _size_docks(self) -> None:
        em = self.fontMetrics().horizontalAdvance("m")
        docks = [self.docks["Experiment"], self.docks["Error"]]
        self.resizeDocks(docks, [23 * em, 22 * em], Qt.Orientation.Horizontal)

    def reset_layout(self) -> None:
        self.restoreState(self._first_layout, LAYOUT_VERSION)
        self._size_docks()

    def _show_strip_chart(self) -> None:
        dock = self.docks["Strip chart"]
        if self.runs.is_live and not self._was_live and not dock.isVisible():
            dock.show()
            self.resizeDocks([dock], [self.height() // 4], Qt.Orientation.Vertical)
        self._was_live = self.runs.is_live

    def _page_changed(self) -> None:
        page = self.tabs.currentWidget()
        self.readout_bar.setVisible(isinstance(page, Page) and page.shows_measurement)

    def _follow_theme(self) -> None:
        self.setStyleSheet(self.workbench.theme.style_sheet)

    def _name_the_experiment(self) -> None:
        panel = self.experiment_panel
        name = panel.path.name if panel.path else "Untitled experiment"
        self.setWindowTitle(f"{name}{' (edited)' if panel.modified else ''} – labrc")
        if panel.path:
            self._note_recent(panel.path)

    # Files

    def open_files(self, paths: Sequence[Path]) -> None:
        """Recordings (two are compared), experiments, bench files, a folder or data to import."""
        self.workbench.starting.emit()
        data_files = []
        with self.workbench.errors_shown():
            if paths and all(path.suffix.lower() == ".ts" for path in paths):
                self.experiment_panel.take_sequences(paths)
                return
            for path in paths:
                if path.is_dir():
                    self.workbench.set_folder(path)
                    self.show_page(self.recordings)
                elif path.suffix.lower() != ".toml":
                    data_files.append(path)
                elif read_toml(path).keys() & Bench.model_fields.keys() - {"knobs"}:
                    self.bench_chooser.use(path)
                else:
                    self.experiment_panel.open(path)
        if data_files:
            self.workbench.run_in_background(
                "Opening",
                lambda _: foreign_kind(data_files[0]),
                on_done=partial(self._open_data, data_files),
            )

    def _open_data(self, paths: Sequence[Path], kind: str | None) -> None:
        if kind:
            dialog = ImportDialog(self.workbench, paths, kind, self)
            dialog.imported.connect(self.open_recording)
            dialog.show()
        elif len(paths) > 2:
            raise InputError(
                f"That is {len(paths)} files. Give one recording to open, or two to compare."
            )
        elif len(paths) == 2:
            self.compare(*paths)
        else:
            self.open_recording(paths[0])

    def choose_import(self) -> None:
        choose_files(self, self.open_files)

    def open_recording(self, path: Path, settings: Overrides | None = None) -> None:
        self.runs.follow(False)
        self.workbench.open_recording(path.absolute(), settings)
        page = self.tabs.currentWidget()
        if not (isinstance(page, Page) and page.shows_measurement):
            self.show_page(self.results)

    def choose_recording(self) -> None:
        choose_path(
            self,
            "Open a recording",
            self.workbench.folder,
            lambda path: self.open_files([path]),
            kinds="Recordings (*.h5 *.hdf5);;All files (*)",
        )

    def compare(self, first: Path, second: Path) -> None:
        self.comparison.compare(first, second)
        self.show_page(self.comparison)

    def adopt_experiment(self) -> None:
        """Put the experiment of the data on display into the form."""
        self.experiment_panel.adopt(self.workbench.readout_shown)

    def recent_files(self) -> list[Path]:
        return [Path(line) for line in str(self.workbench.store.value("recent", "")).splitlines()]

    def _note_recent(self, path: Path) -> None:
        recent = self.recent_files()
        if recent[:1] != [path]:
            paths = list(dict.fromkeys([path, *recent]))[:_MOST_RECENT]
            self.workbench.store.setValue("recent", "\n".join(map(str, paths)))

    def _remember_recording(self) -> None:
        if (shown := self.workbench.measurement) and shown.path:
            self._note_recent(shown.path)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if _dropped_paths(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_files(_dropped_paths(event.mimeData()))
        event.acceptProposedAction()


def _dropped_paths(dropped: QMimeData) -> list[Path]:
    return [Path(url.toLocalFile()) for url in dropped.urls() if url.isLocalFile()]
