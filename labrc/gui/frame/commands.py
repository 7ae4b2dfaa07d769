"""The menus, the toolbar and their keys."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

from PySide6.QtCore import QObject, QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QColor, QKeySequence
from PySide6.QtWidgets import QMenu, QMessageBox, QSizePolicy, QToolBar, QWidget

from labrc.gui.controls.icons import icon
from labrc.gui.frame.workspace import Workspace
from labrc.gui.panels.instruments_panel import Lamp
from labrc.gui.theme import CHOICES

_HELP = """\
labrc {version} runs an opto-electronic delay reservoir computer.

F5 runs once and saves a recording. F6 starts and stops live shots.
Esc cancels. F12 stops all outputs.

In a plot, drag to pan, scroll to zoom, and double-click to go back.
In the form, the Up and Down keys step a number's last digit."""
_LAMP_ROOM = 310


class Commands(QObject):
    def __init__(self, window: Workspace) -> None:
        super().__init__(window)
        self._window, self._workbench, self._runs = window, window.workbench, window.runs
        self.menus: dict[str, QMenu] = {
            name: window.menuBar().addMenu(f"&{name}")
            for name in ("File", "Run", "Bench", "View", "Help")
        }
        self._ends: dict[str, QAction] = {}
        """Later additions to a menu go in before this."""
        self._fill_file_menu()
        self._fill_run_menu()
        self._fill_bench_menu()
        self._fill_view_menu()
        self.add("Help", "&Keys and version", self._show_help, "F1")
        self.lamp = Lamp(self._workbench)
        self.toolbar = self._make_toolbar()
        workbench = self._workbench
        for signal in (workbench.jobs.changed, workbench.bench_changed, self._runs.changed):
            signal.connect(self._enable)
        workbench.theme.changed.connect(self._follow_theme)
        self._enable()

    def add(
        self, menu: str, text: str, call: Callable[[], object], key: str = "", tip: str = ""
    ) -> QAction:
        action = QAction(text, self._window, shortcut=QKeySequence(key), autoRepeat=False)
        action.triggered.connect(lambda: call())
        action.setToolTip(f"{tip} ({key})")
        if menu in self._ends:
            self.menus[menu].insertAction(self._ends[menu], action)
        else:
            self.menus[menu].addAction(action)
        return action

    def _fill_file_menu(self) -> None:
        window, panel, menu = self._window, self._window.experiment_panel, self.menus["File"]
        self.add("File", "&New experiment", partial(panel.open, None), "Ctrl+N")
        self.add("File", "Open &experiment…", panel.choose_file, "Ctrl+E")
        self.save = self.add("File", "&Save experiment", panel.save, "Ctrl+S")
        self.add("File", "Save experiment &as…", panel.save_as, "Ctrl+Shift+S")
        menu.addSeparator()
        self.open = self.add(
            "File", "&Open recording…", window.choose_recording, "Ctrl+O", "Replay a recording"
        )
        self.open.setIconText("Open")
        self.import_data = self.add("File", "&Import data…", window.choose_import, "Ctrl+I")
        self.adopt = self.add("File", "&Use the recording's experiment", window.adopt_experiment)
        self.add("File", "&Folder of recordings…", window.recordings.choose_folder)
        self.recent = menu.addMenu("&Recent files")
        self.recent.aboutToShow.connect(self._list_recent)
        end = menu.addSeparator()
        self.add("File", "&Quit", window.close, "Ctrl+Q")
        self._ends["File"] = end

    def _list_recent(self) -> None:
        self.recent.clear()
        for path in self._window.recent_files():
            name = str(path).replace("&", "&&")
            self.recent.addAction(name, partial(self._window.open_files, [Path(path)]))

    def _fill_run_menu(self) -> None:
        runs, workbench = self._runs, self._workbench
        self.run = self.add("Run", "&Run", runs.run, "F5", "Acquire, save and analyse")
        self.live = self.add(
            "Run",
            "&Live",
            lambda: runs.set_live(not runs.is_live),
            "F6",
            "Repeat shots, each with the newest settings",
        )
        self.live.setCheckable(True)
        self.keep = self.add(
            "Run", "&Keep shot", runs.keep, "Ctrl+K", "Save the live shot on display"
        )
        self.cancel = self.add(
            "Run", "&Cancel", workbench.jobs.cancel, "Esc", "Stop, and keep the finished shots"
        )
        self.menus["Run"].addSeparator()
        self.stop_all = self.add(
            "Run",
            "&Stop all outputs",
            workbench.stop_all,
            "F12",
            "Every output off, on benches that were left too",
        )
        self.stop_all.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        self.stop_all.setIconText(" Stop all outputs  F12")

    def _fill_bench_menu(self) -> None:
        chooser = self._window.bench_chooser
        self.add("Bench", "&Open bench file…", chooser.choose_file, "Ctrl+B")
        self.new_bench = self.add("Bench", "&New bench…", chooser.make_new)
        self.edit_bench = self.add("Bench", "&Edit this bench…", chooser.edit)

    def _fill_view_menu(self) -> None:
        menu = self.menus["View"]
        menu.addActions([dock.toggleViewAction() for dock in self._window.docks.values()])
        self.add("View", "&Reset the layout", self._window.reset_layout)
        menu.addSeparator()
        group = QActionGroup(self)
        self.themes = {}
        for choice in CHOICES:
            choose = partial(self._workbench.theme.choose, choice)
            action = self.themes[choice] = self.add("View", f"&{choice.title()} theme", choose)
            action.setCheckable(True)
            group.addAction(action)

    def _make_toolbar(self) -> QToolBar:
        toolbar = QToolBar("Toolbar", movable=False, iconSize=QSize(18, 18))
        toolbar.setObjectName("toolbar")
        toolbar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        # It holds Stop all outputs, so it cannot be hidden.
        toolbar.toggleViewAction().setVisible(False)
        toolbar.addActions([self.run, self.live, self.keep, self.cancel])
        toolbar.addSeparator()
        toolbar.addAction(self.open)
        toolbar.addSeparator()
        toolbar.addWidget(self._window.bench_chooser)
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        toolbar.addWidget(gap)
        toolbar.addWidget(self.lamp)
        toolbar.addAction(self.stop_all)
        toolbar.widgetForAction(self.stop_all).setObjectName("stop_all")
        self._window.addToolBar(toolbar)
        return toolbar

    def _follow_theme(self) -> None:
        theme = self._workbench.theme
        self.themes[theme.choice].setChecked(True)
        for name in ("run", "live", "keep", "cancel", "open"):
            colour = theme.colour("accent" if name in ("run", "live") else "text")
            getattr(self, name).setIcon(icon(name, colour))
        self.stop_all.setIcon(icon("stop", QColor("white")))
        self.stop_all.setIconVisibleInMenu(False)
        # Any narrower, and Qt would fold the stop button away.
        self.toolbar.setMinimumWidth(
            self.toolbar.sizeHint().width() - self.lamp.sizeHint().width() + _LAMP_ROOM
        )

    def _enable(self) -> None:
        workbench, runs = self._workbench, self._runs
        self.run.setEnabled(not workbench.jobs.bench_busy)
        self.live.setEnabled(runs.is_live or not workbench.jobs.bench_busy)
        self.live.setChecked(runs.is_live)
        self.keep.setEnabled(runs.can_keep)
        self.cancel.setEnabled(any(job.cancellable for job in workbench.jobs.shown))
        self.adopt.setEnabled(workbench.measurement is not None)
        self.edit_bench.setEnabled(workbench.bench.path is not None)

    def _show_help(self) -> None:
        text = _HELP.format(version=version("labrc"))
        box = QMessageBox(QMessageBox.Icon.NoIcon, "labrc", text, parent=self._window)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setModal(False)
        box.show()
