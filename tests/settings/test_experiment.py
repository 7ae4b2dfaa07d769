import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labrc.errors import InputError
from labrc.settings.experiment import Experiment, experiment_file_text, load_experiment
from labrc.settings.section import SettingsError, dotted_keys
from labrc.settings.toml_files import parse_overrides

TYPED = "# µ-scale loop\nseed = 3\n\n[reservoir]\nnodes = 20  # more\nbeta = 1\n"


def test_the_defaults_are_the_papers():
    values = load_experiment(None).resolved().values()
    assert values["reservoir"] == {
        "kind": "delay",
        "nodes": 10,
        "mask": "uniform",
        "mask_fraction": 0.4,
        "beta": 0.8,
        "phi": 0.2,
        "rho": 0.4,
        "filter_nodes": 4.0,
        "delay_nodes": 10.0,
    }
    assert values["readout"] == {"max_shift": 10, "keep": 40, "ridge": "auto"}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("reservoir.node=5", "Did you mean reservoir.nodes?"),
        ("reservoir.Beta=1", "Did you mean reservoir.beta?"),
        ("nodes=5", "Did you mean reservoir.nodes?"),
        ("task.keep=5", "Did you mean readout.keep?"),
        ("resevoir.nodes=5", "Did you mean reservoir?"),
        ("reservoir.nodes=0", "reservoir.nodes is 0, but it must be greater than or equal to 1"),
        ("reservoir.nodes=2.5", "must be an integer"),
        ("reservoir.nodes=true", "must be an integer"),
        ("reservoir.beta=nan", "must be a finite number"),
        ("reservoir.beta=0,8", "reservoir.beta is '0,8', but it must be a valid number"),
        ("readout.ridge=-1", "greater than or equal to 0 or 'auto'"),
        ("task.name=lorentz", "'lorenz'"),
        ("reservoir=3", "a table of keys"),
        ("reservoir.mask=[1,2]", "has 2 values for 10 nodes"),
        ("reservoir.mask=[0,0,0,0,0,0,0,0,0,0]", "is all zero"),
        ("task.file=a.csv", 'set task.name to "series"'),
        ("reservoir.leak=0.5", 'no effect when reservoir.kind is "delay"'),
        ("seed", "is not KEY=VALUE"),
    ],
)
def test_a_bad_setting_is_named_with_its_cure(assignment, message):
    with pytest.raises(InputError) as refusal:
        load_experiment(None, parse_overrides([assignment]))
    assert message in str(refusal.value)


def test_all_problems_come_together_and_survive_a_trip_between_processes():
    with pytest.raises(SettingsError) as refusal:
        load_experiment({"reservoir": {"nodes": 0, "rho": "big"}})
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert list(copy.problems) == ["reservoir.nodes", "reservoir.rho"]


def test_values_are_toml_or_else_text():
    typed = ["a=5", "b = [1, -3]", "c=auto", "d=C:\\x.csv", "e=1e-6", "f=1\ng=2"]
    expected = {"a": 5, "b": [1, -3], "c": "auto", "d": "C:\\x.csv", "e": 1e-6, "f": "1\ng=2"}
    assert parse_overrides(typed) == expected


def test_scripts_may_pass_numpy_values():
    settings = {"reservoir.nodes": np.int64(2), "reservoir.mask": np.array([1.0, -1.0])}
    assert load_experiment(None, settings).reservoir.mask == [1.0, -1.0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "a.toml"
    path.write_bytes(TYPED.replace("\n", line_end).replace("= 3", "=\u00a03").encode(encoding))
    assert load_experiment(path) == load_experiment(
        {"seed": 3, "reservoir": {"nodes": 20, "beta": 1}}
    )


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("beta = 0,8", "with a point"),
        ("beta = .8", "zero before"),
        ("kind = delay", "in quotes"),
        ("kind = \u201cdelay\u201d", "typographic quotes"),
        ("phi = \u22120.2", "plain minus"),
        ("phi = 0.2 rad", "number alone"),
        ('file = "C:\\data\\x.csv"', "single quotes"),
    ],
)
def test_a_typing_slip_names_its_line_and_cure(tmp_path, line, cure):
    path = tmp_path / "a.toml"
    path.write_text(f"[reservoir]\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=f"(?s)line 2.*{cure}"):
        load_experiment(path)


@pytest.mark.parametrize("typed", [r"C:\temp\new.csv", r"data\train.txt"])
def test_a_windows_path_that_toml_reads_as_control_characters_is_refused(tmp_path, typed):
    path = tmp_path / "a.toml"
    path.write_text(f'[task]\nname = "series"\nfile = "{typed}"')
    with pytest.raises(InputError, match="single quotes"):
        load_experiment(path)


def test_a_series_is_found_beside_its_experiment_and_saved_so(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text('[task]\nname = "series"\nfile = "data/x.csv"')
    experiment = load_experiment(path)
    assert experiment.task.file == str(tmp_path / "data" / "x.csv")
    assert tomllib.loads(experiment_file_text(experiment, path))["task"]["file"] == "data/x.csv"


@pytest.mark.parametrize("template", [TYPED, "reservoir.nodes = 20  # more\n", "[task]\n# more\n"])
def test_saving_keeps_comments(tmp_path, template):
    experiment = load_experiment({"reservoir": {"kind": "tanh", "nodes": 7}})
    text = experiment_file_text(experiment, tmp_path / "a.toml", template)
    assert "# more" in text
    assert load_experiment(tomllib.loads(text)) == experiment


@given(
    key=st.sampled_from(list(dotted_keys(Experiment))),
    value=st.one_of(st.text(), st.floats(), st.integers(), st.booleans(), st.lists(st.integers())),
)
def test_any_value_is_refused_or_survives_a_round_trip(key, value):
    try:
        experiment = load_experiment(None, {key: value})
    except InputError as refusal:
        assert key in str(refusal)
    else:
        assert load_experiment(tomllib.loads(experiment.to_toml())) == experiment
