import struct

import numpy as np
import pytest
from RigolWFM import lecroy as their_lecroy
from RigolWFM import tek as their_tektronix

from labrc.errors import InputError
from labrc.formats.scope import LogicTrace, looks_like_scope_file, read_traces
from tests.formats import scope_files

CODES = [2, 4, 600, 8, 10, 12]
VOLTS = [code / 2 - 1 for code in CODES]


@pytest.mark.parametrize("order", "<>")
def test_lecroy_sequence(write, order):
    path = write(scope_files.lecroy(CODES, order=order, trigger_times_s=(0, 0.25)), "x.trc")
    trace = read_traces(path)["C3"]
    assert trace.volts.tolist() == VOLTS
    assert (trace.dt_s, trace.t0_s, trace.segment_times_s) == (2**-20, -2e-6, (0, 0.25))
    assert their_lecroy.from_file(str(path)).header.channel_data[2].tolist() == VOLTS


def test_lecroy_extrema_are_labelled(write):
    floor = np.zeros(6, "<i2").tobytes()
    traces = read_traces(write(scope_files.lecroy(CODES, record_type=6, second=floor)))
    assert {name: (t.kind, t.volts[0]) for name, t in traces.items()} == {
        "C3 max": ("envelope", 0),
        "C3 min": ("envelope", -1),
    }


def test_a_spectrum_is_refused(write):
    with pytest.raises(InputError, match="'Hz' along its horizontal axis"):
        read_traces(write(scope_files.lecroy(CODES, x_unit=b"Hz")))


@pytest.mark.parametrize(("code", "clipped"), [(32512, True), (-32768, True), (30000, False)])
def test_a_code_on_the_rail_marks_the_trace(write, code, clipped):
    assert read_traces(write(scope_files.lecroy([0, code])))["C3"].clipped == clipped


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_tektronix_fastframe(write, version, order):
    content = scope_files.tektronix_wfm(np.reshape(CODES, (3, 2)), version=version, order=order)
    path = write(content, "x.wfm")
    trace = read_traces(path)["waveform"]
    assert trace.volts.tolist() == VOLTS
    assert (trace.dt_s, trace.t0_s, trace.segment_times_s) == (1e-6, -2e-6, (0, 0.75, 1.5))
    theirs = their_tektronix.from_file(str(path)).header
    assert (theirs.channel_data[0].tolist(), theirs.x_increment) == (VOLTS[:2], 1e-6)
    if version > 1:
        last = their_tektronix.from_file(str(path), frame=2).header
        assert (last.channel_data[0].tolist(), last.frame_trigger_offset) == (VOLTS[4:], 1.5)


def test_tektronix_min_max_storage_is_labelled(write):
    trace = read_traces(write(scope_files.tektronix_wfm([CODES], storage=1)))["waveform"]
    assert (trace.kind, trace.segments) == ("envelope", 1)


def test_isf_with_two_channels(write):
    content = scope_files.tektronix_isf(CODES) + scope_files.tektronix_isf(CODES[::-1], "Ch2")
    traces = read_traces(write(content))
    assert [trace.volts.tolist() for trace in traces.values()] == [VOLTS, VOLTS[::-1]]
    assert (traces["Ch2"].dt_s, traces["Ch2"].t0_s) == pytest.approx((1e-6, -2e-6))


@pytest.mark.parametrize("magic", [b"AG10", b"AG03"])
def test_keysight_segments(write, magic):
    waveforms = [
        (label, segment, segment - 1.0, {1: [sign * segment, 0]})
        for segment in (1, 2, 3)
        for label, sign in ((b"1", 1), (b"2", -1))
    ]
    traces = read_traces(write(scope_files.keysight(waveforms, magic)))
    assert list(traces) == ["1", "2"]
    assert traces["2"].volts.tolist() == [-1, 0, -2, 0, -3, 0]
    assert traces["2"].segment_times_s == (0, 1, 2)


def test_keysight_peak_detect_and_logic(write, progress, warned):
    waveforms = [(b"1", 0, 0, {3: [1, 2], 2: [3, 4]}), (b"POD1", 0, 0, {6: [0, 255]})]
    traces = read_traces(write(scope_files.keysight(waveforms)), progress=progress)
    assert list(traces) == ["1 min", "1 max", "POD1"]
    assert (traces["1 max"].kind, traces["1 max"].volts.tolist()) == ("peak_detect", [3, 4])
    assert isinstance(traces["POD1"], LogicTrace)
    assert "logic levels, not volts" in warned[0]


def test_rigol_bin_whose_headers_leave_data_over(write):
    content = scope_files.keysight([(b"CH1", 0, 0, {1: VOLTS})], b"RG01")
    assert read_traces(write(content))["CH1"].t0_s == 2e-6
    with pytest.raises(InputError, match="headers cover"):
        read_traces(write(content + bytes(1000)))


def test_rigol_wfm(write):
    path = write(scope_files.rigol_ds1000e([125, 100, 150, 125]), "x.wfm")
    assert looks_like_scope_file(path)
    trace = read_traces(path)["CH1"]
    assert trace.volts == pytest.approx([0, 1, -1, 0])
    assert (trace.dt_s, trace.t0_s) == pytest.approx((1e-6, -2e-6))


@pytest.mark.parametrize(
    ("content", "offset"),
    [
        (scope_files.lecroy(CODES), 11 + 60),
        (scope_files.tektronix_wfm([CODES]), 72),
        (scope_files.keysight([(b"1", 0, 0, {1: VOLTS})]), 8),
        (scope_files.rigol_ds1000e([127] * 8), 28),
    ],
    ids=["trc", "wfm", "bin", "rigol"],
)
def test_a_header_that_claims_gigabytes(write, content, offset):
    lying = content[:offset] + struct.pack("<I", 2 * 10**9) + content[offset + 4 :]
    with pytest.raises(InputError, match="cut short"):
        read_traces(write(lying, "x.wfm"))
