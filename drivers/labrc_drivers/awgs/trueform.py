"""Keysight 33500B and 33600A."""

from labrc_drivers.awgs.base import INFINITY, Burst, ScpiAwg
from labrc_drivers.driver import retried
from labrc_drivers.link import SLOWEST_UPLOAD_BYTES_PER_S, Link
from labrc_drivers.options import Options
from labrc_drivers.roles import AwgCapabilities
from labrc_drivers.state import Row

NAME = "LABRC"
MODULATIONS = ("AM", "FM", "PM", "FSK", "BPSK", "PWM")


class Trueform(ScpiAwg):
    identities = r"^(Agilent|Keysight)[^,]*,\s*33[56]\d\d[AB]"
    joins_queries = True
    level_step_v = 1e-4

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._channels = 1 if self.model[4:5] in ("1", "9") else 2
        self.require_channel(options.channel, self._channels)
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

    def fire(self) -> None:
        # *TRG would start the other channel's burst as well.
        self.send(f"TRIG{self.options.channel}" if self._other_is_on else "*TRG")

    def state_rows(self) -> list[Row]:
        return [*self._rows_before_upload(), *self._burst_rows()]

    def _rows_before_upload(self) -> list[Row]:
        source, output = self._source, self._output
        # The load cannot change under voltage limits. Those of the bench are set again later.
        lift = () if self.options.max_vpp is None else (f"{source}:VOLT:LIM:STAT 0",)
        return [
            *self._two_channel_rows(),
            *(Row(f"{name} modulation", f"{source}:{name}:STAT", False) for name in MODULATIONS),
            Row("sum modulation", f"{source}:SUM:STAT", False),
            Row("the sweep or frequency list", f"{source}:FREQ:MODE", "CW"),
            Row("the amplitude unit", f"{source}:VOLT:UNIT", "VPP"),
            Row("voltage autorange", f"{source}:VOLT:RANG:AUTO", True),
            Row(
                "the output load",
                f"{output}:LOAD",
                INFINITY if self.high_impedance else 50,
                "Switch the voltage limits off, or state max_vpp so that labrc sets them.",
                command=(*lift, f"{output}:LOAD {'INF' if self.high_impedance else 50}"),
            ),
            # A long waveform refuses a burst phase.
            Row("the burst phase", f"{source}:BURS:PHAS", 0),
        ]

    def _two_channel_rows(self) -> list[Row]:
        if self._channels == 1:
            return []
        other = 3 - self.options.channel
        self._other_is_on = self.ask_switch(f"OUTP{other}?")
        ours = f"CH{self.options.channel}"
        ties = [
            *(Row(f"tracking of channel {n}", f"SOUR{n}:TRAC", "OFF") for n in (1, 2)),
            Row("amplitude coupling", f"{self._source}:VOLT:COUP:STAT", False),
            Row("frequency coupling", f"{self._source}:FREQ:COUP:STAT", False),
            Row("sample rate coupling", f"{self._source}:RATE:COUP:STAT", False),
        ]
        fed_by_ours = [
            Row(f"Combine on channel {other}", f"SOUR{other}:COMB:FEED", "NONE"),
            *(
                Row(
                    f"the {name} source of channel {other}",
                    f"SOUR{other}:{name}:SOUR",
                    "INT",
                    accepts=lambda got: got != ours,
                )
                for name in ("AM", "FM", "PM", "PWM", "SUM")
            ),
        ]
        return [
            *self._shared(ties, fed_by_ours),
            Row("Combine", f"{self._source}:COMB:FEED", "NONE"),
        ]

    def _burst_rows(self) -> list[Row]:
        source, output, channel = self._source, self._output, self.options.channel
        rows = [
            Row("the arb filter", f"{source}:FUNC:ARB:FILT", "OFF"),
            Row("the arb advance", f"{source}:FUNC:ARB:ADV", "SRAT"),
            Row("the output polarity", f"{output}:POL", "NORM"),
            Row("the output gating", f"{output}:MODE", "NORM"),
            Row("the burst mode", f"{source}:BURS:MODE", "TRIG"),
            Row("the burst count", f"{source}:BURS:NCYC", 1),
            Row("the trigger source", f"TRIG{channel}:SOUR", "BUS"),
            Row("the trigger delay", f"TRIG{channel}:DEL", 0),
            Row("the trigger count", f"TRIG{channel}:COUN", 1),
            Row("continuous arming", f"INIT{channel}:CONT", True),
            Row("burst", f"{source}:BURS:STAT", True),
            Row("the sync output", "OUTP:SYNC", True),
            Row("the sync mode", f"{output}:SYNC:MODE", "NORM"),
            Row("the sync polarity", f"{output}:SYNC:POL", "NORM"),
        ]
        sync_source = Row("the sync source", "OUTP:SYNC:SOUR", f"CH{channel}")
        return rows if self._channels == 1 else [*rows, sync_source]

    def _switch(self, on: bool) -> None:
        self._set_switch(self._output, on)

    def _load(self, burst: Burst, rate_hz: float) -> float:
        source = self._source
        self.own_state(self._rows_before_upload())
        self.send(f"{source}:DATA:VOL:CLE", "FORM:BORD SWAP")
        self.confirm("FORM:BORD SWAP", "SWAP", self.link.query("FORM:BORD?"))

        upload, data = f"{source}:DATA:ARB:DAC {NAME},", burst.codes.astype("<i2").tobytes()
        self.link.write_block(upload, data)
        self.link.query("*OPC?", extra_s=len(data) / SLOWEST_UPLOAD_BYTES_PER_S)
        self.check_errors(f"{upload}<{len(burst.codes)} points>")

        self.apply({f"{source}:FUNC:ARB": NAME, f"{source}:FUNC": "ARB"})
        self.send(f"{source}:FUNC:ARB:SRAT {rate_hz:.12g}")
        self.own_state(self._burst_rows())
        self._set_levels(source, f"{source}:VOLT", burst)
        if self.options.max_vpp is not None:
            self.own_state([Row("the voltage limits", f"{source}:VOLT:LIM:STAT", True)])
        return self.ask_number(f"{source}:FUNC:ARB:SRAT?")
