"""`labrc gui` as a process, ended by a signal while it holds the laser on."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="POSIX signals")]

WITH_THE_LASER_ON = """
from labrc.cli import main
from labrc.gui import app

def open_and_light(*arguments, open_window=app.open_window):
    window = open_window(*arguments)
    window.workbench.set_output("laser", 0.02)
    window.workbench.run_on_station("Telling", lambda *_: print("lit", flush=True))
    return window

app.open_window = open_and_light
main()
"""


@contextmanager
def lit_window(folder):
    command = [sys.executable, "-c", WITH_THE_LASER_ON, "gui", "--bench=emulated.toml"]
    with subprocess.Popen(
        [*command, "--set=bench.laser.timeout_s=2"],
        cwd=folder,
        env=os.environ | {"XDG_CONFIG_HOME": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as window:
        try:
            assert window.stdout.readline() == "lit\n"
            yield window
        finally:
            window.kill()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_a_signal_switches_the_laser_off(emulators, tmp_path, name):
    with lit_window(tmp_path) as window:
        assert emulators["laser"].output_on
        window.send_signal(getattr(signal, name))
        errors = window.communicate(timeout=120)[1]
    assert not emulators["laser"].output_on
    assert window.returncode == 0, errors


def test_the_exit_status_tells_of_a_laser_that_could_not_be_reached(emulators, tmp_path):
    with lit_window(tmp_path) as window:
        emulators["laser"].stall(".", once=False)
        window.terminate()
        errors = window.communicate(timeout=120)[1]
    assert emulators["laser"].output_on
    assert window.returncode == 3
    assert "Error: Laser MAY BE ON (emulated.toml)" in errors
