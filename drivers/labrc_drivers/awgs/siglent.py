"""Siglent SDG2000X and SDG6000X in TrueArb mode. They report no errors, so all is read back."""

import zlib
from collections.abc import Mapping

from labrc_drivers.awgs.base import Burst, ScpiAwg
from labrc_drivers.driver import Value, retried, spell
from labrc_drivers.link import SLOWEST_UPLOAD_BYTES_PER_S, Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities

NAME = "labrc"
ONE_MANUAL_BURST: dict[str, Value] = {
    "STATE": "ON",
    "GATE_NCYC": "NCYC",
    "TRSR": "MAN",
    "TIME": 1,
    "TRMD": "RISE",
    "STPS": 0,
}


class Siglent(ScpiAwg):
    identities = r"^Siglent[^,]*,\s*SDG[26]\d{3}X"

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 2)
        if link.address.upper().endswith("::SOCKET"):
            raise link.error(
                "its upload has no length header, so a raw socket cannot carry it. "
                "Use TCPIP::HOST::INSTR."
            )
        self._channel = f"C{options.channel}"
        self._holds_points = self.model.startswith("SDG6")

    def capabilities(self) -> AwgCapabilities:
        large = self._holds_points and not self.model.endswith("E")
        return AwgCapabilities(
            min_points=2,
            max_points=20_000_000 if large else 8_000_000,
            max_rate_hz=300e6 if large else 75e6,
            points_per_step=1 if self._holds_points else 32,
        )

    @retried
    def read_output(self) -> bool:
        state = self._ask("OUTP")[0]
        if state not in ("ON", "OFF"):
            raise self.link.error(
                f"'{self._channel}:OUTP?' gave {state!r}, neither on nor off. "
                "Check that the driver fits this model."
            )
        return state == "ON"

    def fire(self) -> None:
        self._write("BTWV MTRIG")
        self._confirm_fields("BTWV", {"STATE": "ON"})

    def _switch(self, on: bool) -> None:
        state = "ON" if on else "OFF"
        self._write(f"OUTP {state}")
        self.confirm(f"{self._channel}:OUTP {state}", on, self._ask("OUTP")[0])

    def _load(self, burst: Burst, rate_hz: float) -> float:
        load: dict[str, Value] = {"LOAD": "HZ" if self.high_impedance else 50, "PLRT": "NOR"}
        self._write_fields("OUTP", load)
        self._store(burst.codes.astype("<i2").tobytes())
        hold = ",INTER,HOLD" if self._holds_points else ""
        true_arb = f"SRATE MODE,TARB,VALUE,{rate_hz:.12g}{hold}"
        self._write(true_arb)
        levels: dict[str, Value] = {"AMP": burst.vpp, "OFST": burst.offset_v, "PHSE": 0}
        self._write("BSWV OFST,0")
        self._write_fields("BSWV", levels)
        self._confirm_fields("BSWV", levels)
        self._write_fields("BTWV", ONE_MANUAL_BURST)
        if self._fields("SRATE").get("MODE") != "TARB":
            # Some firmware goes back to DDS to change the burst settings.
            self._write(true_arb)
        self._write("SYNC ON")

        clock = self._fields("SRATE")
        if clock.get("MODE") != "TARB" or self._fields("BTWV").get("STATE") != "ON":
            raise self.link.error(
                f"'{self._channel}:BTWV STATE,ON' and '{self._channel}:{true_arb}' undo each "
                "other: this firmware cannot play a single burst point by point. "
                "Update the firmware, or use another AWG."
            )
        if self._holds_points:
            self.confirm(f"{self._channel}:{true_arb}", "HOLD", clock.get("INTER", "nothing"))
        self._confirm_fields("BTWV", ONE_MANUAL_BURST)
        self._confirm_fields("OUTP", load)
        self._confirm_fields("ARWV", {"NAME": NAME})
        self.confirm(f"{self._channel}:SYNC ON", True, self._ask("SYNC")[0])
        return self.to_number(f"{self._channel}:SRATE?", clock.get("VALUE", ""))

    def _store(self, data: bytes) -> None:
        # A lost upload would leave the last waveform under the same name. The phase that is stored
        # with the data shows once the name is selected, so it can carry a checksum.
        checksum = 1 + zlib.crc32(data) % 359
        self._write("BTWV STATE,OFF")
        upload = f"{self._channel}:WVDT WVNM,{NAME},PHASE,{checksum},WAVEDATA,"
        self.link.write_bytes(upload, data)
        self.link.query("*OPC?", extra_s=len(data) / SLOWEST_UPLOAD_BYTES_PER_S)
        # The old data keeps playing until the name is selected again.
        self._write(f"ARWV NAME,{NAME}")
        self.confirm(upload, checksum, self._fields("BSWV").get("PHSE", "nothing"))

    def _write(self, command: str) -> None:
        self.link.write(f"{self._channel}:{command}")

    def _write_fields(self, header: str, fields: Mapping[str, Value]) -> None:
        for key, value in fields.items():
            self._write(f"{header} {key},{spell(value)}")

    def _ask(self, header: str) -> list[str]:
        reply = self.link.query(f"{self._channel}:{header}?")
        return [word.strip() for word in reply.split(" ", 1)[-1].split(",")]

    def _fields(self, header: str) -> dict[str, str]:
        # What follows CARR describes the carrier, with keys of its own.
        words = self._ask(header)
        words = words[: words.index("CARR")] if "CARR" in words else words
        words = words[1:] if header == "OUTP" else words
        return dict(zip(words[::2], words[1::2], strict=False))

    def _confirm_fields(self, header: str, wanted: Mapping[str, Value]) -> None:
        fields = self._fields(header)
        for key, value in wanted.items():
            reply = fields.get(key, "nothing").removesuffix(".bin")
            self.confirm(f"{self._channel}:{header} {key},{spell(value)}", value, reply)
