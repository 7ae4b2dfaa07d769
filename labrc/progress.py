"""How long work reports to a front end, and how a front end stops it."""

import logging
import threading
from collections.abc import Callable

from labrc.errors import Cancelled

_log = logging.getLogger("labrc")


class Progress:
    """Passed to every long function. Callbacks run on the thread that does the work.

    `on_step(stage, done, total)` follows the work. `on_warning` gets what the user should know,
    and `on_request` what the user must do by hand, returning once it is done. Both default to
    the `labrc` logger.
    """

    def __init__(
        self,
        on_step: Callable[[str, int, int], None] | None = None,
        *,
        on_warning: Callable[[str], None] | None = None,
        on_request: Callable[[str], None] | None = None,
    ) -> None:
        self._on_step = on_step
        self._on_warning = on_warning or _log.warning
        self._on_request = on_request or _log.warning
        self._cancelled = threading.Event()

    def step(self, stage: str, done: int = 0, total: int = 1) -> None:
        """Report progress; raises `Cancelled` if the work should stop."""
        if self._on_step:
            self._on_step(stage, done, total)
        self.check()

    def warn(self, message: str) -> None:
        self._on_warning(message)

    def request(self, message: str) -> None:
        self._on_request(message)

    def cancel(self) -> None:
        """Stop the work at its next check. Any thread may call this."""
        self._cancelled.set()

    def check(self) -> None:
        if self._cancelled.is_set():
            raise Cancelled("Cancelled.")

    def wait(self, duration_s: float) -> None:
        """Pause, but wake at once on a cancel."""
        self._cancelled.wait(duration_s)
        self.check()

    def nested(self) -> "Progress":
        """For inner work: the same warnings and cancel, but its steps are not shown."""
        inner = Progress(on_warning=self._on_warning, on_request=self._on_request)
        inner._cancelled = self._cancelled
        return inner
