"""Thorlabs CLD1015, ITC4000 and LDC4000 laser controllers."""

import math

from labrc_drivers.driver import Driver, retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.state import Row

TEMPERATURE_WINDOW = 0.5
FACTORY_DELAY_S, LONGEST_DELAY_S = 2.0, 60.0
PROTECTIONS = {
    "INTL": ("the interlock", "is open. Close it"),
    "KEYL": ("the key switch", "is locked. Unlock it"),
    "OTEM": ("the controller", "is overheated. Let it cool"),
    "EXT": ("the laser enable input", "is low. Raise it"),
    "INT": ("the temperature", "is outside its window. Let it settle"),
}
DELAY = Row("the switch-on delay", "OUTP:DEL", f"at most {FACTORY_DELAY_S:g} s", command="")
TEC_MODE = Row(
    "the TEC's mode",
    "SOUR2:FUNC",
    "TEMP",
    "Set the TEC to constant temperature, and let it settle.",
    command="",
)


class Thorlabs(Driver):
    role = "laser"
    identities = r"^THORLABS,\s*(CLD101|ITC40|LDC40)"
    joins_queries = True

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 1)
        compact = self.model.startswith("CLD")
        self._has_tec = not self.model.startswith("LDC")
        self._limit = "SOUR1:CURR:LIM:AMPL" if compact else "SOUR:CURR:LIM"
        self._measured_current = "SENS3:CURR:DC:DATA?" if compact else "MEAS:CURR?"
        self._temperature = "SENS2:TEMP:DATA?" if compact else "MEAS:TEMP?"
        self._protections = ["INTL", "KEYL", "OTEM"]
        if not compact:
            self._protections += ["EXT", "INT"] if self._has_tec else ["EXT"]
        self._resolution_a = {"4020": 5e-4, "4005": 1e-4}.get(self.model[3:7], 5e-5)

    def state_rows(self) -> list[Row]:
        # Polarity, compliance voltage and the protection modes belong to the diode, and stay.
        off_first = "Switch the laser off first."
        return [
            Row("the source mode", "SOUR:FUNC:MODE", "CURR", off_first),
            Row("the CW or pulsed mode", "SOUR:FUNC:SHAP", "DC", off_first),
            Row("modulation", "SOUR:AM", False, off_first),
        ]

    @retried
    def check_ready(self) -> None:
        # A protection that a model cannot be asked about still holds its output off.
        guarded = {f"OUTP:PROT:{name}:TRIP": PROTECTIONS[name] for name in self._protections}
        trips = self._state_keeper.read(
            Row(f"the protection of {what}", header, "clear", command="")
            for header, (what, _) in guarded.items()
        )
        problems = [
            f"{' '.join(guarded[header])} ('{header}?' gave 1)."
            for header, reply in trips.items()
            if self.to_number(f"{header}?", reply)
        ]
        if self._has_tec:
            tec_on, wanted, measured = self.ask_numbers("OUTP2?", "SOUR2:TEMP?", self._temperature)
            if not tec_on:
                problems.append("the TEC is off ('OUTP2?' gave 0). Turn it on and let it settle.")
            elif abs(measured - wanted) > TEMPERATURE_WINDOW:
                problems.append(
                    f"the TEC is at {measured:.2f} degrees, not {wanted:.2f} "
                    f"('{self._temperature}'). Let it settle."
                )
        if problems:
            raise self.link.error(" Also, ".join(problems))
        self.check_state([*self.state_rows(), *([TEC_MODE] if self._has_tec else [])])

    @retried
    def set_limit_a(self, limit_a: float) -> None:
        if not 0 <= limit_a < math.inf:
            raise self.link.error(f"a current limit of {limit_a} A was asked. Make it positive.")
        held_a, is_on, current_a = self.ask_numbers(f"{self._limit}?", "OUTP?", "SOUR:CURR?")
        if held_a <= limit_a:
            return
        if is_on:
            # In another mode the setpoint does not say what flows.
            self.check_state()
            if current_a > limit_a + self._resolution_a:
                raise self.link.error(
                    f"it is on at {current_a:.6g} A, and a current limit of {limit_a:.6g} A would "
                    "cut into that. Lower the current by hand, or switch the laser off."
                )
        self.apply({self._limit: limit_a}, tolerance=self._resolution_a)

    @retried
    def set_current_a(self, current_a: float) -> None:
        self.own_state()
        limit_a = self.ask_number(f"{self._limit}?")
        if not 0 <= current_a <= limit_a + self._resolution_a:
            raise self.link.error(
                f"'SOUR:CURR {current_a:.6g}' was not sent: the controller's own limit is "
                f"{limit_a:.6g} A. Ask for less, or raise that limit on its front panel."
            )
        self.apply({"SOUR:CURR": min(current_a, limit_a)}, tolerance=self._resolution_a)

    @retried
    def read_current_a(self) -> float:
        return self.ask_number("SOUR:CURR?")

    @retried
    def set_output(self, on: bool) -> None:
        if not on:
            self.link.write("OUTP 0")
            self.confirm("OUTP 0", False, self.link.query("OUTP?"))
            self._wait_for_current(0.0)
            return
        self.check_ready()
        self.own_state()
        delay = self._state_keeper.read([DELAY]).get(DELAY.header)
        delay_s = FACTORY_DELAY_S if delay is None else self.to_number("OUTP:DEL?", delay)
        was_on, current_a = self.ask_numbers("OUTP?", "SOUR:CURR?")
        if not 0 <= delay_s <= LONGEST_DELAY_S:
            raise self.link.error(
                f"'OUTP:DEL?' gave {delay_s:g} s. Set a switch-on delay of at most "
                f"{LONGEST_DELAY_S:g} s."
            )
        self.apply({"OUTP": True})
        if not was_on:
            # A setpoint of zero measures right at once, and a ramp begun then would be a jump.
            self.link.pause(delay_s)
        self._wait_for_current(current_a)
        self.check_errors("OUTP 1")
        self.confirm("OUTP 1", True, self.link.query("OUTP?"))

    @retried
    def read_output(self) -> bool:
        return self.ask_switch("OUTP?")

    def _wait_for_current(self, current_a: float) -> None:
        self.settle(
            lambda: self.ask_number(self._measured_current),
            current_a,
            0.02 * current_a + 20 * self._resolution_a,
            f"the current in amperes ('{self._measured_current}')",
            "Check the diode's cable, the interlock and the controller's limits.",
        )
