"""One process at a time on each instrument."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from labrc.settings.bench import Bench
from labrc_drivers import InstrumentError


def lock_path(resource: str) -> Path:
    # The same instrument under its other spellings.
    address = re.sub(r"^([a-z]+)0::", r"\1::", resource.strip().lower())
    address = address.removesuffix("::instr").removesuffix("::inst0")
    digest = hashlib.sha256(address.replace("localhost", "127.0.0.1").encode()).hexdigest()
    # TMPDIR differs between users and shells, which would hide one's lock from the other.
    shared = os.name == "posix" and os.access("/tmp", os.W_OK)
    return Path("/tmp" if shared else tempfile.gettempdir()) / f"labrc-{digest[:24]}.lock"


@contextmanager
def address_lock(resource: str) -> Iterator[bool]:
    """Whether it was free. The system frees it when a process ends, however it ends."""
    lock = FileLock(lock_path(resource), timeout=0, mode=0o666, thread_local=False)
    with suppress(Timeout):
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        lock.release()


@contextmanager
def bench_lock(bench: Bench) -> Iterator[None]:
    ports = {name: port.resource for name, port in bench.ports.items() if port.is_real}
    with ExitStack() as stack:
        for name in {lock_path(address): name for name, address in ports.items()}.values():
            if not stack.enter_context(address_lock(ports[name])):
                raise InstrumentError(
                    f"The {name} at {ports[name]} is in use by another labrc. "
                    "Wait for it to finish, or close it."
                )
        yield
