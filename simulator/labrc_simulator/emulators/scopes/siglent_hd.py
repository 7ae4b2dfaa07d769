"""The Siglent SDS800X HD scope."""

import struct
from typing import ClassVar

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.scopes.front_end import Path, Trigger
from labrc_simulator.emulators.scopes.scope import signed
from labrc_simulator.emulators.scopes.siglent import SCALES_S, Sds
from labrc_simulator.emulators.scpi import Call
from labrc_simulator.emulators.wiring import Wiring

INPUTS = ("C1", "C2", "C3", "C4")
DEPTHS = {"10k": 1e4, "100k": 1e5, "1M": 1e6, "10M": 1e7, "25M": 25e6, "50M": 50e6}


class SdsHd(Sds):
    identity = "Siglent Technologies,SDS814X HD,EMULATED000008,3.8.12.1.1.3.8"
    bits = 12
    divisions = 10
    words_per_division = 7680
    top_rate_hz = 2e9
    panel: ClassVar[tuple[str, ...]] = (
        ":CHAN{n}:SWIT ON|:CHAN{n}:SWIT OFF",
        ":CHAN{n}:PROB VAL,10|:CHAN{n}:PROB VAL,0.1",
        ":CHAN{n}:UNIT A",
        ":CHAN{n}:COUP AC|:CHAN{n}:COUP GND",
        ":CHAN{n}:INV ON",
        ":CHAN{n}:BWL 20M",
        ":CHAN{n}:SKEW 8E-8",
        ":CHAN{n}:SCAL 0.02;:CHAN{n}:OFFS 1.5",
        ":ACQ:MMAN FSR|:ACQ:MMAN AUTO",
        ":ACQ:TYPE PEAK|:ACQ:TYPE AVER,16|:ACQ:TYPE ERES,1.0",
        ":ACQ:SEQ ON",
        ":ACQ:INT ON",
        ":TIM:SCAL 2;:TIM:DEL 3|:TIM:DEL -1E-4",
        ":TIM:REF POS|:TIM:REF:POS 10",
        ":TIM:WIND ON",
        ":ACQ:MODE XY|:ACQ:MODE ROLL",
        ":HISTORY ON",
        ":TRIG:TYPE PULS",
        ":TRIG:EDGE:SOUR LINE|:TRIG:EDGE:SOUR C4",
        ":TRIG:EDGE:SLOP FALL;:TRIG:EDGE:LEV -2",
        ":TRIG:EDGE:COUP HFREJ;:TRIG:EDGE:NREJ ON",
        ":TRIG:EDGE:HOLD EVEN|:TRIG:EDGE:HOLD TIME",
        ":WAV:SOUR C4;:WAV:WIDT BYTE;:WAV:BYT MSB",
        ":WAV:STAR 10;:WAV:INT 2;:WAV:POIN 1000",
    )

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.page_points = 5_000_000
        """What one block really holds, whatever is announced."""
        self.manages_memory_itself = False
        """As two units are reported to, whatever they are told."""
        self._forced = False
        self._declare_channels()
        self._declare_acquisition()
        self._declare_trigger()
        self.source = self.choice("WAVeform:SOURce", *INPUTS)
        self.width = self.choice("WAVeform:WIDTh", "BYTE", "WORD")
        self.byte_order = self.choice("WAVeform:BYTeorder", "LSB", "MSB")
        self.first = self.number("WAVeform:STARt", 0, (0, 1e9), round)
        self.stride = self.number("WAVeform:INTerval", 1, (1, 1e9), round)
        self.count = self.number("WAVeform:POINt", 0, (0, 1e9), round)
        self.on("WAVeform:MAXPoint", ask=lambda call: "5000000")
        self.on("WAVeform:PREamble", ask=self._descriptor)
        self.on("WAVeform:DATA", ask=self._data)

    def _declare_channels(self) -> None:
        self.shown = self.switch("CHANnel#:SWITch")
        self.shown[1] = True
        self.scale = self.number("CHANnel#:SCALe", 1.0, (5e-4, 10), self.snap_scale)
        self.offset = self.number("CHANnel#:OFFSet", 0.0, self.offset_limits)
        self.probe = self.setting("CHANnel#:PROBe", 1.0, self._parse_probe, self.show)
        self.choice("CHANnel#:UNIT", "V", "A")
        self.coupling = self.choice("CHANnel#:COUPling", "DC", "AC", "GND")
        self.inverted = self.switch("CHANnel#:INVert")
        self.limit = self.choice("CHANnel#:BWLimit", "FULL", "20M")
        self.skew = self.number("CHANnel#:SKEW", 0.0, (-1e-7, 1e-7))

    def _declare_acquisition(self) -> None:
        self.time_scale = self.stored(1e-6)
        self.on("TIMebase:SCALe", self.set_time_scale, lambda call: self.show(self.time_scale[1]))
        self.delay = self.number("TIMebase:DELay", 0.0, (-5e3, 5e3))
        self.choice("TIMebase:REFerence", "DELay", "POSition")
        self.reference = self.number("TIMebase:REFerence:POSition", 50, (0, 100), round)
        self.switch("TIMebase:WINDow")
        self.xy = self.stored(False)
        self.on("ACQuire:MODE", self._set_plot, self._show_plot)
        self.kind = self.choice("ACQuire:TYPE", "NORMal", "PEAK", "AVERage", "ERES")
        self.sequence = self.switch("ACQuire:SEQuence")
        self.switch("ACQuire:INTerpolation", True)
        self.history = self.switch("HISTORy")
        self.management = self.setting("ACQuire:MMANagement", "AUTO", self._parse_management)
        self.depth = self.stored("10M")
        self.on("ACQuire:MDEPth", self._set_depth, self._show_depth)
        self.on("ACQuire:SRATe", ask=self.show_rate)
        self.on("ACQuire:POINts", ask=lambda call: self.show(self.shot.grid.points))

    def _declare_trigger(self) -> None:
        self.on("TRIGger:MODE", self._set_mode, lambda call: self.mode[1])
        self.on("TRIGger:RUN", lambda call: self.start(single=self.mode[1] == "SINGle"))
        self.on("TRIGger:STOP", lambda call: self.stop())
        self.on("TRIGger:STATus", ask=lambda call: "FStop" if self._forced else self.status())
        self.trigger_type = self.choice("TRIGger:TYPE", "EDGE", "PULSe", "RUNT")
        self.trigger_source = self.setting("TRIGger:EDGE:SOURce", "C1", self._parse_source)
        self.slope = self.choice("TRIGger:EDGE:SLOPe", "RISing", "FALLing", "ALTernate")
        self.trigger_coupling = self.choice("TRIGger:EDGE:COUPling", "DC", "AC", "HFREJect")
        self.switch("TRIGger:EDGE:NREJect")
        self.holding = self.choice("TRIGger:EDGE:HOLDoff", "OFF", "EVENts", "TIME")
        self.level = self.number("TRIGger:EDGE:LEVel", 0.0, self._level_limits)

    def path(self, channel: int) -> Path:
        return Path(
            probe=self.probe[channel],
            inverted=self.inverted[channel],
            coupling=self.coupling[channel],
            bandwidth_hz=self.limit_hz(self.limit[channel] == "20M"),
            skew_s=self.skew[channel],
            smoothed_samples=1.0 * (self.kind[1] == "ERES"),
            peaks=self.kind[1] == "PEAK",
            sweeps=16 if self.kind[1] == "AVER" else 1,
        )

    def trigger(self) -> Trigger:
        source = self.trigger_source[1]
        on_edge = self.trigger_type[1] == "EDGE" and source != "LINE"
        return Trigger(
            path=self.source_path(source, Path()),
            rising=self.slope[1] != "FALL",
            falling=self.slope[1] != "RIS",
            hf_reject=self.trigger_coupling[1] == "HFREJ",
            holdoff_s=10.0 * (self.holding[1] == "TIME"),
            per_record=2 if self.sequence[1] or self.holding[1] == "EVEN" else 1,
            blind=self.rolling[1] or self.xy[1] or not on_edge,
            keeps_old_record=self.history[1],
            impatient=self.mode[1] == "AUTO",
        )

    def trigger_level_v(self) -> float:
        return self.level[1]

    def sharing(self) -> int:
        return {0: 1, 1: 1, 2: 2}.get(sum(self.shown[n] for n in range(1, 5)), 4)

    def memory_points(self) -> float:
        deepest = {1: 50e6, 2: 25e6, 4: 10e6}[self.sharing()]
        if self.management[1] == "FSRate":
            return self.divisions * self.time_scale[1] * 1e3
        return deepest if self.management[1] == "AUTO" else min(DEPTHS[self.depth[1]], deepest)

    def before_trigger(self) -> float:
        return self.reference[1] / 100

    def start(self, *, single: bool) -> None:
        super().start(single=single)
        self._forced = False

    def stop(self) -> None:
        self._forced |= self.running and self.single and not self.acquisitions
        super().stop()

    def show_keyword(self, keyword: str) -> str:
        return keyword

    def _parse_probe(self, call: Call) -> float:
        self.choose(call.arg(), "VALue")
        return self.within(call.arg(1), 1e-6, 1e6)

    def _parse_management(self, call: Call) -> str:
        asked = scpi.choose(call.arg(), "AUTO", "FSRate", "FMDepth")
        return "AUTO" if self.manages_memory_itself else asked

    def _parse_source(self, call: Call) -> str:
        external = () if self.identity.split(",")[1].startswith("SDS8") else ("EX", "EX5")
        source = self.choose(call.arg(), *INPUTS, *external, "LINE")
        return "LINE" if source in INPUTS and not self.shown[int(source[1])] else source

    def _level_limits(self, _: int) -> tuple[float, float]:
        source = self.trigger_source[1]
        return self.level_limits(int(source[1])) if source in INPUTS else (-3, 3)

    def _set_plot(self, call: Call) -> None:
        plot = self.choose(call.arg(), "YT", "XY", "ROLL")
        self.xy[1], self.rolling[1] = plot == "XY", plot == "ROLL"

    def _show_plot(self, call: Call) -> str:
        return "XY" if self.xy[1] else "ROLL" if self.rolling[1] else "YT"

    def _set_depth(self, call: Call) -> None:
        name = next((name for name in DEPTHS if name.upper() == call.arg().upper()), None)
        if name and self.takes_depth() and self.management[1] == "FMDepth":
            self.depth[1] = name

    def _show_depth(self, call: Call) -> str:
        points = scpi.at_most(list(DEPTHS.values()), self.memory_points())
        return next(name for name in DEPTHS if DEPTHS[name] == points)

    def _set_mode(self, call: Call) -> None:
        self.mode[1] = scpi.choose(call.arg(), "AUTO", "NORMal", "SINGle")
        if self.running or self.mode[1] == "SINGle":
            self.start(single=self.mode[1] == "SINGle")

    def _descriptor(self, call: Call) -> bytes:
        channel, shot = int(self.source[1][1]), self.shot
        adc, probe, is_word = shot.adcs[channel], shot.paths[channel].probe, self.width[1] == "WORD"
        fields = {
            0: ("16s", b"WAVEDESC"),
            16: ("16s", b"WAVEACE"),
            32: ("h", is_word),
            34: ("h", self.byte_order[1] == "MSB"),
            36: ("i", 346),
            116: ("i", shot.grid.points),
            156: ("f", adc.word_v * self.words_per_division / probe),
            160: ("f", -adc.mid_v / probe),
            164: ("f", self.words_per_division / (1 if is_word else 256)),
            172: ("h", 16 if is_word else 8),
            176: ("f", shot.grid.dt_s),
            180: ("d", self.delay[1]),
            324: ("h", SCALES_S.index(self.time_scale[1])),
            328: ("f", probe),
        }
        descriptor = bytearray(346)
        for position, (kind, value) in fields.items():
            struct.pack_into(f"<{kind}", descriptor, position, value)
        return scpi.as_block(bytes(descriptor), 9)

    def _data(self, call: Call) -> bytes:
        words = self.words(int(self.source[1][1]))[self.first[1] :: self.stride[1]]
        words = words[: min(self.count[1] or self.page_points, self.page_points)]
        width = 2 if self.width[1] == "WORD" else 1
        return self.block(signed(words, width, little_endian=self.byte_order[1] == "LSB"))
