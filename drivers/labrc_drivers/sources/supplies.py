"""Bench supplies as bias sources: Keysight E36300 and Rigol DP800."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

from labrc_drivers.driver import Value
from labrc_drivers.sources.bias import ScpiBias
from labrc_drivers.state import Row

# A protection trips only roughly at its level, so it is set this far above the bench's limit.
PROTECTION_MARGIN_V = 0.5


class Supply(ScpiBias):
    def _trip_v(self, peak_v: float) -> float:
        """The level of the protection, with the sign of this channel."""
        low_v, high_v = self._range_v
        trip_v = min(1.01 * peak_v + PROTECTION_MARGIN_V, 1.08 * (high_v - low_v))
        return math.copysign(round(trip_v, 2), low_v + high_v)

    def _shared(self, rows: Iterable[Row], channels: Iterable[int]) -> list[Row]:
        """Settings that reach other channels: only read while one of those is on."""
        for channel in channels:
            query = self.ask_state.format(channel=channel)
            if channel != self.options.channel and self.ask_switch(query):
                cure = (
                    f"Channel {channel} is on and would be disturbed: switch it off, or change "
                    "that first."
                )
                return [replace(row, command="", cure=cure) for row in rows]
        return list(rows)


def _listed(name: str, header: str, wanted: Value, models: str = "") -> Row:
    """A setting of the E36300 that takes a channel list."""
    return Row(
        name,
        header,
        wanted,
        command="{header} {value},(@{channel})",
        query="{header}? (@{channel})",
        models=models,
    )


def _named(name: str, header: str, wanted: Value) -> Row:
    """A setting of the DP800 that takes a channel's name."""
    return Row(
        name, header, wanted, command="{header} CH{channel},{value}", query="{header}? CH{channel}"
    )


class E36300(Supply):
    identities = r"^(Keysight|Agilent)[^,]*,\s*E3631[123]A"
    ranges_v: ClassVar = {
        "E36311A": ((0.0, 6.0), (0.0, 25.0), (-25.0, 0.0)),
        "E36312A": ((0.0, 6.0), (0.0, 25.0), (0.0, 25.0)),
        "E36313A": ((0.0, 6.0), (0.0, 25.0), (0.0, 25.0)),
    }
    resolution_v = 1e-3
    set_voltage, ask_voltage = "VOLT {value},(@{channel})", "VOLT? (@{channel})"
    set_limit, ask_limit = "CURR {value},(@{channel})", "CURR? (@{channel})"
    set_state, ask_state = "OUTP {value},(@{channel})", "OUTP? (@{channel})"
    halt = ("OUTP:DEL:FALL 0,(@{channel})",)
    FULL_MODELS = "E3631[23]"

    def _level_rows(self) -> list[Row]:
        sensing = _listed("4-wire sensing", "VOLT:SENS:SOUR", "INT", self.FULL_MODELS)
        rows = [
            _listed("the voltage list or step", "VOLT:MODE", "FIX", self.FULL_MODELS),
            replace(sensing, accepts=lambda got: got.startswith(("INT", "0"))),
        ]
        if self.options.channel == 1:
            return rows
        ties = [
            Row("tracking", "OUTP:TRAC", False),
            Row("series or parallel operation", "OUTP:PAIR", "OFF", models=self.FULL_MODELS),
        ]
        return [*self._shared(ties, (2, 3)), *rows]

    def _other_rows(self) -> list[Row]:
        ours = (f"CH{self.options.channel}", "ALL")
        coupling = Row(
            "on/off coupling",
            "OUTP:COUP:CHAN",
            "NONE",
            accepts=lambda got: not any(name in got for name in ours),
            models=self.FULL_MODELS,
        )
        # Clearing it would bring back the output that tripped it.
        tripped = replace(
            _listed("the over-voltage trip", "VOLT:PROT:TRIP", False),
            command="",
            cure="Find what tripped it, lower the voltage, and clear it on the front panel.",
        )
        delays = (
            _listed(f"the turn-{edge} delay", f"OUTP:DEL:{keyword}", 0, self.FULL_MODELS)
            for edge, keyword in (("on", "RISE"), ("off", "FALL"))
        )
        return [
            *self._shared([coupling], (1, 2, 3)),
            tripped,
            _listed("the current list or step", "CURR:MODE", "FIX", self.FULL_MODELS),
            *(replace(row, while_live=True) for row in delays),
            *super()._other_rows(),
        ]

    def _protection_rows(self, peak_v: float) -> list[Row]:
        row = _listed("the over-voltage protection", "VOLT:PROT", self._trip_v(peak_v))
        return [replace(row, tolerance=0.01, while_live=True)]

    def _measure_v(self) -> float:
        return self.ask_number(self._fill("MEAS:VOLT? (@{channel})"))


class Dp800(Supply):
    identities = r"^RIGOL[^,]*,\s*DP8(21|31|32)"
    ranges_v: ClassVar = {
        "DP821": ((0.0, 60.0), (0.0, 8.0)),
        "DP831": ((0.0, 8.0), (0.0, 30.0), (-30.0, 0.0)),
        "DP832": ((0.0, 30.0), (0.0, 30.0), (0.0, 5.0)),
    }
    resolution_v = 5.1e-3
    set_voltage, ask_voltage = ":SOUR{channel}:VOLT {value}", ":SOUR{channel}:VOLT?"
    set_limit, ask_limit = ":SOUR{channel}:CURR {value}", ":SOUR{channel}:CURR?"
    set_state, ask_state = ":OUTP CH{channel},{value}", ":OUTP? CH{channel}"
    halt = (":INST:NSEL {channel}", ":DELAY OFF")

    def _level_rows(self) -> list[Row]:
        # These two take no channel, and mean the selected one.
        select = ":INST:NSEL {channel};"
        rows = [
            Row(name, header, "OFF", command=select + "{header} OFF", query=select + "{header}?")
            for name, header in (("the timer", ":TIME"), ("the delayer", ":DELAY"))
        ]
        if self.model.startswith("DP821") and self.options.channel == 2:
            rows.append(_named("remote sensing", ":OUTP:SENS", "OFF"))
        pair = {"DP831": (2, 3), "DP832": (1, 2)}.get(self.model[:5], ())
        if self.options.channel not in pair:
            return rows
        tracking = (
            Row(
                f"tracking of channel {n}",
                ":OUTP:TRAC",
                "OFF",
                command=f"{{header}} CH{n},OFF",
                query=f"{{header}}? CH{n}",
            )
            for n in pair
        )
        return [*self._shared(tracking, pair), *rows]

    def _protection_rows(self, peak_v: float) -> list[Row]:
        level = _named("the over-voltage level", ":OUTP:OVP:VAL", self._trip_v(peak_v))
        switch = _named("the over-voltage protection", ":OUTP:OVP", "ON")
        return [replace(level, tolerance=0.01, while_live=True), replace(switch, while_live=True)]

    def _measure_v(self) -> float:
        return self.ask_number(self._fill(":MEAS:VOLT? CH{channel}"))
