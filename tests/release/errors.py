"""Test errors of the labrc on the path. Run on a release, it prints those to store."""

import json
import tempfile
from pathlib import Path

import numpy as np

import labrc
from labrc.analysis import Rows, analyse
from labrc_simulator import loop_states

SHORT = {"task.washout": 100, "task.train": 1500, "task.test": 500}


def of_run(bench, **settings):
    with tempfile.TemporaryDirectory() as folder:
        return labrc.run(bench=bench, settings=SHORT | settings, output=Path(folder) / "a.h5")


def of_equation(nodes, train, max_shift):
    """Noise-free states of a smooth input, whose shifted matrix is nearly singular."""
    time = np.arange(train + 600.0)
    inputs = np.sin(0.31 * time) + np.sin(0.53 * time) * np.cos(0.071 * time)
    inputs += 0.01 * np.sin(time**2)
    states = loop_states(inputs, np.cos(2.4 * np.arange(nodes) ** 2))
    targets = {"next": np.roll(inputs, -1), "square": np.roll(inputs, 3) ** 2}
    return analyse(
        states, inputs, targets, Rows(100, train, 490), max_shift=max_shift, curves=False
    )


CASES = {
    "ideal": lambda: of_run("ideal"),
    "realistic": lambda: of_run("realistic", reservoir={"nodes": 20}),
    "tanh": lambda: of_run("ideal", reservoir={"kind": "tanh", "nodes": 20}),
    "equation": lambda: of_equation(30, 5000, 10),
    "wide equation": lambda: of_equation(300, 1200, 6),
}


def errors(case):
    return {f"{one.target} {one.method}": one.nrmse for one in CASES[case]().results}


if __name__ == "__main__":
    print(json.dumps({case: errors(case) for case in CASES}, indent=1))
