"""Doing what the tutorial says, in the current folder."""

import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from PySide6.QtCore import QSettings

from labrc.gui.app import open_window
from tests.cli.commands import labrc
from tests.docs.pages import text_of
from tests.gui.user import User


@dataclass
class Step:
    command: str
    shown: str = ""
    """What the page says that it prints."""
    printed: str = ""
    status: int = 0


def steps():
    found = []
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", text_of("tutorial.md"), re.M | re.S):
        if kind == "text":
            found[-1].shown = body
        else:
            found += [Step(line) for line in body.splitlines() if line.startswith("labrc ")]
    return found


@contextmanager
def first_terminal(step):
    command = [sys.executable, "-m", *shlex.split(step.command)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        try:
            while "Ctrl-C" not in (line := process.stdout.readline()):
                assert line, "The emulators did not start."
                step.printed += line
            yield
        finally:
            process.terminate()


@contextmanager
def user_of_window(qtbot, file=None, bench=None, settings=None):
    store = QSettings(str(Path("window.ini").resolve()), QSettings.Format.IniFormat)
    store.clear()
    window = open_window(store, file, bench, settings)
    try:
        user = User(window, qtbot)
        user.wait()
        yield user
    finally:
        window.workbench.close()
        window.hide()


def watch_it_live(user, look):
    """The numbered steps in the window. `look(user, name)` is called after each."""
    window = user.window
    look(user, "opened")
    user.run()
    look(user, "run")
    user.click(user.look_at(window.trace).zooms["10 inputs"])
    look(user, "trace")
    user.go_live(4)
    user.type("reservoir.beta", "1.5")
    user.more_shots(5)
    look(user, "live")
    user.press("stop_all")
    user.wait()
    look(user, "stopped")


def follow(qtbot, look):
    """Runs each command as it stands on the page, and returns the steps with what they printed."""

    def in_the_window(*arguments):
        with user_of_window(qtbot, *arguments) as user:
            watch_it_live(user, look)

    emulate, *others = every = steps()
    with first_terminal(emulate), patch("labrc.gui.app.main", in_the_window):
        for step in others:
            result = labrc(*shlex.split(step.command)[1:])
            step.printed, step.status = result.output, result.exit_code
    return every
