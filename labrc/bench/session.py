"""An open bench, which is left safe on every way out."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from labrc.bench.capture import Capturer
from labrc.bench.connect import connect
from labrc.bench.knobs import bias_output, laser_output
from labrc.bench.lock import bench_lock
from labrc.progress import Progress
from labrc.settings.bench import MANUAL, Bench
from labrc.settings.experiment import Experiment, Reservoir
from labrc.storage.shot import Value
from labrc.support.interrupts import interrupts_held, termination_unwinds
from labrc_drivers import Awg, Digitizer, InstrumentError
from labrc_drivers.errors import LinkError
from labrc_simulator.rig import Rig

NOT_READ_BACK = "not read back"
STILL_ON = "may still be on"
"""In every message about an output that could not be switched off, so front ends can tell."""


class Session:
    """Made by `open_bench`. One thread at a time may use it."""

    def __init__(self, bench: Bench, devices: dict[str, Any], rig: Rig | None) -> None:
        self.bench = bench
        self.awg: Awg = devices["awg"]
        self.scope: Digitizer = devices["scope"]
        self.laser = laser_output(devices["laser"], bench)
        self.bias = bias_output(devices["bias"], bench)
        self.capturer = Capturer(
            self.awg,
            self.scope,
            max_vpp=bench.max_vpp,
            timeout_s=bench.scope.timeout_s or 5.0,
            source=bench.source,
        )
        self.identities = {role: device.identity for role, device in devices.items()}
        self.null_drift_v = 0.0
        """How far the bias lock has found the null from where the bench says it is."""
        self._rig = rig
        self._warned: set[str] = set()

    def fit_to(self, reservoir: Reservoir) -> None:
        """Rebuild a simulated loop that has no delay of its own. A real one stays as it is."""
        if self._rig is not None:
            self._rig.truth = self.bench.truth(reservoir)

    def warn_once(self, topic: str, message: str, progress: Progress) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            progress.warn(message)

    def read_back(self) -> dict[str, Value]:
        """What the instruments themselves say of their outputs."""
        answers = {
            "awg_on": self.awg.read_output(),
            "laser_on": self.laser.device.read_output(),
            "laser_current_a": self.laser.read(),
            "bias_on": self.bias.device.read_output(),
            "bias_v": self.bias.read(),
        }
        return {key: NOT_READ_BACK if value is None else value for key, value in answers.items()}

    def confirm_outputs(self) -> dict[str, Value]:
        """`read_back` after a shot, which is no data if the laser or bias went off during it."""
        answers = self.read_back()
        for role, output in (("laser", self.laser), ("bias", self.bias)):
            if not answers[f"{role}_on"]:
                raise output.gone_off()
        return answers

    def stop_all(self) -> None:
        """Every output off, whoever turned it on. The light goes first, with no ramp."""
        _attempt_all(
            laser=lambda: self.laser.switch_off(ramp=False),
            AWG=self.capturer.awg_off,
            bias=self.bias.switch_off,
        )

    def leave_safe(self) -> None:
        """The AWG off; the laser and bias as they were found."""
        _attempt_all(
            AWG=self.capturer.awg_off,
            laser=self.laser.leave_as_found,
            bias=self.bias.leave_as_found,
        )


def _attempt_all(**actions: Callable[[], None]) -> None:
    """One instrument's fault must not leave the next one on."""
    problems = []
    with interrupts_held():
        for name, action in actions.items():
            try:
                try:
                    action()
                except InstrumentError as error:
                    # More waiting for a dead link would only hold up the next instrument.
                    if isinstance(error, LinkError) and error.was_retried:
                        raise
                    # A link that broke is reopened by the next command.
                    action()
            except Exception as error:
                problems.append(f"The {name} {STILL_ON}: switch it off by hand. {error}")
        # Within the block, so that a Ctrl-C that was held back cannot take its place.
        if problems:
            raise InstrumentError("\n".join(problems))


@contextmanager
def open_devices(
    bench: Bench, experiment: Experiment, progress: Progress
) -> Iterator[tuple[dict[str, Any], dict[str, str], Rig | None]]:
    """Lock the bench and connect to what answers, changing no output."""
    rig = Rig(bench.truth(experiment.reservoir), experiment.seed) if bench.is_simulated else None
    if rig is None and bench.states_a_simulation:
        progress.warn(
            f"{bench.name} has addresses, so its instruments are used and [simulated] has no "
            "effect. Only `labrc emulate` reads that table."
        )
    with bench_lock(bench), ExitStack() as links:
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
        tried, unsafe = False, None
        try:
            try:
                yield session
            finally:
                tried, unsafe = True, _leave(session)
        except BaseException:
            # A signal may have come just before the shutdown could hold it back.
            if not tried:
                unsafe = _leave(session)
            # The first failure is the one to raise, but this must be seen too.
            if unsafe:
                progress.warn(str(unsafe))
            raise
        finally:
            _remind_of_manual_outputs(session, progress)
        if unsafe:
            raise unsafe


def _leave(session: Session) -> InstrumentError | None:
    try:
        session.leave_safe()
    except InstrumentError as unsafe:
        return unsafe
    return None


def _remind_of_manual_outputs(session: Session, progress: Progress) -> None:
    for role, output in (("laser", session.laser), ("bias", session.bias)):
        if session.bench.port(role).resource == MANUAL and output.value is not None:
            progress.warn(f"The {role} stays as you set it. Switch it off by hand when done.")
