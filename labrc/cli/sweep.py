"""`labrc sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError

if TYPE_CHECKING:
    from labrc.sweeps.results import PointResult, Sweep

_MOST_ROWS = 40
_MOST_TARGETS = 4


def sweep(
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=V1,V2,...", help="A setting and its values; repeat for a grid."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ],
    experiment: options.ExperimentFile = None,
    bench: options.BenchName = "ideal",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The one that is printed, and shown in a heat map.")
    ] = "greedy",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Move files of other settings to DIR/earlier.")
    ] = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Record a grid of settings, with a table and a figure.

    The same command resumes a sweep and retries its failed points. Besides single values, 1..10
    is the whole numbers, 0.2..1/5 is five even steps and 0.01..1/5log five logarithmic ones.

    \b
    Examples:
      labrc sweep --vary reservoir.beta=0.4,0.8,1.2 -o beta
      labrc sweep --vary reservoir.beta=0.4..1.6/7 --vary reservoir.phi=-0.6..0.6/7 -o map
      labrc sweep --bench realistic --vary bench.simulated.noise_v=1e-5..1e-2/7log -o noise
      labrc sweep my.toml --vary seed=1..100 --scheduler tcp://HOST:8786 -o seeds
    """
    with working(as_json, scpi_log) as progress:
        options.check(experiment, bench, settings)
        from labrc.sweeps.values import parse_vary

        grid, overrides = parse_vary(vary), options.overrides(settings)
        if both := sorted(grid.keys() & overrides.keys()):
            raise InputError(f"{both[0]} has both --set and --vary. Leave one out.")
        result = api.sweep(
            experiment,
            vary=grid,
            bench=bench,
            output=output,
            settings=overrides,
            method=method,
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if as_json:
        print_json(result.to_json())
    else:
        _print_sweep(result, method)
    if result.failed:
        raise typer.Exit(3 if any(point.instrument_fault for point in result.failed) else 2)


def _print_sweep(result: "Sweep", method: str) -> None:
    from labrc.cli.report_text import print_table
    from labrc.sweeps.plan import label_of
    from labrc.sweeps.values import value_text
    from labrc.views.style import percent

    points, failed, targets = result.points, result.failed, result.targets
    averaged = len(targets) > _MOST_TARGETS
    by_accuracy = targets == result.classified

    def errors(point: "PointResult") -> list[str]:
        if not point.nrmse:
            return ["failed"]
        if by_accuracy:
            return [
                percent(point.accuracy[t, method]) if (t, method) in point.accuracy else ""
                for t in targets
            ]
        own = {target: nrmse for (target, name), nrmse in point.nrmse.items() if name == method}
        if averaged:
            return [f"{sum(own.values()) / len(own):#.3g}"]
        return [f"{own[target]:#.3g}" if target in own else "" for target in targets]

    resumed = sum(point.resumed for point in points)
    say(
        f"{len(points) - len(failed)} of {len(points)} points ({result.source})"
        + (f"; {resumed} were already recorded" if resumed else "")
    )
    if targets:
        say(f"Test {'accuracy' if by_accuracy else 'NRMSE'} of {method}:")
        headings = [*result.vary, *([f"mean of {len(targets)} targets"] if averaged else targets)]
        print_table(
            [f">{heading}" for heading in headings],
            (
                [*(f"{value_text(value):.40}" for value in point.values.values()), *errors(point)]
                for point in points[:_MOST_ROWS]
            ),
        )
        if len(points) > _MOST_ROWS:
            say(f"The table has {len(points) - _MOST_ROWS} more points.")
    for point in failed[:_MOST_ROWS]:
        say(f"Failed at {label_of(point.values)}: {point.error}")
    if failed:
        say(f"{len(failed)} failed. The same command tries them again.")
    say(f"Table:  {result.table}")
    if result.figure:
        say(f"Figure: {result.figure}")
