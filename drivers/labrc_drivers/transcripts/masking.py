"""Taking addresses and serial numbers out of a transcript, so that it can be shared."""

import re
from collections.abc import Iterable
from pathlib import Path

SHORTEST_SOUGHT = 4
"""A shorter serial number is masked only within its identity: elsewhere it may be a value."""
DESCRIPTOR, SERIAL_IN_DESCRIPTOR = b"WAVEDESC", 92
# How a finding starts. PyMeasure's and QCoDeS's instruments are known by nothing else.
_IDENTITY_IN_PROSE = re.compile(r"^[A-Za-z][^,;]*,[^,;]+, ?[^,;\s]{4,},(?=[^;]*;)")
_HOST = re.compile(r"(?:TCPIP|VICP)\d*::(\[[^]]+\]|[^:,]+)", re.IGNORECASE)


def stand_in(address: str, number: int) -> str:
    """An address of the same kind, since drivers may go by the kind."""
    upper = address.upper()
    if upper.startswith("TCPIP"):
        is_socket = upper.endswith("::SOCKET")
        return f"TCPIP::host-{number}.invalid::" + ("0::SOCKET" if is_socket else "INSTR")
    kinds = {
        "VICP": f"VICP::host-{number}.invalid::INSTR",
        "USB": f"USB0::0::0::device-{number}::INSTR",
        "GPIB": f"GPIB0::device-{number}::INSTR",
        "ASRL": f"ASRLport-{number}::INSTR",
    }
    return next((one for kind, one in kinds.items() if upper.startswith(kind)), f"name-{number}")


class Mask:
    def __init__(
        self, addresses: Iterable[str], identities: Iterable[str], files: Iterable[str] = ()
    ) -> None:
        self._files = {name: f"file-{number}" for number, name in enumerate(files, 1)}
        self._names: dict[str, str] = {}
        self._serials: dict[str, str] = {}
        for number, address in enumerate(dict.fromkeys(addresses), 1):
            self._names[address] = stand_in(address, number)
            if host := _HOST.match(address):
                self._names.setdefault(host[1].strip("[]"), f"host-{number}.invalid")
            if address.upper().startswith("USB") and len(parts := address.split("::")) > 4:
                self._hide(parts[3])
            if address.upper().startswith("ASRL") and len(port := address[4:].split("::")[0]) > 3:
                self._names.setdefault(port, f"port-{number}")
        for identity in identities:
            self._learn(identity)

    def address(self, address: str) -> str:
        return self._names[address]

    def prose(self, text: str) -> str:
        """A finding or an error."""
        for identity in _IDENTITY_IN_PROSE.findall(text):
            self._learn(identity)
        text = self._without_names(text, self._files)
        if len(home := str(Path.home())) > 1:
            text = text.replace(home, "~")
        return self._without_serials(self._without_names(text, self._names))

    def reply(self, reply: bytes) -> bytes:
        """A block keeps its length."""
        if (start := reply.find(DESCRIPTOR, 0, 64)) >= 0:
            at = start + SERIAL_IN_DESCRIPTOR
            reply = reply[:at] + bytes(len(reply[at : at + 4])) + reply[at + 4 :]
        text = self._without_serials(reply.decode("latin-1"))
        if reply.isascii() and not re.match(r".{0,32}#\d", text):
            # A short host name, such as "dc", could be a keyword.
            telling = {name: one for name, one in self._names.items() if not name.isalpha()}
            text = self._without_names(text, telling)
        return text.encode("latin-1")

    def _learn(self, identity: str) -> None:
        fields = identity.split(",")
        if len(fields) >= 3 and (serial := fields[2].strip()):
            hidden = fields[2].replace(serial, "X" * len(serial))
            self._serials[f"{fields[1]},{fields[2]}"] = f"{fields[1]},{hidden}"
            self._hide(serial)

    def _hide(self, serial: str) -> None:
        if len(serial) >= SHORTEST_SOUGHT:
            self._serials[serial] = "X" * len(serial)

    def _without_serials(self, text: str) -> str:
        for serial in sorted(self._serials, key=len, reverse=True):
            if serial in text:
                # Digits alone may also be part of a longer number.
                pattern = rf"(?<![\d.]){serial}(?!\d)" if serial.isdigit() else re.escape(serial)
                text = re.sub(pattern, self._serials[serial].replace("\\", r"\\"), text)
        return text

    @staticmethod
    def _without_names(text: str, names: dict[str, str]) -> str:
        if not names:
            return text
        choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.-])(?:{choices})(?![\w-])", lambda found: names[found[0]], text)
