"""Every method of choosing columns, on sequences that each have one label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrc.analysis import checks
from labrc.analysis.checks import METHODS
from labrc.analysis.pooling import Pooled, ShiftedSequences
from labrc.analysis.ranking import Ranking, greedy_order, rank_stepwise
from labrc.analysis.results import Analysis
from labrc.analysis.scoring import RANDOM_DRAWS
from labrc.analysis.sequence_results import SequenceCurves, SequenceResult
from labrc.analysis.sequence_ridge import SequenceFit, SequenceTrainer, nrmse_of, probabilities
from labrc.analysis.sequences import POOLINGS, ReadoutChoices, Sequences, check_sequences
from labrc.analysis.shifts import node_and_shift
from labrc.analysis.tally import Tally
from labrc.progress import Progress
from labrc.support.threads import blas_threads_for

_SELECTING = ("rrqr", "greedy", "random")
_CURVE_KEEPS = (5, 10, 20, 40, 70, 100, 150, 200)
# Past this, fitting every step takes longer than all the rest, so "auto" does not try it.
_MOST_AUTO_FRAME_COLUMNS = 1000


def analyse_sequences(
    states: np.ndarray,
    inputs: np.ndarray,
    sequences: Sequences,
    choices: ReadoutChoices,
    *,
    methods: Sequence[str] = METHODS,
    curves: bool | Sequence[int] = True,
    progress: Progress | None = None,
) -> Analysis:
    """Every choice is made on the training sequences; the results are those of the others."""
    progress = progress or Progress()
    nodes, methods = states.shape[1], [method for method in METHODS if method in methods]
    shift = _choose_shift(states, sequences, choices, methods, progress)
    width = nodes * (shift + 1)
    keep = checks.resolve_keep(choices.keep, width)
    keeps = [] if isinstance(curves, bool) else sorted(set(curves))
    if curves is True:
        keeps = sorted({keep, *(min(size, width) for size in _CURVE_KEEPS)})
    for size in keeps:
        checks.require_keep("A curve's keep", size, nodes, shift)
    shifted = ShiftedSequences.of("states", states, sequences, shift, choices.standardise)
    job = _Job(shifted, sequences, choices, sorted({keep, *keeps}), progress)
    results, along = [], {}
    with blas_threads_for(width):
        for done, method in enumerate(methods):
            progress.step(f"Training {method}", done, len(methods))
            source = job
            if method == "input_only":
                drive = inputs.reshape(len(inputs), -1)
                features = ShiftedSequences.of("inputs", drive, sequences, shift, True)
                source = replace(job, shifted=features)
            by_size = source.results(method)
            results.append(by_size[keep] if method in _SELECTING else by_size.popitem()[1])
            if method in _SELECTING:
                along[method] = [by_size[size] for size in keeps]
        ranking = job.ranking
    rank, is_lower_bound = ranking.rank(len(shifted.matrix.rows), width)
    if rank == 0:
        progress.warn("Every node is constant on the training rows. Check the drive and signal.")
    drawn = SequenceCurves(
        keep=np.array(keeps, np.intp),
        nrmse={method: np.array([r.nrmse for r in each]) for method, each in along.items()},
        accuracy={
            method: np.array([r.accuracy for r in each])
            for method, each in along.items()
            if sequences.classes
        },
    )
    return Analysis(
        nodes=nodes,
        max_shift=shift,
        keep=keep,
        results=tuple(results),
        curves={sequences.target: drawn} if keeps else {},
        pivots=ranking.pivots,
        r_diagonal=ranking.r_diagonal,
        rank=rank,
        rank_is_lower_bound=is_lower_bound,
    )


def validate_sequences(
    states: np.ndarray, sequences: Sequences, choices: ReadoutChoices, method: str
) -> float:
    """The NRMSE in cross-validation. No test sequence is read, and the states may lack them."""
    shifts = check_sequences(sequences, states.shape[1], choices.max_shift, choices.keep)
    return min(_validate(states, sequences, choices, method, shift, Progress()) for shift in shifts)


def _validate(
    states: np.ndarray,
    sequences: Sequences,
    choices: ReadoutChoices,
    method: str,
    shift: int,
    progress: Progress,
) -> float:
    training = sequences.only(sequences.training)
    shifted = ShiftedSequences.of("states", states, training, shift, choices.standardise)
    keep = checks.resolve_keep(choices.keep, shifted.matrix.width)
    with blas_threads_for(shifted.matrix.width):
        return _Job(shifted, training, choices, [keep], progress).best(method).validation_nrmse


def _choose_shift(
    states: np.ndarray,
    sequences: Sequences,
    choices: ReadoutChoices,
    methods: Sequence[str],
    progress: Progress,
) -> int:
    shifts = check_sequences(sequences, states.shape[1], choices.max_shift, choices.keep)
    judges = [method for method in methods if method not in ("unshifted", "input_only")]
    if len(shifts) == 1 or not judges:
        return shifts[0]
    errors = []
    for done, shift in enumerate(shifts):
        progress.step("Choosing max_shift", done, len(shifts))
        errors.append(_validate(states, sequences, choices, judges[0], shift, progress.nested()))
    return shifts[int(np.argmin(errors))]


@dataclass(frozen=True, eq=False)
class _Job:
    shifted: ShiftedSequences
    sequences: Sequences
    choices: ReadoutChoices
    sizes: list[int]
    """The rising values of keep that are scored."""
    progress: Progress

    @cached_property
    def ranking(self) -> Ranking:
        """On every training step, so that no label enters, not even through the pooling."""
        return rank_stepwise(self.shifted.matrix, self.sizes[-1], self.progress.nested())

    @cached_property
    def _trainer(self) -> SequenceTrainer:
        return SequenceTrainer(self.sequences, self.choices.ridge, self.choices.seed, self.progress)

    def best(self, method: str) -> SequenceFit:
        """The readout with the pooling that validates best. For `random`, its first draw."""
        matrix = self.shifted.matrix
        size = matrix.nodes if method == "unshifted" else matrix.width
        size = checks.resolve_keep(self.choices.keep, size) if method in _SELECTING else size
        poolings = [self.choices.pooling]
        if self.choices.pooling == "auto":
            poolings = [p for p in POOLINGS if p != "frames" or size <= _MOST_AUTO_FRAME_COLUMNS]
        fits = [self._fit(Pooled(self.shifted, p), method, [size])[0] for p in poolings]
        return min(fits, key=lambda fit: fit.validation_nrmse)

    def results(self, method: str) -> dict[int, SequenceResult]:
        """By their number of columns."""
        best = self.best(method)
        fits = {len(best.columns): best}
        if method == "random":
            draws = [self._fit(best.pooled, method, self.sizes, d) for d in range(RANDOM_DRAWS)]
            return {
                size: _mean_result([self._result(method, fit) for fit in each])
                for size, *each in zip(self.sizes, *draws, strict=True)
            }
        if method in _SELECTING and len(self.sizes) > 1:
            fits = (
                dict(zip(self.sizes, self._fit(best.pooled, method, self.sizes), strict=True))
                | fits
            )
        return {size: self._result(method, fit) for size, fit in fits.items()}

    def _fit(
        self, pooled: Pooled, method: str, sizes: list[int], draw: int = 0
    ) -> list[SequenceFit]:
        if method == "rrqr":
            orders = [self.ranking.pivots]
        elif method == "greedy":
            orders = [
                greedy_order(pooled.searchable(part), wanted, sizes[-1], self.progress.nested())
                for part, wanted in self._trainer.parts(pooled)
            ]
        elif method == "random":
            random = np.random.default_rng([self.choices.seed, draw])
            orders = [random.permutation(self.shifted.matrix.width)]
        else:
            orders = [np.arange(sizes[-1])]
        return self._trainer.fit(pooled, orders, sizes)

    def _result(self, method: str, fit: SequenceFit) -> SequenceResult:
        matrix, classes, testing = (
            self.shifted.matrix,
            self.sequences.classes,
            self.sequences.testing,
        )
        scores, wanted = fit.outputs(testing), self.sequences.labels[testing]
        nodes = fit.columns % matrix.nodes
        weights = fit.weights / self.shifted.scales[nodes, None]
        intercepts = fit.intercepts - matrix.offsets[nodes] @ weights
        output = scores.argmax(axis=1).astype(np.float64) if classes else scores[:, 0]
        judged = probabilities(scores, fit.sharpness) if classes else scores
        return SequenceResult(
            target=self.sequences.target,
            method=method,
            nrmse=nrmse_of(judged, self.sequences.wanted[testing]),
            ridge=fit.ridge,
            columns=node_and_shift(fit.columns, matrix.nodes),
            weights=weights if classes else weights[:, 0],
            intercept=None if classes else float(intercepts[0]),
            test_rows=testing,
            wanted=wanted,
            output=output,
            pooling=fit.pooled.pooling,
            validation_nrmse=fit.validation_nrmse,
            tally=Tally.of(wanted, output, len(classes)) if classes else None,
            scores=scores,
            intercepts=intercepts,
            sharpness=fit.sharpness,
        )


def _mean_result(draws: list[SequenceResult]) -> SequenceResult:
    confusions = [draw.tally.confusion for draw in draws if draw.tally]
    return replace(
        draws[0],
        nrmse=float(np.mean([draw.nrmse for draw in draws])),
        ridge=float(np.median([draw.ridge for draw in draws])),
        validation_nrmse=float(np.mean([draw.validation_nrmse for draw in draws])),
        tally=Tally(np.mean(confusions, axis=0)) if confusions else None,
        columns=(),
        weights=None,
        intercept=None,
        output=None,
        scores=None,
        intercepts=None,
    )
