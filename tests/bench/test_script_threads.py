"""A script that plays on one thread, and ends on another."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import labrc
from labrc.errors import Cancelled
from tests.bench.emulated import PATIENCE_S, in_background, lab, silenced, turned

PATIENT = {"scope.timeout_s": 600}
SCRIPT = """
import contextlib, sys, threading
import numpy as np
import labrc

bench = labrc.open_bench(sys.argv[1])
with bench if sys.argv[2] == "in a block" else contextlib.nullcontext():
    threading.Thread(target=bench.states, args=(np.zeros(50),), daemon=True).start()
    sys.stdin.read()
"""


def test_closing_the_bench_waits_for_no_silent_scope_to_switch_off(tmp_path):
    with lab(tmp_path, PATIENT) as (loaded, emulators):
        bench, stuck = labrc.open_bench(loaded.path), silenced(emulators["scope"], "WAV:DATA")
        job, raised = in_background(lambda: bench.states(np.zeros(50)))
        assert stuck.wait(PATIENCE_S)
        dark = turned(emulators["laser"], False)
        closing, _ = in_background(bench.close)
        assert dark.wait(PATIENCE_S) and job.is_alive()
    job.join()
    closing.join()
    assert isinstance(raised[0], Cancelled)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["in a block", "left open"])
def test_the_end_of_the_main_thread_switches_off(tmp_path, how):
    with lab(tmp_path, PATIENT) as (bench, emulators):
        stuck = silenced(emulators["scope"], "WAV:DATA")
        command = [sys.executable, "-c", SCRIPT, bench.path, how]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as script:
            try:
                assert stuck.wait(PATIENCE_S)
                off = [turned(emulators[role], False) for role in ("laser", "bias", "awg")]
                if how == "in a block":
                    script.send_signal(signal.SIGTERM)
                else:
                    script.stdin.close()
                assert all(event.wait(PATIENCE_S) for event in off)
            finally:
                script.kill()
