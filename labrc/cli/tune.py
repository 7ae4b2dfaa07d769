"""`labrc tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError

if TYPE_CHECKING:
    from labrc.tuning.results import Trial, Tuning

_SHOTS, _CONFIRMING_SHOTS, _TWIN_SHOTS = 60, 10, 200


def tune(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The tuned experiment file.")
    ],
    experiment: options.ExperimentFile = None,
    bench: options.BenchName = "ideal",
    shots: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"The most shots on the bench, repeats included: {_SHOTS}, "
            f"or {_CONFIRMING_SHOTS} after the twin.",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="greedy, rrqr, random, all or unshifted.")
    ] = "greedy",
    also: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Search delay_nodes or mask too; may be repeated."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="KEY=LOW..HIGH",
            help="For beta, phi, rho, delay_nodes or knobs.NAME; one number holds it fixed. "
            "May be repeated.",
        ),
    ] = None,
    twin: Annotated[
        bool, typer.Option("--twin", help="Search the bench's twin; shoot only to confirm.")
    ] = False,
    twin_shots: Annotated[
        int | None, typer.Option(metavar="N", help=f"--twin, with N shots and not {_TWIN_SHOTS}.")
    ] = None,
    min_consistency: Annotated[
        float, typer.Option(metavar="C", help="Reject a point whose shots correlate less.")
    ] = 0.95,
    settings: options.Settings = None,
    force: options.Force = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Search for the operating point.

    Finds the beta, phi, rho and knob values with the least error on held-out training rows, and
    writes them into a copy of the experiment. Test rows are never played.

    \b
    Examples:
      labrc tune --bench realistic -o tuned.toml
      labrc tune my.toml --bench lab.toml --twin -o tuned.toml
      labrc tune --shots 200 --also mask --range beta=0.5..1.5 -o tuned.toml
    """
    with working(as_json, scpi_log) as progress:
        if twin_shots == 0:
            raise InputError("--twin-shots is 0. Leave it out to search on the bench alone.")
        twin_shots = twin_shots or (_TWIN_SHOTS if twin else 0)
        if shots is None:
            shots = _CONFIRMING_SHOTS if twin_shots else _SHOTS
        options.check(experiment, bench, settings)
        tuning = api.tune(
            experiment,
            bench=bench,
            shots=shots,
            also=[name for names in also or () for name in names.split(",")],
            output=output,
            ranges=dict(map(_parse_range, ranges or ())),
            method=method,
            twin_shots=twin_shots,
            min_consistency=min_consistency,
            settings=options.overrides(settings),
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(tuning.to_json())
    else:
        _print_tuning(tuning)


def _parse_range(text: str) -> tuple[str, tuple[float, float]]:
    key, _, ends = text.partition("=")
    low, dots, high = ends.partition("..")
    try:
        return key, (float(low), float(high if dots else low))
    except ValueError:
        raise InputError(
            f"--range {text} is not KEY=LOW..HIGH. Write it as in beta=0.5..1.5."
        ) from None


def _print_tuning(tuning: "Tuning") -> None:
    from labrc.cli.report_text import print_table

    for on_twin, place in ((True, "the twin"), (False, f"the bench ({tuning.source})")):
        if trials := [trial for trial in tuning.trials if trial.on_twin == on_twin]:
            rejected = sum(trial.rejected is not None for trial in trials)
            shots = tuning.shots(on_twin=on_twin)
            say(f"{len(trials)} points in {shots} shots on {place}; {rejected} rejected")
    keys = list(tuning.ranges)

    def row(name: str, trial: "Trial") -> list[str]:
        return [
            name,
            *(f"{trial.settings[key]:.4g}" for key in keys),
            "rejected" if trial.nrmse is None else f"{trial.nrmse:#.3g}",
            "" if trial.consistency is None else f"{trial.consistency:.5f}",
        ]

    shown = {"start": tuning.start, "tuned": tuning.best}
    print_table(
        ["", *(f">{key}" for key in keys), f">Validation NRMSE, {tuning.method}", ">Consistency"],
        [
            ["range", *(f"{low:.3g}..{high:.3g}" for low, high in tuning.ranges.values())],
            *(row(name, trial) for name, trial in shown.items() if trial),
        ],
    )
    say(f"Experiment: {tuning.output}\nGive it to `labrc run` for the error on the test rows.")
