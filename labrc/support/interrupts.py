"""Making every signal that ends a run pass through its shutdown."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

_TERMINATING = [
    getattr(signal, name)
    for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]
ENDING_SIGNALS = [signal.SIGINT, *_TERMINATING]


class Terminated(KeyboardInterrupt):
    """SIGTERM, SIGQUIT or a closed terminal, which unwind the stack as Ctrl-C does."""

    @property
    def signal_number(self) -> int:
        return int(self.args[0])


@contextmanager
def _handling(
    signals: list[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    # Only the main thread may set handlers, and only it is interrupted.
    on_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in signals if on_main}
    try:
        yield
    finally:
        for number, old_handler in previous.items():
            # A script may have set a handler of its own within the block.
            if signal.getsignal(number) is handler:
                signal.signal(number, old_handler or signal.SIG_DFL)


def _unwind(number: int, frame: FrameType | None) -> NoReturn:
    raise Terminated(number)


def unwinds(number: int) -> bool:
    """Whether this signal now ends the work in hand with a `KeyboardInterrupt`."""
    return signal.getsignal(number) in (_unwind, signal.default_int_handler)


@contextmanager
def termination_unwinds() -> Iterator[None]:
    """Signals that the program ignores or handles itself are left alone."""
    with _handling([n for n in _TERMINATING if signal.getsignal(n) == signal.SIG_DFL], _unwind):
        yield


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Finish the block first, then deliver any Ctrl-C or SIGTERM that came during it."""
    held: list[int] = []
    with _handling(ENDING_SIGNALS, lambda number, frame: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
