"""Where a transcript listens in on the instruments that are opened, or stands in for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from labrc_drivers.options import Options
from labrc_drivers.transport import Transport


class Tap(Protocol):
    def device(self, role: str, address: str, options: Options, make: Callable[[], Any]) -> Any: ...

    def transport(self, make: Callable[[], Transport]) -> Transport: ...


_taps: list[Tap] = []


@contextmanager
def tapped(tap: Tap) -> Iterator[None]:
    """For every thread, since a bench talks to its instruments side by side."""
    _taps.append(tap)
    try:
        yield
    finally:
        _taps.remove(tap)


def device(role: str, address: str, options: Options, make: Callable[[], Any]) -> Any:
    return _taps[-1].device(role, address, options, make) if _taps else make()


def transport(make: Callable[[], Transport]) -> Transport:
    return _taps[-1].transport(make) if _taps else make()
