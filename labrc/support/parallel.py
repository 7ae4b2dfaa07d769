"""Independent jobs on this computer's cores, or on a Dask cluster."""

import itertools
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import closing, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import loky
import psutil

from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc.support.threads import blas_threads_for

Key = TypeVar("Key")
Argument = TypeVar("Argument")
Result = TypeVar("Result")
_Outcomes = Generator[tuple[Any, Any], None, None]

CONNECT_TIMEOUT_S = 10.0
_POLL_S = 0.1
_CLUSTER_LOOK_S = 2.0
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


class WorkerDied(RuntimeError):
    """The outcome of a job whose process ended each time that it was tried."""


def run_jobs(
    function: Callable[[Argument], Result],
    jobs: Mapping[Key, Argument],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress,
) -> Generator[tuple[Key, Result | Exception], None, None]:
    """Yield `(key, function(argument))`, or the exception it raised, as each job ends.

    `workers` processes do the work, by default one a core; one worker is this process itself.
    With `scheduler`, the Dask cluster at that address does. Every job has one BLAS thread, so its
    result does not depend on where it ran. An argument is looked up only when its turn comes.

    `progress` is checked for a cancel; the steps are the caller's to report. Closing the
    generator ends the workers, so wrap it in `contextlib.closing` if the loop can be left early.
    """
    check_workers(workers, scheduler)
    if scheduler is not None:
        outcomes = _on_cluster(function, jobs, scheduler, progress)
    elif (count := min(workers or loky.cpu_count(), len(jobs))) > 1:
        outcomes = _in_processes(function, jobs, count, progress)
    else:
        outcomes = _in_this_process(function, jobs, progress)
    return _unwinding(outcomes)


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Refuse what `run_jobs` would, before any work is done."""
    if workers is None:
        return
    if scheduler is not None:
        raise InputError("A cluster has its own workers. Give --workers or --scheduler, not both.")
    most = max(4, 4 * loky.cpu_count())
    if not 1 <= workers <= most:
        raise InputError(
            f"--workers is {workers}, and this computer has {loky.cpu_count()} cores. "
            f"Give a number from 1 to {most}."
        )


def job_progress() -> Progress:
    """For use inside a job: one that runs in the caller's process then stops on a cancel too."""
    return _progress.get() or Progress()


def _unwinding(outcomes: _Outcomes) -> _Outcomes:
    with termination_unwinds(), closing(outcomes):
        yield from outcomes


def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        with blas_threads_for(columns=1):
            return function(argument)
    except Exception as error:
        return error


def _attempt_elsewhere(function: Callable[[Any], Any], argument: Any) -> Any:
    outcome = _attempt(function, argument)
    if isinstance(outcome, Exception):
        try:
            pickle.loads(pickle.dumps(outcome))
        except Exception:
            return RuntimeError(f"{type(outcome).__name__}: {outcome}")
    return outcome


def _in_this_process(
    function: Callable[[Any], Any], jobs: Mapping[Any, Any], progress: Progress
) -> _Outcomes:
    for key in jobs:
        progress.check()
        token = _progress.set(progress.nested())
        try:
            outcome = _attempt(function, jobs[key])
        finally:
            _progress.reset(token)
        if isinstance(outcome, Cancelled):
            raise outcome
        yield key, outcome


def _start_worker(parent_id: int) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        with suppress(psutil.Error):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(5 * _POLL_S)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _in_processes(
    function: Callable[[Any], Any], jobs: Mapping[Any, Any], count: int, progress: Progress
) -> _Outcomes:
    # A pool fails all of its jobs when one worker dies, so each worker is a pool of its own.
    # Unlike multiprocessing, loky does not run the caller's script again in each of them.
    pools: dict[int, loky.ProcessPoolExecutor] = {}
    ended: queue.SimpleQueue[tuple[int, Any, bool, Any]] = queue.SimpleQueue()
    waiting = iter(jobs)

    def start(lane: int, key: Any, retried: bool = False) -> None:
        argument = jobs[key]
        with interrupts_held():
            if lane not in pools:
                pools[lane] = loky.ProcessPoolExecutor(
                    max_workers=1,
                    initializer=_start_worker,
                    initargs=(os.getpid(),),
                    env=dict.fromkeys(_THREAD_VARIABLES, "1"),
                )
            try:
                future = pools[lane].submit(_attempt_elsewhere, function, argument)
            except loky.BrokenProcessPool as error:
                future = Future()
                future.set_exception(error)
        future.add_done_callback(lambda done: ended.put((lane, key, retried, done)))

    try:
        for lane, key in enumerate(itertools.islice(waiting, count)):
            start(lane, key)
        left = len(jobs)
        while left:
            progress.check()
            try:
                lane, key, retried, future = ended.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            outcome = future.exception() or future.result()
            if isinstance(outcome, loky.BrokenProcessPool):
                pools.pop(lane).shutdown(kill_workers=True)
                if not retried:
                    start(lane, key, retried=True)
                    continue
                outcome = WorkerDied(
                    "Its worker process died twice, perhaps for lack of memory. "
                    "Use fewer workers, rows or nodes."
                )
            for following in itertools.islice(waiting, 1):
                start(lane, following)
            left -= 1
            yield key, outcome
    finally:
        with interrupts_held():
            for pool in pools.values():
                pool.shutdown(kill_workers=True)


def _connect(scheduler: str, progress: Progress) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install "labrc[cluster]"'
        ) from error
    if not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    connected: Future[Any] = Future()

    def connect() -> None:
        try:
            client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except Exception as error:
            with suppress(InvalidStateError):
                connected.set_exception(error)
            return
        try:
            connected.set_result(client)
        except InvalidStateError:
            client.close()

    # Dask waits for ever on a port that accepts and says nothing, such as a dashboard's.
    threading.Thread(target=connect, daemon=True).start()
    deadline_s = time.monotonic() + 2 * CONNECT_TIMEOUT_S
    try:
        while not connected.done() and time.monotonic() < deadline_s:
            progress.wait(_POLL_S)
    finally:
        gave_up = connected.cancel()
    if reason := "no reply" if gave_up else connected.exception():
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({reason}). Check that `dask scheduler` "
            "is running, and give the address that it prints, such as tcp://HOST:8786."
        )
    return connected.result()


def _on_cluster(
    function: Callable[[Any], Any], jobs: Mapping[Any, Any], scheduler: str, progress: Progress
) -> _Outcomes:
    if not jobs:
        return
    lost = InputError(f"The Dask scheduler at {scheduler} went away. Start it, and try again.")
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Any] = {}
    waiting = iter(jobs)
    left, threads, looked_s = len(jobs), -1, -_CLUSTER_LOOK_S
    # Closing the client drops its jobs and leaves the cluster running.
    with closing(_connect(scheduler, progress)) as client:
        while left:
            progress.check()
            if client.status != "running":
                raise lost
            if time.monotonic() - looked_s >= _CLUSTER_LOOK_S:
                try:
                    before, threads = threads, sum(client.nthreads().values())
                except (OSError, RuntimeError) as error:
                    raise lost from error
                looked_s = time.monotonic()
                if before and not threads:
                    progress.warn(f"The cluster at {scheduler} has no workers. Waiting for one.")
            # Results wait in the workers' memory, so only a few jobs are out at a time.
            for key in itertools.islice(waiting, max(0, 2 * threads + 1 - len(running))):
                # Dask would search a bare argument for tasks, and rebuild its containers.
                future = client.submit(_Call(function, jobs[key]), pure=False)
                running[future] = key
                future.add_done_callback(ended.put)
            try:
                future = ended.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if future.status == "cancelled":
                raise lost
            if not future.done():
                # Its worker died before the result was fetched, so it is being run again.
                future.add_done_callback(ended.put)
                continue
            left -= 1
            yield running.pop(future), _fetched(future)


class _Call:
    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self.__name__ = "labrc"
        self._function, self._argument = function, argument

    def __call__(self) -> Any:
        return _attempt_elsewhere(self._function, self._argument)


def _fetched(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return WorkerDied(
            "Every worker that tried it died, perhaps for lack of memory. Give the workers more, "
            "or use fewer rows or nodes."
        )
    except Exception as error:
        return RuntimeError(
            f"The cluster could not run it: {error} "
            "The scheduler and every worker need the same version of labrc as this computer."
        )
