"""Siglent SDG2000X and SDG6000X in TrueArb mode. They report no errors, so all is read back."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import replace

from labrc_drivers.awgs.base import Burst, ScpiAwg
from labrc_drivers.driver import Value, retried, spell
from labrc_drivers.link import SLOWEST_UPLOAD_BYTES_PER_S, Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities
from labrc_drivers.state import Row

NAME = "labrc"
# A delay of 0 becomes the model's least, which was 0.6 us on an SDG2042X.
LONGEST_LEAST_DELAY_S = 5e-6


def _words(reply: str) -> list[str]:
    return [word.strip() for word in reply.split(" ", 1)[-1].split(",")]


def _field(reply: str, key: str) -> str | None:
    # What follows CARR describes the carrier, with keys of its own.
    words = _words(reply.split(",CARR,")[0])
    return words[words.index(key) + 1] if key in words[:-1] else None


def _field_row(name: str, header: str, key: str, wanted: Value, models: str = "") -> Row:
    return Row(
        name,
        header,
        wanted,
        command=f"{{header}} {key},{{value}}",
        pick=lambda reply: _field(reply, key),
        models=models,
    )


def _word_row(name: str, header: str, wanted: str) -> Row:
    return Row(name, header, wanted, pick=lambda reply: _words(reply)[0])


class Siglent(ScpiAwg):
    identities = r"^Siglent[^,]*,\s*SDG[26]\d{3}X"
    reports_errors = False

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
        state = _words(self._query("OUTP"))[0]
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
        self.confirm(f"{self._channel}:OUTP {state}", on, _words(self._query("OUTP"))[0])

    def state_rows(self) -> list[Row]:
        # Those of `_burst_rows` can be read only once a burst is on.
        return [*self._instrument_rows(), *self._channel_rows()]

    def _instrument_rows(self) -> list[Row]:
        other = 3 - self.options.channel
        self._other_is_on = _words(self.link.query(f"C{other}:OUTP?"))[0] == "ON"
        rows = [
            _field_row("tracking", "COUP", "TRACE", "OFF"),
            _field_row("frequency coupling", "COUP", "FCOUP", "OFF"),
            _field_row("phase coupling", "COUP", "PCOUP", "OFF"),
            _field_row("amplitude coupling", "COUP", "ACOUP", "OFF"),
            _field_row("triggering of both channels", "COUP", "TRDUCH", "OFF", models="SDG2"),
            _field_row("multi-device sync", "CASCADE", "STATE", "OFF"),
            _word_row("the clock source", "ROSC", "INT"),
        ]
        fed_by_ours = _word_row(f"Wave Combine on channel {other}", f"C{other}:CMBN", "OFF")
        return self._shared(rows, [fed_by_ours])

    def _channel_rows(self) -> list[Row]:
        channel = self._channel
        load = "HZ" if self.high_impedance else "50"
        return [
            _word_row("over-voltage protection", "VOLTPRT", "ON"),
            _word_row("Wave Combine", f"{channel}:CMBN", "OFF"),
            _field_row("Noise Sum", f"{channel}:NOISE_ADD", "STATE", "OFF"),
            _field_row("modulation", f"{channel}:MDWV", "STATE", "OFF"),
            _field_row("the sweep", f"{channel}:SWWV", "STATE", "OFF"),
            _field_row("the output load", f"{channel}:OUTP", "LOAD", load),
            _field_row("the output polarity", f"{channel}:OUTP", "PLRT", "NOR"),
            _word_row("the sync output", f"{channel}:SYNC", "ON"),
            replace(
                _field_row(
                    "the sync source", f"{channel}:SYNC", "TYPE", f"CH{self.options.channel}"
                ),
                command="{header} ON,TYPE,{value}",
            ),
        ]

    def _burst_rows(self) -> list[Row]:
        header = f"{self._channel}:BTWV"
        return [
            _field_row("burst", header, "STATE", "ON"),
            _field_row("the burst mode", header, "GATE_NCYC", "NCYC"),
            _field_row("the trigger source", header, "TRSR", "MAN"),
            replace(_field_row("the burst count", header, "TIME", 1), accepts="1".__eq__),
            _field_row("the trigger output", header, "TRMD", "RISE"),
            _field_row("the start phase", header, "STPS", 0),
            replace(
                _field_row("the burst delay", header, "DLAY", 0), tolerance=LONGEST_LEAST_DELAY_S
            ),
        ]

    def _load(self, burst: Burst, rate_hz: float) -> float:
        self.own_state()
        # Some firmware takes burst commands only in DDS mode, and some returns to DDS for them.
        self._write("SRATE MODE,DDS")
        self._store(burst.codes.astype("<i2").tobytes())
        self._limit_amplitude(burst.vpp)
        levels: dict[str, Value] = {"AMP": burst.vpp, "OFST": burst.offset_v, "PHSE": 0}
        self._write("BSWV OFST,0")
        for key, value in levels.items():
            self._write(f"BSWV {key},{spell(value)}")
        self._write("BTWV STATE,ON")
        self.own_state(self._burst_rows())
        true_arb = f"SRATE MODE,TARB,VALUE,{rate_hz:.12g}"
        true_arb += ",INTER,HOLD" if self._holds_points else ""
        self._write(true_arb)

        clock = self._query("SRATE")
        if _field(clock, "MODE") != "TARB" or _field(self._query("BTWV"), "STATE") != "ON":
            raise self.link.error(
                f"after '{self._channel}:BTWV STATE,ON' and '{self._channel}:{true_arb}', only "
                "one of the two is on, so it cannot play a single burst point by point. "
                "Update the firmware, or use another AWG."
            )
        if self._holds_points:
            self.confirm(f"{self._channel}:{true_arb}", "HOLD", _field(clock, "INTER") or "nothing")
        self.check_state([replace(row, command="") for row in self._burst_rows()])
        self._confirm_fields("BSWV", levels)
        self._confirm_fields("ARWV", {"NAME": NAME})
        return self.to_number(f"{self._channel}:SRATE?", _field(clock, "VALUE") or "")

    def _limit_amplitude(self, vpp: float) -> None:
        # Firmware that does not show this limit was found not to obey it either.
        if self.options.max_vpp and _field(self._query("BSWV"), "MAX_OUTPUT_AMP"):
            top_vpp = min(
                math.ceil(max(self.options.max_vpp, vpp)), 20 if self.high_impedance else 10
            )
            header = f"{self._channel}:BSWV"
            self.own_state([_field_row("the amplitude limit", header, "MAX_OUTPUT_AMP", top_vpp)])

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
        self.confirm(upload, checksum, _field(self._query("BSWV"), "PHSE") or "nothing")

    def _write(self, command: str) -> None:
        self.link.write(f"{self._channel}:{command}")

    def _query(self, header: str) -> str:
        return self.link.query(f"{self._channel}:{header}?")

    def _confirm_fields(self, header: str, wanted: Mapping[str, Value]) -> None:
        reply = self._query(header)
        for key, value in wanted.items():
            got = (_field(reply, key) or "nothing").removesuffix(".bin")
            self.confirm(f"{self._channel}:{header} {key},{spell(value)}", value, got)
