"""Keysight 33500B and 33600A."""

from labrc_drivers.awgs.base import Burst, ScpiAwg
from labrc_drivers.driver import retried
from labrc_drivers.link import SLOWEST_UPLOAD_BYTES_PER_S, Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities

NAME = "LABRC"
INFINITY = 9.9e37


class Trueform(ScpiAwg):
    identities = r"^(Agilent|Keysight)[^,]*,\s*33[56]\d\d[AB]"
    joins_queries = True
    level_step_v = 1e-4

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 1 if self.model[4:5] in ("1", "9") else 2)
        self._source = f"SOUR{options.channel}"
        self._output = f"OUTP{options.channel}"
        # The top rates are those with the filter off, which flat steps need.
        fewest, standard, extended, max_rate_hz = (
            (32, 4_000_000, 64_000_000, 250e6)
            if self.model.startswith("336")
            else (8, 1_000_000, 16_000_000, 62.5e6)
        )
        has_option = self.ask_number(f"{self._source}:DATA:VOL:FREE?") > 1.1 * standard
        self._capabilities = AwgCapabilities(
            min_points=fewest,
            max_points=extended if has_option else standard,
            max_rate_hz=max_rate_hz,
        )

    def capabilities(self) -> AwgCapabilities:
        return self._capabilities

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(f"{self._output}?")

    def _switch(self, on: bool) -> None:
        self.apply({self._output: on})

    def _load(self, burst: Burst, rate_hz: float) -> float:
        source, output, channel = self._source, self._output, self.options.channel
        self.send(
            f"{output}:LOAD {'INF' if self.high_impedance else 50}",
            f"{source}:DATA:VOL:CLE",
            # Before the upload, as a long waveform refuses a burst phase.
            f"{source}:BURS:PHAS 0",
            # So that the old offset cannot limit the new amplitude.
            f"{source}:VOLT:OFFS 0",
            "FORM:BORD SWAP",
        )
        order, load, phase = self.ask_all("FORM:BORD?", f"{output}:LOAD?", f"{source}:BURS:PHAS?")
        self.confirm("FORM:BORD SWAP", "SWAP", order)
        self.confirm(f"{output}:LOAD", INFINITY if self.high_impedance else 50, load)
        self.confirm(f"{source}:BURS:PHAS 0", 0, phase)

        upload, data = f"{source}:DATA:ARB:DAC {NAME},", burst.codes.astype("<i2").tobytes()
        self.link.write_block(upload, data)
        self.link.query("*OPC?", extra_s=len(data) / SLOWEST_UPLOAD_BYTES_PER_S)
        self.check_errors(f"{upload}<{len(burst.codes)} points>")

        self.send(
            f"{source}:FUNC:ARB {NAME}",
            f"{source}:FUNC ARB",
            f"{source}:FUNC:ARB:SRAT {rate_hz:.12g}",
        )
        self.apply(
            {
                f"{source}:FUNC:ARB": NAME,
                f"{source}:FUNC": "ARB",
                f"{source}:FUNC:ARB:FILT": "OFF",
                f"{source}:VOLT:UNIT": "VPP",
                f"{source}:VOLT": burst.vpp,
                f"{source}:VOLT:OFFS": burst.offset_v,
                f"{output}:POL": "NORM",
                f"{source}:BURS:MODE": "TRIG",
                f"{source}:BURS:NCYC": 1,
                f"TRIG{channel}:SOUR": "BUS",
                f"{source}:BURS:STAT": True,
                "OUTP:SYNC": True,
                "OUTP:SYNC:SOUR": f"CH{channel}",
                f"{output}:SYNC:MODE": "NORM",
            }
        )
        return self.ask_number(f"{source}:FUNC:ARB:SRAT?")
