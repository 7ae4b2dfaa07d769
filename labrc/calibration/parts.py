"""Choosing the simplest set of parts that explains the bursts."""

from collections.abc import Iterator
from dataclasses import replace

from labrc.calibration.joint_fit import Fitter, LoopFit
from labrc.calibration.model import Model
from labrc_simulator.filters import MAX_ORDER
from labrc_simulator.truth import DcBlock, FilterShape

# A part must cut the cost by this share, and by so many times what chance would.
_WORTH = 0.005
_CHANCE = 40
_FAR_OFF = 30
_SHAPES: tuple[FilterShape, ...] = ("bessel", "butterworth")
_SOFT_PARTS = ("edge_s", "softness", "leak")
_NEXT_TO_NOTHING = 1e-4
_MAX_ROUNDS = 4


def with_soft_parts(model: Model) -> Model:
    """With a little of each part that can be had in any amount, so that a fit can size it."""
    leak = 0.0 if model.block == "receiver" else 1e-3
    return replace(model, edge_s=model.edge_s or model.filter_s / 5, softness=0.01, leak=leak)


def _price(fit: LoopFit) -> float:
    model = fit.model
    parts = sum(bool(getattr(model, name)) for name in _SOFT_PARTS) + model.order - 1
    parts += bool(model.block) + (model.block == "modulator") + (not model.has_ramps)
    return fit.cost * (1 + _WORTH + _CHANCE / fit.samples) ** parts


def _other_filters(model: Model) -> Iterator[Model]:
    for order in range(1, MAX_ORDER + 1):
        for shape in _SHAPES[: min(order, 2)]:
            if (order, shape) != (model.order, model.shape):
                yield replace(model, order=order, shape=shape)


def best_filter(fitter: Fitter, fit: LoopFit) -> LoopFit:
    """Every filter gets a rough fit, and the most promising a full one."""
    tried = {(fit.model.order, fit.model.shape)}
    for _ in range(_MAX_ROUNDS):
        untried = [m for m in _other_filters(fit.model) if (m.order, m.shape) not in tried]
        rough = [fitter.fit_rival(model, fit) for model in untried]
        if not rough or _price(best := min(rough, key=_price)) > 1.5 * _price(fit):
            break
        tried.add((best.model.order, best.model.shape))
        best = fitter.fit(best.model, to_beat=fit.cost)
        if _price(best) >= _price(fit):
            break
        fit = best
    return fit


def best_block(fitter: Fitter, fit: LoopFit, places: tuple[DcBlock | None, ...]) -> LoopFit:
    """A block at the receiver has shown in the scope's resting level; the others may be slow."""
    if fit.model.block == "receiver":
        return fit
    for place in [place for place in places if place != fit.model.block]:
        model = fit.model
        rival = replace(model, block=place)
        if (place is None) != (model.block is None):
            # A block takes the mean of the feedback out of the phase.
            lights = [model.heights_v[burst.light] for burst in fitter.bursts]
            mean_rad = model.feedback_rad_per_v * sum(lights) / len(lights) / 2
            rival = replace(
                rival,
                phase_rad=model.phase_rad + (mean_rad if place else -mean_rad),
                block_per_s=0.3 / fitter.longest_s,
            )
        # Most rivals are so far off that a rough fit shows it.
        if fitter.fit_rival(rival, fit).cost < _FAR_OFF * fit.cost:
            fit = min(fit, fitter.fit(rival, steps=6, to_beat=fit.cost), key=_price)
    return fit


def best_ramps(fitter: Fitter, fit: LoopFit) -> LoopFit:
    """A driver may ask for several points to a level for another reason than ramps."""
    if not any(burst.ramp_points for burst in fitter.bursts):
        return fit
    rival = replace(fit.model, has_ramps=not fit.model.has_ramps)
    return min(fit, fitter.fit_rival(rival, fit), key=_price)


def simplest(fitter: Fitter, fit: LoopFit) -> LoopFit:
    """Drop each part that does not earn its place."""
    error = fit.covariance()
    for name in _SOFT_PARTS:
        if size := getattr(fit.model, name):
            rival = fitter.fit_rival(replace(fit.model, **{name: 0.0}), fit)  # type: ignore[arg-type]
            # Without its last part a loop has another solver, whose cost differs a little.
            is_idle = size < 3 * error({name: 1.0}) and rival.cost < 1.5 * fit.cost
            is_idle |= size < _NEXT_TO_NOTHING * (fit.model.filter_s if name == "edge_s" else 1)
            fit = rival if is_idle else min(fit, rival, key=_price)
    return fit


def with_ceiling(fitter: Fitter, fit: LoopFit) -> LoopFit | None:
    """The fit with a saturated receiver, if that explains far more."""
    model, light = fit.model, max(burst.light for burst in fitter.bursts)
    height_v, best = model.heights_v[light], fit
    for share in (0.8, 0.45, 0.15):
        heights_v = model.heights_v | {light: 0.95 * height_v / share}
        rival = replace(model, heights_v=heights_v, ceiling_v=0.95 * height_v)
        if len({burst.light for burst in fitter.bursts}) == 1:
            rival = replace(rival, feedback_rad_per_v=0.0)
        found = fitter.fit(rival, steps=10, to_beat=best.cost)
        best = min(best, found, key=lambda fit: fit.cost)
    is_cut = 0 < best.model.ceiling_v < 0.93 * best.model.heights_v[light]
    return best if is_cut and best.unexplained < 0.6 * fit.unexplained else None
