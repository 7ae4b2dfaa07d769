"""Control application for an opto-electronic delay reservoir computer.

The names here, and those that `labrc.analysis` exports, are public. They load on first use, so
that the command line starts quickly.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from labrc import moved
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress

if TYPE_CHECKING:
    from labrc import analysis
    from labrc.api import (
        OpenBench,
        calibrate,
        emulate,
        import_sequences,
        import_states,
        open_bench,
        replay,
        run,
        sweep,
        train,
        tune,
    )
    from labrc.api import ReservoirTransformer as ReservoirTransformer
    from labrc.formats.scope import read_traces
    from labrc.readouts.model import TrainedReadout
    from labrc.readouts.readout_file import load_readout
    from labrc.runs.report import Report
    from labrc_drivers import InstrumentError

__all__ = [
    "Cancelled",
    "InputError",
    "InstrumentError",
    "OpenBench",
    "Progress",
    "Report",
    "TrainedReadout",
    "analysis",
    "calibrate",
    "emulate",
    "import_sequences",
    "import_states",
    "load_readout",
    "open_bench",
    "read_traces",
    "replay",
    "run",
    "sweep",
    "train",
    "tune",
]
if importlib.util.find_spec("sklearn") is not None:
    # Only then, so that `import *` and `help` work without the extra.
    __all__.append("ReservoirTransformer")

_MODULES = {
    "InstrumentError": "labrc_drivers",
    "Report": "labrc.runs.report",
    "TrainedReadout": "labrc.readouts.model",
    "load_readout": "labrc.readouts.readout_file",
    "read_traces": "labrc.formats.scope",
    **dict.fromkeys(("OpenBench", "ReservoirTransformer", "open_bench"), "labrc.api"),
    **dict.fromkeys(("run", "replay", "calibrate", "tune", "sweep"), "labrc.api"),
    **dict.fromkeys(("emulate", "import_sequences", "import_states", "train"), "labrc.api"),
}

moved.install()


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return importlib.import_module("labrc.analysis")
    if name not in _MODULES:
        raise AttributeError(f"module 'labrc' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
