"""What the tests know of the emulated scopes."""

import pytest

from labrc_simulator.emulators import FAMILIES

# They differ from another emulator in little but their limits.
RELATIVES = (
    "infiniivision-1000",
    "infiniivision-2000",
    "infiniium-s",
    "rohde-schwarz-rtm",
    "tektronix-mso2",
)
SCOPES = [
    pytest.param(family, marks=[pytest.mark.slow] if family in RELATIVES else [])
    for family in FAMILIES["scope"]
    # It has no screen and one range, and so has tests of its own.
    if family != "redpitaya"
]
each_scope = pytest.mark.parametrize("family", SCOPES)

BITS = dict.fromkeys(FAMILIES["scope"], 8)
BITS |= dict.fromkeys(("rohde-schwarz", "rohde-schwarz-rtm", "infiniium-s"), 10)
BITS |= dict.fromkeys(("rigol-dho", "rigol-dho900", "tektronix", "lecroy", "siglent-sds"), 12)


def has_external_trigger(family):
    return not family.startswith(("rigol", "siglent"))
