"""Calibrate a bench that knows nothing of its loop, tune it, and run.

Emulators stand in for the instruments, and speak SCPI on loopback. For yours, leave out
`labrc.emulate` and open your own bench file.
"""

import labrc

EXPERIMENT = {"task": {"name": "lorenz", "train": 2000, "test": 1000}}

with (
    labrc.emulate("emulated.toml", bench="realistic", calibrated=False, force=True) as lab,
    labrc.open_bench(lab) as bench,
):
    print(labrc.calibrate(bench), end="\n\n")
    tuning = labrc.tune(EXPERIMENT, bench=bench, shots=12)
    print(tuning, end="\n\n")
    report = bench.run(tuning.experiment)

print(report)
report.plot().savefig("tuned.png")
