"""Benches that between them hold every emulator, whichever there are."""

import pytest

from labrc_simulator.emulators import FAMILIES

BENCHES = max(map(len, FAMILIES.values()))
BOARD = {"awg": "redpitaya", "scope": "redpitaya"}


def bench_number(number):
    """Each takes the next emulator of every role. Every other round of attenuators has none."""
    families = {role: names[number % len(names)] for role, names in FAMILIES.items()}
    if number // len(FAMILIES["attenuator"]) % 2 == 0:
        del families["attenuator"]
    return families | (BOARD if families["scope"] == "redpitaya" else {})


def rotation(*, quick):
    """As pytest parameters, of which all but the first few are slow."""
    benches = map(bench_number, range(BENCHES))
    return [
        pytest.param(one, id="+".join(one.values()), marks=[pytest.mark.slow] * (number >= quick))
        for number, one in enumerate(benches)
    ]
