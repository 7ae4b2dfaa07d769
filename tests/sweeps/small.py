"""Short sweeps."""

from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc.settings.toml_files import split_overrides
from labrc.sweeps.plan import plan_sweep
from labrc.sweeps.running import run_sweep
from tests.acquisition.benches import SHORT

BETA = "reservoir.beta"


def planned(vary, settings=None, bench="realistic"):
    for_experiment, for_bench = split_overrides(SHORT | (settings or {}))
    return plan_sweep(load_experiment(None, for_experiment), load_bench(bench, for_bench), vary)


def swept(folder, vary, settings=None, bench="realistic", **options):
    return run_sweep(planned(vary, settings, bench), folder, **{"workers": 1} | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.h5")}


def statuses(sweep):
    return ["resumed" if point.resumed else point.status for point in sweep.points]
