"""Emulators with a bench file, and events for what happens to them."""

import threading
from contextlib import contextmanager

from labrc.bench.emulation import emulated_bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import load_experiment

PATIENCE_S = 60


@contextmanager
def lab(folder, settings=None, **families):
    """Yields the bench, which is also in `folder`/lab.toml, and its emulators by role."""
    with emulated_bench(load_bench("realistic"), load_experiment(None), families) as (
        bench,
        served,
    ):
        path = folder / "lab.toml"
        path.write_text(load_bench(bench, settings).to_toml())
        yield load_bench(path), served.instruments


def turned(emulator, on):
    """An event for the next time that its output goes to this state."""
    event, changed, was = threading.Event(), emulator.changed, [emulator.output_on]

    def note():
        changed()
        if emulator.output_on == on != was[0]:
            event.set()
        was[0] = emulator.output_on

    emulator.changed = note
    return event


def silenced(emulator, pattern=""):
    """It answers nothing from that command on. The event is set once one has been swallowed."""
    event, strike = threading.Event(), emulator._strike

    def note(command, *kinds):
        if fault := strike(command, *kinds):
            emulator.stall(once=False)
            event.set()
        return fault

    emulator._strike = note
    emulator.stall(pattern)
    return event


def in_background(work):
    """The thread, and the list that gets what `work` raises."""
    raised = []

    def run():
        try:
            work()
        except Exception as error:
            raised.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread, raised
