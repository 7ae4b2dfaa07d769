"""A few of the starts that `python -m benchmarks scrambled` makes 200 of."""

import pytest

from benchmarks.bench_scrambled import HARMS, scrambled_start
from labrc_drivers.driver import Driver
from labrc_simulator.emulators import FAMILIES
from tests.drivers.rotation import BENCHES, bench_number

QUICK = 2


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK)) for seed in range(BENCHES)],
)
def test_a_run_gives_the_clean_states_or_names_a_setting_and_keeps_the_limits(seed):
    found = scrambled_start(seed)
    assert list(found) in (["right"], ["refused"]), found


def test_every_emulator_is_on_a_bench():
    used = {pair for number in range(BENCHES) for pair in bench_number(number).items()}
    assert used == {(role, family) for role in FAMILIES for family in FAMILIES[role]}


@pytest.mark.slow
def test_drivers_that_leave_the_front_panel_as_found_are_caught(monkeypatch):
    assert list(scrambled_start(0)) == ["right"]
    monkeypatch.setattr(Driver, "own_state", lambda self, rows=None: [])
    assert scrambled_start(0).keys() & set(HARMS)
