"""Measuring a burst's start and clock rate from the markers in its trace."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from labrc.acquisition.drive import END_MARKER, MARKER_NODES, START_MARKER, Layout
from labrc.acquisition.marker_fit import MOST_POLES, Fit, Window, best_of, settled
from labrc.acquisition.marker_search import Sharpening, locate
from labrc.acquisition.sampling import GUARD_NODES
from labrc.settings.loop import KnownLoop, StatedLoop
from labrc.storage.shot import Timing
from labrc_drivers import InstrumentError, Trace

MAX_CLOCK_OFFSET = 2e-3
# Chance explains about 2/511 of the variance at one place, and under 0.1 at the best of 10^9.
_PLAIN_MATCH, _ANY_MATCH = 0.15, 0.1
_ANY_SHARPENING = ((), (0.5,), (0.9,), (0.8, 0.8), (0.8, 0.8, 0.8))
_LEAD_NODES = 16
_FARTHEST_EARLY_PATH_NODES = 1024
# A fit is late by half of an AWG's edge that it knows nothing of: too little to give it up for.
_BORNE_LATENESS_NODES = 0.1
# With no noise at all, past samples predict the next so well that the start is hardly pinned.
_DITHER = 5e-4
_HALF = MARKER_NODES / 2


class MarkersNotFound(InstrumentError):
    """The trace does not hold the drive's markers, so it cannot be turned into states."""


class EndsEarly(MarkersNotFound):
    """The response came so late that the record ends before it does."""

    lag_s = 0.0


@dataclass(frozen=True, kw_only=True)
class Response:
    """What is known of how the trace follows the drive."""

    poles: int | None
    """Of all the low-pass filters between the AWG's points and the scope."""
    is_plain: bool = False
    """Taken to be the paper's loop, until the markers show otherwise."""
    is_loop: bool = True
    edge_nodes: float = 0.0
    block_nodes: float | None = None
    """The time constant of a DC block that the scope is before."""

    @classmethod
    def of(cls, loop: StatedLoop | KnownLoop | None, node_time_s: float) -> "Response":
        """`loop` is None for a black box."""
        if loop is None:
            return cls(poles=None, is_loop=False)
        edge_nodes = (loop.awg_edge_s or 0.0) / node_time_s
        poles = (loop.filter_order or 1) + (edge_nodes > 0.03)
        block_s = None if loop.dc_block == "receiver" else loop.dc_block_time_s
        return cls(
            poles=poles if loop.filter_time_s else None,
            is_plain=poles == 1 and not loop.dc_block,
            edge_nodes=edge_nodes,
            block_nodes=block_s and block_s / node_time_s,
        )


PLAIN = Response(poles=1, is_plain=True)


def find_timing(
    trace: Trace,
    layout: Layout,
    node_time_s: float,
    filter_nodes: float,
    response: Response = PLAIN,
    warn: Callable[[str], None] = lambda text: None,
) -> Timing:
    """`node_time_s` is the nominal one. For a plain loop, `filter_nodes` may be a rough guess."""
    markers = _Markers(trace, layout, node_time_s, response)
    if not response.is_plain:
        return markers.any_timing(response.poles, filter_nodes, warn)
    return markers.plain_timing(filter_nodes) or markers.any_timing(None, filter_nodes, warn)


@dataclass(frozen=True)
class _Markers:
    trace: Trace
    layout: Layout
    node_time_s: float
    response: Response

    def plain_timing(self, filter_nodes: float) -> Timing | None:
        """None if the trace does not bear the model out."""
        try:
            found_s = self._locate([(math.exp(-1 / filter_nodes),)], _PLAIN_MATCH)
        except EndsEarly:
            raise
        except MarkersNotFound:
            return None
        lag_nodes = 0.25 + 0.4 * math.exp(-2 * filter_nodes)
        centres_s = found_s + (lag_nodes + _HALF) * self.node_time_s
        measured_s = self.node_time_s
        for _ in range(3):
            assumed_s, fits = measured_s, []
            windows = self._windows(centres_s, assumed_s, 0)
            for window in windows:
                fits.append(settled(window.plain, window.plain(0.0, filter_nodes)))
                filter_nodes = fits[-1].filter_nodes
            if max(abs(fit.shift) for fit in fits) > 1.5:
                return None
            centres_s += [fit.shift * assumed_s for fit in fits]
            measured_s = self._node_time_s(centres_s)
            # A marker's centre hardly depends on the rate, so only a large offset needs a refit.
            if abs(measured_s / assumed_s - 1) < 1e-4:
                break
        if _is_late(windows[0], fits[0]):
            return None
        filter_nodes = math.sqrt(fits[0].filter_nodes * fits[1].filter_nodes)
        return self._timing(centres_s, filter_nodes, windows, fits)

    def any_timing(
        self, poles: int | None, filter_nodes: float, warn: Callable[[str], None]
    ) -> Timing:
        """With `poles`, the filter is known. Without, nothing is, and the start errs early."""
        centres_s = self._locate(_ANY_SHARPENING, _ANY_MATCH) + (0.5 + _HALF) * self.node_time_s
        measured_s, smooth_nodes = self.node_time_s, filter_nodes + self.response.edge_nodes
        if abs(self._node_time_s(centres_s) - measured_s) * self._between_nodes > 2 * measured_s:
            measured_s = self._node_time_s(centres_s)
        for _ in range(3):
            assumed_s = measured_s
            first, last = windows = self._windows(centres_s, assumed_s, _LEAD_NODES, _DITHER)
            orders = [_fit_known(first, poles, smooth_nodes)] if poles else _fit_orders(first)
            start = best_of(orders)
            end = _fit_near(last, start)
            starts_s = centres_s + np.array([start.shift, end.shift]) * assumed_s
            measured_s = self._node_time_s(starts_s)
            if abs(measured_s / assumed_s - 1) < 5e-5:
                break
        if poles and _is_late(first, start):
            return self.any_timing(None, filter_nodes, warn)
        if poles is None:
            filter_nodes = start.filter_nodes
            # Orders that fit alike share the say, so that noise cannot flip a shot between them.
            weights = [((start.misfit + 1e-300) / (fit.misfit + 1e-300)) ** 50 for fit in orders]
            offset = float(np.average([fit.shift for fit in orders], weights=weights)) - start.shift
            offset = self._surely_before(centres_s, assumed_s, (start, end), offset, warn)
            starts_s += offset * assumed_s
        sample_nodes = self.trace.dt_s / measured_s
        if (smooth_nodes if poles else filter_nodes) < 0.6 * sample_nodes:
            # An edge that falls between two samples may be anywhere between them.
            starts_s -= self.trace.dt_s
        return self._timing(starts_s, filter_nodes, windows, (start, end))

    def _surely_before(
        self,
        centres_s: np.ndarray,
        node_time_s: float,
        fits: Sequence[Fit],
        offset: float,
        warn: Callable[[str], None],
    ) -> float:
        """`offset` from the fits' starts, or an earlier one if a marker shows before then."""
        # In a loop, what comes a whole fibre early is pick-up, and no part of the reservoir. The
        # end marker has only a short quiet before it.
        reaches = (2 if self.response.is_loop else _FARTHEST_EARLY_PATH_NODES, 2)
        earliest = offset
        for which, (fit, reach) in enumerate(zip(fits, reaches, strict=True)):
            window = self._windows(centres_s, node_time_s, _LEAD_NODES + reach)[which]
            undithered = window.general(fit.shift, fit.stage_nodes, fit.poles)
            safe = window.first_sign(undithered, fit.shift + earliest - GUARD_NODES, reach)
            earliest = earliest if safe is None else safe - fit.shift
        if offset - earliest > 0.5:
            warn(
                f"The trace shows the drive {offset - earliest:.2g} node times before its main "
                "response. States are timed by that first sign, so that none holds any of the "
                "next input. If it is pick-up between the cables, shield them."
            )
        return earliest

    @property
    def _between_nodes(self) -> int:
        return self.layout.end_marker - self.layout.start_marker

    def _node_time_s(self, centres_s: np.ndarray) -> float:
        return float(centres_s[1] - centres_s[0]) / self._between_nodes

    def _windows(
        self, centres_s: np.ndarray, node_time_s: float, lead_nodes: float, dither: float = 0.0
    ) -> list[Window]:
        rest = (node_time_s, self.layout.echo_nodes, lead_nodes, dither, self.response.block_nodes)
        return [
            Window(self.trace, marker, centre_s - _HALF * node_time_s, *rest)
            for marker, centre_s in zip((START_MARKER, END_MARKER), centres_s, strict=True)
        ]

    def _locate(self, sharpenings: Sequence[Sharpening], least_match: float) -> np.ndarray:
        """Where each marker matches best."""
        trace, node_time_s = self.trace, self.node_time_s
        end_s = trace.t0_s + len(trace.codes) * trace.dt_s
        whole = (trace.t0_s, end_s)
        first = locate(trace, START_MARKER, whole, node_time_s, sharpenings, least_match)
        if first is None:
            raise MarkersNotFound(
                "The start marker is not in the scope's trace. "
                + (
                    "Check that there is light, that the AWG reaches the modulator and the "
                    "receiver the scope, and that the loop is not oscillating (lower "
                    "reservoir.beta)."
                    if self.response.is_loop
                    else "Check that the AWG reaches the reservoir and the reservoir the scope, "
                    "that it responds at these knob values and this drive, and that "
                    "black_box.node_time_s is not far shorter than its response."
                )
            )
        between_s = self._between_nodes * node_time_s
        slack_s = MAX_CLOCK_OFFSET * between_s + 4 * node_time_s
        due_s = first[0] + between_s
        about = (due_s - slack_s, due_s + slack_s)
        # Few places are tried here, so a fainter match is as sure.
        last = locate(trace, END_MARKER, about, node_time_s, [first[1]], 0.8 * least_match)
        if last is not None:
            return np.array([first[0], last[0]])
        lasting = "light stayed on" if self.response.is_loop else "reservoir responds to the end"
        is_cut = due_s + slack_s + MARKER_NODES * node_time_s > end_s
        error = (EndsEarly if is_cut else MarkersNotFound)(
            f"The end marker is not in the scope's trace near {due_s:.6g} s; the trace ends at "
            f"{end_s:.6g} s. Check that the whole burst is recorded, that the "
            f"{lasting}, "
            f"and that the AWG's rate is right to {MAX_CLOCK_OFFSET:.1%}."
        )
        if isinstance(error, EndsEarly):
            error.lag_s = first[0] - (self.layout.start_marker - 8) * node_time_s
        raise error

    def _timing(
        self,
        centres_s: np.ndarray,
        filter_nodes: float,
        windows: Sequence[Window],
        fits: Sequence[Fit],
    ) -> Timing:
        measured_s = self._node_time_s(centres_s)
        to_data_nodes = self.layout.data - self.layout.start_marker - _HALF
        return Timing(
            start_s=float(centres_s[0]) + to_data_nodes * measured_s,
            node_time_s=measured_s,
            clock_offset_ppm=(self.node_time_s / measured_s - 1) * 1e6,
            filter_nodes=filter_nodes,
            marker_fit=min(map(Window.explained, windows, fits)),
        )


def _is_late(window: Window, fit: Fit) -> bool:
    """Whether the trace belies what was taken for known."""
    return window.first_sign(fit, fit.shift - _BORNE_LATENESS_NODES, 1) is not None


def _fit_known(window: Window, poles: int, filter_nodes: float) -> Fit:
    model = partial(window.general, poles=poles)
    rough = best_of(model(shift, filter_nodes / poles) for shift in np.arange(-6, 1.1, 0.5))
    return _fit_near(window, rough)


def _fit_near(window: Window, like: Fit) -> Fit:
    """The shift alone, within a node of that of `like`."""
    model = partial(window.general, poles=like.poles)
    near = (model(like.shift + off, like.stage_nodes) for off in np.arange(-4, 5) / 5)
    return settled(model, best_of(near), hold_filter=True)


def _fit_orders(window: Window) -> list[Fit]:
    """With one pole more each time, for as long as that helps."""
    rough = best_of(window.general(shift, 0.3, 1) for shift in np.arange(-6, 1.1, 0.5)).shift
    guesses = [(rough + off, stage) for off in (-0.2, 0, 0.2) for stage in (0.07, 0.3, 1)]
    fits: list[Fit] = []
    for poles in range(1, MOST_POLES + 1):
        model = partial(window.general, poles=poles)
        fits.append(fit := settled(model, best_of(model(*guess) for guess in guesses)))
        if fit.misfit > 1.1 * best_of(fits).misfit:
            break
        stage = fit.stage_nodes * poles / (poles + 1)
        guesses = [(fit.shift - back, stage) for back in (0.05, 0.2, 0.5)]
    return fits
