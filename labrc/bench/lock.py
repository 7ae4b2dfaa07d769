"""One process at a time on each instrument."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from labrc.settings.bench import ROLES, Bench
from labrc_drivers import InstrumentError


def _lock_path(resource: str) -> Path:
    # The same instrument under its other spellings.
    address = re.sub(r"^([a-z]+)0::", r"\1::", resource.strip().lower())
    address = address.removesuffix("::instr").removesuffix("::inst0")
    digest = hashlib.sha256(address.replace("localhost", "127.0.0.1").encode()).hexdigest()
    # TMPDIR differs between users and shells, which would hide one's lock from the other.
    shared = os.name == "posix" and os.access("/tmp", os.W_OK)
    return Path("/tmp" if shared else tempfile.gettempdir()) / f"labrc-{digest[:24]}.lock"


@contextmanager
def bench_lock(bench: Bench) -> Iterator[None]:
    """The system frees these locks when a process ends, however it ends."""
    ports = {role: bench.port(role).resource for role in ROLES if bench.port(role).is_real}
    with ExitStack() as stack:
        for path, role in {_lock_path(address): role for role, address in ports.items()}.items():
            try:
                stack.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
            except Timeout:
                raise InstrumentError(
                    f"The {role} at {ports[role]} is in use by another labrc. "
                    "Wait for it to finish, or close it."
                ) from None
        yield
