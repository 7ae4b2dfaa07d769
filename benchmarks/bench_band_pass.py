"""From an uncalibrated AC-coupled loop to a tuned NARMA10 run, as a user goes about it."""

import shutil
import tempfile
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import labrc
from benchmarks.harness import Figure
from labrc.progress import Progress

EXPERIMENT = Path(__file__).resolve().parents[1] / "data" / "narma10-band-pass.toml"
SEEDS = (1, 2, 3)
SHOTS = 50
_QUIET = Progress(on_warning=lambda message: None)


def calibrated_copy(folder: Path) -> Path:
    """The built-in bench knows its loop. As a file, it has to be calibrated."""
    built_in = files("labrc.settings") / "benches" / "band-pass.toml"
    bench = Path(shutil.copy(str(built_in), folder))
    labrc.calibrate(bench, progress=_QUIET)
    return bench


def tuned_nmse(bench: Path, seed: int) -> dict[str, float]:
    """Each method's test error, at the point that is best for `unshifted`."""
    tuning = labrc.tune(
        EXPERIMENT,
        bench=bench,
        shots=SHOTS,
        method="unshifted",
        settings={"seed": seed},
        progress=_QUIET,
    )
    with labrc.open_bench(bench, progress=_QUIET) as opened:
        table = opened.run(tuning.experiment).to_frame()
    return dict(zip(table.method, table.nrmse**2, strict=True))


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        bench = calibrated_copy(Path(folder))
        for seed in SEEDS:
            nmse = tuned_nmse(bench, seed)
            yield Figure(
                work=f"NARMA10 after {SHOTS} shots of tuning, seed {seed}",
                against="unshifted",
                value=nmse.pop("unshifted"),
                unit="NMSE",
                at_most=0.16,
                detail=", ".join(f"{method} {value:.3g}" for method, value in nmse.items()),
            )
