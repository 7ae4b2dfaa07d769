"""`labrc calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from labrc.cli import options
from labrc.cli.terminal import print_json, say, working

if TYPE_CHECKING:
    from labrc.settings.calibration_record import Record


def calibrate(
    bench: options.BenchName = "ideal",
    delay_hint: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="A rough delay; needed only above about 200e-6."),
    ] = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Measure the loop, and save a dated record beside the bench file.

    Later runs use the newest record. Given as --bench, a record is the bench's simulated twin.

    \b
    Examples:
      labrc calibrate --bench lab.toml
      labrc calibrate --bench lab.toml --delay-hint 500e-6
      labrc calibrate --bench lab.toml --set bench.laser.max_current_a=0.04
    """
    with working(as_json, scpi_log) as progress:
        from labrc import calibration
        from labrc.bench.session import open_bench
        from labrc.calibration.procedure import check_delay_hint
        from labrc.calibration.saving import record_path
        from labrc.settings.bench_files import load_bench
        from labrc.settings.experiment import load_experiment
        from labrc.settings.toml_files import parse_overrides, split_overrides
        from labrc.storage.files import require_writable

        check_delay_hint(delay_hint)
        for_experiment, for_bench = split_overrides(parse_overrides(settings or ()))
        # A damaged record must not stand in the way of a new one.
        loaded = load_bench(bench, for_bench, use_record=False)
        experiment = load_experiment(None, for_experiment)
        require_writable(record_path(loaded))
        with open_bench(loaded, experiment, progress) as session:
            result = calibration.calibrate(session, progress, delay_hint_s=delay_hint)
            # Saved first, so that a fault in switching off cannot lose it.
            path, figure = calibration.save_calibration(result, loaded, progress)
    record = result.record
    if as_json:
        tables = record.model_dump(include={"loop", "uncertainty", "flaws", "twin", "bursts"})
        print_json({"record": path, "figure": figure, **tables})
        return
    say("\n".join(record_lines(record)))
    say(f"\nRecord: {path}" + (f"\nFigure: {figure}" if figure else ""))
    if loaded.path is None:
        say(f"{bench} is built in and takes no record; give the record as --bench for its twin.")


def record_lines(record: "Record") -> list[str]:
    lines = [f"{record.bench} ({record.source}), measured in {record.bursts} bursts\n"]
    for key, value in record.loop:
        lines.append(f"{key:<17}{value:>13.6g} +/- {getattr(record.uncertainty, key):.2g}")
    lines += [f"{key:<17}{value:>13.6g}" for key, value in record.flaws if value is not None]
    if twin := record.twin:
        lines.append(
            f"\nOn a fresh drive the twin's states are off by {twin.mismatch:.2g} RMS. The bench's "
            f"noise is {twin.noise:.2g}, and its states spread by {twin.spread:.2g}."
        )
    return lines
