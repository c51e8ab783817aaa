"""The permutation null of a score sum that adds up over blocks, each of which is shuffled by itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Int

from umbrella_jax._engine.batches import stream
from umbrella_jax._inference.nulls.table import Table

from .subset_sums import SMALLEST_PVALUE, Resampling, Tail, UpperTail, exact_sums, random_sums, upper_tail

# About a tenth of a second's worth of terms in the convolutions.
_MOST_PRODUCTS = 10**7
# A sum that moves in steps of up to so many standard deviations is close to normal.
_LARGEST_STEP_FOR_LIMIT = 0.1


class Stratum(NamedTuple):
    """One block's part in a sum: `size` draws without replacement from its weighted scores."""

    scores: Int[np.ndarray, " run"]  # distinct, rising, and with a mean of zero
    counts: Int[np.ndarray, " run"]
    size: int

    @property
    def variance(self) -> float:
        total = int(self.counts.sum())
        squares = float(self.counts @ self.scores.astype(np.float64) ** 2)
        return self.size * (total - self.size) / (total * (total - 1)) * squares

    def negated(self) -> Stratum:
        return Stratum(-self.scores[::-1], self.counts[::-1], self.size)


def deviation_and_step(strata: Sequence[Stratum]) -> tuple[float, int]:
    """The standard deviation of the sum, and the largest gap between neighbouring scores."""
    deviation = math.sqrt(sum(stratum.variance for stratum in strata))
    return deviation, max(int(np.diff(stratum.scores).max(initial=0)) for stratum in strata)


def stratified_tail(strata: Sequence[Stratum], resampling: Resampling) -> UpperTail:
    """s -> P(sum >= s). The choice of method rests on the strata, never on the sum observed."""
    strata = [stratum for stratum in strata if len(stratum.scores) > 1]
    if len(strata) == 1:
        return upper_tail(*strata[0], resampling)
    if (table := _convolved(strata)) is not None:
        return lambda threshold: Tail(max(float(table.tail(threshold)), SMALLEST_PVALUE))
    deviation, step = deviation_and_step(strata)
    if step <= _LARGEST_STEP_FOR_LIMIT * deviation:
        return lambda threshold: Tail(
            max(float(scipy.special.ndtr((step / 2 - threshold) / deviation)), SMALLEST_PVALUE),
            0.0,
            "asymptotic",
        )
    generator, n = np.random.default_rng(stream(resampling.seed, "strata")), resampling.n_resamples
    sums = sum(np.concatenate(list(random_sums(*stratum, n, generator))) for stratum in strata)
    sample = Table(*np.unique(sums, return_counts=True), is_sample=True)
    return lambda threshold: Tail.of_resamples(float(sample.tail(threshold)), n)


def _convolved(strata: Sequence[Stratum]) -> Table | None:
    """The exact null, or None if it costs too much."""
    sums, n_products = np.zeros(1, np.int64), 0
    chances: np.ndarray = np.ones(1)
    for stratum in strata:
        own = exact_sums(*stratum)
        if own is None or (n_products := n_products + len(own.values) * len(sums)) > _MOST_PRODUCTS:
            return None
        sums, products = np.add.outer(own.values, sums).ravel(), np.outer(own.weights, chances).ravel()
        # The first sum is the lowest and the last the highest. Counting into bins is quicker than sorting.
        if sums[-1] - sums[0] < 8 * len(sums):
            chances = np.bincount(sums - sums[0], products)
            sums, chances = sums[0] + np.flatnonzero(chances), chances[chances > 0]
        else:
            sums, place = np.unique(sums, return_inverse=True)
            chances = np.bincount(place, products)
    return Table(sums, chances)
