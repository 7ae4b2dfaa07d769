"""The toolbar's choice of bench, with a chip that says what kind it is."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QComboBox, QWidget

from labrc.gui.controls.widgets import ask, choose_path, label, restyle, row, tooltip
from labrc.gui.panels.bench_dialog import KINDS, BenchDialog
from labrc.gui.panels.readout_bar import SOURCE_CHIPS
from labrc.gui.work.outputs import still_live
from labrc.gui.work.workbench import Workbench
from labrc.settings.bench import Bench
from labrc.settings.bench_files import BUILT_IN, load_bench

_MOST_REMEMBERED = 6


class BenchChooser(QWidget):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__()
        self._workbench = workbench
        self.choice, self.chip = QComboBox(minimumContentsLength=12), label()
        self.choice.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.choice.activated.connect(self._activated)
        self._commands = {"Open a bench file…": self.choose_file, "New bench…": self.make_new}
        self.chip.setFixedHeight(self.choice.sizeHint().height())
        self.setLayout(row(label(" Bench"), self.choice, self.chip))
        workbench.bench_changed.connect(self._remember)
        workbench.jobs.changed.connect(self._enable)
        self._list()

    def use(self, source: str | Path) -> None:
        workbench = self._workbench
        with workbench.errors_shown():
            leave = partial(self._leave_for, load_bench(source))
            live = still_live(workbench.station)
            if workbench.jobs.bench_busy or not live:
                leave()
                return
            ask(
                self.window(),
                f"On {live[0].bench_name}: {', '.join(map(str, live))}.\n\nLeaving switches off "
                "only what labrc switched on. Stop all outputs will still reach that bench.",
                "Switch all off and leave",
                partial(workbench.stop_all, then=leave),
                others={"Leave": leave},
            )

    def _leave_for(self, bench: Bench) -> None:
        with self._workbench.errors_shown():
            self._workbench.set_bench(bench)

    def choose_file(self) -> None:
        path = self._workbench.bench.path
        start = path.parent if path else Path.cwd()
        choose_path(self, "Open a bench file", start, self.use, kinds=KINDS)

    def make_new(self) -> None:
        self._open_dialog(None)

    def edit(self) -> None:
        self._open_dialog(self._workbench.bench.path)

    def _open_dialog(self, path: Path | None) -> None:
        with self._workbench.errors_shown():
            dialog = BenchDialog(self._workbench, path, self.window())
            dialog.saved.connect(self.use)
            dialog.show()

    @property
    def _source(self) -> str:
        return str(self._workbench.bench.path or self._workbench.bench.name)

    def _files(self) -> list[str]:
        return str(self._workbench.store.value("bench_files", "")).splitlines()

    def _remember(self) -> None:
        store = self._workbench.store
        if self._workbench.bench.path or self._source in BUILT_IN:
            store.setValue("bench", self._source)
        if self._workbench.bench.path:
            paths = list(dict.fromkeys([self._source, *self._files()]))
            store.setValue("bench_files", "\n".join(paths[:_MOST_REMEMBERED]))
        self._list()

    def _list(self) -> None:
        bench = self._workbench.bench
        self.choice.clear()
        for source in dict.fromkeys([*BUILT_IN, *self._files(), self._source]):
            self.choice.addItem(Path(source).name, source)
        self.choice.insertSeparator(self.choice.count())
        self.choice.addItems(list(self._commands))
        self.choice.view().setMinimumWidth(self.choice.view().sizeHintForColumn(0) + 30)
        self.choice.setCurrentIndex(self.choice.findData(self._source))
        self.choice.setToolTip(tooltip(self._source))
        self.chip.setText(bench.source.upper())
        restyle(self.chip, "chip", SOURCE_CHIPS[bench.source])

    def _activated(self) -> None:
        text, source = self.choice.currentText(), self.choice.currentData()
        self.choice.setCurrentIndex(self.choice.findData(self._source))
        if source:
            self._workbench.starting.emit()
            self.use(source)
        else:
            self._commands[text]()

    def _enable(self) -> None:
        self.choice.setEnabled(not self._workbench.jobs.bench_busy)
