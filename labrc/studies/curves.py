"""From the measurements of many masks to curves, panels and words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrc.settings.experiment import Experiment
from labrc.studies.results import Curve, Line, Panel
from labrc.studies.trials import SELECTIONS, Measurement
from labrc.views.style import METHOD_COLOURS


def averaged(
    measurements: list[Measurement], masks: int, points: dict[str, Any]
) -> tuple[list[Curve], list[Curve]]:
    """Each target's mean curve, and its curve for each mask.

    The measurements run through the masks for one point, then through the masks for the next.
    `points` are the settings that tell the points apart.
    """
    means, by_mask = [], []
    for target, first in measurements[0].items():
        grids = {
            quantity: _by_mask([one[target][quantity] for one in measurements], masks)
            for quantity in first
        }
        mean = {quantity: grid.mean(axis=0) for quantity, grid in grids.items()}
        if "rrqr" in grids:
            mean["improvement_pct"] = _improvement_pct(mean)
            mean["improvement_std"] = _improvement_pct(grids).std(axis=0)
        means.append({"target": target, **points} | {q: row.tolist() for q, row in mean.items()})
        by_mask += [
            {"target": target, "mask": mask + 1, **points}
            | {quantity: grid[mask].tolist() for quantity, grid in grids.items()}
            for mask in range(masks)
        ]
    return means, by_mask


def _by_mask(values: list[Any], masks: int) -> NDArray[np.float64]:
    return np.array([np.ravel(values[mask::masks]) for mask in range(masks)])


def _improvement_pct(errors: dict[str, NDArray[np.float64]]) -> NDArray[np.float64]:
    """Of RRQR over random. A target that random columns fit exactly leaves nothing to improve."""
    gain, random = errors["random"] - errors["rrqr"], errors["random"]
    return 100 * np.divide(gain, random, out=np.zeros_like(gain), where=random > 0)


def selection_panels(curves: list[Curve], x_key: str, x_label: str) -> list[list[Panel]]:
    """For each target, the errors of the methods beside the improvement of RRQR."""
    rows = []
    for curve in curves:
        x = curve[x_key]
        errors = [
            Line(
                label=method,
                x=x,
                y=np.broadcast_to(curve[method], len(x)).tolist(),
                colour=METHOD_COLOURS[method],
                reference=method == "unshifted",
            )
            for method in (*SELECTIONS, "unshifted")
        ]
        improvement = Line(
            label="rrqr over random",
            x=x,
            y=curve["improvement_pct"],
            spread=curve["improvement_std"],
            colour=METHOD_COLOURS["rrqr"],
        )
        shared = {"title": curve["target"], "x_label": x_label}
        rows.append(
            [
                Panel(y_label="Test NRMSE", lines=errors, log_y=True, **shared),
                Panel(y_label="Improvement (%)", lines=[improvement], **shared),
            ]
        )
    return rows


def subject_of(experiment: Experiment) -> str:
    kinds = {"delay": "delay loop", "tanh": "leaky tanh network", "imported": "imported states"}
    return f"{experiment.task.name}, {kinds[experiment.reservoir.kind]}"


def method_of(experiment: Experiment, masks: int, source: str = "simulated") -> str:
    count = f"Mean of {masks} masks" if masks > 1 else "One mask"
    return f"{count} ({source}), ridge {experiment.readout.ridge}."
