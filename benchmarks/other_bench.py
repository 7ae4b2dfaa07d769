"""`OtherLoop` behind drivers that have the role methods and nothing else."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import tomlkit

from benchmarks.other_loop import Array, OtherLoop
from labrc_drivers import (
    AwgCapabilities,
    AwgSettings,
    DigitizerCapabilities,
    DigitizerSettings,
    Trace,
)

STEADY_CURRENT_A = 0.12
INSERTION_LOSS_DB = 0.8


@dataclass(kw_only=True)
class OtherBench:
    loop: OtherLoop
    has_attenuator: bool = False
    adc_bits: int = 10
    awg_rate_hz: float = 25e9
    scope_rate_hz: float = 100e9
    max_points: int = 8_000_000
    max_vpp: float = 4.0
    bursts: int = 0
    top_beta: float = 0.0
    last_bias_v: float = 0.0
    outputs: dict[str, float] = field(default_factory=dict)
    """The value of each source that is on."""

    def passed(self) -> float:
        if not self.has_attenuator:
            return 1.0
        return float(10 ** (-(self.outputs.get("attenuator", math.inf) + INSERTION_LOSS_DB) / 10))

    @contextmanager
    def plugged_in(self, path: Path) -> Iterator[Path]:
        """Writes a bench file, whose addresses lead to these drivers within the block."""
        scope = _Scope(self)
        drivers: dict[str, Any] = {"awg": _Awg(self, scope), "scope": scope}
        tables: dict[str, dict[str, Any]] = {
            "awg": {"max_vpp": self.max_vpp},
            "scope": {},
            "laser": {"max_current_a": STEADY_CURRENT_A, "ramp_a_per_s": 1e6},
            "bias": {"min_v": -8.0, "max_v": 8.0, "ramp_v_per_s": 1e6},
        }
        if self.has_attenuator:
            tables["laser"]["current_a"] = STEADY_CURRENT_A
            tables["attenuator"] = {"min_db": 0.0}
        for role, table in tables.items():
            table["resource"] = f"OTHER::{role}::{id(self)}"
            drivers.setdefault(role, _Source(self, role))
        path.write_text(tomlkit.dumps(tables), encoding="utf-8")
        with mock.patch("labrc_drivers.registry.open_instrument", lambda role, *_: drivers[role]):
            yield path


class _Driver:
    identity = "Other,Loop,0,1"

    def __init__(self, bench: OtherBench) -> None:
        self._bench = bench

    def close(self) -> None:
        """Nothing is open."""


class _Source(_Driver):
    """A laser, a bias source or an attenuator."""

    def __init__(self, bench: OtherBench, role: str) -> None:
        super().__init__(bench)
        self._role, self._value = role, 0.0

    def _set(self, value: float) -> None:
        self._value = value
        self.set_output(self.read_output())

    def _read(self) -> float:
        return self._value

    set_current_a = set_bias_v = set_attenuation_db = _set
    read_current_a = read_bias_v = read_attenuation_db = _read

    def set_output(self, on: bool) -> None:
        self._bench.outputs.pop(self._role, None)
        if on:
            self._bench.outputs[self._role] = self._value

    def read_output(self) -> bool:
        return self._role in self._bench.outputs

    def check_ready(self) -> None:
        """It has no interlock."""

    def set_limit_a(self, limit_a: float) -> None:
        """It has no limit of its own."""

    def range_v(self) -> tuple[float, float]:
        return -10.0, 10.0

    def range_db(self) -> tuple[float, float]:
        return 0.0, 45.0


class _Scope(_Driver):
    _armed = False

    def capabilities(self) -> DigitizerCapabilities:
        bench = self._bench
        return DigitizerCapabilities(max_points=bench.max_points, max_rate_hz=bench.scope_rate_hz)

    def _rate_hz(self, least_hz: float) -> float:
        decade_hz = 10.0 ** math.floor(math.log10(least_hz))
        rate_hz = next(k * decade_hz for k in (1, 2, 4, 5, 10) if k * decade_hz > 0.9999 * least_hz)
        return min(rate_hz, self._bench.scope_rate_hz)

    def longest_record_s(self, min_rate_hz: float) -> float:
        return (self._bench.max_points - 2) / self._rate_hz(min_rate_hz)

    def configure(
        self, *, duration_s: float, min_rate_hz: float, span_v: float, centre_v: float
    ) -> DigitizerSettings:
        assert duration_s <= self.longest_record_s(min_rate_hz)
        rate_hz = self._rate_hz(min_rate_hz)
        self._settings = DigitizerSettings(
            rate_hz=rate_hz,
            points=math.ceil(duration_s * rate_hz) + 1,
            span_v=min(max(span_v, 0.01), 40.0),
            centre_v=centre_v,
        )
        return self._settings

    def arm(self) -> None:
        self._armed = True

    def is_armed(self) -> bool:
        return self._armed

    def is_done(self) -> bool:
        return not self._armed

    def abort(self) -> None:
        self._armed = False

    def read(self) -> Trace:
        return self._trace

    def trigger(self, points_v: Array, rate_hz: float) -> None:
        bench, settings, loop = self._bench, self._settings, self._bench.loop
        bench.bursts += 1
        random = np.random.default_rng(bench.bursts)
        current_a, bias_v = (bench.outputs.get(role, 0.0) for role in ("laser", "bias"))
        bench.last_bias_v = bias_v
        bench.top_beta = max(bench.top_beta, loop.beta(current_a) * bench.passed())
        # The trigger falls anywhere between two samples.
        times_s = (np.arange(settings.points) - random.uniform()) / settings.rate_hz
        peak_v = loop.peak_v(current_a) * bench.passed()
        volts = loop.scope_v(points_v, rate_hz, times_s, peak_v, bias_v, bench.bursts)
        volts += random.normal(0, loop.noise_v, len(volts))
        top = 2 ** (bench.adc_bits - 1)
        codes = np.rint((volts - settings.centre_v) / settings.span_v * 2 * top)
        self._armed = False
        self._trace = Trace(
            codes=codes.clip(-top, top - 1).astype(np.int16),
            dt_s=1 / settings.rate_hz,
            t0_s=float(times_s[0]),
            volts_per_code=settings.span_v / (2 * top),
            offset_v=settings.centre_v,
            clipped=bool(codes.min() <= -top or codes.max() >= top - 1),
        )


class _Awg(_Driver):
    _on = False

    def __init__(self, bench: OtherBench, scope: _Scope) -> None:
        super().__init__(bench)
        self._scope = scope

    def capabilities(self) -> AwgCapabilities:
        bench = self._bench
        return AwgCapabilities(
            min_points=16, max_points=bench.max_points, max_rate_hz=bench.awg_rate_hz
        )

    def upload(self, volts: Array, rate_hz: float) -> AwgSettings:
        assert (
            len(volts) <= self._bench.max_points and rate_hz <= self._bench.awg_rate_hz * 1.000001
        )
        self._on, self._burst = False, (np.array(volts), rate_hz)
        low_v, high_v = float(volts.min()), float(volts.max())
        return AwgSettings(
            rate_hz=rate_hz, points=len(volts), vpp=high_v - low_v, offset_v=(low_v + high_v) / 2
        )

    def set_output(self, on: bool) -> None:
        self._on = on

    def read_output(self) -> bool:
        return self._on

    def fire(self) -> None:
        if self._on:
            self._scope.trigger(*self._burst)
