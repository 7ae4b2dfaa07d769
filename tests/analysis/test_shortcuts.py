"""The quick routes give what QR of the explicit matrix gives, and step aside where they cannot."""

import numpy as np
import pytest

from labrc.analysis import Rows, analyse, checks, gram_trainer, shifts, trainer, wide
from labrc.progress import Progress
from labrc.support import threads
from tests.analysis import plain
from tests.analysis.test_analyse import with_gaps

ROWS = Rows(20, 500, 180)


def analysed(*arguments, **settings):
    """The analysis, and whether it did without a QR factor of the states."""
    stages = set()
    progress = Progress(lambda stage, done, total: stages.add(stage))
    analysis = analyse(*arguments, progress=progress, **settings)
    return analysis, "Factorising the shifted states" not in stages


@pytest.mark.parametrize("ridge", ["auto", 0, 1e-3])
def test_noisy_states_need_no_factor_and_give_the_least_squares_readouts(ridge):
    states, inputs, targets = plain.loop_case(10, 700, noise=1e-4)
    targets, methods = with_gaps(targets), ["unshifted", "rrqr", "greedy", "all"]
    analysis, was_quick = analysed(
        states, inputs, targets, ROWS, max_shift=6, keep=8, ridge=ridge, methods=methods
    )
    assert was_quick
    pivots, diagonal = plain.pivoted_qr(states[14:520], 6)
    np.testing.assert_array_equal(analysis.pivots, pivots)
    np.testing.assert_allclose(analysis.r_diagonal, diagonal, rtol=1e-6)
    assert (analysis.rank, analysis.rank_is_lower_bound) == (70, False)
    for result in analysis.results:
        problem = plain.Problem(states, targets[result.target], ROWS, 6)
        columns = plain.numbers(result, 10)
        np.testing.assert_allclose(result.output, problem.output(columns, result.ridge), atol=1e-6)
        if result.method == "greedy":
            assert columns == plain.greedy(problem.train, problem.target, 8)


@pytest.mark.parametrize("few_rows", [0, 5000])
@pytest.mark.parametrize("noise", [1e-2, 1e-4, 2e-5, 5e-6, 1e-8, 0])
def test_errors_do_not_depend_on_the_route_at_any_noise(monkeypatch, noise, few_rows):
    monkeypatch.setattr(trainer, "_FEW_ROWS", few_rows)
    states, inputs, targets = plain.loop_case(10, 700, noise=noise)
    arguments = (states, inputs, with_gaps(targets), ROWS)
    settings = {"max_shift": 6, "curves": [9, 70], "methods": ["rrqr", "greedy", "all"]}
    found, was_quick = analysed(*arguments, **settings)
    assert was_quick or noise < 1e-4
    assert not was_quick or noise > 1e-8
    monkeypatch.setattr(gram_trainer, "LEAST_COLUMNS", 10**6)
    expected = analyse(*arguments, **settings)
    for ours, theirs in zip(found.results, expected.results, strict=True):
        assert (ours.columns, ours.ridge) == (theirs.columns, theirs.ridge)
        assert ours.nrmse == pytest.approx(theirs.nrmse, rel=1e-5)
    for name, curves in found.curves.items():
        for method, errors in curves.nrmse.items():
            np.testing.assert_allclose(errors, expected.curves[name].nrmse[method], rtol=1e-5)


def test_a_target_that_the_states_hold_exactly_keeps_its_tiny_error():
    states, inputs, _ = plain.loop_case(10, 700, noise=1e-2)
    target = np.roll(states[:, 3], 2) + 1e-9 * np.random.default_rng(0).normal(size=700)
    analysis = analyse(states, inputs, {"y": target}, ROWS, max_shift=6, ridge=0, curves=[5, 9])
    result = analysis.result("y", "greedy")
    problem = plain.Problem(states, target, ROWS, 6)
    expected = [problem.nrmse(plain.numbers(result, 10)[:size], 0) for size in (5, 9)]
    np.testing.assert_allclose(analysis.curves["y"].nrmse["greedy"], expected, rtol=1e-3)


@pytest.mark.parametrize("ridge_share", [1.1e-14, 1e-8])
@pytest.mark.parametrize("noise", [0, 3e-8])
def test_nodes_that_mix_a_few_signals_give_the_readout_of_all_columns(
    monkeypatch, ridge_share, noise
):
    monkeypatch.setattr(checks, "MOST_FACTORISED_COLUMNS", 0)
    monkeypatch.delattr(wide._GramSolver, "solve")
    signals, inputs, targets = plain.loop_case(10, 700)
    random = np.random.default_rng(2)
    states = signals @ random.normal(size=(10, 60))
    states += noise * states.std() * random.normal(size=states.shape)
    targets = with_gaps(targets)
    ridge = ridge_share * 6 * (plain.centred(states[20:520]) ** 2).sum()
    analysis = analyse(
        states, inputs, targets, ROWS, max_shift=5, ridge=ridge, methods=["all"], curves=False
    )
    for result in analysis.results:
        problem = plain.Problem(states, targets[result.target], ROWS, 5)
        np.testing.assert_allclose(result.output, problem.output(range(360), ridge), atol=1e-6)


def test_searches_that_share_passes_and_threads_pick_what_each_picks_alone(monkeypatch):
    monkeypatch.setattr(checks, "MOST_FACTORISED_COLUMNS", 0)
    monkeypatch.setattr(shifts.ShiftedMatrix, "is_large", True)
    for module in (shifts, threads):
        monkeypatch.setattr(module, "spare_threads", lambda: 3)
    states, inputs, _ = plain.loop_case(10, 700)
    targets = {f"y{delay}": np.roll(inputs, delay) ** 2 for delay in range(5)}
    analysis = analyse(states, inputs, targets, ROWS, max_shift=2, keep=6, curves=False)
    np.testing.assert_array_equal(analysis.pivots, plain.pivoted_qr(states[18:520], 2)[0][:6])
    for name, target in targets.items():
        problem = plain.Problem(states, target, ROWS, 2)
        picks = plain.numbers(analysis.result(name, "greedy"), 10)
        assert picks == plain.greedy(problem.train, problem.target, 6)
