"""Remake every picture of the manual, by running labrc on the simulator and the emulators.

python -m docs.make_pictures            all of them; it needs the `test` extra
python -m docs.make_pictures faults     one group: tutorial, window, faults or paper
"""

import gc
import os
import sys
import tempfile
from contextlib import chdir, suppress
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from PySide6.QtWidgets import QApplication
from pytestqt.qt_compat import qt_api
from pytestqt.qtbot import QtBot

import labrc
from labrc.bench.capture import trace_of
from labrc.bench.station import Station
from labrc.runs.scope_view import Pattern, Watch, watch_scope
from labrc.settings.bench import Bench
from labrc.settings.experiment import load_experiment
from labrc.storage.recording import read_recording, read_shot
from labrc.studies.run import run_study
from labrc_drivers import Trace
from tests.docs import faults, tutorial
from tests.gui.user import User

IMAGES = Path(__file__).resolve().parent / "images"
SCREEN = (1366, 768)
BLUE, GREY = "#0072B2", "#BBBBBB"
PULSE = Pattern(shape="pulse", height_vpp=0.8, period_s=60e-6)
TRIANGLE = Pattern(shape="triangle", height_vpp=1.0, period_s=400e-6)
REST = Pattern(shape="none", height_vpp=0.0, period_s=100e-6)
PATTERNS = {"saturated": TRIANGLE, "clipping": TRIANGLE, "oscillating": REST}
# The paper's beta and phi, on `realistic`.
KNOBS = {"laser": 0.044, "bias": 1.21}


def keep(source: Path | BytesIO, name: str, most_width: int = SCREEN[0]) -> None:
    """A palette makes the file about a third of its size."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((most_width, image.height), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        IMAGES / f"{name}.png", optimize=True
    )
    print(f"{name}.png", flush=True)


def keep_figure(figure: Figure, name: str) -> None:
    figure.savefig(drawn := BytesIO(), format="png", dpi=90)
    keep(drawn, name)


def keep_window(user: User, name: str) -> None:
    # Shots can outrun the display, which would still show an earlier one, dimmed.
    user.until(lambda: not user.workbench.stale)
    user.window.grab().save("window.png")
    keep(Path("window.png"), name)


def samples_of(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Times in microseconds, and volts."""
    times_us = (trace.t0_s + np.arange(len(trace.codes)) * trace.dt_s) * 1e6
    return times_us, trace.codes * np.float64(trace.volts_per_code) + trace.offset_v


def nodes_figure(path: Path, first_row: int = 1000, rows: int = 4) -> Figure:
    stimulus, piece = read_recording(path).stimulus, read_shot(path).pieces[0]
    inputs, nodes = stimulus.inputs[first_row : first_row + rows], len(stimulus.mask)
    node_us = piece.timing.node_time_s * 1e6
    edges_us = np.arange(rows * nodes + 1) * node_us
    times_us, volts = samples_of(piece.trace)
    times_us -= piece.timing.start_s * 1e6 + first_row * nodes * node_us
    shown = (times_us >= 0) & (times_us <= edges_us[-1])

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    held, masked, response = panels = figure.subplots(3, sharex=True)
    held.stairs(inputs, edges_us[::nodes], baseline=None, color=BLUE, linewidth=1.5)
    masked.stairs(np.outer(inputs, stimulus.mask).ravel(), edges_us, baseline=None, color=BLUE)
    response.plot(times_us[shown], volts[shown], color=BLUE)
    response.plot(
        edges_us[1:], np.interp(edges_us[1:], times_us, volts), "o", color="#D55E00", ms=4
    )
    response.set(xlabel="Time (µs)", ylabel="Scope (V)")
    titles = (
        "Four inputs, each held for ten nodes",
        "The drive: each input times the same mask, which is zero at six of the nodes",
        "The loop's response. Each dot is the state of one node",
    )
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set_xticks(edges_us[::nodes].round())
        axes.grid(axis="x")
        axes.margins(x=0.01, y=0.15)
    return figure


def tutorial_pictures(qtbot: QtBot) -> None:
    def look(user: User, step: str) -> None:
        user.window.resize(*SCREEN)
        if step == "live":
            keep_window(user, "tutorial-live")

    for step in tutorial.follow(qtbot, look):
        print(f"$ {step.command}\n{step.printed}")
    keep_figure(nodes_figure(Path("before.h5")), "nodes")
    keep(next(Path().glob("lab.calibration-*.png")), "calibration", 1100)
    keep(Path("after.png"), "run", 1100)


def window_pictures(qtbot: QtBot) -> None:
    with tutorial.user_of_window(qtbot, bench="realistic") as user:
        user.window.resize(*SCREEN)
        user.go_live(4)
        for rho in ("0.6", "0.8"):
            user.type("reservoir.rho", rho)
            user.more_shots(4)
        keep_window(user, "window")
        user.press("live")
        user.wait()
    settings = {"bench.simulated.drive_connected": False}
    with tutorial.user_of_window(qtbot, bench="realistic", settings=settings) as user:
        user.window.resize(*SCREEN)
        user.run()
        keep_window(user, "window-fault")


def shot_on(bench: Bench) -> Trace:
    try:
        report = labrc.run(bench=bench, settings=faults.SHORT, progress=labrc.Progress())
    except labrc.InstrumentError as error:
        if (trace := trace_of(error)) is None:
            raise
        return trace
    return read_shot(report.recording).pieces[0].trace


def scope_tab_on(bench: Bench, pattern: Pattern) -> Trace:
    watch, station = Watch(pattern), Station(bench)
    for name, value in KNOBS.items():
        watch.turn(name, value)
    progress = labrc.Progress(lambda *_: progress.cancel() if watch.frame else None)
    try:
        with suppress(labrc.Cancelled):
            watch_scope(station, load_experiment(None), watch, progress)
    finally:
        station.disconnect()
    assert watch.frame
    return watch.frame.trace


def draw_outline(axes: Axes, trace: Trace, colour: str) -> None:
    times_us, volts = samples_of(trace)
    starts = np.arange(0, len(volts), len(volts) // 500)
    lows, highs = np.minimum.reduceat(volts, starts), np.maximum.reduceat(volts, starts)
    axes.fill_between(times_us[starts] / 1e3, lows, highs, color=colour, linewidth=0.6)


def fault_pictures(_: QtBot) -> None:
    with faults.bench_with(faults.FAULTS["healthy"]) as bench:
        healthy_shot = shot_on(bench)
        healthy = {pattern: scope_tab_on(bench, pattern) for pattern in (PULSE, TRIANGLE, REST)}
    for name, fault in faults.FAULTS.items():
        if fault.mishap:
            continue
        pattern = PATTERNS.get(name, PULSE)
        with faults.bench_with(fault) as bench:
            shot, watched = shot_on(bench), scope_tab_on(bench, pattern)
        figure = Figure(figsize=(10, 2.3), layout="constrained")
        whole, close = figure.subplots(1, 2)
        if fault.flaws:
            draw_outline(whole, healthy_shot, GREY)
            close.plot(*samples_of(healthy[pattern]), color=GREY)
        draw_outline(whole, shot, BLUE)
        close.plot(*samples_of(watched), color=BLUE, linewidth=1)
        whole.set(xlabel="Time (ms)", ylabel="Scope (V)")
        period_us = pattern.period_s * 1e6
        close.set(xlabel="Time (µs)", xlim=(0.25 * period_us, 2.45 * period_us))
        whole.set_title("A whole shot", loc="left", fontsize="medium")
        played = f"{pattern.shape}, height {pattern.height_vpp:g} Vpp, period {period_us:.0f} µs"
        played = "no pattern" if pattern is REST else played
        close.set_title(f"Scope tab: {played}", loc="left", fontsize="medium")
        keep_figure(figure, f"fault-{name}")


def paper_pictures(_: QtBot) -> None:
    run_study("shifts", output="shifts", workers=1)
    keep(Path("shifts/shifts.png"), "paper-shifts", 1100)
    print(Path("shifts/shifts.csv").read_text(encoding="utf-8"))


GROUPS = {
    "tutorial": tutorial_pictures,
    "window": window_pictures,
    "faults": fault_pictures,
    "paper": paper_pictures,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"There is no group {', '.join(unknown)}. Choose from {', '.join(GROUPS)}.")
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    QApplication(["labrc"]).setStyle("Fusion")
    # Qt's objects must not be collected on a worker's thread.
    gc.disable()
    qt_api.set_qt_api("pyside6")
    for name in names or GROUPS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            GROUPS[name](QtBot(None))


if __name__ == "__main__":
    main(sys.argv[1:])
