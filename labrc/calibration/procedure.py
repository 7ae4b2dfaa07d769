"""The calibration, step by step."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version

from labrc.bench.session import Session
from labrc.calibration.curves import settled_fits, timing_fits
from labrc.calibration.echo import find_delay, play_step, random_levels, step_times_s
from labrc.calibration.joint_fit import fit_loop
from labrc.calibration.probing import MAX_BURSTS, Burst, Prober
from labrc.calibration.result import Calibration, Fit
from labrc.calibration.survey import Survey, survey
from labrc.calibration.twin_check import check_twin
from labrc.calibration.uncertainty import TooNoisy, stated_values
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.calibration_record import Flaws, Limits, Record
from labrc_simulator.truth import Truth

# The slow drives are paced for this delay, and serve for a few times more.
_PACED_DELAY_S = 50e-6
_MAX_HINT_S = 0.01
_FINAL_BIAS_FRACTIONS = (0.96, 0.77, 0.52, 0.23, 0.04)
_FINAL_GAIN_SHARES = (0.5, 0.15)
# Longer bursts follow only if the first leave a value open.
_FINAL_LEVELS = (1024, 12288)


def check_delay_hint(delay_hint_s: float | None) -> None:
    if delay_hint_s is not None and not 0 < delay_hint_s <= _MAX_HINT_S:
        raise InputError(
            f"The delay hint is {delay_hint_s:g} s, but it must be above 0 and at most "
            f"{_MAX_HINT_S:g}. Give it in seconds, as in 500e-6."
        )


def calibrate(
    session: Session,
    progress: Progress,
    *,
    delay_hint_s: float | None = None,
    on_fit: Callable[[Fit], None] = lambda fit: None,
) -> Calibration:
    """Measure the loop in at most 60 bursts, using nothing that the bench says of it.

    Only a delay of more than about 200 us needs the hint. Nothing is saved. Raises
    `CalibrationFailed`, or `InputError` where the bench's limits are the cause.
    """
    check_delay_hint(delay_hint_s)
    pace_s = max(delay_hint_s or 0.0, _PACED_DELAY_S)
    prober = Prober(session, progress)
    with session.capturer.at_most(MAX_BURSTS):
        surveyed = survey(prober, 8 * pace_s)
        top_a, model = prober.current_a, _untimed_model(surveyed)

        prober.stage = "Timing the echo"
        height_v = surveyed.fringe.height_v(top_a)
        steepest = math.pi / 4 - height_v / model.scope_gain_v / 2
        prober.set_bias(surveyed.fringe.bias_for(steepest, prober.bias_v, prober.bias_limits_v))
        prober.expect(surveyed.offset_v, surveyed.offset_v + height_v, margin=0.1)
        step = play_step(prober, model, 200 * pace_s)
        model = find_delay(prober, model, step_times_s(step)[1])

        for levels in _FINAL_LEVELS:
            prober.set_current(top_a)
            bursts = _final_bursts(prober, surveyed, model, levels)
            progress.step("Fitting the loop", prober.bursts, MAX_BURSTS)
            fit = fit_loop(model, bursts, progress.check)
            try:
                loop, uncertainty = stated_values(
                    fit, prober.bias_limits_v, top_a, surveyed.offset_v
                )
                break
            except TooNoisy:
                if levels == _FINAL_LEVELS[-1]:
                    raise
                model = fit.model
        model = replace(fit.model, **loop.model_dump())
        bench, (low_v, high_v) = session.bench, prober.bias_limits_v
        record = Record(
            created_utc=datetime.now(UTC).replace(microsecond=0),
            program_version=version("labrc"),
            bench=bench.path.name if bench.path else bench.name,
            source=bench.source,
            bursts=prober.bursts,
            loop=loop,
            uncertainty=uncertainty,
            flaws=_flaws(surveyed, model, bursts[0]),
            limits=Limits(
                max_vpp=bench.max_vpp, max_current_a=bench.max_current_a, min_v=low_v, max_v=high_v
            ),
            instruments=session.identities,
        )

        progress.step("Comparing the twin", prober.bursts, MAX_BURSTS)
        twin, twin_fit = check_twin(session, record, progress.nested())
    if twin.mismatch > max(2 * twin.noise, 0.01 * twin.spread):
        progress.warn(
            f"The twin misses the bench by {twin.mismatch / twin.spread:.1%} of the states' "
            "spread, which is more than twice the noise. Confirm on the bench what you find on it."
        )
    fits = (*settled_fits(surveyed, model), *timing_fits(step, bursts[0], model), twin_fit)
    for shown in fits:
        on_fit(shown)
    return Calibration(
        record=record.model_copy(update={"twin": twin, "bursts": prober.bursts}),
        fits=fits,
    )


def _untimed_model(surveyed: Survey) -> Truth:
    fringe = surveyed.fringe
    return Truth(
        v_pi_bias_v=math.pi / 2 / fringe.bias_rad_per_v,
        bias_null_v=-fringe.phase_rad / fringe.bias_rad_per_v,
        v_pi_rf_v=math.pi / 2 / fringe.drive_rad_per_v,
        threshold_a=fringe.threshold_a,
        gain_per_a=fringe.slope_v_per_a * fringe.feedback_rad_per_v,
        scope_gain_v=1 / fringe.feedback_rad_per_v,
        scope_offset_v=surveyed.offset_v,
    )


def _final_bursts(prober: Prober, surveyed: Survey, model: Truth, levels: int) -> list[Burst]:
    """Random levels of about one filter time: down the bias range, then down in current."""
    prober.stage = "Playing random drives"
    level_s = max(model.filter_time_s, model.delay_s / 200, prober.shortest_level_s)
    levels = min(levels, prober.most_levels)
    samples = min(round(8 * level_s / model.filter_time_s), 32)
    above_a = prober.current_a - surveyed.fringe.threshold_a

    def play() -> Burst:
        height_v = surveyed.fringe.height_v(prober.current_a)
        prober.expect(surveyed.offset_v, surveyed.offset_v + height_v, margin=0.06)
        return prober.play(random_levels(prober, model, levels, 0.8), level_s, samples)

    bursts = []
    for fraction in _FINAL_BIAS_FRACTIONS:
        prober.set_bias(prober.bias_at(fraction))
        bursts.append(play())
    prober.set_bias(surveyed.fringe.bias_for(0.7, prober.bias_v, prober.bias_limits_v))
    for share in _FINAL_GAIN_SHARES:
        prober.set_current(surveyed.fringe.threshold_a + share * above_a)
        bursts.append(play())
    return bursts


def _flaws(surveyed: Survey, model: Truth, burst: Burst) -> Flaws:
    bits = round(math.log2(burst.span_v / burst.step_v)) if burst.step_v else None
    return Flaws(
        noise_v=float(f"{surveyed.noise_v:.3g}"),
        clock_offset_ppm=round(float(model.clock_offset_ppm), 2),
        trigger_delay_s=round(float(model.trigger_delay_s), 11),
        adc_bits=bits and min(max(bits, 4), 16),
    )
