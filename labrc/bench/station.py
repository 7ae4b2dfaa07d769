"""A bench that stays connected between runs, for a front end that stays open."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from labrc.bench.knobs import Knob
from labrc.bench.session import Session, open_bench
from labrc.bench.stop_bench import stop_bench
from labrc.bench.stopping import STILL_ON, Stop
from labrc.bench.switch import MAY_BE_ON, Reading
from labrc.errors import Cancelled
from labrc.progress import Progress
from labrc.settings.bench import MANUAL, Bench
from labrc.settings.experiment import Experiment, load_experiment
from labrc_drivers import InstrumentError
from labrc_drivers.errors import Stopped

__all__ = ["MAY_BE_ON", "STILL_ON", "Reading", "Station"]


class Station:
    """One thread uses it, but any may call the `request_` methods. Callbacks run on any thread.

    An instrument fault leaves the bench safe and disconnects; the next use connects again.
    """

    def __init__(
        self, bench: Bench, on_readings: Callable[[dict[str, Reading]], None] = lambda _: None
    ) -> None:
        self.bench = bench
        self.readings = dict.fromkeys(bench.ports, Reading())
        """The last that is known of each instrument. An output's outlasts the connection."""
        self.on_stopped_elsewhere: Callable[[], None] = lambda: None
        """`labrc stop` has switched this bench off, so work that waits for it should not start."""
        self._on_readings = on_readings
        self._noting = threading.Lock()
        self._links = ExitStack()
        self._session: Session | None = None
        self._stop_due: Stop | None = None
        self._progress = Progress()

    @property
    def outputs_on(self) -> list[str]:
        """Those that are on, or may be."""
        return [name for name, now in self.readings.items() if now.state in ("on", MAY_BE_ON)]

    @property
    def is_stopping(self) -> bool:
        """If so, a shot that fails says nothing of the bench."""
        return bool(self._stop_due or (self._session and self._session.stopped_elsewhere))

    def connect(self, progress: Progress) -> None:
        with self._faults_disconnect(progress):
            self._open(load_experiment(None))
            self.read_back()

    def disconnect(self) -> None:
        """Outputs that labrc switched on go off; those it found on go back to their values."""
        try:
            self._links.close()
        finally:
            self._session = None
            self.note({"scope": Reading()})

    def take_up(self, calibrated: Bench) -> None:
        """The same instruments, with a new calibration record."""
        self.bench = calibrated
        if session := self._session:
            session.bench, session.null_drift_v = calibrated, 0.0

    def poll(self, progress: Progress) -> None:
        with self._faults_disconnect(progress):
            self.read_back()

    def read_back(self) -> None:
        if session := self._session:
            session.read_back()
            self._show_scope(session, "ready")

    def set_output(self, role: str, value: float | None, progress: Progress) -> None:
        """Ramp a knob to `value`, where it stays. None switches it off."""
        if value is None:
            self._warn_if_manual([role], progress)
        with self._faults_disconnect(progress):
            knob = self._open(load_experiment(None)).knobs[role]
            if value is None:
                knob.switch_off()
            else:
                knob.set(value, progress)
            self.read_back()

    @contextmanager
    def borrowed(self, experiment: Experiment, progress: Progress) -> Iterator[Session]:
        """The session, for shots. Afterwards the AWG is off, and each knob is as before."""
        with self._faults_disconnect(progress):
            session = self._open(experiment)
            by_hand = {name: _held(knob) for name, knob in session.knobs.items()}
            if self.bench.is_simulated:
                # A new rig, so that a seed gives the noise that it gives on the command line.
                self._links.close()
                self._session = None
                session = self._open(experiment)
                for name, value in by_hand.items():
                    if value is not None:
                        session.knobs[name].set(value, progress.nested())
            self._show_scope(session, "in use")
            try:
                yield session
            except InstrumentError:
                raise
            except BaseException:
                self._restore(session, by_hand, progress)
                raise
            self._restore(session, by_hand, progress)

    def request_stop(self) -> Stop:
        """Begin to switch every output off, connected or not, and return at once.

        Work on the bench then ends as cancelled, until `stop_all` has had its turn.
        """
        # Due from here on, so that a session which is just opening starts no work.
        self._stop_due = self._stop_due or Stop([])
        if session := self._session:
            self._stop_due = session.halt(everything=True)
        else:
            self._stop_due = stop_bench(self.bench, lambda name, now: self.note({name: now}))
        return self._stop_due

    def request_leave(self) -> None:
        """Begin what `disconnect` does to the outputs, without waiting for the work in hand."""
        if session := self._session:
            session.halt(everything=False)

    def stop_all(self, progress: Progress) -> None:
        """Wait for the stop, which begins now unless it was requested, and take work again."""
        stop = self._stop_due or self.request_stop()
        self._warn_if_manual(list(self.bench.knob_specs), progress)
        stop.wait()
        if self._stop_due is stop:
            self._stop_due = None
        with self._faults_disconnect(progress):
            if session := self._session:
                if session.stopped_elsewhere:
                    self.disconnect()
                else:
                    session.resume()
                    self._show_scope(session, "ready")
            if self._stop_due in (None, stop):
                stop.raise_problems()

    def _open(self, experiment: Experiment) -> Session:
        self._require_no_stop()
        if self._session is None:
            # The session outlives this piece of work, and so must what it asks the user through.
            asker = Progress(
                on_warning=lambda text: self._progress.warn(text),
                on_request=lambda text: self._progress.request(text),
            )
            session = self._links.enter_context(open_bench(self.bench, experiment, asker))
            session.on_stopped_elsewhere = lambda: self.on_stopped_elsewhere()
            if session.stopped_elsewhere and not self._stop_due:
                self.on_stopped_elsewhere()
            for name, switch in session.switches.items():
                switch.on_reading = lambda name=name, switch=switch: self.note(  # type: ignore[misc]
                    {name: switch.reading}
                )
            self._session = session
            self.read_back()
            self._require_no_stop()
        return self._session

    def _require_no_stop(self) -> None:
        if self._stop_due:
            raise Cancelled("Cancelled.")

    def _warn_if_manual(self, names: list[str], progress: Progress) -> None:
        for spec in map(self.bench.knob_specs.__getitem__, names):
            if spec.port.resource == MANUAL:
                progress.warn(
                    f"The {spec.switch_title} is manual, so it {STILL_ON}: switch it off by hand."
                )

    def _show_scope(self, session: Session, state: str) -> None:
        self.note({"scope": Reading(state, None, session.identities["scope"])})

    def note(self, readings: dict[str, Reading]) -> None:
        """Also for what was learnt of these instruments through another connection."""
        with self._noting:
            self.readings = self.readings | readings
            self._on_readings(self.readings)

    def _restore(
        self, session: Session, by_hand: dict[str, float | None], progress: Progress
    ) -> None:
        """A fault here is only a warning, since it must not cost the shot just taken."""
        try:
            with suppress(Cancelled), self._faults_disconnect(progress):
                session.capturer.awg_off()
                for name, knob in session.knobs.items():
                    if (value := by_hand[name]) is None:
                        knob.leave_as_found()
                    else:
                        knob.set(value, Progress())
                session.warn_of_unchecked(progress)
                self.read_back()
        except InstrumentError as error:
            progress.warn(str(error))

    @contextmanager
    def _faults_disconnect(self, progress: Progress) -> Iterator[None]:
        self._progress = progress
        try:
            yield
        except InstrumentError as error:
            session = self._session
            elsewhere = session is not None and session.stopped_elsewhere
            if self._stop_due or (isinstance(error, Stopped) and not elsewhere):
                # Whatever a stop does to the work in hand is no fault of the bench.
                raise Cancelled("Cancelled.") from error
            try:
                self.disconnect()
            except InstrumentError as unsafe:
                if str(unsafe) != str(error):
                    progress.warn(str(unsafe))
            if elsewhere and not isinstance(error, Stopped):
                # Such as a trace that went dark half way.
                raise Stopped("The bench was stopped from another labrc.") from error
            self._blame(session.identities if session else {}, str(error))
            raise

    def _blame(self, identities: dict[str, str], message: str) -> None:
        """An output whose state is known keeps it."""
        for name, port in self.bench.ports.items():
            if port.is_real and (port.resource in message or identities.get(name, "\0") in message):
                state = self.readings[name].state
                if state in ("not connected", "fault"):
                    self.note({name: Reading("fault", None, message)})
                elif name not in identities:
                    self.note({name: Reading(MAY_BE_ON, None, message)})


def _held(knob: Knob) -> float | None:
    """Where the user has put a knob, here or since then on its front panel."""
    if knob.value is None or not knob.switch.is_on():
        knob.value = None
        return None
    return min(max(knob.present(), knob.limits[0]), knob.limits[1])
