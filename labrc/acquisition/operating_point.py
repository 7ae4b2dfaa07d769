"""From beta, phi and rho to amperes, decibels and volts, within the bench's limits."""

import math
from dataclasses import dataclass

from labrc.acquisition.drive import DriveScale, marker_phase, peak_phase
from labrc.errors import InputError
from labrc.settings.bench import Bench
from labrc.settings.loop import KnownLoop
from labrc.tasks.stimulus import Stimulus

Limits = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class OperatingPoint(DriveScale):
    current_a: float
    bias_v: float
    attenuation_db: float | None = None
    """None on a bench with no attenuator."""


def bias_volts_per_rad(loop: KnownLoop) -> float:
    """Negative if the bias turns the phase against the feedback."""
    return (loop.bias_sign or 1) * 2 * loop.v_pi_bias_v / math.pi


def bias_for_phase(phi: float, loop: KnownLoop, limits_v: Limits) -> float:
    """Phi repeats every pi; of the voltages that give it, the smallest within the limits."""
    low_v, high_v = limits_v
    period_v = 2 * loop.v_pi_bias_v
    bias_v = loop.bias_null_v + phi * bias_volts_per_rad(loop)
    first = math.ceil((low_v - bias_v) / period_v)
    last = math.floor((high_v - bias_v) / period_v)
    if first > last:
        raise InputError(
            f"reservoir.phi = {phi:g} needs a bias of {bias_v + last * period_v:.3g} V or "
            f"{bias_v + first * period_v:.3g} V, beyond the limits of {low_v:g} to {high_v:g} V. "
            "Choose another phi, or widen bias.min_v and bias.max_v if that is safe."
        )
    return bias_v + period_v * min(max(round(-bias_v / period_v), first), last)


def beta_limits(loop: KnownLoop, bench: Bench, limits_db: Limits | None = None) -> Limits:
    """The least and the most beta that the bench can give. `limits_db` are its attenuator's."""
    _require_measured_current(loop, bench)
    model = loop.model()
    if bench.attenuator is None:
        return 0.0, model.beta(bench.max_current_a)
    least_db, most_db = limits_db or bench.knob_specs["attenuator"].limits
    return model.beta(bench.steady_current_a, most_db), model.beta(bench.steady_current_a, least_db)


def _require_measured_current(loop: KnownLoop, bench: Bench) -> None:
    current_a = bench.steady_current_a if bench.attenuator else None
    if loop.gain_current_a not in (None, current_a):
        now = f"laser.current_a is {current_a:g}" if current_a else "it has no [attenuator] now"
        raise InputError(
            f"The gain of {bench.name} was measured through an attenuator with the laser at "
            f"{loop.gain_current_a:g} A, but {now}. Change that back, or run `labrc calibrate` "
            "again."
        )


def _light_for(
    beta: float, loop: KnownLoop, bench: Bench, limits_db: Limits | None
) -> tuple[float, float | None]:
    """The laser's current and the attenuation."""
    least, most = beta_limits(loop, bench, limits_db)
    if bench.attenuator is None:
        slope = loop.gain_per_a - beta * (loop.laser_bend_per_a or 0.0)
        current_a = loop.threshold_a + beta / slope if slope > 0 else math.inf
        if current_a > bench.max_current_a:
            needed = f"{current_a:.4g} A" if slope > 0 else "more light than the laser gives"
            raise InputError(
                f"reservoir.beta = {beta:g} needs {needed}, beyond the limit "
                f"laser.max_current_a = {bench.max_current_a:g}. Keep beta below {most:.3g}."
            )
        return current_a, None
    least_db, most_db = limits_db or bench.knob_specs["attenuator"].limits
    if beta > most:
        raise InputError(
            f"reservoir.beta = {beta:g} needs less attenuation than the limit of {least_db:g} dB "
            f"(attenuator.min_db and the attenuator's range). Keep beta below {most:.3g}, or "
            "raise laser.current_a if that is safe."
        )
    if beta < least:
        raise InputError(
            f"reservoir.beta = {beta:g} needs more than the attenuator's {most_db:g} dB. Keep "
            f"beta above {least:.3g}, or lower laser.current_a."
        )
    attenuation_db = least_db + 10 * math.log10(most / beta) / (loop.attenuator_slope or 1.0)
    return bench.steady_current_a, min(attenuation_db, most_db)


def operating_point(
    stimulus: Stimulus,
    bench: Bench,
    loop: KnownLoop | None = None,
    bias_limits_v: Limits | None = None,
    limits_db: Limits | None = None,
) -> OperatingPoint:
    """Raises `InputError` for a point beyond the limits. It needs no instrument."""
    reservoir = stimulus.experiment.reservoir
    loop = loop or bench.known_loop(reservoir)
    current_a, attenuation_db = _light_for(reservoir.beta, loop, bench, limits_db)
    volts_per_rad = 2 * loop.v_pi_rf_v / math.pi
    for phase, is_data in ((peak_phase(stimulus), True), (marker_phase(stimulus), False)):
        excess = 2 * phase * volts_per_rad / bench.max_vpp
        if excess > 1:
            cure = f"Keep reservoir.rho below {reservoir.rho / excess:.3g}."
            raise InputError(
                f"The {'drive' if is_data else 'timing marker'} would reach "
                f"±{phase * volts_per_rad:.3g} V, beyond the limit of ±{bench.max_vpp / 2:g} V "
                f"from awg.max_vpp = {bench.max_vpp:g}. "
                + (cure if is_data else "Raise awg.max_vpp if that is safe.")
            )
    return OperatingPoint(
        current_a=current_a,
        attenuation_db=attenuation_db,
        bias_v=bias_for_phase(reservoir.phi, loop, bias_limits_v or bench.bias_limits_v),
        volts_per_rad=(loop.drive_sign or 1) * volts_per_rad,
        node_time_s=loop.delay_s / reservoir.loop_nodes,
    )
