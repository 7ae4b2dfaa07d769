"""How long a user waits: for a refusal, a replay and a run."""

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import labrc
import labrc_drivers
import labrc_simulator
from benchmarks.harness import Figure, best_times_in_turns_s

FLOOR = "import numpy, scipy.linalg, h5py"
# The arguments, the exit status, and the most that it may take over the floor.
COMMANDS = {
    "a mistyped key is refused": ("run --set reservoir.nodez=5", 2, 1.5),
    "labrc run, figure included": ("run -o run.h5 --force", 0, 6),
    "labrc replay of the default run": ("replay run.h5", 0, 2.5),
}


def python(folder: Path, status: int, *arguments: str) -> None:
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stderr


def commands(folder: Path) -> Iterator[Figure]:
    # As an installation has them, and the floor's libraries too.
    for package in (labrc, labrc_drivers, labrc_simulator):
        compileall.compile_dir(package.__path__[0], quiet=2)
    floor_s, *times_s = best_times_in_turns_s(
        partial(python, folder, 0, "-c", FLOOR),
        *(
            partial(python, folder, status, "-m", "labrc", *arguments.split())
            for arguments, status, _ in COMMANDS.values()
        ),
        turns=7,
    )
    for (work, (_, _, most)), time_s in zip(COMMANDS.items(), times_s, strict=True):
        yield Figure(
            work=work,
            against=FLOOR,
            value=time_s / floor_s,
            at_most=most,
            detail=f"{time_s:.2f} s against {floor_s:.2f} s",
        )


def wide_replay(folder: Path) -> Figure:
    report = labrc.run(bench="realistic", settings={"reservoir.nodes": 100}, output=folder / "w.h5")
    matrix = np.hstack([report.states[400 - shift : 8400 - shift] for shift in range(11)])
    matrix -= matrix.mean(axis=0)
    assert matrix.shape == (8000, 1100)
    with threadpool_limits(1):
        ours_s, theirs_s = best_times_in_turns_s(
            lambda: labrc.replay(report.recording, progress=labrc.Progress()),
            lambda: scipy.linalg.qr(matrix, mode="r", pivoting=True),
            turns=3,
        )
    return Figure(
        work="labrc.replay of 100 nodes on realistic, all methods",
        against="one scipy.linalg.qr(pivoting=True) of its matrix",
        value=ours_s / theirs_s,
        at_most=0.6,
        detail=f"{ours_s:.2f} s against {theirs_s:.2f} s",
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from commands(Path(name))
        yield wide_replay(Path(name))
