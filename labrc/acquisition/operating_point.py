"""From beta, phi and rho to amperes and volts, within the bench's limits."""

import math
from dataclasses import dataclass

from labrc.acquisition.drive import marker_phase, peak_phase
from labrc.errors import InputError
from labrc.settings.bench import Bench, KnownLoop
from labrc.tasks.stimulus import Stimulus


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    current_a: float
    bias_v: float
    volts_per_rad: float
    node_time_s: float


def bias_for_phase(phi: float, loop: KnownLoop, limits_v: tuple[float, float]) -> float:
    """Phi repeats every pi; of the voltages that give it, the smallest within the limits."""
    low_v, high_v = limits_v
    period_v = 2 * loop.v_pi_bias_v
    bias_v = loop.bias_null_v + phi * period_v / math.pi
    first = math.ceil((low_v - bias_v) / period_v)
    last = math.floor((high_v - bias_v) / period_v)
    if first > last:
        raise InputError(
            f"reservoir.phi = {phi:g} needs a bias of {bias_v + last * period_v:.3g} V or "
            f"{bias_v + first * period_v:.3g} V, beyond the limits of {low_v:g} to {high_v:g} V. "
            "Choose another phi, or widen bias.min_v and bias.max_v if that is safe."
        )
    return bias_v + period_v * min(max(round(-bias_v / period_v), first), last)


def operating_point(
    stimulus: Stimulus,
    bench: Bench,
    loop: KnownLoop | None = None,
    bias_limits_v: tuple[float, float] | None = None,
) -> OperatingPoint:
    """Raises `InputError` for a point beyond the limits. It needs no instrument."""
    reservoir = stimulus.experiment.reservoir
    loop = loop or bench.known_loop(reservoir)
    current_a = loop.threshold_a + reservoir.beta / loop.gain_per_a
    if current_a > bench.max_current_a:
        raise InputError(
            f"reservoir.beta = {reservoir.beta:g} needs {current_a:.4g} A, beyond the limit "
            f"laser.max_current_a = {bench.max_current_a:g}. "
            f"Keep beta below {(bench.max_current_a - loop.threshold_a) * loop.gain_per_a:.3g}."
        )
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
        bias_v=bias_for_phase(reservoir.phi, loop, bias_limits_v or bench.bias_limits_v),
        volts_per_rad=volts_per_rad,
        node_time_s=loop.delay_s / reservoir.loop_nodes,
    )
