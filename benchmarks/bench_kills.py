"""Kill a many-shot run at random moments, and count the finished shots that are lost.

Each run replaces an older recording. What is left must be that recording or the new one, whole,
and the shots that `recover` saves must equal those of the same run left alone.
"""

import multiprocessing
import random
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

import labrc
from benchmarks.harness import Figure
from labrc.storage import files, journal
from labrc.storage.recording import read_recording, read_shot

SHOTS = 12
_ROWS = {"task.washout": 50, "task.train": 200, "task.test": 100}


def _run(output: Path, pipe: Connection) -> None:
    """Sends the number of finished shots before each shot, and None once the run is saved."""

    def on_step(stage: str, done: int, total: int) -> None:
        if stage == "Taking shots":
            pipe.send(done)
        elif stage == "Reading the recording":
            pipe.send(None)
            pipe.recv()

    settings = _ROWS | {"acquisition.repeats": SHOTS}
    progress = labrc.Progress(on_step)
    labrc.run(bench="realistic", output=output, settings=settings, force=True, progress=progress)


def _run_and_kill(output: Path, delay_s: float | None) -> tuple[int, float]:
    """The shots known to be finished, and the time from the first. With no delay, all are."""
    quick = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if quick else "spawn")
    context.set_forkserver_preload(["labrc.api", "labrc.runs.recorder"])
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(output, theirs))
    process.start()
    theirs.close()
    try:
        # The first shot also loads the compiled code, which writes nothing here.
        counts = [ours.recv(), ours.recv()]
        start_s = time.perf_counter()
        while delay_s is None and counts[-1] is not None:
            counts.append(ours.recv())
        time.sleep(delay_s or 0)
        elapsed_s = time.perf_counter() - start_s
    finally:
        process.kill()
        process.join()
    with suppress(EOFError, OSError):
        while True:
            counts.append(ours.recv())
    return SHOTS if counts[-1] is None else counts[-1], elapsed_s


def _shots_of(path: Path) -> list[np.ndarray]:
    count = len(read_recording(path).shot_details)
    shots = (read_shot(path, number) for number in range(count))
    return [np.append(shot.states, shot.pieces[0].trace.codes) for shot in shots]


def kill_runs(count: int, folder: Path) -> Counter[str]:
    """How many kills fell in each stage, and how many shots and files came to harm."""
    older = folder / "older.h5"
    labrc.run(output=older, settings=_ROWS | {"seed": 2})
    _, duration_s = _run_and_kill(folder / "whole.h5", None)
    expected, draws = _shots_of(folder / "whole.h5"), random.Random(1)
    tally: Counter[str] = Counter()
    for number in range(count):
        output = folder / str(number) / "run.h5"
        output.parent.mkdir()
        shutil.copy(older, output)
        finished, _ = _run_and_kill(output, draws.uniform(0, 1.05 * duration_s))
        saved = [journal.recover(broken) for broken in journal.broken_runs(output.parent)]
        replaced = output.read_bytes() != older.read_bytes()
        shots = _shots_of(output if replaced else saved[0]) if replaced or saved else []
        right = sum(map(np.array_equal, shots, expected))
        tally["lost shots"] += max(0, finished - right) + len(shots) - right
        tally["older files lost"] += replaced and right < SHOTS
        tally["saved" if replaced else "joining" if right == SHOTS else "acquiring"] += 1
        # As the next run in that folder does.
        files.require_writable(output, force=True)
        tally["files left over"] += len(set(output.parent.iterdir()) - {output, *saved})
    return tally


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        tally = kill_runs(100, Path(folder))
    stages = ", ".join(f"{tally[stage]} {stage}" for stage in ("acquiring", "joining", "saved"))
    for harm in ("lost shots", "older files lost", "files left over"):
        yield Figure(
            work=f"100 kills of a {SHOTS}-shot run",
            against="the same run left alone",
            value=tally[harm],
            unit=harm,
            at_most=0,
            detail=f"({stages})",
        )
