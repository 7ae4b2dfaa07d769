"""From a bench file to its four devices."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from labrc.bench.manual import ManualBias, ManualLaser
from labrc.settings.bench import MANUAL, ROLES, Bench
from labrc_drivers import InstrumentError

if TYPE_CHECKING:
    from labrc_simulator.rig import Rig

_BY_HAND: dict[str, type[ManualLaser | ManualBias]] = {"laser": ManualLaser, "bias": ManualBias}


def _open(bench: Bench, role: str) -> Any:
    # Loaded here, as a simulated run has no use for VISA.
    from labrc_drivers.options import Options
    from labrc_drivers.registry import open_instrument

    stated = bench.port(role).model_dump(exclude_none=True)
    options = Options(**{f.name: stated[f.name] for f in fields(Options) if f.name in stated})
    return open_instrument(role, stated["resource"], options)


def connect(
    bench: Bench, rig: "Rig | None", request: Callable[[str], None]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Try every role. Returns the devices that answered, and the problem with each other one."""
    if rig is not None:
        from labrc_simulator.devices import simulated_devices

        simulated: dict[str, Any] = dict(zip(ROLES, simulated_devices(rig), strict=True))
        for role, knob in (("laser", "current_a"), ("bias", "bias_v")):
            if bench.port(role).resource == MANUAL:
                simulated[role] = _BY_HAND[role](request)
                simulated[role].hand = partial(setattr, rig, knob)
        return simulated, {}
    devices, problems = {}, {}
    for role in ROLES:
        try:
            if bench.port(role).resource != MANUAL:
                devices[role] = _open(bench, role)
            else:
                devices[role] = _BY_HAND[role](request)
        except InstrumentError as error:
            problems[role] = str(error)
    return devices, problems
