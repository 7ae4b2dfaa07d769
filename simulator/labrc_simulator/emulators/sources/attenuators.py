"""Optical attenuators: Keysight's 8156A and N7752A, and the Thorlabs MBX with its bias source."""

import math
import re
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Outcome
from labrc_simulator.emulators.output import Output
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.wiring import Wiring

INPUT_DBM = 10.0


class Hp8156(Output):
    """It starts with its shutter closed. The display shows the filter's dB plus an offset."""

    identity = "HEWLETT-PACKARD,HP8156A,EMULATED,1.02"
    number_format = "{:+.8E}"
    most_db: ClassVar[float] = 60.0

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_channel = 1
        self.filter_db = self.stored(0.0)
        self.output = self.switch("OUTPut#[:STATe]")
        self.offset = self.number("INPut#:OFFSet", 0.0, (-99.999, 99.999))
        self.switch("OUTPut#:APMode")
        self.on("INPut#:ATTenuation", self._set_attenuation, self._show_attenuation)
        self.changed()

    @property
    def output_on(self) -> bool:
        return any(self.output.values())

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield f"INP:ATT {rng.uniform(0, 2):.2f}"
        yield f"INP:OFFS {rng.uniform(-20, 20):.2f}"
        yield "OUTP:APM ON"

    def changed(self) -> None:
        rig, n = self.wiring.rig, self.wired_channel
        rig.attenuation_db, rig.shutter_open = self.filter_db[n], self.output[n]
        if self.output[n]:
            self.note(self.filter_db[n])

    def _shown_db(self, call: Call) -> float:
        offset_db = self.offset[call.n]
        return self.within(
            call.arg().upper().removesuffix("DB"), offset_db, offset_db + self.most_db
        )

    def _set_attenuation(self, call: Call) -> None:
        self.filter_db[call.n] = round(self._shown_db(call) - self.offset[call.n], 3)

    def _show_attenuation(self, call: Call) -> str:
        held_db = self.filter_db[call.n] + self.offset[call.n]
        return self.show(self._shown_db(call) if call.args else held_db)


class N7752(Hp8156):
    """Its attenuators are channels 1 and 3, and *OPC? gives 0 while a filter moves."""

    identity = "Keysight Technologies,N7752A,EMULATED,V1.22.3"
    channels = 3
    most_db = 45.0

    def __init__(self, wiring: Wiring) -> None:
        self._goal_db: dict[int, float] = {}
        super().__init__(wiring)
        self.speed = self.number("INPut#:ATTenuation:SPEed", 1000.0, (0.1, 1000))
        self.power_dbm = self.number("OUTPut#:POWer", 0.0, (INPUT_DBM - self.most_db, INPUT_DBM))
        self.power_control = self.switch("OUTPut#:POWer:CONTRol")
        self.on("*OPC", lambda call: None, self._has_settled)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield from super().leftovers(rng)
        yield f"OUTP1:POW {rng.uniform(5, 10):.1f};POW:CONTR ON"
        yield "INP1:ATT:SPE 0.1"

    def before(self, call: Call) -> None:
        if call.n == 2:
            raise ScpiError(-303, "Module slot empty or slot / channel invalid")

    def _set_attenuation(self, call: Call) -> None:
        self._goal_db[call.n] = round(self._shown_db(call) - self.offset[call.n], 3)

    def _show_attenuation(self, call: Call) -> str:
        if call.args or call.n not in self._goal_db:
            return super()._show_attenuation(call)
        return self.show(self._goal_db[call.n] + self.offset[call.n])

    def _has_settled(self, call: Call) -> str:
        """No time passes here, so a filter arrives when it is first asked about."""
        was_moving = bool(self._goal_db)
        for n in [n for n in self._goal_db if self.speed[n] >= 1]:
            held = self.power_control[n]
            goal_db = self._goal_db.pop(n)
            self.filter_db[n] = INPUT_DBM - self.power_dbm[n] if held else goal_db
        return f"{not was_moving:d}"


class Mbx(Output):
    """`lowest` and `highest` are of the bias, if that is wired. `least_db` is of the attenuator.

    With `acknowledges` off, only VOA:MODE answers a command, which is how PyMeasure has it.
    """

    identity = "Thorlabs,MBX,EMULATED,V1.9.5"
    number_format = "{:g}"
    AUTOMATIC_BIAS_V = 7.3

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.acknowledges = True
        self.wired_roles: set[str] = set()
        self.wired_channel = 1
        self.least_db = math.inf
        for header, field in (("MODEL", 1), ("SERial", 2), ("FIRMware", 3)):
            self.setting(f"SYStem:{header}", self.identity.split(",")[field], self._refuse)
        self.attenuation = self.number("VOA:ATTen", 20.0, (1, 20))
        self.powered = self.switch("VOA:POWer", True)
        self.holds_power = self.switch("VOA:MODE")
        self.power_mw = self.number("VOA:OUTput:MW", 1.0, (0.01, 100))
        self.on("VOA:MEASured", ask=lambda call: self.show(self.attenuation_db))
        self.on("VOA:SETpoint", ask=lambda call: f"{self._is_lit and self.powered[1]:d}")
        self.on(
            "VOA:TAP:MW",
            ask=lambda call: self.show(
                self._is_lit * 10 ** ((INPUT_DBM - self.attenuation_db) / 10)
            ),
        )
        self.mode = self.number("MZM:MODE", 0, (0, 9), round)
        self.hold_mv = self.number("MZM:HOLD:Voltage", 0, (-10_000, 10_000), round)
        self.on("MZM:Voltage", ask=lambda call: self.show(self.bias_v))
        self.on("MZM:CALibrating", ask=lambda call: "0")

    @property
    def attenuation_db(self) -> float:
        if not self.powered[1]:
            return 0.0
        if self.holds_power[1]:
            return max(0.0, INPUT_DBM - 10 * math.log10(self.power_mw[1]))
        return self.attenuation[1]

    @property
    def bias_v(self) -> float:
        return {0: 0.0, 7: self.hold_mv[1] / 1000}.get(self.mode[1], self.AUTOMATIC_BIAS_V)

    @property
    def output_on(self) -> bool:
        return self.mode[1] != 0 or self.attenuation_db < 20

    @property
    def _is_lit(self) -> bool:
        return self.wiring.rig.current_a > self.wiring.rig.truth.threshold_a

    def wire(self, role: str) -> None:
        """Put its attenuator, or its bias output, in the loop."""
        self.wired_roles.add(role)
        self.lowest, self.highest = math.inf, -math.inf
        self.changed()

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield f"MZM:HOLD:V: {rng.integers(-10_000, 10_000)}"
        yield f"VOA:OUT:MW: {rng.uniform(1, 10):.1f}"

    def changed(self) -> None:
        if "attenuator" in self.wired_roles:
            self.wiring.rig.attenuation_db = self.attenuation_db
        if "bias" in self.wired_roles:
            self.wiring.rig.bias_v = self.bias_v
        self.least_db = min(self.least_db, self.attenuation_db)
        if "bias" not in self.wired_roles:
            self.note(self.attenuation_db)
        elif self.mode[1]:
            self.note(self.bias_v)

    def execute(self, calls: list[Call]) -> Outcome:
        """A colon comes before a value, and there is no error queue: each command gets a word."""
        if not calls:
            return Outcome()
        text = re.sub(r":\s*(?=[-\d.]+$)", " ", calls[0].text)
        with self.wiring.turn:
            outcome = super().execute([Call(text=text)])
            if self.errors:
                outcome.reply = f"Err: {self.errors.pop().text}\n".encode()
            elif "?" not in text and (self.acknowledges or text.upper().startswith("VOA:MODE")):
                outcome.reply = b"1\n"
        return outcome

    def _refuse(self, call: Call) -> None:
        raise scpi.illegal_value()
