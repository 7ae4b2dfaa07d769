import gc
import re

import pytest

import labrc
from tests.docs.pages import is_quoted_from
from tests.docs.tutorial import follow

pytestmark = pytest.mark.slow


@pytest.fixture
def no_collection():
    """As in the program itself, Qt's objects must not be collected on a worker's thread."""
    gc.disable()
    yield
    gc.collect()
    gc.enable()


def errors_in(text):
    return [float(error) for error in re.findall(r" [a-z_]+ +\d+ +([\d.]+) .*\de[-+]\d", text)]


def test_the_tutorial_does_what_it_says(qtbot, tmp_path, monkeypatch, no_collection):
    monkeypatch.chdir(tmp_path)
    seen = {}

    def look(user, name):
        seen[name] = (user.window.error_panel.figure.text(), user.outputs, user.messages)

    steps = follow(qtbot, look)

    for step in steps:
        assert step.status == (3 if step.shown.startswith("Error") else 0), step.printed
        assert "Warning" not in step.printed
        for line in step.shown.splitlines():
            assert is_quoted_from(line, step.printed), f"{line}\n{step.printed}"
    before, after = (step for step in steps if re.match(r"labrc run .* -o ", step.command))
    assert errors_in(before.printed)[:8] == pytest.approx(errors_in(before.shown)[:8], rel=0.1)
    # The search's path turns on the last digits of a score, so only its gain is held.
    assert errors_in(after.printed)[1] < 0.6 * errors_in(before.printed)[1]
    assert (tmp_path / "after.png").exists() and any(tmp_path.glob("recordings/failed-*.png"))

    tuned = labrc.replay("after.h5").result("prediction", "rrqr").nrmse
    assert float(seen["run"][0]) == pytest.approx(tuned, rel=0.1)
    assert "on" in seen["live"][1] and set(seen["stopped"][1]) == {"off"}
