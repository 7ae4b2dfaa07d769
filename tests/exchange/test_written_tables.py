"""Tables as pandas and NumPy usually write them give the same states, or a named doubt."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from labrc.errors import InputError
from labrc.exchange.table_import import StateFiles, import_states
from labrc.formats.tables import read_table
from labrc.progress import Progress
from labrc.storage.recording import read_recording

DOUBT = "may be data or may number the columns"
NAMES = {
    "default": lambda count: None,
    "from 1": lambda count: range(1, count + 1),
    "words": lambda count: [f"x{n}" for n in range(count)],
    "with units": lambda count: [f"node {n} (V)" for n in range(count)],
}
PANDAS = st.fixed_dictionaries(
    {
        "names": st.sampled_from(list(NAMES)),
        "header": st.booleans(),
        "index": st.booleans(),
        "marks": st.sampled_from([",.", "\t.", " .", ";.", ";,"]),
        "float_format": st.sampled_from([None, "%.6f", "%.6e", "%g"]),
    }
)
NUMPY = st.fixed_dictionaries(
    {
        "fmt": st.sampled_from(["%.18e", "%g", "%10.4f", "%s"]),
        "delimiter": st.sampled_from([" ", ",", "\t", ", "]),
        "comments": st.sampled_from([None, "# ", ""]),
    }
)
WAYS = st.one_of(PANDAS, PANDAS, NUMPY)
SEARCH = settings(
    phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture]
)
SEEDS = st.integers(0, 2**32)


def save(path, values, way):
    """Returns the columns that hold the values."""
    count = values.shape[1]
    if "fmt" in way:
        header = way["delimiter"].join(NAMES["words"](count)) * (way["comments"] is not None)
        np.savetxt(
            path,
            values,
            way["fmt"],
            way["delimiter"],
            header=header,
            comments=way["comments"] or "",
        )
    else:
        options = {key: way[key] for key in ("header", "index", "float_format")}
        frame = pd.DataFrame(values, columns=NAMES[way["names"]](count))
        frame.to_csv(path, sep=way["marks"][0], decimal=way["marks"][1], **options)
    return f"-{count}:"


def numbers(rng, kind, shape):
    if kind == "float":
        return rng.uniform(-1, 1, shape).round(4)
    return rng.integers(*{"bits": (0, 2), "few": (0, 4), "codes": (-2048, 2048)}[kind], shape)


def names_the_doubt(messages):
    return any(DOUBT in text or "Set decimal" in text for text in messages)


@settings(SEARCH, max_examples=150)
@given(
    SEEDS, st.sampled_from(["float", "bits", "few", "codes"]), st.sampled_from([1, 2, 3, 9]), WAYS
)
def test_a_table_comes_back_or_its_doubt_is_named(seed, kind, count, way):
    values, messages = numbers(np.random.default_rng(seed), kind, (25, count)), []
    spec = save("table.csv", values, way)
    try:
        table = read_table("table.csv", progress=Progress(on_warning=messages.append))
        found = table.numbers(table.select(spec))
    except InputError as error:
        found, messages = None, [str(error)]
    if not np.array_equal(found, values):
        assert names_the_doubt(messages), Path("table.csv").read_text()[:200]
        # Words above the numbers leave nothing in doubt.
        assert way.get("names") in ("default", "from 1") or not way.get("header")


@settings(SEARCH, max_examples=15)
@given(SEEDS, st.booleans(), st.sampled_from([0, 30]), WAYS, WAYS)
def test_states_and_their_input_stay_in_step(seed, whole, spare_inputs, state_way, input_way):
    inputs = numbers(np.random.default_rng(seed), "codes" if whole else "float", 81 + spare_inputs)
    states = np.column_stack([inputs[1:81], inputs[:80], inputs[1:81] - inputs[:80]]).round(4)
    inputs, messages = inputs[1:, None], []
    source = StateFiles(
        paths=[Path("states.csv")],
        states=save("states.csv", states, state_way),
        input_file=Path("input.csv"),
        input=save("input.csv", inputs, input_way),
    )
    try:
        import_states(
            source, Path("out.h5"), force=True, progress=Progress(on_warning=messages.append)
        )
    except InputError as error:
        assert names_the_doubt([str(error)])
        return
    recording = read_recording("out.h5")
    count = len(recording.states)
    assert count >= 79 and np.array_equal(recording.states, states[:count])
    assert np.array_equal(recording.stimulus.inputs, inputs[:count, 0])


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("names", [range(10, 14), [1550.1, 1550.2, 1550.3, 1550.4], [0.0, 1, 2, 3]])
def test_numbers_that_name_the_columns_are_never_data_in_silence(names, index):
    values, messages = numbers(np.random.default_rng(1), "float", (25, 4)), []
    pd.DataFrame(values, columns=names).to_csv("table.csv", index=index)
    table = read_table("table.csv", progress=Progress(on_warning=messages.append))
    assert table.row_count == 25 if index else names_the_doubt(messages)
