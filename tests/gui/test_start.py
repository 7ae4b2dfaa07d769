import os
import subprocess
import sys

import pytest

from labrc.errors import InputError


def test_the_window_comes_back_as_it_was_left(start):
    user = start(bench="realistic")
    user.type("reservoir.rho", "0.3")
    path = user.run().path
    user.window.commands.themes["dark"].trigger()
    user.window.docks["Instruments"].close()
    user.window.show_page(user.window.states)
    user.window.close()
    user.until(lambda: not user.window.isVisible())

    again = start(settings={})
    assert again.workbench.experiment == user.workbench.experiment
    assert again.workbench.bench.name == "realistic"
    assert again.workbench.measurement.path == path
    assert again.workbench.theme.dark
    assert not again.window.docks["Instruments"].isVisible()
    assert again.window.tabs.currentWidget() is again.window.states


def test_bad_arguments_are_refused_before_a_window_shows(start, tmp_path):
    with pytest.raises(InputError, match=r"Did you mean reservoir\.nodes"):
        start(settings={"reservoir.node": 3})
    with pytest.raises(InputError, match=r"missing\.h5"):
        start(tmp_path / "missing.h5")


NO_LIBRARY = """
class Broken:
    def find_spec(self, name, path, target=None):
        if name == "PySide6":
            raise ImportError("libEGL.so.1: cannot open shared object file")
sys.meta_path.insert(0, Broken())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems always have a display")
@pytest.mark.parametrize(
    ("platform", "prelude", "cause", "cure"),
    [
        (None, "", "needs a display", "xvfb-run"),
        ("absent", "", "cannot open a window", "libxcb-cursor0"),
        ("offscreen", NO_LIBRARY, "libEGL.so.1", "apt install libegl1"),
    ],
    ids=["no display", "no plugin", "no library"],
)
def test_without_a_display_the_command_says_what_to_install(platform, prelude, cause, cure):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    environment |= {"QT_QPA_PLATFORM": platform} if platform else {}
    program = f"import sys\n{prelude}\nfrom labrc.cli import main\nmain()"
    done = subprocess.run(
        [sys.executable, "-c", program, "gui"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert cause in done.stderr
    assert cure in done.stderr
    assert "Traceback" not in done.stderr
