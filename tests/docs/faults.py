"""The faults of the troubleshooting page, provoked on the emulators."""

from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from labrc.bench.emulation import emulated_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment

SHORT = {"task.washout": 100, "task.train": 600, "task.test": 300, "acquisition.repeats": 2}


def pull_the_sync_cable(instruments):
    instruments["awg"].wiring.on_sync = lambda burst: None


def open_the_interlock(instruments):
    instruments["laser"].interlock_open = True


def silence_the_scope(instruments):
    instruments["scope"].stall(once=False)


@dataclass(frozen=True)
class Fault:
    heading: str
    flaws: dict = field(default_factory=dict)
    mishap: object = None


FAULTS = {
    "healthy": Fault("A healthy shot"),
    "no-light": Fault("No light", {"light": False}),
    "no-drive": Fault("The drive is unplugged", {"drive_connected": False}),
    "oscillating": Fault("The loop oscillates", {"gain_per_a": 250.0}),
    "clipping": Fault("The scope clips", {"scope_gain_v": -70.0}),
    "open-loop": Fault("The loop is open", {"feedback_connected": False}),
    "saturated": Fault("The receiver is saturated", {"saturation": 0.1}),
    "drift": Fault("The bias drifts", {"bias_drift_v_per_s": -25.0}),
    "noise": Fault("The signal is noisy", {"noise_v": 0.02}),
    "no-trigger": Fault("The scope is not triggered", mishap=pull_the_sync_cable),
    "interlock": Fault("The laser does not come on", mishap=open_the_interlock),
    "no-answer": Fault("An instrument does not answer", mishap=silence_the_scope),
}


@contextmanager
def bench_with(fault):
    """A bench that was calibrated while it was healthy."""
    with emulated_bench(load_bench("realistic"), load_experiment(None, SHORT)) as (bench, served):
        rig = served.instruments["awg"].wiring.rig
        rig.truth = replace(rig.truth, **fault.flaws)
        if fault.mishap:
            fault.mishap(served.instruments)
        yield bench
