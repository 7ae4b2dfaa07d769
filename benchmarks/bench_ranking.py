"""Ranking and readouts on noise-free Lorenz states, against SciPy, all on one thread.

SciPy's side takes several minutes, most of them at 800 nodes.
"""

import functools
import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
import psutil
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, best_time_s
from labrc.analysis import Rows, analyse, rank_columns
from labrc.settings.experiment import Experiment
from labrc.tasks.stimulus import make_stimulus
from labrc_simulator import loop_states
from tests.analysis.plain import centred, shifted

MAX_SHIFT, RIDGE = 10, 1e-6
ROWS = Rows(400, 8000, 7500)


def lorenz(nodes, rows=ROWS):
    settings = {"reservoir.nodes": nodes, "task.train": rows.train, "task.test": rows.test}
    stimulus = make_stimulus(Experiment().changed(settings))
    return loop_states(stimulus.inputs, stimulus.mask), stimulus.inputs, stimulus.targets


def timed(work):
    start_s = time.perf_counter()
    return work(), time.perf_counter() - start_s


def peak_gb(work):
    """What the process holds already, plus the most that the work allocates."""
    before_bytes = psutil.Process().memory_info().rss
    tracemalloc.start()
    work()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (before_bytes + peak_bytes) / 1e9


def against_pivoted_qr(nodes, least_ratios):
    """SciPy's time leaves out building and centring the matrix; ours includes everything."""
    states = lorenz(nodes)[0]
    matrix = np.asfortranarray(centred(shifted(states, MAX_SHIFT, ROWS.training())))
    states = states[ROWS.washout - MAX_SHIFT : ROWS.washout + ROWS.train]
    (r, pivots), their_s = timed(lambda: scipy.linalg.qr(matrix, mode="r", pivoting=True))
    above_rounding = np.abs(r.diagonal()) > 1e-11 * abs(r[0, 0])
    for count, at_least in least_ratios.items():
        rank = functools.partial(rank_columns, states, MAX_SHIFT, count)
        compared = above_rounding[:count].sum()
        np.testing.assert_array_equal(rank()[:compared], pivots[:compared])
        our_s = best_time_s(rank, 3)
        yield Figure(
            work=f"Top {count} columns of {len(matrix)} x {len(pivots)}",
            against="scipy.linalg.qr(pivoting=True)",
            value=their_s / our_s,
            at_least=at_least,
            detail=f"{our_s:.2f} s against {their_s:.2f} s; the same {compared} pivots",
        )


def refitted_curves(states, targets, keeps):
    """The rrqr and random errors, each (keeps, targets), by one SciPy solve a subset."""
    wanted = np.column_stack(list(targets.values()))
    train, test = (shifted(states, MAX_SHIFT, rows) for rows in (ROWS.training(), ROWS.testing()))
    train, test = centred(train), test - train.mean(axis=0)
    wanted = wanted - wanted[ROWS.training()].mean(axis=0)

    def nrmse(columns):
        stacked = np.vstack([train[:, columns], np.sqrt(RIDGE) * np.eye(len(columns))])
        padded = np.vstack([wanted[ROWS.training()], np.zeros((len(columns), len(targets)))])
        misses = test[:, columns] @ scipy.linalg.lstsq(stacked, padded)[0] - wanted[ROWS.testing()]
        return np.sqrt((misses**2).mean(axis=0)) / wanted[ROWS.testing()].std(axis=0)

    random = np.random.default_rng(1)
    orders = [scipy.linalg.qr(train, mode="r", pivoting=True)[1]]
    orders += [random.permutation(train.shape[1]) for _ in range(20)]
    errors = np.array([[nrmse(order[:keep]) for keep in keeps] for order in orders])
    return {"rrqr": errors[0], "random": errors[1:].mean(axis=0)}


def against_refitting(nodes):
    """Our time also covers greedy and the other methods, which SciPy's side leaves out."""
    states, inputs, targets = lorenz(nodes)
    keeps = range(nodes, nodes * (MAX_SHIFT + 2), nodes)
    ours, our_s = timed(lambda: analyse(states, inputs, targets, ROWS, ridge=RIDGE, curves=keeps))
    theirs, their_s = timed(lambda: refitted_curves(states, targets, keeps))
    for method, errors in theirs.items():
        found = [curves.nrmse[method] for curves in ours.curves.values()]
        np.testing.assert_allclose(found, errors.T, rtol=1e-6)
    return Figure(
        work=f"Error curves of one mask, {nodes} nodes",
        against="scipy.linalg.lstsq on each subset",
        value=their_s / our_s,
        at_least=10,
        detail=f"{our_s:.2f} s against {their_s:.1f} s",
    )


def analysis_costs():
    default = functools.partial(analyse, *lorenz(10), ROWS)
    rrqr_s = best_time_s(lambda: default(methods=["rrqr"], curves=False))
    yield Figure(work="rrqr alone, 10 nodes", against="time", value=rrqr_s * 1e3, unit="ms")
    default_s = best_time_s(default)
    yield Figure(work="All methods, 10 nodes", against="time", value=default_s, unit="s")
    longer = Rows(ROWS.washout, 10 * ROWS.train, 10 * ROWS.test)
    longer_s = best_time_s(functools.partial(analyse, *lorenz(10, longer), longer), 2)
    yield Figure(
        work="All methods, ten times the rows",
        against="the default's time",
        value=longer_s / default_s,
        at_most=10,
    )
    for nodes in (100, 800):
        case = lorenz(nodes)
        _, time_s = timed(functools.partial(analyse, *case, ROWS))
        yield Figure(work=f"All methods, {nodes} nodes", against="time", value=time_s, unit="s")


def ranking_memory():
    states = lorenz(800)[0][ROWS.washout - MAX_SHIFT : ROWS.washout + ROWS.train]
    return Figure(
        work="Top 200 columns of 8000 x 8800",
        against="peak memory",
        value=peak_gb(lambda: rank_columns(states, MAX_SHIFT, 200)),
        unit="GB",
        at_most=2,
    )


def measure() -> Iterator[Figure]:
    with threadpool_limits(1):
        yield ranking_memory()
        yield from analysis_costs()
        yield from against_pivoted_qr(100, {100: 10, 1100: 1.2})
        yield against_refitting(10)
        yield against_refitting(100)
        yield from against_pivoted_qr(800, {200: 30})
