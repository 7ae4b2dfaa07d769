"""What a search may try: the ranges asked for, inside the bench's limits."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from labrc.acquisition.black_box import headroom_v
from labrc.acquisition.operating_point import beta_limits
from labrc.bench.session import Session
from labrc.errors import InputError
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment
from labrc.settings.loop import KnownLoop
from labrc.settings.ports import KnobSpec
from labrc.tasks.stimulus import Stimulus

Range = tuple[float, float]
Point = dict[str, float]
"""A value for each dimension of a space; the mask's are `mask.0`, `mask.1` and so on."""

ALWAYS_SEARCHED = ("beta", "phi", "rho")
RANGE_KEYS = (*ALWAYS_SEARCHED, "delay_nodes")
OPTIONAL = ("delay_nodes", "mask")
KNOB = "knobs."
"""How the name of one of the bench's own knobs starts. All of them are searched."""
_USUAL = {"beta": (0.2, 3.0), "rho": (0.05, 2.0)}
# The test rows are not looked at, and may hold a larger input than any training row.
_DRIVE_HEADROOM = 1.25
# Keeps rounding from carrying a value at the edge of a range over a limit.
_MARGIN = 1e-3


@dataclass(frozen=True, kw_only=True)
class Space:
    experiment: Experiment
    bench: Bench
    ranges: dict[str, Range]
    start: Point | None
    """The experiment's own point, unless it is outside the ranges."""

    def settings(self, point: Point) -> dict[str, float | list[float]]:
        """The keys of `[reservoir]` and the knobs that a point stands for, short enough to read."""
        values = point
        if point != self.start:
            values = {
                name: min(max(float(f"{point[name]:.4g}"), low), high)
                for name, (low, high) in self.ranges.items()
            }
        settings: dict[str, float | list[float]] = {
            key: value
            for key, value in values.items()
            if key in ALWAYS_SEARCHED or key.startswith(KNOB)
        }
        if "delay_nodes" in point:
            delay_nodes = settings["delay_nodes"] = float(point["delay_nodes"])
            loop = _loop_at(self.bench, self.experiment, delay_nodes)
            if loop.filter_time_s:
                # Hardware fixes the filter in seconds, so in nodes it follows the node time.
                filter_nodes = loop.filter_time_s / loop.delay_s * delay_nodes
                settings["filter_nodes"] = float(f"{filter_nodes:.4g}")
        if mask := [value for name, value in values.items() if name.startswith("mask.")]:
            settings["mask"] = mask
        return settings


@dataclass(frozen=True)
class _Reach:
    bench: Bench
    knobs: Mapping[str, KnobSpec]
    top_node_rate_hz: Callable[[], float]


def key_of(name: str) -> str:
    """The experiment's key for something that is searched."""
    return name if name.startswith(KNOB) else f"reservoir.{name}"


def searched_on(bench: Bench) -> tuple[str, ...]:
    """What every search on this bench turns."""
    knobs = (KNOB + name for name in bench.knobs)
    return (*(("rho",) if bench.black_box else ALWAYS_SEARCHED), *knobs)


def check_request(
    ranges: Mapping[str, Range], also: Collection[str], bench: Bench | None = None
) -> None:
    bench = bench or Bench()
    # A black box has a node time of its own.
    optional = ("mask",) if bench.black_box else OPTIONAL
    if unknown := sorted(set(also) - set(optional)):
        raise InputError(
            f"{', '.join(unknown)} cannot be added to the search. Choose from "
            f"{' and '.join(optional)}; {', '.join(searched_on(bench))} are always searched."
        )
    keys = [*searched_on(bench), *(key for key in optional if key != "mask")]
    for name, (low, high) in ranges.items():
        if name not in keys:
            raise InputError(f"{name} has no range to set. Choose from {', '.join(keys)}.")
        if not -math.inf < low <= high < math.inf:
            raise InputError(
                f"The range of {name} is {low:g}..{high:g}. Give finite numbers, the lower first."
            )
        if name == "delay_nodes" and (low % 1 or high % 1):
            raise InputError(
                f"The range of delay_nodes is {low:g}..{high:g}, but whole numbers are searched. "
                "Round its ends."
            )
        if name.startswith(KNOB):
            for end in (low, high):
                bench.knob_specs[name].require_within(end)


def search_space(
    training: Stimulus,
    experiment: Experiment,
    session: Session,
    ranges: Mapping[str, Range],
    also: Collection[str],
) -> Space:
    """A range that was asked for is refused if it passes a limit; the usual ones stop at it."""
    specs = {name: knob.spec for name, knob in session.knobs.items()}

    def top_node_rate_hz() -> float:
        return min(
            session.awg.capabilities().max_rate_hz,
            session.scope.capabilities().max_rate_hz / experiment.acquisition.samples_per_node,
        )

    return _space(
        training, experiment, _Reach(session.bench, specs, top_node_rate_hz), ranges, also
    )


def usual_ranges(
    training: Stimulus, experiment: Experiment, bench: Bench, also: Collection[str] = ()
) -> dict[str, Range]:
    """By the bench file alone. The instruments' own ranges may cut a search's shorter."""
    reach = _Reach(bench, bench.knob_specs, lambda: math.inf)
    return _space(training, experiment, reach, {}, also).ranges


def _space(
    training: Stimulus,
    experiment: Experiment,
    reach: _Reach,
    ranges: Mapping[str, Range],
    also: Collection[str],
) -> Space:
    bench, reservoir = reach.bench, experiment.reservoir
    for name, ends in ranges.items():
        for end in ends:
            experiment.changed({key_of(name): end})
    mask_peak = float(np.abs(training.mask).max())
    peak = training.masked_peak
    if "mask" in also:
        if training.channels > 1:
            raise InputError(
                f"With {training.channels} input channels the mask has {training.mask.size:,} "
                "values, and only a mask for one channel can be searched. Sweep the seed instead."
            )
        mask_peak = max(mask_peak, 1.0)
        peak = mask_peak * float(np.abs(training.inputs).max())
    if box := bench.black_box:
        found, room_v, peak_v = {}, headroom_v(box, bench), peak * box.drive_v
    else:
        loop = bench.known_loop(reservoir)
        found = {
            "beta": _beta_range(ranges, reservoir.beta, loop, reach),
            "phi": _phi_range(ranges.get("phi"), reservoir.phi, loop, reach.knobs["bias"].limits),
        }
        room_v, peak_v = bench.max_vpp / 2, peak * 2 * loop.v_pi_rf_v / math.pi
    most_rho = room_v / peak_v / _DRIVE_HEADROOM
    # Channels add up in each node, so the same drive takes a smaller rho.
    spread = math.sqrt(training.channels)
    found["rho"] = _below("rho", ranges, reservoir.rho, most_rho, "awg.max_vpp", spread)
    start: Point = {name: getattr(reservoir, name) for name in found}
    values = bench.knob_values(experiment)
    for name in (KNOB + own for own in bench.knobs):
        found[name] = _knob_range(ranges.get(name), reach.knobs[name])
        # A knob that is not set leaves the experiment with no point of its own.
        start[name] = values.get(name, math.nan)
    if "delay_nodes" in also or "delay_nodes" in ranges:
        found["delay_nodes"] = _delay_range(ranges.get("delay_nodes"), experiment, reach)
        start["delay_nodes"] = reservoir.loop_nodes
    if "mask" in also:
        for node, value in enumerate(training.mask.tolist()):
            found[f"mask.{node}"], start[f"mask.{node}"] = (-mask_peak, mask_peak), value
    inside = all(low <= start[name] <= high for name, (low, high) in found.items())
    return Space(experiment=experiment, bench=bench, ranges=found, start=start if inside else None)


def _beta_range(asked: Mapping[str, Range], start: float, loop: KnownLoop, reach: _Reach) -> Range:
    bench, attenuator = reach.bench, reach.knobs.get("attenuator")
    least, most = beta_limits(loop, bench, attenuator.limits if attenuator else None)
    if most <= 0:
        key = "current_a" if attenuator else "max_current_a"
        raise InputError(
            f"laser.{key} = {getattr(bench.laser, key) or bench.max_current_a:g} is not above the "
            f"laser's threshold, {loop.threshold_a:g} A, so there is no light. Raise it if that is "
            "safe."
        )
    limit = "attenuator.min_db" if attenuator else "laser.max_current_a"
    low, high = _below("beta", asked, start, most * (1 - 1e-9), limit)
    if "beta" in asked and low < least:
        raise InputError(
            f"The range of beta starts at {low:g}, but the most attenuation leaves "
            f"{least * (1 + _MARGIN):.4g}. Start the range there."
        )
    return min(max(low, least * (1 + _MARGIN)), high), high


def _knob_range(asked: Range | None, knob: KnobSpec) -> Range:
    """Its limits, cut to what the instrument can give."""
    low, high = knob.limits
    if asked and not low <= asked[0] <= asked[1] <= high:
        raise InputError(
            f"The range of {knob.name} is {asked[0]:g}..{asked[1]:g}, but its instrument "
            f"gives only {low:g} to {knob.amount(high)}. Keep the range within that."
        )
    return asked or (low, high)


def _below(
    name: str,
    asked: Mapping[str, Range],
    start: float,
    most: float,
    limit: str,
    spread: float = 1.0,
) -> Range:
    if name in asked:
        if asked[name][1] > most:
            raise InputError(
                f"The range of {name} ends at {asked[name][1]:g}, but {limit} lets the search go "
                f"to {most * (1 - _MARGIN):.4g}. End the range there."
            )
        return asked[name]
    low, high = (float(f"{end / spread:.2g}") for end in _USUAL[name])
    high = min(max(high, start), float(f"{most * (1 - _MARGIN):.4g}"))
    high = max(high, start) if start <= most else high
    return min(low, start, high / 4), high


def _phi_range(asked: Range | None, start: float, loop: KnownLoop, limits_v: Range) -> Range:
    low, high = sorted(map(loop.model().bias_phase, limits_v))
    if high - low >= math.pi:
        # Phi repeats every pi, so one period holds every operating point.
        centre = math.pi * round(start / math.pi)
        return asked or (centre - math.pi / 2, centre + math.pi / 2)
    middle = sum(asked) / 2 if asked else start
    turn = math.pi * round((middle - (low + high) / 2) / math.pi)
    margin = _MARGIN * (high - low)
    low, high = low + turn + margin, high + turn - margin
    if asked and not low <= asked[0] <= asked[1] <= high:
        raise InputError(
            f"The range of phi is {asked[0]:g}..{asked[1]:g}, but a bias of {limits_v[0]:g} to "
            f"{limits_v[1]:g} V reaches only {low:.4g}..{high:.4g}. Keep the range within that."
        )
    return asked or (low, high)


def _delay_range(asked: Range | None, experiment: Experiment, reach: _Reach) -> Range:
    reservoir = experiment.reservoir
    low, high = asked or (
        max(1, min(reservoir.nodes // 2, math.floor(reservoir.loop_nodes))),
        max(10 * reservoir.nodes, math.ceil(reservoir.loop_nodes)),
    )
    delay_s = _loop_at(reach.bench, experiment, high).delay_s
    most = math.floor(min(delay_s * reach.top_node_rate_hz() * (1 + 1e-9), high))
    if most < (high if asked else low):
        raise InputError(
            f"delay_nodes would be searched from {low:g} to {high:g}, but at their top rates the "
            f"AWG and the scope fit {most} nodes in the delay. Give a range that ends there, or "
            "lower acquisition.samples_per_node."
        )
    return low, min(high, most)


def _loop_at(bench: Bench, experiment: Experiment, delay_nodes: float) -> KnownLoop:
    return bench.known_loop(experiment.reservoir.model_copy(update={"delay_nodes": delay_nodes}))
