"""Whose turn it is on a link, and how a thread that must switch off goes first."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field
from weakref import WeakSet

from labrc_drivers.transport import Transport

STALLED_AFTER_S = 0.1


@dataclass(eq=False)
class Turn:
    """One exchange."""

    thread: threading.Thread = field(default_factory=threading.current_thread)
    transport: Transport | None = None
    """None while it connects."""
    abandoned: bool = False
    """The link has gone on without it, so it may only close its own transport."""


class Turns:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self._current: Turn | None = None
        self._seizers: set[threading.Thread] = set()
        self._overruled: WeakSet[threading.Thread] = WeakSet()

    @property
    def seized_here(self) -> bool:
        return threading.current_thread() in self._seizers

    @property
    def shut_out(self) -> bool:
        return bool(self._seizers) and not self.seized_here

    def begin(self, turn: Turn, *, even_if_seized: bool = False) -> bool:
        """Wait for the link. False if another thread has seized it."""

        def refused() -> bool:
            return self.shut_out and not even_if_seized

        with self.changed:
            if self._current is not None and self._current.thread is turn.thread:
                # A signal handler has broken into this thread's own exchange.
                self._abandon(self._current)
            self.changed.wait_for(lambda: self._current is None or refused())
            if refused():
                return False
            self._current = turn
            return True

    def end(self, turn: Turn) -> None:
        with self.changed:
            if self._current is turn:
                self._current = None
                self.changed.notify_all()

    def seize(self, overruled: Collection[threading.Thread] = ()) -> bool:
        with self.changed:
            if threading.current_thread() in self._overruled:
                return False
            self._overruled.update(overruled)
            self._seizers.difference_update(overruled)
            turn = self._current
            # Another thread's off command is as urgent as ours.
            urgent = turn is not None and turn.thread in self._seizers
            self._seizers.add(threading.current_thread())
            self.changed.notify_all()
            if turn is None or urgent:
                return False
            if self.changed.wait_for(lambda: self._current is not turn, STALLED_AFTER_S):
                return False
            if turn.transport is not None and not turn.transport.cut():
                return False
            self._abandon(turn)
            return True

    def release(self) -> None:
        with self.changed:
            if threading.current_thread() not in self._overruled:
                self._seizers.clear()
                self.changed.notify_all()

    def pause(self, seconds: float) -> bool:
        """False as soon as another thread has seized the link."""
        with self.changed:
            return not self.changed.wait_for(lambda: self.shut_out, seconds)

    def _abandon(self, turn: Turn) -> None:
        turn.abandoned = True
        self._current = None
        self.changed.notify_all()
