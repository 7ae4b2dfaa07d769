"""Every method of choosing columns, trained and scored on every target."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from labrc.analysis import checks
from labrc.analysis.checks import METHODS
from labrc.analysis.gram_trainer import GramTrainer
from labrc.analysis.ranking import Ranking, factorise_states, rank_factor, rank_stepwise
from labrc.analysis.results import Analysis, Curves, MethodResult
from labrc.analysis.rows import Rows, held_out_count, require_whole
from labrc.analysis.scoring import Scorer
from labrc.analysis.shifts import ShiftedMatrix
from labrc.analysis.trainer import Trainer
from labrc.errors import InputError
from labrc.progress import Progress
from labrc.support.threads import blas_threads_for

_CURVE_POINTS = 11
_LONGEST_DEFAULT_CURVE = 200


def analyse(
    states: ArrayLike,
    inputs: ArrayLike,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    *,
    max_shift: int | str = 10,
    keep: int | None = None,
    ridge: float | str = "auto",
    seed: int = 1,
    methods: Sequence[str] = METHODS,
    curves: bool | Sequence[int] = True,
    progress: Progress | None = None,
) -> Analysis:
    """Train a readout of every target by every method, and score it on the test rows.

    `states` is (time, nodes); `inputs` is (time,) or (time, channels). Each target has one value a
    row, and NaN drops that row for it. `keep` defaults to 40 columns, or all if there are fewer.
    `max_shift` and `ridge` may be "auto", which validates within the training rows. `curves`
    lists further values of `keep` to score; True picks about a dozen, up to 200.
    """
    progress = progress or Progress()
    table = checks.as_numbers("The states", states, dimensions=2)
    nodes = table.shape[1]
    checks.check_analysis(
        len(table), nodes, targets, rows, max_shift=max_shift, keep=keep, methods=methods
    )
    drive = _as_drive(inputs, len(table)) if "input_only" in methods else None
    job = _Job(table, drive, _stack(targets, rows.total), list(targets), keep, ridge, seed)
    if not isinstance(curves, bool | Iterable):
        raise InputError(f"curves is {curves!r}. Give True, False or a list of values of keep.")
    listed = [] if isinstance(curves, bool) else list(curves)
    shifts = checks.candidate_shifts(nodes, rows, max_shift, keep)
    for size in listed:
        checks.require_keep("A curve's keep", size, nodes, shifts[-1])
    shifts = [shift for shift in shifts if nodes * (shift + 1) >= max(listed, default=1)]
    shift = _choose_shift(job, rows, shifts, methods, progress)
    width = nodes * (shift + 1)
    if curves is True:
        listed = _default_keeps(width, job.keep_of(width))
    keeps = np.array(listed, np.intp)
    training = rows.training(shift)
    shared = width <= checks.MOST_FACTORISED_COLUMNS
    checks.require_analysis_memory(nodes, shift, rows, len(targets), keep, listed, methods)
    testing = np.arange(rows.total - rows.test, rows.total)
    with blas_threads_for(width):
        ranking, results, errors = job.run(
            shift, training, testing, methods, keeps, shared=shared, rank=True, progress=progress
        )
    assert ranking is not None
    rank, rank_is_lower_bound = ranking.rank(len(training), width)
    if rank == 0:
        progress.warn("Every node is constant on the training rows. Check the drive and signal.")
    return Analysis(
        nodes=nodes,
        max_shift=shift,
        keep=job.keep_of(width),
        results=tuple(
            results[name, method] for name in targets for method in METHODS if method in methods
        ),
        curves={name: Curves(keep=keeps, nrmse=errors[name]) for name in targets if listed},
        pivots=ranking.pivots,
        r_diagonal=ranking.r_diagonal,
        rank=rank,
        rank_is_lower_bound=rank_is_lower_bound,
    )


def validation_nrmse(
    states: ArrayLike,
    targets: Mapping[str, ArrayLike],
    rows: Rows,
    *,
    method: str = "greedy",
    max_shift: int | str = 10,
    keep: int | None = None,
    ridge: float | str = "auto",
    seed: int = 1,
) -> dict[str, float]:
    """Select and fit on the first four fifths of the training rows; give the NRMSE on the rest.

    No test row is read, and the states may end where the training rows do.
    """
    table = checks.as_numbers("The states", states, dimensions=2)
    rows = replace(rows, test=0)
    if method == "input_only":
        raise InputError("input_only does not use the states. Validate another method.")
    checks.check_training(
        len(table), table.shape[1], targets, rows, max_shift, keep, methods=[method]
    )
    job = _Job(table, None, _stack(targets, rows.total), list(targets), keep, ridge, seed)
    shifts = checks.candidate_shifts(table.shape[1], rows, max_shift, keep)
    shift = _choose_shift(job, rows, shifts, [method], Progress())
    return job.validate(shift, rows.training(shift), method, Progress())


@dataclass(frozen=True, eq=False)
class _Job:
    """The data and settings that stay the same while rows and shifts vary."""

    states: np.ndarray
    drive: np.ndarray | None
    wanted: np.ndarray  # (targets, time)
    names: list[str]
    keep: int | None
    ridge: float | str
    seed: int

    def __post_init__(self) -> None:
        checks.require_ridge(self.ridge)
        require_whole("seed", self.seed, 0)

    def keep_of(self, width: int) -> int:
        return int(checks.resolve_keep(self.keep, width))

    def groups(self, training: range) -> list[tuple[np.ndarray, list[int]]]:
        """Sets of training rows, the fullest first, each with the targets that have just those."""
        present = ~np.isnan(self.wanted[:, training.start : training.stop])
        members: dict[bytes, list[int]] = {}
        for target, pattern in enumerate(present):
            members.setdefault(pattern.tobytes(), []).append(target)
        groups = [(np.flatnonzero(present[m[0]]) + training.start, m) for m in members.values()]
        return sorted(groups, key=lambda group: -len(group[0]))

    def only(self, members: list[int]) -> "_Job":
        if len(members) == len(self.names):
            return self
        return replace(self, wanted=self.wanted[members], names=[self.names[m] for m in members])

    def trainer(
        self, matrix: ShiftedMatrix, testing: np.ndarray, shared: bool, progress: Progress
    ) -> Trainer:
        """The quicker of the two, where it gives the same errors."""
        data = (matrix, self.wanted.T, testing)
        quick = GramTrainer(*data, ridge=self.ridge, shared=shared, progress=progress)
        if quick.is_accurate():
            return quick
        return Trainer(*data, ridge=self.ridge, shared=shared, progress=progress)

    def run(
        self,
        shift: int,
        training: range,
        testing: np.ndarray,
        methods: Sequence[str],
        keeps: np.ndarray,
        *,
        shared: bool,
        rank: bool,
        progress: Progress,
    ) -> tuple[
        Ranking | None, dict[tuple[str, str], MethodResult], dict[str, dict[str, np.ndarray]]
    ]:
        """The ranking if asked for, the results by target and method, and the curves."""
        stop = testing[-1] + 1
        matrices = {"states": ShiftedMatrix.of("states", self.states, shift, training, stop)}
        if self.drive is not None and "input_only" in methods:
            matrices["inputs"] = ShiftedMatrix.of("inputs", self.drive, shift, training, stop)
        matrix = matrices["states"]
        keep = self.keep_of(matrix.width)
        ranking, results = None, {}
        curves: dict[str, dict[str, np.ndarray]] = {name: {} for name in self.names}
        for rows, members in self.groups(training):
            group = self.only(members)
            trainers = {
                name: group.trainer(source.on(rows), testing, shared, progress)
                for name, source in matrices.items()
            }
            if rank and ranking is None:
                count = int(keeps[keeps < matrix.width].max(initial=keep))
                ranking = _rank(matrix, trainers["states"], count, methods, progress)
            scorer = Scorer(
                names=group.names,
                test_rows=testing,
                wanted=group.wanted[:, testing],
                keep=keep,
                keeps=keeps,
                pivots=ranking.pivots if ranking else np.zeros(0, np.intp),
                seed=self.seed,
                progress=progress,
            )
            for method in (method for method in METHODS if method in methods):
                trainer = trainers["inputs" if method == "input_only" else "states"]
                scored, errors = scorer.score(trainer, method)
                for target, result in enumerate(scored):
                    results[result.target, method] = result
                    if errors is not None:
                        curves[result.target][method] = errors[:, target]
        return ranking, results, curves

    def validate(
        self, shift: int, training: range, method: str, progress: Progress
    ) -> dict[str, float]:
        """Each target's error on the last fifth of its own training rows."""
        width = self.states.shape[1] * (shift + 1)
        errors: dict[str, float] = {}
        for rows, members in self.groups(training):
            group, held = self.only(members), rows[-held_out_count(len(rows)) :]
            for name, values in zip(group.names, group.wanted, strict=True):
                checks.check_part(name, values, "validation", range(held[0], held[-1] + 1), 2)
            # No rank is reported here, so a few columns of many need no full factor.
            picks = self.keep_of(width) * (len(members) if method == "greedy" else 1)
            with blas_threads_for(width):
                _, results, _ = group.run(
                    shift,
                    range(training.start, held[0]),
                    held,
                    [method],
                    np.zeros(0, np.intp),
                    shared=width <= min(4 * picks, checks.MOST_FACTORISED_COLUMNS),
                    rank=method == "rrqr",
                    progress=progress,
                )
            errors |= {name: results[name, method].nrmse for name in group.names}
        return {name: errors[name] for name in self.names}


def _rank(
    matrix: ShiftedMatrix, trainer: Trainer, count: int, methods: Sequence[str], progress: Progress
) -> Ranking:
    """RRQR on every training row, whichever rows the targets have."""
    if len(trainer.matrix.rows) == len(matrix.rows):
        return trainer.ranking(count, greedy_follows="greedy" in methods)
    if not trainer.shared:
        return rank_stepwise(matrix, count, progress)
    return rank_factor(factorise_states(matrix, progress))


def _choose_shift(
    job: _Job, rows: Rows, shifts: list[int], methods: Sequence[str], progress: Progress
) -> int:
    """The candidate with the least mean validation error, all of them judged on the same rows."""
    judges = [method for method in METHODS if method in methods and method != "unshifted"]
    if len(shifts) == 1 or not judges:
        return shifts[0]
    errors = []
    for done, shift in enumerate(shifts):
        progress.step("Choosing max_shift", done, len(shifts))
        nrmse = job.validate(shift, rows.training(shifts[-1]), judges[0], progress.nested())
        errors.append(sum(nrmse.values()))
    return shifts[int(np.argmin(errors))]


def _default_keeps(width: int, keep: int) -> list[int]:
    longest = min(width, _LONGEST_DEFAULT_CURVE)
    step = -(-longest // _CURVE_POINTS)
    step = step if step < 5 else 5 * -(-step // 5)
    return sorted({*range(step, longest, step), longest, keep})


def _stack(targets: Mapping[str, ArrayLike], row_count: int) -> np.ndarray:
    return np.array([np.asarray(values, dtype=float)[:row_count] for values in targets.values()])


def _as_drive(inputs: ArrayLike, row_count: int) -> np.ndarray:
    drive = checks.as_numbers("The inputs", inputs, dimensions=2 if np.ndim(inputs) == 2 else 1)
    if len(drive) != row_count:
        raise InputError(
            f"There are {len(drive)} inputs and {row_count} rows of states. Give one input a row."
        )
    return drive.reshape(row_count, -1)
