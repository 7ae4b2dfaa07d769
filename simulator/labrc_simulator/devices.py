"""The roles, played in this process around one `Rig`. Nothing here waits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from labrc_drivers import (
    AwgCapabilities,
    AwgSettings,
    DigitizerCapabilities,
    DigitizerSettings,
    InstrumentError,
    Trace,
)
from labrc_simulator._checks import finite, finite_vector, positive
from labrc_simulator.rig import Rig, quantise

_AWG_DIVIDERS = range(1, 65536)
_AWG_MIN_POINTS = 2
_SCOPE_MIN_SPAN_V = 8e-3
_SCOPE_MAX_SPAN_V = 40.0
_BIAS_RANGE_V = (-20.0, 20.0)
_ATTENUATOR_RANGE_DB = (0.0, 60.0)


class _Device:
    _role: str

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    @property
    def identity(self) -> str:
        return f"labrc,Simulated {self._role},0,1"

    def close(self) -> None:
        """There is no link to drop."""

    def _fault(self, cause: str) -> InstrumentError:
        return InstrumentError(f"Simulated {self._role}: {cause}")

    @contextmanager
    def _refusing_bad_values(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self._fault(str(error)) from error


class _Source(_Device):
    _on = False

    def set_output(self, on: bool) -> None:
        self._on = bool(on)

    def read_output(self) -> bool:
        return self._on


class SimulatedDigitizer(_Device):
    _role = "digitizer"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._settings: DigitizerSettings | None = None
        self._armed = False
        self._trace: Trace | None = None

    def capabilities(self) -> DigitizerCapabilities:
        return DigitizerCapabilities(
            max_points=self._rig.truth.scope_max_points, max_rate_hz=self._rig.truth.top_rates_hz[1]
        )

    def longest_record_s(self, min_rate_hz: float) -> float:
        return (self._rig.truth.scope_max_points - 1) / self._rate_hz(min_rate_hz)

    def configure(
        self, *, duration_s: float, min_rate_hz: float, span_v: float, centre_v: float
    ) -> DigitizerSettings:
        with self._refusing_bad_values():
            positive("duration_s", duration_s)
            positive("span_v", span_v)
            finite("centre_v", centre_v)
        rate_hz = self._rate_hz(min_rate_hz)
        max_points = self._rig.truth.scope_max_points
        if duration_s > self.longest_record_s(min_rate_hz):
            raise self._fault(
                f"{duration_s:g} s at {rate_hz:g} Sa/s needs {duration_s * rate_hz + 1:,.0f} "
                f"points, and its memory holds {max_points:,}. Shorten the record or lower the "
                "rate."
            )
        self._armed, self._trace = False, None
        self._settings = DigitizerSettings(
            rate_hz=rate_hz,
            points=min(math.ceil(duration_s * rate_hz) + 1, max_points),
            span_v=min(max(span_v, _SCOPE_MIN_SPAN_V), _SCOPE_MAX_SPAN_V),
            centre_v=centre_v,
        )
        return self._settings

    def arm(self) -> None:
        if self._settings is None:
            raise self._fault("it has no record set up. Configure it before arming it.")
        self._armed, self._trace = True, None

    def is_armed(self) -> bool:
        return self._armed

    def is_done(self) -> bool:
        return self._trace is not None

    def read(self) -> Trace:
        if self._trace is None:
            raise self._fault(
                "it holds no finished capture. Arm it, then fire the AWG with its output on."
            )
        return self._trace

    def abort(self) -> None:
        self._armed = False

    def trigger(self, waveform_v: NDArray[np.float64], awg_rate_hz: float) -> None:
        """The AWG's sync edge, with the burst that follows it. It is lost unless armed."""
        rig, settings = self._rig, self._settings
        if settings is None or not self._armed:
            rig.clock_s += waveform_v.size / awg_rate_hz
            return
        self._armed = False
        dt_s = 1 / settings.rate_hz
        with self._refusing_bad_values():
            volts = rig.respond(waveform_v, awg_rate_hz, t0_s=0, dt_s=dt_s, points=settings.points)
            if rig.truth.adc_bits is None:
                self._trace = Trace(codes=volts.astype(np.float32), dt_s=dt_s)
                return
            codes, volts_per_code, offset_v, clipped = quantise(
                volts, centre_v=settings.centre_v, span_v=settings.span_v, bits=rig.truth.adc_bits
            )
        self._trace = Trace(
            codes=codes,
            dt_s=dt_s,
            volts_per_code=volts_per_code,
            offset_v=offset_v,
            clipped=clipped,
        )

    def _rate_hz(self, min_rate_hz: float) -> float:
        with self._refusing_bad_values():
            min_rate_hz = positive("min_rate_hz", min_rate_hz)
        if min_rate_hz > (top_hz := self.capabilities().max_rate_hz):
            raise self._fault(
                f"{min_rate_hz:g} Sa/s is above its top rate of {top_hz:g} Sa/s. "
                "Ask for fewer samples a node, or lengthen the node time."
            )
        if not self._rig.truth.stepped_scope_rates:
            return min_rate_hz
        decade_hz = 10.0 ** math.floor(math.log10(min_rate_hz))
        rates_hz = (factor * decade_hz for factor in (1, 2.5, 5, 10))
        return next(rate_hz for rate_hz in rates_hz if rate_hz >= min_rate_hz * (1 - 1e-12))


class SimulatedAwg(_Source):
    _role = "AWG"

    def __init__(self, rig: Rig, digitizer: SimulatedDigitizer) -> None:
        """`digitizer` is on the other end of the sync cable."""
        super().__init__(rig)
        self._digitizer = digitizer
        self._burst: tuple[NDArray[np.float64], float] | None = None

    def capabilities(self) -> AwgCapabilities:
        return AwgCapabilities(
            min_points=_AWG_MIN_POINTS,
            max_points=self._rig.truth.awg_max_points,
            max_rate_hz=self._rig.truth.top_rates_hz[0],
            points_per_step=self._rig.truth.awg_points_per_step,
            clock_hz=self._rig.truth.awg_clock_hz,
            dividers=_AWG_DIVIDERS,
        )

    def upload(self, volts: NDArray[np.float64], rate_hz: float) -> AwgSettings:
        self._on = False
        with self._refusing_bad_values():
            volts = finite_vector("volts", volts)
            rate_hz = positive("rate_hz", rate_hz)
        max_points = self._rig.truth.awg_max_points
        if not _AWG_MIN_POINTS <= volts.size <= max_points:
            raise self._fault(
                f"the waveform has {volts.size:,} points, and its memory takes {_AWG_MIN_POINTS} "
                f"to {max_points:,}. Upload a waveform of a length in that range."
            )
        if rate_hz > (top_hz := self.capabilities().max_rate_hz):
            raise self._fault(
                f"{rate_hz:g} Sa/s is above its top rate of {top_hz:g} Sa/s. "
                "Lengthen the node time."
            )
        clock_hz = self._rig.truth.awg_clock_hz
        if clock_hz and not math.isclose(round(clock_hz / rate_hz), clock_hz / rate_hz):
            raise self._fault(
                f"{rate_hz:.9g} Sa/s is not its clock of {clock_hz:.9g} Hz over a whole number. "
                "Hold each point for whole ticks."
            )
        self._burst = volts.copy(), rate_hz
        low_v, high_v = float(volts.min()), float(volts.max())
        return AwgSettings(
            rate_hz=rate_hz, points=volts.size, vpp=high_v - low_v, offset_v=(high_v + low_v) / 2
        )

    def fire(self) -> None:
        if self._burst is None:
            raise self._fault("it holds no waveform. Upload one before firing.")
        if self._on:
            self._digitizer.trigger(*self._burst)


class SimulatedLaser(_Source):
    _role = "laser"
    _setpoint_a = 0.0
    _limit_a = math.inf

    def check_ready(self) -> None:
        """It has no interlock, key or temperature control to fail."""

    def set_limit_a(self, limit_a: float) -> None:
        if not limit_a >= 0:
            raise self._fault(f"the current limit must be 0 A or more, not {limit_a:g} A.")
        self._limit_a = min(self._limit_a, limit_a)
        self.set_current_a(min(self._setpoint_a, self._limit_a))

    def set_current_a(self, current_a: float) -> None:
        if not (math.isfinite(current_a) and 0 <= current_a <= self._limit_a):
            raise self._fault(
                f"{current_a:g} A is not between 0 and its limit of {self._limit_a:g} A. "
                "Ask for a current in that range."
            )
        self._setpoint_a = current_a
        self.set_output(self._on)

    def read_current_a(self) -> float:
        return self._setpoint_a

    def set_output(self, on: bool) -> None:
        super().set_output(on)
        self._rig.current_a = self._setpoint_a if on else 0.0


class SimulatedBias(_Source):
    _role = "bias source"
    _setpoint_v = 0.0

    def range_v(self) -> tuple[float, float]:
        return _BIAS_RANGE_V

    def set_bias_v(self, bias_v: float) -> None:
        low_v, high_v = _BIAS_RANGE_V
        if not low_v <= bias_v <= high_v:
            raise self._fault(
                f"{bias_v:g} V is not between {low_v:g} and {high_v:g} V. "
                "Ask for a bias in that range."
            )
        self._setpoint_v = bias_v
        self.set_output(self._on)

    def read_bias_v(self) -> float:
        return self._setpoint_v

    def set_output(self, on: bool) -> None:
        super().set_output(on)
        self._rig.bias_v = self._setpoint_v if on else 0.0


class SimulatedAttenuator(_Source):
    """It starts at its most attenuation, with its shutter closed."""

    _role = "attenuator"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.set_attenuation_db(_ATTENUATOR_RANGE_DB[1])
        self.set_output(False)

    def range_db(self) -> tuple[float, float]:
        return _ATTENUATOR_RANGE_DB

    def set_attenuation_db(self, attenuation_db: float) -> None:
        low_db, high_db = _ATTENUATOR_RANGE_DB
        if not low_db <= attenuation_db <= high_db:
            raise self._fault(
                f"{attenuation_db:g} dB is not between {low_db:g} and {high_db:g} dB. "
                "Ask for an attenuation in that range."
            )
        self._rig.attenuation_db = attenuation_db

    def read_attenuation_db(self) -> float:
        return self._rig.attenuation_db

    def set_output(self, on: bool) -> None:
        super().set_output(on)
        self._rig.shutter_open = self._on


def simulated_devices(
    rig: Rig,
) -> tuple[SimulatedAwg, SimulatedDigitizer, SimulatedLaser, SimulatedBias]:
    """An AWG, a digitizer, a laser and a bias source wired to `rig`, with their outputs off."""
    digitizer = SimulatedDigitizer(rig)
    laser, bias = SimulatedLaser(rig), SimulatedBias(rig)
    laser.set_output(False)
    bias.set_output(False)
    return SimulatedAwg(rig, digitizer), digitizer, laser, bias
