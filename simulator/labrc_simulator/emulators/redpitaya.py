"""A Red Pitaya STEMlab 125-14, whose outputs and inputs share one region of deep memory."""

import re
import threading
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.output import Output
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Burst, Wiring

TICKS_PER_S = 125_000_000
MEMORY_START = 0x1000000
LONGEST_COMMAND_BYTES = 512 * 1024
MOST_CYCLES_PLAYED = 4
SYNC_V = 3.3
# What raw codes need to become volts: the board keeps its own figures, and applies them on request.
INPUT_GAIN, INPUT_OFFSET_CODES = 1.04, -83


def _failed(what: str) -> ScpiError:
    return ScpiError(9500, f"Failed to {what}: Value out of range")


class _Client(threading.local):
    """What each connection has to itself. Each is served by a thread."""

    data_format = "ASCII"
    byte_order = "BEND"


class RedPitaya(Output):
    """OUT1 drives the loop, and the receiver is on the input `wired_channel`."""

    identity = "REDPITAYA,INSTR,2026-01-15,2.07-48-emulated"
    channels = 2
    command_end = reply_end = b"\r\n"
    switch_words = ("OFF", "ON")
    error_format = '{:d},"{}"'
    number_format = "{:g}"
    relative_headers = False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.board_name = "STEMlab 125-14 v1.1"
        self.load_is_open = False
        """A second-generation board then gives twice the volts."""
        self.memory_bytes = 32 << 20
        self.ends_blocks = True
        """Whether a line end follows a block, which is unconfirmed."""
        self.played_v: NDArray[np.float64] | None = None
        self._memory = np.zeros(self.memory_bytes // 2, np.uint16)
        self._rng = np.random.default_rng(0)
        self.on("SYSTem:VERSion", ask=lambda call: self.identity.split(",")[3])
        self.on("SYSTem:BRD:Name", ask=lambda call: self.board_name)
        for part in ("GEN", "ACQ"):
            self.on(f"{part}:AXI:START", ask=lambda call: str(MEMORY_START))
            self.on(f"{part}:AXI:SIZE", ask=lambda call: str(self.memory_bytes))
        self._declare_outputs()
        self._declare_inputs()
        wiring.on_sync = self._take_sync

    @property
    def output_on(self) -> bool:
        return any(self.output.values())

    def leftovers(self, rng: np.random.Generator) -> Iterable[str]:
        start, source = MEMORY_START, rng.integers(1, 3)
        yield f"SOUR1:VOLT {rng.uniform(0.1, 0.5):.2f};SOUR1:VOLT:OFFS 0.4"
        yield f"SOUR1:BURS:NCYC {rng.integers(2, 5)}"
        yield "SOUR1:BURS:NOR 3"
        yield "SOUR1:BURS:INITValue 0.9;SOUR1:BURS:LASTValue -0.9"
        yield from ("SOUR1:BURS:USE:LASTSample ON", "SOUR1:TRig:SOUR EXT_PE", "SOUR1:LOAD L50")
        yield from ("SOUR1:SWeep:STATE ON", "SOUR1:AXI:DEC 77", "SOUR1:BURS:STAT CONTINUOUS")
        yield f"SOUR2:AXI:RESERVE {start},{start + 8192};SOUR2:AXI:ENable ON"
        yield f"ACQ:AXI:SOUR{source}:SET:Buffer {start},65536;ACQ:AXI:SOUR{source}:EN ON;ACQ:START"
        yield from ("ACQ:SOUR1:GAIN HV", "ACQ:SPLIT:TRig ON", "ACQ:KEEP:ARM ON", "ACQ:M16BIT ON")
        yield from ("ACQ:FILTER:BYPASS:CH1 ON", "ACQ:AXI:DEC 1024", "ACQ:AVG ON")
        yield from ("ACQ:TRig:LEV -0.5", "ACQ:TRig:HYST 4", "DAISY:TRig:Out:ENable ON")

    def _declare_outputs(self) -> None:
        self.output = self.switch("OUTPUT#:STATE")
        self.amplitude = self.number("SOUR#:VOLT", 1.0, (-1, 1))
        self.offset = self.number("SOUR#:VOLT:OFFS", 0.0, (-1, 1))
        self.load = self.choice("SOUR#:LOAD", "INF", "L50")
        self.sweep = self.switch("SOUR#:SWeep:STATE")
        self.mode = self.choice("SOUR#:BURS:STAT", "CONTINUOUS", "BURST")
        self.cycles = self.number("SOUR#:BURS:NCYC", 1, (1, 65536), int)
        self.repetitions = self.number("SOUR#:BURS:NOR", 1, (1, 65536), int)
        self.first_level = self.number("SOUR#:BURS:INITValue", 0.0, (-2, 2))
        self.last_level = self.number("SOUR#:BURS:LASTValue", 0.0, (-2, 2))
        self.holds_last_point = self.switch("SOUR#:BURS:USE:LASTSample")
        self.output_trigger = self.choice("SOUR#:TRig:SOUR", "INT", "EXT_PE", "EXT_NE")
        self.deep_output = self.switch("SOUR#:AXI:ENable")
        self.hold_ticks = self.number("SOUR#:AXI:DEC", 1, (1, 65535), int)
        self.sync_pin = self.switch("DAISY:TRig:Out:ENable")
        self.sync_source = self.choice("DAISY:TRig:Out:SOUR", "ADC", "DAC")
        self.reserved = self.stored(range(0))
        self.on("SOUR#:AXI:RESERVE", self._reserve)
        self.on("SOUR#:AXI:RELEASE", lambda call: self.reserved.pop(call.n, None))
        self.on("SOUR#:AXI:SET:CALIB", self._set_unit_gain)
        self.on("SOUR#:AXI:OFFSET#:DATA#", self._write_points)
        self.on("SOUR#:TRig:INT", self._play)

    def _declare_inputs(self) -> None:
        self.running = self.filled = False
        self.input_trigger, self.trigger_place = "DISABLED", 0
        self.averaging = self.switch("ACQ:AVG", default=True)
        self.split_trigger = self.switch("ACQ:SPLIT:TRig")
        self.keeps_armed = self.switch("ACQ:KEEP:ARM")
        self.wide_codes = self.switch("ACQ:M16BIT")
        self.bypass = self.switch("ACQ:FILTER:BYPASS:CH#")
        self.input_range = self.choice("ACQ:SOUR#:GAIN", "LV", "HV")
        self.level_v = self.number("ACQ:TRig:LEV", 0.0, (-20, 20))
        self.hysteresis_v = self.number("ACQ:TRig:HYST", 0.005, (0, 20))
        self._client = _Client()
        self._of_client("ACQ:DATA:FORMAT", "data_format", "ASCII", "BIN")
        self._of_client("ACQ:DATA:BYTE:ORDER", "byte_order", "BEND", "LEND")
        self.units = self.choice("ACQ:AXI:DATA:Units", "VOLTS", "RAW")
        self.decimation = self.setting("ACQ:AXI:DEC", 1, self._parse_decimation)
        self.after_trigger = self.number("ACQ:AXI:SOUR#:Trig:Dly", 1, (0, 2**31), int)
        self.deep_input, self.ring = self.stored(False), self.stored(range(0))
        source = "ACQ:AXI:SOUR#"
        self.on(f"{source}:ENable", lambda call: self._enable_input(call.n, call.arg()))
        self.on(f"{source}:SET:Buffer", self._set_ring)
        self.on(f"{source}:Trig:Fill", ask=lambda call: str(int(self.filled)))
        self.on(f"{source}:Trig:Pos", ask=lambda call: str(self.trigger_place))
        self.on(f"{source}:DATA:Start:N", ask=self._read_samples)
        self.on("ACQ:START", lambda call: self._run_capture(True))
        self.on("ACQ:STOP", lambda call: self._run_capture(False))
        self.on("ACQ:TRig", self._set_input_trigger)
        self.on("ACQ:TRig:STAT", ask=lambda call: self._trigger_state())

    def _of_client(self, header: str, name: str, *words: str) -> None:
        self.on(
            header,
            lambda call: setattr(self._client, name, scpi.choose(call.arg(), *words)),
            lambda call: getattr(self._client, name),
        )

    def _places(self, start: float, size: float, what: str) -> range:
        """The words of memory at a byte address."""
        first, last = int(start) - MEMORY_START, int(start + size) - MEMORY_START
        if not 0 <= first < last <= self.memory_bytes:
            raise _failed(what)
        return range(first // 2, last // 2)

    def _words(self, places: range) -> NDArray[np.uint16]:
        return self._memory[places.start : places.stop]

    # The outputs.

    def _reserve(self, call: Call) -> None:
        start, end = scpi.number(call.arg(0)), scpi.number(call.arg(1))
        self.reserved.pop(call.n, None)
        places, other = self._places(start, end - start, "reserve"), self.reserved[3 - call.n]
        overlaps = places.start < other.stop and other.start < places.stop
        if (end - start) % 128 or start % 4096 or overlaps:
            raise _failed("reserve memory")
        self.reserved[call.n] = places

    def _set_unit_gain(self, call: Call) -> None:
        self.amplitude[call.n], self.offset[call.n] = 1.0, 0.0

    def _write_points(self, call: Call) -> None:
        _, first, count = map(int, re.findall(r"\d+", call.header))
        values = np.array([scpi.number(word) for word in call.args])
        room = self._words(self.reserved[call.n])[first : first + count]
        fits = len(call.text) < LONGEST_COMMAND_BYTES and len(values) == count == len(room)
        if not fits or np.abs(values).max() > 1:
            raise _failed("set AXI gen waveform data")
        room[:] = np.minimum(np.rint(values * 2**13), 2**13 - 1).astype(np.int64) % 2**14

    def _level(self, volts: float) -> float:
        """A rest level as a share of full scale."""
        if "v1." in self.board_name:
            return volts
        return volts if self.load[1] == "L50" else volts / 2

    def _output_v(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        volts = np.clip(self.amplitude[1] * shares + self.offset[1], -1, 1)
        return volts * (2 if self.load_is_open else 1) if self.output[1] else np.zeros(len(volts))

    def changed(self) -> None:
        if self.output[1]:
            rests = [self._level(self.first_level[1]), self._level(self.last_level[1])]
            self.note(*self._output_v(np.array(rests)))

    def _play(self, call: Call) -> None:
        if call.n != 1 or self.output_trigger[1] != "INT":
            return
        self._overwrite_rings()
        shares = _signed(self._words(self.reserved[1]), 14) / 2**13
        if self.sweep[1] or not (self.deep_output[1] and len(shares)):
            shares = np.sin(np.arange(1000) / 10)
        cycles = self.cycles[1] * self.repetitions[1] if self.mode[1] == "BURST" else np.inf
        shares = np.tile(shares, int(min(cycles, MOST_CYCLES_PLAYED)))
        before = self._level(self.first_level[1])
        after = shares[-1] if self.holds_last_point[1] else self._level(self.last_level[1])
        if max(abs(before - shares[0]), abs(after - shares[0])) > 2**-13:
            shares = np.concatenate([[before], shares, np.full(len(shares), after)])
        self.played_v = self._output_v(shares)
        if self.output[1]:
            self.note(self.played_v.min(), self.played_v.max())
        burst = self.wiring.burst(self.played_v, TICKS_PER_S / self.hold_ticks[1])
        self._take_trigger(burst, "AWG_PE")
        if self.sync_pin[1] and self.sync_source[1] == "DAC":
            self.wiring.on_sync(burst)

    # The inputs.

    def _parse_decimation(self, call: Call) -> int:
        factor = int(scpi.number(call.arg()))
        if factor not in (1, 2, 4, 8) and not 16 <= factor <= 65536:
            raise _failed("set decimation")
        return factor

    def _enable_input(self, channel: int, word: str) -> None:
        self.deep_input[channel] = scpi.switch(word)

    def _set_ring(self, call: Call) -> None:
        start, size_bytes = scpi.number(call.arg(0)), scpi.number(call.arg(1))
        if size_bytes % 16:
            raise _failed("set buffer")
        self.ring[call.n] = self._places(start, size_bytes, "set buffer")

    def _run_capture(self, running: bool) -> None:
        self._overwrite_rings()
        self.running = running
        self.filled &= not running

    def _set_input_trigger(self, call: Call) -> None:
        edges = (f"{name}_{edge}E" for name in ("CH1", "CH2", "EXT", "AWG") for edge in "PN")
        self.input_trigger = scpi.choose(call.arg(), "DISABLED", "NOW", *edges)

    def _trigger_state(self) -> str:
        return "TD" if self.input_trigger == "DISABLED" else "WAIT"

    def _overwrite_rings(self) -> None:
        """While it waits for a trigger it writes round and round, over whatever lies there."""
        for channel in (1, 2):
            if self.running and self.deep_input[channel]:
                self._words(self.ring[channel])[:] = 2**13 - 2

    def _take_sync(self, burst: Burst) -> None:
        """Another generator's sync is on the trigger pin and on the spare input."""
        self._take_trigger(burst, "EXT_PE")
        spare = 3 - self.wired_channel
        top_v = SYNC_V if self.input_range[spare] == "HV" else 1.0
        if self.hysteresis_v[1] < self.level_v[1] < top_v:
            self._take_trigger(burst, f"CH{spare}_PE")

    def _take_trigger(self, burst: Burst, source: str) -> None:
        if not self.running or self.input_trigger != source or self.split_trigger[1]:
            return
        self._overwrite_rings()
        for channel in (1, 2):
            if self.deep_input[channel] and len(ring := self._words(self.ring[channel])):
                self.trigger_place = int(self._rng.integers(len(ring)))
                words = self._sample(burst, channel)
                ring[(self.trigger_place + np.arange(len(words))) % len(ring)] = words
                self.filled = True
        self.running, self.input_trigger = self.keeps_armed[1], "DISABLED"
        self._overwrite_rings()

    def _sample(self, burst: Burst, channel: int) -> NDArray[np.int64]:
        dt_s, points = self.decimation[1] / TICKS_PER_S, self.after_trigger[channel]
        volts = np.zeros(points)
        if channel == self.wired_channel and points:
            volts = self.wiring.receive(burst, 0.0, dt_s, points)
        if self.averaging[1] and self.decimation[1] > 1:
            volts[:-1] = (volts[:-1] + volts[1:]) / 2
        if self.bypass[channel]:
            # The filter undoes the front end's droop.
            volts[1:] = 0.8 * volts[1:] + 0.2 * volts[:-1]
        bits = min(14, self.wiring.rig.truth.adc_bits or 14)
        step, top = 2 ** (14 - bits), 2 ** (bits - 1)
        levels = np.rint((volts * 2**13 / INPUT_GAIN + INPUT_OFFSET_CODES) / step).astype(np.int64)
        codes = np.where(levels >= top - 1, 2**13 - 1, np.maximum(levels, -top) * step)
        return codes * 4 % 2**16 if self.wide_codes[1] else codes % 2**14

    def _read_samples(self, call: Call) -> str | bytes:
        ring = self._words(self.ring[call.n])
        first, count = int(scpi.number(call.arg(0))), int(scpi.number(call.arg(1)))
        if not len(ring) or not 0 < count <= len(self._memory):
            raise _failed("get data")
        words = ring[(first + np.arange(count)) % len(ring)]
        values: NDArray[np.generic] = words.view(np.int16)
        if self.units[1] == "VOLTS":
            codes = _signed(words, 16) / 4 if self.wide_codes[1] else _signed(words, 14)
            full_scale_v = 20 if self.input_range[call.n] == "HV" else 1
            volts = (codes - INPUT_OFFSET_CODES) * INPUT_GAIN * full_scale_v / 2**13
            values = volts.astype(np.float32)
        if self._client.data_format == "ASCII":
            return "{" + ",".join(f"{value:g}" for value in values.tolist()) + "}"
        order = values.dtype.newbyteorder(">" if self._client.byte_order == "BEND" else "<")
        return scpi.as_block(values.astype(order).tobytes())

    def end_of(self, reply: bytes) -> bytes:
        return self.reply_end if self.ends_blocks or not reply.startswith(b"#") else b""


def _signed(words: NDArray[np.uint16], bits: int) -> NDArray[np.float64]:
    half = 2 ** (bits - 1)
    return ((words.astype(np.int64) + half) % (2 * half) - half).astype(np.float64)
