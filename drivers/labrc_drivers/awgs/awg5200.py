"""Tektronix AWG5200 and AWG70000. The sync is marker 1 of the channel in use."""

import re
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_drivers.awgs.base import Burst, ScpiAwg
from labrc_drivers.driver import retried
from labrc_drivers.link import SLOWEST_UPLOAD_BYTES_PER_S, Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities
from labrc_drivers.state import Row

NAME = '"labrc"'
# The memory holds 2 G points or more. This many already take 0.5 GB in the computer.
MOST_POINTS = 64_000_000
POINTS_PER_BLOCK = 4_000_000
# Sources disagree on which of the top two bits is marker 1.
MARKER_HIGH = 0b1100_0000
# Above a scope's usual trigger level of 1 V, and the most that an AWG70000 gives.
SYNC_HIGH_V = 1.4


class Awg5200(ScpiAwg):
    identities = r"^TEKTRONIX,\s*AWG520[248]"
    joins_queries = True
    # The marker takes one of the DAC's bits.
    dac_bits: ClassVar[int] = 15
    full_code = 2**14 - 1
    min_vpp_into_50_ohm = 0.025

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        digit = re.search(r"(\d)[A-Z]*$", self.model)
        self._channels = int(digit[1]) if digit else 1
        self.require_channel(options.channel, self._channels)
        self._source, self._output = f"SOUR{options.channel}", f"OUTP{options.channel}"
        self._fitted = re.findall(r"\w+", link.query("*OPT?"))
        # An option such as 450 is four channels at 5.0 GSa/s, or 216 two at 16.
        speeds = [
            int(name[-2:]) for name in self._fitted if re.fullmatch(r"\d?(08|16|25|50)", name)
        ]
        self._speed = max(speeds, default=50)
        self._capabilities: AwgCapabilities | None = None

    @retried
    def capabilities(self) -> AwgCapabilities:
        if self._capabilities is None:
            fewest, most = self.ask_numbers("WLIS:WAV:LMIN?", "WLIS:WAV:LMAX?")
            self._capabilities = AwgCapabilities(
                min_points=int(fewest),
                max_points=min(int(most), MOST_POINTS),
                max_rate_hz=self._top_rate_hz(),
            )
        return self._capabilities

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(f"{self._output}:STAT?")

    def fire(self) -> None:
        # A trigger that comes before it waits for one is lost.
        self._wait_until_ready()
        self.send("TRIG:IMM ATR")

    def state_rows(self) -> list[Row]:
        return [*self._instrument_rows(), *self._channel_rows()]

    def _top_rate_hz(self) -> float:
        return self._speed * 1e8

    def _top_vpp(self) -> float:
        return 1.5 if "DC" in self._fitted else 0.75

    def _instrument_rows(self) -> list[Row]:
        cure = "All channels share one clock and one Play button: switch that output off."
        return [
            *(
                Row(f"the output of channel {n}", f"OUTP{n}:STAT", False, cure, command="")
                for n in range(1, self._channels + 1)
                if n != self.options.channel
            ),
            Row("the instrument mode", "INST:MODE", "AWG"),
            Row("synchronisation to another AWG", "SYNC:ENAB", False),
            Row("the clock source", "CLOC:SOUR", "INT"),
            Row("channel coupling", "INST:COUP:SOUR", "NONE", models="AWG52"),
            Row("channel coupling", "INST:COUP:SOUR", False, models="AWG70002"),
            # It would replace the rate and levels when a waveform is assigned.
            Row("the use of recommended settings", "AWGC:ARS", False),
            Row("All Outputs Off", "OUTP:OFF", False),
        ]

    def _channel_rows(self) -> list[Row]:
        source, output = self._source, self._output
        marker = f"{source}:MARK1"
        return [
            *self._path_rows(),
            Row("the DAC resolution", f"{source}:DAC:RES", self.dac_bits),
            Row("the run mode", f"{source}:RMOD", "TRIG"),
            Row("the trigger input", f"{source}:TINP", "ATR"),
            Row("the skew", f"{source}:SKEW", 0),
            Row("the level while it waits", f"{output}:WVAL:ANAL:STAT", "FIRS"),
            Row("the marker while it waits", f"{output}:WVAL:MARK1", "LOW"),
            Row("the marker while it is stopped", f"{output}:SVAL:MARK1", "LOW"),
            Row("the marker's low level", f"{marker}:VOLT:LOW", 0, tolerance=0.01),
            Row("the marker's high level", f"{marker}:VOLT:HIGH", SYNC_HIGH_V, tolerance=0.01),
            Row("the marker's delay", f"{marker}:DEL", 0),
        ]

    def _path_rows(self) -> list[Row]:
        return [
            Row("the output path", f"{self._output}:PATH", "DCHB"),
            Row("the DAC mode", f"{self._source}:DMOD", "NRZ"),
            Row("DDR interpolation", f"{self._source}:DDR", False),
        ]

    def _switch(self, on: bool) -> None:
        if on:
            # First, as a stopped AWG gives 0 V and not the waveform's rest level.
            self.send("AWGC:RUN")
            self._wait_until_ready()
        self._set_switch(f"{self._output}:STAT", on)

    def _wait_until_ready(self) -> None:
        self.settle(
            lambda: min(self.ask_number("AWGC:RST?"), 1),
            1,
            0,
            "the run state ('AWGC:RST?')",
            "It is stopped: leave its Play button alone, and look for a message on its screen.",
        )

    def _check_request(self, volts: NDArray[np.float64], rate_hz: float) -> None:
        super()._check_request(volts, rate_hz)
        if self.high_impedance:
            raise self.link.error('its levels hold only into 50 ohm. Set impedance = "50".')
        needed_vpp = np.ptp(volts) if self.has_offset else 2 * np.abs(volts).max()
        if needed_vpp > self._top_vpp() + 1e-9:
            raise self.link.error(
                f"the waveform needs {needed_vpp:.4g} Vpp, and it gives {self._top_vpp():g} Vpp. "
                "Make the drive smaller, or add an amplifier."
            )

    def _load(self, burst: Burst, rate_hz: float) -> float:
        source = self._source
        # Before it is stopped, which would disturb another channel.
        self.check_state(self._instrument_rows())
        self.link.write("AWGC:STOP")
        self.own_state(self._instrument_rows())
        self.own_state(self._channel_rows())
        self._store(burst)
        self.send(f"{source}:CASS:WAV {NAME}", f"CLOC:SRAT {rate_hz:.12g}")
        self.link.query("*OPC?", extra_s=self.options.timeout_s)
        self.confirm(f"{source}:CASS:WAV {NAME}", NAME[1:-1], self.link.query(f"{source}:WAV?"))
        levels = {f"{source}:VOLT": burst.vpp}
        self.apply(levels | {f"{source}:VOLT:OFFS": burst.offset_v} if self.has_offset else levels)
        return self.ask_number("CLOC:SRAT?")

    def _store(self, burst: Burst) -> None:
        # Some models need an even length. The rest level follows the burst in any case.
        codes = np.append(burst.codes, burst.codes[: len(burst.codes) % 2])
        markers = np.zeros(len(codes), np.uint8)
        markers[: len(codes) // 2] = MARKER_HIGH
        # If there is none to delete, `send` clears the error.
        self.link.write(f"WLIS:WAV:DEL {NAME}")
        self.send(f"WLIS:WAV:NEW {NAME},{len(codes)}")
        for start in range(0, len(codes), POINTS_PER_BLOCK):
            part = slice(start, start + POINTS_PER_BLOCK)
            self._store_block("WLIS:WAV:DATA", start, (codes[part] / self.full_code).astype("<f4"))
            self._store_block("WLIS:WAV:MARK:DATA", start, markers[part])

    def _store_block(self, header: str, start: int, values: NDArray[np.number]) -> None:
        upload = f"{header} {NAME},{start},{len(values)},"
        self.link.write_block(upload, values.tobytes())
        self.link.query("*OPC?", extra_s=values.nbytes / SLOWEST_UPLOAD_BYTES_PER_S)
        self.check_errors(f"{upload}<{len(values)} points>")
        # A new waveform is all zeros, so the largest point shows that the block arrived.
        index = int(np.abs(values).argmax())
        query = f"{header}? {NAME},{start + index},1"
        block = self.link.query_block(query, max_bytes=values.itemsize)
        held, sent = block.view(values.dtype).sum(), values[index]
        if abs(float(held) - float(sent)) > 0.5 * abs(float(sent)):
            raise self.link.error(
                f"'{upload}<{len(values)} points>' did not take: '{query}' gave {held:g}, not "
                f"{sent:g}. Check that no other program is changing its waveform list."
            )


class Awg70000(Awg5200):
    identities = r"^TEKTRONIX,\s*AWG7000[12]"
    dac_bits = 9
    full_code = 2**8 - 1
    min_vpp_into_50_ohm = 0.25
    has_offset = False

    def _top_rate_hz(self) -> float:
        return min(self._speed, 50 // self._channels) * 1e9

    def _top_vpp(self) -> float:
        return 0.5

    def _path_rows(self) -> list[Row]:
        # Without the AC option or an amplifier there is one path, and it may refuse the query.
        return [Row("the output path", f"{self._output}:PATH", "DIR")]
