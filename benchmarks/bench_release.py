"""This checkout against release 0.1.0, which comes from the clone's history: time, and errors."""

import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, best_times_in_turns_s

RELEASE = "9074d23"
ROOT = Path(__file__).resolve().parents[1]
RUNS = {
    "the default run": "",
    "100 nodes on ideal": "--set reservoir.nodes=100",
    "100 nodes on realistic": "--set reservoir.nodes=100 --bench realistic",
    "100 tanh nodes": "--set reservoir.nodes=100 --set reservoir.kind=tanh",
    "NARMA10 on 50 nodes": "--set reservoir.nodes=50 --set task.name=narma10",
}


def unpack_release(folder: Path) -> Path:
    done = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True
    )
    if done.returncode:
        sys.exit(f"This benchmark needs commit {RELEASE}. Run it from a clone with its history.")
    zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(folder)
    return folder


def errors(checkout: Path, folder: Path, arguments: str) -> list[float]:
    path = os.pathsep.join(str(checkout / part) for part in (".", "drivers", "simulator"))
    printed = subprocess.run(
        [sys.executable, "-m", "labrc", *arguments.split(), "--force", "--json"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=True,
    ).stdout
    return [result["nrmse"] for result in json.loads(printed)["results"]]


def change(work: str, ours: list[float], theirs: list[float]) -> Figure:
    return Figure(
        work=f"largest change of an NRMSE, {work}",
        against="the release",
        value=100 * max(abs(one / other - 1) for one, other in zip(ours, theirs, strict=True)),
        unit="%",
        at_most=0.1,
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = unpack_release(folder / "release")
        for work, settings in RUNS.items():
            run = f"run -o a.h5 --no-figure {settings}"
            theirs = errors(release, folder, run)
            yield change(f"replaying {work}", errors(ROOT, folder, "replay a.h5"), theirs)
            yield change(f"running {work}", errors(ROOT, folder, run), theirs)
        found, run = {}, "run -o a.h5 --set reservoir.nodes=800"
        ours_s, theirs_s = best_times_in_turns_s(
            lambda: found.update(ours=errors(ROOT, folder, run)),
            lambda: found.update(theirs=errors(release, folder, run)),
            turns=2,
        )
    yield change("running 800 nodes", found["ours"], found["theirs"])
    yield Figure(
        work="labrc run at 800 nodes",
        against="the release",
        value=ours_s / theirs_s,
        at_most=0.5,
        detail=f"{ours_s:.1f} s against {theirs_s:.1f} s",
    )
