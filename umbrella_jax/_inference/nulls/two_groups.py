"""Nulls of two groups, where most rank statistics are a function of Wilcoxon's sum.

They are the nulls of `pairwise`, and so every verb gives two groups the same p-value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._core.blocks import distinct_blocks
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.forms import PairForm, QuadraticForm, ScoreForm
from umbrella_jax._statistics.scores import wilcoxon

from .base import MethodUsed, Null, Route
from .recursion import run_lengths
from .score_sums import SUM_SECONDS, Formula, exact_sum_route, formula_of, whole_weights
from .subset_sums import Stratum
from .table import Table

_SETUP_SECONDS, _SECONDS_PER_BLOCK = 1e-3, 1e-4
_SECONDS_PER_SADDLEPOINT = 2e-3
# Exact nulls may cost about a second without being asked for. Up to here, a sum gets what `pairwise` allows.
_MOST_UNASKED_SECONDS = 1.0


class _Curve(NamedTuple):
    """A statistic as a function of W, the second group's net wins: `centre` + a slope times |W|^`power`."""

    centre: float
    slopes: Float[np.ndarray, "2"]  # where W is positive, and where it is negative
    power: int
    ends: Float[np.ndarray, "2"]  # the statistic at the largest W, and at the least

    @classmethod
    def of(cls, statistic: Statistic, margins: Margins, strata: list[Stratum]) -> _Curve:
        """From the two arrangements in which the groups are separated."""
        second_above = margins.lined_up
        second_below = second_above[np.lexsort((-second_above[:, 0], margins.block_of_positions[:, 0]))]
        separated = Arrangement(np.hstack([second_above, second_below]), margins)
        ends = np.asarray(statistic.evaluate_on_host(separated, statistic.constants(margins)).statistic)
        extremes = np.sum([(each.largest_sum, each.negated().largest_sum) for each in strata], axis=0)
        centre, _ = statistic.null_moments(margins) or (0.0, 1.0)
        power = 2 if statistic.limit == "chi-square" else 1
        return cls(centre, (ends - centre) / extremes.astype(np.float64) ** power, power, ends)

    def at(self, net_wins: Int[np.ndarray, " value"]) -> Float[np.ndarray, " value"]:
        return self.centre + np.where(net_wins > 0, *self.slopes) * np.abs(1.0 * net_wins) ** self.power

    def least_reaching(self, x: float, side: int) -> float:
        """The W, or on side 1 the -W, from which on the statistic is at least `x`. It must rise that way."""
        excess, opposite = x - self.centre, self.slopes[1 - side]
        if excess > 0:
            return float((excess / self.slopes[side]) ** (1 / self.power))
        return float(excess / -opposite) if opposite < 0 else -math.inf


@dataclass
class _ByFormula(Null):
    curve: _Curve
    sides: dict[int, Formula]  # of W and of -W, for those with which the statistic rises
    method: MethodUsed

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        tails = np.vectorize(self._tail, otypes=[float])(x)
        return tails, np.zeros_like(tails)

    def critical_value(self, alpha: float) -> float:
        highest = float(self.curve.ends.max())
        return self.border(alpha, min(self.curve.ends.min(), self.curve.centre) - 1, highest + 1)

    def _tail(self, x: float) -> float:
        least = {side: self.curve.least_reaching(x, side) for side in self.sides}
        if -math.inf in least.values():
            return 1.0
        return min(1.0, sum(self.sides[side].tail(math.ceil(wins)) for side, wins in least.items()))


def rank_sum_route(
    statistic: Statistic, margins: Margins, to_beat: float, budget: float
) -> Route[Table] | None:
    """To the exact null of one lane, if that is cheaper than `to_beat` seconds."""
    setup = _SETUP_SECONDS + _SECONDS_PER_BLOCK * len(margins.sizes_by_block)
    seconds = min(to_beat - setup, SUM_SECONDS if budget <= _MOST_UNASKED_SECONDS else budget)
    if seconds <= 0 or not (strata := _strata(statistic, margins)):
        return None
    if (route := exact_sum_route(strata, seconds)) is None:
        return None

    def solve() -> Table:
        sums = route.solve()
        return Table.merged([np.array([_Curve.of(statistic, margins, strata).at(sums.values), sums.weights])])

    return Route(setup + route.seconds, solve)


def formula_route(
    statistic: Statistic, margins: Margins, budget: float, n_tails: float, *, may_be_rough: bool
) -> Route[Null] | None:
    """To the saddlepoint approximation for one lane without blocks, or if it `may_be_rough` to a bound."""
    seconds = _SECONDS_PER_SADDLEPOINT * n_tails
    if seconds > budget or margins.cells is not None or not (strata := _strata(statistic, margins)):
        return None
    formulas = [formula_of(each) for each in (strata[0], strata[0].negated())]
    if not (may_be_rough or formulas[0].is_accurate):
        return None
    curve = _Curve.of(statistic, margins, strata)
    sides = {side: formulas[side] for side in np.flatnonzero(curve.slopes > 0).tolist()}
    return Route(seconds, lambda: _ByFormula(curve, sides, formulas[0].method)) if sides else None


def _strata(statistic: Statistic, margins: Margins) -> list[Stratum]:
    """The blocks' parts in W, or none unless the statistic is a function of W."""
    if len(margins.sizes) != 2 or not margins.sizes.all() or statistic.is_combination:
        return []
    kinds = [(margins, 1)] if margins.cells is None else list(distinct_blocks(margins))
    if not _counts_wins(statistic, np.hstack([block.sizes for block, _ in kinds])):
        return []
    totals = np.array([int(block.total[0]) for block, _ in kinds])
    weights, is_rounded = whole_weights(totals, statistic.block_weights)
    strata = []
    for (block, count), weight in zip([] if is_rounded else kinds, weights):
        strata += count * [Stratum.of_ranks(run_lengths(block), int(block.sizes[1, 0]), weight)]
    return strata


def _counts_wins(statistic: Statistic, sizes: Float[np.ndarray, "2 block"]) -> bool:
    """Whether its sums are multiples of W in blocks of these sizes, and the same multiples in them all."""
    match statistic.one_sided.form(sizes):
        case PairForm(weights, "wins"):
            return np.allclose(weights, weights[..., :1], rtol=1e-13, atol=0)
        case ScoreForm(scores, function):
            return function is wilcoxon and bool((scores == scores[..., :1]).all())
        case QuadraticForm(functions):
            return functions == (wilcoxon,)
    return False
