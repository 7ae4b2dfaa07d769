import os
import sys

import pytest
from PySide6.QtCore import QObject

from labrc.gui.work.jobs import Job, Jobs


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has a niceness for each thread")
@pytest.mark.parametrize("on_bench", [True, False])
def test_workers_give_way_and_the_interface_keeps_its_priority(qtbot, on_bench):
    owner, before, seen = QObject(), os.nice(0), []
    jobs = Jobs(owner)
    jobs.start(Job(title="Look", on_bench=on_bench, on_done=seen.append), lambda _: os.nice(0))
    qtbot.waitUntil(lambda: bool(seen))
    jobs.join()
    assert seen[0] >= min(before + 1, 19)
    assert os.nice(0) == before
