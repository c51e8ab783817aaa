"""Comparisons of one group with another."""

from __future__ import annotations

import bisect
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import reciprocal_root
from umbrella_jax._core.checks import Alternative
from umbrella_jax._inference.nulls.base import Resampling, Tail, at_most
from umbrella_jax._inference.nulls.largest_rise import Cells, as_cells
from umbrella_jax._inference.nulls.score_sums import sum_tail, whole_weights
from umbrella_jax._inference.nulls.subset_sums import Stratum

from .codes import Codes

Pair: TypeAlias = tuple[int, int]


class NetWins(NamedTuple):
    """How many pairs a sample wins, less those it loses, against the rest of its blocks, weighted."""

    observed: int
    strata: list[Stratum]  # of the blocks that hold both some of the sample and some of the rest


def net_wins(
    own: Int[np.ndarray, " code"],
    pooled: Int[np.ndarray, " code"],
    block_of: Int[np.ndarray, " code"],
    weights: Int[np.ndarray, " block"],
) -> NetWins:
    """From how often each code occurs in the sample, and in the sample and the rest together."""
    present = np.flatnonzero(pooled)
    own, pooled, block_of = own[present], pooled[present], block_of[present]
    borders = (np.flatnonzero(block_of[1:] != block_of[:-1]) + 1).tolist()
    observed, strata = 0, []
    for first, stop in itertools.pairwise([0, *borders, len(present)]):
        counts, taken = pooled[first:stop], own[first:stop]
        if 0 < (size := int(taken.sum())) < counts.sum():
            strata.append(Stratum.of_ranks(counts, size, weights[block_of[first]]))
            observed += int(strata[-1].scores @ taken)
    return NetWins(observed, strata)


class TwoSamples:
    """Two groups ranked together, block by block. Each block is weighted by its size in these two alone."""

    def __init__(self, pair: Codes) -> None:
        has_both = pair.cells.min(axis=1) > 0
        # 0 where a group is absent. Rounded weights keep the test valid, as any do that the sizes fix.
        self._codes, self.weights = pair, has_both.astype(np.int64)
        self.weights[has_both], _ = whole_weights(pair.cells[has_both].sum(axis=1), pair.block_weights)
        self._wins = net_wins(pair.counts(1), pair.counts(0) + pair.counts(1), pair.block_of, self.weights)
        self._n_pairs = int(self.weights @ pair.cells.prod(axis=1))

    @property
    def effect(self) -> float:
        """The weighted share of pairs in which the second group's value is larger, a tie counting 1/2."""
        return (self._n_pairs + self._wins.observed) / (2 * self._n_pairs) if self._n_pairs else np.nan

    def test(self, alternative: Alternative, resampling: Resampling) -> Tail:
        """Wilcoxon's test given the ties, which in blocks is van Elteren's."""
        return sum_test(self._wins.strata, self._wins.observed, alternative, resampling)

    def rare_count(self, level: float, resampling: Resampling) -> int:
        """The largest c with P(U < c) <= level, for the weighted Mann-Whitney count U without ties."""
        blocks = np.column_stack([np.sort(self._codes.cells, axis=1), self.weights])
        return _rare_count(as_cells(blocks[blocks[:, 0] > 0]), level, resampling)


def sum_test(
    strata: Sequence[Stratum], observed: int, alternative: Alternative, resampling: Resampling, slack: int = 0
) -> Tail:
    """Whether a sum of scores is "greater" or "less" than chance has it. Sums within `slack` are equal."""
    tails = []
    if alternative != "less":
        tails.append(sum_tail(strata, resampling)(observed - slack))
    if alternative != "greater":
        tails.append(sum_tail([stratum.negated() for stratum in strata], resampling)(-observed - slack))
    return min(tails).times(len(tails))


def dunn_zscores(codes: Codes, pairs: Sequence[Pair]) -> Float[np.ndarray, " pair"]:
    """The second group's mean rank less the first's, standardised. The ranks are those among all groups."""
    counts = np.bincount(np.concatenate(codes.groups))
    ranks = [(counts.cumsum() - counts / 2)[group] for group in codes.groups]
    means, sizes = np.array([own.mean() for own in ranks]), np.array([len(own) for own in ranks])
    first, second = np.array(pairs).T
    variances = np.concatenate(ranks).var(ddof=1) * (1 / sizes[first] + 1 / sizes[second])
    return np.asarray((means[second] - means[first]) * reciprocal_root(variances))


@functools.lru_cache(maxsize=8192)
def _rare_count(blocks: Cells, level: float, resampling: Resampling) -> int:
    """Each block is given by the smaller size, the larger size and the weight."""
    strata = [Stratum.of_ranks(np.ones(m + n, np.int64), m, w) for m, n, w in blocks]
    tail, n_pairs = sum_tail(strata, resampling), sum(m * n * w for m, n, w in blocks)
    return bisect.bisect_left(
        range(n_pairs), True, key=lambda count: not at_most(tail(n_pairs - 2 * count).pvalue, level)
    )
