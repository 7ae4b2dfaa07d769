"""One burst: upload, arm, fire, read, with the scope's range set from the signal."""

import math
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.progress import Progress
from labrc_drivers import Awg, AwgSettings, Digitizer, DigitizerSettings, InstrumentError, Trace

_POLL_S = 0.005
_MAX_ATTEMPTS = 7
_HEADROOM = 1.15
_LEAST_SCALED_STEP = 4
_FEWEST_SINGLE_STEPS = 8
# The record outlasts the burst by enough for the clock offset and the trigger's delay.
RECORD_STRETCH = 1.003
RECORD_SLACK_S = 10e-6


class Clipped(InstrumentError):
    """The signal does not fit any range of the scope."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture:
    trace: Trace
    awg: AwgSettings
    scope: DigitizerSettings


class Capturer:
    """Keeps the loaded waveform and the scope's range from one burst to the next."""

    def __init__(
        self, awg: Awg, scope: Digitizer, *, max_vpp: float, timeout_s: float, source: str
    ) -> None:
        """`source` is the bench's: "instruments", "emulated" or "simulated"."""
        self._source = source
        self._last_checksum: int | None = None
        self._repeats_itself = source == "simulated"
        self._awg, self._scope = awg, scope
        self._max_vpp, self._timeout_s = max_vpp, timeout_s
        self._loaded: tuple[NDArray[np.float64], float, AwgSettings] | None = None
        self.span_v, self.centre_v = 4.0, 0.0
        self.lag_s = 0.0
        """How long the response is known to come after the drive. A record is longer by this."""
        self.bursts = 0
        """How many have been fired, retakes included."""
        self._last_burst, self._allowed = math.inf, 0
        self._ranges: dict[str, tuple[float, float]] = {}
        self._last_trace: Trace | None = None

    def expect(self, one_v: float, other_v: float, margin: float) -> None:
        """Range the scope for a signal between two voltages, and a share more on either side."""
        self.centre_v = float(one_v + other_v) / 2
        self.span_v = float(abs(one_v - other_v)) * (1 + 2 * margin)

    @contextmanager
    def own_range(self, name: str) -> Iterator[None]:
        """For bursts that alternate with others, so that neither kind is retaken each time."""
        usual = self.span_v, self.centre_v
        self.span_v, self.centre_v = self._ranges.get(name, usual)
        try:
            yield
        finally:
            self._ranges[name] = self.span_v, self.centre_v
            self.span_v, self.centre_v = usual

    @contextmanager
    def tracing_failures(self) -> Iterator[None]:
        """A fault in this block gets `trace`: that of its last burst, or None if that gave none."""
        self._last_trace = None
        try:
            yield
        except InstrumentError as error:
            vars(error).setdefault("trace", self._last_trace)
            raise

    @contextmanager
    def at_most(self, bursts: int) -> Iterator[None]:
        """Within this block, one burst more than `bursts` is a fault."""
        self._last_burst, self._allowed = self.bursts + bursts, bursts
        try:
            yield
        finally:
            self._last_burst = math.inf

    def capture(
        self,
        volts: NDArray[np.float64],
        rate_hz: float,
        *,
        min_scope_rate_hz: float,
        progress: Progress,
        min_fill: float = 0.6,
        before_retake: Callable[[], None] | None = None,
    ) -> Capture:
        """Play `volts` and return an unclipped trace. The AWG's output is left on, at `volts[0]`.

        A clipped burst is retaken on a wider range. One that fills less than `min_fill` of the
        ADC is retaken on a narrower one, if the scope has it. `before_retake` may play bursts of
        its own, within `own_range`.
        """
        try:
            return self._capture(
                volts, rate_hz, min_scope_rate_hz, progress, min_fill, before_retake
            )
        except BaseException:
            self._loaded = None
            raise

    def awg_off(self) -> None:
        self._loaded = None
        self._awg.set_output(False)

    def _capture(
        self,
        volts: NDArray[np.float64],
        rate_hz: float,
        min_rate_hz: float,
        progress: Progress,
        min_fill: float,
        before_retake: Callable[[], None] | None,
    ) -> Capture:
        awg = self._load(volts, rate_hz)
        duration_s = len(volts) / awg.rate_hz * RECORD_STRETCH + RECORD_SLACK_S + self.lag_s

        def configure() -> DigitizerSettings:
            return self._scope.configure(
                duration_s=duration_s,
                min_rate_hz=min_rate_hz,
                span_v=self.span_v,
                centre_v=self.centre_v,
            )

        scope = configure()
        narrowed = 0
        for attempt in range(_MAX_ATTEMPTS):
            if attempt and before_retake:
                before_retake()
                awg, scope = self._load(volts, rate_hz), configure()
            capture = Capture(trace=self._fresh_burst(duration_s, progress), awg=awg, scope=scope)
            low_v, high_v = _extremes_v(capture.trace)
            if capture.trace.clipped:
                # Just after narrowing, the signal can only be a little outside the range.
                self.span_v = scope.span_v * (1.5 if narrowed else 4.0)
                self.centre_v = (low_v + high_v) / 2
                min_fill = 0.0 if narrowed else min_fill
                scope = configure()
                continue
            coarse = capture.trace.codes.dtype.kind in "iu" and high_v - low_v < (
                min_fill * scope.span_v
            )
            if not coarse or narrowed == 3 or attempt >= _MAX_ATTEMPTS - 2:
                return capture
            # The extremes are known only to a step of the ADC, which may have 8 bits.
            self.span_v = (high_v - low_v) * _HEADROOM + scope.span_v / 128
            self.centre_v = (low_v + high_v) / 2
            scope = configure()
            if scope.span_v > 0.8 * capture.scope.span_v:
                return capture
            narrowed += 1
        raise Clipped(
            f"The scope ({self._scope.identity}) still clips at a range of {scope.span_v:.3g} V "
            f"about {scope.centre_v:.3g} V. Attenuate its input, or lower reservoir.beta."
        )

    def _load(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        peak_v = float(np.abs(volts).max())
        if not peak_v <= self._max_vpp / 2 * (1 + 1e-12):
            raise InputError(
                f"The waveform reaches ±{peak_v:.3g} V, beyond the limit of "
                f"±{self._max_vpp / 2:g} V from awg.max_vpp. Make it smaller."
            )
        loaded = self._loaded
        if not (loaded and loaded[1] == rate_hz and np.array_equal(loaded[0], volts)):
            missing = max(0, self._awg.capabilities().min_points - len(volts))
            settings = self._awg.upload(np.append(volts, np.full(missing, volts[0])), rate_hz)
            self._loaded = loaded = (volts.copy(), rate_hz, settings)
            self._awg.set_output(True)
        return loaded[2]

    def _fresh_burst(self, duration_s: float, progress: Progress) -> Trace:
        """A scope that is stopped while it waits may look done, and offer its last record again."""
        trace = self._burst(duration_s, progress)
        if self._repeats_itself or not self._is_last_record(trace):
            return trace
        trace = self._burst(duration_s, progress)
        # Only a loop with no noise gives the same record for ever.
        self._repeats_itself = self._is_last_record(trace)
        if self._repeats_itself and self._source == "instruments":
            progress.warn(
                f"The scope ({self._scope.identity}) gave the very same record three times, which "
                "a signal with noise never does. Its shots may be old ones: switch off its frame "
                "recording or history, and leave its Stop key alone."
            )
        return trace

    def _is_last_record(self, trace: Trace) -> bool:
        last, self._last_checksum = self._last_checksum, zlib.crc32(trace.codes.tobytes())
        flat = trace.codes.min() == trace.codes.max()
        return last == self._last_checksum and not flat and not trace.clipped

    def _burst(self, duration_s: float, progress: Progress) -> Trace:
        progress.check()
        self._last_trace = None
        if self.bursts >= self._last_burst:
            raise InstrumentError(
                f"The {self._allowed} bursts allowed are spent. Look for a signal that jumps from "
                "burst to burst, as each one that clips is taken again."
            )
        self._scope.arm()
        try:
            self._wait(
                self._scope.is_armed,
                # Some scopes fill the whole record once before they take a trigger.
                self._timeout_s + 3 * duration_s,
                "did not arm",
                "Check that nothing else controls it.",
                progress,
            )
            self._awg.fire()
            self.bursts += 1
            self._wait(
                self._scope.is_done,
                self._timeout_s + 3 * duration_s,
                f"saw no trigger from the AWG ({self._awg.identity})",
                "Check the cable from the AWG's sync output, and scope.trigger_channel.",
                progress,
            )
        except BaseException:
            with suppress(InstrumentError):
                self._scope.abort()
            raise
        self._last_trace = self._scope.read()
        return self._last_trace

    def _wait(
        self, ready: Callable[[], bool], limit_s: float, fault: str, cure: str, progress: Progress
    ) -> None:
        deadline_s = time.monotonic() + limit_s
        while not ready():
            if time.monotonic() > deadline_s:
                raise InstrumentError(
                    f"The scope ({self._scope.identity}) {fault} in {limit_s:.3g} s. {cure}"
                )
            progress.wait(_POLL_S)


def trace_of(error: BaseException | None) -> Trace | None:
    """The raw trace behind a failed shot, even if another error has reworded the failure."""
    while error is not None and not hasattr(error, "trace"):
        error = error.__cause__
    trace: Trace | None = getattr(error, "trace", None)
    return trace


def adc_step_v(trace: Trace) -> float:
    """0 for a trace of floats, or a flat one.

    Some scopes pad their codes to 16 bits. Others scale them too, so that no number divides them.
    """
    if trace.codes.dtype.kind not in "iu":
        return 0.0
    gaps = np.diff(np.unique(trace.codes[:: 1 + len(trace.codes) // 100_000]).astype(np.int64))
    step = float(np.gcd.reduce(gaps))
    if step == 1 and gaps.min() >= _LEAST_SCALED_STEP:
        single = gaps[gaps <= gaps.min() + 1]
        # On a ladder, all that is under one and a half steps is one step, rounded up or down.
        if len(single) >= _FEWEST_SINGLE_STEPS and len(single) == sum(gaps < 1.5 * gaps.min()):
            step = float(single.mean())
    return step * abs(trace.volts_per_code)


def _extremes_v(trace: Trace) -> tuple[float, float]:
    ends = np.array([trace.codes.min(), trace.codes.max()], dtype=np.float64)
    ends_v = ends * trace.volts_per_code + trace.offset_v
    return float(ends_v.min()), float(ends_v.max())
