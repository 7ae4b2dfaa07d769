"""Play your own series on the simulated bench, and learn a target from the states.

For your instruments, put the path of your bench file in place of "realistic".
"""

import numpy as np

import labrc

# Stand-ins for your data. Inputs are played as given, so scale them to about -1 to 1.
inputs = np.random.default_rng(0).uniform(-1, 1, 3000)
target = inputs**2 + 0.5 * np.roll(inputs, 4)

with labrc.open_bench("realistic") as bench:
    states = bench.states(inputs, settings={"reservoir.nodes": 20})

report = labrc.import_states(states, inputs, {"mine": target})
print(report)
report.plot().savefig("own_data.png")

readout = labrc.train(report, method="greedy")
outputs = readout.predict(states)["mine"]
print("The last outputs:", outputs[-3:].round(2), "for", target[-3:].round(2))
