"""Studies small enough to run in a test."""

from labrc.studies.run import run_study

SMALL = {"task.washout": 50, "task.train": 600, "task.test": 400, "readout.max_shift": 3}


def small_study(name="shifts", settings=None, **options):
    options = {"masks": 2, "workers": 1} | options
    return run_study(name, settings=SMALL | (settings or {}), **options)
