"""Files whose maker has rules of its own, and what a trace says was stated or assumed."""

import struct

import numpy as np
import pytest

from labrc.errors import InputError
from labrc.formats.scope import looks_like_scope_file, read_traces
from labrc.formats.tables import read_table
from tests.formats import scope_files
from tests.formats.maker_files import CODES, VOLTS, gwinstek, hantek, labview, siglent, yokogawa

IN_AND_OUT = {"in": 1, "out": -1}
TEXT_FILES = {
    "labview": (labview(), IN_AND_OUT, ()),
    "labview, no times": (labview(x_columns="No"), IN_AND_OUT, ()),
    "labview, times for each": (labview(x_columns="Multi"), IN_AND_OUT, ()),
    "labview, decimal commas": (labview(x_columns="No").replace(".", ","), IN_AND_OUT, ()),
    "labview, commas": (labview().replace("\t", ","), IN_AND_OUT, ()),
    "yokogawa": (yokogawa(with_times=True), IN_AND_OUT, ()),
    "yokogawa, no times": (yokogawa(with_times=False), IN_AND_OUT, ()),
    "yokogawa, unquoted": (yokogawa(with_times=True).replace('"', " "), IN_AND_OUT, ()),
    "gw instek": (gwinstek(with_times=True), {"CH1": 1, "CH3": 4}, ()),
    "gw instek, codes": (gwinstek(with_times=False), {"CH1": 1, "CH3": 4}, ("t0_s", "values")),
    "hantek": (hantek("uV", 1000), {"CH1": 1}, ("values",)),
    "hantek, semicolons": (hantek("uV", 1000).replace(",", ";"), {"CH1": 1}, ("values",)),
    "hantek, volts": (hantek("mv/100", 1), {"CH1": 1}, ("values",)),
    "hantek, too large for volts": (hantek("mv/100", 1000), {"CH1": 1}, ("values",)),
}


def rows(header, time_step, factor=1):
    lines = (f"{time_step * row:.4g},{factor * volts:.3f}\n" for row, volts in enumerate(VOLTS))
    return f"{header}\n{''.join(lines)}"


@pytest.mark.parametrize("kind", TEXT_FILES)
def test_a_makers_text_gives_volts_and_seconds(kind, write, progress, warned):
    text, gains, assumed = TEXT_FILES[kind]
    assert looks_like_scope_file(write(text))
    traces = read_traces(write(text), progress=progress)
    assert list(traces) == list(gains) and not warned
    for name, trace in traces.items():
        assert trace.volts == pytest.approx(gains[name] * np.array(VOLTS))
        assert (trace.dt_s, trace.t0_s) == pytest.approx((0.002, 0 if "t0_s" in assumed else 0.5))
        assert (trace.unit, sorted(trace.assumed)) == ("V", list(assumed))


@pytest.mark.parametrize("x_columns", ["No", "One"])
@pytest.mark.parametrize(("starts_s", "times_s"), [((0, 0.016), ()), ((0, 3), (0, 3))])
def test_labview_blocks_are_segments_only_after_a_pause(write, x_columns, starts_s, times_s):
    trace = read_traces(write(labview(*starts_s, x_columns=x_columns)))["in"]
    assert trace.volts == pytest.approx(2 * VOLTS)
    assert (trace.dt_s, trace.segment_times_s) == (pytest.approx(0.002), times_s)


def test_a_rounded_labview_interval_is_not_called_stated(write, progress, warned):
    trace = read_traces(write(labview(x_columns="No", delta_x="0.000039")), progress=progress)["in"]
    assert "1.28%" in trace.assumed["dt_s"] and "rounded" in warned[0]


def test_a_labview_log_is_a_table_and_a_spectrum_is_no_trace(write):
    assert not looks_like_scope_file(log := write(labview(samples=1)))
    assert read_table(log).column("in") == pytest.approx(VOLTS)
    with pytest.raises(InputError, match="'Frequency' along its horizontal axis"):
        read_traces(write(labview(dimension="Frequency")))


def test_yokogawas_blocks_are_segments_and_lost_rows_are_named(write, progress, warned):
    assert read_traces(write(yokogawa(with_times=False, blocks=2, length=4)))["in"].segments == 2
    read_traces(write(yokogawa(with_times=False, length=1250)), progress=progress)
    assert "states 1,250 samples, but has 8" in warned[0]


def test_falling_times_need_row_numbers_to_show_the_order(write, progress, warned):
    numbered = "".join(f"{n},{6 - 2 * n:.3f},{1000 * v:.2f}\n" for n, v in enumerate(VOLTS))
    trace = read_traces(write(f"#,Time(ms),CH1(mV)\n{numbered}"), progress=progress)["CH1"]
    assert [trace.dt_s, trace.t0_s, *trace.volts] == pytest.approx([0.002, -0.006, *VOLTS])
    assert "the time falls" in warned[0]
    with pytest.raises(InputError, match="the time falls"):
        read_traces(write(rows("Time(ms),CH1(V)", -2)))


@pytest.mark.parametrize(
    ("header", "time_step", "factor"),
    [
        ("TIME(MS),CH1(MV)", 2, 1000),
        ("Time[US],CH1[UV]", 2000, 1e6),
        ("IN S,C1 IN MV", 0.002, 1000),
        ("Time,A\nMS,mv", 2, 1000),
        ("Time (s),PL_NV", 0.002, 1),
        ("#rate=5(ps),#scale=2(uV)", 0.002, 1),
    ],
)
def test_a_unit_counts_only_where_it_is_the_columns_own(write, header, time_step, factor):
    (trace,) = read_traces(write(rows(header, time_step, factor))).values()
    assert [trace.dt_s, *trace.volts] == pytest.approx([0.002, *VOLTS])


def test_rigols_row_numbers_are_no_channel_wherever_they_stand(write):
    lines = "".join(f",,{volts},{row}\n" for row, volts in enumerate(VOLTS))
    traces = read_traces(write(f"Increment,Start,CH1,X\n2e-3,0.5,Volt,Sequence\n{lines}"))
    assert list(traces) == ["CH1"] and traces["CH1"].t0_s == 0.5


@pytest.mark.parametrize("time_step", [1e-7, 1e19])
def test_an_interval_that_no_instrument_has_is_refused(write, time_step):
    with pytest.raises(InputError, match="which no instrument has"):
        read_traces(write(rows("Time (ps),CH1 (V)", time_step)))


def test_whole_numbers_are_scaled_by_the_header_or_called_codes(write, progress, warned):
    codes = "CH1\n" + "\n".join(map(str, CODES)) + "\n"
    scaled = read_traces(write(f"XINC,0.002\nYMULT,0.02\nYOFF,5\n{codes}"))["CH1"]
    assert scaled.volts == pytest.approx(np.array(VOLTS) - 0.1)
    plain = read_traces(write(f"XINC,0.002\n{codes}"), progress=progress)["CH1"]
    assert (plain.unit, plain.volts.tolist()) == ("codes", CODES) and "not volts" in warned[0]


@pytest.mark.parametrize(
    ("version", "options", "per_div", "probe", "is_doubted"),
    [
        (0.1, {"divisions": 14}, 25, 1, False),
        (0.2, {"divisions": 14}, 25, 1, False),
        (1, {"divisions": 14}, 25, 10, False),
        (2, {}, 25, 10, True),
        (2, {"wide": True}, 25, 10, True),
        (3, {}, 30, 10, False),
        (4, {"wide": True, "codes_per_div": 7680}, 30, 10, False),
    ],
)
def test_each_version_of_siglents_binary(
    write, progress, warned, version, options, per_div, probe, is_doubted
):
    traces = read_traces(write(siglent(version, **options), "a.bin"), progress=progress)
    assert list(traces) == ["CH2"]
    trace = traces["CH2"]
    assert trace.volts == pytest.approx(probe * (0.5 * np.array(CODES) / per_div - 0.2))
    assert (trace.dt_s, trace.t0_s) == pytest.approx((0.002, -0.008))
    assert bool(warned) == ("values" in trace.assumed) == is_doubted


def test_a_siglent_file_that_lacks_samples_is_refused(write):
    with pytest.raises(InputError, match="cut short"):
        read_traces(write(siglent(1)[:-3], "a.bin"))


def test_rigols_fixed_header_is_named(write):
    content = scope_files.keysight([(b"", 0, 0, {1: VOLTS})], b"RG01")
    with pytest.raises(InputError, match="fixed header"):
        read_traces(write(content[:4] + struct.pack("<I", 4168) + content[8:], "a.bin"))


def test_a_git_lfs_pointer_is_not_read_as_a_table(write):
    pointer = "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"
    with pytest.raises(InputError, match="git lfs pull"):
        read_table(write(pointer))
