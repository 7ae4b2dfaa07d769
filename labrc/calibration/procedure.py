"""The calibration, step by step."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from labrc.bench.session import Session
from labrc.calibration.curves import bias_fit, echo_fit, light_fit, response_fit, trace_fits
from labrc.calibration.final_bursts import Final, measure_and_fit, measure_light_noise
from labrc.calibration.first_light import Lookout
from labrc.calibration.probing import MAX_BURSTS, Burst, Prober
from labrc.calibration.result import Calibration, Fit, NoModel, points_only
from labrc.calibration.survey import Survey, require_whole_fringe, survey
from labrc.calibration.twin_check import check_twin
from labrc.calibration.uncertainty import stated_values
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.settings.calibration_record import Flaws, Limits, Record
from labrc.settings.calibration_words import twin_verdict
from labrc.settings.experiment import load_experiment
from labrc.settings.loop import Loop

# The first drives are paced for this delay, and serve for up to twice as much.
_PACED_DELAY_S = 100e-6
_LEVELS_PER_PACED_DELAY = 16
_MAX_HINT_S = 0.01
_LONGER = 12
_BURSTS_TO_COMPARE, _BURSTS_TO_FINISH = 4, 20
# A twin is trusted if it is within this share of the states' spread, or this many times the noise.
_TRUSTED_SHARE, _TRUSTED_NOISES = 0.05, 2.0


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
    """Measure the loop in at most 80 bursts, using nothing that the bench says of it.

    Only a delay of more than about 200 us needs the hint. `on_fit` gets each plot as its data
    come in. Nothing is saved. A loop that no model fits gives a record whose twin is not trusted.
    A fault raises `CalibrationFailed`, or `InputError` where the bench's limits are the cause.
    """
    check_delay_hint(delay_hint_s)
    if session.bench.black_box:
        raise InputError(
            f"{session.bench.name} is a black box, so it has no loop to calibrate. "
            "`labrc tune` searches its knobs."
        )
    session.set_own_knobs(load_experiment(None), progress)
    pace_s = max(delay_hint_s or 0.0, _PACED_DELAY_S)
    prober = Prober(session, progress, on_fit)
    with session.capturer.at_most(MAX_BURSTS):
        lookout = Lookout(prober, pace_s / _LEVELS_PER_PACED_DELAY)
        try:
            first = lookout.find_light()
            surveyed = survey(prober, first, lookout.offset_v, delay_hint_s or 0.0, 2 * pace_s)
            result = _calibrated(session, prober, surveyed, lookout.offset_v, progress)
        except NoModel as error:
            lookout.require_headroom()
            result = _without_model(session, prober, lookout, error)
            progress.warn(f"{error} {twin_verdict(result.record)}")
    for fit in result.fits:
        on_fit(fit)
    return result


def _calibrated(
    session: Session, prober: Prober, surveyed: Survey, dark_v: float, progress: Progress
) -> Calibration:
    final = measure_and_fit(prober, surveyed.model, surveyed.top, 1)
    if _is_worth_repeating(final, prober, dark_v):
        final = measure_and_fit(prober, final.fit.model, surveyed.top, _LONGER)
    require_whole_fringe(final.fit.model, prober.bias_limits_v, 0.01 + final.fit.unexplained)
    fit, intensity_noise = measure_light_noise(prober, final.fit, surveyed.top)
    model, stated = fit.model, stated_values(fit, prober, dark_v)
    awg = session.awg.capabilities()
    has_ramps = model.has_ramps and awg.points_per_step > 1
    record = _record(
        session,
        prober,
        loop=stated.loop,
        uncertainty=stated.uncertainty,
        parts=stated.parts,
        parts_uncertainty=stated.parts_uncertainty,
        flaws=Flaws(
            noise_v=float(f"{prober.noise_v:.3g}"),
            clock_offset_ppm=round(float(model.clock_ppm), 2),
            trigger_delay_s=round(stated.trigger_delay_s, 12),
            adc_bits=_adc_bits(fit.bursts[0]),
            intensity_noise=float(f"{intensity_noise:.2g}") or None,
            awg_clock_hz=awg.clock_hz,
            awg_points_per_step=awg.points_per_step if has_ramps else None,
            awg_max_rate_hz=awg.max_rate_hz if has_ramps else None,
        ),
    )
    if stated.left_open:
        progress.warn(
            f"Noise leaves {', '.join(stated.left_open)} rough; see their uncertainties. The loop "
            f"reached a gain of {model.beta(surveyed.top):.2g}. Cut the noise, or allow more "
            "light or drive if that is safe."
        )
    assert stated.loop.bias_null_v is not None
    trace, residual = trace_fits(fit.bursts[0], model)
    fits = [
        light_fit(model, sorted({burst.light for burst in fit.bursts}), stated.law, prober.light),
        bias_fit(model, surveyed.scan, stated.loop.bias_null_v),
        response_fit(final.small, model.lag_s, model),
        echo_fit(final.small, model),
        trace,
    ]
    prober.begin("Comparing the twin")
    is_trusted, twin = fit.unexplained < _TRUSTED_SHARE, None
    has_room = prober.bursts <= MAX_BURSTS - _BURSTS_TO_COMPARE
    if has_room and (checked := check_twin(session, record, progress.nested())):
        twin, twin_fit = checked
        fits.append(twin_fit)
        noise = _TRUSTED_NOISES * twin.noise
        is_trusted = twin.mismatch <= max(noise, _TRUSTED_SHARE * twin.spread)
        if is_trusted and twin.mismatch > max(noise, 0.01 * twin.spread):
            progress.warn(
                f"The twin misses the bench by {twin.mismatch / twin.spread:.1%} of the states' "
                "spread, which is more than twice the noise. Confirm on the bench what you find "
                "on it."
            )
    changes = {"twin": twin, "twin_trusted": bool(is_trusted), "bursts": prober.bursts}
    record = record.model_copy(update=changes)
    if not is_trusted:
        fits.append(residual)
        progress.warn(twin_verdict(record))
    return Calibration(record=record, fits=tuple(fits))


def _is_worth_repeating(final: Final, prober: Prober, dark_v: float) -> bool:
    first = final.fit.bursts[0]
    return (
        bool(stated_values(final.fit, prober, dark_v).left_open)
        and prober.most_levels(first.level_s) > 2 * len(first.levels_v)
        and prober.bursts <= MAX_BURSTS - _BURSTS_TO_FINISH
    )


def _without_model(
    session: Session, prober: Prober, lookout: Lookout, error: NoModel
) -> Calibration:
    """Only what was measured in the dark is sure."""
    dark = lookout.dark
    record = _record(
        session,
        prober,
        twin_trusted=False,
        loop=Loop(scope_offset_v=round(lookout.offset_v, 6)),
        uncertainty=Loop(scope_offset_v=float(f"{max(prober.noise_v, dark.step_v, 1e-6):.2g}")),
        flaws=Flaws(
            noise_v=float(f"{prober.noise_v:.3g}"),
            clock_offset_ppm=0.0,
            trigger_delay_s=0.0,
            adc_bits=_adc_bits(dark),
        ),
    )
    shown = slice(None, None, 1 + len(dark.volts) // 2000)
    times_us, volts = dark.times_s[shown] * 1e6, dark.volts[shown]
    in_the_dark = points_only("random", "Laser at 0 A", "Time (us)", "Scope (V)", times_us, volts)
    return Calibration(record=record, fits=error.fits or (in_the_dark,))


def _record(session: Session, prober: Prober, **measured: Any) -> Record:
    bench, (low_v, high_v) = session.bench, prober.bias_limits_v
    return Record(
        created_utc=datetime.now(UTC).replace(microsecond=0),
        program_version=version("labrc"),
        bench=bench.path.name if bench.path else bench.name,
        source=bench.source,
        bursts=prober.bursts,
        limits=Limits(
            max_vpp=bench.max_vpp,
            max_current_a=bench.max_current_a,
            min_v=low_v,
            max_v=high_v,
            min_db=session.attenuator.limits[0] if session.attenuator else None,
        ),
        instruments=session.identities,
        **measured,
    )


def _adc_bits(burst: Burst) -> int | None:
    return min(max(round(math.log2(burst.span_v / burst.step_v)), 4), 16) if burst.step_v else None
