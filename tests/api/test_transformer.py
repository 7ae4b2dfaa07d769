import pickle

import numpy as np
import pandas
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

import labrc
from labrc.analysis import ShiftSelector

INPUTS = np.random.default_rng(0).uniform(-1, 1, (900, 1))
TARGET = INPUTS[:, 0] ** 2 + np.roll(INPUTS[:, 0], 3)


def pipeline(bench):
    return make_pipeline(labrc.ReservoirTransformer(bench), ShiftSelector(), Ridge(1e-8))


def test_a_pipeline_learns_what_needs_the_loop_and_survives_a_pickle():
    with labrc.open_bench() as bench:
        model = pipeline(bench).fit(INPUTS[:600], TARGET[:600])
        outputs, saved = model.predict(INPUTS[600:]), pickle.dumps(model)
    assert np.std(outputs[20:] - TARGET[620:]) < 0.05 * TARGET.std()
    np.testing.assert_allclose(pickle.loads(saved).predict(INPUTS[600:]), outputs, atol=1e-3)
    with pytest.raises(labrc.InstrumentError, match="closed"):
        model.predict(INPUTS)


def test_clones_share_an_open_bench_through_cross_validation(lab):
    path, instruments = lab
    with labrc.open_bench(path) as bench:
        assert clone(labrc.ReservoirTransformer(bench)).bench is bench
        scores = cross_val_score(
            pipeline(bench), INPUTS, TARGET, cv=TimeSeriesSplit(2), error_score="raise"
        )
    assert scores.min() > 0.9
    assert not instruments["laser"].output_on


def test_a_search_reaches_the_reservoir_through_its_settings():
    grid = {"reservoirtransformer__settings": [{"reservoir.rho": 1e-7}, {"reservoir.rho": 0.4}]}
    search = GridSearchCV(pipeline("realistic"), grid, cv=TimeSeriesSplit(2), error_score="raise")
    assert search.fit(INPUTS, TARGET).best_index_ == 1


def test_it_keeps_the_shape_names_and_experiment_of_its_fit(tmp_path):
    frame = pandas.DataFrame(INPUTS.reshape(-1, 2), columns=["a", "b"])
    (path := tmp_path / "three.toml").write_text("[reservoir]\nnodes = 3\n")
    reservoir = labrc.ReservoirTransformer(experiment=path).set_output(transform="pandas")
    with pytest.raises(NotFittedError):
        reservoir.transform(frame)
    reservoir.fit(frame)
    path.write_text("[reservoir]\nnodes = 4\n")
    assert reservoir.transform(frame).columns.tolist() == ["node0", "node1", "node2"]
    with pytest.raises(labrc.InputError, match="order"):
        reservoir.transform(frame[["b", "a"]])
    flat = labrc.ReservoirTransformer().fit(INPUTS[:, 0])
    with pytest.raises(labrc.InputError, match="2 features"):
        flat.transform(frame.to_numpy())
    with pytest.raises(labrc.InputError, match="max_vpp"):
        flat.fit(1000 * INPUTS)
