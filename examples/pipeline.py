"""The bench as the first step of a scikit-learn pipeline, and before a ReservoirPy readout.

Needs: pip install scikit-learn reservoirpy
"""

import numpy as np
from reservoirpy import nodes
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline

import labrc
from labrc.analysis import ShiftSelector

inputs = np.random.default_rng(0).uniform(-1, 1, (3000, 1))
target = inputs**2 + 0.5 * np.roll(inputs, 4)
# Rows are time steps, so they are split in order, never shuffled.
train, test = slice(0, 2000), slice(2000, None)
# Each array is played from rest, so its first rows have no past to remember.
settled = slice(20, None)

with labrc.open_bench("realistic") as bench:
    reservoir = labrc.ReservoirTransformer(bench, settings={"reservoir.nodes": 20})
    model = make_pipeline(reservoir, ShiftSelector(keep=60), Ridge(1e-6))
    outputs = model.fit(inputs[train], target[train]).predict(inputs[test])
    print(f"scikit-learn: R2 {r2_score(target[test][settled], outputs[settled]):.3f}")

    features = model[:-1]
    readout = nodes.Ridge(ridge=1e-6)
    readout.fit(features.transform(inputs[train]), target[train], warmup=20)
    outputs = readout.run(features.transform(inputs[test]))
    print(f"ReservoirPy: R2 {r2_score(target[test][settled], outputs[settled]):.3f}")
