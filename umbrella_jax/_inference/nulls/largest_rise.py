"""The null distribution of the largest Jonckheere z-score over the first 2, 3, ... groups.

Without ties, each group's Mann-Whitney count against all earlier groups is independent of the counts
before it. Jonckheere's statistics are the running sums of these counts, so the chance that any of them
reaches a z-score is the chance that a random walk crosses a boundary. In blocks, a group's count
is the weighted sum of its counts in each block, and these sums are independent too.
"""

from __future__ import annotations

import functools
from typing import TypeAlias

import numpy as np
import scipy
from jaxtyping import Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.downturn import rise_variances, rise_weight

from .base import Null
from .generating_function import pair_count_null, pair_count_seconds
from .table import Table, convolved

# The sizes [block][group], in a form that can be the key of a cache.
Cells: TypeAlias = tuple[tuple[int, ...], ...]

# Every distinct score costs a convolution, so this is less than a single test could afford.
_EXACT_SECONDS = 0.05
_SECONDS_PER_PRODUCT = 1.5e-10
_LARGEST_SCORE = 40.0
# Of the level, the part that tests of a peak keep for rises which begin further out.
SECOND_RISE_SHARE = 0.025


class LargestRise:
    """For groups that are all equal, with these sizes in each block. A *window* is the first 2, 3, ...."""

    def __init__(self, cells: Cells, block_weights: BlockWeights = "van-elteren") -> None:
        sizes = np.array(cells)
        weights, earlier = rise_weights(sizes, block_weights), sizes.cumsum(axis=1)[:, :-1]
        n_pairs = weights.astype(np.float64) @ (sizes[:, 1:] * earlier)
        self.means = np.cumsum(n_pairs) / 2
        self.deviations = np.sqrt(rise_variances(sizes.T.astype(np.float64)) @ weights**2)
        # With empty cells, the first windows may hold no two groups that share a block.
        self.compares = self.deviations > 0
        self._half_step = weights.max() / 2
        seconds = sum(pair_count_seconds(block, len(block) - 1) for block in set(cells))
        if len(cells) > 1:
            seconds += _SECONDS_PER_PRODUCT * n_pairs.sum() ** 2
        self.is_exact = seconds <= _EXACT_SECONDS
        # The null of each group's count against the earlier ones.
        self.steps: list[Table] = [
            _step_null(before, own, weights) for before, own in zip(earlier.T, sizes.T[1:]) if self.is_exact
        ]
        self._crossing = functools.lru_cache(maxsize=4096)(self._chance_of_crossing)

    def tail(self, score: float) -> float:
        """The chance that some window's z-score is at least `score`."""
        if not self.compares.any():
            return 1.0
        if self.is_exact:
            boundary = np.where(
                self.compares, np.ceil(self.means + score * self.deviations - 1e-7).clip(0), 1
            )
            return min(1.0, self._crossing(tuple(boundary.astype(int).tolist())))
        # Hunter's bound in the normal limit: the first window reaches the score, or some window does when
        # the one before it does not. Owen's T gives each such chance.
        deviations = self.deviations[self.compares]
        corrected, correlations = score - self._half_step / deviations[-1], deviations[:-1] / deviations[1:]
        upcrossings = 2 * scipy.special.owens_t(corrected, np.sqrt((1 - correlations) / (1 + correlations)))
        return min(1.0, float(scipy.special.ndtr(-corrected) + upcrossings.sum()))

    def _chance_of_crossing(self, boundary: tuple[int, ...]) -> float:
        if 0 in boundary:
            return 1.0
        not_crossed, crossed = np.ones(1), 0.0
        for step, least in zip(self.steps, boundary):
            needed = (least - np.arange(len(not_crossed))).clip(0, len(step.weights))
            crossed += float(not_crossed @ step.tails[needed])
            if step is not self.steps[-1]:
                not_crossed = np.convolve(not_crossed, step.weights[:least])[:least]
        return crossed


def rise_weights(
    cells: Int[np.ndarray, "block group"], block_weights: BlockWeights
) -> Int[np.ndarray, " block"]:
    """The smallest whole numbers in the ratios of `rise_weight`, and 0 for a block without two groups."""
    weights = (2**32 * rise_weight(cells.sum(axis=1), block_weights)).astype(np.int64)
    weights *= np.count_nonzero(cells, axis=1) > 1
    return weights // max(1, np.gcd.reduce(weights))


def as_cells(sizes: Int[np.ndarray, "block group"]) -> Cells:
    """The order of the blocks does not matter to a null, so they are sorted."""
    return tuple(sorted(map(tuple, sizes.tolist())))


def largest_rise(cells: Int[np.ndarray, "block group"], block_weights: BlockWeights) -> LargestRise:
    has_two_groups = np.count_nonzero(cells, axis=1) > 1
    return _cached_rise(as_cells(cells[has_two_groups] if has_two_groups.any() else cells), block_weights)


_cached_rise = functools.lru_cache(maxsize=512)(LargestRise)


class DownturnNull(Null):
    """What the rise from the first group, the fall to the last, and so `Downturn`, are referred to.

    With unequal sizes the two have slightly different nulls, and the larger tail serves both. Scores
    are on the scale of untied data, so the null depends on the sizes alone.
    """

    on_score = True

    def __init__(self, cells: Int[np.ndarray, "block group"], block_weights: BlockWeights) -> None:
        self._ends = largest_rise(cells, block_weights), largest_rise(cells[:, ::-1], block_weights)
        self._share = 1 - SECOND_RISE_SHARE if cells.shape[1] > 2 else 1
        is_exact = all(end.is_exact for end in self._ends)
        self.method = "exact" if is_exact else "asymptotic"

    @classmethod
    def of(cls, statistic: Statistic, margins: Margins) -> DownturnNull:
        """For `Downturn`, in blocks or not, and the sizes of the first lane."""
        cells = margins.sizes_by_block
        return cls(np.asarray(cells[..., 0], dtype=np.int64), statistic.block_weights)

    def pvalue(self, score: float) -> float:
        return min(1.0, max(end.tail(score) for end in self._ends) / self._share)

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        distinct, inverse = np.unique(x, return_inverse=True)
        tails = np.array([self.pvalue(score) for score in distinct.tolist()])[inverse]
        return tails, np.zeros_like(tails)

    def critical_value(self, alpha: float) -> float:
        return self.border(alpha, -_LARGEST_SCORE, _LARGEST_SCORE)


def _step_null(
    earlier: Int[np.ndarray, " block"], sizes: Int[np.ndarray, " block"], weights: Int[np.ndarray, " block"]
) -> Table:
    """Of one group's weighted count, on all whole numbers from 0 to the largest."""
    blocks = zip(earlier.tolist(), sizes.tolist(), weights.tolist())
    counts = ((_count_null(before, size), weight) for before, size, weight in blocks if before and size)
    total = convolved(Table(weight * count.values, count.weights) for count, weight in counts)
    assert total is not None
    chances = np.bincount(total.values, total.weights, minlength=weights @ (earlier * sizes) + 1)
    return Table(np.arange(len(chances), dtype=np.float64), chances)


@functools.lru_cache(maxsize=256)
def _count_null(earlier: int, size: int) -> Table:
    return pair_count_null((earlier, size), 1)
