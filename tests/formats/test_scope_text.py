import numpy as np
import pytest

from labrc.errors import InputError
from labrc.formats.scope import LogicTrace, looks_like_scope_file, read_traces

VOLTS = np.round(np.sin(np.arange(40)), 3)
TIMES_S = (np.arange(40) - 10) * 2e-6


def rows(layout, times_s=TIMES_S, volts=VOLTS):
    return "".join(
        layout.format(i=i, s=f"{t:.6e}", ms=f"{t * 1e3:.4f}", us=round(t * 1e6), v=v, mv=v * 1e3)
        + "\n"
        for i, (t, v) in enumerate(zip(times_s, volts, strict=True))
    )


def beside(settings, text):
    """Tektronix's layout: settings to the left of the first rows."""
    lines = text.splitlines()
    left = settings + [",,"] * (len(lines) - len(settings))
    return [f"{setting},{line}" for setting, line in zip(left, lines, strict=True)]


LECROY = "LECROYWR,1,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
LECROY += "#1,02-Oct-2024 14:53:51,0\nTime,Ampl\n"
DIALECTS = [
    ("CH1", "X,CH1,Start,Increment,\nSequence,Volt,-2e-05,2e-06,\n" + rows("{i},{v},")),
    ("CH1", "CH1(V),t0 = -20us, tInc = 2e-06s,\n" + rows("{v},,")),
    ("CH2", "CH2V,t0 =-2e-05, tInc = 2e-06\n" + rows("{v}")),
    ("CH1", "Time(s),CH1(V)\n" + rows("{s},{v}")),
    ("1", "x-axis,1\nsecond,Volt\n" + rows("{s},{v}")),
    ("Channel A", "Time\tChannel A\n(us)\t(mV)\n\n" + rows("{us}\t{mv}")),
    ("Kanal A", "Zeit;Kanal A\n(ms);(V)\n\n" + rows("{ms};{v}").replace(".", ",")),
    ("C2", "in ms,C2 in mV\n" + rows("{ms},{mv}")),
    ("Channel 1", "#Sample rate: 500kHz\n\nTime (µs),Channel 1 (V)\n" + rows("{us},{v}")),
    ("CH2", "Record Length,Analog:40\nSource,CH2\nSecond,Value\n" + rows("{s},{v}")),
    ("Ampl", LECROY + rows("{s},{v}")),
    ("Ampl", (LECROY + rows("{s},{v}")).replace(",", " ")),
    ("CH1", "Points:,40\nXInc:,2e-06\nXOrg:,-2e-05\nYUnits:,Volt\nData:,\n" + rows("{v}")),
    ("CH1", "Points:,40\nXInc:,2e-06\nMin Bandwidth:,0\n" + rows("{s},{v}")),
    ("CH1", "Index,Time (s),CH1\n" + rows("{i},{s},{v}")),
    ("CH1", "\n".join(beside(['"Sample Interval",2e-06,s'], rows("{s},{v}"))) + "\n"),
]


@pytest.mark.parametrize(("name", "text"), DIALECTS, ids=range(len(DIALECTS)))
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_dialects(write, name, text, encoding, progress, warned):
    path = write(text, encoding=encoding)
    ((found, trace),) = read_traces(path, progress=progress).items()
    assert (found, trace.kind, trace.segments, warned) == (name, "samples", 1, [])
    assert (trace.dt_s, trace.t0_s) == pytest.approx((2e-6, -2e-5), rel=1e-9, abs=0)
    assert trace.volts == pytest.approx(VOLTS)
    assert looks_like_scope_file(path)


def test_bare_time_and_volts(write):
    trace = read_traces(write(rows("{s} {v}")))["CH1"]
    assert (trace.dt_s, trace.volts.tolist()) == (pytest.approx(2e-6), VOLTS.tolist())


def test_tektronix_channels_side_by_side(write):
    first = beside(["Sample Interval,2e-06,", "Source,CH1,"], rows("{s},{v},"))
    second = beside(
        ["Sample Interval,4e-06,", "Source,CH3,"], rows("{s},{v},", 2 * TIMES_S, -VOLTS)
    )
    traces = read_traces(write("".join(f"{a},{b}\n" for a, b in zip(first, second, strict=True))))
    assert {name: (t.dt_s, t.volts[1]) for name, t in traces.items()} == {
        "CH1": (2e-6, VOLTS[1]),
        "CH3": (4e-6, -VOLTS[1]),
    }


def test_a_shorter_channel_beside_a_longer_one(write):
    text = "TIME,CH1,,TIME,CH2\n" + rows("{s},{v},,{s},{v}", TIMES_S[:30], VOLTS[:30])
    traces = read_traces(write(text + rows("{s},{v},,,", TIMES_S[30:], VOLTS[30:])))
    assert [len(trace.volts) for trace in traces.values()] == [40, 30]


@pytest.mark.parametrize("gap_s", [0, 0.5])
def test_lecroy_segments(write, gap_s):
    header = LECROY.replace("Segments,1", "Segments,2").replace(
        "Time,Ampl", "#2,today,0.5\nTime,Ampl"
    )
    text = header + rows("{s},{v}") + rows("{s},{v}", TIMES_S + gap_s, -VOLTS)
    trace = read_traces(write(text))["Ampl"]
    assert trace.volts.tolist() == [*VOLTS, *-VOLTS]
    assert (trace.segment_times_s, trace.dt_s) == ((0, 0.5), pytest.approx(2e-6))
    with pytest.raises(InputError, match="2 segments"):
        read_traces(write(header + rows("{s},{v}")))


def test_time_that_starts_over_marks_segments(write):
    assert read_traces(write("TIME,CH1\n" + 3 * rows("{s},{v}")))["CH1"].segments == 3


def test_peak_detect_pairs(write):
    text = "in s,C1 in V\n" + rows("{s},{v}", np.repeat(TIMES_S[:20], 2))
    traces = read_traces(write(text))
    assert traces["C1 max"].volts.tolist() == np.maximum(VOLTS[::2], VOLTS[1::2]).tolist()
    assert (traces["C1 min"].kind, traces["C1 min"].dt_s) == ("peak_detect", pytest.approx(2e-6))


@pytest.mark.parametrize(
    ("header", "kinds"),
    [
        ("Point Format,ENV,\nTIME,CH1,CH2\n", ["envelope", "envelope"]),
        ("TIME,CH1,CH1 Peak Detect\n", ["samples", "peak_detect"]),
        (
            "#Channel 2: Sample Mode: Min/Max\nTime,Channel 1,Channel 2\n",
            ["samples", "peak_detect"],
        ),
    ],
)
def test_extremes_are_labelled(write, header, kinds):
    assert [t.kind for t in read_traces(write(header + rows("{s},{v},{v}"))).values()] == kinds


def test_logic_and_current_channels_are_pointed_out(write, progress, warned):
    path = write("Time (s),CH1 (mA),D0\n" + rows("{s},{mv},1"))
    traces = read_traces(path, progress=progress)
    assert traces["CH1"].volts == pytest.approx(VOLTS)
    assert isinstance(traces["D0"], LogicTrace)
    assert ["not volts" in warning for warning in warned] == [True, True]


@pytest.mark.parametrize(
    ("high", "low"), [("∞", "-∞"), ("Infinity", "-inf"), ("9.9E+37", "-9.9E+37")]
)
def test_overrange_marks(write, progress, warned, high, low):
    text = f"Time,Channel A\n(ms),(mV)\n0,{high}\n1,500\n2,{low}\n3,-250\n"
    trace = read_traces(write(text), progress=progress)["Channel A"]
    assert (trace.volts.tolist(), trace.clipped) == ([0.5, 0.5, -0.25, -0.25], True)
    assert "2 samples are marked as overrange" in warned[0]


def test_empty_samples_at_the_ends_are_left_out_and_a_hole_is_refused(write, progress, warned):
    text = "x-axis,1\nsecond,Volt\n0.1,\n0.2,1.5\n0.3,{}\n0.4,3.5\n0.5,9.91E+37\n"
    trace = read_traces(write(text.format(2.5)), progress=progress)["1"]
    assert (trace.volts.tolist(), trace.t0_s) == ([1.5, 2.5, 3.5], pytest.approx(0.2))
    assert len(warned) == 1
    with pytest.raises(InputError, match=r"line 5: .* hole"):
        read_traces(write(text.format("")))


@pytest.mark.parametrize("lost", [1, 20, 38])
def test_a_lost_row_is_found(write, lost):
    path = write("Time (us),CH1\n" + rows("{us},{v}", np.delete(TIMES_S / 2, lost), VOLTS[1:]))
    with pytest.raises(InputError, match=rf"line {lost + 2}: .* not evenly spaced"):
        read_traces(path)
    assert read_traces(path, dt_s=1e-6)["CH1"].dt_s == 1e-6


@pytest.mark.parametrize("dt_s", [3e-8, 4e-7, 5e-7, 1.3e-6])
@pytest.mark.parametrize("stated", [False, True])
def test_time_stamps_with_too_few_digits(write, dt_s, stated):
    stamps = "".join(f"{-0.6 + i * dt_s:.5e},{i % 7}\n" for i in range(5000))
    path = write(f"Sample Interval,{dt_s}\n" * stated + "in s,C1 in V\n" + stamps)
    trace = read_traces(path)["C1"]
    assert (len(trace.volts), trace.kind) == (5000, "samples")
    assert trace.dt_s == pytest.approx(dt_s, abs=0 if stated else 1e-6 / 4999)


def test_a_decimated_export_goes_by_its_time_column(write, progress, warned):
    path = write("Sample Interval,2e-07\nTIME,CH1\n" + rows("{s},{v}"))
    assert read_traces(path, progress=progress)["CH1"].dt_s == pytest.approx(2e-6)
    assert "time column is used" in warned[0]


@pytest.mark.parametrize("text", [rows("{v}"), rows("{i},{v}"), "CH1,CH2\n" + rows("{v},{v}")])
def test_no_time_information(write, text):
    with pytest.raises(InputError, match="dt_s"):
        read_traces(write(text))
    trace = read_traces(write(text), dt_s=1e-3)["CH1"]
    assert (trace.dt_s, trace.t0_s, trace.volts.tolist()) == (1e-3, 0, VOLTS.tolist())


def test_a_trace_saved_as_npy(tmp_path):
    np.save(tmp_path / "x.npy", np.column_stack([TIMES_S, VOLTS]))
    assert read_traces(tmp_path / "x.npy")["CH1"].dt_s == pytest.approx(2e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Frequency (Hz),Channel 1 (dBV)\n" + rows("{i},{v}"), "not seconds"),
        ("Time,CH1\n(min),(V)\n" + rows("{ms},{v}"), "not seconds"),
        ("#Sample rate: 500kHz\nTime (s),CH1\n" + rows("{s} s,{v}"), "line 3, .* not a number"),
    ],
    ids=["spectrum", "minutes", "text"],
)
def test_a_time_axis_that_cannot_be_read(write, text, message):
    with pytest.raises(InputError, match=message):
        read_traces(write(text))


def test_rohde_schwarz_pair_with_channels_and_acquisitions(write):
    settings = write(
        "Resolution:2e-06:\nRecordLength:20:\nXStart:-2e-05:\nSignalRecordLength:20:\n"
        "SignalResolution:2e-06:\nSource:Ch1Wfm1:\nMultiChannelExport:On:\n"
        "MultiChannelExportState:4:On:Off:On:Off:\nNumberOfAcquisitions:2:\n"
        "MultiChannelSource:4:Ch1Wfm1:None:Ch3Wfm1:None:\n",
        "run.1.csv",
    )
    with pytest.raises(InputError, match=r"Put run\.1\.Wfm\.csv"):
        read_traces(settings)
    for path in (settings, write(rows("0.5;{v}"), "run.1.Wfm.csv")):
        trace = read_traces(path)["Ch3Wfm1"]
        assert (trace.dt_s, trace.t0_s, trace.segments) == (2e-6, -2e-5, 2)
        assert trace.volts.tolist() == VOLTS.tolist()
    with pytest.raises(InputError, match="describes 40 of 2"):
        read_traces(write("0.5;1.5\n" * 7, "run.1.Wfm.csv"))


@pytest.mark.parametrize("header", ["", "u,x\n", "time,node1\n"])
def test_plain_tables_do_not_look_like_scope_files(write, header):
    assert not looks_like_scope_file(write(header + rows("{s},{v}")))
