"""Bytes to and from a VISA address, in bounded time whatever the peer does."""

import contextlib
import importlib.util
import re
import select
import socket
import struct
import sys
import time
from typing import Any, Protocol

import pyvisa
from pyvisa import rname
from pyvisa.constants import InterfaceType, StatusCode
from pyvisa.resources import MessageBasedResource

from labrc_drivers.errors import InstrumentError
from labrc_drivers.mends import mend_usb_writes, mend_vxi11_reads
from labrc_drivers.options import Options

CHUNK_BYTES = 256 * 1024
LINE_BYTES = 4096
VICP_PORT = 1861
GOODBYE_S = 1.0

# What pyvisa-py needs for each kind of link: modules, any one of which will do, and the cure.
LINK_PACKAGES = {
    "USB": (("usb",), "pyusb and the libusb library: pip install 'labrc[usb]'"),
    "ASRL": (("serial",), "pyserial: pip install 'labrc[serial]'"),
    "VICP": (("pyvicp",), "pyvicp: pip install 'labrc[vicp]'"),
    "GPIB": (
        ("gpib_ctypes", "gpib"),
        "gpib-ctypes (pip install gpib-ctypes) or linux-gpib, with the adapter's own driver; "
        'or set visa_library = "" to use a vendor VISA',
    ),
}


class Transport(Protocol):
    reply_end: str

    def allow(self, seconds: float) -> None:
        """Give what follows this long."""

    def write(self, message: bytes) -> None: ...

    def read(self, count: int) -> bytes:
        """Up to `count` bytes, whatever their values."""

    def read_line(self) -> bytes:
        """Up to and with the next line end, or `LINE_BYTES` of a longer line."""

    def try_read_line(self, patience_s: float) -> bytes | None:
        """None if no line comes in this time; the connection can still be used."""

    def drain(self, at_most_s: float = GOODBYE_S) -> None:
        """Wait until the instrument has run all that was sent. Only `close` follows."""

    def cut(self) -> bool:
        """From another thread, make the call under way fail now. False if that cannot be done."""

    def close(self, *, politely: bool) -> None: ...


class GuardedSocket(socket.socket):
    """Raises where pyvisa-py and pyvicp would spin or block for ever.

    They take a closed peer for a silent one, and wait without limit for room to write.
    """

    deadline_s = 0.0
    patience_s = 0.0

    @classmethod
    def replace(cls, plain: socket.socket, patience_s: float) -> "GuardedSocket":
        guarded = cls(plain.family, plain.type, plain.proto, plain.detach())
        guarded.patience_s = patience_s
        # Otherwise a query that follows a command waits 40 ms for the command's ACK.
        with contextlib.suppress(OSError):
            guarded.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return guarded

    def _start(self, at_most_s: float = float("inf")) -> float:
        left_s = min(self.deadline_s - time.monotonic(), at_most_s)
        if left_s <= 0:
            raise TimeoutError
        self.settimeout(left_s)
        return left_s

    def cut(self) -> bool:
        with contextlib.suppress(OSError):
            # So that closing drops what has not yet left, which may be an "on".
            linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            self.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_RDWR)
        return True

    def drain(self, at_most_s: float = GOODBYE_S) -> None:
        # The peer closes its side once it has read to the end of ours.
        self.deadline_s = time.monotonic() + at_most_s
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_WR)
            while True:
                self.recv(CHUNK_BYTES)

    def recv(self, *args: Any) -> bytes:
        self._start()
        if data := super().recv(*args):
            return data
        raise ConnectionResetError("the instrument closed the link")

    def recv_into(self, *args: Any, **kwargs: Any) -> int:
        self._start()
        count = super().recv_into(*args, **kwargs)
        if count == 0:
            raise ConnectionResetError("the instrument closed the link")
        return count

    def sendall(self, *args: Any) -> None:
        self._start()
        super().sendall(*args)

    def send(self, data: Any, *flags: Any) -> int:
        left_s = self._start(self.patience_s)
        super().sendall(data, *flags)
        # Leave room for the next piece, since pyvisa-py's own wait for it has no timeout.
        if not select.select([], [self], [], left_s)[1]:
            raise TimeoutError
        return len(data)


class VisaTransport:
    reply_end = "\n"

    def __init__(self, address: str, interface: str, options: Options) -> None:
        # The manager is shared by every instrument, so it is never closed.
        manager = pyvisa.ResourceManager(options.visa_library)
        resource: Any = manager.open_resource(
            address,
            open_timeout=round(1000 * options.timeout_s),
            resource_pyclass=MessageBasedResource if interface == "VICP" else None,
        )
        self._resource = resource
        self._socket: GuardedSocket | None = None
        self._allowed_s = 0.0
        self._deadline_s = 0.0
        try:
            # A vendor VISA's alias, such as COM3, shows its kind only once it is open.
            interface = interface or InterfaceType(resource.interface_type).name.upper()
            self._serial = interface == "ASRL"
            self._mend_session(options.timeout_s)
            self.allow(options.timeout_s)
            if self._serial and options.baud_rate is not None:
                self._resource.baud_rate = options.baud_rate
            if interface in ("USB", "GPIB"):
                # These keep half a message across a reconnect. Not every back end can clear.
                with contextlib.suppress(pyvisa.VisaIOError):
                    self._resource.clear()
        except BaseException:
            self.close(politely=False)
            raise

    def _mend_session(self, patience_s: float) -> None:
        session: Any = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        inner: Any = getattr(session, "interface", None)
        if isinstance(inner, socket.socket):
            self._socket = session.interface = GuardedSocket.replace(inner, patience_s)
            session.max_recv_size = CHUNK_BYTES
        elif isinstance(getattr(inner, "sock", None), socket.socket):
            self._socket = inner.sock = GuardedSocket.replace(inner.sock, patience_s)
        if hasattr(inner, "device_read"):
            mend_vxi11_reads(inner, self._left_ms)
        elif hasattr(inner, "_btag"):
            mend_usb_writes(inner, self._left_ms)

    def _left_ms(self) -> int:
        return max(1, round(1000 * (self._deadline_s - time.monotonic())))

    def allow(self, seconds: float) -> None:
        if seconds != self._allowed_s:
            self._resource.timeout = max(1, round(1000 * seconds))
            self._allowed_s = seconds
        self._deadline_s = time.monotonic() + seconds
        if self._socket is not None:
            self._socket.deadline_s = self._deadline_s

    def write(self, message: bytes) -> None:
        self._resource.write_raw(message)

    def _end_reads_at(self, termination: str | None) -> None:
        if self._resource.read_termination != termination:
            self._resource.read_termination = termination

    def read(self, count: int) -> bytes:
        # With a termination set, every line feed in a block would end one slow read.
        self._end_reads_at(None)
        return self._resource.read_bytes(count, chunk_size=count, break_on_termchar=True)

    def read_line(self) -> bytes:
        if self._serial:
            # Whether replies end in CR, LF or both is a front-panel setting.
            line = b""
            while len(line) < LINE_BYTES and not line.endswith((b"\r", b"\n")):
                line += self._resource.read_bytes(1)
            return line.replace(b"\r", b"\n")
        self._end_reads_at(self.reply_end)
        return self._resource.read_bytes(LINE_BYTES, break_on_termchar=True)

    def try_read_line(self, patience_s: float) -> bytes | None:
        self.allow(patience_s)
        if self._socket is not None:
            # Over VXI-11 it is the instrument that times out, and its word of that must be read.
            self._socket.deadline_s += self._socket.patience_s
        try:
            return self.read_line()
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return None

    def drain(self, at_most_s: float = GOODBYE_S) -> None:
        if self._socket is not None:
            self._socket.drain(at_most_s)

    def cut(self) -> bool:
        return self._socket is not None and self._socket.cut()

    def close(self, *, politely: bool) -> None:
        if self._socket is not None:
            self.allow(min(GOODBYE_S, self._socket.patience_s))
            if not politely:
                # VXI-11 would wait for a stalled instrument to acknowledge the goodbye.
                with contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
        self._resource.close()


class VicpTransport:
    """pyvicp, called directly: pyvisa-py 0.8 takes a VICP address's port for part of the host."""

    reply_end = "\n"

    def __init__(self, host_and_port: str, timeout_s: float) -> None:
        import pyvicp

        host, _, port = host_and_port.partition(",")
        self._client = pyvicp.Client(host, int(port or VICP_PORT), timeout=timeout_s)
        self._socket = self._client._socket = GuardedSocket.replace(self._client._socket, timeout_s)

    def allow(self, seconds: float) -> None:
        self._socket.deadline_s = time.monotonic() + seconds

    def write(self, message: bytes) -> None:
        self._client.send(message)

    def read(self, count: int) -> bytes:
        return bytes(self._client.receive(count))

    def read_line(self) -> bytes:
        return self.read(LINE_BYTES)

    def try_read_line(self, patience_s: float) -> bytes | None:
        return self.read_line() if select.select([self._socket], [], [], patience_s)[0] else None

    def drain(self, at_most_s: float = GOODBYE_S) -> None:
        self._socket.drain(at_most_s)

    def cut(self) -> bool:
        return self._socket.cut()

    def close(self, *, politely: bool) -> None:
        self._socket.close()


def open_transport(address: str, options: Options) -> Transport:
    if options.visa_library != "@py":
        # A vendor VISA also takes its own aliases, which pyvisa cannot parse.
        kind = next((kind for kind in LINK_PACKAGES if address.upper().startswith(kind)), "")
        try:
            pyvisa.ResourceManager(options.visa_library)
        except (OSError, ValueError) as error:
            raise InstrumentError(
                f"the VISA library {options.visa_library!r} does not load ({error}). "
                'Install it, or set visa_library = "@py".'
            ) from error
        return VisaTransport(address, kind, options)
    if port := re.fullmatch(r"COM(\d+)|(/dev/\S+)", address, re.IGNORECASE):
        address = f"ASRL{port[1] or port[2]}::INSTR"
    try:
        parsed: Any = rname.parse_resource_name(address)
    except rname.InvalidResourceName as error:
        raise InstrumentError(
            "this is no VISA address. Write one like TCPIP::HOST::INSTR, "
            "TCPIP::HOST::5025::SOCKET, USB0::0x1313::0x804F::SERIAL::INSTR or ASRL3::INSTR."
        ) from error
    kind = parsed.interface_type
    modules, needs = LINK_PACKAGES.get(kind, ((), ""))
    missing = InstrumentError(f"this kind of link needs {needs}.")
    if modules and not any(importlib.util.find_spec(module) for module in modules):
        raise missing
    if kind == "VICP":
        return VicpTransport(parsed.host_address, options.timeout_s)
    try:
        return VisaTransport(address, kind, options)
    except ValueError as error:
        # The package is there, but the system library under it is not.
        if modules and "install" in str(error).lower():
            raise missing from error
        raise
