import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no process is made"
)

PROGRAM = """
import os, signal, psutil
from labrc.support.head_start import head_start

home = os.getpid()
with head_start(lambda: {prepare}, lambda text: (text[:2], os.getpid() != home)) as work:
    {body}
print(psutil.Process().children())
"""
TWICE = "print(*work('ab' * 10**6), *work('cd'))"


@pytest.mark.parametrize(
    ("prepare", "body", "printed"),
    [
        ("None", TWICE, "ab True cd False []"),
        ("1 / 0", TWICE, "ab False cd False []"),
        ("os.kill(os.getpid(), signal.SIGKILL)", TWICE, "ab False cd False []"),
        ("signal.pause()", "pass", "[]"),
        # The output ends only once the copy, too, has gone.
        ("None", "os._exit(0)", ""),
    ],
)
def test_the_work_is_done_whatever_befalls_the_copy_and_none_is_left(prepare, body, printed):
    program = PROGRAM.format(prepare=prepare, body=body)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (printed.split(), "")
