"""Keysight Infiniium: the 9000, 90000, S, V and Z series, and the EXR, MXR and UXR."""

import re
from collections.abc import Iterator

from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.scopes.base import BEFORE_TRIGGER, Record
from labrc_drivers.scopes.free_rate import FreeRateScope
from labrc_drivers.scopes.rows import holdoff, number_in, one_of, trigger_level
from labrc_drivers.state import Row
from labrc_drivers.trace import Trace

NO_HEADERS = ":SYST:HEAD OFF"
WORD = 2
WITH_1_MEGOHM = r"[DM]S[OA](S\d|9\d{3}[A-Z])|[EM]XR"


def _is_unity(probe: str) -> bool:
    factor, _, unit = probe.partition(",")
    return number_in(factor) == (0 if unit.strip().upper().startswith("DEC") else 1)


class Infiniium(FreeRateScope):
    identities = r"^(Agilent|Keysight)[^,]*,\s*([DM]S[OA]-?([SVZ]\d{3}|X? ?9\d{3})|[EMU]XR\d)"
    joins_queries = True
    rate_header = ":ACQ:SRAT"
    depth_header = ":ACQ:POIN"
    depths = (10_000_000, 20_000_000, 50_000_000, 100_000_000)

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._has_1_megohm = bool(re.match(WITH_1_MEGOHM, self.model))
        if options.impedance == "high" and not self._has_1_megohm:
            raise link.error('it has only 50 ohm inputs. Set impedance = "50".')
        self.max_rate_hz = 20e9 if self._has_1_megohm else 256e9 if "UXR" in self.model else 160e9
        self._input = f":CHAN{options.channel}"
        self._triggered = False
        link.greeting = (NO_HEADERS,)
        link.write(NO_HEADERS)

    def _count_channels(self) -> int:
        return super()._count_channels() if "XR" in self.model else 4

    def state_rows(self) -> Iterator[Row]:
        source = f"CHAN{self.sync}" if self.sync else "AUX"
        yield Row("roll mode", ":TIM:ROLL:ENAB", False, models=WITH_1_MEGOHM)
        yield Row("sampling mode", ":ACQ:MODE", "RTIM")
        yield Row("averaging", ":ACQ:AVER", False)
        yield one_of("interpolation", ":ACQ:INT", "0", "OFF")
        yield Row("zoom", ":TIM:VIEW", "MAIN")
        yield Row("time reference", ":TIM:REF", "CENT")
        for n in range(1, self.channel_count + 1):
            yield Row(f"channel {n}", f":CHAN{n}:DISP", n in self.inputs)
        for n in self.inputs:
            yield from self._channel_rows(n)
        if self.sync is not None:
            yield Row(f"channel {self.sync} range", f":{source}:RANG", 8 * self.sync_v_per_division)
            yield Row(f"channel {self.sync} offset", f":{source}:OFFS", 0)
        yield Row("InfiniiScan", ":ISC:MODE", "OFF")
        yield Row("trigger type", ":TRIG:MODE", "EDGE")
        # Unlike an InfiniiVision, it triggers itself in a single shot too.
        yield Row("trigger sweep", ":TRIG:SWE", "TRIG")
        yield Row("trigger source", ":TRIG:EDGE:SOUR", source)
        yield Row("trigger slope", ":TRIG:EDGE:SLOP", "POS")
        yield Row("trigger coupling", ":TRIG:EDGE:COUP", "DC", models=WITH_1_MEGOHM)
        yield Row("trigger AND qualifier", ":TRIG:AND:ENAB", False)
        yield Row("random holdoff", ":TRIG:HOLD:MODE", "FIX")
        yield holdoff(":TRIG:HOLD")
        yield trigger_level(
            ":TRIG:LEV",
            self.options.trigger_level_v,
            command=f"{{header}} {source},{{value}}",
            query=f"{{header}}? {source}",
        )
        yield Row("waveform source", ":WAV:SOUR", f"CHAN{self.options.channel}")
        yield Row("waveform view", ":WAV:VIEW", "ALL")
        yield Row("waveform format", ":WAV:FORM", "WORD")
        yield Row("waveform byte order", ":WAV:BYT", "LSBF")
        # A streamed block does not say how long it is.
        yield Row("waveform streaming", ":WAV:STR", False)

    def _channel_rows(self, channel: int) -> Iterator[Row]:
        name, node = f"channel {channel}", f":CHAN{channel}"
        fifty_ohm = self.takes_50_ohm(channel) or not self._has_1_megohm
        spellings = ("DC50", "DCF", "DCFIFTY") if fifty_ohm else ("DC",)
        yield Row(f"{name} differential", f"{node}:DIFF", False)
        yield Row(f"{name} common mode", f"{node}:COMM", False)
        yield one_of(f"{name} input", f"{node}:INP", *spellings)
        yield Row(f"{name} probe", f"{node}:PROB", 1, command="{header} 1,RAT", accepts=_is_unity)
        yield Row(f"{name} external scaling", f"{node}:PROB:EXT", False)
        yield Row(f"{name} units", f"{node}:UNIT", "VOLT")
        yield Row(f"{name} skew", f"{node}:PROB:SKEW", 0)
        yield Row(f"{name} invert", f"{node}:INV", False)
        yield one_of(f"{name} bandwidth limit", f"{node}:BWL", "OFF", "0", models=WITH_1_MEGOHM)
        yield Row(f"{name} bandwidth filter", f"{node}:ISIM:BWL", False)
        yield Row(f"{name} InfiniiSim", f"{node}:ISIM:STAT", "OFF")

    def _prepare(self) -> None:
        self.link.write(NO_HEADERS)
        self.link.write(":STOP")
        # The reply is in hertz, and what is full depends on the model, so it is always sent.
        self.link.write(":ACQ:BAND AUTO")
        self.own_state()

    def _place_trigger(self, screen_s: float) -> None:
        self.apply(
            {":TIM:RANG": screen_s, ":TIM:POS": (0.5 - BEFORE_TRIGGER) * screen_s},
            tolerance=screen_s / 200,
        )

    def _try_vertical(self, v_per_division: float, centre_v: float) -> tuple[float, float]:
        range_v, offset_v = self.try_numbers(
            {f"{self._input}:RANG": 8 * v_per_division, f"{self._input}:OFFS": centre_v}
        )
        return range_v / 8, offset_v

    def _arm(self) -> None:
        self._stop()
        # Reading the events clears those that the last shot left.
        self.ask_all(":AER?", ":TER?", ":ADER?")
        self._triggered = False
        self.link.write(":SING")

    def _poll_armed(self) -> bool:
        return self.ask_number(":AER?") == 1

    def _poll_done(self) -> bool:
        done = self.ask_number(":ADER?") == 1
        if not self._triggered and (done or self.link.query(":RST?") == "STOP"):
            self.require_trigger(":TER?")
            self._triggered = True
        return done

    def _stop(self) -> None:
        self.link.write(":STOP")
        self.link.query("*OPC?")

    def _fetch(self, duration_s: float, min_rate_hz: float) -> Record:
        # One that still runs has been seen to send an empty block.
        self._stop()
        preamble = self.link.query(":WAV:PRE?")
        fields = [self.to_number(":WAV:PRE?", field) for field in preamble.split(",")[:10]]
        if len(fields) != 10 or fields[0] != WORD:
            raise self.link.error(
                f"':WAV:PRE?' gave {preamble[:60]!r}, which is no record of words. Try again."
            )
        points, _, dt_s, x_origin, x_ref, y_step, y_origin, y_ref = fields[2:]
        trace = Trace(
            codes=self.read_codes(":WAV:DATA?", "<i2", int(points)),
            dt_s=dt_s,
            t0_s=x_origin - x_ref * dt_s,
            volts_per_code=y_step,
            offset_v=y_origin - y_ref * y_step,
        )
        # The code of a clipped sample differs from scope to scope, so the screen is the limit.
        range_v, centre_v = self.ask_numbers(f"{self._input}:RANG?", f"{self._input}:OFFS?")
        return Record.within(trace, centre_v - range_v / 2, centre_v + range_v / 2)
