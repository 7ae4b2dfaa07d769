"""A simulated bench served as SCPI instruments, and the bench file that reaches it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from labrc.errors import InputError
from labrc.settings.bench import ROLES, SIMULATED, Bench
from labrc.settings.bench_files import load_bench
from labrc.settings.experiment import Experiment
from labrc.settings.ports import KINDS, KnobPort
from labrc.settings.section import validate
from labrc_simulator.emulators import FAMILIES, serve
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

# Supplies with one polarity, and their channel that spans a whole fringe.
_UNIPOLAR_CHANNELS = {"e36300": 2, "dp800": 1}
# The most that the GHz generators and the Red Pitaya give.
_TOP_VPP = {"awg5200": 1.5, "awg70000": 0.5, "redpitaya": 2.0}
# The usual drive is too large for an AWG70000, so an amplifier is assumed to follow it.
_AMPLIFIED_V_PI_RF_V = {"awg70000": 0.3}
# An emulator takes no harm from a quick ramp.
_RAMP_PER_S = {"current": 0.5, "voltage": 50.0}


def ignored_keys(bench: Bench) -> list[str]:
    """What `[simulated]` states in vain, since an emulator has its model's memory and rates."""
    flaws = bench.simulated
    stated = {
        "awg_max_points": flaws.awg_max_points is not None,
        "scope_max_points": flaws.scope_max_points is not None,
        "stepped_scope_rates": flaws.stepped_scope_rates is False,
    }
    return [f"simulated.{key}" for key, in_vain in stated.items() if in_vain]


@contextmanager
def emulated_bench(
    bench: Bench,
    experiment: Experiment,
    families: Mapping[str, str] | None = None,
    *,
    calibrated: bool = True,
) -> Iterator[tuple[Bench, Any]]:
    """Yields a bench with the emulators' addresses, and the emulators themselves."""
    if not bench.is_simulated:
        if not bench.states_a_simulation:
            raise InputError(
                f"{bench.name} has real addresses, so there is no loop to emulate. "
                "Use ideal, realistic, circuit or a file with a [simulated] table."
            )
        bench = load_bench(bench, {f"{name}.resource": SIMULATED for name in bench.ports})
    has_attenuator = "attenuator" in [role_of(bench, name) for name in bench.ports]
    roles = [*ROLES, "attenuator"] if has_attenuator else ROLES
    chosen = {role: FAMILIES[role][0] for role in roles} | dict(families or {})
    for role, family in chosen.items():
        if family not in FAMILIES[role]:
            raise InputError(
                f"There is no {role} emulator {family!r}. Choose from {', '.join(FAMILIES[role])}."
            )
    is_usual = bench.truth(experiment.reservoir).v_pi_rf_v == Truth.v_pi_rf_v
    if is_usual and chosen["awg"] in _AMPLIFIED_V_PI_RF_V and not bench.black_box:
        bench = load_bench(bench, {"simulated.v_pi_rf_v": _AMPLIFIED_V_PI_RF_V[chosen["awg"]]})
    values: dict[str, Any] = {
        "emulated": True,
        "awg": {"max_vpp": min(bench.max_vpp, _TOP_VPP.get(chosen["awg"], bench.max_vpp))},
        "scope": {},
    }
    if bench.black_box:
        values |= {"black_box": bench.black_box.model_dump(), "knobs": {}}
        tables = {"awg": values["awg"], "scope": values["scope"]}
        for role, name in _knobs_by_role(bench).items():
            tables[role] = values["knobs"][name] = _knob_table(bench.knobs[name], chosen[role])
    else:
        values |= _loop_tables(bench, chosen)
        tables = {role: values[role] for role in chosen}
        if calibrated:
            loop = bench.known_loop(experiment.reservoir, reveal=True)
            values["loop"] = loop.model_dump(exclude_none=True)
    if "attenuator" not in tables:
        chosen.pop("attenuator", None)
    with serve(Rig(bench.truth(experiment.reservoir), experiment.seed), **chosen) as served:
        served.instruments["bias"].wired_channel = tables.get("bias", {}).get("channel", 1)
        for role, table in tables.items():
            table["resource"] = served.resources[role]
        yield validate(Bench, values), served


def role_of(bench: Bench, name: str) -> str:
    """The role whose emulator serves one table of a bench."""
    return KINDS[bench.knob_specs[name].kind].role if name in bench.knob_specs else name


def _loop_tables(bench: Bench, chosen: Mapping[str, str]) -> dict[str, Any]:
    low_v, high_v = bench.bias_limits_v
    tables: dict[str, Any] = {
        "laser": {
            "max_current_a": bench.max_current_a,
            "ramp_a_per_s": bench.laser.ramp_a_per_s or _RAMP_PER_S["current"],
        },
        "bias": {
            "min_v": low_v,
            "max_v": high_v,
            "ramp_v_per_s": bench.bias.ramp_v_per_s or _RAMP_PER_S["voltage"],
        },
    }
    if chosen["bias"] in _UNIPOLAR_CHANNELS:
        tables["bias"] |= {"min_v": max(low_v, 0.0), "channel": _UNIPOLAR_CHANNELS[chosen["bias"]]}
    if "attenuator" in chosen:
        tables["attenuator"] = {"min_db": (bench.attenuator and bench.attenuator.min_db) or 0.0}
        tables["laser"]["current_a"] = bench.steady_current_a
    return tables


def _knobs_by_role(bench: Bench) -> dict[str, str]:
    names: dict[str, str] = {}
    for name, knob in bench.knobs.items():
        role = KINDS[knob.kind].role
        if role not in FAMILIES or names.setdefault(role, name) != name:
            raise InputError(
                f"knobs.{name} of {bench.name} has no emulator: there is one for the first knob "
                "of each of the kinds voltage, current and attenuation. Leave it out."
            )
    return names


def _knob_table(knob: KnobPort, family: str) -> dict[str, Any]:
    table = knob.model_dump(exclude_none=True, exclude={"driver", "channel"})
    if knob.kind in _RAMP_PER_S:
        table.setdefault("ramp_per_s", _RAMP_PER_S[knob.kind])
    if family in _UNIPOLAR_CHANNELS:
        table |= {"min": max(knob.min, 0.0), "channel": _UNIPOLAR_CHANNELS[family]}
    return table
