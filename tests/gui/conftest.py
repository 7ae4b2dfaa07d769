import gc
from contextlib import ExitStack

import pytest
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtWidgets import QApplication

from labrc.bench.emulation import emulated_bench
from labrc.gui.app import open_window
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from tests.gui.user import SMALL, User


@pytest.fixture
def emulators(tmp_path):
    """The emulators by role. Their bench is in emulated.toml."""
    with emulated_bench(load_bench("ideal"), load_experiment(None, SMALL)) as (bench, served):
        (tmp_path / "emulated.toml").write_text(bench.to_toml(), encoding="utf-8")
        yield served.instruments


@pytest.fixture
def start(qtbot, tmp_path, monkeypatch):
    """Opens a window as `labrc gui` does, with its settings and recordings in a scratch folder."""
    monkeypatch.chdir(tmp_path)
    # Qt's file dialog has settings of its own.
    QSettings.setPath(QSettings.Format.NativeFormat, QSettings.Scope.UserScope, str(tmp_path))
    # As in the program itself, Qt's objects must not be collected on a worker's thread.
    gc.freeze()
    gc.disable()
    with ExitStack() as windows:

        def start(file=None, bench=None, settings=SMALL):
            store = QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)
            window = open_window(store, file, bench, settings)
            windows.callback(window.deleteLater)
            windows.callback(window.workbench.close)
            user = User(window, qtbot)
            user.wait()
            return user

        yield start
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    gc.unfreeze()
    gc.enable()


@pytest.fixture
def user(start):
    return start()


@pytest.fixture
def wired(emulators, start):
    """A user whose bench is the SCPI emulators."""
    return start(bench="emulated.toml")
