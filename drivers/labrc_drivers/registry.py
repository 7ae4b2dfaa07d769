"""Find the driver for the instrument at an address."""

import logging
import math
import re
import weakref
from importlib.metadata import entry_points
from typing import Any, Literal, overload

from labrc_drivers import models, tap
from labrc_drivers.awgs.afg import Afg
from labrc_drivers.awgs.awg5200 import Awg5200, Awg70000
from labrc_drivers.awgs.siglent import Siglent
from labrc_drivers.awgs.trueform import Trueform
from labrc_drivers.driver import Driver
from labrc_drivers.errors import InstrumentError
from labrc_drivers.link import Link
from labrc_drivers.options import Options, Role
from labrc_drivers.redpitaya.awg import RedPitayaAwg
from labrc_drivers.redpitaya.scope import RedPitayaScope
from labrc_drivers.roles import Attenuator, Awg, BiasSource, Digitizer, Laser
from labrc_drivers.scopes.infiniium import Infiniium
from labrc_drivers.scopes.infiniivision import InfiniiVision
from labrc_drivers.scopes.lecroy import LeCroy
from labrc_drivers.scopes.rigol import RigolDho, RigolDs1000z, RigolMso5000
from labrc_drivers.scopes.rohde_schwarz import RohdeSchwarz
from labrc_drivers.scopes.siglent import SdsHd, SdsXe
from labrc_drivers.scopes.tektronix import TektronixMdo, TektronixMso, TektronixMso2
from labrc_drivers.sources.keithley import Keithley2400, Keithley2450
from labrc_drivers.sources.keysight_attenuator import KeysightAttenuator
from labrc_drivers.sources.supplies import E36300, Dp800
from labrc_drivers.sources.thorlabs import Thorlabs
from labrc_drivers.sources.thorlabs_mbx import MbxAttenuator, MbxBias

ENTRY_POINT_GROUP = "labrc.drivers"

ROLES: dict[str, tuple[str, type]] = {
    "awg": ("AWG", Awg),
    "scope": ("scope", Digitizer),
    "laser": ("laser", Laser),
    "bias": ("bias source", BiasSource),
    "attenuator": ("attenuator", Attenuator),
}

BUILT_IN: list[tuple[str, Any]] = [
    ("trueform", Trueform),
    ("siglent", Siglent),
    ("afg", Afg),
    ("awg5200", Awg5200),
    ("awg70000", Awg70000),
    ("redpitaya", RedPitayaAwg),
    ("infiniivision", InfiniiVision),
    ("rigol", RigolDho),
    ("rigol", RigolDs1000z),
    ("rigol", RigolMso5000),
    ("tektronix", TektronixMso),
    ("tektronix", TektronixMdo),
    ("tektronix", TektronixMso2),
    ("lecroy", LeCroy),
    ("infiniium", Infiniium),
    ("siglent-sds", SdsHd),
    ("siglent-sds", SdsXe),
    ("rohde-schwarz", RohdeSchwarz),
    ("redpitaya", RedPitayaScope),
    ("thorlabs", Thorlabs),
    ("keithley", Keithley2400),
    ("keithley", Keithley2450),
    ("e36300", E36300),
    ("dp800", Dp800),
    ("thorlabs-mbx", MbxBias),
    ("keysight-attenuator", KeysightAttenuator),
    ("thorlabs-mbx", MbxAttenuator),
]

# What `driver` says to name one line of a family that has several.
LINES: dict[str, Any] = {
    "rigol-dho": RigolDho,
    "rigol-ds1000z": RigolDs1000z,
    "rigol-mso5000": RigolMso5000,
    "tektronix-mso": TektronixMso,
    "tektronix-mdo": TektronixMdo,
    "tektronix-mso2": TektronixMso2,
    "siglent-sds-hd": SdsHd,
    "siglent-sds-xe": SdsXe,
    "keithley-2400": Keithley2400,
    "keithley-2450": Keithley2450,
}

_shared_links: weakref.WeakValueDictionary[str, Link] = weakref.WeakValueDictionary()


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
    return tap.device(role, resource, options, lambda: _open(role, resource, options))


def speaks_scpi(role: str, driver: str | None) -> bool:
    """False for another package's driver that brings its own link."""
    named = [one for name, one in _drivers(driver) if (name, one.role) == (driver, role)]
    return not named or issubclass(named[0], Driver)


def _open(role: str, resource: str, options: Options) -> Any:
    if role not in ROLES:
        raise InstrumentError(f"There is no role {role!r}. Choose from {', '.join(ROLES)}.")
    title, protocol = ROLES[role]
    where = f"The {title} at {resource}"
    if not 0 < options.timeout_s < math.inf:
        raise InstrumentError(f"{where}: timeout_s is {options.timeout_s}. Make it positive.")
    drivers = _drivers(options.driver)
    for_role = [(name, driver) for name, driver in drivers if driver.role == role]
    lines = [(name, driver) for name, driver in LINES.items() if driver.role == role]
    names = ", ".join(dict.fromkeys(name for name, _ in for_role + lines))
    candidates = [driver for name, driver in for_role if options.driver in (None, name)]
    candidates = candidates or [driver for name, driver in lines if name == options.driver]
    if not candidates:
        raise InstrumentError(
            f"{where}: there is no {title} driver {options.driver!r}. Choose from {names}."
        )
    if issubclass(candidates[0], Driver):
        link = _shared_links.get(resource)
        is_new = link is None or not link.join()
        if link is None or is_new:
            manners = candidates[0].manners if options.driver else None
            link = Link(f"The {title}", resource, options, manners)
        try:
            driver = _choose(link, candidates, drivers, options, names)
            if is_new:
                link.name = f"The {title} ({link.identity.split(',')[1].strip()})"
            elif title not in link.name:
                link.name = link.name.replace(" (", f" and {title} (", 1)
            device = driver(link, options)
        except BaseException:
            link.leave()
            raise
        # A serial port or a USB device cannot be opened twice.
        if driver.shares_link or not resource.upper().startswith(("TCPIP", "VICP")):
            _shared_links[resource] = link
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
    identity = link.identity
    families = {driver: name for name, driver in BUILT_IN}
    lines = {driver: name for name, driver in LINES.items()}

    def is_stranger(driver: Any) -> bool:
        return models.is_stranger(identity, families.get(driver, ""))

    def knows(driver: Any) -> bool:
        pattern = getattr(driver, "identities", None) if issubclass(driver, Driver) else None
        found = pattern and re.search(pattern, identity, re.IGNORECASE)
        return bool(found) and not is_stranger(driver)

    def refusal(which: str) -> InstrumentError:
        return link.error(f"'*IDN?' gave '{identity}', which {which}")

    if match := next(filter(knows, candidates), None):
        return match
    first = candidates[0]
    for name, driver in sorted(drivers, key=lambda entry: entry[1].role != first.role):
        if knows(driver):
            is_line = driver in lines and name == families.get(first)
            kind = f"line {lines[driver]}" if is_line else f"family {name}"
            cure = f", not {options.driver}. Correct driver, or check"
            raise refusal(
                f"is of the {ROLES[driver.role][0]} {kind}"
                f"{cure if driver.role == first.role else '. Check'} the address."
            )
    if options.driver and first not in families:
        return first
    own = [one for one in candidates if one in families]
    own = [one for one in own if not models.is_of_another_maker(identity, one.identities)]
    if options.driver is None and (not own or not all(map(is_stranger, own))):
        raise refusal(
            "no driver knows. Check the address, or set driver to a family whose commands it "
            f"takes: {names}."
        )
    if not own or is_stranger(own[0]):
        raise refusal(
            f"no driver knows: the commands of {options.driver or families[own[0]]} are not this "
            "model's. Check the address, or add a driver for it (docs/drivers.md)."
        )
    for name, driver in LINES.items():
        if families[driver] == families[first] and models.is_relative(identity, name):
            if driver not in candidates:
                raise refusal(
                    f"takes the commands of {name}, not {options.driver}. Correct driver."
                )
            return driver
    if len(candidates) > 1:
        raise refusal(
            f"no driver knows, and the lines of {options.driver} differ in their commands. Set "
            f"driver to the one that it follows: {', '.join(lines[one] for one in candidates)}."
        )
    return first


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
