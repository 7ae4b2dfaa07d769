"""Keithley SourceMeters: the 2400 and 2410, and the 2450 with its own commands."""

import time
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from labrc_simulator.emulators import scpi
from labrc_simulator.emulators.instrument import Setting
from labrc_simulator.emulators.output import LEVEL
from labrc_simulator.emulators.scpi import Call, ScpiError
from labrc_simulator.emulators.sources.supplies import Supply
from labrc_simulator.emulators.wiring import Wiring

NOT_MEASURED = 9.91e37
SOURCE, SENSE = "SOURce|SOURce1", "[SENSe|SENSe1:]"
QUANTITIES = ("VOLTage", "CURRent", "RESistance")


class SourceMeter(Supply):
    """`wired_terminals` says which pair biases the modulator: "FRON" or "REAR"."""

    number_format = "{:+.6E}"
    error_format = '{:d},"{}"'
    ranges_v: ClassVar[tuple[float, ...]] = (0.21, 2.1, 21.0, 210.0)
    protection: Setting
    voltage_limit: Setting

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.wired_terminals = "FRON"
        self.output = self.switch("OUTPut|OUTPut1[:STATe]")
        self.function = self.choice(f"{SOURCE}:FUNCtion[:MODE]", "VOLTage", "CURRent")
        self.auto_range = self.switch(f"{SOURCE}:VOLTage:RANGe:AUTO", True)
        self.range = self.setting(f"{SOURCE}:VOLTage:RANGe", 21.0, self._parse_range, self.show)
        self.voltage = self.number(f"{SOURCE}:VOLTage{LEVEL}", 0.0, self._voltage_limits)
        self.current = self.number(f"{SOURCE}:CURRent{LEVEL}", 0.0, (-1.05, 1.05))
        self.terminals = self.choice("ROUTe:TERMinals", "FRONt", "REAR")
        self.data_format = self.choice("FORMat[:DATA]", "ASCii", "SREal", "REAL")
        for quantity in QUANTITIES[:2]:
            self.number(f"{SENSE}{quantity}[:DC]:NPLCycles", 1.0, (0.01, 10))
            self.number(f"{SENSE}{quantity}[:DC]:RANGe[:UPPer]", 21.0, (-210, 210))
            self.switch(f"{SENSE}{quantity}[:DC]:RANGe:AUTO", True)
        self.on("STATus:PRESet", lambda call: None)
        self.on("ABORt", lambda call: None)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield f":SOUR:VOLT {rng.uniform(-20, 20):.2f}"
        yield f":SOUR:VOLT:RANG {rng.choice([0.2, 2, 200])}"
        yield ":SOUR:FUNC CURR;:SOUR:CURR 1e-3"
        yield ":SENS:CURR:RANG:AUTO OFF"
        yield ":FORM:DATA SRE"
        if rng.random() < 0.2:
            yield ":ROUT:TERM REAR"

    def senses_remotely(self) -> bool:
        raise NotImplementedError

    def aim_v(self, channel: int) -> float:
        # With no sense leads it reads 0 V, and drives the output as far as it can.
        if self.senses_remotely():
            return float(np.sign(self.voltage[1])) * self.range[1]
        return self.voltage[1]

    def source_v(self) -> float:
        if self.function[1] == "VOLT":
            volts = super().terminal_v(1)
        else:
            volts = self.current[1] * self.load_ohm * self.output_on
            volts = max(-self.voltage_limit[1], min(volts, self.voltage_limit[1]))
        return max(-self.protection[1], min(volts, self.protection[1]))

    def terminal_v(self, channel: int) -> float:
        return self.source_v() if self.terminals[1] == self.wired_terminals else 0.0

    def measured_v(self) -> float:
        return 0.0 if self.senses_remotely() else self.source_v()

    def changed(self) -> None:
        if self.auto_range[1]:
            self.range[1] = self._range_for(self.voltage[1])
        self.voltage[1] = max(-self.range[1], min(self.voltage[1], self.range[1]))
        super().changed()

    def reading(self, numbers: list[float]) -> str:
        if self.data_format[1] != "ASC":
            return "#0" + np.array(numbers, ">f4").tobytes().decode("latin-1")
        return ",".join(map(self.show, numbers))

    def _range_for(self, volts: float) -> float:
        return next(top_v for top_v in self.ranges_v if abs(volts) <= top_v)

    def _parse_range(self, call: Call) -> float:
        top_v = self._range_for(self.within(call.arg(), -self.ranges_v[-1], self.ranges_v[-1]))
        self.auto_range[1] = False
        return top_v

    def _voltage_limits(self, _: int) -> tuple[float, float]:
        top_v = self.ranges_v[-1] if self.auto_range[1] else self.range[1]
        return -top_v, top_v


class Keithley2400(SourceMeter):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,EMULATED,C30   Mar 17 2006 09:29:29/A02  /K/J"
    protections_v: ClassVar[list[float]] = [20, 40, 60, 80, 100, 120, 160]
    ELEMENTS = (*QUANTITIES, "TIME", "STATus")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.sweeps_played = 0
        self.choice("OUTPut:SMODe", "NORMal", "HIMPedance", "ZERO", "GUARd")
        self.protection = self.setting(
            f"{SOURCE}:VOLTage:PROTection[:LEVel]",
            self.ranges_v[-1],
            self._parse_protection,
            self.show,
        )
        self.mode = self.choice(f"{SOURCE}:VOLTage:MODE", "FIXed", "LIST", "SWEep")
        self.list_v = self.setting(
            f"{SOURCE}:LIST:VOLTage", (0.0,), lambda call: tuple(map(scpi.number, call.args))
        )
        self.start_v = self.number(f"{SOURCE}:VOLTage:STARt", 0.0, (-210, 210))
        self.stop_v = self.number(f"{SOURCE}:VOLTage:STOP", 0.0, (-210, 210))
        self.auto_off = self.switch(f"{SOURCE}:CLEar:AUTO")
        self.switch(f"{SOURCE}:DELay:AUTO", True)
        self.four_wire = self.switch("SYSTem:RSENse")
        self.current_limit = self.number(
            f"{SENSE}CURRent[:DC]:PROTection[:LEVel]", 105e-6, (1e-9, 1.05)
        )
        self.voltage_limit = self.number(f"{SENSE}VOLTage[:DC]:PROTection[:LEVel]", 21.0, (0, 210))
        self.on(
            f"{SENSE}CURRent[:DC]:PROTection:TRIPped",
            ask=lambda call: str(int(self.output_on and self.source_v() != self.voltage[1])),
        )
        self.sensed = self.setting(
            f"{SENSE}FUNCtion[:ON]",
            ("CURR",),
            self._parse_sensed,
            lambda names: ",".join(f'"{name}:DC"' for name in names) or '""',
        )
        self.on(f"{SENSE}FUNCtion:OFF", self._stop_sensing)
        self.concurrent = self.switch(f"{SENSE}FUNCtion:CONCurrent", True)
        self.switch(f"{SENSE}AVERage[:STATe]")
        self.elements = self.setting(
            "FORMat:ELEMents[:SENSe]",
            tuple(map(scpi.short_form, self.ELEMENTS)),
            lambda call: tuple(self.choose(word, *self.ELEMENTS) for word in call.args),
            ",".join,
        )
        self.count = self.number("TRIGger:COUNt", 1, (1, 2500), round)
        self.arm_count = self.number("ARM:COUNt", 1, (1, 2500), round)
        self.events = [
            self.choice("TRIGger:SOURce", "IMMediate", "TLINk"),
            self.choice("ARM:SOURce", "IMMediate", "TLINk", "BUS", "MANual", "TIMer"),
        ]
        self.number("TRIGger:DELay", 0.0, (0, 999.9999))
        self.on("READ", ask=self._read)
        self.on("MEASure[:VOLTage|CURRent][:DC]", ask=self._measure)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield from super().leftovers(rng)
        yield ":SOUR:LIST:VOLT 0,5,10,15,20;:SOUR:VOLT:MODE LIST;:TRIG:COUN 5"
        yield ":SOUR:VOLT:STAR -18;STOP 18;MODE SWE;:TRIG:COUN 37"
        yield from (":SYST:RSEN ON", ":SOUR:CLE:AUTO ON", ":SOUR:DEL:AUTO OFF", ":OUTP:SMOD HIMP")
        yield from (":ARM:COUN 4", ":ARM:SOUR BUS", ":TRIG:SOUR TLIN", ":TRIG:DEL 30")
        yield from (":SENS:FUNC:CONC OFF", ':SENS:FUNC "RES"', ":SENS:AVER ON", ":FORM:ELEM CURR")
        yield ":SENS:CURR:PROT 1e-7"

    def senses_remotely(self) -> bool:
        return self.four_wire[1]

    def _parse_protection(self, call: Call) -> float:
        top_v = self.ranges_v[-1]
        volts = top_v if call.arg().upper() == "NONE" else self.within(call.arg(), -top_v, top_v)
        beyond = abs(volts) > self.protections_v[-1]
        return top_v if beyond else scpi.at_most(self.protections_v, abs(volts))

    def _named(self, call: Call) -> list[str]:
        return [self.choose(word.split(":")[0], *QUANTITIES) for word in call.args]

    def _parse_sensed(self, call: Call) -> tuple[str, ...]:
        names = [*(self.sensed[1] if self.concurrent[1] else ()), *self._named(call)]
        return tuple(name for name in ("VOLT", "CURR", "RES") if name in names)

    def _stop_sensing(self, call: Call) -> None:
        self.sensed[1] = tuple(name for name in self.sensed[1] if name not in self._named(call))

    def _measure(self, call: Call) -> str:
        self.output[1] = True
        return self._read(call)

    def _read(self, call: Call) -> str:
        """Run the trigger model, and with it any list or sweep."""
        if not (self.output_on or self.auto_off[1]):
            raise ScpiError(803, "Not permitted with OUTPUT off")
        if any(event[1] != "IMM" for event in self.events):
            raise ScpiError(-214, "Trigger deadlock")
        held_v, numbers = self.voltage[1], []
        levels_v = {
            "FIX": [held_v],
            "LIST": self.list_v[1],
            "SWE": np.linspace(self.start_v[1], self.stop_v[1], self.count[1]),
        }[self.mode[1]]
        self.sweeps_played += self.mode[1] != "FIX"
        self.output[1] = True
        for level_v in np.resize(levels_v, self.count[1] * self.arm_count[1]).tolist():
            self.voltage[1] = level_v
            self.changed()
            values = {
                "VOLT": self.measured_v() if "VOLT" in self.sensed[1] else level_v,
                "CURR": self.source_v() / self.load_ohm,
                "RES": NOT_MEASURED,
                "TIME": time.monotonic(),
                "STAT": 0.0,
            }
            numbers += [value for name, value in values.items() if name in self.elements[1]]
        self.voltage[1], self.output[1] = held_v, not self.auto_off[1]
        return self.reading(numbers)


class Keithley2410(Keithley2400):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2410,EMULATED,C34 Sep 21 2016 15:30:00/A02  /K/J"
    ranges_v = (0.21, 2.1, 21.0, 1100.0)
    protections_v: ClassVar = [20, 40, 100, 200, 300, 400, 500]


class Keithley2450(SourceMeter):
    """With `language` "TSP" it takes no SCPI but the common commands."""

    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,EMULATED,1.7.12b"
    error_format = '{:d},"{};0;0 0"'
    ranges_v = (0.021, 0.21, 2.1, 21.0, 210.0)
    PROTECTIONS = (*(f"PROT{v}" for v in (2, 5, 10, *range(20, 200, 20))), "NONE")

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.language = "SCPI"
        self.on("*LANG", ask=lambda call: self.language)
        self.protection = self.setting(
            f"{SOURCE}:VOLTage:PROTection[:LEVel]",
            np.inf,
            lambda call: float(self.choose(call.arg(), *self.PROTECTIONS)[4:] or np.inf),
            lambda volts: "NONE" if volts == np.inf else f"PROT{volts:g}",
        )
        self.current_limit = self.number(f"{SOURCE}:VOLTage:ILIMit[:LEVel]", 105e-6, (1e-9, 1.05))
        self.voltage_limit = self.number(f"{SOURCE}:CURRent:VLIMit[:LEVel]", 21.0, (0.02, 210))
        self.reads_back = self.switch(f"{SOURCE}:VOLTage:READ:BACK", True)
        self.switch(f"{SOURCE}:VOLTage:DELay:AUTO", True)
        self.choice("OUTPut:VOLTage:SMODe", "NORMal", "HIMPedance", "ZERO", "GUARd")
        self.sensed = self.setting(
            f"{SENSE}FUNCtion[:ON]",
            "CURR",
            lambda call: self.choose(call.arg().split(":")[0], *QUANTITIES),
            lambda name: '"RES"' if name == "RES" else f'"{name}:DC"',
        )
        self.four_wire = {
            scpi.short_form(name): self.switch(f"{SENSE}{name}[:DC]:RSENse") for name in QUANTITIES
        }
        for quantity in QUANTITIES:
            self.switch(f"{SENSE}{quantity}[:DC]:AVERage[:STATe]")
        self.number(f"{SENSE}COUNt", 1, (1, 300_000), round)
        self.sweep_end_v, self.sweeping = self.stored(None), self.stored(False)
        self.on(
            f"{SOURCE}:SWEep:VOLTage:LINear",
            lambda call: self.sweep_end_v.update({1: self.within(call.arg(1), -210, 210)}),
        )
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("ABORt", lambda call: self.sweeping.clear())
        self.on(
            "TRIGger:STATe",
            ask=lambda call: "RUNNING;RUNNING;4" if self.sweeping[1] else "IDLE;IDLE;0",
        )
        self.on("READ|MEASure", ask=self._read)

    def leftovers(self, rng: np.random.Generator) -> Iterator[str]:
        yield from super().leftovers(rng)
        yield from (f":SENS:{name}:RSEN ON" for name in self.four_wire)
        yield f':SENS:FUNC "{rng.choice(["VOLT", "RES"])}"'
        yield from (":SOUR:VOLT:PROT PROT2", ":SOUR:VOLT:READ:BACK OFF", ":SOUR:VOLT:ILIM 1e-7")
        yield from (":SENS:COUN 100", ":SENS:CURR:AVER ON", ":SOUR:VOLT:DEL:AUTO OFF")
        yield from (":OUTP:VOLT:SMOD HIMP", ":SOUR:SWE:VOLT:LIN 0,20,21")

    def senses_remotely(self) -> bool:
        return self.four_wire[self.sensed[1]][1]

    def before(self, call: Call) -> None:
        if self.language == "TSP" and not call.header.startswith("*"):
            raise ScpiError(-285, "TSP Syntax error")

    def changed(self) -> None:
        # A running sweep switches the output on again at its next point.
        if self.sweeping[1]:
            self.output[1], self.voltage[1] = True, self.sweep_end_v[1]
        super().changed()

    def _run(self, header: str, call: Call) -> bytes | None:
        statement = call.text.replace(" ", "") if self.language == "TSP" else ""
        if statement == "smu.source.output=smu.OFF":
            self.output[1] = False
        elif statement == "trigger.model.abort()":
            self.sweeping.clear()
        elif statement == "print(smu.source.output)":
            return b"smu.ON" if self.output_on else b"smu.OFF"
        elif statement == "print(smu.source.level)":
            return f"{self.voltage[1]:g}".encode()
        else:
            return super()._run(header, call)
        self.changed()
        return None

    def _initiate(self, call: Call) -> None:
        self.sweeping[1] = self.sweep_end_v[1] is not None

    def _read(self, call: Call) -> str:
        volts = self.measured_v()
        reading = {"VOLT": volts, "CURR": self.source_v() / self.load_ohm, "RES": self.load_ohm}
        values = {
            "READ": reading[self.sensed[1]],
            "SOUR": volts if self.reads_back[1] else self.voltage[1],
        }
        names = [self.choose(word, "READing", "SOURce") for word in call.args[1:]] or ["READ"]
        return self.reading([values[name] for name in names])
