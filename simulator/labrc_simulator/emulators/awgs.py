"""Keysight Trueform and Tektronix AFG waveform generators."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Instrument, Setting
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

OPEN_CIRCUIT_OHM = 9.9e37
MOST_CYCLES_PLAYED = 16
# One cycle, for any built-in shape: they are accepted, and all play as a sine.
SINE = np.sin(np.linspace(0, 2 * np.pi, 256, endpoint=False))


class Generator(Instrument):
    """The levels of two channels, of which `wired_channel` drives the loop."""

    channels = 2
    least_vpp: ClassVar[float] = 1e-3
    output: Setting
    amplitude: Setting
    offset: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.played_v: NDArray[np.float64] | None = None
        """The last burst, as it left the wired output."""
        self.load = self.stored(50.0)

    @property
    def output_on(self) -> bool:
        return any(self.output.values())

    def load_share(self, channel: int) -> float:
        """The part of the open-circuit voltage that the stated load would get."""
        return self.load[channel] / (self.load[channel] + 50)

    def amplitude_limits(self, channel: int) -> tuple[float, float]:
        share = self.load_share(channel)
        least = 2 * self.least_vpp * share
        return least, max(least, 20 * share - 2 * abs(self.offset[channel]))

    def offset_limits(self, channel: int) -> tuple[float, float]:
        room = max(0.0, 10 * self.load_share(channel) - self.amplitude[channel] / 2)
        return -room, room

    def set_load(self, channel: int, load_ohm: float) -> None:
        """The levels shown are rescaled; the output itself stays as it is."""
        before = self.load_share(channel)
        self.load[channel] = load_ohm
        for level in (self.amplitude, self.offset):
            level[channel] *= self.load_share(channel) / before

    def play(
        self, shape: NDArray[np.float64], rate_hz: float, *, cycles: float, sync: bool
    ) -> None:
        """Start a burst of `shape`, which runs from -1 to 1, on the wired channel."""
        channel = self.wired_channel
        volts = self.offset[channel] + self.amplitude[channel] / 2 * shape
        volts = np.tile(volts, int(min(cycles, MOST_CYCLES_PLAYED)))
        self.played_v = volts if self.output[channel] else np.zeros(2)
        if sync:
            self.wiring.on_sync(self.wiring.burst(self.played_v, rate_hz))


class ScpiGenerator(Generator):
    """The commands that Trueform and the AFG have in common."""

    out_of_range = "clamp"

    def __init__(self, wiring: Wiring, load_header: str) -> None:
        super().__init__(wiring)
        self.output = self.switch("OUTPut#[:STATe]")
        self.polarity = self.choice("OUTPut#:POLarity", "NORMal", "INVerted")
        self.on(load_header, self._set_load, lambda call: self.show(self.load[call.n]))
        level = "[SOURce#:]VOLTage[:LEVel][:IMMediate]"
        self.amplitude = self.number(
            f"{level}[:AMPLitude]", 0.1, self.amplitude_limits, _four_digits
        )
        self.offset = self.number(f"{level}:OFFSet", 0.0, self.offset_limits, _four_digits)
        self.choice("[SOURce#:]VOLTage:UNIT", "VPP", "VRMS", "DBM")
        self.frequency = self.number("[SOURce#:]FREQuency[:CW|FIXed]", 1e3, (1e-6, 30e6))
        self.burst = self.switch("[SOURce#:]BURSt:STATe")
        self.burst_mode = self.choice("[SOURce#:]BURSt:MODE", "TRIGgered", "GATed")
        self.cycles = self.number("[SOURce#:]BURSt:NCYCles", 1.0, (1, 1e8))

    def _set_load(self, call: Call) -> None:
        infinite = call.arg().upper().startswith("INF")
        self.set_load(call.n, OPEN_CIRCUIT_OHM if infinite else self.within(call.arg(), 1, 1e4))

    def trigger(
        self, shape: NDArray[np.float64] | None, rate_hz: float, *, listening: bool, sync: bool
    ) -> None:
        channel = self.wired_channel
        if not (listening and self.burst[channel] and self.burst_mode[channel] == "TRIG"):
            raise ScpiError(-211, "Trigger ignored")
        if shape is None:
            shape, rate_hz = SINE, len(SINE) * self.frequency[channel]
        sign = -1 if self.polarity[channel] == "INV" else 1
        self.play(sign * shape, rate_hz, cycles=self.cycles[channel], sync=sync)


def _four_digits(volts: float) -> float:
    return float(f"{volts:.4g}")


def _values(call: Call, dtype: str) -> NDArray[np.float64]:
    """The numbers after a command's first parameter, from a block or a list."""
    if call.block is None:
        if len(call.args) > 1 + 65_536:
            raise ScpiError(-223, "Too much data")
        return np.array([scpi.number(word) for word in call.args[1:]])
    if len(call.block) % np.dtype(dtype).itemsize:
        raise ScpiError(-161, "Invalid block data")
    return np.frombuffer(call.block, dtype).astype(np.float64)


class Trueform33500(ScpiGenerator):
    identity = "Agilent Technologies,33522B,EMULATED01,3.05-1.19-2.00-52-00"
    fewest_points: ClassVar[int] = 8
    memory_points = 1_000_000
    top_rate_hz: ClassVar[float] = 250e6
    top_unfiltered_rate_hz: ClassVar[float] = 62.5e6

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "OUTPut#:LOAD")
        self.waveforms: dict[int, dict[str, NDArray[np.float64]]] = {1: {}, 2: {}}
        shapes = ("SINusoid", "SQUare", "TRIangle", "RAMP", "PULSe", "PRBS", "NOISe", "ARB", "DC")
        self.function = self.choice("[SOURce#:]FUNCtion", *shapes)
        arb, data = "[SOURce#:]FUNCtion:ARBitrary", "[SOURce#:]DATA"
        self.selected = self.setting(arb, "EXP_RISE", self._known_name, '"{}"'.format)
        self.filter = self.choice(f"{arb}:FILTer", "STEP", "NORMal", "OFF")
        self.rate = self.number(f"{arb}:SRATe", 40e3, lambda n: (1e-6, self._top_rate_hz(n)))
        self.choice(f"{arb}:ADVance", "SRATe", "TRIGger")
        self.byte_order = self.choice("FORMat:BORDer", "NORMal", "SWAPped")
        self.on(f"{data}:VOLatile:CLEar", self._clear_memory)
        self.on(f"{data}:VOLatile:FREE", ask=lambda call: f"{self._free_points(call.n):+d}")
        self.on(f"{data}:ARBitrary", lambda call: self._store(call, "f4", 1))
        self.on(f"{data}:ARBitrary:DAC", lambda call: self._store(call, "i2", 32767))
        self.number("[SOURce#:]BURSt:PHASe", 0.0, (-360, 360))
        self.number("[SOURce#:]BURSt:INTernal:PERiod", 0.01, (1e-6, 8000))
        self.number("[SOURce#:]PHASe", 0.0, (-360, 360))
        self.source = self.choice("TRIGger#:SOURce", "IMMediate", "EXTernal", "TIMer", "BUS")
        self.choice("TRIGger#:SLOPe", "POSitive", "NEGative")
        self.sync = self.switch("OUTPut:SYNC", True)
        self.sync_source = self.choice("OUTPut:SYNC:SOURce", "CH1", "CH2")
        self.choice("OUTPut#:SYNC:MODE", "NORMal", "CARRier", "MARKer")
        self.switch("OUTPut:TRIGger")
        self.on("*TRG", lambda call: self._fire(self.source[self.wired_channel] == "BUS"))
        self.on("TRIGger#", lambda call: self._fire(call.n == self.wired_channel))
        self.on("[SOURce#:]APPLy:ARBitrary", self._apply_arbitrary)

    def changed(self) -> None:
        for channel in self.rate:
            self.rate[channel] = min(self.rate[channel], self._top_rate_hz(channel))

    def _top_rate_hz(self, channel: int) -> float:
        return self.top_unfiltered_rate_hz if self.filter[channel] == "OFF" else self.top_rate_hz

    def _free_points(self, channel: int) -> int:
        return self.memory_points - sum(map(len, self.waveforms[channel].values()))

    def _clear_memory(self, call: Call) -> None:
        self.waveforms[call.n].clear()
        self.selected.pop(call.n, None)

    def _known_name(self, call: Call) -> str:
        name = call.arg().strip("\"'").upper()
        if name not in self.waveforms[call.n]:
            raise ScpiError(785, "Specified arb waveform does not exist")
        return name

    def _store(self, call: Call, kind: str, full_scale: float) -> None:
        name = call.arg().strip("\"'").upper()
        shape = _values(call, ("<" if self.byte_order[1] == "SWAP" else ">") + kind) / full_scale
        if name in self.waveforms[call.n]:
            raise ScpiError(786, "Specified arb waveform already exists")
        if len(shape) > self._free_points(call.n):
            raise ScpiError(781, "Not enough memory to store new arb waveform")
        if len(name) > 12 or len(shape) < self.fewest_points or not np.all(np.abs(shape) <= 1):
            raise scpi.out_of_range()
        self.waveforms[call.n][name] = shape

    def _apply_arbitrary(self, call: Call) -> None:
        for setting, word in zip((self.rate, self.amplitude, self.offset), call.args, strict=False):
            setting[call.n] = scpi.number(word)
        self.function[call.n], self.burst[call.n], self.output[call.n] = "ARB", False, True

    def _fire(self, listening: bool) -> None:
        channel = self.wired_channel
        stored = self.waveforms[channel].get(self.selected[channel])
        self.trigger(
            stored if self.function[channel] == "ARB" else None,
            self.rate[channel],
            listening=listening,
            sync=self.sync[1] and self.sync_source[1] == f"CH{channel}",
        )


class Trueform33600(Trueform33500):
    identity = "Keysight Technologies,33622A,EMULATED02,A.02.03-3.15-03-64-02"
    fewest_points = 32
    memory_points = 4_000_000
    top_rate_hz = 1e9
    top_unfiltered_rate_hz = 250e6


class Afg3000(ScpiGenerator):
    identity = "TEKTRONIX,AFG3152C,EMULATED,SCPI:99.0 FV:3.2.3"
    transport = "vxi11"
    number_format = "{:.11E}"
    error_format = '{:d},"{}"'
    least_vpp = 0.02
    memories: ClassVar[dict[str, str]] = {"EMEMory": "EMEM", "EMEMory1": "EMEM"}
    TOP_CODE = 16382
    MOST_POINTS = 131_072

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, "OUTPut#:IMPedance")
        self.cycles.default = 5.0
        self.waveforms = {name: np.zeros(1000) for name in self.memories.values()}
        self.function = self.setting("[SOURce#:]FUNCtion[:SHAPe]", "SIN", self._shape)
        self.on("DATA|TRACe:DEFine", self._define)
        self.on("DATA|TRACe[:DATA]", self._store)
        self.on("DATA|TRACe:POINts", ask=lambda call: str(len(self.waveforms[self._memory(call)])))
        self.source = self.choice("TRIGger[:SEQuence]:SOURce", "TIMer", "EXTernal")
        self.choice("OUTPut:TRIGger:MODE", "TRIGger", "SYNC")
        self.on("*TRG", self._fire)
        self.on("TRIGger[:SEQuence][:IMMediate]", self._fire)

    def _memory(self, call: Call) -> str:
        return self.memories[scpi.choose(call.arg(), *self.memories)]

    def _shape(self, call: Call) -> str:
        if call.arg().upper().startswith("EMEM"):
            return self._memory(call)
        return self.choose(call.arg(), "SINusoid", "SQUare", "PULSe", "RAMP", "PRNoise", "DC")

    def _define(self, call: Call) -> None:
        points = scpi.number(call.arg(1)) if len(call.args) > 1 else 1000
        if not 2 <= points <= self.MOST_POINTS:
            raise scpi.out_of_range()
        self.waveforms[self._memory(call)] = np.zeros(int(points))

    def _store(self, call: Call) -> None:
        codes = _values(call, ">u2")
        if len(codes) > self.MOST_POINTS:
            raise ScpiError(-223, "Too much data")
        if len(codes) < 2 or codes.max() > self.TOP_CODE:
            raise scpi.out_of_range()
        self.waveforms[self._memory(call)] = 2 * codes / self.TOP_CODE - 1

    def _fire(self, call: Call) -> None:
        shape = self.waveforms.get(self.function[self.wired_channel])
        rate_hz = 0.0 if shape is None else len(shape) * self.frequency[self.wired_channel]
        self.trigger(shape, rate_hz, listening=self.source[1] == "EXT", sync=True)


class Afg31000(Afg3000):
    identity = "TEKTRONIX,AFG31152,EMULATED,SCPI:99.0 FV:1.5.2"
    least_vpp = 1e-3
    memories: ClassVar = {"EMEMory": "EMEM1", "EMEMory1": "EMEM1", "EMEMory2": "EMEM2"}
