"""The bench: addresses, limits and what is known of the loop."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import tomlkit
from pydantic import Field, PrivateAttr, model_validator

from labrc.errors import InputError
from labrc.settings.experiment import Experiment, Reservoir
from labrc.settings.loop import (
    REQUIRED_LOOP_KEYS,
    KnownLoop,
    Loop,
    Simulated,
    StatedLoop,
    parts_of,
)
from labrc.settings.ports import (
    KNOB_NAME,
    MANUAL,
    SIMULATED,
    AttenuatorPort,
    AwgPort,
    BiasPort,
    KnobPort,
    KnobSpec,
    LaserPort,
    Port,
    ScopePort,
)
from labrc.settings.quantities import QuantityError, parse_quantity
from labrc.settings.section import Section, SettingsError, refuse
from labrc_simulator.truth import Truth

ROLES = ("awg", "scope", "laser", "bias")
"""Those of every loop. `Bench.ports` lists all the instruments of one bench."""
FITTED_NODE_TIME_S = 1e-6
LOOP_ONLY_KEYS = ("reservoir.beta", "reservoir.phi", "acquisition.bias_lock")
"""Those of an experiment that a black box cannot follow."""
LIMIT_KEYS = {
    "awg": ("max_vpp",),
    "laser": ("max_current_a",),
    "bias": ("min_v", "max_v"),
    "attenuator": ("min_db",),
}


class BlackBox(Section):
    """A reservoir that labrc has no model of."""

    node_time_s: float = Field(gt=0, le=10, description="How long each node's drive is held")
    drive_v: float = Field(gt=0, description="The AWG plays offset_v + drive_v * rho * m * s")
    offset_v: float = Field(default=0.0, description="The level between bursts")


class Bench(Section):
    emulated: bool | None = None
    """Marks recordings as coming from emulators, not from instruments."""
    awg: AwgPort = AwgPort()
    scope: ScopePort = ScopePort()
    laser: LaserPort = LaserPort()
    bias: BiasPort = BiasPort()
    attenuator: AttenuatorPort | None = None
    knobs: dict[str, KnobPort] = Field(default={})
    black_box: BlackBox | None = None
    loop: StatedLoop = StatedLoop()
    simulated: Simulated = Simulated()

    _name: str = PrivateAttr("bench")
    _path: Path | None = PrivateAttr(None)
    _calibration_toml: str = PrivateAttr("")
    _calibrated_utc: datetime | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _is_one_safe_bench(self) -> Self:
        self._check_knobs()
        self._check_black_box()
        for role in self.ports:
            self._check_resource(role)
        missing = {
            f"{role}.{key}": f"{role}.{key} is missing. A real output needs its limits: "
            "state what the laser or modulator can safely take."
            for role, keys in LIMIT_KEYS.items()
            for key in keys
            if role in self.ports
            and getattr(self.port(role), key) is None
            and not self.is_simulated
        }
        if missing:
            raise SettingsError(missing)
        low_v, high_v = self.bias_limits_v
        if low_v >= high_v:
            raise refuse("bias.min_v", f"is {low_v:g}, but it must be below max_v, {high_v:g}.")
        for table in ("loop", "simulated"):
            if getattr(self, table).scope_gain_v == 0:
                raise refuse(f"{table}.scope_gain_v", "is 0. Leave it out if it is not known.")
            getattr(self, table).check(table)
        return self

    def _check_knobs(self) -> None:
        for name, knob in self.knobs.items():
            if not re.fullmatch(KNOB_NAME, name):
                raise refuse(
                    "knobs",
                    f"has one named {name!r:.60}. A name starts with a letter, and has at most 40 "
                    "letters, digits, - and _.",
                )
            stem, _, ending = name.rpartition("_")
            if stem in self.knobs and ending in ("on", "set"):
                raise refuse(
                    f"knobs.{name}", f"is also how a recording notes knobs.{stem}. Rename one."
                )
            knob.check(f"knobs.{name}")
        current_a = self.laser.current_a
        if self.attenuator is None and current_a is not None:
            raise refuse(
                "laser.current_a",
                "has no effect without an [attenuator], as beta then sets the current. Remove it.",
            )
        if self.attenuator and current_a is None and not (self.is_simulated or self.black_box):
            raise refuse(
                "laser.current_a",
                "is missing. The attenuator sets beta: state the current to keep the laser at.",
            )
        has_limit = self.laser.max_current_a or self.is_simulated
        if current_a and has_limit and current_a > self.max_current_a:
            raise refuse(
                "laser.current_a",
                f"is {current_a:g}, beyond laser.max_current_a = {self.max_current_a:g}.",
            )
        outputs: dict[tuple[Any, ...], str] = {}
        for name, spec in self.knob_specs.items():
            port = spec.port
            output = (port.resource, spec.kind, port.channel or 1, getattr(port, "parameter", None))
            if port.is_real and outputs.setdefault(output, name) != name:
                raise refuse(
                    f"{name}.resource",
                    f"is the very output that {outputs[output]} sets. Give it its own channel.",
                )

    def _check_black_box(self) -> None:
        if self.black_box is None:
            return
        for table in ("laser", "bias", "attenuator", "loop"):
            if getattr(self, table) != type(self).model_fields[table].default:
                cure = "Remove one." if table == "loop" else f"Make it a knob: [knobs.{table}]."
                raise refuse(table, f"belongs to a loop, and this bench has a [black_box]. {cure}")
        if self.awg.max_vpp and abs(self.black_box.offset_v) >= self.max_vpp / 2:
            raise refuse(
                "black_box.offset_v",
                f"is {self.black_box.offset_v:g}, but awg.max_vpp keeps the drive within "
                f"±{self.max_vpp / 2:g} V. Bring it within that.",
            )

    def _check_resource(self, role: str) -> None:
        port = self.port(role)
        if port.resource == MANUAL:
            if role in ("awg", "scope"):
                raise refuse(
                    f"{role}.resource",
                    'cannot be "manual". Without a driver, use `labrc export` and `labrc import`.',
                )
        elif port.is_real == self.is_simulated:
            real, simulated = (role, "awg") if port.is_real else ("awg", role)
            raise refuse(
                f"{simulated}.resource",
                f"is missing or simulated, but {real}.resource is an address. "
                "Give every instrument an address, or none.",
            )

    @property
    def ports(self) -> dict[str, Port]:
        """Every instrument, by the name of its table."""
        knobs = {name: spec.port for name, spec in self.knob_specs.items()}
        return {"awg": self.awg, "scope": self.scope, **knobs}

    def port(self, role: str) -> Port:
        port: Port = self.ports.get(role) or getattr(self, role)
        return port

    @property
    def knob_specs(self) -> dict[str, KnobSpec]:
        """Everything that is set slowly, by the name of its table."""
        specs = []
        if self.black_box is None:
            specs += [
                KnobSpec(
                    name="laser",
                    title="laser current",
                    kind="current",
                    port=self.laser,
                    limits=(0.0, self.max_current_a),
                    limit_keys="laser.max_current_a",
                    ramp_per_s=self.laser.ramp_a_per_s,
                ),
                KnobSpec(
                    name="bias",
                    title="bias",
                    kind="voltage",
                    port=self.bias,
                    limits=self.bias_limits_v,
                    limit_keys="bias.min_v and bias.max_v",
                    ramp_per_s=self.bias.ramp_v_per_s,
                ),
            ]
        if port := self.attenuator:
            specs.append(
                KnobSpec(
                    name="attenuator",
                    title="attenuation",
                    kind="attenuation",
                    port=port,
                    limits=(port.min_db or 0.0, math.inf),
                    limit_keys="attenuator.min_db",
                    ramp_per_s=port.ramp_db_per_s,
                )
            )
        specs += [
            KnobSpec(
                name=f"knobs.{name}",
                title=f"knob {name}",
                kind=knob.kind,
                port=knob,
                limits=(knob.min, knob.max),
                limit_keys=f"knobs.{name}.min and max",
                ramp_per_s=knob.ramp_per_s,
                safe=knob.safe,
            )
            for name, knob in self.knobs.items()
        ]
        return {spec.name: spec for spec in specs}

    def knob_values(self, experiment: Experiment) -> dict[str, float]:
        """What the experiment, or else a default, gives each "knobs.NAME", within its limits."""
        asked: dict[str, float | str] = {
            name: knob.default for name, knob in self.knobs.items() if knob.default is not None
        }
        specs, values = self.knob_specs, {}
        for name, value in (asked | experiment.knobs).items():
            key = f"knobs.{name}"
            if key not in specs:
                has = f"Its knobs are {', '.join(self.knobs)}" if self.knobs else "It has none"
                raise InputError(
                    f"{key} is set, but {self.name} has no such knob. {has}: correct the name, "
                    f"or add [{key}] to the bench file."
                )
            if isinstance(value, str):
                if not specs[key].unit:
                    raise InputError(f"{key} is {value!r:.80}. Write the number alone.")
                try:
                    value = parse_quantity(value, specs[key].unit)
                except QuantityError as error:
                    raise InputError(f"{key} {error}") from None
            specs[key].require_within(value)
            values[key] = value
        return values

    @property
    def name(self) -> str:
        """What `--bench` was given."""
        return self._name

    @property
    def path(self) -> Path | None:
        """None for a built-in bench."""
        return self._path

    @property
    def calibration_toml(self) -> str:
        """The calibration record that `loop` came from, if any."""
        return self._calibration_toml

    @property
    def calibrated_utc(self) -> datetime | None:
        """When that record was made. None for a twin, which does not age."""
        return self._calibrated_utc

    @property
    def is_simulated(self) -> bool:
        return self.awg.resource == SIMULATED

    @property
    def states_a_simulation(self) -> bool:
        return self.simulated != Simulated()

    @property
    def source(self) -> str:
        return "simulated" if self.is_simulated else "emulated" if self.emulated else "instruments"

    # Only a simulated bench may leave its limits out.
    @property
    def max_vpp(self) -> float:
        return self.awg.max_vpp or 10.0

    @property
    def max_current_a(self) -> float:
        return self.laser.max_current_a or 0.2

    @property
    def steady_current_a(self) -> float:
        """Where the laser stays while an attenuator sets beta."""
        return self.laser.current_a or self.max_current_a

    @property
    def bias_limits_v(self) -> tuple[float, float]:
        low_v, high_v = self.bias.min_v, self.bias.max_v
        return -10.0 if low_v is None else low_v, 10.0 if high_v is None else high_v

    def stated_truth(self) -> dict[str, Any]:
        """A part that `[simulated]` leaves out is absent, so only its values fall back."""
        values = self.loop.model_dump(include=set(Loop.model_fields), exclude_none=True)
        return values | (self.simulated.model_dump(exclude_none=True) or self.loop.parts())

    def truth(self, reservoir: Reservoir) -> Truth:
        """The simulated loop: `[simulated]`, else `[loop]`, else built to fit the reservoir."""
        stated = self.stated_truth()
        misfit_nodes = stated.pop("delay_misfit_nodes", 0.0)
        node_time_s = self.black_box.node_time_s if self.black_box else FITTED_NODE_TIME_S
        if "delay_s" in stated:
            node_time_s = stated["delay_s"] / reservoir.loop_nodes
        stated.setdefault("delay_s", (reservoir.loop_nodes + misfit_nodes) * node_time_s)
        stated.setdefault("filter_time_s", reservoir.filter_nodes * node_time_s)
        return Truth(**stated)

    def known_loop(self, reservoir: Reservoir, *, reveal: bool = False) -> KnownLoop:
        """What a run goes by. A simulated bench knows its own truth where `[loop]` is silent.

        But a file that states a simulated delay and no `[loop]` at all stands for a new bench,
        and hides its truth unless asked to `reveal` it.
        """
        if self.black_box:
            raise InputError(
                f"{self.name} is a black box, and this needs a model of a loop. "
                "Running, tuning and sweeping need none."
            )
        known: dict[str, Any] = self.loop.model_dump(exclude_none=True)
        hidden = self.path is not None and self.simulated.delay_s is not None and not known
        if self.is_simulated and (reveal or not hidden):
            truth = self.truth(reservoir)
            if not (self.calibration_toml or known.keys() >= set(REQUIRED_LOOP_KEYS)):
                known = parts_of(truth) | known
            if self.simulated.delay_s is None:
                known.setdefault("delay_s", reservoir.loop_nodes * FITTED_NODE_TIME_S)
            known = {key: getattr(truth, key) for key in Loop.model_fields} | known
        if missing := [key for key in REQUIRED_LOOP_KEYS if key not in known]:
            if self.calibration_toml:
                raise InputError(
                    f"No model fitted {self.name} when it was calibrated, and its [loop] lacks "
                    f"{', '.join(missing)}. Write those in from data sheets, or describe the "
                    "bench as a [black_box], with the laser and the bias as [knobs]."
                )
            raise InputError(
                f"{self.name} has no calibration record, and its [loop] lacks "
                f"{', '.join(missing)}. Measure the loop with "
                f"`labrc calibrate --bench {self.name}`, or write the values in."
            )
        return KnownLoop(**known)

    def values(self) -> dict[str, Any]:
        absent = {"laser", "bias"} if self.black_box else set()
        tables = self.model_dump(exclude_none=True, exclude=absent)
        return {key: value for key, value in tables.items() if value}

    def to_toml(self) -> str:
        return tomlkit.dumps(self.values())
