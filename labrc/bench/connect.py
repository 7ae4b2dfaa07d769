"""From a bench file to its devices."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from labrc.bench.manual import ManualKnob
from labrc.settings.bench import Bench
from labrc.settings.ports import KINDS, MANUAL, KnobPort
from labrc_drivers import InstrumentError

if TYPE_CHECKING:
    from labrc_simulator.rig import Rig

# What each kind of knob turns in a simulated reservoir.
_RIG_VALUES = {"current": "current_a", "voltage": "bias_v", "attenuation": "attenuation_db"}


def open_real(bench: Bench, name: str) -> Any:
    """Connect to the instrument of one table. No output changes."""
    # Loaded here, as a simulated run has no use for VISA.
    from labrc_drivers.options import Options
    from labrc_drivers.parameters import open_parameter
    from labrc_drivers.registry import open_instrument

    port, spec = bench.port(name), bench.knob_specs.get(name)
    stated = port.model_dump(exclude_none=True)
    if isinstance(port, KnobPort):
        stated |= {
            "voltage": {"min_v": port.min, "max_v": port.max},
            "attenuation": {"min_db": port.min},
        }.get(port.kind, {})
    options = Options(**{f.name: stated[f.name] for f in fields(Options) if f.name in stated})
    if spec and spec.kind == "parameter":
        names = stated["instrument"], stated["parameter"]
        return open_parameter(*names, port.resource, options, spec.limits, stated["safe"])
    return open_instrument(KINDS[spec.kind].role if spec else name, port.resource, options)


def connect(
    bench: Bench, rig: "Rig | None", request: Callable[[str], None]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Try every instrument. Returns those that answered, and the problem with each other one."""
    if rig is not None:
        return _simulated(bench, rig, request), {}
    devices, problems = {}, {}
    try:
        for name, port in bench.ports.items():
            try:
                if port.resource == MANUAL:
                    devices[name] = ManualKnob(bench.knob_specs[name], request)
                else:
                    devices[name] = open_real(bench, name)
            except InstrumentError as error:
                problems[name] = str(error)
    except BaseException:
        for device in devices.values():
            device.close()
        raise
    return devices, problems


def _simulated(bench: Bench, rig: "Rig", request: Callable[[str], None]) -> dict[str, Any]:
    """The first knob of each kind acts on the reservoir. Any other only holds its value."""
    from labrc_drivers.parameters import HeldParameter
    from labrc_simulator import devices as simulated
    from labrc_simulator.rig import Rig

    awg, scope, *_ = simulated.simulated_devices(rig)
    devices: dict[str, Any] = {"awg": awg, "scope": scope}
    wired = dict(_RIG_VALUES)
    for name, spec in bench.knob_specs.items():
        turned = wired.pop(spec.kind, None)
        if spec.port.resource == MANUAL:
            hand = partial(setattr, rig, turned) if turned else None
            devices[name] = ManualKnob(spec, request, hand)
        elif spec.kind == "parameter":
            devices[name] = HeldParameter(spec.limits, spec.safe or 0.0)
        else:
            kind = getattr(simulated, f"Simulated{KINDS[spec.kind].role.title()}")
            devices[name] = kind(rig if turned else Rig(rig.truth, 0))
            devices[name].set_output(False)
    return devices
