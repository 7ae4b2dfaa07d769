"""The studies: against refitting each subset with SciPy, and whole, as a user runs them."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import psutil
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, best_time_s
from labrc.settings.experiment import load_experiment
from labrc.studies.run import run_study
from labrc.studies.trials import simulated_states, with_each_mask
from labrc.tasks.stimulus import Stimulus, make_stimulus

MASKS, DRAWS, RIDGE = 3, 20, 1e-6
KEEPS = range(10, 111, 10)


def refitted(stimulus: Stimulus) -> np.ndarray:
    """The (RRQR or random, keeps, targets) errors. Both targets share a fit; greedy is left out."""
    states, train, test = simulated_states(stimulus), slice(400, 8400), slice(8400, None)
    x = np.hstack([np.roll(states, shift, axis=0) for shift in range(11)])
    y = np.column_stack(list(stimulus.targets.values()))
    x, y = np.asfortranarray(x - x[train].mean(axis=0)), y - y[train].mean(axis=0)

    def curve(order: np.ndarray, keeps: range) -> list[np.ndarray]:
        errors = []
        for keep in keeps:
            kept = x[:, order[:keep]]
            weights = scipy.linalg.lstsq(
                np.vstack([kept[train], np.sqrt(RIDGE) * np.eye(keep)]),
                np.vstack([y[train], np.zeros((keep, y.shape[1]))]),
                check_finite=False,
            )[0]
            misses = kept[test] @ weights - y[test]
            errors.append(np.sqrt(np.mean(misses**2, axis=0)) / y[test].std(axis=0))
        return errors

    rrqr = curve(scipy.linalg.qr(x[train], mode="r", pivoting=True)[1], KEEPS)
    random = np.random.default_rng(stimulus.experiment.seed)
    draws = [curve(random.permutation(x.shape[1]), KEEPS[:-1]) for _ in range(DRAWS)]
    return np.array([rrqr, [*np.mean(draws, axis=0), rrqr[-1]]])


def against_scipy() -> Figure:
    def ours() -> list[dict]:
        return run_study("shifts", masks=MASKS, workers=1).parts[0].curves

    with threadpool_limits(1):
        found = [[curve["rrqr"], curve["random"]] for curve in ours()]
        our_s = best_time_s(ours)
        start_s = time.perf_counter()
        stimuli = with_each_mask(make_stimulus(load_experiment(None)), MASKS)
        expected = np.mean([refitted(stimulus) for stimulus in stimuli], axis=0)
        their_s = time.perf_counter() - start_s
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), expected, rtol=1e-6)
    return Figure(
        work=f"study shifts, {MASKS} masks, one thread",
        against="scipy.linalg.lstsq on each subset",
        value=their_s / our_s,
        at_least=10,
        detail=f"{our_s:.2f} s against {their_s:.1f} s",
    )


def whole_command(study: str) -> tuple[float, float]:
    """Its seconds, and the peak of the gigabytes that it and its workers hold together."""
    with tempfile.TemporaryDirectory() as folder:
        start_s, peak_bytes = time.perf_counter(), 0
        command = [sys.executable, "-m", "labrc", "study", study, "-o", folder]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while (status := process.poll()) is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in family))
            time.sleep(0.1)
        if status:
            raise subprocess.CalledProcessError(status, command)
        return time.perf_counter() - start_s, peak_bytes / 1e9


def measure() -> Iterator[Figure]:
    yield against_scipy()
    cores = f"on {psutil.cpu_count()} cores"
    shifts_s, _ = whole_command("shifts")
    yield Figure(work="labrc study shifts", against=cores, value=shifts_s, unit="s", at_most=60)
    paper_s, paper_gb = whole_command("paper")
    paper = {"work": "labrc study paper", "against": cores}
    yield Figure(**paper, value=paper_s / 60, unit="min", at_most=15)
    yield Figure(**paper, value=paper_gb, unit="GB", at_most=4)
