"""The import dialog: a preview of the files, and the recording that is made of them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QFileDialog, QTabWidget, QWidget

from labrc.errors import InputError
from labrc.exchange.file_kinds import kind_of
from labrc.formats.containers import container_of
from labrc.gui.controls.job_bar import Entry, JobBar
from labrc.gui.controls.widgets import ElidedLabel, button, column, label, row
from labrc.gui.importing.tables import TablePane
from labrc.gui.importing.traces import TracePane
from labrc.gui.work.jobs import Job, Request, Work, was_cancelled
from labrc.gui.work.wording import in_window_words
from labrc.gui.work.workbench import Workbench
from labrc.progress import Progress
from labrc.storage import files
from labrc.storage.files import free_path

_OPTIONS = {
    "--input": "“Input”",
    "--states": "“States”",
    "--input-file": "“Input file”",
    "--variable": "“Variable”",
    "--decimal": "“Decimal mark”",
    "--files-are steps": "“Each file is”",
    "--channel": "“Channel”",
    "--start": "“Start”",
    "--node-time": "“Node time”",
    "--dt": "“Sample interval”",
}


def foreign_kind(path: Path) -> str | None:
    """Either "table" or "scope file", or None for what should be opened as a recording."""
    kind = kind_of(path)
    is_damaged = path.suffix.lower() in (".h5", ".hdf5") and container_of(path) == "text"
    return kind if kind in ("table", "scope file") and not is_damaged else None


def choose_files(parent: QWidget, on_chosen: Callable[[list[Path]], object]) -> None:
    dialog = QFileDialog(parent, "Import tables of states, or scope files", str(Path.cwd()))
    dialog.setFileMode(QFileDialog.FileMode.ExistingFiles)
    dialog.filesSelected.connect(lambda names: on_chosen([Path(name) for name in names]))
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


class ImportDialog(QDialog):
    imported = Signal(Path)

    def __init__(
        self, workbench: Workbench, paths: Sequence[Path], kind: str, parent: QWidget
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Import")
        self._workbench, self._paths = workbench, [path.absolute() for path in paths]
        self._jobs: set[Job] = set()
        self._reading: Job | None = None
        self._closed = False
        self.tables, self.traces = TablePane(workbench), TracePane(workbench)
        self.panes = QTabWidget(documentMode=True)
        for pane in (self.tables, self.traces):
            self.panes.addTab(pane, pane.title)
            pane.reread_wanted.connect(self._read)
        self.panes.setCurrentWidget(self.traces if kind == "scope file" else self.tables)
        self.panes.currentChanged.connect(self._read)
        names = ElidedLabel()
        names.setText(", ".join(path.name for path in paths))
        self.problem = label(role="problem", wrap=True)
        self.problem.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.output = Entry("The recording to make")
        self.output.setText(str(free_path(workbench.folder / f"{paths[0].stem}.h5")))
        self.bar = JobBar(workbench, "Import", self._import, _OPTIONS, lambda: True)
        self.bar.show_problem = self._show_problem
        self.setLayout(
            column(
                row(label("Files" if paths[1:] else "File", "heading"), names, stretch=names),
                self.panes,
                self.problem,
                row(label("Save as"), self.output),
                row(self.bar, button("Close", self.reject), stretch=self.bar),
                stretch=self.panes,
                margin=8,
            )
        )
        self.resize(860, 580)
        self.finished.connect(self._close)
        self._read()

    @property
    def _pane(self) -> TablePane | TracePane:
        return self.tables if self.panes.currentWidget() is self.tables else self.traces

    def _show_problem(self, error: Exception | None) -> None:
        if error is None or isinstance(error, InputError):
            self.problem.setText(in_window_words(str(error or "")))
            self.problem.setVisible(error is not None)
        else:
            self._workbench.show_error(error)

    def _read(self) -> None:
        if self._closed:
            return
        if self._reading:
            self._reading.cancel()
        pane, self._reading = self._pane, None
        pane.take(None)
        self._show_problem(None)
        try:
            job = self._reading = self._start("Reading the preview", pane.reader(self._paths))
        except InputError as error:
            self.bar.fail(error)
            return
        job.on_done = lambda read: job is self._reading and pane.take(read)
        job.on_error = lambda error: self.bar.fail(error) if job is self._reading else None

    def _import(self) -> None:
        self._show_problem(None)
        if (output := self.output.path()) is None:
            raise InputError("Name the recording to make.")
        # Made under another name, so that nothing is saved until its warnings have been read.
        unfinished = ExitStack()
        draft = unfinished.enter_context(files.temporary_beside(output))
        importer = self._pane.importer(self._paths, draft)
        jobs, known = self._workbench.jobs, Future[Job]()

        def work(progress: Progress) -> None:
            if os.path.lexists(output):
                raise InputError(f"{output} exists. Save the recording under another name.")
            files.require_hdf5_name(output)
            files.require_writable(output)
            with unfinished:
                importer(progress=progress)
                if warnings := known.result().warnings:
                    text = "\n\n".join(map(in_window_words, dict.fromkeys(warnings)))
                    jobs.ask(Request(text, known.result(), answer="Import anyway"))
                files.publish(draft, output, force=False)

        def done(_: None) -> None:
            self._workbench.note(f"Saved {output.name}")
            self._workbench.recordings_changed.emit()
            if not was_cancelled(job):
                self.imported.emit(output)
                self.accept()

        job = self._start("Importing", work, keeps_warnings=True)
        known.set_result(job)
        job.on_done = done
        self.bar.follow(job)

    def _start(self, title: str, work: Work, **options: bool) -> Job:
        job: Job = self._workbench.run_in_background(
            title, work, on_end=lambda: self._forget(job), **options
        )
        self._jobs.add(job)
        return job

    def _forget(self, job: Job | None) -> None:
        """The dialog outlives its jobs, which report to its widgets."""
        self._jobs.discard(job)
        if self._closed and not self._jobs:
            self.deleteLater()

    def _close(self) -> None:
        self._closed = True
        for job in self._jobs:
            job.cancel()
        self._forget(None)
