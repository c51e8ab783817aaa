"""P-values of many data sets, with how each was reached."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._inference.nulls.base import METHODS_USED, SMALLEST_PVALUE
from umbrella_jax._statistics import Statistic

from .observed import Observed


@dataclass(frozen=True)
class OneSidedResults:
    """Arrays over the data sets, filled in by whichever method serves each."""

    pvalue: Float[np.ndarray, " data_set"]
    error: Float[np.ndarray, " data_set"]
    method: Int[np.ndarray, " data_set"]  # index into METHODS_USED
    n_resamples: Int[np.ndarray, " data_set"]
    is_bound: Bool[np.ndarray, " data_set"]  # resampling stopped once the p-value was surely small enough
    least_pvalue: Float[np.ndarray, " data_set"]  # of the most extreme outcome; 0 unless the null is exact
    member_pvalues: Float[np.ndarray, "member data_set"]  # each on its own
    statistic: Float[np.ndarray, "member data_set"]  # as reported: for a `MaxOf`, the members' p-values

    @classmethod
    def of_constant_data(cls, statistic: Statistic, observed: Observed, method: str) -> OneSidedResults:
        n, code = len(observed), METHODS_USED.index("exact" if method == "auto" else method)
        member_pvalues = np.ones_like(observed.score)
        return cls(
            pvalue=np.ones(n),
            error=np.zeros(n),
            method=np.full(n, code, np.int8),
            n_resamples=np.zeros(n, int),
            is_bound=np.zeros(n, bool),
            least_pvalue=1.0 * observed.constant,
            member_pvalues=member_pvalues,
            statistic=member_pvalues if statistic.is_combination else observed.statistic,
        )

    def record(self, index: np.ndarray, method: str, pvalue: Array, error: ArrayOrNumber = 0.0) -> None:
        self.pvalue[index] = self.member_pvalues[:, index] = np.clip(pvalue, SMALLEST_PVALUE, 1)
        self.error[index], self.method[index] = error, METHODS_USED.index(method)


@dataclass(frozen=True)
class CombinedResults:
    """Per data set, once the directions of a two-sided test are combined."""

    pvalue: Float[np.ndarray, " data_set"]
    error: Float[np.ndarray, " data_set"]
    least_pvalue: Float[np.ndarray, " data_set"]  # that any outcome could have had, or 0 if not known
    side: Int[np.ndarray, " data_set"]  # index of the direction that led
    entry: Int[np.ndarray, " data_set"]  # where that direction is in `Observed` and `OneSidedResults`
    leader: Int[np.ndarray, " data_set"]  # index of the member that led
    statistic: Float[np.ndarray, " data_set"]
    peaks: Bool[np.ndarray, "group data_set"]
    is_valley: Bool[np.ndarray, " data_set"]  # whether the statistic and the peaks describe "less"


def combine(observed: Observed, results: OneSidedResults, n_sides: int) -> CombinedResults:
    """`observed` holds all data sets in the first direction and then all in the second.

    With two directions the p-value is twice the smaller one-sided p-value.
    """
    # Where p-values tie, as at their floor, the larger score leads.
    leaders = np.lexsort((-observed.score * (observed.df == 0), results.member_pvalues), axis=0)[0]
    every = np.arange(len(observed))
    pvalues, scores = (x.reshape(n_sides, -1) for x in (results.pvalue, observed.score[leaders, every]))
    side = np.lexsort((-scores, pvalues), axis=0)[0]
    entry = side * len(side) + every[: len(side)]
    leader = leaders[entry]
    return CombinedResults(
        pvalue=np.minimum(1, n_sides * results.pvalue[entry]),
        error=n_sides * results.error[entry],
        least_pvalue=np.minimum(1, n_sides * results.least_pvalue.reshape(n_sides, -1).min(axis=0)),
        side=side,
        entry=entry,
        leader=leader,
        statistic=results.statistic[leader, entry],
        peaks=observed.peaks[leader, :, entry].T,
        is_valley=observed.is_valley[leader, entry],
    )
