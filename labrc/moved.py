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
    "labrc.gui.axes": "labrc.gui.plots.axes",
    "labrc.gui.bench_chooser": "labrc.gui.panels.bench_chooser",
    "labrc.gui.bench_dialog": "labrc.gui.panels.bench_dialog",
    "labrc.gui.bias_lock_chart": "labrc.gui.pages.bias_lock_chart",
    "labrc.gui.commands": "labrc.gui.frame.commands",
    "labrc.gui.envelope": "labrc.gui.plots.envelope",
    "labrc.gui.error_panel": "labrc.gui.panels.error_panel",
    "labrc.gui.experiment_panel": "labrc.gui.panels.experiment_panel",
    "labrc.gui.export": "labrc.gui.plots.export",
    "labrc.gui.form": "labrc.gui.controls.form",
    "labrc.gui.heading": "labrc.gui.plots.heading",
    "labrc.gui.icons": "labrc.gui.controls.icons",
    "labrc.gui.image_plot": "labrc.gui.plots.image_plot",
    "labrc.gui.instruments_panel": "labrc.gui.panels.instruments_panel",
    "labrc.gui.job_bar": "labrc.gui.controls.job_bar",
    "labrc.gui.jobs": "labrc.gui.work.jobs",
    "labrc.gui.messages": "labrc.gui.frame.messages",
    "labrc.gui.page": "labrc.gui.controls.page",
    "labrc.gui.plot": "labrc.gui.plots.plot",
    "labrc.gui.readout_bar": "labrc.gui.panels.readout_bar",
    "labrc.gui.runs": "labrc.gui.work.runs",
    "labrc.gui.strip_chart": "labrc.gui.panels.strip_chart",
    "labrc.gui.sweep_plots": "labrc.gui.plots.sweep_plots",
    "labrc.gui.sweep_queue": "labrc.gui.work.sweep_queue",
    "labrc.gui.widgets": "labrc.gui.controls.widgets",
    "labrc.gui.window": "labrc.gui.frame.window",
    "labrc.gui.workbench": "labrc.gui.work.workbench",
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
