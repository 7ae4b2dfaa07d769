"""Slow twins of the fast paths, on the explicit matrix, and the data that the tests share."""

from functools import cache

import numpy as np
import scipy.linalg
from scipy.signal import lfilter

from labrc_simulator import loop_states


def shifted(states, max_shift, rows):
    return np.hstack([states[np.asarray(rows) - shift] for shift in range(max_shift + 1)])


def centred(matrix):
    return matrix - matrix.mean(axis=0)


def pivoted_qr(states, max_shift):
    matrix = centred(shifted(states, max_shift, range(max_shift, len(states))))
    r, pivots = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    return pivots, np.abs(r.diagonal())


def ridge_fit(matrix, target, ridge):
    """Weights and intercept, by least squares with the penalty as extra rows."""
    width = matrix.shape[1]
    stacked = np.vstack([centred(matrix), np.sqrt(ridge) * np.eye(width)])
    weights = np.linalg.lstsq(stacked, np.append(centred(target), np.zeros(width)))[0]
    return weights, target.mean() - matrix.mean(axis=0) @ weights


def greedy(matrix, target, count):
    """Try every remaining column with a fresh least-squares fit."""
    matrix, target, picks = centred(matrix), centred(target), []

    def error(column):
        q = np.linalg.qr(matrix[:, [*picks, column]])[0]
        return np.linalg.norm(target - q @ (q.T @ target))

    for _ in range(count):
        picks.append(min((c for c in range(matrix.shape[1]) if c not in picks), key=error))
    return picks


def nrmse(output, wanted):
    return np.sqrt(np.mean((output - wanted) ** 2)) / wanted.std()


class Problem:
    """One target on the explicit shifted matrix."""

    def __init__(self, states, target, rows, max_shift):
        present = np.flatnonzero(~np.isnan(target[: rows.total]))
        boundary = rows.washout + rows.train
        train_rows = present[(present >= max(rows.washout, max_shift)) & (present < boundary)]
        self.test_rows = present[present >= boundary]
        self.train, self.target = shifted(states, max_shift, train_rows), target[train_rows]
        self.test, self.wanted = shifted(states, max_shift, self.test_rows), target[self.test_rows]

    def output(self, columns, ridge):
        weights, intercept = ridge_fit(self.train[:, columns], self.target, ridge)
        return self.test[:, columns] @ weights + intercept

    def nrmse(self, columns, ridge):
        return nrmse(self.output(columns, ridge), self.wanted)

    def validation_error(self, columns, ridge, every_fifth):
        rows = np.arange(len(self.train))
        fifths = np.split(rows, [len(rows) * part // 5 for part in range(1, 5)])
        errors = []
        for held in fifths if every_fifth else [rows[-(len(rows) // 5) :]]:
            fit, matrix = np.setdiff1d(rows, held), self.train[:, columns]
            weights, intercept = ridge_fit(matrix[fit], self.target[fit], ridge)
            errors.append(np.sum((matrix[held] @ weights + intercept - self.target[held]) ** 2))
        return np.exp(np.mean(np.log(errors)))


def numbers(result, nodes):
    return [shift * nodes + node for node, shift in result.columns]


@cache
def loop_case(nodes, row_count, noise=0.0):
    """States, inputs and targets of a loop on a smooth input. Without noise, nearly singular."""
    random = np.random.default_rng(nodes)
    inputs = lfilter([1], [1, -1.6, 0.8], random.normal(size=row_count))
    inputs /= inputs.std()
    mask = random.uniform(-1, 1, nodes) * (np.arange(nodes) % 5 < 2)
    states = loop_states(inputs, mask) + noise * random.normal(size=(row_count, nodes))
    targets = {"product": inputs * np.roll(inputs, 2), "ahead": np.roll(inputs, -1)}
    for array in (states, inputs, *targets.values()):
        array.flags.writeable = False
    return states, inputs, targets
