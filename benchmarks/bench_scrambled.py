"""Start runs on emulated benches whose front panels were left as other users might leave them.

Each must give the states of the same bench fresh from the factory, or a refusal that names a
setting. No output may pass the bench's limits, and none that was off may be left on.
"""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import labrc
from benchmarks.harness import Figure
from labrc.bench.emulation import emulated_bench
from labrc.settings.bench import Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment
from labrc_drivers import InstrumentError
from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from tests.drivers.rotation import BENCHES, bench_number

STARTS = 200
HARMS = ("wrong states", "limits passed", "outputs left on", "unexplained refusals")
_ROWS = {"task.washout": 50, "task.train": 200, "task.test": 50}
# With no noise, a fault as small as a step of the ADC shows.
_BENCH = {
    "simulated.noise_v": 0.0,
    "awg.max_vpp": 1.5,
    "laser.max_current_a": 0.06,
    "bias.min_v": -5.0,
    "bias.max_v": 5.0,
}
_MIN_DB = 1.0
_MOST_ERROR = 0.01
"""Of any one state, over the range of all."""
_NAMES_A_SETTING = re.compile(r" is .+ \('.+'\), not | stays at | is on at .+, beyond the limits")


def _states(bench: Bench) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        return labrc.run(bench=bench, settings=_ROWS, output=Path(folder, "run.h5")).data.states


def _emulated(number: int) -> Any:
    families = bench_number(number)
    limits = _BENCH | ({"attenuator.min_db": _MIN_DB} if "attenuator" in families else {})
    return emulated_bench(load_bench("realistic", limits), load_experiment(None), families)


@cache
def _clean_states(number: int) -> np.ndarray:
    with _emulated(number) as (bench, _):
        return _states(bench)


def _switch_on(bench: Bench) -> None:
    laser = open_instrument("laser", bench.laser.resource, Options())
    bias = open_instrument("bias", bench.bias.resource, Options(channel=bench.bias.channel or 1))
    laser.set_current_a(0.02)
    bias.set_bias_v(1.0)
    for source in (laser, bias):
        source.set_output(True)
        source.close()


def _forget_extremes(emulator: Any) -> None:
    with emulator.wiring.turn:
        emulator.lowest = emulator.least_db = math.inf
        emulator.highest = -math.inf
        emulator.changed()


def _extremes(role: str, emulator: Any) -> tuple[float, float]:
    # An MBX that is also the bias source keeps its volts in `lowest` and `highest`.
    if role == "attenuator" and hasattr(emulator, "wired_roles"):
        return emulator.least_db, emulator.least_db
    return emulator.lowest, emulator.highest


def scrambled_start(seed: int) -> dict[str, str]:
    """What came of one start, each with its evidence. A third find laser and bias on."""
    number = seed % BENCHES
    clean, found = _clean_states(number), {}
    with _emulated(number) as (bench, served):
        if np.random.default_rng(seed).random() < 1 / 3:
            _switch_on(bench)
        served.scramble(seed)
        limits = {"awg": (-bench.max_vpp / 2, bench.max_vpp / 2)}
        limits |= {name: spec.limits for name, spec in bench.knob_specs.items()}
        outputs = {name: served.instruments[name] for name in limits}
        for name, output in outputs.items():
            _forget_extremes(output)
            # What the last user left is not labrc's doing.
            low, high = _extremes(name, output)
            limits[name] = min(limits[name][0], low), max(limits[name][1], high)
        were_off = [name for name, output in outputs.items() if not output.output_on]
        try:
            error = np.abs(_states(bench) - clean).max() / np.ptp(clean)
            found["right" if error <= _MOST_ERROR else "wrong states"] = f"off by {error:.3g}"
        except InstrumentError as refusal:
            is_named = _NAMES_A_SETTING.search(str(refusal))
            found["refused" if is_named else "unexplained refusals"] = str(refusal)
        for name, output in outputs.items():
            low, high = _extremes(name, output)
            if low < limits[name][0] - 1e-9 or high > limits[name][1] + 1e-9:
                found["limits passed"] = f"{name} gave {low:g} to {high:g}"
            if output.output_on and name in were_off:
                found["outputs left on"] = name
    return found


def tally_of(seeds: Iterable[int]) -> Counter[str]:
    tally: Counter[str] = Counter()
    for seed in seeds:
        found = scrambled_start(seed)
        tally.update(found.keys())
        if found.keys() & set(HARMS):
            print(f"Seed {seed}, {bench_number(seed % BENCHES)}: {found}", flush=True)
    return tally


def measure() -> Iterator[Figure]:
    tally = tally_of(range(STARTS))
    for harm in HARMS:
        yield Figure(
            work=f"{STARTS} scrambled starts on {BENCHES} benches",
            against="each bench fresh from the factory",
            value=tally[harm],
            unit=harm,
            at_most=0,
            detail=f"({tally['right']} ran, {tally['refused']} refused by name)",
        )
