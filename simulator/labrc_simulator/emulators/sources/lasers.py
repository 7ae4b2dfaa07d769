"""Thorlabs laser controllers."""

import threading
import time
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.output import LEVEL, Output
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

DIODE_W_PER_A = 0.2


class Ldc4000(Output):
    """A current source with no TEC. Set `interlock_open` or `key_locked` to trip it."""

    identity = "THORLABS,LDC4005,EMULATED4,1.8.0/2.0.3/1.6.0"
    number_format = "{:.6E}"
    top_current_a: ClassVar[float] = 5.0

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._interlock_open = False
        self._lights_at_s = 0.0
        self.key_locked = False
        wiring.before_burst = self.changed
        self.output = self.setting("OUTPut|OUTPut1[:STATe]", False, self._switch, "{:d}".format)
        self.delay = self.number("OUTPut|OUTPut1:DELay", 0.05, (0, 60))
        source = "SOURce|SOURce1"
        self.limit = self.number(
            f"{source}:CURRent:LIMit[:AMPLitude]", 0.5, (0, self.top_current_a)
        )
        self.setpoint = self.number(f"{source}:CURRent{LEVEL}", 0.0, lambda n: (0, self.limit[1]))
        self.on(
            f"{source}:CURRent:LIMit:TRIPped",
            ask=lambda call: str(int(self.output_on and self.setpoint[1] >= self.limit[1])),
        )
        self.mode = self.setting(f"{source}:FUNCtion:MODE", "CURR", self._parse_mode)
        self.shape = self.choice(f"{source}:FUNCtion[:SHAPe]", "DC", "PULSe")
        self.power = self.number(f"{source}:POWer{LEVEL}", 0.0, (0, 0.5))
        self.modulated = self.switch(f"{source}:AM[:STATe]")
        self.depth_percent = self.number(f"{source}:AM:INTernal[:DEPTh]", 10.0, (0.1, 100))
        self.choice(f"{source}:AM:SOURce", "INTernal", "EXTernal")
        self.on("MEASure[:SCALar]:CURRent|CURRent1[:DC]", ask=self._measure_current)
        self.on("SENSe3[:CURRent][:DC]:DATA", ask=self._measure_current)
        self.on(
            "MEASure[:SCALar]:VOLTage|VOLTage1[:DC]",
            ask=lambda call: self.show(0.9 + 5 * self.current_a if self.current_a else 0.0),
        )
        protection = "OUTPut|OUTPut1:PROTection:{}:TRIPped".format
        self.on(protection("INTLock"), ask=lambda call: str(int(self.interlock_open)))
        self.on(protection("KEYLock"), ask=lambda call: str(int(self.key_locked)))
        self.on(protection("OTEMperature|VOLTage|EXTernal"), ask=lambda call: "0")

    @property
    def output_on(self) -> bool:
        return self.output[1]

    @property
    def current_a(self) -> float:
        """The mean, which is what the controller measures."""
        if not (self.output_on and time.monotonic() >= self._lights_at_s):
            return 0.0
        wanted_a = self.setpoint[1] if self.mode[1] == "CURR" else self.power[1] / DIODE_W_PER_A
        return min(wanted_a, self.limit[1])

    @property
    def interlock_open(self) -> bool:
        return self._interlock_open

    @interlock_open.setter
    def interlock_open(self, is_open: bool) -> None:
        self._interlock_open = is_open
        self.changed()

    def changed(self) -> None:
        with self.wiring.turn:
            if self.interlock_open or self.key_locked:
                self.output[1] = False
            # A burst meets the crest of a modulation, or the gap between two pulses.
            crest_a = self.current_a
            if crest_a and self.modulated[1]:
                swing_a = self.depth_percent[1] / 100 * self.limit[1]
                crest_a = min(crest_a + swing_a / 2, self.limit[1])
            self.wiring.rig.current_a = crest_a if self.shape[1] == "DC" else 0.0
            if self.output_on:
                self.note(crest_a)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield f"SOUR:CURR:LIM {rng.uniform(0.3, 1):.3f};:SOUR:CURR {rng.uniform(0, 0.3):.3f}"
        yield f"SOUR:AM:INT {rng.uniform(5, 80):.0f};:SOUR:AM ON"
        yield "SOUR:POW 0.05;FUNC:MODE POW"
        yield "SOUR:FUNC:SHAP PULS"

    def _switch(self, call: Call) -> bool:
        on = scpi.switch(call.arg())
        if on and self.interlock_open:
            raise ScpiError(22, "Interlock circuit is open")
        if on and self.key_locked:
            raise ScpiError(23, "Key switch is in locked position")
        if on and not self.output_on:
            self._lights_at_s = time.monotonic() + self.delay[1]
            # The margin is for clocks that tick coarsely.
            timer = threading.Timer(self.delay[1] + 0.02, self.changed)
            timer.daemon = True
            timer.start()
        return on

    def _parse_mode(self, call: Call) -> str:
        mode = self.choose(call.arg(), "CURRent", "POWer")
        if self.output_on and mode != self.mode[1]:
            raise ScpiError(20, "Not permitted with LD output on")
        return mode

    def _measure_current(self, call: Call) -> str:
        return self.show(self.current_a)


class Itc4000(Ldc4000):
    """With a TEC, which is on at the start. `temperature_error` is how far it is off, in kelvin."""

    identity = "THORLABS,ITC4001,EMULATED5,1.8.0/2.0.3/1.6.0"
    top_current_a = 1.0

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.tec_on = True
        self.temperature_error = 0.0
        self.on(
            "OUTPut2[:STATe]",
            lambda call: setattr(self, "tec_on", scpi.switch(call.arg())),
            lambda call: str(int(self.tec_on)),
        )
        self.tec_mode = self.choice("SOURce2:FUNCtion[:MODE]", "TEMPerature", "CURRent")
        self.temperature = self.number("SOURce2:TEMPerature[:SPOint]", 25.0, (-55, 150))
        self.number("SOURce2:TEMPerature:LIMit:LOW|LOWer", -55.0, (-55, 150))
        self.number("SOURce2:TEMPerature:LIMit:HIGH|UPPer", 150.0, (-55, 150))
        self.on("MEASure[:SCALar]:TEMPerature", ask=self._measure_temperature)
        self.on("SENSe2[:TEMPerature]:DATA", ask=self._measure_temperature)
        self.on("OUTPut|OUTPut1:PROTection:INTernal:TRIPped", ask=lambda call: "0")

    def reset(self) -> None:
        super().reset()
        self.tec_on = False

    def _measure_temperature(self, call: Call) -> str:
        return self.show(self.temperature[1] + self.temperature_error if self.tec_on else 22.0)


class Cld1015(Itc4000):
    identity = "Thorlabs,CLD1015,EMULATED6,2.3.0"
    top_current_a = 1.5
