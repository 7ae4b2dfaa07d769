"""A SCPI conversation that reports its faults and finds its place again after them."""

import contextlib
import dataclasses
import functools
import logging
import math
import re
import time
from collections import deque
from collections.abc import Collection, Iterator
from threading import Thread, Timer

import numpy as np
from numpy.typing import NDArray
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from labrc_drivers import tap
from labrc_drivers.errors import InstrumentError, LinkError, Stopped
from labrc_drivers.manners import Manners
from labrc_drivers.options import Options
from labrc_drivers.transport import CHUNK_BYTES, GOODBYE_S, LINE_BYTES, Transport, open_transport
from labrc_drivers.turns import STALLED_AFTER_S, Turn, Turns

log = logging.getLogger("labrc.scpi")

SLOWEST_UPLOAD_BYTES_PER_S = 500e3
LONGEST_BLOCK_PREFIX = 32
FIRST_WORD_S = 0.3
IDENTITY = re.compile(r"(?:\*IDN )?([A-Za-z][\w .&/()+-]{1,60}(?:,[ -~]{0,100}){3})")


class GarbledReplyError(Exception):
    """What came back cannot be the answer to what was asked."""


class Link:
    """One instrument's link. After a fault or an interrupt, the next call connects again."""

    def __init__(
        self, name: str, address: str, options: Options, manners: Manners | None = None
    ) -> None:
        self.name = name
        self.manners = manners or Manners()
        if options.baud_rate is None:
            options = dataclasses.replace(options, baud_rate=self.manners.baud_rate)
        self.address = address
        self.identity = ""
        self.greeting: tuple[str, ...] = ()
        """Sent again on every new connection."""
        self._options = options
        self._transport: Transport | None = None
        self._in_step = False
        self._closed = False
        self._users = 1
        self._blocks_have_end: bool | None = None
        self._sent_at_s = -math.inf
        self._unanswered: deque[str] = deque(maxlen=12)
        self._turns = Turns()
        self._last_turn = Turn()
        with self._exchange("*IDN?"):
            pass

    def error(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.name} at {self.address}: {problem}")

    def write(self, command: str) -> None:
        with self._exchange(command) as transport:
            self._send(transport, command)
            self._unanswered.append(command)

    def write_bytes(self, command: str, payload: bytes) -> None:
        """Send `command` and, directly after it, `payload`, as one message."""
        summary = f"{command}<{len(payload)} bytes>"
        with self._exchange(summary, len(payload) / SLOWEST_UPLOAD_BYTES_PER_S) as transport:
            log.debug("%s > %s", self.address, summary)
            self._put(transport, command.encode("ascii") + payload)
            self._unanswered.append(summary)

    def write_block(self, command: str, payload: bytes) -> None:
        """Send `command` with `payload` as an IEEE 488.2 definite-length block."""
        count = str(len(payload))
        self.write_bytes(f"{command}#{len(count)}{count}", payload)

    def query(self, command: str, *, extra_s: float = 0.0) -> str:
        with self._exchange(command, extra_s) as transport:
            self._send(transport, command)
            return self._read_reply(transport, command, transport.read_line())

    def try_query(self, command: str, patience_s: float) -> str | None:
        """Ask what the instrument may not know. None if it stays silent, yet answers *IDN?."""
        with self._exchange(command) as transport:
            self._send(transport, command)
            line: bytes | None = b"\n"
            for _ in range(3):
                # Skip the second half of a CR LF, and the answer to a *IDN? that was sent twice.
                if line is not None and line.strip() in (b"", self.identity.encode()):
                    line = transport.try_read_line(min(patience_s, self._options.timeout_s))
            transport.allow(self._options.timeout_s)
            if line is not None:
                return self._read_reply(transport, command, line)
            _, was_only_late = self._ask_identity(transport)
        return self.query(command) if was_only_late else None

    def query_block(self, command: str, *, max_bytes: int) -> NDArray[np.uint8]:
        """The bytes of a definite-length block. Each chunk of it gets the whole timeout."""
        with self._exchange(command) as transport:
            self._send(transport, command)
            count = self._read_block_header(transport)
            if count > max_bytes:
                raise GarbledReplyError(f"a block of {count} bytes came, for {max_bytes} at most")
            block = np.empty(count, np.uint8)
            filled = 0
            try:
                while filled < count:
                    transport.allow(self._options.timeout_s)
                    chunk = transport.read(min(CHUNK_BYTES, count - filled))
                    if not chunk:
                        raise TimeoutError
                    block[filled : filled + len(chunk)] = np.frombuffer(chunk, np.uint8)
                    filled += len(chunk)
                end = self._read_block_end(transport)
            except (OSError, VisaIOError) as error:
                raise GarbledReplyError(
                    f"the block ended short of its {count} bytes ({self._explain(error)})"
                ) from error
            if end.strip(b"\r\n"):
                raise GarbledReplyError(f"the block ran past its {count} bytes")
            log.debug("%s < <block of %d bytes>", self.address, count)
            self._unanswered.clear()
            return block

    def seize(self, overruled: Collection[Thread] = ()) -> bool:
        """Go first: until `release`, threads that have not seized get `Stopped` and send nothing.

        The command under way may finish. If it stalls on a network link it is cut short, and the
        result is True: the instrument may yet run what it had received, so read the output again
        a little later. Over USB, GPIB and serial lines the next command waits for it.
        The `overruled` threads lose what they have seized, and can neither seize nor release again.
        """
        return self._turns.seize(overruled) or self._cut_if_silent()

    def release(self) -> None:
        """Let every thread talk again. Any thread may call it."""
        self._turns.release()
        if self._closed:
            self.close()

    def pause(self, seconds: float) -> None:
        """Sleep, but raise `Stopped` as soon as another thread seizes the link."""
        if not self._turns.pause(seconds):
            raise self._stopped("the wait was given up")

    def join(self) -> bool:
        """Count one more driver on this link. False if it is closed."""
        with self._turns.changed:
            if self._closed or not self._users:
                return False
            self._users += 1
            return True

    def leave(self) -> None:
        """The last driver to leave closes the link."""
        with self._turns.changed:
            self._users -= 1
            is_last = self._users <= 0
        if is_last:
            self.close()

    def close(self) -> None:
        """A thread that has seized the link can still switch off until `release`."""
        turn = Turn()
        try:
            self._turns.begin(turn, even_if_seized=True)
            self._closed = True
            self._take_over(turn)
            self._hang_up()
        finally:
            self._turns.end(turn)

    def _cut_if_silent(self) -> bool:
        """A write returns at once, but its command is under way until some answer follows it."""
        if not (self._turns.seized_here and self._in_step and self._unanswered):
            return False
        try:
            with self._exchange("*IDN?") as transport:
                patience = Timer(STALLED_AFTER_S, transport.cut)
                patience.start()
                try:
                    self._ask_identity(transport)
                finally:
                    patience.cancel()
        except LinkError:
            return True
        self._unanswered.clear()
        return False

    def _stopped(self, what: str) -> Stopped:
        return Stopped(f"{self.name} at {self.address}: {what}, since the bench is being stopped.")

    def _read_reply(self, transport: Transport, command: str, line: bytes) -> str:
        for lines_left in reversed(range(4)):
            reply = line.decode("latin-1").strip()
            log.debug("%s < %s", self.address, reply[:200])
            if len(line) >= LINE_BYTES or not reply.isascii():
                break
            # Skip the second half of a CR LF, and the answer to a *IDN? that timed out.
            if reply and (command == "*IDN?" or not self._ends_in_identity(reply)):
                self._unanswered.clear()
                return reply
            if lines_left:
                line = transport.read_line()
        raise GarbledReplyError(f"the reply {line[:40]!r} is no line of text")

    def _send(self, transport: Transport, command: str) -> None:
        log.debug("%s > %s", self.address, command)
        self._put(transport, command.encode("ascii"))

    def _put(self, transport: Transport, message: bytes) -> None:
        if (wait_s := self._sent_at_s + self.manners.gap_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        transport.reply_end = self.manners.reply_end
        transport.write(message + self.manners.command_end)
        self._sent_at_s = time.monotonic()

    def _read_block_end(self, transport: Transport) -> bytes:
        if not self.manners.after_block:
            return transport.read_line()
        self._send(transport, self.manners.after_block)
        line = transport.read_line()
        has_end = line == self.manners.command_end
        # A block that is short by its line end's length swallows that, and seems to have none.
        if self._blocks_have_end not in (None, has_end):
            raise GarbledReplyError("one block had a line end and another none, so one was short")
        self._blocks_have_end = has_end
        if (transport.read_line() if has_end else line).strip() != b"1":
            raise GarbledReplyError("the block was not as long as its header said")
        return b""

    @staticmethod
    def _read_block_header(transport: Transport) -> int:
        prefix = b""
        while (byte := transport.read(1)) != b"#":
            prefix += byte
            # A Siglent scope ends a block with two line feeds, and the second is still here.
            if prefix == b"\n":
                continue
            if byte in (b"", b"\n") or len(prefix) > LONGEST_BLOCK_PREFIX:
                raise GarbledReplyError(f"the reply {prefix!r} is no block")
        width = transport.read(1)
        digits = transport.read(int(width)) if width.isdigit() and width != b"0" else b""
        if not digits.isdigit() or len(digits) != int(width):
            raise GarbledReplyError(f"the block header {b'#' + width + digits!r} has no length")
        return int(digits)

    @contextlib.contextmanager
    def _exchange(self, command: str, extra_s: float = 0.0) -> Iterator[Transport]:
        turn = Turn()
        try:
            if not self._turns.begin(turn):
                raise self._stopped(f"'{command}' was not sent")
            if self._closed and not self._turns.seized_here:
                raise self.error(f"'{command}' was not sent: the link is closed. Open it again.")
            self._take_over(turn)
            try:
                transport = self._transport if self._in_step else None
                # Stays False if anything, Ctrl-C included, ends the exchange early.
                self._in_step = False
                if transport is None:
                    transport = self._connect(turn)
                transport.allow(self._options.timeout_s + extra_s)
                yield transport
            # The back ends raise many kinds, down to a bare Exception.
            except Exception as error:
                with self._turns.changed:
                    if not turn.abandoned:
                        raise self._failure(command, error) from error
            with self._turns.changed:
                if turn.abandoned:
                    raise self._stopped(f"'{command}' was cut short")
                self._in_step = True
                self._turns.end(turn)
        finally:
            self._turns.end(turn)
            if turn.abandoned:
                self._close_transport(turn.transport, politely=False)

    def _take_over(self, turn: Turn) -> None:
        with self._turns.changed:
            if self._last_turn.abandoned:
                self._in_step = False
                # Another thread closes its own; this thread's is drained before the next opens.
                if self._last_turn.thread is not turn.thread:
                    self._transport = None
            self._last_turn, turn.transport = turn, self._transport

    def _failure(self, command: str, error: Exception) -> InstrumentError:
        after = f" (after '{'; '.join(self._unanswered)}')" if self._unanswered else ""
        self._hang_up()
        if isinstance(error, Stopped):
            return self._stopped(f"'{command}' was not sent")
        if isinstance(error, InstrumentError):
            return self.error(f"'{command}' was not sent: {error}")
        problem = f"'{command}'{after} failed: {self._explain(error)}"
        log.debug("%s ! %s", self.address, problem)
        return LinkError(
            f"{self.name} at {self.address}: {problem}. Check the address, the cable, "
            "that the instrument is on and that no other program holds it. "
            "If it is only slow, raise timeout_s."
        )

    def _explain(self, error: Exception) -> str:
        status = getattr(error, "error_code", None)
        if isinstance(error, TimeoutError) or status == StatusCode.error_timeout:
            return f"no answer within {self._options.timeout_s:g} s"
        if status == StatusCode.error_io:
            return "the instrument stopped responding"
        if isinstance(error, ConnectionRefusedError):
            return "the connection was refused"
        if isinstance(error, ConnectionError):
            return "the link was dropped"
        return str(error).rstrip(".") or type(error).__name__

    def _connect(self, turn: Turn) -> Transport:
        if turn.transport is not None:
            # After Ctrl-C, an "on" still on its way must not land after the new link's "off".
            turn.transport.drain(STALLED_AFTER_S if self._turns.seized_here else GOODBYE_S)
        with self._turns.changed:
            if turn.abandoned:
                raise Stopped
            self._hang_up()
            turn.transport = None
        log.debug("%s connecting", self.address)
        transport = tap.transport(lambda: open_transport(self.address, self._options))
        with self._turns.changed:
            turn.transport = transport
            if turn.abandoned:
                raise Stopped
            self._transport = transport
        identity, _ = self._ask_identity(transport)
        if self.identity and identity != self.identity:
            raise InstrumentError(
                f"'{identity}' now answers in place of '{self.identity}'. Check the address."
            )
        self.identity = identity
        for command in self.greeting:
            self._send(transport, command)
        if self._turns.shut_out:
            raise Stopped
        return transport

    def _ask_identity(self, transport: Transport) -> tuple[str, bool]:
        """The answer to *IDN?, and whether something unread came before it and was dropped."""
        deadline_s = time.monotonic() + self._options.timeout_s
        transport.allow(self._options.timeout_s)
        if self.manners.identify is not None:
            return self.manners.identify(functools.partial(self._ask_plainly, transport)), False
        self._send(transport, "*IDN?")
        early = self._find_command_end(transport)
        stale = ""
        while time.monotonic() < deadline_s:
            try:
                line, early = (early or transport.read_line()).decode("latin-1").strip(), None
            except (TimeoutError, VisaIOError):
                if not stale:
                    raise
                break
            match = IDENTITY.fullmatch(self.identity if self._ends_in_identity(line) else line)
            log.debug("%s < %s", self.address, line if match else f"<{len(line)} stale bytes>")
            if match:
                return match[1], bool(stale)
            stale = line or stale
        raise GarbledReplyError(f"*IDN? gave {stale[:60]!r}, not maker, model, serial and firmware")

    def _ends_in_identity(self, line: str) -> bool:
        return bool(self.identity) and line.endswith(self.identity)

    def _ask_plainly(self, transport: Transport, command: str) -> str:
        self._send(transport, command)
        return self._read_reply(transport, command, transport.read_line())

    def _find_command_end(self, transport: Transport) -> bytes | None:
        """A Red Pitaya runs nothing until a CR LF comes. Returns a line that came without one."""
        is_socket = self.address.upper().endswith("::SOCKET")
        if self.identity or not is_socket or self.manners.command_end != b"\n":
            return None
        line = transport.try_read_line(min(FIRST_WORD_S, self._options.timeout_s / 4))
        transport.allow(self._options.timeout_s)
        if line is None:
            transport.write(b"\r\n*IDN?\r\n")
        return line

    def _hang_up(self) -> None:
        politely, self._in_step = self._in_step, False
        transport, self._transport = self._transport, None
        self._unanswered.clear()
        self._blocks_have_end = None
        self._close_transport(transport, politely=politely)

    def _close_transport(self, transport: Transport | None, *, politely: bool) -> None:
        if transport is not None:
            try:
                transport.close(politely=politely)
            except Exception as error:
                log.debug("%s ! closing: %s", self.address, error)
