"""P-values too small for plain resampling: from an exact null or a saddlepoint if cheap, else by splitting.

A data set that fewer than h of B resamples reached gets a second, independent p-value in place of
(b + 1) / (B + 1). The result is valid. At a level below (h + 1) / (B + 1) only the second p-value can
reject, and at any other level every data set that gets one was rejected by the first.

Splitting estimates p with a relative variance v, and so falls below a level about 1 + v times too often.
The estimate is multiplied by 1 + v to make up for that.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.splitting import POPULATION, Tails, split_tails
from umbrella_jax._inference.nulls.base import METHODS_USED
from umbrella_jax._statistics import Statistic

from .dispatch import record_cheap_nulls
from .observed import Observed
from .results import OneSidedResults

# With fewer exceedances than this, plain resampling has a relative error above a quarter.
_FEWEST_EXCEEDANCES = 16
# Populations that are shared out among the nulls when there are few of those, and the most for one null.
_SPARE_POPULATIONS, _MOST_POPULATIONS = 128, 16
# A null with a larger relative error than this is estimated afresh, from this many times the populations.
_WORST_ERROR, _MORE_POPULATIONS = 0.5, 4
_MOST_RELATIVE_VARIANCE = 3.0


class _Estimate(NamedTuple):
    pvalue: Float[np.ndarray, " data_set"]
    error: Float[np.ndarray, " data_set"]
    is_bound: Bool[np.ndarray, " data_set"]  # splitting stopped short of the statistic, at a larger p-value


def refine_far_tails(
    statistic: Statistic,
    observed: Observed,
    results: OneSidedResults,
    seed: int,
    *,
    exact_seconds: float = 0.0,
    progress: Progress | None = None,
) -> Bool[np.ndarray, " data_set"]:
    """Replace, in `results`, the permutation p-values that rest on very few exceedances.

    Returns which p-values now come from splitting.

    `exact_seconds` may be spent on exact nulls in all. A `MaxOf` gets Bonferroni's correction of its
    members' p-values, which is at most their number of times too large.
    """

    def far_out() -> np.ndarray:
        exceedances = np.rint(results.pvalue * (results.n_resamples + 1)) - 1
        is_resampled = (results.method != METHODS_USED.index("bootstrap")) & (results.n_resamples > 0)
        return np.flatnonzero(is_resampled & (exceedances < _FEWEST_EXCEEDANCES))

    if exact_seconds and len(index := far_out()):
        results.n_resamples[record_cheap_nulls(statistic, observed, index, exact_seconds, results)] = 0
    is_split = np.zeros(len(observed), dtype=bool)
    if len(index := far_out()):
        thresholds, members = observed.thresholds(np.float32)[:, index], statistic.members
        estimates = [
            _Splitting(member, observed.packed[index], own, seed, progress or Progress(False, "")).estimate()
            for member, own in zip(members, thresholds)
        ]
        pvalues, errors, are_bounds = map(np.array, zip(*estimates))
        best = pvalues.argmin(axis=0), np.arange(len(index))
        results.record(index, "permutation", len(members) * pvalues[best], len(members) * errors[best])
        results.member_pvalues[:, index] = pvalues.clip(max=1)
        is_split[index], results.is_bound[index] = True, are_bounds[best]
    return is_split


@dataclasses.dataclass(frozen=True)
class _Splitting:
    statistic: Statistic
    packed: PackedMargins  # of each data set
    thresholds: Float[np.ndarray, " data_set"]
    seed: int
    progress: Progress

    def estimate(self) -> _Estimate:
        """Data sets with equal margins share their populations, and so keep the order of their statistics."""
        _, margins_of = self.packed.distinct()
        by_margins = np.argsort(margins_of, kind="stable")
        sharers = np.split(by_margins, np.cumsum(np.bincount(margins_of))[:-1])
        spare = 2 ** max(0, (_SPARE_POPULATIONS // len(sharers)).bit_length() - 1)
        counts = [min(_MOST_POPULATIONS, max(spare, len(own))) for own in sharers]
        found = _Estimate(*(np.zeros(len(self.packed), dtype) for dtype in (float, float, bool)))
        self._fill(found, sharers, counts, attempt=0)
        is_rough = (found.error > _WORST_ERROR * found.pvalue) & ~found.is_bound
        if again := [
            i for i, own in enumerate(sharers) if is_rough[own].any() and counts[i] < _MOST_POPULATIONS
        ]:
            self._fill(found, [sharers[i] for i in again], [_MORE_POPULATIONS * counts[i] for i in again], 1)
        return found

    def _fill(
        self, found: _Estimate, sharers: list[Int[np.ndarray, " _sharer"]], counts: list[int], attempt: int
    ) -> None:
        names = self.packed.names()
        jobs = [(own, number) for own, count in zip(sharers, counts) for number in range(count)]
        tails = split_tails(
            self.statistic,
            self.packed[np.array([own[0] for own, _ in jobs])],
            [stream(self.seed, "splitting", names[own[0]].tobytes(), attempt, n) for own, n in jobs],
            [self.thresholds[own] for own, _ in jobs],
        )
        self.progress.expect(len(jobs) * POPULATION)
        for own, count in zip(sharers, counts):
            for column, values in zip(found, _pooled([next(tails) for _ in range(count)])):
                column[own] = values
            self.progress.advance(count * POPULATION)


def _pooled(populations: list[Tails]) -> _Estimate:
    """The mean of independent populations.

    One that was stuck below a threshold counts as zero there, unless all were.
    """
    probability, concentration, is_reached = map(np.array, zip(*populations))
    is_bound = is_reached.sum(axis=0) == 0
    probability = np.where(is_reached | is_bound, probability, 0)
    mean = probability.mean(axis=0)
    concentration = np.sum(concentration * (probability / probability.sum(axis=0)) ** 2, axis=0)
    # Pairs of different families estimate p^2, and all pairs estimate p^2 plus the variance.
    variance = concentration / (1 - concentration).clip(1 / (1 + _MOST_RELATIVE_VARIANCE))
    pvalue = mean * (1 + variance)
    return _Estimate(pvalue, pvalue * np.where(is_bound, 1, np.sqrt(variance)), is_bound)
