"""The Thorlabs MBX: an attenuator and a modulator's bias source in one box."""

import re
from collections.abc import Callable
from typing import ClassVar

from labrc_drivers.driver import Driver, retried
from labrc_drivers.errors import InstrumentError
from labrc_drivers.link import Link
from labrc_drivers.manners import Manners
from labrc_drivers.options import Options
from labrc_drivers.sources.attenuator import ScpiAttenuator
from labrc_drivers.sources.bias import ScpiBias
from labrc_drivers.state import Row

LEAST_DB, MOST_DB = 1.0, 20.0
RESOLUTION_DB = 0.05
# The attenuator is regulated on the light that it measures, so in the dark it never settles.
DARK_MW = 1e-3
BIAS_OFF, BIAS_MANUAL = 0, 7


def _identify(ask: Callable[[str], str]) -> str:
    # No source says whether it knows *IDN?. What it does not know gets a reply all the same.
    if (identity := ask("*IDN?")).count(",") == 3:
        return identity
    model = ask("SYS:MODEL?")
    if not re.match(r"MB?X", model.upper()):
        raise InstrumentError(f"'SYS:MODEL?' gave {model[:60]!r}, not MBX. Check the address.")
    return f"Thorlabs,{model},{ask('SYS:SER?')},{ask('SYS:FIRM?')}"


def _read_only(name: str, header: str, wanted: int, cure: str, *also: int) -> Row:
    """Any other value of these settings is a live output, so they are never changed."""
    return Row(
        name,
        header,
        wanted,
        cure,
        command="",
        pick=lambda reply: None if reply.startswith("Err") else reply,
        accepts=lambda got: got in map(str, (wanted, *also)),
    )


class Mbx(Driver):
    identities = r"^THORLABS,\s*MBX"
    manners = Manners(baud_rate=115200, identify=_identify)
    reports_errors = False
    shares_link = True

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self.require_channel(options.channel, 1)
        self._answers: dict[str, bool] = {}

    def send(self, *commands: str) -> None:
        """The manual has every command answer 1 or an error. PyMeasure has most answer nothing."""
        for command in commands:
            header, reply = command.split()[0], None
            if header not in self._answers:
                reply = self.link.try_query(command, self.options.timeout_s)
                self._answers[header] = reply is not None
            elif self._answers[header]:
                reply = self.link.query(command)
            else:
                self.link.write(command)
            if reply not in (None, "1"):
                raise self.link.error(
                    f"'{command}' was refused: {reply}. Check that it is not in standby."
                )

    def _set(self, header: str, value: float, tolerance: float = 0.0) -> None:
        command = f"{header}: {value:g}"
        self.send(command)
        self.confirm(command, value, self.link.query(f"{header}?"), tolerance=tolerance)


class MbxAttenuator(Mbx, ScpiAttenuator):
    """It has no shutter, so off is its most attenuation, with the regulation still running."""

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        self._wanted_db = MOST_DB
        self._switched_on = False

    def state_rows(self) -> list[Row]:
        cure = "Switch the VOA on in constant attenuation mode, as `labrc stop` does."
        return [
            # Unpowered, it passes the most light.
            _read_only("the VOA's power", "VOA:POW", 1, cure),
            _read_only("the VOA's mode", "VOA:MODE", 0, cure),
        ]

    def range_db(self) -> tuple[float, float]:
        return LEAST_DB, MOST_DB

    @retried
    def set_attenuation_db(self, db: float) -> None:
        self._require_allowed(db, "was asked")
        self.own_state()
        if self.read_output():
            self._move(db)
            self._switched_on = True
        self._wanted_db = db

    @retried
    def read_attenuation_db(self) -> float:
        return self.ask_number("VOA:ATT?")

    @retried
    def set_output(self, on: bool) -> None:
        if not on:
            self._switched_on = False
            for header, value in (("VOA:ATT", MOST_DB), ("VOA:MODE", 0), ("VOA:POW", 1)):
                self._set(header, value)
            return
        self.own_state()
        if not self.read_output():
            self._require_allowed(self._wanted_db, "is set")
            self._move(self._wanted_db)
            self._switched_on = True

    @retried
    def read_output(self) -> bool:
        powered, mode, held_db = self.ask_numbers("VOA:POW?", "VOA:MODE?", "VOA:ATT?")
        if not powered or mode != 0 or held_db < MOST_DB - RESOLUTION_DB:
            return True
        # At the most attenuation, only what was last asked tells on from off.
        return self._switched_on and self._wanted_db >= MOST_DB - RESOLUTION_DB

    def _move(self, db: float) -> None:
        self._set("VOA:ATT", db, RESOLUTION_DB)
        self.settle(
            lambda: self.ask_number("VOA:SET?") or float(self.ask_number("VOA:TAP:MW?") < DARK_MW),
            1,
            0,
            f"'VOA:SET?' after 'VOA:ATT: {db:g}'",
            "Check that the light which reaches it is steady.",
        )


class MbxBias(Mbx, ScpiBias):
    ranges_v: ClassVar = {"MBX": ((-10.0, 10.0),)}
    resolution_v = 1e-3

    @retried
    def read_bias_v(self) -> float:
        return self.ask_number("MZM:HOLD:V?") / 1000

    @retried
    def read_output(self) -> bool:
        return self.ask_number("MZM:MODE?") != 0

    def _level_rows(self) -> list[Row]:
        return [
            _read_only(
                "the bias mode",
                "MZM:MODE",
                BIAS_MANUAL,
                "It is steering the bias by itself: choose the manual mode, or switch it off.",
                BIAS_OFF,
            ),
            _read_only("the bias calibration", "MZM:CAL", 0, "Wait until it has ended."),
        ]

    def _switch(self, on: bool) -> None:
        self._set("MZM:MODE", BIAS_MANUAL if on else BIAS_OFF)

    def _set_level(self, bias_v: float) -> None:
        self._set("MZM:HOLD:V", round(1000 * bias_v))

    def _measure_v(self) -> float:
        return self.ask_number("MZM:V?")
