import math
import signal
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labrc
from labrc.acquisition.operating_point import bias_for_phase
from labrc.acquisition.shots import take_shot
from labrc.bench.lock import bench_lock
from labrc.bench.session import open_bench
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.settings.bench_files import load_bench
from labrc.storage.recording import read_recording
from labrc.support.interrupts import interrupts_held
from labrc_drivers import InstrumentError
from labrc_simulator.devices import SimulatedAwg, SimulatedBias, SimulatedDigitizer, SimulatedLaser
from tests.acquisition.benches import SHORT, set_up, shoot, spy


def outputs(session):
    return [session.read_back()[key] for key in ("awg_on", "laser_on", "bias_on")]


@pytest.mark.parametrize(
    "failure", [None, InstrumentError, Cancelled, KeyboardInterrupt, TypeError]
)
def test_every_way_out_switches_off(failure):
    stimulus, bench = set_up()
    with (
        pytest.raises(failure) if failure else nullcontext(),
        open_bench(bench, stimulus.experiment, Progress()) as session,
    ):
        assert outputs(session) == [False] * 3
        take_shot(session, stimulus, Progress())
        assert outputs(session) == [True] * 3
        if failure:
            raise failure
    assert outputs(session) == [False] * 3


def test_outputs_that_were_on_stay_on_at_their_old_values_until_stop_all():
    stimulus, bench = set_up()
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        for output, value in ((session.laser, 0.02), (session.bias, -1.5)):
            output.write(value)
            output.device.set_output(True)
        take_shot(session, stimulus, Progress())
    assert outputs(session) == [False, True, True]
    assert (session.laser.read(), session.bias.read()) == (0.02, -1.5)
    session.stop_all()
    assert outputs(session) == [False] * 3


def test_an_output_found_beyond_the_limits_is_not_touched(monkeypatch):
    stimulus, bench = set_up()
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        session.bias.write(15.0)
        session.bias.device.set_output(True)
        written = spy(monkeypatch, SimulatedBias, "set_output")
        with pytest.raises(InstrumentError, match="on at 15 V, beyond the limits"):
            take_shot(session, stimulus, Progress())
    assert written == []
    assert session.bias.read() == 15.0


def test_a_laser_that_trips_is_not_switched_on_again():
    stimulus, bench = set_up()
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        take_shot(session, stimulus, Progress())
        session.laser.device.set_output(False)
        with pytest.raises(InstrumentError, match="gone off by itself"):
            take_shot(session, stimulus, Progress())
        assert not session.laser.device.read_output()


def test_one_instruments_fault_leaves_the_others_off_and_is_named(monkeypatch):
    def dead(self, on):
        raise InstrumentError("no reply")

    stimulus, bench = set_up()
    with (
        pytest.raises(InstrumentError, match="AWG may still be on"),
        open_bench(bench, stimulus.experiment, Progress()) as session,
    ):
        take_shot(session, stimulus, Progress())
        monkeypatch.setattr(SimulatedAwg, "set_output", dead)
    assert outputs(session) == [True, False, False]


def test_bias_and_current_ramp_up_and_down(monkeypatch):
    waits = []
    monkeypatch.setattr(Progress, "wait", lambda self, duration_s: waits.append(duration_s))
    biases = spy(monkeypatch, SimulatedBias, "set_bias_v")
    currents = spy(monkeypatch, SimulatedLaser, "set_current_a")
    shoot({"bench.bias.ramp_v_per_s": 2.0, "bench.laser.ramp_a_per_s": 0.05})
    bias_v, current_a = 0.7 + 0.2 * 8 / math.pi, 0.012 + 0.8 / 25
    for values, peak, step in ((biases, bias_v, 0.1), (currents, current_a, 0.0025)):
        assert (values[0], max(values), values[-1]) == pytest.approx((0, peak, 0))
        assert np.abs(np.diff(values)).max() <= step
    assert sum(waits) == pytest.approx(2 * (bias_v / 2 + current_a / 0.05))


def test_a_laser_that_is_not_ready_is_never_switched_on(monkeypatch):
    def interlock_open(self):
        raise InstrumentError("interlock")

    monkeypatch.setattr(SimulatedLaser, "check_ready", interlock_open)
    switched = spy(monkeypatch, SimulatedLaser, "set_output")
    with pytest.raises(InstrumentError, match="interlock"):
        shoot()
    assert True not in switched


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bench.awg.max_vpp": 0.5}, r"awg\.max_vpp.*Keep reservoir\.rho below"),
        ({"bench.awg.max_vpp": 0.05, "reservoir.rho": 0.001}, "timing marker"),
        ({"bench.laser.max_current_a": 0.03}, r"needs 0\.044 A.*Keep beta below 0\.45"),
        ({"bench.bias.min_v": 2.0, "bench.bias.max_v": 5.0}, r"bias of 1\.21 V or 9\.21 V"),
    ],
)
def test_a_point_beyond_the_limits_is_refused_before_connecting(
    settings, message, tmp_path, monkeypatch
):
    connections = spy(monkeypatch, SimulatedDigitizer, "__init__")
    with pytest.raises(InputError, match=message):
        labrc.run(settings=SHORT | settings, output=tmp_path / "a.h5")
    assert connections == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("value", [-0.001, 0.21, math.nan])
def test_values_set_by_hand_obey_the_limits(value):
    stimulus, bench = set_up()
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        with pytest.raises(InputError, match="beyond the limit"):
            session.laser.set(value, Progress())
        with pytest.raises(InputError, match="beyond the limit"):
            session.capturer.capture(
                np.full(99, 5 + abs(value)), 1e6, min_scope_rate_hz=1e6, progress=Progress()
            )
        assert outputs(session) == [False] * 3


@given(phi=st.floats(-20, 20), low_v=st.floats(-20, 20))
def test_any_phase_is_reached_within_one_fringe(phi, low_v):
    stimulus, bench = set_up()
    loop = bench.known_loop(stimulus.experiment.reservoir)
    bias_v = bias_for_phase(phi, loop, (low_v, low_v + 8.001))
    assert low_v - 1e-12 <= bias_v <= low_v + 8.001 + 1e-12
    assert math.sin(math.pi * (bias_v - 0.7) / 8 - phi) == pytest.approx(0, abs=1e-9)


def test_finished_shots_survive_a_fault_and_never_replace_an_older_file(tmp_path, monkeypatch):
    read = SimulatedDigitizer.read
    reads = iter([read, read])

    def third_fails(self):
        for works in reads:
            return works(self)
        raise InstrumentError("cable pulled")

    monkeypatch.setattr(SimulatedDigitizer, "read", third_fails)
    output, warnings = tmp_path / "a.h5", []
    output.write_text("older")
    with pytest.raises(InstrumentError, match="cable pulled"):
        labrc.run(
            settings=SHORT | {"acquisition.repeats": 5},
            output=output,
            force=True,
            progress=Progress(on_warning=warnings.append),
        )
    assert output.read_text() == "older"
    assert warnings == [f"2 of 5 shots were finished, and are in {tmp_path / 'a-2.h5'}."]
    assert not read_recording(tmp_path / "a-2.h5").complete


def test_ctrl_c_waits_for_a_shutdown_to_finish():
    finished = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts_held():
            signal.raise_signal(signal.SIGINT)
            finished.append(True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert finished


def test_a_bench_is_locked_under_any_spelling_of_its_address(tmp_path):
    def bench(awg):
        # Locking opens no connection, so these addresses are never reached.
        path = tmp_path / "bench.toml"
        path.write_text(
            f'awg = {{resource = "{awg}", max_vpp = 1}}\nscope.resource = "{awg}"\n'
            'laser = {resource = "manual", max_current_a = 0.1}\n'
            'bias = {resource = "manual", min_v = 0, max_v = 1}'
        )
        return load_bench(path)

    host = f"{tmp_path.name}.invalid"
    with bench_lock(bench(f"TCPIP::{host}::INSTR")):
        alias = bench(f"tcpip0::{host}::inst0::INSTR")
        with pytest.raises(InstrumentError, match="in use by another labrc"), bench_lock(alias):
            pass
    with bench_lock(alias):
        pass
