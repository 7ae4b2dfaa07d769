"""`labrc export`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from labrc.cli import options
from labrc.cli.data_options import ForReadout, NodeTime, StatedBench, refuse_options
from labrc.cli.terminal import print_json, say, working
from labrc.errors import InputError

if TYPE_CHECKING:
    from labrc.exchange.drive_files import PlayingSettings
    from labrc.settings.bench import Bench
    from labrc.settings.experiment import Reservoir


def export(
    output: Annotated[Path, typer.Option("--output", "-o", help="Its ending picks the format.")],
    file: Annotated[
        Path | None,
        typer.Argument(help="An experiment, recording or readout; by default the paper's."),
    ] = None,
    what: Annotated[
        Literal["states", "outputs", "results"] | None,
        typer.Option(help="Of a recording; by default all three, or the states for .csv."),
    ] = None,
    bench: StatedBench = None,
    node_time: NodeTime = None,
    v_pi: Annotated[
        float | None,
        typer.Option(metavar="VOLTS", help="The RF port's V-pi at the AWG, if no bench gives it."),
    ] = None,
    points_per_node: Annotated[
        int | None, typer.Option(metavar="N", help="AWG points in a node; by default 1.")
    ] = None,
    readout: ForReadout = None,
    settings: options.Settings = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Save a drive waveform, a recording's data or a readout's taps.

    An experiment gives its drive with markers (.csv, .npy, or 16-bit .bin) and what to set on the
    instruments. A recording gives states, outputs and results, and a readout FIR taps for each
    node (.csv, .npz or .mat).

    \b
    Examples:
      labrc export my.toml --bench lab.toml -o drive.csv
      labrc export my.toml --node-time 1e-6 --v-pi 0.9 -o drive.bin
      labrc export monday.h5 -o monday.mat
      labrc export monday.h5 --what results -o results.csv
      labrc export readout.h5 -o taps.csv
    """
    with working(as_json) as progress:
        overrides = options.overrides(settings)
        from labrc.exchange import result_files
        from labrc.exchange.file_kinds import kind_of
        from labrc.storage import files

        kind = kind_of(file) if file else "experiment"
        files.require_apart(output, [file, bench, readout])
        for_drive = {
            "--bench": bench,
            "--node-time": node_time,
            "--v-pi": v_pi,
            "--points-per-node": points_per_node,
            "--readout": readout,
        }
        facts: dict[str, Any] = {"file": output}
        if file and kind == "recording":
            from labrc.storage.recording import read_recording

            refuse_options(for_drive, "a recording")
            parts = result_files.export_recording(
                read_recording(file),
                output,
                what,
                settings=overrides,
                force=force,
                progress=progress,
            )
            facts |= {"kind": "data", "parts": parts}
            text = f"Saved the {', '.join(parts)} of {file} in {output}"
        elif file and kind == "readout":
            from labrc.readouts.readout_file import load_readout

            refuse_options(for_drive | {"--what": what, "--set": settings or None}, "a readout")
            trained = load_readout(file)
            result_files.export_taps(trained, output, force=force)
            facts |= {"kind": "taps", "nodes": trained.nodes, "taps": trained.max_shift + 1}
            text = (
                f"Saved {facts['taps']} FIR taps for each of {trained.nodes} nodes in {output}\n"
                "A target's output is the sum of its filtered nodes, plus its intercept once."
            )
        elif kind == "experiment":
            from labrc.exchange.drive_files import export_drive
            from labrc.exchange.manual_bench import ManualRun

            refuse_options({"--what": what}, "a drive")
            if bench is None and node_time is None and v_pi is None:
                bench = "ideal"
                progress.warn(
                    "These volts and times are for the simulated bench ideal. For your own loop, "
                    "give --bench, or --node-time and --v-pi."
                )
            stimulus, loaded = ManualRun(
                experiment=file,
                bench=bench,
                settings=overrides,
                readout=readout,
                node_time_s=node_time,
                v_pi_rf_v=v_pi,
            ).load(progress)
            files.require_apart(output, stimulus.experiment.task.files)
            progress.step("Writing the drive")
            count = 1 if points_per_node is None else points_per_node
            playing = export_drive(stimulus, loaded, output, points_per_node=count, force=force)
            facts |= {"kind": "drive", **asdict(playing)}
            text = _instructions(output, playing, stimulus.experiment.reservoir, loaded)
        else:
            raise InputError(
                f"{file} is a {kind}. Give an experiment, a recording or a readout; "
                + ("a bench goes after --bench." if kind == "bench" else "see `labrc show`.")
            )
    if as_json:
        print_json(facts)
    else:
        say(text)


def _knob_lines(playing: "PlayingSettings", reservoir: "Reservoir", bench: "Bench") -> list[str]:
    knobs = {}
    if not bench.black_box:
        knobs["Laser"] = f"the current that gives beta = {reservoir.beta:g}"
        knobs["Bias"] = f"the voltage that gives phi = {reservoir.phi:g} rad"
    if playing.laser_current_a is not None:
        knobs["Laser"] = f"{playing.laser_current_a * 1e3:.5g} mA"
    if playing.bias_v is not None:
        knobs["Bias"] = f"{playing.bias_v:.5g} V"
    if playing.attenuation_db is not None:
        knobs["Attenuator"] = f"{playing.attenuation_db:.4g} dB"
    knobs |= {name: bench.knob_specs[name].amount(value) for name, value in playing.knobs.items()}
    return [f"{name:<14} {value}" for name, value in knobs.items()]


def _instructions(
    output: Path, playing: "PlayingSettings", reservoir: "Reservoir", bench: "Bench"
) -> str:
    coding = "16-bit little-endian, ±32767" if output.suffix.lower() == ".bin" else "volts"
    low_v, high_v = (playing.offset_v + sign * playing.amplitude_vpp / 2 for sign in (-1, 1))
    return "\n".join(
        [
            f"Saved {output}: {playing.points:,} points ({coding}), {playing.duration_s:.6g} s",
            f"AWG rate       {playing.rate_hz:,.10g} Sa/s, each point held, with no interpolation",
            f"AWG amplitude  {playing.amplitude_vpp:.6g} Vpp",
            f"AWG offset     {playing.offset_v:.6g} V, so it spans {low_v:.4g} to {high_v:.4g} V",
            *_knob_lines(playing, reservoir, bench),
            f"Scope          at least {playing.scope_min_duration_s:.4g} s from the burst's start, "
            f"at {playing.scope_rate_hz:,.10g} Sa/s or more, not in peak-detect mode",
            "Play it as one burst, save the trace, and give it to `labrc import` with the same "
            "experiment, bench and node time.",
        ]
    )
