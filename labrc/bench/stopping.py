"""Switching outputs off side by side, light first, so that none waits for another's instrument."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from labrc.bench.switch import Switch
from labrc_drivers import InstrumentError
from labrc_drivers.errors import Stopped

STILL_ON = "may still be on"
"""In every message about an output that could not be switched off, so front ends can tell."""

_HEAD_START_S = 0.2
_LATE_COMMAND_S = 0.3


@dataclass(frozen=True, kw_only=True)
class Step:
    name: str
    title: str
    resource: str
    """Steps at one address share a conversation, and so a thread."""
    is_light: bool
    action: Callable[[], None]
    switch: Switch | None = None
    """Of an open session, which may have a command under way."""


class Stop:
    """One attempt on every output. `start` returns at once."""

    def __init__(self, steps: Iterable[Step], overruled: Iterable["Stop"] = ()) -> None:
        """A command of an `overruled` stop is cut short like any other, if it stalls."""
        self._overruled = {thread for stop in overruled for thread in stop.threads.values()}
        self._steps = sorted(steps, key=lambda step: not step.is_light)
        self.problems: dict[str, str] = {}
        """For each output that is not known to be safe, what to tell the user."""
        self.done = {step.name: threading.Event() for step in self._steps}
        at = {
            step.resource: threading.Thread(target=self._run, args=(step.resource,), name="stop")
            for step in self._steps
        }
        self.threads: dict[str, threading.Thread] = {
            step.name: at[step.resource] for step in self._steps
        }

    def start(self) -> "Stop":
        for thread in dict.fromkeys(self.threads.values()):
            thread.start()
        return self

    def run_here(self) -> None:
        """In place of `start`, where Python is ending and starts no more threads."""
        for resource in dict.fromkeys(step.resource for step in self._steps):
            self._run(resource)

    @property
    def finished(self) -> bool:
        return all(done.is_set() for done in self.done.values())

    def wait(self) -> None:
        for done in self.done.values():
            done.wait()

    def raise_problems(self) -> None:
        if problems := [self.problems[name] for name in self.done if name in self.problems]:
            raise InstrumentError("\n".join(problems))

    def _run(self, resource: str) -> None:
        steps = [step for step in self._steps if step.resource == resource]
        links = dict.fromkeys(step.switch.link for step in steps if step.switch)
        lights = [self.done[step.name] for step in self._steps if step.is_light]
        # Kept until the last output of this instrument is off: between two, a command under way
        # could otherwise go on to switch the second on.
        with ExitStack() as seized:
            settled_at_s = None
            for link in filter(None, links):
                seized.callback(link.release)
                with suppress(Exception):
                    if link.seize(self._overruled):
                        settled_at_s = time.monotonic() + _LATE_COMMAND_S
            for step in steps:
                if not step.is_light:
                    for done in lights:
                        done.wait(_HEAD_START_S / len(lights))
                try:
                    self._attempt(step, settled_at_s)
                    if step is steps[-1]:
                        # Before anyone who waits for the stop speaks again.
                        seized.close()
                finally:
                    self.done[step.name].set()

    def _attempt(self, step: Step, settled_at_s: float | None) -> None:
        """Until `settled_at_s`, the instrument may yet run a command that was cut short."""
        too_soon = settled_at_s is not None and time.monotonic() < settled_at_s
        try:
            try:
                step.action()
            except InstrumentError as error:
                if isinstance(error, Stopped) or getattr(error, "was_retried", False):
                    raise
                # A link that broke is reopened by the next command.
                step.action()
            if settled_at_s and too_soon and step.switch and step.switch.reading.state == "off":
                time.sleep(max(0.0, settled_at_s - time.monotonic()))
                step.switch.off()
        # One instrument's fault, of whatever kind, must not leave the next one on.
        except BaseException as error:
            advice = f"The {step.title} {STILL_ON}: switch it off by hand."
            self.problems[step.name] = f"{advice} {error}"
