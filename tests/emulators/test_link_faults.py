"""Whole shots while the scope's link stalls, drops, cuts a block short or answers late."""

import re
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest

from labrc.acquisition.shots import take_shot
from labrc.bench.emulation import emulated_bench
from labrc.bench.session import open_bench
from labrc.progress import Progress
from labrc_drivers import InstrumentError
from labrc_simulator.emulators import FAMILIES
from tests.acquisition.benches import set_up
from tests.drivers.bench import impatient
from tests.drivers.rotation import BOARD

SETTINGS = {
    "task.washout": 50,
    "task.train": 200,
    "task.test": 50,
    "bench.simulated.noise_v": 0.0,
    "bench.laser.ramp_a_per_s": 10,
    "bench.bias.ramp_v_per_s": 1000,
}
# The tests of the link itself give these every fault.
COVERED = ("infiniivision", "tektronix", "lecroy")


def note_blocks(emulator):
    """The set that gets each query that is answered with a block."""
    queries, strike = set(), emulator._strike

    def note(command, *kinds):
        if kinds == ("cut",):
            queries.add(command.split()[0])
        return strike(command, *kinds)

    emulator._strike = note
    return queries


@pytest.mark.slow
@pytest.mark.parametrize("family", [one for one in FAMILIES["scope"] if one not in COVERED])
def test_a_fault_gives_the_right_states_or_none_and_all_goes_off(family):
    """Each fault strikes a read of the record, and commands drawn from those of a clean shot."""
    rng = np.random.default_rng(list(family.encode()))
    families = BOARD if family == "redpitaya" else {"scope": family}
    # Shots alternate between two drives, so that an old record cannot pass.
    (one, simulated), (other, _) = (
        set_up(SETTINGS | {"reservoir.rho": rho}, "realistic") for rho in (0.4, 0.25)
    )
    with emulated_bench(simulated, one.experiment, families) as (bench, served):
        emulator = served.instruments["scope"]
        served.instruments["laser"].press("OUTP:DEL 0")
        blocks = note_blocks(emulator)

        def shoot(stimulus, fault=None):
            with ExitStack() as waiting, open_bench(bench, one.experiment, Progress()) as session:
                emulator.commands.clear()
                if fault:
                    waiting.enter_context(impatient(session.scope))
                    fault()
                return take_shot(session, stimulus, Progress()).states

        clean = [shoot(one), shoot(other)]
        commands = sorted({text.split()[0] for text in emulator.commands})
        late = partial(emulator.reply_late, delay_s=0.4)
        strikes = [(emulator.cut_block, query) for query in sorted(blocks)]
        for fault in (emulator.stall, emulator.drop, late):
            drawn = rng.choice(commands, 6 if family == "redpitaya" else 1)
            strikes += [(fault, command) for command in (max(blocks), *drawn)]
        refused = 0
        for number, (fault, command) in enumerate(strikes):
            try:
                states = shoot((one, other)[number % 2], partial(fault, f"^{re.escape(command)}"))
                assert np.abs(states - clean[number % 2]).max() < 0.01 * np.ptp(states), command
            except InstrumentError:
                refused += 1
            emulator.clear_faults()
            assert not any(served.instruments[role].output_on for role in ("awg", "laser", "bias"))
        assert refused >= 4
        np.testing.assert_allclose(shoot(one), clean[0], atol=0.01 * np.ptp(clean[0]))
