"""How `labrc stop` reaches the labrc that holds an instrument.

Beside each address's lock lies a file of lines. Whoever takes the lock adds "held", and the
stopper adds "stop". The holder answers "heard", and later "off" or "failed". Each word is followed
by the output that it means.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from labrc.bench.lock import lock_path
from labrc.bench.stopping import Stop
from labrc.settings.bench import Bench
from labrc.settings.ports import KINDS

_POLL_S = 0.02
_TAIL_BYTES = 65536


def _path(bench: Bench, name: str) -> Path:
    return lock_path(bench.port(name).resource).with_suffix(".stop")


def _output(bench: Bench, name: str) -> str:
    """Alike in any two bench files that mean the same output."""
    port, spec = bench.port(name), bench.knob_specs.get(name)
    role = KINDS[spec.kind].role if spec else name
    return f"{role} {getattr(port, 'parameter', None) or port.channel or 1}"


def _open(path: Path, flags: int) -> int:
    # The folder is shared between users, so a link in it is not followed.
    flags |= getattr(os, "O_NOFOLLOW", 0)
    try:
        # Linux refuses O_CREAT on another user's file there.
        return os.open(path, flags)
    except FileNotFoundError:
        descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL)
        path.chmod(0o666)
        return descriptor


class Conversation:
    """The lines that an output's file gains from now on."""

    def __init__(self, bench: Bench, name: str) -> None:
        self._output = _output(bench, name)
        self._file = os.fdopen(_open(_path(bench, name), os.O_RDWR | os.O_APPEND), "a+b", 0)
        self._read_to = self._file.seek(0, os.SEEK_END)
        self.words: list[str] = []

    def say(self, word: str) -> None:
        with suppress(OSError):
            self._file.write(f"{word} {self._output}\n".encode())

    def rewind(self) -> None:
        """Also hear what was said since the lock was taken."""
        start = self._file.seek(max(0, self._read_to - _TAIL_BYTES))
        if (held := self._file.read().rfind(b"held ")) >= 0:
            self._read_to = start + held

    def listen(self) -> None:
        """A request at this address counts whichever output it names."""
        self._file.seek(self._read_to)
        lines, end, _ = self._file.read().rpartition(b"\n")
        self._read_to += len(lines + end)
        for line in lines.decode("ascii", "replace").splitlines():
            word, _, output = line.strip().partition(" ")
            if word == "stop" or output == self._output:
                self.words.append(word)

    def wait_for(self, words: set[str], limit_s: float) -> None:
        deadline_s = time.monotonic() + limit_s
        while not words.intersection(self.words) and time.monotonic() < deadline_s:
            time.sleep(_POLL_S / 2)
            self.listen()

    def close(self) -> None:
        self._file.close()


def note_holding(bench: Bench) -> None:
    """On taking the bench's lock, so that a stop which comes while it connects is not lost."""
    for name, port in bench.ports.items():
        if port.is_real and name != "scope":
            with suppress(OSError), closing(Conversation(bench, name)) as talk:
                talk.say("held")


@contextmanager
def stop_requests_heard(
    bench: Bench, outputs: Iterable[str], begin_stop: Callable[[], Stop]
) -> Iterator[None]:
    """For the holder of the bench's lock. `begin_stop` may be called on another thread."""
    talks: dict[str, Conversation] = {}
    for name in outputs:
        if bench.port(name).is_real:
            # Without the file, `labrc stop` still reaches the instrument by itself.
            with suppress(OSError):
                talks[name] = Conversation(bench, name)
                talks[name].rewind()
    owed: dict[str, Stop] = {}
    ending = threading.Event()

    def watch() -> None:
        while not ending.wait(_POLL_S) or owed:
            _obey(talks, begin_stop, owed)
            for name, stop in list(owed.items()):
                if stop.done[name].wait(_POLL_S if ending.is_set() else 0):
                    talks[name].say("failed" if name in stop.problems else "off")
                    del owed[name]

    # Here first, so that no output can come on before a stop that is already due.
    _obey(talks, begin_stop, owed)
    watcher = threading.Thread(target=watch, name="stop requests", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ending.set()
        watcher.join()
        for talk in talks.values():
            talk.close()


def _obey(
    talks: dict[str, Conversation], begin_stop: Callable[[], Stop], owed: dict[str, Stop]
) -> None:
    """`owed` gains each output that was asked for, with the stop whose outcome is to be told."""
    asked = set()
    for name, talk in talks.items():
        talk.listen()
        if "stop" in talk.words:
            asked.add(name)
        talk.words.clear()
    if asked:
        under_way = next((stop for stop in owed.values() if not stop.finished), None)
        stop = under_way or begin_stop()
        for name in asked:
            talks[name].say("heard")
            owed[name] = stop
