"""The three ways to reach an emulator: a raw socket, VXI-11 and VICP."""

import contextlib
import select
import socket
import struct
import threading
from collections.abc import Iterator

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Instrument, Outcome
from labrc_simulator.emulators.scpi import Call

HOST = "127.0.0.1"
VICP_PORT = 1861
LONGEST_MESSAGE_BYTES = 300_000_000


class Connection:
    """One client. A raw socket, on which a line feed outside a block ends a message."""

    address = "TCPIP::{host}::{port}::SOCKET"

    def __init__(self, instrument: Instrument, peer: socket.socket) -> None:
        self.instrument = instrument
        self.peer = peer
        self.closing = instrument.wiring.closing

    def converse(self) -> None:
        buffer, held, end = bytearray(), b"", self.instrument.command_end
        while len(buffer) + len(held) < LONGEST_MESSAGE_BYTES and (data := self.peer.recv(1 << 20)):
            if end != b"\n":
                *messages, held = (held + data).split(end)
                data = b"".join(message + b"\n" for message in messages)
            buffer += data
            while b"\n" in data and (calls := scpi.take_message(buffer)) is not None:
                outcome = self.execute(calls)
                if outcome.reply and self.instrument.keeps_unread_replies:
                    self._send_in_turn(outcome)
                elif outcome.reply:
                    self.closing.wait(outcome.delay_s)
                    self.peer.sendall(outcome.reply)

    def _send_in_turn(self, outcome: Outcome) -> None:
        """A reply whose client has left goes to the next one, ahead of that one's own."""
        turn, unread = self.instrument.wiring.turn, self.instrument.unread_replies
        if outcome.delay_s:
            with turn:
                unread.append(outcome.reply)
            spoke = select.select([self.peer], [], [], outcome.delay_s)[0]
            if spoke and not self.peer.recv(1, socket.MSG_PEEK):
                return
        with turn:
            replies, unread[:] = list(unread), []
        for reply in replies if outcome.delay_s else [*replies, outcome.reply]:
            self.peer.sendall(reply)

    def execute(self, calls: list[Call]) -> Outcome:
        outcome = self.instrument.execute(calls)
        if outcome.link == "stall":
            self.closing.wait()
        if outcome.link != "keep":
            raise ConnectionAbortedError
        return outcome

    def answer(self, message: bytes) -> Outcome:
        """Run a message whose end the transport marked."""
        outcomes = [self.execute(calls) for calls in self.instrument.split(message)]
        return Outcome(
            reply=b"".join(outcome.reply for outcome in outcomes),
            delay_s=sum(outcome.delay_s for outcome in outcomes),
        )

    def receive(self, count: int) -> bytes:
        if count > LONGEST_MESSAGE_BYTES:
            raise ConnectionAbortedError
        data = bytearray()
        while len(data) < count:
            if not (more := self.peer.recv(min(count - len(data), 1 << 20))):
                raise ConnectionResetError
            data += more
        return bytes(data)


class VicpConnection(Connection):
    """Packets of flags, version, sequence number, a spare byte and a length."""

    address = "VICP::{host},{port}::INSTR"
    DATA, CLEAR, END = 0x80, 0x10, 0x01
    PACKET_BYTES = 1 << 20

    def converse(self) -> None:
        message = b""
        while True:
            flags, version, sequence, _, length = struct.unpack(">4BI", self.receive(8))
            if version != 1:
                return
            message = (b"" if flags & self.CLEAR else message) + self.receive(length)
            if flags & self.END:
                outcome, message = self.answer(message), b""
                self.closing.wait(outcome.delay_s)
                for start in range(0, len(outcome.reply), self.PACKET_BYTES):
                    data = outcome.reply[start : start + self.PACKET_BYTES]
                    end = self.END if start + len(data) == len(outcome.reply) else 0
                    header = struct.pack(">4BI", self.DATA | end, 1, sequence, 0, len(data))
                    self.peer.sendall(header + data)


class Vxi11Connection(Connection):
    """The core channel of VXI-11, as ONC RPC. The address has the port, so no portmapper runs."""

    address = "TCPIP::{host},{port}::INSTR"
    PROGRAM = 0x0607AF
    CREATE_LINK, WRITE, READ, READ_STATUS, TRIGGER, CLEAR, DESTROY_LINK = 10, 11, 12, 13, 14, 15, 23
    REMOTE_LOCAL_AND_LOCKS = (16, 17, 18, 19)
    FLAG_END, FLAG_TERMCHAR = 8, 128
    REASON_COUNT, REASON_TERMCHAR, REASON_END = 1, 2, 4
    UNSUPPORTED, TIMED_OUT = 8, 15
    LAST_FRAGMENT = 1 << 31

    _incoming = b""
    _outgoing = b""
    _delay_s = 0.0

    def converse(self) -> None:
        while True:
            record, mark = b"", 0
            while not mark & self.LAST_FRAGMENT:
                (mark,) = struct.unpack(">I", self.receive(4))
                record += self.receive(mark & ~self.LAST_FRAGMENT)
            call_id, _, _, program, _, procedure = struct.unpack_from(">6I", record)
            position = 24
            for _ in ("credentials", "verifier"):
                (length,) = struct.unpack_from(">I", record, position + 4)
                position += 8 + length + -length % 4
            known = program == self.PROGRAM
            reply = struct.pack(">6I", call_id, 1, 0, 0, 0, 0 if known else 1)
            if known and procedure:
                reply += self._call(procedure, record[position:])
            self.peer.sendall(struct.pack(">I", self.LAST_FRAGMENT | len(reply)) + reply)

    def _call(self, procedure: int, arguments: bytes) -> bytes:
        if procedure == self.CREATE_LINK:
            return struct.pack(">4I", 0, 1, 0, 1 << 20)
        if procedure == self.WRITE:
            flags, length = struct.unpack_from(">2I", arguments, 12)
            self._incoming += arguments[20 : 20 + length]
            if flags & self.FLAG_END:
                outcome, self._incoming = self.answer(self._incoming), b""
                self._outgoing, self._delay_s = outcome.reply, outcome.delay_s
            return struct.pack(">2I", 0, length)
        if procedure == self.READ:
            return self._read(*struct.unpack_from(">6I", arguments)[1:])
        if procedure == self.READ_STATUS:
            return struct.pack(">2I", 0, 16 if self._outgoing else 0)
        if procedure == self.TRIGGER:
            self.answer(b"*TRG")
        elif procedure == self.CLEAR:
            self._incoming = self._outgoing = b""
        elif procedure not in (self.DESTROY_LINK, *self.REMOTE_LOCAL_AND_LOCKS):
            return struct.pack(">I", self.UNSUPPORTED)
        return struct.pack(">I", 0)

    def _read(self, count: int, timeout_ms: int, _: int, flags: int, termchar: int) -> bytes:
        timeout_s = timeout_ms / 1000
        if not self._outgoing or self._delay_s > timeout_s:
            self.closing.wait(timeout_s)
            self._delay_s = max(0.0, self._delay_s - timeout_s)
            return struct.pack(">3I", self.TIMED_OUT, 0, 0)
        self.closing.wait(self._delay_s)
        self._delay_s = 0.0
        data, reason = self._outgoing[:count], 0
        if flags & self.FLAG_TERMCHAR and (end := data.find(termchar & 0xFF)) >= 0:
            data, reason = data[: end + 1], self.REASON_TERMCHAR
        self._outgoing = self._outgoing[len(data) :]
        reason |= self.REASON_COUNT if len(data) == count else 0
        reason |= 0 if self._outgoing else self.REASON_END
        return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)


CONNECTIONS = {"socket": Connection, "vicp": VicpConnection, "vxi11": Vxi11Connection}


def _bind(transport: str) -> tuple[socket.socket, str]:
    if transport == "vicp":
        # pyvisa-py 0.8 reaches VICP on its own port only, so that port is taken if it is free.
        with contextlib.suppress(OSError):
            return socket.create_server((HOST, VICP_PORT)), f"VICP::{HOST}::INSTR"
    server = socket.create_server((HOST, 0))
    return server, CONNECTIONS[transport].address.format(host=HOST, port=server.getsockname()[1])


@contextlib.contextmanager
def listen(instrument: Instrument) -> Iterator[str]:
    """Serve any number of clients, a thread each; give the VISA address."""
    server, address = _bind(instrument.transport)
    wake, alarm = socket.socketpair()
    clients: dict[socket.socket, threading.Thread] = {}

    def converse(peer: socket.socket) -> None:
        try:
            with peer, contextlib.suppress(OSError, struct.error):
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                CONNECTIONS[instrument.transport](instrument, peer).converse()
        finally:
            del clients[peer]

    def accept() -> None:
        while wake not in select.select([server, wake], [], [])[0]:
            with contextlib.suppress(OSError):
                peer, _ = server.accept()
                thread = clients[peer] = threading.Thread(
                    target=converse, args=(peer,), daemon=True
                )
                thread.start()

    acceptor = threading.Thread(target=accept, daemon=True)
    with server, wake, alarm:
        acceptor.start()
        try:
            yield address
        finally:
            alarm.send(b"!")
            acceptor.join()
            for peer, thread in clients.copy().items():
                with contextlib.suppress(OSError):
                    peer.shutdown(socket.SHUT_RDWR)
                thread.join(timeout=5)
