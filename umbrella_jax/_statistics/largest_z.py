"""The largest of several standardised comparisons: the statistics behind the step-down procedures.

Each depends on the groups that it compares alone, their ties included, so that a step can permute just
the groups that are still in question.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Real

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, cumulative_edges, namespace, reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .additive import Additive
from .base import Constants, LimitFamily, statistic_class
from .forms import PairForm
from .pair_moments import rank_squares, sign_sums, weighted_covariance
from .selections import Largest, Selection, ZScores
from .tallies import NetWinsOverEarlier, NetWinsOverLater, net_wins_over_all


class Sums(NamedTuple):
    """Of each comparison, on the scale of a count of pairs."""

    deviations: Float[Array, "comparison lane"]
    variances: Float[Array, "#comparison #lane"]


class LargestZ(Additive):
    """The variances depend on where the ties fall, so they are among the terms."""

    author: ClassVar[str]

    def __repr__(self) -> str:
        return f"{self.author}'s statistic"

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm | None:
        """Only with two groups are the variances the same in every permutation, as a form's must be."""
        if len(sizes) > 2:
            return None
        weights = np.stack([self.pair_weights(lane) for lane in np.reshape(sizes, (2, -1)).T], axis=-1)
        return PairForm(weights.reshape(weights.shape[:3] + sizes.shape[1:]))

    def sums(self, totals: Totals, constants: Constants) -> Sums:
        raise NotImplementedError

    def n_ranked(self, sizes: Float[Array, "group #lane"]) -> Float[Array, "#comparison #lane"]:
        """How many observations each comparison ranks."""
        raise NotImplementedError

    def pair_weights(self, sizes: Float[np.ndarray, " group"]) -> Float[np.ndarray, "comparison group group"]:
        """Antisymmetric: a sum adds, over all g < h, the entry [g, h] times the net wins of h over g."""
        raise NotImplementedError

    def covariance(self, sizes: Float[np.ndarray, " group"]) -> Float[np.ndarray, "comparison comparison"]:
        """Of the scores, in the limit."""
        raise NotImplementedError

    @property
    def limit(self) -> LimitFamily:
        return "joint normal"

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "comparison comparison"]:
        return self.covariance(np.asarray(margins.sizes[:, 0]))

    def by_ties(self, by_sizes: None, margins: Margins) -> Constants:
        return margins.sizes

    def block_factor(self, constants: Constants, margins: Margins, weights: BlockWeights) -> Array:
        return block_weight(self.n_ranked(margins.sizes), weights)

    def terms(self, totals: Totals, constants: Constants, factor: ArrayOrNumber) -> Sums:
        deviations, variances = self.sums(totals, constants)
        return Sums(factor * deviations, factor**2 * variances)

    def z_of_sums(self, sums: Sums, standardiser: None) -> ZScores:
        return [sums.deviations * reciprocal_root(sums.variances)]

    @property
    def selects(self) -> Selection:
        return Largest()

    @property
    def selection(self) -> None:
        return None  # its z-scores are not linear in the totals

    def block_covariance(
        self, block: Margins, weights: BlockWeights
    ) -> Float[np.ndarray, "comparison comparison"]:
        sizes = np.asarray(block.sizes[:, 0])
        pairs = self.block_factor(None, block, weights)[..., None] * self.pair_weights(sizes)
        return np.asarray(weighted_covariance(pairs, pairs, sizes, sign_sums(block)))


def _rank_spread(before: Array, after: Array) -> Array:
    """A run's part in the sum of squares of centred mid-ranks, times four, from the counts at its two ends.

    The parts add up to (N^3 - the sum of the cubes of the runs) / 3, with no subtraction to lose digits in.
    """
    return before * after * (after - before)


def _rank_sums(net_wins: Array, spread: Array, first: Array, second: Array) -> Sums:
    total = first + second
    return Sums(net_wins, first * second / (total * (total - 1)).clip(1) * spread)


def _antisymmetric(
    weights: Float[np.ndarray, "comparison group group"],
) -> Float[np.ndarray, "comparison group group"]:
    return weights - weights.transpose(0, 2, 1)


@dataclass(frozen=True)
class _SpreadThrough(Tally):
    """`_rank_spread` of the groups up to each one, ranked among themselves."""

    def term(self, step: Step) -> Real[Array, "group ..."]:
        return _rank_spread(step.before.through, step.after.through)


@statistic_class
class EachAgainstEarlier(LargestZ):
    """Chen's (1999) statistic: the rank-sum z of each group against all earlier groups pooled."""

    author: ClassVar[str] = "Chen"

    def tallies(self, sizes: Constants) -> Wanted:
        return dict.fromkeys([NetWinsOverEarlier(), _SpreadThrough()])

    def sums(self, totals: Totals, sizes: Constants) -> Sums:
        wins, spread = totals[NetWinsOverEarlier()], totals[_SpreadThrough()]
        return _rank_sums(wins[1:], spread[1:], cumulative_edges(sizes)[1:-1], sizes[1:])

    def n_ranked(self, sizes: Array) -> Array:
        return cumulative_edges(sizes)[2:]

    def pair_weights(self, sizes: np.ndarray) -> np.ndarray:
        earlier, own = np.tri(len(sizes), k=-1)[1:], np.eye(len(sizes))[1:]
        return _antisymmetric(earlier[:, :, None] * own[:, None])

    def covariance(self, sizes: Float[np.ndarray, " group"]) -> Float[np.ndarray, "comparison comparison"]:
        return np.eye(len(sizes) - 1)


@statistic_class
class TopGroupsAgainstFirst(LargestZ):
    """Shirley's statistic with Williams's ranking: the mean rank of the last groups less that of the first.

    Every difference is divided by the standard error of the last group's alone.
    """

    author: ClassVar[str] = "Shirley"

    def by_ties(self, by_sizes: None, margins: Margins) -> Constants:
        return margins.sizes, rank_squares(margins) / (margins.total - 1)

    def tallies(self, constants: Constants) -> Wanted:
        return {NetWinsOverLater(): None}

    def sums(self, totals: Totals, constants: Constants) -> Sums:
        (sizes, variance), rank_sums = constants, net_wins_over_all(totals) / 2
        top_sums, top_sizes = (xla.running("add", x[1:], reverse=True) for x in (rank_sums, sizes))
        differences = top_sums / top_sizes.clip(1) - rank_sums[0] / sizes[0].clip(1)
        return Sums(self._precision(sizes) * differences, (self._precision(sizes) * variance)[None])

    def n_ranked(self, sizes: Array) -> Array:
        return xla.over("add", sizes)[None]

    def pair_weights(self, sizes: np.ndarray) -> np.ndarray:
        is_top = np.tri(len(sizes)).T[1:]
        contrasts = is_top / (is_top @ sizes).clip(1)[:, None] - np.eye(len(sizes))[0] / max(sizes[0], 1)
        return np.asarray(self._precision(sizes) * (contrasts[:, None] - contrasts[:, :, None]) / 2)

    @staticmethod
    def _precision(sizes: Array) -> Array:
        """1 / (1 / n_first + 1 / n_last). It is zero in a block that lacks either group."""
        return sizes[0] * sizes[-1] / (sizes[0] + sizes[-1]).clip(1)

    def covariance(self, sizes: Float[np.ndarray, " group"]) -> Float[np.ndarray, "comparison comparison"]:
        top_sizes = np.cumsum(sizes[:0:-1])[::-1]
        return (1 / sizes[0] + 1 / np.maximum.outer(top_sizes, top_sizes)) / (1 / sizes[0] + 1 / sizes[-1])


@dataclass(frozen=True)
class _PairSums(Tally):
    """Net wins of each group over each of the first `n_first` groups, and the pair's `_rank_spread`."""

    n_first: int

    is_per_group: ClassVar[bool] = False

    def term(self, step: Step) -> Real[Array, "2 first group ..."]:
        before, after, first = step.before.own, step.after.own, slice(self.n_first)
        wins = (before + after - step.whole.own)[first, None] * step.placed
        spread = _rank_spread(before[first, None] + before, after[first, None] + after)
        return namespace(wins).stack([wins, spread])

    def effort(self, n_groups: int) -> int:
        return 4 * self.n_first * n_groups


@statistic_class
class PairsOfGroups(LargestZ):
    """Steel's statistic: the rank-sum z of the second group of each pair, ranked with the first alone."""

    pairs: tuple[tuple[int, int], ...]
    two_sided: bool

    author: ClassVar[str] = "Steel"

    def tallies(self, sizes: Constants) -> Wanted:
        return {self._tally(len(sizes)): None}

    def sums(self, totals: Totals, sizes: Constants) -> Sums:
        (first, second), (wins, spread) = np.array(self.pairs).T, totals[self._tally(len(sizes))]
        net, variances = _rank_sums(wins[first, second], spread[first, second], sizes[first], sizes[second])
        return Sums(self._each_way(net, -net), self._each_way(variances, variances))

    def n_ranked(self, sizes: Array) -> Array:
        first, second = np.array(self.pairs).T
        return self._each_way(*2 * [sizes[first] + sizes[second]])

    def pair_weights(self, sizes: np.ndarray) -> np.ndarray:
        first, second = np.eye(len(sizes))[np.array(self.pairs).T]
        weights = _antisymmetric(first[:, :, None] * second[:, None])
        return np.asarray(self._each_way(weights, -weights))

    def _each_way(self, forwards: Array, backwards: Array) -> Array:
        return namespace(forwards).concatenate([forwards, backwards]) if self.two_sided else forwards

    def covariance(self, sizes: Float[np.ndarray, " group"]) -> Float[np.ndarray, "comparison comparison"]:
        (first, second), groups = np.array(self.pairs).T, np.eye(len(sizes))
        if self.two_sided and len(self.pairs) == math.comb(len(sizes), 2):
            # The Steel-Dwass-Critchlow-Fligner test takes the range of equally precise normals as its limit.
            # For unequal sizes that errs slightly upwards (Hayter 1984).
            sizes = np.ones_like(sizes)
        contrasts = (groups[second] - groups[first]) / np.sqrt(sizes)
        contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
        contrasts = np.vstack([contrasts, -contrasts]) if self.two_sided else contrasts
        return contrasts @ contrasts.T

    def _tally(self, n_groups: int) -> _PairSums:
        return _PairSums(n_groups if any(first for first, _ in self.pairs) else 1)
