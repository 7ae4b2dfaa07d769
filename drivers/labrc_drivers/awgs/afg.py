"""Tektronix AFG3000 and AFG31000, playing from edit memory."""

import re

from labrc_drivers.awgs.base import Burst, ScpiAwg
from labrc_drivers.awgs.trueform import INFINITY
from labrc_drivers.driver import retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities


class Afg(ScpiAwg):
    identities = r"^TEKTRONIX,\s*AFG3\d{3}"
    joins_queries = True
    full_code = 8191
    # The highest of the models' least amplitudes.
    min_vpp_into_50_ohm = 0.05

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 1 if re.search(r"1[A-Z]?$", self.model) else 2)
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

    def _switch(self, on: bool) -> None:
        self.apply({f"{self._output}:STAT": on})

    def _load(self, burst: Burst, rate_hz: float) -> float:
        source, output, points = self._source, self._output, len(burst.codes)
        self.send(
            f"{output}:IMP {'INF' if self.high_impedance else 50}",
            f"{source}:VOLT:OFFS 0",
            f"DATA:DEF {self._memory},{points}",
        )
        load = self.link.query(f"{output}:IMP?")
        self.confirm(f"{output}:IMP", INFINITY if self.high_impedance else 50, load)
        upload = f"DATA {self._memory},"
        self.link.write_block(upload, (burst.codes + self.full_code).astype(">u2").tobytes())
        self.check_errors(f"{upload}<{points} points>")
        # There is no sample rate to set, only how often the whole record would repeat.
        self.send(f"{source}:FUNC {self._memory}", f"{source}:FREQ {rate_hz / points:.12g}")
        self.apply(
            {
                f"{source}:FUNC": self._memory,
                f"{source}:VOLT:UNIT": "VPP",
                f"{source}:VOLT:AMPL": burst.vpp,
                f"{source}:VOLT:OFFS": burst.offset_v,
                f"{output}:POL": "NORM",
                # With the timer as its source, it would keep firing.
                "TRIG:SEQ:SOUR": "EXT",
                f"{source}:BURS:STAT": True,
                f"{source}:BURS:MODE": "TRIG",
                f"{source}:BURS:NCYC": 1,
                "OUTP:TRIG:MODE": "TRIG",
            }
        )
        return self.ask_number(f"{source}:FREQ?") * points
