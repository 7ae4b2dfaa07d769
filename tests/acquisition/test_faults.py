"""Hands on the front panels, and links that die, in the middle of a run."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from labrc.acquisition.bench_check import check_bench
from labrc.acquisition.shots import take_shot
from labrc.acquisition.timing import MarkersNotFound
from labrc.bench.capture import Capturer
from labrc.bench.emulation import emulated_bench, ignored_keys
from labrc.bench.session import Session, open_bench
from labrc.progress import Progress
from labrc.settings.bench import Simulated
from labrc_drivers import InstrumentError
from labrc_drivers.driver import retried
from labrc_drivers.errors import LinkError
from labrc_simulator.devices import SimulatedAwg, SimulatedBias, SimulatedDigitizer
from labrc_simulator.emulators import FAMILIES
from tests.acquisition.benches import misfit, set_up, shoot, spy
from tests.cli.commands import labrc

IMPATIENT = {"bench.laser.ramp_a_per_s": 100.0, "bench.bias.ramp_v_per_s": 1000.0}


def press_stop_in_place_of_the_next_trigger(session, scope):
    def stop():
        del session.awg.fire
        with scope.wiring.turn:
            scope.stop()

    session.awg.fire = stop


@pytest.mark.parametrize("family", ["infiniivision", "tektronix"])
def test_a_scope_stopped_by_hand_gives_no_record_of_an_earlier_run(family):
    stimulus, simulated = set_up(IMPATIENT, "realistic")
    with emulated_bench(simulated, stimulus.experiment, {"scope": family}) as (bench, served):
        with open_bench(bench, stimulus.experiment, Progress()) as session:
            take_shot(session, stimulus, Progress())
        with open_bench(bench, stimulus.experiment, Progress()) as session:
            press_stop_in_place_of_the_next_trigger(session, served.instruments["scope"])
            with pytest.raises(InstrumentError, match="stopped without a trigger"):
                take_shot(session, stimulus, Progress())


def test_a_record_that_comes_twice_is_taken_again():
    first, simulated = set_up(IMPATIENT, "realistic")
    second, _ = set_up({"reservoir.beta": 0.76})
    with (
        emulated_bench(simulated, first.experiment, {"scope": "rigol"}) as (bench, served),
        open_bench(bench, first.experiment, Progress()) as session,
    ):
        old = take_shot(session, first, Progress())
        press_stop_in_place_of_the_next_trigger(session, served.instruments["scope"])
        new = take_shot(session, second, Progress())
    assert misfit(second, new.states) < 0.03 < misfit(second, old.states)


@pytest.mark.parametrize(("source", "warned"), [("instruments", 1), ("emulated", 0)])
def test_a_record_that_never_changes_costs_one_burst_and_is_suspect_on_hardware(source, warned):
    stimulus, bench = set_up()
    warnings = []
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        session.capturer = Capturer(
            session.awg, session.scope, max_vpp=10, timeout_s=1, source=source
        )
        for _ in range(4):
            take_shot(session, stimulus, Progress(on_warning=warnings.append))
    assert (session.capturer.bursts, len(warnings)) == (5, warned)


@pytest.mark.parametrize("role", ["laser", "bias"])
def test_a_shot_during_which_an_output_went_off_is_no_data(role, monkeypatch):
    stimulus, bench = set_up()
    read = SimulatedDigitizer.read
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        device = getattr(session, role).device
        monkeypatch.setattr(
            SimulatedDigitizer, "read", lambda self: (device.set_output(False), read(self))[1]
        )
        with pytest.raises(InstrumentError, match=f"{role}.*gone off"):
            take_shot(session, stimulus, Progress())


def test_a_bias_turned_beyond_the_limits_ramps_down_from_them_and_goes_off(monkeypatch):
    monkeypatch.setattr(Progress, "wait", lambda self, duration_s: None)
    written = spy(monkeypatch, SimulatedBias, "set_bias_v")
    stimulus, bench = set_up({"bench.bias.ramp_v_per_s": 20.0})
    with open_bench(bench, stimulus.experiment, Progress()) as session:
        session.bias.set(1.0, Progress())
        session.bias.write(15.0)
        written.clear()
        session.bias.switch_off()
    assert written == pytest.approx(np.arange(9, -1, -1))
    assert not session.bias.device.read_output()


def test_an_output_that_cannot_be_returned_to_its_value_says_which(monkeypatch):
    stimulus, bench = set_up()
    with (
        pytest.raises(InstrumentError, match=r"found on at -1\.5 V, and could not be returned"),
        open_bench(bench, stimulus.experiment, Progress()) as session,
    ):
        session.bias.write(-1.5)
        session.bias.device.set_output(True)
        session.bias.set(1.0, Progress())
        session.bias.write(15.0)


def test_a_dead_link_is_tried_twice_and_ctrl_c_does_not_hide_it(monkeypatch):
    tries = []

    @retried
    def dead(self, on):
        tries.append(on)
        signal.raise_signal(signal.SIGINT)
        raise LinkError("no answer")

    monkeypatch.setattr(SimulatedAwg, "set_output", retried(dead))
    stimulus, bench = set_up()
    with (
        pytest.raises(InstrumentError, match="AWG may still be on"),
        open_bench(bench, stimulus.experiment, Progress()),
    ):
        pass
    assert tries == [False, False]


def test_a_second_ctrl_c_just_before_the_shutdown_does_not_skip_it(monkeypatch):
    def interrupted(self):
        monkeypatch.undo()
        raise KeyboardInterrupt

    stimulus, bench = set_up()
    with (
        pytest.raises(KeyboardInterrupt),
        open_bench(bench, stimulus.experiment, Progress()) as session,
    ):
        session.laser.set(0.02, Progress())
        monkeypatch.setattr(Session, "leave_safe", interrupted)
        raise KeyboardInterrupt
    assert not session.laser.device.read_output()


def test_a_manual_output_that_was_asked_for_ends_with_a_reminder():
    stimulus, bench = set_up({"bench.laser.resource": "manual", "bench.bias.resource": "manual"})
    warnings = []
    progress = Progress(on_warning=warnings.append, on_request=lambda text: None)
    with open_bench(bench, stimulus.experiment, progress) as session:
        session.laser.set(0.02, progress)
    assert warnings == ["The laser stays as you set it. Switch it off by hand when done."]


def test_manual_outputs_can_be_rehearsed_on_a_simulated_bench():
    stimulus, bench = set_up({"bench.laser.resource": "manual", "bench.bias.resource": "manual"})
    requests = []
    progress = Progress(on_request=requests.append)
    with open_bench(bench, stimulus.experiment, progress) as session:
        shot = take_shot(session, stimulus, progress)
    assert [text.split(" to ")[1].split(" by ")[0] for text in requests] == ["1.209 V", "44 mA"]
    assert shot.details["bias_v"] == shot.details["laser_current_a"] == "not read back"
    assert misfit(stimulus, shot.states) < 0.01


def test_markers_lost_to_a_slow_filter_name_it():
    loop = {"bench.simulated.delay_s": 10e-6, "bench.simulated.filter_time_s": 4e-6}
    settings = {"reservoir.delay_nodes": 500, "bench.simulated.noise_v": 0.02}
    with pytest.raises(MarkersNotFound, match="filter lasts 200 node times"):
        shoot(loop | settings, "realistic")


def test_check_goes_by_the_instruments_ranges_and_rates(monkeypatch):
    def verdict(settings=None):
        stimulus, bench = set_up(settings)
        return check_bench(bench, stimulus.experiment, Progress())[-1]

    assert verdict().status == "ok"
    monkeypatch.setattr(SimulatedBias, "range_v", lambda self: (0.0, 6.0))
    assert "limits of 0 to 6 V" in verdict({"reservoir.phi": -0.6}).text
    able = SimulatedAwg.capabilities
    monkeypatch.setattr(
        SimulatedAwg, "capabilities", lambda self: replace(able(self), max_rate_hz=1e5)
    )
    assert "less than one point of the AWG" in verdict().text


def test_addresses_beside_a_simulated_table_serve_both_instruments_and_emulators():
    stimulus, simulated = set_up(IMPATIENT)
    experiment, warnings = stimulus.experiment, []
    with emulated_bench(simulated, experiment) as (bench, _):
        both = bench.model_copy(update={"simulated": Simulated(clock_offset_ppm=70.0)})
        findings = check_bench(both, experiment, Progress(on_warning=warnings.append))
    assert {finding.status for finding in findings} == {"ok"}
    assert "[simulated] has no effect" in warnings[0]
    with emulated_bench(both, experiment) as (_, served):
        assert served.instruments["awg"].wiring.rig.truth.clock_offset_ppm == 70


def test_emulate_lists_every_family_and_names_the_flaws_that_it_ignores():
    words = "".join(labrc("emulate", "--help").stdout.split())
    for names in FAMILIES.values():
        assert f"{','.join(names[:-1])}or{names[-1]}." in words
    assert ignored_keys(set_up(bench="realistic")[1]) == []
    small = set_up({"bench.simulated.awg_max_points": 9999}, "realistic")[1]
    assert ignored_keys(small) == ["simulated.awg_max_points"]
