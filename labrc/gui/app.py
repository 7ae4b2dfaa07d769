"""Starting the window, and ending it safely however the program is told to stop."""

import gc
import signal
import sys
from functools import partial
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QObject, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from labrc.gui.controls.icons import icon
from labrc.gui.frame.window import Window
from labrc.gui.work.outputs import alarm_for
from labrc.runs.live import warm_up
from labrc.runs.replaying import reconsidered
from labrc.settings.bench_files import load_bench
from labrc.settings.toml_files import Overrides, split_overrides
from labrc.storage.recording import read_recording
from labrc.support.interrupts import ENDING_SIGNALS
from labrc_drivers import InstrumentError


def open_window(
    store: QSettings,
    file: Path | None = None,
    bench: str | None = None,
    settings: Overrides | None = None,
) -> Window:
    """What the arguments leave open is as it was last time. Bad arguments raise `InputError`."""
    experiment_settings, bench_settings = split_overrides(settings)
    is_recording = file is not None and file.suffix.lower() != ".toml"
    if file and is_recording:
        reconsidered(read_recording(file).stimulus, experiment_settings)
    window = Window(store)
    workbench = window.workbench
    try:
        if file and not is_recording:
            window.experiment_panel.load(file, experiment_settings)
        else:
            window.restore_experiment()
            if experiment_settings and not is_recording:
                workbench.set_experiment(workbench.experiment.changed(experiment_settings))
        source = bench or str(store.value("bench", "ideal"))
        if bench or bench_settings:
            workbench.set_bench(load_bench(source, bench_settings))
        else:
            window.bench_chooser.use(source)
    except BaseException:
        workbench.close()
        raise
    window.restore_layout()
    if file and is_recording:
        window.open_recording(file, experiment_settings)
    elif file is None:
        window.restore_recording()
    window.show()
    return window


def share_the_interpreter(owner: QObject) -> None:
    """Keep worker threads from holding up the interface, for as long as `owner` lives."""
    # A frame gives up the interpreter's lock many times, and would wait 5 ms for each return.
    sys.setswitchinterval(2e-4)
    # A collection on a worker's thread would destroy Qt objects there, which Qt does not allow.
    gc.collect()
    gc.freeze()
    gc.disable()
    collector = QTimer(owner, interval=250)
    collector.timeout.connect(_collect)
    collector.start()


def _collect() -> None:
    _, young_collections, middle_collections = gc.get_count()
    gc.collect(2 if middle_collections >= 30 else 1 if young_collections >= 3 else 0)


def main(file: Path | None, bench: str | None, settings: Overrides) -> None:
    """Run the window in the `QApplication` that `start_qt` made."""
    # The one style that takes a palette alike on every system.
    QApplication.setStyle("Fusion")
    store = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "labrc", "window")
    window = open_window(store, file, bench, settings)
    workbench = window.workbench
    QApplication.setWindowIcon(icon("live", workbench.theme.colour("accent")))

    def show_failure(_: type, error: BaseException, __: TracebackType | None) -> None:
        workbench.show_error(error)

    sys.excepthook = show_failure
    stop = partial(window.close_without_asking, unattended=True)
    for number in ENDING_SIGNALS:
        signal.signal(number, lambda *_: QTimer.singleShot(0, stop))
    workbench.run_in_background("Loading", warm_up, quiet=True)
    share_the_interpreter(window)
    try:
        QApplication.exec()
    finally:
        workbench.close()
    if alarm := alarm_for(workbench.live_outputs):
        raise InstrumentError(alarm)
