"""How often `effective_dose` names each dose.

Each of its steps tests the control with a stretch of the doses. Such a step is a small study of its own here,
whose draws are those groups of the whole design's draws. It says of each draw whether it rejects. With ties
it says so by an unbiased estimate (see `audits`). Steps are audited independently, so a product of their
estimates is unbiased too, and the procedure can be followed by multiplying in place of branching.
"""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Real

from umbrella_jax._core.checks import Direction
from umbrella_jax._designs.design import of_groups
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.decisions import GRADES_PER_WIDTH, N_LEVELS, WHOLE_DRAW, folded
from umbrella_jax._engine.draws import arrange_on_host
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._engine.sobol import N_FOLDS
from umbrella_jax._engine.spread import aligned_ranges
from umbrella_jax._inference import observe
from umbrella_jax._statistics import HettmanspergerNorton
from umbrella_jax._statistics.dose_steps import CHECKS_POOL, OTHER_SIDE_Z, STEP_STATISTICS

from . import audits
from .columns import EffectiveDose
from .counts import WHOLE_REJECTION, Counts
from .cutoffs import calibrate
from .scores import DrawScores
from .study import Study

_UNTIED_DRAWS_PER_TASK = 2**15
_VALUES_ON_HOST = 2**21
# A z-score of exactly zero may be rounded to either side of it.
_ZERO = 1e-5


class _Scores(NamedTuple):
    of_test: Float[np.ndarray, " draw"]
    against_control: Float[np.ndarray, " draw"]  # the rank-sum z of the step's doses, pooled


class _Step:
    """The one-sided test of the control and the doses from `first` to `last`."""

    def __init__(
        self, study: Study, design: int, test: EffectiveDose, side: Direction, first: int, last: int
    ) -> None:
        whole, groups = study.designs[design], [0, *range(first, last + 1)]
        pooled = HettmanspergerNorton(pattern=[0] + [1] * (len(groups) - 1))
        self._tied = has_ties(whole)
        # The real steps each have resamples of their own, so they are not all strict on the same draws.
        self._first_turn = 3 * first + 7 * last
        self._study = own = dataclasses.replace(
            study,
            designs=(of_groups(whole, groups),),
            tests=(STEP_STATISTICS[test.procedure], pooled),
            settings=(),
            alpha=study.alpha / (2 if study.alternative == "two-sided" else 1),
            alternative=side,
            seed=stream(study.seed, "step", side, first, last) if self._tied else study.seed,
        )
        self._population = Population.within(whole, groups, study.draw_stream(design))
        statistic, _ = statistics = own.statistics(0)
        if own.is_audited(whole, statistic):
            own.check_resolves(statistic, own.resamples_per_draw)
            (self.calibration,) = audits.pilot(own, 0, self._population, [statistic])
        else:
            (self.calibration,) = calibrate(own, self._population.margins(), [statistic], Progress(False, ""))
        on_score = [bool(self.calibration.cutoffs.on_score), True]
        # With ties the audits take most of the time, and a kernel for each step would not be earned back.
        self._scores = (
            self._scores_on_host
            if self._tied
            else DrawScores(own, 0, self._population, statistics, 0, on_score)
        )

    def scores(self, draws: range) -> _Scores:
        return _Scores(*self._scores(draws))

    def rejections(
        self, draws: range, scores: _Scores, matters: Bool[np.ndarray, " draw"]
    ) -> Real[np.ndarray, "#level draw"]:
        cutoffs = self.calibration.cutoffs
        if cutoffs.widths is None:
            levels = np.atleast_3d(cutoffs.levels)[0].astype(scores.of_test.dtype)
            if (n_turns := levels.shape[1]) > 1:
                numbers = np.arange(draws.start, draws.stop)
                levels = levels.take((numbers + numbers // N_FOLDS + self._first_turn) % n_turns, axis=1)
            return (scores.of_test > levels).view(np.int8)
        # A draw whose outcome here does not matter is graded so low that it is hardly ever audited.
        distance = np.where(matters, (scores.of_test - cutoffs.levels[0, 0]) / cutoffs.widths[0], -np.inf)
        grades = np.rint(GRADES_PER_WIDTH * distance).clip(-127, 127).astype(np.int8)
        statistic = self._study.statistics(0)[0]
        counts = audits.audited_counts(self._study, 0, self._population, statistic, cutoffs, draws, grades)
        return counts[None] / WHOLE_REJECTION

    def _scores_on_host(self, draws: range) -> Float[np.ndarray, "2 draw"]:
        study, parts = self._study, []
        for part in aligned_ranges(draws, max(1, _VALUES_ON_HOST // sum(study.sizes[0]))):
            arrangement = arrange_on_host(self._population, 0, np.arange(part.start, part.stop), tied=True)
            parts.append(
                [observe(s, arrangement, *study.directions(s)).score[0] for s in study.statistics(0)]
            )
        return np.hstack(parts)


class DoseSimulator:
    """One of a study's searches for a dose, on one of its designs."""

    def __init__(self, study: Study, design: int, test: EffectiveDose) -> None:
        self._study, self._test, self._top = study, test, len(study.sizes[design]) - 1
        self._sides: tuple[Direction, ...] = (
            ("greater", "less") if study.alternative == "two-sided" else (study.alternative,)
        )
        self._steps, self._lock = (
            functools.cache(functools.partial(_Step, study, design, test)),
            threading.Lock(),
        )
        self._is_tied = has_ties(study.designs[design])
        self.draws_per_task = audits.DRAWS_PER_AUDIT if self._is_tied else _UNTIED_DRAWS_PER_TASK
        # Steps that set doses aside are made only when a draw needs them.
        methods = [self._step(self._sides[0], 1, last).calibration.method for last in range(1, self._top + 1)]
        self.method = methods[-1]

    def count(self, _: list[int], draws: range) -> Counts:
        """`peaks` counts each dose as the LOEC, and in the control's place the draws without one."""
        named_by = [np.cumsum(x, axis=0, dtype=x.dtype) for x in (self._doses(s, draws) for s in self._sides)]
        # Of two sides, the lower dose is the LOEC.
        up_to = 1 - functools.reduce(np.multiply, (1 - each for each in named_by))
        successes = up_to[self._test.by or self._top]
        counts, each = self._study.no_counts(1, 1), _in_parts(successes[0], WHOLE_REJECTION)
        counts.draws[:], counts.rejections[:] = len(draws), np.count_nonzero(successes > 0.5, axis=1)
        whole = counts.rejections[0, 0, 0] * WHOLE_REJECTION ** np.array([1, 2])
        counts.corrections[:] = np.array([each.sum(), each @ each]) - whole
        counts.by_fold[:] = folded(each, draws.start)
        totals = _in_parts(up_to[:, 0], WHOLE_DRAW).sum(axis=1)
        counts.peaks[0, 0, : self._top + 1] = WHOLE_DRAW * len(draws) - totals[-1], *np.diff(totals)
        return counts

    def _step(self, side: Direction, first: int, last: int) -> _Step:
        with self._lock:
            return self._steps(side, first, last)

    def _doses(self, side: Direction, draws: range) -> Real[np.ndarray, "group level draw"]:
        """1 where the group is the draw's LOEC on this side, and else 0; or estimates of that."""
        scores = functools.cache(lambda first, last: self._step(side, first, last).scores(draws))
        shape = self._top + 1, 1 if self._is_tied else N_LEVELS, len(draws)
        # `starting[d]` marks the draws in which a step-down is run on the control and the doses from d on.
        named, starting = np.zeros((2, *shape), np.float64 if self._is_tied else np.int8)
        starting[1] = 1
        for first in range(1, self._top + 1):
            significant = starting[first]
            for last in range(self._top, first - 1, -1):
                if not significant.any():
                    break
                step = self._step(side, first, last)
                rejects = step.rejections(draws, scores(first, last), significant.any(axis=0))[: shape[1]]
                stopped, significant = significant * (1 - rejects), significant * rejects
                if last < self._top and stopped.any():
                    is_doubted = self._is_doubted(scores, first, last + 1)
                    starting[last + 1] += stopped * is_doubted
                    named[last + 1] += stopped * ~is_doubted
            named[first] += significant
        return named

    def _is_doubted(
        self, scores: Callable[[int, int], _Scores], first: int, dose: int
    ) -> Bool[np.ndarray, " draw"]:
        """Whether the dose may be significant only because those before it lie on the other side."""
        is_doubted = scores(dose, dose).against_control <= _ZERO
        if self._test.procedure in CHECKS_POOL:
            is_doubted |= scores(first, dose - 1).against_control <= -OTHER_SIDE_Z
        return is_doubted


def _in_parts(shares: np.ndarray, whole: int) -> np.ndarray:
    scaled = np.rint(whole * shares) if shares.dtype.kind == "f" else whole * shares.astype(np.int64)
    return scaled.astype(np.int64, copy=False)
