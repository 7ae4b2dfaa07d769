import math
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.support import parallel
from labrc.support.parallel import WorkerDied, job_progress, run_jobs

# Has no __main__ guard, as users' scripts often have not.
SCRIPT = """
import os, threading
from labrc.support.parallel import run_jobs
from labrc.progress import Progress

def stay(number):
    os.write(1, b"%d\\n" % os.getpid())
    threading.Event().wait()

list(run_jobs(stay, {1: 1, 2: 2}, workers=2, progress=Progress()))
"""


def outcomes(function, arguments, progress=None, **where):
    jobs = {argument: argument for argument in arguments}
    return dict(run_jobs(function, jobs, progress=progress or Progress(), **where))


def test_workers_started_from_a_thread_outlive_errors_and_deaths(tmp_path):
    class Unsendable(Exception):
        def __init__(self, first, second):
            super().__init__(first + second)

    def work(job):
        if job == "dies" or (job == "dies once" and not (tmp_path / "died").exists()):
            (tmp_path / ("died" if job == "dies once" else "other")).touch()
            os._exit(1)
        if job == "unsendable":
            raise Unsendable("a", "b")
        return "again" if job == "dies once" else math.sqrt(job)

    with ThreadPoolExecutor(1) as thread:
        jobs = [4, -1, "unsendable", "dies", "dies once", 9]
        ended = thread.submit(outcomes, work, jobs, workers=2).result()
    assert (ended[4], ended[9], ended["dies once"]) == (2, 3, "again")
    assert isinstance(ended[-1], ValueError)
    assert isinstance(ended["dies"], WorkerDied)
    assert str(ended["unsendable"]) == "Unsendable: ab"


def test_one_worker_is_this_process_with_one_blas_thread():
    def look(_):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return os.getpid(), max((pool["num_threads"] for pool in pools), default=1)

    outcomes(look, [0], workers=1)
    with threadpool_limits(2):
        assert outcomes(look, [0], workers=1) == {0: (os.getpid(), 1)}


def test_a_cancel_reaches_a_job_in_this_process():
    progress = Progress()

    def work(_):
        progress.cancel()
        job_progress().check()

    with pytest.raises(Cancelled):
        outcomes(work, [0], progress, workers=1)


def test_a_cancel_ends_busy_workers():
    def work(stays):
        return threading.Event().wait() if stays else os.getpid()

    progress = Progress()
    jobs = run_jobs(work, {0: False, 1: True, 2: True}, workers=2, progress=progress)
    worker = psutil.Process(next(jobs)[1])
    progress.cancel()
    with pytest.raises(Cancelled):
        next(jobs)
    assert not worker.is_running()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_worker_outlives_its_parent(name, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        assert len({int(parent.stdout.readline()) for _ in range(2)} - {parent.pid}) == 2
        parent.send_signal(getattr(signal, name))
        # The pipe ends only when every process that inherited it has.
        assert parent.communicate(timeout=60)[0] == b""


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"workers": 0}, "from 1 to"),
        ({"workers": 10**6}, "from 1 to"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"scheduler": " "}, "is empty"),
    ],
)
def test_bad_choices_are_refused(where, message):
    with pytest.raises(InputError, match=message):
        outcomes(abs, [1], **where)


def test_a_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"labrc\[cluster\]"):
        outcomes(abs, [1], scheduler="tcp://127.0.0.1:1")


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(listening, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            outcomes(abs, [1], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_an_empty_cluster_warns_and_a_lost_one_is_an_error():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        warnings = []
        progress = Progress(on_warning=lambda text: (warnings.append(text), cluster.close()))
        with pytest.raises(InputError, match="went away"):
            outcomes(abs, [1], progress, scheduler=cluster.scheduler_address)
    assert "has no workers" in warnings[0]
