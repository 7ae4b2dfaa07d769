"""The study of the mask: entropy, rank and error against the share of nodes that are driven."""

from itertools import cycle

from labrc.errors import InputError
from labrc.studies.curves import averaged, method_of, subject_of
from labrc.studies.results import Curve, Line, Panel, Part
from labrc.studies.trials import Measurement, Plan, Trial, varied, with_each_mask
from labrc.tasks.stimulus import Stimulus
from labrc.views.style import METHOD_COLOURS

_FRACTIONS = [tenths / 10 for tenths in range(1, 11)]
# Near the spread of the paper's two inputs, for tasks whose own units mean nothing.
_LARGER_GAIN = 5.0
_COLOURS = [METHOD_COLOURS[method] for method in ("rrqr", "random", "greedy", "all")]


def plan_mask(name: str, stimulus: Stimulus, masks: int) -> Plan:
    """The paper does not say how it scaled its input, so each fraction runs at two scales."""
    if isinstance(stimulus.experiment.reservoir.mask, list):
        raise InputError(
            "The mask study draws its own masks, and reservoir.mask lists values. "
            'Set it to "uniform" or "binary".'
        )
    stimulus = varied(stimulus, {"readout.max_shift": 0, "readout.keep": None})
    experiment = stimulus.experiment
    in_own_units = experiment.task.name in ("lorenz", "rossler")
    gains = (1.0, float(stimulus.input_scale) if in_own_units else _LARGER_GAIN)
    stimuli = [
        masked
        for fraction in _FRACTIONS
        for masked in with_each_mask(varied(stimulus, {"reservoir.mask_fraction": fraction}), masks)
    ]

    def summarise(measurements: list[Measurement]) -> Part:
        by_gain, by_mask = [], []
        for number, gain in enumerate(gains):
            points = {"input_std": gain, "mask_fraction": _FRACTIONS}
            means, each = averaged(
                measurements[number * len(stimuli) :][: len(stimuli)], masks, points
            )
            by_gain.append(means)
            by_mask += each
        return Part(
            name=name,
            title=f"Entropy, rank and error against the mask fraction: {subject_of(experiment)}",
            caption=f"{experiment.reservoir.nodes} nodes, no shifts. "
            + method_of(experiment, masks),
            experiment=experiment,
            masks=masks,
            curves=[curve for curves in by_gain for curve in curves],
            by_mask=by_mask,
            panels=[_panels(curves) for curves in by_gain],
        )

    trials = [Trial(stimulus=masked, input_gain=gain) for gain in gains for masked in stimuli]
    return Plan(trials=trials, summarise=summarise)


def _panels(curves: list[Curve]) -> list[Panel]:
    first = curves[0]
    title = f"Input with standard deviation {first['input_std']:.2g}"

    def panel(y_label: str, lines: dict[str, list[float]]) -> Panel:
        return Panel(
            title=title,
            x_label="Mask fraction",
            y_label=y_label,
            lines=[
                Line(label=label, x=_FRACTIONS, y=y, colour=colour)
                for (label, y), colour in zip(lines.items(), cycle(_COLOURS))
            ],
            log_y=y_label == "Test NRMSE",
        )

    return [
        panel("Joint permutation entropy (nats)", {"": first["entropy"]}),
        panel("Covariance rank", {"": first["rank"]}),
        panel("Test NRMSE", {curve["target"]: curve["unshifted"] for curve in curves}),
    ]
