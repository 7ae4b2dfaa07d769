"""Start and stop the emulators of a bench."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from labrc_simulator.emulators import awgs, siglent, sources
from labrc_simulator.emulators.instrument import Instrument
from labrc_simulator.emulators.redpitaya import RedPitaya
from labrc_simulator.emulators.scopes import (
    infiniium,
    infiniivision,
    lecroy,
    rigol,
    rohde_schwarz,
    siglent_hd,
    siglent_xe,
    tektronix,
)
from labrc_simulator.emulators.transports import listen
from labrc_simulator.emulators.wiring import Wiring

if TYPE_CHECKING:
    from labrc_simulator.rig import Rig

_EMULATORS: dict[str, dict[str, type[Instrument]]] = {
    "awg": {
        "trueform": awgs.Trueform33500,
        "trueform-33600": awgs.Trueform33600,
        "siglent": siglent.Sdg2000x,
        "siglent-6000": siglent.Sdg6000x,
        "afg": awgs.Afg3000,
        "afg-31000": awgs.Afg31000,
        "awg5200": awgs.Awg5200,
        "awg70000": awgs.Awg70001,
        "redpitaya": RedPitaya,
    },
    "scope": {
        "infiniivision": infiniivision.InfiniiVision,
        "rigol": rigol.Ds1000z,
        "rigol-dho": rigol.Dho800,
        "rigol-dho900": rigol.Dho900,
        "rigol-mso5000": rigol.Mso5000,
        "tektronix": tektronix.Mso,
        "tektronix-mdo": tektronix.Mdo,
        "lecroy": lecroy.LeCroy,
        "infiniium": infiniium.Infiniium,
        "infiniium-s": infiniium.InfiniiumS,
        "infiniivision-1000": infiniivision.InfiniiVision1000,
        "infiniivision-2000": infiniivision.InfiniiVision2000,
        "tektronix-mso2": tektronix.Mso2,
        "siglent-sds": siglent_hd.SdsHd,
        "siglent-sds-xe": siglent_xe.SdsXe,
        "rohde-schwarz": rohde_schwarz.Rtb2000,
        "rohde-schwarz-rtm": rohde_schwarz.Rtm3000,
        "redpitaya": RedPitaya,
    },
    "laser": {
        "thorlabs": sources.Itc4000,
        "thorlabs-cld": sources.Cld1015,
        "thorlabs-ldc": sources.Ldc4000,
    },
    "bias": {
        "keithley": sources.Keithley2400,
        "e36300": sources.E36312,
        "dp800": sources.Dp832,
        "keithley-2410": sources.Keithley2410,
        "keithley-2450": sources.Keithley2450,
        "thorlabs-mbx": sources.Mbx,
    },
    "attenuator": {
        "keysight-attenuator": sources.N7752,
        "keysight-attenuator-8156a": sources.Hp8156,
        "thorlabs-mbx": sources.Mbx,
    },
}

FAMILIES: dict[str, tuple[str, ...]] = {role: tuple(names) for role, names in _EMULATORS.items()}
"""The emulators for each role, the default first."""


@dataclass(frozen=True, kw_only=True)
class Served:
    resources: dict[str, str]
    """Each role's VISA address."""
    instruments: dict[str, Any]
    """Each role's emulator, to look at or to make fail."""

    def scramble(self, seed: int) -> None:
        """Leave every front panel as another user might have."""
        for index, instrument in enumerate(dict.fromkeys(self.instruments.values())):
            with instrument.wiring.turn:
                instrument.scramble(np.random.default_rng([seed, index]))
                instrument.changed()


@contextmanager
def serve(
    rig: "Rig",
    *,
    awg: str = "trueform",
    scope: str = "infiniivision",
    laser: str = "thorlabs",
    bias: str = "keithley",
    attenuator: str | None = None,
) -> Iterator[Served]:
    """Listen on free ports of 127.0.0.1, with every output off, until the block ends."""
    chosen = {"awg": awg, "scope": scope, "laser": laser, "bias": bias}
    if attenuator is not None:
        chosen["attenuator"] = attenuator
    for role, family in chosen.items():
        if family not in FAMILIES[role]:
            raise ValueError(
                f"There is no {role} emulator {family!r}. Choose from {', '.join(FAMILIES[role])}."
            )
    wiring = Wiring(rig)
    wiring.warm_up()
    instruments: dict[str, Any] = {}
    with ExitStack() as stack:
        resources: dict[str, str] = {}
        for role, family in chosen.items():
            kind = _EMULATORS[role][family]
            # One class under two roles is one box, at one address.
            same = next((other for other, one in instruments.items() if type(one) is kind), None)
            instruments[role] = instruments[same] if same else kind(wiring)
            resources[role] = (
                resources[same] if same else stack.enter_context(listen(instruments[role]))
            )
        for role, one in instruments.items():
            if isinstance(one, sources.Mbx):
                one.wire(role)
        stack.callback(wiring.closing.set)
        yield Served(resources=resources, instruments=instruments)
