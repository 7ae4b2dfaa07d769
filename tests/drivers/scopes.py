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
HALF_A_STEP_V = 2e-3


def slow_if_a_relative(families):
    return [pytest.param(one, marks=[pytest.mark.slow] * (one in RELATIVES)) for one in families]


# A Red Pitaya has no screen and one range, and so has tests of its own.
SCOPES = slow_if_a_relative(family for family in FAMILIES["scope"] if family != "redpitaya")
each_scope = pytest.mark.parametrize("family", SCOPES)

BITS = dict.fromkeys(FAMILIES["scope"], 8)
BITS |= dict.fromkeys(("rohde-schwarz", "rohde-schwarz-rtm", "infiniium-s"), 10)
BITS |= dict.fromkeys(("rigol-dho", "rigol-dho900", "tektronix", "lecroy", "siglent-sds"), 12)


def has_external_trigger(family):
    return not family.startswith(("rigol", "siglent"))


def lit(bench, **options):
    bench.light()
    bench.emulators["scope"].arming_s = 0.0
    return bench.playing_awg(), bench.open("scope", **options)


def answer(bench, header, *replies):
    """Give these replies in turn, and the last from then on."""
    queue = list(replies)
    bench.emulators["scope"].on(header, ask=lambda _: queue.pop(0) if queue[1:] else queue[0])
