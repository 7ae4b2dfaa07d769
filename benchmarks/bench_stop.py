"""From Stop all, or `labrc stop`, to the laser's switch, with the scope and the AWG silent."""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from benchmarks.harness import Figure
from labrc.acquisition.shots import take_shot
from labrc.bench.emulation import emulated_bench
from labrc.bench.station import Station
from labrc.errors import Cancelled
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.tasks.stimulus import make_stimulus
from labrc_drivers import InstrumentError

TRIES = 5
EXPERIMENT = load_experiment(None, {"task.washout": 100, "task.train": 600, "task.test": 300})


@contextmanager
def stalled_shot(timeout_s: float) -> Iterator[tuple[Station, Any]]:
    """A station whose shot waits for the scope's record, and its laser's emulator, which is on."""
    with emulated_bench(load_bench("realistic"), EXPERIMENT) as (bench, served):
        station = Station(load_bench(bench, {f"{n}.timeout_s": timeout_s for n in bench.ports}))
        awg, scope, laser = (served.instruments[role] for role in ("awg", "scope", "laser"))

        def shoot() -> None:
            with (
                suppress(Cancelled, InstrumentError),
                station.borrowed(EXPERIMENT, Progress(on_warning=lambda text: None)) as session,
            ):
                take_shot(session, make_stimulus(EXPERIMENT), Progress())

        scope.stall("WAV:DATA", once=False)
        job = threading.Thread(target=shoot)
        job.start()
        while not any("WAV:PRE" in command for command in tuple(scope.commands)):
            assert job.is_alive(), "the shot ended before it read the scope"
            time.sleep(0.01)
        time.sleep(0.1)
        scope.stall(once=False)
        awg.stall(once=False)
        assert laser.output_on
        yield station, laser
    job.join()
    with suppress(InstrumentError):
        station.disconnect()


def time_to_dark_s(laser: Any, stop: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    stop()
    while laser.output_on:
        time.sleep(0.001)
    return time.perf_counter() - start_s


def stop_all_s(timeout_s: float) -> float:
    with stalled_shot(timeout_s) as (station, laser):
        return time_to_dark_s(laser, station.request_stop)


def labrc_stop_s() -> float:
    started: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder, stalled_shot(600) as (station, laser):
        path = Path(folder, "lab.toml")
        path.write_text(station.bench.to_toml())
        command = [sys.executable, "-m", "labrc", "stop", "--bench", str(path)]
        time_s = time_to_dark_s(
            laser, lambda: started.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        )
    started[0].wait()
    return time_s


def measure() -> Iterator[Figure]:
    against = f"the worst of {TRIES} tries"
    for timeout_s in (5, 20, 600):
        yield Figure(
            work=f"Stop all to laser off, timeout_s = {timeout_s}",
            against=against,
            value=max(stop_all_s(timeout_s) for _ in range(TRIES)),
            unit="s",
            at_most=0.5,
        )
    yield Figure(
        work="Starting `labrc stop` to laser off, while another labrc holds the bench",
        against=against,
        value=max(labrc_stop_s() for _ in range(TRIES)),
        unit="s",
    )
