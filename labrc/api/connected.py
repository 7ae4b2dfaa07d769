"""A bench that a script keeps connected."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from labrc.api.arguments import (
    Data,
    PathLike,
    experiment_of,
    file_and_columns,
    require_bench_source,
)
from labrc.api.benches import Access
from labrc.api.running import run
from labrc.bench.session import STILL_ON, Session, guarded, open_devices, stops_heard
from labrc.errors import Cancelled, InputError
from labrc.progress import Progress
from labrc.runs import recorder
from labrc.runs.own_input import as_inputs, play, prepare_input, read_inputs, warn_if_transposed
from labrc.runs.report import Report
from labrc.settings.bench import Bench
from labrc.settings.bench_files import BenchSource, load_bench
from labrc.settings.experiment import Experiment, ExperimentSource, load_experiment
from labrc.settings.toml_files import Overrides, split_overrides
from labrc.support.interrupts import termination_unwinds
from labrc.views.progress_bars import shown
from labrc_drivers import InstrumentError

_CLOSED = "is closed"
_open_here: "weakref.WeakSet[OpenBench]" = weakref.WeakSet()


def open_bench(
    bench: BenchSource = "ideal",
    *,
    settings: Overrides | None = None,
    progress: Progress | None = None,
) -> "OpenBench":
    """Connect to a bench file's instruments, or to a built-in bench. No output changes.

    Use it in a `with` block, or call `close`. `settings` overrides the bench's keys, as in
    `{"bench.laser.max_current_a": 0.04}`.
    """
    require_bench_source(bench)
    others, overrides = split_overrides(settings)
    if others:
        raise InputError(
            f"{next(iter(others))} is not a setting of the bench, whose keys start with "
            '"bench.". Give the experiment\'s settings to `states` or `run`.'
        )
    with shown(progress) as progress:
        return OpenBench(bench, overrides, progress)


class OpenBench(Access):
    """Made by `open_bench`. `states`, `run`, `close` and `closed` are public.

    However a call ends, the AWG is then off and every knob is as it was found. After an
    instrument's fault, the next call connects again.
    """

    def __init__(self, source: BenchSource, overrides: Overrides, progress: Progress) -> None:
        # A notebook may change its folder, and a new record must still be found.
        self._bench = load_bench(source, overrides)
        self._source = source if isinstance(source, Bench) else self._bench.path or source
        self._overrides = dict(overrides)
        self._links, self._signals = ExitStack(), ExitStack()
        self._connected: Session | None = None
        self._seed: int | None = None
        self._progress = progress
        self._turn, self._user = threading.Lock(), 0
        self._process = os.getpid()
        self._why_closed = ""
        if not self._bench.is_simulated:
            self._require_not_open_here()
            self._connect(self._bench, load_experiment(None))
        _open_here.add(self)

    def states(
        self,
        inputs: Data,
        experiment: ExperimentSource = None,
        settings: Overrides | None = None,
        *,
        progress: Progress | None = None,
    ) -> NDArray[np.float64]:
        """Play `inputs` of shape (T,) or (T, C) as they are, and give the (T, nodes) states.

        They are an array, a file, or a file and its columns, as in `("a.csv", "u")`.
        The experiment gives the mask, the operating point and the repeats to average. Its task
        and readout play no part, and nothing is saved.
        """
        loaded, overrides = experiment_of(experiment, settings)
        bench = self._loaded(overrides)
        with shown(progress) as progress:
            named = file_and_columns(inputs)
            values = as_inputs(read_inputs(*named, progress) if named else inputs)
            warn_if_transposed(values, progress)
            stimulus, lead_rows = prepare_input(values, loaded, bench)
            with recorder.open_reservoir(bench, loaded, progress, self._continued) as shoot:
                return play(shoot, stimulus, progress)[lead_rows:]

    def run(
        self,
        experiment: ExperimentSource = None,
        settings: Overrides | None = None,
        output: PathLike | None = None,
        *,
        force: bool = False,
        progress: Progress | None = None,
    ) -> Report:
        """`labrc.run` on this bench."""
        return run(
            experiment, bench=self, output=output, settings=settings, force=force, progress=progress
        )

    @property
    def closed(self) -> bool:
        return bool(self._why_closed)

    def close(self) -> None:
        """Disconnect, so that others may use the bench. Another thread's call is cancelled."""
        if os.getpid() != self._process:
            return
        self._why_closed = self._why_closed or _CLOSED
        if self._turn.locked():
            self._progress.cancel()
            # That call may be waiting for a silent scope.
            if (session := self._connected) and not self._bench.is_simulated:
                session.halt(everything=False).wait()
        # From within a call's own callback, that call disconnects as it ends.
        if self._user != threading.get_ident():
            with self._turn:
                self._disconnect()

    def __enter__(self) -> Self:
        self._require_open()
        if not self._bench.is_simulated:
            # Only the main thread can catch SIGTERM, and the calls may come from another.
            self._signals.enter_context(termination_unwinds())
        return self

    def __exit__(self, *failure: object) -> None:
        with self._signals:
            self.close()

    def __repr__(self) -> str:
        state = "closed" if self.closed else "open"
        return f"<labrc bench {self._bench.name} ({self._bench.source}), {state}>"

    def __deepcopy__(self, memo: object) -> Self:
        """There is one set of instruments, so a cloned estimator shares them."""
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"The open bench {self._bench.name} cannot be pickled or sent to another process. "
            "Pass on the bench file's path."
        )

    def _loaded(self, overrides: Overrides, *, use_record: bool = True) -> Bench:
        self._require_open()
        fixed = [key for key in overrides if not key.startswith("loop.")]
        if fixed and not self._bench.is_simulated:
            raise InputError(
                f"bench.{fixed[0]} cannot change while the instruments of {self._bench.name} are "
                "open; only bench.loop.* can. Give it to `open_bench`."
            )
        return load_bench(self._bench, overrides) if overrides else self._bench

    def _take_up_record(self) -> None:
        """Only the loop changes, as the connected knobs keep the limits that they were given."""
        newest = load_bench(self._source, self._overrides)
        self._bench = (
            newest
            if newest.is_simulated and self._bench.is_simulated
            else newest.model_copy(update=dict(self._bench) | {"loop": newest.loop})
        )

    @contextmanager
    def _session(
        self, bench: Bench, experiment: Experiment, progress: Progress
    ) -> Iterator[Session]:
        """A simulated bench starts anew, so that a seed gives what it gives on the command line."""
        with self._working(bench, experiment, progress, anew=True) as session:
            yield session

    @contextmanager
    def _continued(
        self, bench: Bench, experiment: Experiment, progress: Progress
    ) -> Iterator[Session]:
        """A simulated bench goes on where it was, so that each call has noise of its own."""
        with self._working(bench, experiment, progress, anew=False) as session:
            yield session

    @contextmanager
    def _working(
        self, bench: Bench, experiment: Experiment, progress: Progress, *, anew: bool
    ) -> Iterator[Session]:
        with self._my_turn(progress), termination_unwinds():
            last = self._connected
            goes_on = last and not anew and (experiment.seed, bench) == (self._seed, last.bench)
            if bench.is_simulated and not goes_on:
                self._disconnect()
            session = self._connected or self._connect(bench, experiment)
            session.bench = bench
            try:
                # A Ctrl-C that came as the last call ended may have halted it once more.
                session.resume()
                with guarded(session, progress):
                    yield session
            except InstrumentError as error:
                self._disconnect()
                if self._why_closed == _CLOSED and STILL_ON not in str(error):
                    # Whatever `close` does to the work in hand is no fault of the bench.
                    raise Cancelled("Cancelled.") from error
                raise

    @contextmanager
    def _my_turn(self, progress: Progress) -> Iterator[None]:
        if not self._turn.acquire(blocking=False):
            raise InstrumentError(
                f"The bench {self._bench.name} is in use by another call, and plays one input at "
                "a time. Wait for that call to finish."
            )
        try:
            self._user, self._progress = threading.get_ident(), progress
            self._require_open()
            yield
        finally:
            try:
                if self.closed:
                    self._disconnect()
            finally:
                self._user = 0
                self._turn.release()

    def _connect(self, bench: Bench, experiment: Experiment) -> Session:
        # The connection outlives this call, and so must what it asks the user through.
        me = weakref.proxy(self)
        asker = Progress(
            on_warning=lambda text: me._progress.warn(text),
            on_request=lambda text: me._progress.request(text),
        )
        self._progress.step("Connecting")
        with ExitStack() as links:
            devices, problems, rig = links.enter_context(open_devices(bench, experiment, asker))
            if problems:
                raise InstrumentError("\n".join(problems.values()))
            session = Session(bench, devices, rig)
            session.on_stopped_elsewhere = lambda: setattr(
                me, "_why_closed", "was stopped from another labrc (`labrc stop`)"
            )
            links.enter_context(stops_heard(session))
            self._links = links.pop_all()
        self._connected, self._seed = session, experiment.seed
        return session

    def _disconnect(self) -> None:
        self._connected = None
        self._links.close()

    def _require_open(self) -> None:
        if os.getpid() != self._process:
            raise InstrumentError(
                f"The bench {self._bench.name} is in use by the process that opened it. Use it "
                "there, one call at a time."
            )
        if self._why_closed:
            raise InstrumentError(
                f"The bench {self._bench.name} {self._why_closed}. Open it again with "
                "`labrc.open_bench`."
            )

    def _require_not_open_here(self) -> None:
        """A notebook's cell that is run twice would otherwise blame another labrc."""
        addresses = _addresses(self._bench)
        for other in list(_open_here):
            if other._process != self._process or not addresses & _addresses(other._bench):
                continue
            if not other.closed:
                raise InstrumentError(
                    f"The instruments of {self._bench.name} are in use: this Python has "
                    f"{other._bench.name} open already. Use that bench, or call its `close`."
                )
            other.close()


def _addresses(bench: Bench) -> set[str]:
    return {port.resource for port in bench.ports.values() if port.is_real}
