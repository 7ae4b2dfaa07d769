"""Tektronix AFG3000 and AFG31000, playing from edit memory."""

import re

from labrc_drivers.awgs.base import INFINITY, Burst, ScpiAwg
from labrc_drivers.driver import retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities
from labrc_drivers.state import Row

MODULATIONS = ("AM", "FM", "PM", "FSK", "PWM")


class Afg(ScpiAwg):
    identities = r"^TEKTRONIX,\s*AFG3\d{3}"
    joins_queries = True
    full_code = 8191
    # The highest of the models' least amplitudes.
    min_vpp_into_50_ohm = 0.05

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._channels = 1 if re.search(r"1[A-Z]?$", self.model) else 2
        self.require_channel(options.channel, self._channels)
        self._source = f"SOUR{options.channel}"
        self._output = f"OUTP{options.channel}"
        two_memories = re.match(r"AFG31\d{3}", self.model)
        self._memory = f"EMEM{options.channel}" if two_memories else "EMEM"

    def capabilities(self) -> AwgCapabilities:
        return AwgCapabilities(min_points=2, max_points=131_072, max_rate_hz=250e6)

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(f"{self._output}:STAT?")

    def read_errors(self) -> list[str]:
        # Errors reach the queue only once the event register has been read.
        return super().read_errors() if self.ask_number("*ESR?") else []

    def state_rows(self) -> list[Row]:
        return [*self._rows_before_upload(), *self._burst_rows()]

    def _rows_before_upload(self) -> list[Row]:
        source = self._source
        return [
            *self._instrument_rows(),
            *(Row(f"{name} modulation", f"{source}:{name}:STAT", False) for name in MODULATIONS),
            Row("the sweep", f"{source}:FREQ:MODE", "CW", accepts=_is_one_frequency),
            Row(
                "added noise or signal",
                f"{source}:COMB:FEED",
                '""',
                "Switch Noise Add and External Add off in the Output menu.",
                accepts=lambda got: not got.strip("\"' "),
            ),
            Row("the amplitude unit", f"{source}:VOLT:UNIT", "VPP"),
            Row(
                "the load impedance",
                f"{self._output}:IMP",
                INFINITY if self.high_impedance else 50,
                command=f"{{header}} {'INF' if self.high_impedance else 50}",
            ),
        ]

    def _instrument_rows(self) -> list[Row]:
        rows = [
            Row("the advanced mode", "SEQC:STAT", False, models=r"AFG31\d{3}"),
            Row("the reference clock", "SOUR:ROSC:SOUR", "INT"),
        ]
        if self._channels == 1:
            return rows
        other = 3 - self.options.channel
        self._other_is_on = self.ask_switch(f"OUTP{other}:STAT?")
        ties = [
            Row("CH1 = CH2 for the levels", f"{self._source}:VOLT:CONC:STAT", False),
            Row("CH1 = CH2 for the frequency", f"{self._source}:FREQ:CONC:STAT", False),
        ]
        # Both channels take the one trigger, and can play the memory that an upload overwrites.
        same_memory = {self._memory, *({"EMEM", "EMEM1"} if self._memory[-1] != "2" else ())}
        exposed = [
            Row(f"burst on channel {other}", f"SOUR{other}:BURS:STAT", False),
            Row(
                f"the sweep of channel {other}",
                f"SOUR{other}:FREQ:MODE",
                "CW",
                accepts=_is_one_frequency,
            ),
            Row(
                f"the function of channel {other}",
                f"SOUR{other}:FUNC",
                "any other",
                accepts=lambda got: got not in same_memory,
            ),
        ]
        return self._shared([*rows, *ties], exposed)

    def _burst_rows(self) -> list[Row]:
        source = self._source
        return [
            Row("the output polarity", f"{self._output}:POL", "NORM"),
            Row("the phase", f"{source}:PHAS:ADJ", 0),
            # With the timer as its source, it would keep firing.
            Row("the trigger source", "TRIG:SEQ:SOUR", "EXT"),
            Row("burst", f"{source}:BURS:STAT", True),
            Row("the burst mode", f"{source}:BURS:MODE", "TRIG"),
            Row("the burst count", f"{source}:BURS:NCYC", 1),
            Row("the trigger delay", f"{source}:BURS:TDEL", 0),
            Row("the trigger output's mode", "OUTP:TRIG:MODE", "TRIG"),
        ]

    def _switch(self, on: bool) -> None:
        self._set_switch(f"{self._output}:STAT", on)

    def _load(self, burst: Burst, rate_hz: float) -> float:
        source, points = self._source, len(burst.codes)
        self.own_state(self._rows_before_upload())
        self.send(f"DATA:DEF {self._memory},{points}")
        upload = f"DATA {self._memory},"
        self.link.write_block(upload, (burst.codes + self.full_code).astype(">u2").tobytes())
        self.check_errors(f"{upload}<{points} points>")
        self.apply({f"{source}:FUNC": self._memory})
        # There is no sample rate to set, only how often the whole record would repeat.
        self.send(f"{source}:FREQ {rate_hz / points:.12g}")
        self.own_state(self._burst_rows())
        self._set_levels(source, f"{source}:VOLT:AMPL", burst)
        return self.ask_number(f"{source}:FREQ?") * points


def _is_one_frequency(mode: str) -> bool:
    return mode.startswith(("CW", "FIX"))
