"""What the window says of an output. It never says off, unless the instrument has said so."""

from dataclasses import dataclass
from pathlib import Path

from labrc.bench.station import MAY_BE_ON, Reading, Station
from labrc.settings.bench import Bench

ON, OFF, UNKNOWN, SIMULATED = "on", "off", "MAY BE ON", "simulated"
_TITLES = {"awg": "AWG"}
_WHY_UNKNOWN = {
    "not connected": "not asked yet",
    "manual": "set by hand",
    "fault": "no answer",
    MAY_BE_ON: "no answer",
}


def title_of(name: str) -> str:
    """For a table of the bench file."""
    return _TITLES.get(name) or name.partition(".")[2] or name.replace("_", " ").capitalize()


def shown_unit(unit: str) -> tuple[str, float]:
    """The unit on display, and how many of it make the library's."""
    return ("mA", 1e3) if unit == "A" else (unit, 1.0)


@dataclass(frozen=True)
class Output:
    bench: Bench
    name: str
    reading: Reading

    @property
    def state(self) -> str:
        if self.bench.is_simulated:
            return SIMULATED
        return self.reading.state if self.reading.state in (ON, OFF) else UNKNOWN

    @property
    def is_alarm(self) -> bool:
        """It was in labrc's hands, and no longer answers."""
        return self.state == UNKNOWN and self.reading.state == MAY_BE_ON

    @property
    def is_light(self) -> bool:
        spec = self.bench.knob_specs.get(self.name)
        return spec is not None and spec.kind == "current"

    @property
    def amount(self) -> str:
        if self.reading.value is None:
            return ""
        unit, scale = shown_unit(self.bench.knob_specs[self.name].unit)
        return f"{self.reading.value * scale:z.3f} {unit}".strip()

    @property
    def detail(self) -> str:
        reading = self.reading
        if self.state == SIMULATED:
            return (self.amount or ON) if reading.state == ON else OFF
        if self.state == UNKNOWN:
            return _WHY_UNKNOWN.get(reading.state, reading.state)
        when = f"at {reading.confirmed:%H:%M:%S}" if reading.confirmed else ""
        return (self.amount or when) if self.state == ON else when

    @property
    def bench_name(self) -> str:
        return Path(self.bench.name).name

    def __str__(self) -> str:
        state = f"{self.state} {self.detail}" if self.state in (ON, OFF) else self.state
        return f"{title_of(self.name)} {state}"


def outputs_of(station: Station) -> list[Output]:
    readings = station.readings
    return [Output(station.bench, name, readings[name]) for name in readings if name != "scope"]


def still_live(station: Station) -> list[Output]:
    """Real outputs that are on, or that stopped answering."""
    return [output for output in outputs_of(station) if output.state == ON or output.is_alarm]


def alarm_for(outputs: list[Output]) -> str:
    """Names those that stopped answering, light first. Empty if none has."""
    lost = [output for output in outputs if output.is_alarm]
    lost.sort(key=lambda output: not output.is_light)
    names = ", ".join(title_of(output.name) for output in lost)
    return f"{names} {UNKNOWN} ({lost[0].bench_name}): switch off by hand." if lost else ""


def shared_readings(older: Station, bench: Bench) -> dict[str, Reading]:
    """What `older` knows of the outputs that `bench` has too."""
    ours = _addresses(bench)
    theirs = _addresses(older.bench).items()
    return {name: older.readings[name] for name, address in theirs if address == ours.get(name)}


def stands_for(bench: Bench, older: Station) -> bool:
    """Whether a stop need not reach `older` as well: its outputs are these, or were mistyped."""
    shared = shared_readings(older, bench)
    is_edit = older.bench.path == bench.path
    return len(shared) == len(_addresses(older.bench)) or (
        is_edit and all(output.name in shared for output in still_live(older))
    )


def _addresses(bench: Bench) -> dict[str, tuple[str, int]]:
    return {
        name: (port.resource, port.channel or 1)
        for name, port in bench.ports.items()
        if port.is_real and name != "scope"
    }
