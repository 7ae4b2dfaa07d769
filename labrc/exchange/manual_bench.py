"""What is played on a bench that is worked by hand, and what is known of that bench."""

import math
from dataclasses import dataclass
from pathlib import Path

from labrc.errors import InputError
from labrc.progress import Progress
from labrc.readouts.fresh_input import stimulus_for
from labrc.readouts.readout_file import load_readout
from labrc.settings.bench import Bench
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import ExperimentSource, Reservoir, load_experiment
from labrc.settings.loop import Loop, StatedLoop
from labrc.settings.toml_files import Overrides, split_overrides
from labrc.tasks.stimulus import Stimulus, make_stimulus


@dataclass(frozen=True, kw_only=True)
class ManualRun:
    """Exporting a drive and importing its trace take the same one."""

    experiment: ExperimentSource = None
    bench: BenchSource | None = None
    """With none, only what is stated here is known of the loop."""
    settings: Overrides | None = None
    readout: Path | None = None
    """Play with the mask, operating point and input scaling of this readout."""
    node_time_s: float | None = None
    v_pi_rf_v: float | None = None

    def load(self, progress: Progress | None = None) -> tuple[Stimulus, Bench]:
        settings, bench_settings = split_overrides(self.settings)
        if self.readout:
            stimulus = stimulus_for(load_readout(self.readout), self.experiment, settings, progress)
        else:
            stimulus = make_stimulus(load_experiment(self.experiment, settings), progress)
        stated = _stated_loop(stimulus.experiment.reservoir, self.node_time_s, self.v_pi_rf_v)
        bench = load_bench(self.bench or Bench(), bench_settings)
        if bench.black_box:
            if self.v_pi_rf_v:
                raise InputError(
                    f"{bench.name} is a black box, so black_box.drive_v scales its drive. "
                    "Leave V-pi out."
                )
            stated = {"black_box.node_time_s": self.node_time_s} if self.node_time_s else {}
        return stimulus, load_bench(self.bench or Bench(), bench_settings | stated)


def _stated_loop(
    reservoir: Reservoir, node_time_s: float | None, v_pi_rf_v: float | None
) -> dict[str, float]:
    if reservoir.kind != "delay":
        raise InputError(
            f'reservoir.kind "{reservoir.kind}" has no drive waveform and no trace. '
            'Set the kind to "delay".'
        )
    stated = {}
    for name, value in (("node time", node_time_s), ("V-pi", v_pi_rf_v)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"The {name} cannot be {value:g}. Give a positive number.")
    if node_time_s:
        stated["loop.delay_s"] = node_time_s * reservoir.loop_nodes
        if stated["loop.delay_s"] > 1:
            raise InputError(
                f"A node time of {node_time_s:g} s makes a delay of {stated['loop.delay_s']:g} s, "
                "and the limit is 1 s. Give it in seconds, as in 1e-6."
            )
    if v_pi_rf_v:
        stated["loop.v_pi_rf_v"] = v_pi_rf_v
    return stated


def loop_of(bench: Bench, reservoir: Reservoir) -> StatedLoop:
    """A file of `[loop]` values alone counts as simulated, but no value is made up for it."""
    if bench.black_box:
        return StatedLoop()
    if bench.is_simulated and bench.simulated.model_dump(exclude_none=True):
        return StatedLoop(**bench.known_loop(reservoir).model_dump())
    return bench.loop


def node_time_of(loop: Loop, reservoir: Reservoir) -> float:
    if loop.delay_s is None:
        raise InputError(
            "The node time is not known. Give --node-time in seconds (the loop's delay over "
            f"{reservoir.loop_nodes:g} nodes), or a bench file with loop.delay_s."
        )
    return loop.delay_s / reservoir.loop_nodes
