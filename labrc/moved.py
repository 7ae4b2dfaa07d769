"""Released module paths that have a new home, and keep importing as that same module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "labrc.acquisition.bench_lock": "labrc.bench.lock",
    "labrc.acquisition.capture": "labrc.bench.capture",
    "labrc.acquisition.connect": "labrc.bench.connect",
    "labrc.acquisition.interrupts": "labrc.support.interrupts",
    "labrc.acquisition.manual": "labrc.bench.manual",
    "labrc.acquisition.outputs": "labrc.bench.knobs",
    "labrc.acquisition.session": "labrc.bench.session",
    "labrc.analysis.threads": "labrc.support.threads",
    "labrc.catalogue": "labrc.storage.catalogue",
    "labrc.emulation": "labrc.bench.emulation",
    "labrc.figures": "labrc.views.figures",
    "labrc.importing": "labrc.exchange.table_import",
    "labrc.live": "labrc.runs.live",
    "labrc.memory": "labrc.support.memory",
    "labrc.parallel": "labrc.support.parallel",
    "labrc.recorder": "labrc.runs.recorder",
    "labrc.report": "labrc.runs.report",
    "labrc.seeds": "labrc.support.seeds",
    "labrc.shot": "labrc.storage.shot",
    "labrc.side_process": "labrc.support.side_process",
    "labrc.station": "labrc.bench.station",
    "labrc.storage.readout_file": "labrc.readouts.readout_file",
    "labrc.style": "labrc.views.style",
    "labrc.trace_marks": "labrc.runs.trace_marks",
}


class _Alias:
    """The finder of last resort, and its loader."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a blank module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Alias())
