"""An open bench, which is left safe on every way out."""

import atexit
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from labrc.bench.capture import Capturer
from labrc.bench.connect import connect
from labrc.bench.knobs import Knob
from labrc.bench.lock import bench_lock
from labrc.bench.stop_requests import note_holding, stop_requests_heard
from labrc.bench.stopping import STILL_ON, Step, Stop
from labrc.bench.switch import Reading, Switch, SwitchedAwg
from labrc.progress import Progress
from labrc.settings.bench import MANUAL, Bench
from labrc.settings.experiment import Experiment, Reservoir
from labrc.storage.shot import Value
from labrc.support.alarms import called_on_interrupt
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc_drivers import Awg, Digitizer, InstrumentError
from labrc_drivers.errors import Stopped

if TYPE_CHECKING:
    from labrc_simulator.rig import Rig

__all__ = ["NOT_READ_BACK", "STILL_ON", "Session", "open_bench", "open_devices"]

NOT_READ_BACK = "not read back"
_STOPPED = "The bench is being stopped."
_STOPPED_ELSEWHERE = (
    "The bench was stopped from another labrc (`labrc stop`). Start again when that is safe."
)
_VALUE_KEYS = {"laser": "laser_current_a", "bias": "bias_v", "attenuator": "attenuator_db"}


class Session:
    """Made by `open_bench`. One thread at a time may use it, but any may `halt` it."""

    def __init__(self, bench: Bench, devices: dict[str, Any], rig: "Rig | None") -> None:
        self.bench = bench
        self.awg: Awg = devices["awg"]
        self.scope: Digitizer = devices["scope"]
        self.knobs = {
            name: Knob(spec, devices[name])
            for name, spec in bench.knob_specs.items()
            if name in devices
        }
        """By the name of their table: "laser", "bias", "attenuator", "knobs.pump"."""
        self.switches = {"awg": Switch("AWG", self.awg)}
        self.switches |= {name: knob.switch for name, knob in self.knobs.items()}
        self.capturer = Capturer(
            SwitchedAwg(self.switches["awg"]),
            self.scope,
            max_vpp=bench.max_vpp,
            timeout_s=bench.scope.timeout_s or 5.0,
            source=bench.source,
        )
        self.identities = {role: device.identity for role, device in devices.items()}
        self.null_drift_v = 0.0
        """How far the bias lock has found the null from where the bench says it is."""
        self.on_stopped_elsewhere: Callable[[], None] = lambda: None
        self.stopped_elsewhere = False
        """After `labrc stop`, no output comes on again until the bench is opened anew."""
        self._devices, self._rig = devices, rig
        self._warned: set[str] = set()
        self._halting = threading.Lock()
        self._stop: Stop | None = None
        self._urgency = (False, False)
        self._process = os.getpid()

    @property
    def laser(self) -> Knob:
        return self.knobs["laser"]

    @property
    def bias(self) -> Knob:
        return self.knobs["bias"]

    @property
    def attenuator(self) -> Knob | None:
        return self.knobs.get("attenuator")

    def fit_to(self, reservoir: Reservoir) -> None:
        """Rebuild a simulated loop that has no delay of its own. A real one stays as it is."""
        if self._rig is not None:
            self._rig.truth = self.bench.truth(reservoir)

    def warn_once(self, topic: str, message: str, progress: Progress) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            progress.warn(message)

    def warn_of_unchecked(self, progress: Progress) -> None:
        """Settings that an older model could not be asked for."""
        for device in self._devices.values():
            for message in getattr(device, "unchecked", ()):
                self.warn_once(message, message, progress)

    def set_own_knobs(self, experiment: Experiment, progress: Progress) -> None:
        """Bring the bench's [knobs] to the experiment's values, as the first step of any work.

        None moves unless all of them, and the laser, bias and attenuator, are fit for use.
        """
        values = self.bench.knob_values(experiment)
        for name, value in values.items():
            self.knobs[name].spec.require_within(value)
        for name, knob in self.knobs.items():
            if knob.value is not None:
                continue
            if name.startswith("knobs.") and name not in values:
                self.warn_once(name, f"{name} is not set, so it stays as it was found.", progress)
            else:
                # Or a shutter would open on a laser that is found on, and is then refused.
                knob.check()
                if knob.switch.is_on():
                    knob.present()
        # An attenuator is in place before the light comes on.
        order = ("attenuation", "voltage", "parameter", "current")
        for name in sorted(values, key=lambda name: order.index(self.knobs[name].spec.kind)):
            self.knobs[name].set(values[name], progress)

    def read_back(self) -> dict[str, Value]:
        """What the instruments themselves say of their outputs."""
        answers: dict[str, Value | None] = {"awg_on": self.switches["awg"].is_on()}
        for name, knob in self.knobs.items():
            answers[f"{name}_on"], answers[_VALUE_KEYS.get(name, name)] = knob.read_back()
        return {key: NOT_READ_BACK if value is None else value for key, value in answers.items()}

    def readings(self) -> dict[str, Reading]:
        """The last that is known of each output. No instrument is asked."""
        return {name: switch.reading for name, switch in self.switches.items()}

    def confirm_outputs(self) -> dict[str, Value]:
        """`read_back` after a shot, which is no data if a knob went off during it."""
        answers = self.read_back()
        with self.switches["awg"].turn():
            for name, knob in self.knobs.items():
                if knob.value is not None and not answers[f"{name}_on"]:
                    raise knob.gone_off()
        return answers

    def halt(self, *, everything: bool, hurry: bool = True) -> Stop:
        """Begin a stop, and return at once. Other commands raise `Stopped` until `resume`.

        With `everything`, every output goes off, whoever turned it on. Otherwise the AWG goes off,
        and each knob is left as it was found. In a `hurry`, light has no ramp.
        """
        with self._halting:
            urgency, last = (everything, hurry), self._stop
            if last and not last.finished and not everything and urgency <= self._urgency:
                return last
            # Not one that is as urgent: a key held down would keep cutting off a slow instrument.
            overruled = [last] if last and urgency > self._urgency else []
            stop = Stop(self._steps(everything, hurry), overruled)
            reason = _STOPPED_ELSEWHERE if self.stopped_elsewhere else _STOPPED
            for name, switch in self.switches.items():
                switch.latch(stop.threads[name], reason)
            self._stop, self._urgency = stop, urgency
            try:
                return stop.start()
            except RuntimeError:
                for switch in self.switches.values():
                    switch.latch(threading.current_thread(), reason)
                stop.run_here()
                return stop

    def resume(self) -> None:
        """Wait for a stop under way, and take commands again. Raises if an output may be on."""
        with interrupts_held():
            while stop := self._stop:
                stop.wait()
                with self._halting:
                    if stop is not self._stop:
                        continue
                    self._stop = None
                    if not self.stopped_elsewhere:
                        for switch in self.switches.values():
                            switch.unlatch()
                # Within the block, so that a Ctrl-C that was held back cannot take its place.
                stop.raise_problems()

    def stop_all(self) -> None:
        """Every output off, whoever turned it on. The light goes first, with no ramp."""
        with interrupts_held():
            self.halt(everything=True)
            self.resume()

    def leave_safe(self, *, hurry: bool = False) -> None:
        """The AWG off; each knob as it was found."""
        with interrupts_held():
            self.halt(everything=False, hurry=hurry)
            self.resume()

    def _obey_stop_request(self) -> Stop:
        self.stopped_elsewhere = True
        stop = self.halt(everything=True)
        self.on_stopped_elsewhere()
        return stop

    def _steps(self, everything: bool, hurry: bool) -> Iterator[Step]:
        actions: dict[str, Callable[[], None]] = {"awg": self._awg_off}
        for name, knob in self.knobs.items():
            actions[name] = partial(knob.shut, everything=everything, hurry=hurry)
        for name, action in actions.items():
            yield Step(
                name=name,
                title=self.switches[name].title,
                resource=self.bench.port(name).resource,
                is_light=name in self.knobs and self.knobs[name].kind.is_light,
                action=action,
                switch=self.switches[name],
            )

    def _awg_off(self) -> None:
        with self.switches["awg"].kept(off_at_once=True):
            self.capturer.awg_off()


@contextmanager
def open_devices(
    bench: Bench, experiment: Experiment, progress: Progress
) -> Iterator[tuple[dict[str, Any], dict[str, str], "Rig | None"]]:
    """Lock the bench and connect to what answers, changing no output."""
    rig = None
    if bench.is_simulated:
        from labrc_simulator.rig import Rig

        rig = Rig(bench.truth(experiment.reservoir), experiment.seed)
    elif bench.states_a_simulation:
        progress.warn(
            f"{bench.name} has addresses, so its instruments are used and [simulated] has no "
            "effect. Only `labrc emulate` reads that table."
        )
    with bench_lock(bench), ExitStack() as links:
        note_holding(bench)
        progress.step("Connecting")
        devices, problems = connect(bench, rig, progress.request)
        for device in devices.values():
            links.callback(_close_quietly, device)
        yield devices, problems, rig


def _close_quietly(device: Any) -> None:
    with suppress(InstrumentError):
        device.close()


@contextmanager
def open_bench(bench: Bench, experiment: Experiment, progress: Progress) -> Iterator[Session]:
    """`experiment` seeds and shapes a simulated bench, and is not otherwise used."""
    with termination_unwinds(), open_devices(bench, experiment, progress) as opened:
        devices, problems, rig = opened
        if problems:
            raise InstrumentError("\n".join(problems.values()))
        session = Session(bench, devices, rig)
        with stops_heard(session), guarded(session, progress):
            yield session


def stops_heard(session: Session) -> AbstractContextManager[None]:
    """Within the block, `labrc stop` reaches the outputs through this session."""
    if session.bench.is_simulated:
        return nullcontext()
    return stop_requests_heard(session.bench, session.switches, session._obey_stop_request)


@contextmanager
def guarded(session: Session, progress: Progress) -> Iterator[Session]:
    """Within the block, signals reach the outputs. After it, they are safe."""
    with ExitStack() as watches:
        if not session.bench.is_simulated:
            watches.enter_context(called_on_interrupt(lambda: session.halt(everything=False).wait))
            # Python may end while a script's other thread is still in this block.
            at_exit = atexit.register(partial(_leave_at_exit, session, progress))
            watches.callback(atexit.unregister, at_exit)
        tried, unsafe = False, None
        try:
            try:
                yield session
            except KeyboardInterrupt:
                session.halt(everything=False)
                raise
            finally:
                tried, unsafe = True, _leave(session)
        except BaseException as error:
            # A signal may have come just before the shutdown could hold it back.
            if not tried:
                unsafe = _leave(session)
            # The first failure is the one to raise, but this must be seen too.
            if unsafe:
                progress.warn(str(unsafe))
            if session.stopped_elsewhere and isinstance(error, InstrumentError):
                # Such as a trace that went dark half way.
                raise Stopped(_STOPPED_ELSEWHERE) from error
            raise
        finally:
            session.warn_of_unchecked(progress)
            _remind_of_manual_outputs(session, progress)
        if unsafe:
            raise unsafe


def _leave(session: Session) -> InstrumentError | None:
    try:
        session.leave_safe()
    except InstrumentError as unsafe:
        return unsafe
    return None


def _leave_at_exit(session: Session, progress: Progress) -> None:
    """The session stays halted, so that the other thread switches nothing on again."""
    if os.getpid() != session._process:
        return
    with interrupts_held():
        stop = session.halt(everything=False)
        stop.wait()
        for problem in stop.problems.values():
            progress.warn(problem)


def _remind_of_manual_outputs(session: Session, progress: Progress) -> None:
    for knob in session.knobs.values():
        if knob.spec.port.resource == MANUAL and knob.value is not None:
            progress.warn(
                f"The {knob.switch.title} stays as you set it. Switch it off by hand when done."
            )
