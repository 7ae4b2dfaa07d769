"""What 30 shots of tuning gain on the simulated circuit, from a poor knob value."""

from collections.abc import Iterator

import numpy as np

import labrc
from benchmarks.harness import Figure
from labrc.settings.experiment import ExperimentSource

SEEDS = (1, 2, 3)


def _error(experiment: ExperimentSource) -> float:
    """Greedy's test NRMSE, as the geometric mean over the targets."""
    with labrc.open_bench("circuit") as bench:
        table = bench.run(experiment).to_frame()
    return float(np.exp(np.log(table.nrmse[table.method == "greedy"]).mean()))


def measure() -> Iterator[Figure]:
    for gain_v in (0.5, 9.0):
        for seed in SEEDS:
            poor = {"seed": seed, "knobs.gain": gain_v}
            before, after = (
                _error(poor),
                _error(labrc.tune(poor, bench="circuit", shots=30).experiment),
            )
            yield Figure(
                work=f"error at {gain_v:g} V, seed {seed}",
                against="after 30 shots of tuning",
                value=before / after,
                at_least=2.5,
                detail=f"NRMSE {before:.3g} to {after:.3g}",
            )
