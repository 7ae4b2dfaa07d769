"""What makes two sets of states come from the same reservoir."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.errors import InputError
from labrc.settings.bench import LOOP_ONLY_KEYS
from labrc.settings.experiment import Experiment
from labrc.settings.toml_files import flattened
from labrc.storage.recording import Recording
from labrc.tasks.stimulus import channel_count

# Clocks and calibrations of one loop agree far better than this.
_NODE_TIME_TOLERANCE = 0.01
# On a stepped clock the node time stays, so each new calibration moves delay_nodes a little.
_STEPPED_DELAY_TOLERANCE = 2e-3
_UNIT_NAMES = {"v": "units of v", "volt": "volts at the scope"}
# The mask is compared by its values, however it was drawn.
_MASK_KEYS = ("reservoir.mask", "reservoir.mask_fraction")


@dataclass(frozen=True, kw_only=True, eq=False)
class ReservoirIdentity:
    experiment: Experiment
    mask: NDArray[np.float64]
    """NaN for imported states."""
    source: str
    state_unit: str = ""
    node_time_s: float = math.nan
    """NaN where there is no loop."""
    node_names: str = ""
    """The columns of imported states, one a line."""
    awg_clock_hz: float = 0.0
    """0 unless the node time is whole ticks of this clock."""
    drive_v: float = 0.0
    """A black box's, with its offset; 0 for any other reservoir."""
    offset_v: float = 0.0

    @classmethod
    def of(cls, recording: Recording, experiment: Experiment | None = None) -> "ReservoirIdentity":
        """With `delay_nodes` as it was played, which a stepped clock may have moved."""
        experiment = experiment or recording.experiment
        if played := recording.played_delay_nodes:
            experiment = experiment.changed({"reservoir.delay_nodes": played})
        if knobs := recording.knob_values:
            experiment = experiment.changed({f"knobs.{k}": value for k, value in knobs.items()})
        box = recording.origin.black_box
        details = recording.shot_details[0] if recording.shot_details else {}
        times_s = [timing.node_time_s for shot in recording.timings for timing in shot]
        return cls(
            experiment=experiment,
            mask=recording.stimulus.mask,
            source=recording.origin.source,
            state_unit=recording.state_unit,
            node_time_s=times_s[0] if times_s else math.nan,
            node_names=str(details.get("imported_columns", "")),
            awg_clock_hz=float(details.get("awg_clock_hz", 0.0)),
            drive_v=box.drive_v if box else 0.0,
            offset_v=box.offset_v if box else 0.0,
        )

    @property
    def operating_point(self) -> dict[str, Any]:
        """Every setting that shapes the states, but for the mask."""
        settings = flattened(self.experiment.resolved().values())
        wanted = ["reservoir.", "acquisition.sample_at", "knobs."]
        if self.experiment.reservoir.kind == "tanh":
            # It draws the network's matrix.
            wanted.append("seed")
        idle = (*_MASK_KEYS, *LOOP_ONLY_KEYS) if self.drive_v else _MASK_KEYS
        return {
            key: value
            for key, value in settings.items()
            if key.startswith(tuple(wanted)) and key not in idle
        }

    def require_same(self, other: "ReservoirIdentity", name: str) -> None:
        """`self` trained the readout, and `other`, which the user knows as `name`, is to use it."""
        if not (differences := self._differences(other)):
            return
        cure = "Train a readout on that data"
        if self.experiment.reservoir.kind != "imported":
            cure += (
                ", or record fresh data on the readout's own reservoir with "
                "`labrc predict READOUT --bench BENCH`"
            )
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise InputError(f"{name} is not the reservoir that trained the readout:{listed}\n{cure}.")

    def _differences(self, other: "ReservoirIdentity") -> list[str]:
        mine, theirs = self.operating_point, other.operating_point
        for key in ("reservoir.kind", "reservoir.nodes"):
            if mine[key] != theirs[key]:
                return [f"{key} is {theirs[key]}, not {mine[key]}"]
        delays = self.experiment.reservoir.loop_nodes, other.experiment.reservoir.loop_nodes
        if other.awg_clock_hz and math.isclose(*delays, rel_tol=_STEPPED_DELAY_TOLERANCE):
            for point in (mine, theirs):
                point.pop("reservoir.delay_nodes", None)
        if bool(self.drive_v) != bool(other.drive_v):
            kinds = ("a black box", "a loop")[:: 1 if other.drive_v else -1]
            return ["it is {}, not {}".format(*kinds)]
        for point, one in ((mine, self), (theirs, other)):
            point |= {"black_box.drive_v": one.drive_v, "black_box.offset_v": one.offset_v}
        found = [
            f"{key} is {theirs.get(key, 'unset')}, not {mine.get(key, 'unset')}"
            for key in mine | theirs
            if not _alike(mine.get(key), theirs.get(key))
        ]
        if self.mask.shape != other.mask.shape:
            counts = (channel_count(other.mask), channel_count(self.mask))
            found.append("the input has {} channel(s), not {}".format(*counts))
        elif (apart := ~np.isclose(self.mask, other.mask, 0, 1e-9, equal_nan=True)).any():
            first, seeds = (
                tuple(np.argwhere(apart)[0]),
                (other.experiment.seed, self.experiment.seed),
            )
            found.append(
                f"the mask differs at {apart.reshape(len(apart), -1).any(axis=1).sum()} of "
                f"{len(apart)} nodes: node {first[0]} is "
                f"{other.mask[first]:.6g}, not {self.mask[first]:.6g}"
                + (" (the seed, {} and not {}, draws it)".format(*seeds) * (seeds[0] != seeds[1]))
            )
        tops_hz = (other.experiment.task.top_hz, self.experiment.task.top_hz)
        if tops_hz[0] != tops_hz[1]:
            found.append("task.top_hz is {:g}, not {:g}".format(*tops_hz))
        if self.state_unit != other.state_unit:
            units = (_UNIT_NAMES.get(one.state_unit, "no stated unit") for one in (other, self))
            found.append("the states are in {}, not {} (see loop.scope_gain_v)".format(*units))
        if abs(other.node_time_s / self.node_time_s - 1) > _NODE_TIME_TOLERANCE:
            found.append(f"the node time is {other.node_time_s:.4g} s, not {self.node_time_s:.4g}")
        names, other_names = self.node_names.split("\n"), other.node_names.split("\n")
        if names != other_names and sorted(names) == sorted(other_names):
            found.append("the same columns were imported as nodes, but in another order")
        return found


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    # Only a bench knows a knob's unit, so a value that has one is weighed when the bench is known.
    return bool(one == other) or {type(one), type(other)} == {float, str}
