"""Keysight optical attenuators: the 8156A, and the N775x and N776x."""

from labrc_drivers.driver import retried, spell
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.sources.attenuator import ScpiAttenuator
from labrc_drivers.state import Row

RESOLUTION_DB = 0.01
SPEED_DB_PER_S = 40


class KeysightAttenuator(ScpiAttenuator):
    """Its decibels are the filter's own, whatever offset the display adds."""

    identities = r"^(Keysight|Agilent|HEWLETT)[^,]*,\s*((HP)?8156A|N77[56]\d[AC])"

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        single = "8156" in self.model
        if single:
            self.require_channel(options.channel, 1)
        suffix = "" if single else options.channel
        self._input, self._output = f":INP{suffix}", f":OUTP{suffix}"
        if link.try_query(f"{self._input}:ATT?", options.timeout_s / 5) is None:
            raise link.error(
                f"'{self._input}:ATT?' got no reply. Set channel to the number that the front "
                "panel gives the attenuator: on an N7752A, 1 or 3."
            )

    def state_rows(self) -> list[Row]:
        return [
            # With it on, the filter moves to hold the power.
            Row("power control", f"{self._output}:POW:CONTR", False, models="N77(5|6[124])"),
            Row("the through-power mode", f"{self._output}:APM", False, models="(HP)?8156"),
            Row("the attenuation offset", f"{self._input}:OFFS", 0),
            Row(
                "the attenuation speed",
                f"{self._input}:ATT:SPE",
                SPEED_DB_PER_S,
                accepts=lambda got: self.to_number("ATT:SPE?", got) >= SPEED_DB_PER_S,
                models="N77",
                while_live=True,
            ),
        ]

    @retried
    def range_db(self) -> tuple[float, float]:
        return max(0.0, self._filter_db(" MIN")), self._filter_db(" MAX")

    @retried
    def set_attenuation_db(self, db: float) -> None:
        self._require_allowed(db, "was asked")
        self.own_state()
        self.apply({f"{self._input}:ATT": float(db)}, tolerance=RESOLUTION_DB)
        self.settle(
            lambda: self.ask_number("*OPC?"),
            1,
            0,
            f"'*OPC?' after '{self._input}:ATT {spell(float(db))}'",
            "If the filter is only slow, raise timeout_s.",
        )

    @retried
    def read_attenuation_db(self) -> float:
        return self._filter_db()

    @retried
    def set_output(self, on: bool) -> None:
        shutter = f"{self._output}:STAT"
        if not on:
            self.link.write(f"{shutter} 0")
            self.confirm(f"{shutter} 0", False, self.link.query(f"{shutter}?"))
            return
        self.own_state()
        held_db = self.read_attenuation_db()
        self._require_allowed(held_db, "is set, so the shutter was not opened", RESOLUTION_DB)
        self.apply({shutter: True})

    @retried
    def read_output(self) -> bool:
        return self.ask_switch(f"{self._output}:STAT?")

    def _filter_db(self, which: str = "") -> float:
        shown_db, offset_db = self.ask_numbers(f"{self._input}:ATT?{which}", f"{self._input}:OFFS?")
        return round(shown_db - offset_db, 3)
