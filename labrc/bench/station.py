"""A bench that stays connected between runs, for a front end that stays open."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from labrc.bench.knobs import Output, bias_output
from labrc.bench.session import STILL_ON, Session, open_bench, open_devices
from labrc.errors import Cancelled
from labrc.progress import Progress
from labrc.settings.bench import MANUAL, ROLES, Bench
from labrc.settings.experiment import Experiment, load_experiment
from labrc_drivers import InstrumentError

_LASER_FIRST = ("laser", "awg", "bias")


@dataclass(frozen=True)
class Reading:
    state: str = "not connected"
    """Or one of ready, off, on, in use, manual and fault."""
    value: float | None = None
    """The current or bias that the instrument reports, in A or V."""
    identity: str = ""


class Station:
    """One thread uses it. `request_stop` is the exception, and `on_readings` runs on that thread.

    An instrument fault leaves the bench safe and disconnects; the next use connects again.
    """

    def __init__(
        self, bench: Bench, on_readings: Callable[[dict[str, Reading]], None] = lambda _: None
    ) -> None:
        self.bench = bench
        self._on_readings = on_readings
        self._links = ExitStack()
        self._session: Session | None = None
        self._stop_due = threading.Event()
        self._progress, self._restoring = Progress(), Progress()

    def connect(self, progress: Progress) -> None:
        with self._faults_disconnect(progress):
            self._open(load_experiment(None))
            self.read_back()

    def disconnect(self) -> None:
        """Outputs that labrc switched on go off; those it found on go back to their values."""
        self._session = None
        try:
            self._links.close()
        finally:
            self._on_readings(dict.fromkeys(ROLES, Reading()))

    def poll(self, progress: Progress) -> None:
        with self._faults_disconnect(progress):
            self.read_back()

    def read_back(self) -> None:
        if (session := self._session) is None:
            return
        names = session.identities
        readings = {
            "awg": Reading("on" if session.awg.read_output() else "off", None, names["awg"]),
            "scope": Reading("ready", None, names["scope"]),
        }
        for role, output in _outputs(session).items():
            is_on = output.device.read_output()
            if is_on is None:
                readings[role] = Reading("manual", None, "Set by hand, and not read back")
            else:
                readings[role] = Reading("on" if is_on else "off", output.read(), names[role])
        self._on_readings(readings)

    def set_output(self, role: str, value: float | None, progress: Progress) -> None:
        """Ramp the laser or the bias to `value`, where it stays. None switches it off."""
        if value is None:
            self._warn_if_manual(role, progress)
        with self._faults_disconnect(progress):
            session = self._open(load_experiment(None))
            self._show_in_use(session)
            try:
                _bring(_outputs(session)[role], value, progress)
            finally:
                if not self._stop_due.is_set():
                    self.read_back()

    @contextmanager
    def borrowed(self, experiment: Experiment, progress: Progress) -> Iterator[Session]:
        """The session, for shots. Afterwards the AWG is off, and laser and bias are as before."""
        with self._faults_disconnect(progress):
            session = self._open(experiment)
            before = {
                role: output.present() if output.device.read_output() else None
                for role, output in _outputs(session).items()
            }
            if self.bench.is_simulated:
                # A new rig, so that a seed gives the noise that it gives on the command line.
                self._session = None
                self._links.close()
                session = self._open(experiment)
            self._show_in_use(session)
            try:
                yield session
            except InstrumentError:
                raise
            except BaseException:
                self._restore(session, before, progress)
                raise
            self._restore(session, before, progress)

    def request_stop(self) -> None:
        """Any thread calls this before it cancels the work in hand and queues `stop_all`."""
        self._stop_due.set()
        self._restoring.cancel()

    def stop_all(self, progress: Progress) -> None:
        """Every output off, connected or not."""
        self._stop_due.clear()
        for role in ("laser", "bias"):
            self._warn_if_manual(role, progress)
        with self._faults_disconnect(progress):
            if self._session is None:
                _stop_what_answers(self.bench, progress)
                self._open(load_experiment(None))
            else:
                self._session.stop_all()
            self.read_back()

    def _open(self, experiment: Experiment) -> Session:
        if self._session is None:
            # The session outlives this piece of work, and so must what it asks the user through.
            asker = Progress(on_warning=self._progress.warn, on_request=self._ask)
            self._session = self._links.enter_context(open_bench(self.bench, experiment, asker))
        return self._session

    def _warn_if_manual(self, role: str, progress: Progress) -> None:
        if self.bench.port(role).resource == MANUAL:
            progress.warn(f"The {role} is manual, so it {STILL_ON}: switch it off by hand.")

    def _show_in_use(self, session: Session) -> None:
        self._on_readings(
            {role: Reading("in use", None, name) for role, name in session.identities.items()}
        )

    def _restore(
        self, session: Session, before: dict[str, float | None], progress: Progress
    ) -> None:
        """A fault here is only a warning, since it must not cost the shot just taken."""
        self._restoring = Progress()
        try:
            with self._faults_disconnect(progress):
                if not self._stop_due.is_set():
                    with suppress(Cancelled):
                        session.capturer.awg_off()
                        for role, output in _outputs(session).items():
                            _bring(output, before[role], self._restoring)
                if self._stop_due.is_set():
                    session.stop_all()
                self.read_back()
        except InstrumentError as error:
            progress.warn(str(error))

    @contextmanager
    def _faults_disconnect(self, progress: Progress) -> Iterator[None]:
        self._progress = progress
        try:
            yield
        except InstrumentError as error:
            names = self._session.identities if self._session else {}
            try:
                if self._session and self._stop_due.is_set():
                    with suppress(InstrumentError):
                        self._session.stop_all()
                self.disconnect()
            except InstrumentError as unsafe:
                progress.warn(str(unsafe))
            self._on_readings({role: self._blame(role, names, str(error)) for role in ROLES})
            raise

    def _ask(self, message: str) -> None:
        self._progress.request(message)

    def _blame(self, role: str, identities: dict[str, str], message: str) -> Reading:
        port = self.bench.port(role)
        if port.is_real and (port.resource in message or identities.get(role, "\0") in message):
            return Reading("fault", None, message)
        return Reading()


def _outputs(session: Session) -> dict[str, Output]:
    return {"laser": session.laser, "bias": session.bias}


def _bring(output: Output, value: float | None, progress: Progress) -> None:
    if value is not None:
        output.set(value, progress)
        return
    if output.device.read_output():
        # `switch_off` has a ramp too, but nothing can cut that one short.
        output.set(output.rest, progress)
    output.switch_off(ramp=False)


def _stop_what_answers(bench: Bench, progress: Progress) -> None:
    """A session needs all four instruments, but a dead scope must not keep the laser on."""
    with open_devices(bench, load_experiment(None), progress) as (devices, problems, _):
        for role in (role for role in _LASER_FIRST if role in devices):
            try:
                if role == "bias":
                    bias_output(devices[role], bench).switch_off()
                else:
                    devices[role].set_output(False)
            except InstrumentError as error:
                problems[role] = str(error)
    if problems:
        raise InstrumentError(
            "\n".join(
                f"The {role} {STILL_ON}: switch it off by hand. {problem}"
                if role in _LASER_FIRST
                else f"The outputs that answer are off. {problem}"
                for role, problem in problems.items()
            )
        )
