"""The permutation null of a sum of whole-number scores over blocks, each of which is shuffled by itself."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from jaxtyping import Int

from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.memory import Memory
from umbrella_jax._engine.batches import stream

from .base import SMALLEST_PVALUE, MethodUsed, Resampling, Route, Tail
from .saddlepoint import TiltedSum
from .subset_sums import Stratum, exact_seconds, exact_sums, random_sums, tail_by_halves
from .table import Table, convolved

# What the exact null of one sum may cost. A family of comparisons needs many.
SUM_SECONDS = 0.1
_SECONDS_PER_PRODUCT = 1e-8
# Up to so many observations the subsets of each half can be listed, in about so many seconds.
_MOST_HALVED, _HALVING_SECONDS = 32, 2e-3
# The saddlepoint needs this size of the smaller sample. It overstates a tail by more as the sum's largest
# step grows, here measured in standard deviations, so with coarse steps it serves only beyond the resamples.
_LEAST_SIZE_FOR_SADDLEPOINT = 30
_LARGEST_ACCURATE_STEP = 0.05
_LARGEST_SAFE_STEP = 0.25
# A sum over blocks that moves in steps of up to so many standard deviations is close to normal.
_LARGEST_STEP_FOR_LIMIT = 0.1
_MOST_SCORES_REMEMBERED = 2**14
# A weighted count of the pairs among a million observations then still fits 64 bits.
_LARGEST_WEIGHT = 2**20

# From a whole number s to P(sum >= s).
UpperTail: TypeAlias = Callable[[int], Tail]
_remembered = Memory[UpperTail](128)


class Formula(NamedTuple):
    tail: Callable[[int], float]
    method: MethodUsed
    is_accurate: bool  # if not, it errs upwards, and is of use only where no resample reaches


def sum_tail(strata: Sequence[Stratum], resampling: Resampling) -> UpperTail:
    """Exact if that is cheap, else by a formula if that is accurate, else by resampling.

    The choice rests on the strata, never on the sum observed.
    """
    strata = [stratum for stratum in strata if len(stratum.scores) > 1]
    if len(strata) != 1:
        return _best_tail(strata, resampling)
    # Many comparisons have the same null but for its origin and its unit.
    reduced = strata[0].reduced()
    key = reduced.stratum.key, resampling
    tail = _remembered.get(key) or _best_tail([reduced.stratum], resampling)
    if len(reduced.stratum.scores) <= _MOST_SCORES_REMEMBERED:
        _remembered.keep(key, tail)
    return lambda threshold: tail(reduced.threshold(threshold))


def exact_sum_route(strata: Sequence[Stratum], budget: float) -> Route[Table] | None:
    """For strata with two or more scores each. With several, the cost shows only as the work is done."""
    seconds = max(map(exact_seconds, strata), default=0.0)
    if seconds > budget:
        return None
    if len(strata) == 1:
        return Route(seconds, lambda: exact_sums(strata[0]))
    table = convolved(map(exact_sums, strata), most_products=budget / _SECONDS_PER_PRODUCT)
    return None if table is None else Route(seconds, lambda: table)


def formula_of(stratum: Stratum) -> Formula:
    """Skovgaard's saddlepoint approximation, or Chernoff's bound where that is not safe."""
    reduced = stratum.reduced()
    tilted = TiltedSum(*reduced.stratum)
    step = tilted.largest_gap / tilted.deviation if tilted.size >= _LEAST_SIZE_FOR_SADDLEPOINT else math.inf
    if is_accurate := step <= _LARGEST_ACCURATE_STEP:
        tilted.coarsen()
    is_safe = step <= _LARGEST_SAFE_STEP
    tail = functools.lru_cache(maxsize=256)(tilted.approximate if is_safe else tilted.bound)
    return Formula(lambda s: tail(reduced.threshold(s)), "saddlepoint" if is_safe else "bound", is_accurate)


def deviation_and_step(strata: Sequence[Stratum]) -> tuple[float, int]:
    """The standard deviation of the sum, and the largest gap between neighbouring scores."""
    deviation = math.sqrt(sum(stratum.variance for stratum in strata))
    return deviation, max(int(np.diff(stratum.scores).max(initial=0)) for stratum in strata)


def whole_weights(
    totals: Int[np.ndarray, " block"], block_weights: BlockWeights
) -> tuple[Int[np.ndarray, " block"], bool]:
    """Whole numbers in the ratios of the blocks' weights, so that sums compare exactly.

    They are rounded only where they would be too large, which the second result tells.
    """
    if block_weights == "equal" or len(totals) < 2:
        return np.ones(len(totals), np.int64), False
    multiple, most = math.lcm(*set((totals + 1).tolist())), _LARGEST_WEIGHT * int(totals.min() + 1)
    return np.rint(min(multiple, most) / (totals + 1)).astype(np.int64), multiple > most


def _best_tail(strata: Sequence[Stratum], resampling: Resampling) -> UpperTail:
    is_single = len(strata) == 1
    if is_single and strata[0].total <= _MOST_HALVED and exact_seconds(strata[0]) > _HALVING_SECONDS:
        by_halves = tail_by_halves(strata[0])
        return lambda threshold: _as_tail(by_halves(threshold), "exact")
    if route := exact_sum_route(strata, SUM_SECONDS):
        table = route.solve()
        return lambda threshold: _as_tail(table.tail(threshold), "exact")
    formula = formula_of(strata[0]) if is_single else _normal_limit(strata)
    if formula and formula.is_accurate:
        return lambda threshold: _as_tail(formula.tail(threshold), formula.method)
    generator = np.random.default_rng(stream(resampling.seed, "subset sums" if is_single else "strata"))
    sums = sum(np.concatenate(list(random_sums(each, resampling.n_resamples, generator))) for each in strata)
    values, counts = np.unique(sums, return_counts=True)
    sample = Table(values, counts, "permutation")

    def by_resampling(threshold: int) -> Tail:
        pvalue, error = map(float, sample.tail_with_error(threshold))
        # 1 / (B + 1) is too large to survive a big family. Below it, only the formula decides, and at or
        # above it only the resamples do, so the p-value is valid at every level.
        if formula and threshold > sample.values[-1] and (beyond := formula.tail(threshold)) < pvalue:
            return _as_tail(beyond, formula.method)
        return Tail(pvalue, error, sample.method)

    return by_resampling


def _normal_limit(strata: Sequence[Stratum]) -> Formula | None:
    deviation, step = deviation_and_step(strata)
    if step > _LARGEST_STEP_FOR_LIMIT * deviation:
        return None
    return Formula(
        lambda threshold: scipy.special.ndtr((step / 2 - threshold) / deviation), "asymptotic", True
    )


def _as_tail(pvalue: float | np.ndarray, method: MethodUsed) -> Tail:
    return Tail(min(1.0, max(float(pvalue), SMALLEST_PVALUE)), 0.0, method)
