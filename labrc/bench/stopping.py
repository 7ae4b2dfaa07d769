"""Switching outputs off side by side, light first, so that none waits for another's instrument."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from labrc_drivers import InstrumentError
from labrc_drivers.errors import Stopped

STILL_ON = "may still be on"
"""In every message about an output that could not be switched off, so front ends can tell."""

_HEAD_START_S = 0.2


@dataclass(frozen=True, kw_only=True)
class Step:
    name: str
    title: str
    resource: str
    """Steps at one address share a conversation, and so a thread."""
    is_light: bool
    action: Callable[[], None]


class Stop:
    """One attempt on every output. `start` returns at once."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = sorted(steps, key=lambda step: not step.is_light)
        self.problems: dict[str, str] = {}
        """For each output that is not known to be safe, what to tell the user."""
        self.done = {step.name: threading.Event() for step in self._steps}
        at = {
            step.resource: threading.Thread(target=self._run, args=(step.resource,), name="stop")
            for step in self._steps
        }
        self.threads = {step.name: at[step.resource] for step in self._steps}

    def start(self) -> "Stop":
        for thread in dict.fromkeys(self.threads.values()):
            thread.start()
        return self

    def run_here(self) -> None:
        """In place of `start`, where Python is ending and starts no more threads."""
        for step in self._steps:
            self._attempt(step)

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
        lights = [self.done[step.name] for step in self._steps if step.is_light]
        for step in self._steps:
            if step.resource == resource:
                if not step.is_light:
                    for done in lights:
                        done.wait(_HEAD_START_S / len(lights))
                self._attempt(step)

    def _attempt(self, step: Step) -> None:
        try:
            try:
                step.action()
            except InstrumentError as error:
                if isinstance(error, Stopped) or getattr(error, "was_retried", False):
                    raise
                # A link that broke is reopened by the next command.
                step.action()
        # One instrument's fault, of whatever kind, must not leave the next one on.
        except BaseException as error:
            advice = f"The {step.title} {STILL_ON}: switch it off by hand."
            self.problems[step.name] = f"{advice} {error}"
        finally:
            self.done[step.name].set()
