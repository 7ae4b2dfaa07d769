"""Tektronix AWG5200 and AWG70000: a waveform list, one clock, and markers for a sync."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.output import Output
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

VOLTS = "VOLTage[:LEVel][:IMMediate]"
# The scopes' usual trigger level, which a marker must pass.
LEAST_SYNC_V = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveform:
    analog: NDArray[np.float32]
    markers: NDArray[np.uint8]


class Awg5200(Output):
    """`wired_channel` drives the loop, and its marker 1 is the scope's trigger."""

    identity = "TEKTRONIX,AWG5204,EMULATED,FV:6.3.0138.0"
    transport = "vxi11"
    channels = 4
    number_format = "{:.10E}"
    error_format = '{:d},"{}"'
    fitted: ClassVar[str] = "450,DC"
    rates_hz: ClassVar[tuple[float, float]] = (300.0, 5e9)
    amplitudes_vpp: ClassVar[tuple[float, float]] = (0.025, 1.5)
    dac_bits: ClassVar[tuple[int, int]] = (12, 16)
    paths: ClassVar[tuple[str, ...]] = ("DCHB", "ACDirect")
    marker_bit: ClassVar[int] = 7
    fewest_points: ClassVar[int] = 2400
    granularity: ClassVar[int] = 1
    memory_points = 2_000_000_000
    offset: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.played_v: NDArray[np.float64] | None = None
        """The last burst, as it left the wired output."""
        self.waveforms: dict[str, Waveform] = {}
        self.on("*OPT", ask=lambda call: self.fitted)
        self.setting("MMEMory:CDIRectory", '"\\"', lambda call: call.arg())
        self._offer_waveform_list()
        self.mode = self.choice("INSTrument:MODE", "AWG", "FGEN")
        self.follower = self.switch("SYNChronize:ENABle")
        self.clock = self.choice("CLOCk:SOURce", "INTernal", "EFIXed", "EVARiable", "EXTernal")
        self.rate = self.number("CLOCk:SRATe", self.rates_hz[1], self.rates_hz)
        self.switch("AWGControl:ARSettings")
        self.all_off = self.switch("OUTPut:OFF")
        self.running = self.stored(False)
        self.on("AWGControl:RUN[:IMMediate]", self._play)
        self.on("AWGControl:STOP[:IMMediate]", lambda call: self.running.clear())
        self.on("AWGControl:RSTate", ask=self._run_state)
        self.on("*TRG", lambda call: self._trigger("ATR"))
        self.on("TRIGger[:IMMediate]", self._force_trigger)

        source = "[SOURce#:]"
        self.output = self.switch("OUTPut#[:STATe]")
        self.assigned = self.setting(f"{source}WAVeform", "", self._known_name, '"{}"'.format)
        self.on(
            f"{source}CASSet:WAVeform", lambda c: self.assigned.update({c.n: self._known_name(c)})
        )
        self.amplitude = self.number(f"{source}{VOLTS}[:AMPLitude]", 0.5, self.amplitudes_vpp)
        self.path = self.choice("OUTPut#:PATH", *self.paths)
        self.bits = self.number(f"{source}DAC:RESolution", self.dac_bits[1], self.dac_bits, round)
        self.run_mode = self.choice(f"{source}RMODe", "CONTinuous", "TRIGgered", "TCONtinuous")
        self.trigger_input = self.choice(f"{source}TINPut", "ATRigger", "BTRigger", "ITRigger")
        self.number(f"{source}SKEW", 0.0, (-2e-9, 2e-9))
        self.waiting_level = self.choice("OUTPut#:WVALue[:ANALog][:STATe]", "ZERO", "FIRSt")
        self.waiting_marker = self.choice("OUTPut#:WVALue:MARKer|MARKer1", "LOW", "FIRSt", "HIGH")
        self.choice("OUTPut#:SVALue:MARKer|MARKer1", "LOW", "OFF")
        marker = f"{source}MARKer|MARKer1"
        self.marker_high = self.number(f"{marker}:{VOLTS}:HIGH", 1.0, (-0.5, 1.75))
        self.marker_low = self.number(f"{marker}:{VOLTS}:LOW", 0.0, (-0.5, 1.75))
        self.number(f"{marker}:DELay", 0.0, (-3e-9, 3e-9))
        self._offer_model_settings()

    def _offer_model_settings(self) -> None:
        self.offset = self.number(f"[SOURce#:]{VOLTS}:OFFSet", 0.0, (-2, 2))
        self.dac_mode = self.choice("[SOURce#:]DMODe", "NRZ", "MIX", "RZ")
        self.switch("[SOURce#:]DDR")
        self.choice("INSTrument:COUPle:SOURce", "NONE", "ALL", "PAIR")

    def _offer_waveform_list(self) -> None:
        entry = "WLISt:WAVeform"
        self.on(f"{entry}:NEW", self._new)
        self.on(f"{entry}:DELete", self._delete)
        self.on(f"{entry}:LMINimum", ask=lambda call: str(self.fewest_points))
        self.on(f"{entry}:LMAXimum", ask=lambda call: str(self.memory_points))
        self.on("WLISt:LIST", ask=lambda call: '"{}"'.format(",".join(self.waveforms)))
        self.on(f"{entry}:DATA", lambda c: self._put(c, "analog"), lambda c: self._get(c, "analog"))
        self.on(
            f"{entry}:MARKer:DATA",
            lambda call: self._put(call, "markers"),
            lambda call: self._get(call, "markers"),
        )

    @property
    def output_on(self) -> bool:
        return any(self.output.values()) and not self.all_off[1]

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield from ("INST:MODE FGEN", "SYNC:ENAB ON", "CLOC:SOUR EXT", "OUTP:OFF ON", "AWGC:ARS ON")
        for n in range(1, self.channels + 1):
            yield f"SOUR{n}:VOLT {self.amplitudes_vpp[1]};RMOD TCON;TINP BTR;SKEW 1e-10"
            yield f"SOUR{n}:DAC:RES {self.dac_bits[0]}"
            yield f"OUTP{n}:PATH {self.paths[1]}"
            yield f"OUTP{n}:WVAL:MARK1 HIGH"
            yield f"SOUR{n}:MARK1:VOLT:HIGH 0.4;LOW -0.4"
        yield from self._model_leftovers()

    def _model_leftovers(self) -> Iterator[str]:
        yield from ("SOUR1:VOLT:OFFS 2", "SOUR1:DMOD RZ", "SOUR1:DDR ON", "INST:COUP:SOUR ALL")

    def changed(self) -> None:
        n = self.wired_channel
        if not self.output[n] or self.all_off[1]:
            return
        if self.mode[1] == "FGEN" or (self.running[1] and self.run_mode[n] == "CONT"):
            self.note(*(self.offset[n] + self.amplitude[n] * np.array([-0.5, 0.5])))
        else:
            self.note(self._rest_v(n))

    def _rest_v(self, n: int) -> float:
        if not (self.running[1] and self.assigned[n] and self.waiting_level[n] == "FIRS"):
            return 0.0
        return float(self._volts(n, self.waveforms[self.assigned[n]].analog[:1])[0])

    def _volts(self, n: int, analog: NDArray[np.float32]) -> NDArray[np.float64]:
        top_code = 2 ** (self.bits[n] - 1) - 1
        volts = np.rint(analog.astype(np.float64) * top_code) * (self.amplitude[n] / 2 / top_code)
        if self.dac_mode[n] != "NRZ":
            # A point's mean level: half of it is at zero, or is its mirror image.
            volts *= 0.5 if self.dac_mode[n] == "RZ" else 0.0
        return volts - volts.mean() if self.path[n].startswith("AC") else volts + self.offset[n]

    def _known_name(self, call: Call) -> str:
        if (name := call.arg().strip("\"'")) not in self.waveforms:
            raise ScpiError(-224, "Illegal parameter value; waveform not found")
        return name

    def _new(self, call: Call) -> None:
        name, points = (
            call.arg().strip("\"'"),
            round(self.within(call.arg(1), 1, self.memory_points)),
        )
        if name in self.waveforms:
            raise ScpiError(-293, "Referenced name already exists")
        self.waveforms[name] = Waveform(
            analog=np.zeros(points, "<f4"), markers=np.zeros(points, np.uint8)
        )

    def _delete(self, call: Call) -> None:
        names = list(self.waveforms) if call.arg().upper() == "ALL" else [self._known_name(call)]
        for n, name in list(self.assigned.items()):
            if name in names:
                self.assigned[n], self.output[n], self.running[1] = "", False, False
        for name in names:
            del self.waveforms[name]

    def _window(self, call: Call, part: str) -> NDArray[np.number]:
        values = getattr(self.waveforms[self._known_name(call)], part)
        start, count, *_ = (*(round(scpi.number(word)) for word in call.args[1:]), None, None)
        if (start or 0) < 0 or (start or 0) + (count or 0) > len(values):
            raise scpi.out_of_range()
        return values[start:][:count]

    def _put(self, call: Call, part: str) -> None:
        window, data = self._window(call, part), call.block or b""
        if len(data) % window.itemsize or len(data) > window.nbytes:
            raise ScpiError(-161, "Invalid block data")
        values = np.frombuffer(data, window.dtype)
        if part == "analog" and not np.all(np.abs(values) <= 1):
            raise scpi.out_of_range()
        window[: len(values)] = values

    def _get(self, call: Call, part: str) -> bytes:
        return scpi.as_block(self._window(call, part).tobytes())

    def _play(self, call: Call) -> None:
        lengths = [len(self.waveforms[name].analog) for name in self.assigned.values() if name]
        if not lengths or any(n < self.fewest_points or n % self.granularity for n in lengths):
            raise ScpiError(-221, "Settings conflict; no valid waveform is assigned")
        if self.mode[1] != "AWG" or self.clock[1] != "INT" or self.follower[1]:
            raise ScpiError(-221, "Settings conflict; there is no sample clock")
        self.running[1] = True

    def _run_state(self, call: Call) -> str:
        plays = any(name and self.run_mode[n] == "CONT" for n, name in self.assigned.items())
        return "0" if not self.running[1] else "2" if plays else "1"

    def _force_trigger(self, call: Call) -> None:
        self._trigger(self.choose(call.arg(), "ATRigger", "BTRigger") if call.args else "ATR")

    def _trigger(self, which: str) -> None:
        n = self.wired_channel
        waits = self.running[1] and self.assigned[n] and self.run_mode[n] != "CONT"
        if not (waits and self.trigger_input[n] == which and self.output[n]) or self.all_off[1]:
            return
        waveform = self.waveforms[self.assigned[n]]
        volts = self._volts(n, waveform.analog)
        self.played_v = volts = np.tile(volts, 2) if self.run_mode[n] == "TCON" else volts
        self.note(volts.min(), volts.max())
        # A marker needs one of the DAC's bits, and an edge that passes the trigger level.
        high = waveform.markers >> self.marker_bit & 1
        if (
            self.bits[n] < self.dac_bits[1]
            and self.waiting_marker[n] == "LOW"
            and self.marker_low[n] < LEAST_SYNC_V < self.marker_high[n]
            and high.any()
        ):
            seen_v = volts[high.argmax() :]
            if seen_v[0] != self._rest_v(n):
                seen_v = np.append(self._rest_v(n), seen_v)
            self.wiring.on_sync(self.wiring.burst(seen_v, self.rate[1]))


class Awg70001(Awg5200):
    identity = "TEKTRONIX,AWG70001B,EMULATED,FV:7.1.0170.0"
    channels = 1
    fitted = "150,AC"
    rates_hz = (1.49e3, 50e9)
    amplitudes_vpp = (0.25, 0.5)
    dac_bits = (8, 10)
    paths = ("DIRect", "AC")
    # Sources disagree on the bit, so the two emulators do too.
    marker_bit = 6
    fewest_points = 4800
    granularity = 2

    def _offer_model_settings(self) -> None:
        self.offset, self.dac_mode = self.stored(0.0), self.stored("NRZ")

    def _model_leftovers(self) -> Iterator[str]:
        return iter(())
