"""`labrc stop`."""

from typing import Annotated

import typer

from labrc.cli import options
from labrc.cli.terminal import print_json, say, working


def stop(
    bench: Annotated[str, typer.Option("--bench", metavar="BENCH", help="The bench file.")],
    as_json: options.Json = False,
    scpi_log: options.ScpiLog = None,
) -> None:
    """Switch every output off, light first.

    It works while another labrc holds the bench, and ends that one's work. The exit status is 3
    if an output could not be reached, as a manual one cannot.

    \b
    Examples:
      labrc stop --bench lab.toml
      labrc stop --bench lab.toml --json
    """
    with working(as_json, scpi_log):
        from labrc.bench.stop_bench import stop_bench
        from labrc.bench.switch import MAY_BE_ON, Reading
        from labrc.settings.bench_files import load_bench
        from labrc.support.interrupts import interrupts_held

        # A damaged calibration record must not stand in the way.
        loaded = load_bench(bench, use_record=False)
        readings: dict[str, Reading] = {}
        outputs = []
        with interrupts_held():
            under_way = stop_bench(loaded, readings.__setitem__)
            others = [name for name in loaded.ports if name not in (*under_way.done, "scope")]
            for name in (*under_way.done, *others):
                state, confirmed = loaded.port(name).resource, None
                if name in under_way.done:
                    under_way.done[name].wait()
                    reading = readings.get(name, Reading(MAY_BE_ON))
                    confirmed = reading.confirmed
                    state = "unconfirmed" if reading.state == "manual" else reading.state
                has_no_off = getattr(loaded.port(name), "kind", None) == "parameter"
                wording = "safe" if state == "off" and has_no_off else state
                text = under_way.problems.get(name) or _TEXTS[wording].format(confirmed)
                when = confirmed and confirmed.isoformat(timespec="seconds")
                outputs.append({"output": name, "state": state, "confirmed": when, "text": text})
                if not as_json:
                    say(f"{name:<12} {text}")
    is_safe = not under_way.problems and all(one["state"] != "manual" for one in outputs)
    if as_json:
        print_json({"ok": is_safe, "outputs": outputs})
    raise typer.Exit(0 if is_safe else 3)


_TEXTS = {
    "off": "off, confirmed at {:%H:%M:%S}",
    "safe": "at its safe value, confirmed at {:%H:%M:%S}",
    "unconfirmed": "told to switch off; its driver cannot confirm that",
    "manual": "MAY BE ON: it is manual, so switch it off by hand",
    "simulated": "simulated, so there is nothing to switch off",
}
