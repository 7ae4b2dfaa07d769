"""Traces in HDF5, MATLAB and TDMS files, written by h5py, SciPy and npTDMS."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from labrc.errors import InputError
from labrc.formats.scope import looks_like_scope_file, read_traces
from labrc.formats.tables import read_table
from tests.formats.maker_files import CODES, VOLTS
from tests.formats.test_damaged_files import damaged_copies

WAVEFORM = {"wf_increment": 2e-3, "wf_start_offset": 0.5, "unit_string": "Volts"}
LINEAR_SCALE = {
    "NI_Number_Of_Scales": 1,
    "NI_Scale[0]_Scale_Type": "Linear",
    "NI_Scale[0]_Linear_Slope": 0.02,
    "NI_Scale[0]_Linear_Y_Intercept": 0.0,
}


def keysight(path, *segments, x_units=b"Second"):
    with h5py.File(path, "w") as file:
        file["FileType/KeysightH5FileType"] = np.bytes_(b"Keysight Waveform")
        group = file.create_group("Waveforms/Channel 2")
        group.attrs.update(XInc=2e-3, XOrg=0.5, YInc=0.02, YOrg=-1.0, NumPoints=len(CODES))
        group.attrs.update(XUnits=np.bytes_(x_units), YUnits=np.bytes_(b"Volt"))
        for number, samples in enumerate(segments, 1):
            name = f"Channel 2 Seg{number}Data" if len(segments) > 1 else "Channel 2Data"
            group.create_dataset(name, data=samples).attrs["SegmentedTimeTag"] = number - 1.0


def tektronix(path):
    with h5py.File(path, "w") as file:
        file.update(Data=np.float32(VOLTS), Spacing=[2e-3], StartTime=[0.5])


def picoscope(path, level):
    arrays = {"A": np.float32(VOLTS), "Tinterval": 2e-3, "Tstart": 0.5, "Length": np.int32(8)}
    savemat(path, arrays, appendmat=False, format=level, oned_as="column")


def tdms(path, samples, properties):
    with TdmsWriter(path) as writer:
        for half in np.split(samples, 2):
            writer.write_segment([ChannelObject("run", "ai0", half, properties)])


WRITERS = {
    "keysight, volts": ("Channel 2", lambda path: keysight(path, np.float32(VOLTS))),
    "keysight, codes": ("Channel 2", lambda path: keysight(path, np.int16(CODES) + 50)),
    "tektronix": ("Data", tektronix),
    "level 4": ("A", lambda path: picoscope(path, "4")),
    "level 5": ("A", lambda path: picoscope(path, "5")),
    "tdms": ("ai0", lambda path: tdms(path, np.array(VOLTS), WAVEFORM)),
    "tdms, codes": ("ai0", lambda path: tdms(path, np.int16(CODES), WAVEFORM | LINEAR_SCALE)),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture"


@pytest.mark.parametrize("kind", WRITERS)
def test_arrays_with_a_stated_interval_are_traces(kind, path, progress, warned):
    name, save = WRITERS[kind]
    save(path)
    assert looks_like_scope_file(path)
    traces = read_traces(path, progress=progress)
    assert list(traces) == [name] and not warned
    trace = traces[name]
    assert [trace.dt_s, trace.t0_s, *trace.volts] == pytest.approx([2e-3, 0.5, *VOLTS])
    assert list(trace.assumed) == ([] if kind.startswith(("keysight", "tdms")) else ["values"])


def test_keysights_segments_are_in_the_order_of_their_numbers(path):
    keysight(path, *(np.full(8, 50 * n, np.int16) for n in range(12)))
    trace = read_traces(path)["Channel 2"]
    assert trace.volts[::8] == pytest.approx(np.arange(12) - 1)
    assert trace.segment_times_s == tuple(range(12))


def test_a_spectrum_is_refused(path):
    keysight(path, np.float32(VOLTS), x_units=b"Hertz")
    with pytest.raises(InputError, match="'Hertz' along its horizontal axis"):
        read_traces(path)


def test_tdms_without_an_interval_is_a_table_and_without_a_scale_is_codes(path):
    tdms(path, np.array(VOLTS), {})
    assert not looks_like_scope_file(path)
    assert read_table(path).column("ai0").tolist() == VOLTS
    tdms(path, np.int16(CODES), WAVEFORM)
    assert read_traces(path)["ai0"].unit == "codes"


def test_a_tdms_file_that_is_still_being_written_is_refused(path):
    tdms(path, np.array(VOLTS), WAVEFORM)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        read_traces(path)


def test_a_level_4_matrix_keeps_its_rows(path):
    matrix = np.reshape(CODES, (4, 2)).astype(np.int16)
    savemat(path, {"X": matrix, "note": "text"}, appendmat=False, format="4")
    table = read_table(path)
    assert np.array_equal(table.numbers(table.select("x")), matrix)


@pytest.mark.parametrize("kind", ["level 4", "tdms, codes"])
def test_damage_gives_traces_or_a_clear_refusal(kind, path):
    WRITERS[kind][1](path)
    refused = 0
    for content in damaged_copies(path.read_bytes(), 100):
        path.write_bytes(content)
        try:
            read_traces(path)
        except InputError:
            refused += 1
    assert refused > 20
