"""Testing a bench, or one instrument of it, while the window may hold its addresses."""

from collections.abc import Iterable

from labrc.acquisition.bench_check import Finding, check_bench, check_instrument
from labrc.bench.station import Reading, Station
from labrc.gui.work.outputs import title_of
from labrc.gui.work.wording import in_window_words
from labrc.progress import Progress
from labrc.settings.bench import Bench
from labrc.settings.experiment import Experiment, load_experiment


def try_bench(
    bench: Bench, experiment: Experiment, station: Station, progress: Progress
) -> list[Finding]:
    _free(bench, station)
    if experiment.reservoir.kind != "delay":
        experiment = load_experiment(None)

    def show(reading: Reading) -> None:
        if bench.awg.resource == station.bench.awg.resource:
            station.note({"awg": reading})

    return check_bench(bench, experiment, progress, shot=True, on_awg_reading=show)


def try_instrument(bench: Bench, name: str, station: Station, _: Progress) -> list[Finding]:
    _free(bench, station)
    return check_instrument(bench, name)


def _free(bench: Bench, station: Station) -> None:
    """An instrument takes one connection at a time."""
    held = {port.resource for port in station.bench.ports.values() if port.is_real}
    if any(port.resource in held for port in bench.ports.values()):
        station.disconnect()


def problems_among(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.status not in ("ok", "note")]


def findings_text(findings: Iterable[Finding]) -> str:
    return "\n".join(
        f"{title_of(each.subject)}: {'PROBLEM' if problems_among([each]) else each.status}. "
        + in_window_words(each.text)
        for each in findings
    )
