"""What the command line, the window and users' scripts all call. docs/python.md is the guide.

Names load on first use, so that each call pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from labrc.api.calibrating import calibrate
    from labrc.api.connected import OpenBench, open_bench
    from labrc.api.emulating import emulate
    from labrc.api.importing import import_states
    from labrc.api.replaying import replay
    from labrc.api.running import run
    from labrc.api.sequences import import_sequences
    from labrc.api.sweeping import sweep
    from labrc.api.training import train
    from labrc.api.transformer import ReservoirTransformer as ReservoirTransformer
    from labrc.api.tuning import tune
    from labrc.runs.replaying import analyse_saved, reconsidered

__all__ = [
    "OpenBench",
    "analyse_saved",
    "calibrate",
    "emulate",
    "import_sequences",
    "import_states",
    "open_bench",
    "reconsidered",
    "replay",
    "run",
    "sweep",
    "train",
    "tune",
]

_MODULES = {
    "OpenBench": "api.connected",
    "ReservoirTransformer": "api.transformer",
    "analyse_saved": "runs.replaying",
    "calibrate": "api.calibrating",
    "emulate": "api.emulating",
    "import_sequences": "api.sequences",
    "import_states": "api.importing",
    "open_bench": "api.connected",
    "reconsidered": "runs.replaying",
    "replay": "api.replaying",
    "run": "api.running",
    "sweep": "api.sweeping",
    "train": "api.training",
    "tune": "api.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"labrc.{_MODULES[name]}"), name)
