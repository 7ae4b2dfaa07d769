"""Find the driver for the instrument at an address."""

import logging
import math
import re
from importlib.metadata import entry_points
from typing import Any, Literal, overload

from labrc_drivers.awgs.afg import Afg
from labrc_drivers.awgs.siglent import Siglent
from labrc_drivers.awgs.trueform import Trueform
from labrc_drivers.driver import Driver
from labrc_drivers.errors import InstrumentError
from labrc_drivers.link import Link
from labrc_drivers.options import Options, Role
from labrc_drivers.roles import Attenuator, Awg, BiasSource, Digitizer, Laser
from labrc_drivers.scopes.infiniivision import InfiniiVision
from labrc_drivers.scopes.lecroy import LeCroy
from labrc_drivers.scopes.rigol import RigolDho, RigolDs1000z, RigolMso5000
from labrc_drivers.scopes.tektronix import TektronixMdo, TektronixMso
from labrc_drivers.sources.bias import E36300, Dp800, Keithley2400
from labrc_drivers.sources.thorlabs import Thorlabs

ENTRY_POINT_GROUP = "labrc.drivers"

ROLES: dict[str, tuple[str, type]] = {
    "awg": ("AWG", Awg),
    "scope": ("scope", Digitizer),
    "laser": ("laser", Laser),
    "bias": ("bias source", BiasSource),
    "attenuator": ("attenuator", Attenuator),
}

# A family that is named for a model it does not know uses its first line.
BUILT_IN: list[tuple[str, Any]] = [
    ("trueform", Trueform),
    ("siglent", Siglent),
    ("afg", Afg),
    ("infiniivision", InfiniiVision),
    ("rigol", RigolDho),
    ("rigol", RigolDs1000z),
    ("rigol", RigolMso5000),
    ("tektronix", TektronixMso),
    ("tektronix", TektronixMdo),
    ("lecroy", LeCroy),
    ("thorlabs", Thorlabs),
    ("keithley", Keithley2400),
    ("e36300", E36300),
    ("dp800", Dp800),
]


def driver_names(role: Role) -> tuple[str, ...]:
    """The families that can fill a role: ours, then those of other installed packages."""
    return tuple(dict.fromkeys(name for name, driver in _drivers() if driver.role == role))


@overload
def open_instrument(role: Literal["awg"], resource: str, options: Options) -> Awg: ...
@overload
def open_instrument(role: Literal["scope"], resource: str, options: Options) -> Digitizer: ...
@overload
def open_instrument(role: Literal["laser"], resource: str, options: Options) -> Laser: ...
@overload
def open_instrument(role: Literal["bias"], resource: str, options: Options) -> BiasSource: ...
@overload
def open_instrument(role: Literal["attenuator"], resource: str, options: Options) -> Attenuator: ...
@overload
def open_instrument(role: str, resource: str, options: Options) -> Any: ...
def open_instrument(role: str, resource: str, options: Options) -> Any:
    """Connect to the instrument that fills `role`. No output changes."""
    if role not in ROLES:
        raise InstrumentError(f"There is no role {role!r}. Choose from {', '.join(ROLES)}.")
    title, protocol = ROLES[role]
    where = f"The {title} at {resource}"
    if not 0 < options.timeout_s < math.inf:
        raise InstrumentError(f"{where}: timeout_s is {options.timeout_s}. Make it positive.")
    drivers = _drivers(options.driver)
    for_role = [(name, driver) for name, driver in drivers if driver.role == role]
    names = ", ".join(dict.fromkeys(name for name, _ in for_role))
    candidates = [driver for name, driver in for_role if options.driver in (None, name)]
    if not candidates:
        raise InstrumentError(
            f"{where}: there is no {title} driver {options.driver!r}. Choose from {names}."
        )
    if issubclass(candidates[0], Driver):
        link = Link(f"The {title}", resource, options)
        try:
            driver = _choose(link, candidates, drivers, options, names)
            link.name = f"The {title} ({link.identity.split(',')[1].strip()})"
            device = driver(link, options)
        except BaseException:
            link.close()
            raise
    else:
        device = candidates[0](resource, options)
    if not isinstance(device, protocol):
        if hasattr(device, "close"):
            device.close()
        raise InstrumentError(
            f"{where}: the driver {type(device).__name__} lacks methods of "
            f"labrc_drivers.{protocol.__name__}. Run labrc_drivers.conformance on it."
        )
    return device


def _choose(
    link: Link, candidates: list[Any], drivers: list[tuple[str, Any]], options: Options, names: str
) -> Any:
    def knows(driver: Any) -> bool:
        pattern = getattr(driver, "identities", None) if issubclass(driver, Driver) else None
        return bool(pattern and re.search(pattern, link.identity, re.IGNORECASE))

    if match := next(filter(knows, candidates), None):
        return match
    for name, driver in drivers:
        if knows(driver):
            same_role = driver.role == candidates[0].role
            raise link.error(
                f"'*IDN?' gave '{link.identity}', which is of the {ROLES[driver.role][0]} family "
                f"{name}"
                + (f", not {options.driver}. Correct driver, or check" if same_role else ". Check")
                + " the address."
            )
    if options.driver is None:
        raise link.error(
            f"'*IDN?' gave '{link.identity}', which no driver knows. Check the address, or set "
            f"driver to a family whose commands it takes: {names}."
        )
    return candidates[0]


def _drivers(needed: str | None = None) -> list[tuple[str, Any]]:
    drivers = list(BUILT_IN)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            driver = entry.load()
            if not isinstance(driver, type) or getattr(driver, "role", None) not in ROLES:
                raise TypeError(f"it must be a class whose role is one of {', '.join(ROLES)}")
            if entry.name in dict(BUILT_IN):
                raise ValueError("a built-in family has that name")
        # Another package's fault must not take the other drivers with it.
        except Exception as error:
            problem = (
                f"The driver {entry.name!r} ({entry.value}) does not load: {error}. "
                "Repair or uninstall its package."
            )
            if entry.name == needed:
                raise InstrumentError(problem) from error
            logging.getLogger("labrc.drivers").warning(problem)
        else:
            drivers.append((entry.name, driver))
    return drivers
