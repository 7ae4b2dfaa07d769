"""The window under load: stalls and frame rate with a long live trace, and memory over time.

It draws off screen unless QT_QPA_PLATFORM says otherwise.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
from PySide6.QtCore import QEvent, QEventLoop, QObject, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.harness import Figure
from labrc.gui.app import open_window, share_the_interpreter
from labrc.gui.frame.window import Window

NODES = 64
QUICK = {"task.train": 2000, "task.test": 1000, "readout.max_shift": 2, "readout.ridge": 1e-6}
PAN_S = 5.0
SHOTS, SETTLED = 500, 100


class FrameCounter(QObject):
    count = 0

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        self.count += event.type() == QEvent.Type.Paint
        return False


def run_until(done: Callable[[], bool], tick: Callable[[], object] = lambda: None) -> float:
    """Run the event loop, and return the longest time for which it did not come round."""
    loop, last_s, longest_s = QEventLoop(), time.perf_counter(), 0.0

    def come_round() -> None:
        nonlocal last_s, longest_s
        now_s = time.perf_counter()
        last_s, longest_s = now_s, max(longest_s, now_s - last_s)
        tick()
        if done():
            loop.quit()

    timer = QTimer(interval=4, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(come_round)
    timer.start()
    loop.exec()
    timer.stop()
    return longest_s


def live_until(window: Window, done: Callable[[], bool], tick=lambda: None) -> float:
    longest_s = run_until(lambda: done() or not window.runs.is_live, tick)
    assert window.runs.is_live, window.messages.log.toPlainText()
    return longest_s


def go_live(window: Window, settings: dict[str, object]) -> None:
    window.runs.set_live(False)
    run_until(lambda: not window.workbench.jobs.active)
    window.workbench.set_experiment(window.workbench.experiment.changed(settings))
    window.runs.set_live(True)


def pan(window: Window, share: float) -> tuple[float, float]:
    """Frames a second and the longest stall, with `share` of the record in view."""
    box, trace = window.trace.plot.box, window.trace.drawn.marks.piece.trace
    record_us, frames = len(trace.codes) * trace.dt_s * 1e6, FrameCounter()
    start_s, points = time.perf_counter(), window.runs.log.points
    # Long enough to take in the whole course of a shot, from the bench to the screen.
    last_shot = len(points) + 2

    def over() -> bool:
        return time.perf_counter() - start_s > PAN_S and len(points) >= last_shot

    def move() -> None:
        swing = 0.5 - 0.5 * np.cos(2 * (time.perf_counter() - start_s))
        left_us = record_us * (0.02 + swing * min(3 * share, 0.96 - share))
        box.setXRange(left_us, left_us + share * record_us, padding=0)

    window.trace.plot.view.viewport().installEventFilter(frames)
    stall_s = live_until(window, over, move)
    return frames.count / (time.perf_counter() - start_s), stall_s


def responsiveness(window: Window) -> Iterator[Figure]:
    window.show_page(window.trace)
    go_live(window, dict.fromkeys(QUICK) | {"reservoir.nodes": NODES})
    live_until(window, lambda: window.trace.drawn.marks.states_v.shape[1] == NODES)
    samples, before = len(window.trace.drawn.marks.piece.trace.codes), len(window.runs.log.points)
    assert samples >= 10_000_000
    shares = (0.9, 0.01, 1e-4, 1e-5)
    rates, stalls_s = zip(*(pan(window, share) for share in shares), strict=True)
    shots = len(window.runs.log.points) - before
    work = f"A trace of {samples:,} points, with {shots} live shots meanwhile"
    yield Figure(
        work=work, against="longest stall", value=1e3 * max(stalls_s), unit="ms", at_most=100
    )
    yield Figure(
        work=work,
        against="panning, at the slowest zoom",
        value=min(rates),
        unit="frames/s",
        at_least=30,
        detail=", ".join(
            f"{r:.0f} with {s:.3%} in view" for s, r in zip(shares, rates, strict=True)
        ),
    )


def memory(window: Window) -> Iterator[Figure]:
    go_live(window, QUICK)
    pages = (window.results, window.trace, window.states, window.columns)
    sizes_mb = []
    for shots in range(5, SHOTS + 1, 5):
        window.show_page(pages[shots // 5 % len(pages)])
        live_until(window, lambda shots=shots: len(window.runs.log.points) >= shots)
        processes = (psutil.Process(), *psutil.Process().children())
        sizes_mb.append(sum(process.memory_info().rss for process in processes) / 1e6)
    early_mb = np.median(sizes_mb[SETTLED // 10 : SETTLED // 5])
    late_mb = np.median(sizes_mb[-SETTLED // 10 :])
    shot = window.workbench.measurement.live_shot
    shot_mb = (shot.states.nbytes + shot.pieces[0].trace.codes.nbytes) / 1e6
    yield Figure(
        work=f"Memory at live shots {SHOTS - SETTLED // 2} to {SHOTS}",
        against=f"shots {SETTLED // 2} to {SETTLED}",
        value=late_mb / early_mb,
        at_most=1.05,
        detail=f"{late_mb:.0f} MB against {early_mb:.0f} MB, with shots of {shot_mb:.1f} MB",
    )


def measure() -> Iterator[Figure]:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication(["labrc"])
    application.setStyle("Fusion")
    with tempfile.TemporaryDirectory() as folder:
        store = QSettings(str(Path(folder) / "window.ini"), QSettings.Format.IniFormat)
        window = open_window(store, bench="realistic")
        window.resize(1366, 768)
        share_the_interpreter(window)
        try:
            # First, or the long traces' freed memory would hide a leak.
            yield from memory(window)
            yield from responsiveness(window)
        finally:
            window.workbench.close()
