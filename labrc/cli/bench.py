"""`labrc check` and `labrc emulate`."""

import signal
import time
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from labrc import api
from labrc.cli import options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError


def check(
    experiment: options.ExperimentFile = None,
    bench: options.BenchName = "ideal",
    settings: options.Settings = None,
    shot: Annotated[
        bool,
        typer.Option("--shot", help="Also play one burst of 0 V, and trigger and read the scope."),
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save the findings, versions and whole conversation, to share."
        ),
    ] = None,
    identifiers: Annotated[
        bool,
        typer.Option("--identifiers", help="Keep addresses and serial numbers in the report."),
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Try every instrument and report every problem.

    No output is changed, except that --shot uses the AWG and leaves it off.

    \b
    Examples:
      labrc check --bench lab.toml
      labrc check --bench lab.toml --shot
      labrc check --bench lab.toml --shot --report report.json
      labrc check my.toml --bench lab.toml --scpi-log scpi.txt
    """
    with working(as_json, scpi_log) as progress:
        options.overrides(settings)
        from labrc.acquisition.bench_check import check_bench

        loaded, loaded_bench = options.load(experiment, bench, settings)
        run_check = partial(check_bench, loaded_bench, loaded, progress, shot=shot)
        if report:
            from labrc.acquisition.check_report import reported
            from labrc.storage.files import require_apart

            require_apart(report, [experiment, loaded_bench.path, scpi_log])
            findings = reported(
                run_check, loaded_bench, report, identifiers=identifiers, force=force
            )
        elif identifiers:
            raise InputError("--identifiers has no effect without a report. Add --report FILE.")
        else:
            findings = run_check()
    statuses = {finding.status for finding in findings}
    status = 3 if "fault" in statuses else 2 if "setting" in statuses else 0
    if as_json:
        saved = {"report": report} if report else {}
        print_json({"ok": status == 0, "findings": list(map(asdict, findings)), **saved})
    else:
        width = max(10, *(len(finding.subject) for finding in findings))
        for finding in findings:
            mark = finding.status if finding.status in ("ok", "note") else "PROBLEM"
            say(f"{finding.subject:<{width}} {mark:<7} {finding.text}")
        if report:
            say(f"Saved {report}, with{'' if identifiers else 'out'} addresses and serial numbers.")
    raise typer.Exit(status)


def _family(choices: str) -> Any:
    return typer.Option(metavar="FAMILY", help=choices)


def emulate(
    write_bench: Annotated[
        Path, typer.Option(metavar="FILE", help="The bench file to write once they listen.")
    ],
    experiment: options.ExperimentFile = None,
    bench: options.BenchName = "ideal",
    awg: Annotated[
        str,
        _family(
            "trueform, trueform-33600, siglent, siglent-6000, afg, afg-31000, awg5200, awg70000 "
            "or redpitaya."
        ),
    ] = "trueform",
    scope: Annotated[
        str,
        _family(
            "infiniivision, rigol, rigol-dho, rigol-dho900, rigol-mso5000, tektronix, "
            "tektronix-mdo, lecroy, infiniium, infiniium-s, infiniivision-1000, "
            "infiniivision-2000, tektronix-mso2, siglent-sds, siglent-sds-xe, rohde-schwarz, "
            "rohde-schwarz-rtm or redpitaya."
        ),
    ] = "infiniivision",
    laser: Annotated[str, _family("thorlabs, thorlabs-cld or thorlabs-ldc.")] = "thorlabs",
    bias: Annotated[
        str, _family("keithley, e36300, dp800, keithley-2410, keithley-2450 or thorlabs-mbx.")
    ] = "keithley",
    attenuator: Annotated[
        str | None,
        _family("Adds one: keysight-attenuator, keysight-attenuator-8156a or thorlabs-mbx."),
    ] = None,
    uncalibrated: Annotated[
        bool, typer.Option("--uncalibrated", help="Leave [loop] out of the bench file.")
    ] = False,
    settings: options.Settings = None,
    force: options.Force = False,
) -> None:
    """Serve a simulated bench as SCPI instruments on loopback.

    It runs until Ctrl-C. Use the bench file from another terminal.

    \b
    Examples:
      labrc emulate --bench realistic --write-bench emulated.toml
      labrc emulate --awg siglent --scope lecroy --uncalibrated --write-bench emulated.toml
      labrc emulate --bench circuit --awg redpitaya --scope redpitaya --write-bench emulated.toml
    """
    with working() as progress:
        options.check(experiment, bench, settings)
        from labrc.bench.emulation import FAMILIES, role_of
        from labrc.settings.bench_files import load_bench
        from labrc.support.interrupts import termination_unwinds

        families = {"awg": awg, "scope": scope, "laser": laser, "bias": bias}
        families |= {"attenuator": attenuator} if attenuator else {}
        serving = api.emulate(
            write_bench,
            bench=bench,
            experiment=experiment,
            families=families,
            calibrated=not uncalibrated,
            settings=options.overrides(settings),
            force=force,
            progress=progress,
        )
        # A shell starts background jobs with Ctrl-C ignored; this one should still stop on it.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with suppress(KeyboardInterrupt), termination_unwinds(), serving:
            served = load_bench(write_bench, use_record=False)
            families.setdefault("attenuator", FAMILIES["attenuator"][0])
            name_width = max(6, *map(len, served.ports))
            width = max(14, *(len(families[role_of(served, name)]) for name in served.ports))
            for name, port in served.ports.items():
                family = families[role_of(served, name)]
                say(f"{name:<{name_width}} {family:<{width}} {port.resource}")
            say(f"Listening. Try `labrc run --bench {write_bench}`; Ctrl-C stops.")
            while True:
                time.sleep(1)
