"""Keithley SourceMeters as bias sources: the 2400, 2401 and 2410, and the 2450."""

from dataclasses import replace
from typing import ClassVar

from labrc_drivers.driver import retried
from labrc_drivers.link import Link
from labrc_drivers.options import Options
from labrc_drivers.sources.bias import ScpiBias
from labrc_drivers.state import Row

USUAL_RANGE_V = 21.0


class SourceMeter(ScpiBias):
    """`channel` 1 is the front terminals, and 2 the rear ones."""

    resolution_v = 3e-3
    set_voltage, ask_voltage = ":SOUR:VOLT:LEV {value}", ":SOUR:VOLT:LEV?"
    set_state, ask_state = ":OUTP {value}", ":OUTP?"
    halt = (":ABOR",)

    def _common_rows(self) -> list[Row]:
        terminals = Row("the choice of terminals", ":ROUT:TERM", "REAR")
        if self.options.channel == 1:
            # A bench file that is silent may well be wired to the rear.
            cure = "Select the front terminals, or set channel = 2 if the rear ones are wired."
            terminals = replace(terminals, wanted="FRON", cure=cure, command="")
        return [
            Row(
                "the source function",
                ":SOUR:FUNC",
                "VOLT",
                "It is a current source: switch its output off first.",
            ),
            terminals,
        ]

    def _prepare(self, bias_v: float) -> None:
        # A change of range glitches the output, so it is made wide enough while that is off.
        needed_v = max(abs(bias_v), self._peak_v or 0.0)
        range_v = 20 if needed_v <= USUAL_RANGE_V else 1000 if self.model[:4] == "2410" else 200
        row = Row("the source range", ":SOUR:VOLT:RANG", range_v, tolerance=0.11 * range_v)
        is_on, is_auto, held_v = self.ask_numbers(":OUTP?", f"{row.header}:AUTO?", f"{row.header}?")
        if not is_on:
            self.own_state([Row("the automatic source range", f"{row.header}:AUTO", False), row])
        elif not is_auto and abs(bias_v) > 1.05 * held_v:
            # With no limits stated, the range could not be chosen beforehand.
            self.own_state([replace(row, while_live=self._peak_v is None)])


class Keithley2400(SourceMeter):
    identities = r"^KEITHLEY[^,]*,\s*MODEL 24(00|01|10)"
    joins_queries = True
    set_limit, ask_limit = ":SENS:CURR:PROT {value}", ":SENS:CURR:PROT?"
    ranges_v: ClassVar = {
        "2400": 2 * ((-210.0, 210.0),),
        "2401": 2 * ((-21.0, 21.0),),
        "2410": 2 * ((-1100.0, 1100.0),),
    }

    def _level_rows(self) -> list[Row]:
        return [
            # Measuring resistance can take over the source. Without volts, :READ? only repeats
            # the setpoint.
            Row(
                "the measure function",
                ":SENS:FUNC",
                '"VOLT"',
                command=(":SENS:FUNC:CONC 1", ':SENS:FUNC:OFF "RES"', "{header} {value}"),
                accepts=lambda got: "VOLT" in got and "RES" not in got,
                while_live=True,
            ),
            *self._common_rows(),
            Row(
                "the sweep or list mode",
                ":SOUR:VOLT:MODE",
                "FIX",
                "Leave the sweep with EXIT, or send ':SOUR:VOLT:MODE FIX'.",
            ),
            Row("4-wire sensing", ":SYST:RSEN", False, "Choose 2-WIRE as the sense mode."),
            Row("auto output-off", ":SOUR:CLE:AUTO", False),
        ]

    def _other_rows(self) -> list[Row]:
        # With a fixed level, these only say when and how it is measured.
        measuring = [
            Row("the trigger count", ":TRIG:COUN", 1),
            Row("the arm count", ":ARM:COUN", 1),
            Row("the trigger source", ":TRIG:SOUR", "IMM"),
            Row("the arm source", ":ARM:SOUR", "IMM"),
            Row("the trigger delay", ":TRIG:DEL", 0),
            Row("the automatic source delay", ":SOUR:DEL:AUTO", True),
            Row("the measurement filter", ":SENS:AVER", False),
            Row("the data format", ":FORM:DATA", "ASC"),
            Row("the data elements", ":FORM:ELEM", "VOLT,CURR", accepts=_starts_with_volts),
            # A low fixed range would limit the current too.
            Row("the automatic current range", ":SENS:CURR:RANG:AUTO", True),
            Row("the output-off mode", ":OUTP:SMOD", "NORM"),
        ]
        return [*(replace(row, while_live=True) for row in measuring), *super()._other_rows()]

    def _protection_rows(self, peak_v: float) -> list[Row]:
        steps_v = {
            "2400": (20, 40, 60, 80, 100, 120, 160),
            "2401": (20,),
            "2410": (20, 40, 100, 200, 300, 400, 500),
        }[self.model[:4]]
        level_v = _lowest_step_v(steps_v, peak_v)
        row = Row("the voltage protection", ":SOUR:VOLT:PROT", level_v or "NONE", while_live=True)
        if level_v is None:
            row = replace(
                row, accepts=lambda got: got == "NONE" or self.to_number(row.header, got) >= peak_v
            )
        return [row]

    def _step_v(self, bias_v: float) -> float:
        on_top_range = max(abs(bias_v), self._peak_v or 0.0) > USUAL_RANGE_V
        return 0.026 if on_top_range and self.model.startswith("2410") else self.resolution_v

    def _measure_v(self) -> float:
        # With the output off, :READ? would never answer.
        return self.to_number(":READ?", self.link.query(":READ?").split(",")[0])


class Keithley2450(SourceMeter):
    identities = r"^KEITHLEY[^,]*,\s*MODEL 2450"
    set_limit, ask_limit = ":SOUR:VOLT:ILIM {value}", ":SOUR:VOLT:ILIM?"
    ranges_v: ClassVar = {"2450": 2 * ((-210.0, 210.0),)}

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        # Only a restart changes it. In TSP the output can still be read and switched off.
        self._speaks_tsp = link.query("*LANG?") == "TSP"

    @retried
    def read_bias_v(self) -> float:
        if self._speaks_tsp:
            return self.ask_number("print(smu.source.level)")
        return super().read_bias_v()

    @retried
    def read_output(self) -> bool:
        if self._speaks_tsp:
            return self.link.query("print(smu.source.output)") not in ("smu.OFF", "0")
        return super().read_output()

    def _switch(self, on: bool) -> None:
        if not self._speaks_tsp:
            super()._switch(on)
            return
        off = "smu.source.output = smu.OFF"
        for step in (off, "trigger.model.abort()", off):
            self.link.write(step)
        self.confirm(off, False, "ON" if self.read_output() else "OFF")

    def _level_rows(self) -> list[Row]:
        if self._speaks_tsp:
            raise self.link.error(
                "its command set is TSP ('*LANG?'), not SCPI. Choose SCPI under Menu, System, "
                "Settings, which restarts it."
            )
        return [
            Row(
                "the trigger model",
                ":TRIG:STAT",
                "IDLE",
                "Abort the sweep.",
                command=":ABOR",
                accepts=lambda got: not got.startswith(("RUN", "WAIT", "PAUS")),
            ),
            # Each measure function has its own sensing, and a change of either switches it off.
            Row(
                "the measure function",
                ":SENS:FUNC",
                '"CURR"',
                accepts=lambda got: "RES" not in got,
            ),
            *self._common_rows(),
            Row("4-wire sensing of current", ":SENS:CURR:RSEN", False),
            Row("4-wire sensing of voltage", ":SENS:VOLT:RSEN", False),
        ]

    def _other_rows(self) -> list[Row]:
        measuring = [
            Row("source readback", ":SOUR:VOLT:READ:BACK", True),
            Row("the measurement count", ":SENS:COUN", 1),
            Row("the automatic source delay", ":SOUR:VOLT:DEL:AUTO", True),
            Row("the current filter", ":SENS:CURR:AVER", False),
            Row("the voltage filter", ":SENS:VOLT:AVER", False),
            Row("the data format", ":FORM:DATA", "ASC"),
            Row("the automatic current range", ":SENS:CURR:RANG:AUTO", True),
            Row("the output-off mode", ":OUTP:VOLT:SMOD", "NORM"),
        ]
        return [*(replace(row, while_live=True) for row in measuring), *super()._other_rows()]

    def _protection_rows(self, peak_v: float) -> list[Row]:
        level_v = _lowest_step_v((2, 5, 10, *range(20, 200, 20)), peak_v)
        wanted = f"PROT{level_v}" if level_v else "NONE"
        return [Row("the overvoltage protection", ":SOUR:VOLT:PROT", wanted, while_live=True)]

    def _measure_v(self) -> float:
        return self.ask_number(':READ? "defbuffer1",SOUR')


def _starts_with_volts(elements: str) -> bool:
    return elements.startswith("VOLT")


def _lowest_step_v(steps_v: tuple[int, ...], peak_v: float) -> int | None:
    """The tightest protection that lets the bench's limits be reached."""
    return next((step_v for step_v in steps_v if step_v >= peak_v), None)
