"""Time and peak memory of whole commands, at ten times the rows and ten times the nodes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from benchmarks.harness import Figure

SIZES = {
    "the default size": [],
    "10x the rows": ["--set=task.train=80000", "--set=task.test=78600"],
    "10x the nodes": ["--set=reservoir.nodes=100"],
}


def cost(folder: Path, *arguments: str) -> tuple[float, float]:
    """Seconds and peak gigabytes of one command. Needs Linux or macOS."""
    start_s = time.perf_counter()
    command = [sys.executable, "-m", "labrc", *arguments, "--force", "--json"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"labrc {' '.join(arguments)} failed"
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start_s, usage.ru_maxrss * unit_bytes / 1e9


def costs(folder: Path, settings: list[str]) -> dict[str, tuple[float, float]]:
    run = cost(folder, "run", *settings, "-o", "run.h5")
    with h5py.File(folder / "run.h5") as file:
        table = np.column_stack([file["inputs"], file["targets/observer"], file["states"]])
    np.savetxt(folder / "states.csv", table, delimiter=",", fmt="%.9g")
    columns = ["--input=0", "--target=1", "--states=2:"]
    return {
        "run": run,
        "import": cost(folder, "import", "states.csv", *columns, "-o", "imported.h5"),
        "replay": cost(folder, "replay", "run.h5"),
    }


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        costs(Path(name), [])  # Fills the cache of compiled code.
        measured = {size: costs(Path(name), settings) for size, settings in SIZES.items()}
        large_s, large_gb = cost(Path(name), "run", "--set=reservoir.nodes=800", "-o", "run.h5")
    base = measured.pop("the default size")
    for command, (time_s, peak_gb) in base.items():
        yield Figure(
            work=f"warm labrc {command}",
            against="peak memory",
            value=peak_gb,
            unit="GB",
            at_most=1,
            detail=f"{time_s:.2f} s",
        )
        for size, larger in measured.items():
            for quantity, unit, value, first in zip(
                ("time", "peak memory"), ("s", "GB"), larger[command], base[command], strict=True
            ):
                yield Figure(
                    work=f"labrc {command}, {size}",
                    against=f"{quantity} at the default size",
                    value=value / first,
                    at_most=10,
                    detail=f"{value:.2f} {unit}",
                )
    yield Figure(
        work="labrc run, 800 nodes",
        against="peak memory",
        value=large_gb,
        unit="GB",
        detail=f"{large_s:.1f} s",
    )
