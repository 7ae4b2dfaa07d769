"""A folder of recordings, to open or to compare."""

from pathlib import Path

from PySide6.QtCore import QDateTime, Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QAbstractItemView, QTreeWidgetItem

from labrc.gui.controls.page import Page
from labrc.gui.controls.widgets import ElidedLabel, button, choose_path, column, row, table, tooltip
from labrc.gui.work.jobs import Newest
from labrc.gui.work.workbench import Workbench
from labrc.storage.catalogue import Entry, list_recordings

_SETTINGS = {
    "Task": "task.name",
    "Nodes": "reservoir.nodes",
    "β": "reservoir.beta",
    "φ": "reservoir.phi",
    "ρ": "reservoir.rho",
}
_PATH = Qt.ItemDataRole.UserRole


class RecordingsPage(Page):
    title = "Recordings"
    open_wanted = Signal(Path)
    compare_wanted = Signal(Path, Path)

    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench, [workbench.recordings_changed])
        self._listing = Newest(workbench.jobs, "Listing recordings", quiet=True)
        self._entries: list[Entry] | None = None
        self.folder, self.count = ElidedLabel(), ElidedLabel()
        self.list = table(("File", "Made", "Source", *_SETTINGS))
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.setSortingEnabled(True)
        self.list.sortByColumn(1, Qt.SortOrder.DescendingOrder)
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
                row(self.count, self.open_button, self.compare_button, stretch=self.count),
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
        self._listing.request(lambda progress: list_recordings(folder, progress), self._fill)

    def _fill(self, entries: list[Entry]) -> None:
        if entries == self._entries:
            return
        self._entries, selected = entries, self._selected()
        self.list.clear()
        items = [_item(entry) for entry in entries]
        self.list.addTopLevelItems(items)
        for entry, item in zip(entries, items, strict=True):
            if entry.path in selected:
                item.setSelected(True)
        for place in range(self.list.columnCount() - 1):
            self.list.resizeColumnToContents(place)
            self.list.setColumnWidth(place, min(self.list.columnWidth(place), 320) + 8)
        self.count.setText(f"{len(entries):,} in this folder. Select two to compare them.")

    def _selected(self) -> list[Path]:
        return [Path(item.data(0, _PATH)) for item in self.list.selectedItems()]

    def _open(self) -> None:
        for path in self._selected()[:1]:
            self.open_wanted.emit(path)

    def _enable(self) -> None:
        self.open_button.setEnabled(len(self._selected()) == 1)
        self.compare_button.setEnabled(len(self._selected()) == 2)


def _item(entry: Entry) -> QTreeWidgetItem:
    made = QDateTime.fromString(entry.created_utc, Qt.DateFormat.ISODate).toLocalTime()
    source = "unreadable" if entry.problem else entry.source
    item = QTreeWidgetItem([entry.path.name, made.toString("yyyy-MM-dd HH:mm:ss"), source])
    for place, key in enumerate(_SETTINGS.values(), start=3):
        # As numbers, so that they sort as numbers.
        item.setData(place, Qt.ItemDataRole.DisplayRole, entry.settings.get(key))
    item.setData(0, _PATH, str(entry.path))
    for place in (0, 2):
        item.setToolTip(place, tooltip(entry.problem or entry.path.name))
    return item
