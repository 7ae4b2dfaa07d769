"""`labrc run` on ten times the sequences: its time and its peak memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench_scale import cost
from benchmarks.harness import Figure

EXPERIMENT = Path(__file__).resolve().parents[1] / "data" / "strokes.toml"
COUNTS = (1000, 10_000)


def run_cost(folder: Path, count: int) -> tuple[float, float]:
    random = np.random.default_rng(count)
    labels = np.arange(count) % 10
    steps = random.normal(size=(10, 1, 12))[labels] + random.normal(size=(count, 24, 12))
    np.savez(folder / "made.npz", X=steps, y=labels, lengths=random.integers(8, 25, count))
    settings = ("--set=task.file=made.npz", "--set=reservoir.rho=0.1", "--bench=realistic")
    return cost(folder, "run", str(EXPERIMENT), *settings, "-o", "run.h5")


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        run_cost(Path(name), 100)  # Fills the cache of compiled code.
        few, many = (run_cost(Path(name), count) for count in COUNTS)
    for quantity, unit, small, large in zip(
        ("time", "peak memory"), ("s", "GB"), few, many, strict=True
    ):
        yield Figure(
            work=f"labrc run, {COUNTS[1]:,} sequences",
            against=f"{quantity} for {COUNTS[0]:,}",
            value=large / small,
            at_most=12,
            detail=f"{large:.2f} {unit} against {small:.2f} {unit}",
        )
