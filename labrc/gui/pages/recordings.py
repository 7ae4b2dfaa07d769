"""A folder of recordings, to open or to compare."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QDateTime, Qt, Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QAbstractItemView, QTreeWidgetItem

from labrc.errors import InputError
from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import ElidedLabel, button, choose_path, column, row, table, tooltip
from labrc.gui.work.jobs import Newest
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.runs.headline import METHOD, headline_error
from labrc.storage.catalogue import Entry, list_recordings
from labrc.storage.journal import broken_runs, recover
from labrc.support.side_process import call_aside
from labrc.views.style import counted

_SETTINGS = {
    "Task": "task.name",
    "Nodes": "reservoir.nodes",
    "β": "reservoir.beta",
    "φ": "reservoir.phi",
    "ρ": "reservoir.rho",
}
_HEADINGS = ("File", "NRMSE", "Shots", "Made", "Source", *_SETTINGS, "Knobs")
_ERROR, _SHOTS, _MADE, _SOURCE = range(1, 5)
_PATH = Qt.ItemDataRole.UserRole


class RecordingsPage(Page):
    title = "Recordings"
    open_wanted = Signal(Path)
    compare_wanted = Signal(Path, Path)

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, [workbench.recordings_changed])
        self._listing = Newest(workbench.jobs, "Listing recordings", quiet=True)
        self._entries: list[Entry] | None = None
        self._items: dict[Path, QTreeWidgetItem] = {}
        self._errors: dict[tuple[Path, tuple[int, int]], tuple[float | None, str]] = {}
        """A recording holds no result, so each is analysed once: its error, and a word on it."""
        self._scoring = Newest(workbench.jobs, "Scoring recordings", quiet=True)
        self._broken: list[Path] = []
        self.recover_button = button("Recover", self._recover, "Save their finished shots")
        self.recover_button.hide()
        self.folder, self.count = ElidedLabel(), ElidedLabel()
        self.list = table(_HEADINGS)
        self.list.headerItem().setToolTip(_ERROR, f"Of {METHOD}, on the first target's test rows")
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.header().setStretchLastSection(False)
        self.list.setSortingEnabled(True)
        self.list.sortByColumn(_MADE, Qt.SortOrder.DescendingOrder)
        self.list.itemActivated.connect(self._open)
        self.list.itemSelectionChanged.connect(self._enable)
        self.open_button = button("Replay", self._open, "Analyse the selected recording again")
        self.compare_button = button(
            "Compare",
            lambda: self.compare_wanted.emit(*sorted(self._selected())),
            "Select two recordings",
        )
        choose = button("Folder…", self.choose_folder, "New recordings are saved there too")
        self.fill(
            column(
                row(choose, self.folder, stretch=self.folder),
                self.list,
                row(
                    self.count,
                    self.recover_button,
                    self.open_button,
                    self.compare_button,
                    stretch=self.count,
                ),
                margin=6,
            )
        )
        self._enable()

    def choose_folder(self) -> None:
        workbench = self.workbench
        choose_path(self, "Folder of recordings", workbench.folder, workbench.set_folder)

    def showEvent(self, event: QShowEvent) -> None:
        """Other programs add files too, so look each time."""
        self.invalidate()

    def refresh(self) -> None:
        folder = self.workbench.folder
        self.folder.setText(str(folder))
        self._listing.request(
            lambda progress: (list_recordings(folder, progress), broken_runs(folder)), self._take
        )

    def hideEvent(self, event: QHideEvent) -> None:
        self._scoring.drop()

    def _take(self, found: tuple[list[Entry], list[Path]]) -> None:
        entries, self._broken = found
        if entries != self._entries:
            self._fill(entries)
        self.recover_button.setVisible(bool(self._broken))
        self.count.setText(
            f"{counted(len(self._broken), 'run')} broke off, with shots that are not saved yet."
            if self._broken
            else f"{len(entries):,} in this folder. Select two to compare them."
        )
        self._score_next()

    def _score_next(self) -> None:
        """The newest first, and only while the list can be seen."""
        waiting = [
            entry
            for entry in self._entries or ()
            if not entry.problem and (entry.path, entry.version) not in self._errors
        ]
        if waiting and self.isVisible():
            entry = max(waiting, key=lambda entry: entry.created_utc)
            self._scoring.request(partial(_score, entry.path), partial(self._scored, entry))

    def _scored(self, entry: Entry, score: tuple[float | None, str]) -> None:
        self._errors[entry.path, entry.version] = score
        self._show_error(entry)
        self._score_next()

    def _show_error(self, entry: Entry) -> None:
        score, item = self._errors.get((entry.path, entry.version)), self._items.get(entry.path)
        if score and item:
            nrmse = "–" if score[0] is None else float(f"{score[0]:.3g}")
            item.setData(_ERROR, Qt.ItemDataRole.DisplayRole, nrmse)
            item.setToolTip(_ERROR, tooltip(score[1]))

    def _recover(self) -> None:
        workbench, broken = self.workbench, self._broken
        workbench.starting.emit()
        workbench.run_in_background(
            "Recovering",
            lambda progress: [recover(journal, progress=progress).name for journal in broken],
            on_done=lambda names: workbench.note(f"Saved {', '.join(names)}"),
            on_end=workbench.recordings_changed.emit,
        )

    def _fill(self, entries: list[Entry]) -> None:
        self._entries, selected = entries, self._selected()
        self.list.clear()
        items = [_item(entry) for entry in entries]
        self.list.addTopLevelItems(items)
        self._items = {entry.path: item for entry, item in zip(entries, items, strict=True)}
        for entry, item in zip(entries, items, strict=True):
            self._show_error(entry)
            if entry.shot_count < entry.planned_shots:
                item.setForeground(_SHOTS, self.workbench.theme.colour("error"))
            if entry.path in selected:
                item.setSelected(True)
        for place in range(_SOURCE + 1, len(_HEADINGS)):
            self.list.setColumnHidden(place, not any(item.text(place) for item in items))
        for place in range(len(_HEADINGS)):
            self.list.resizeColumnToContents(place)
            self.list.setColumnWidth(place, min(self.list.columnWidth(place), 320) + 2)

    def _selected(self) -> list[Path]:
        return [Path(item.data(0, _PATH)) for item in self.list.selectedItems()]

    def _open(self) -> None:
        for path in self._selected()[:1]:
            self.open_wanted.emit(path)

    def _enable(self) -> None:
        self.open_button.setEnabled(len(self._selected()) == 1)
        self.compare_button.setEnabled(len(self._selected()) == 2)


def _score(path: Path, progress: Progress) -> tuple[float | None, str]:
    try:
        target, nrmse = call_aside(headline_error, path, progress=progress)
    except InputError as error:
        return None, in_window_words(str(error))
    return nrmse, f"{METHOD}, {target}"


def _item(entry: Entry) -> QTreeWidgetItem:
    made = QDateTime.fromString(entry.created_utc, Qt.DateFormat.ISODate).toLocalTime()
    source = "unreadable" if entry.problem else entry.source
    shots = str(entry.shot_count or "")
    if entry.shot_count < entry.planned_shots:
        shots = f"incomplete: {entry.shot_count} of {entry.planned_shots}"
    item = QTreeWidgetItem(
        [entry.path.name, "", shots, made.toString("yyyy-MM-dd HH:mm:ss"), source]
    )
    for place, key in enumerate(_SETTINGS.values(), start=_SOURCE + 1):
        # As numbers, so that they sort as numbers.
        item.setData(place, Qt.ItemDataRole.DisplayRole, entry.settings.get(key))
    knobs = (
        f"{k.partition('.')[2]} {v}" for k, v in entry.settings.items() if k.startswith("knobs.")
    )
    item.setText(len(_HEADINGS) - 1, ", ".join(knobs))
    item.setData(0, _PATH, str(entry.path))
    for place in (0, _SOURCE):
        item.setToolTip(place, tooltip(in_window_words(entry.problem) or entry.path.name))
    return item
