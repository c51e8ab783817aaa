"""The permutation null of a two-sample score sum: the sum of a random subset of whole-number scores."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Int

from .table import Table

# Python's share of one step of the recursion costs as much as this many of its additions.
_ADDITIONS_PER_STEP, _SECONDS_PER_ADDITION = 2000, 1e-9
# The recursion counts subsets in float64, which ends near exp(709).
_MOST_LOG_SUBSETS, _MOST_COUNTS_HELD = 700, 5e7
_NUMBERS_AT_ONCE = 2**21


class Stratum(NamedTuple):
    """One block's part in a sum: `size` draws without replacement from its scores."""

    scores: Int[np.ndarray, " run"]  # distinct and rising
    counts: Int[np.ndarray, " run"]  # how often each occurs
    size: int

    @classmethod
    def of_ranks(cls, counts: Int[np.ndarray, " run"], size: int, weight: int = 1) -> Stratum:
        """Of a sample's weighted net wins over the rest: twice its sum of centred mid-ranks."""
        through = counts.cumsum()
        return cls(weight * (2 * through - counts - through[-1]), counts, size)

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    @property
    def variance(self) -> float:
        """Of the sum, for scores with a mean of zero."""
        total, squares = self.total, float(self.counts @ self.scores.astype(np.float64) ** 2)
        return self.size * (total - self.size) / (total * (total - 1)) * squares

    @property
    def largest_sum(self) -> int:
        taken = np.diff(np.minimum(np.cumsum(self.counts[::-1]), self.size), prepend=0)
        return int(taken @ self.scores[::-1])

    @property
    def key(self) -> tuple[bytes, bytes, int]:
        return self.scores.astype(np.int64).tobytes(), self.counts.astype(np.int64).tobytes(), self.size

    def negated(self) -> Stratum:
        return Stratum(-self.scores[::-1], self.counts[::-1], self.size)

    def reduced(self) -> Reduced:
        """For two or more scores."""
        (scores, counts, size), origin = self, 0
        if 2 * size > self.total:
            # The drawn scores are large exactly when the fewer that remain are small.
            origin, scores, counts, size = (
                int(scores @ counts),
                -scores[::-1],
                counts[::-1],
                self.total - size,
            )
        unit = int(np.gcd.reduce(scores - scores[0]))
        return Reduced(
            Stratum((scores - scores[0]) // unit, counts, size), origin + size * int(scores[0]), unit
        )


class Reduced(NamedTuple):
    """A sum as `origin` + `unit` times that of a stratum with the fewest draws and the smallest scores."""

    stratum: Stratum
    origin: int
    unit: int

    def threshold(self, of_original: int) -> int:
        """What the reduced sum must reach."""
        return -((self.origin - of_original) // self.unit)


def exact_seconds(stratum: Stratum) -> float:
    """What `exact_sums` costs."""
    if len(stratum.scores) == 2:
        return 0.0
    (scores, _, size), total = stratum.reduced().stratum, stratum.total
    log_subsets = math.lgamma(total + 1) - math.lgamma(size + 1) - math.lgamma(total - size + 1)
    n_counts = size * size * int(scores[-1])
    if log_subsets > _MOST_LOG_SUBSETS or n_counts > _MOST_COUNTS_HELD:
        return math.inf
    return _SECONDS_PER_ADDITION * total * (n_counts + _ADDITIONS_PER_STEP)


def exact_sums(stratum: Stratum) -> Table:
    """The distribution of the sum, for two or more scores."""
    reduced, origin, unit = stratum.reduced()
    table = _reduced_sums(*reduced.key)
    return Table(origin + unit * table.values, table.weights)


@functools.lru_cache(maxsize=2048)
def _reduced_sums(score_bytes: bytes, count_bytes: bytes, size: int) -> Table:
    scores, counts = np.frombuffer(score_bytes, np.int64), np.frombuffer(count_bytes, np.int64)
    return (
        _hypergeometric(counts, size) if len(scores) == 2 else _by_recursion(np.repeat(scores, counts), size)
    )


def _hypergeometric(counts: np.ndarray, size: int) -> Table:
    """Of the sum of scores that are 0 or 1."""
    ones = np.arange(max(0, size - counts[0]), min(size, counts[1]) + 1)
    logs = -scipy.special.gammaln(
        1 + np.array([ones, counts[1] - ones, size - ones, counts[0] - size + ones])
    ).sum(axis=0)
    ways = np.exp(logs - logs.max())
    return Table(ones, ways / ways.sum())


def _by_recursion(scores: np.ndarray, size: int) -> Table:
    """Count the subsets by size and sum, admitting one score at a time from the smallest up."""
    ways = np.zeros((size + 1, int(scores[-size:].sum()) + 1))
    ways[0, 0] = 1
    listed, reach = scores.tolist(), 0
    for seen, score in enumerate(listed):
        # Smaller subsets than these can no longer be completed.
        fewest, most = max(0, size - len(listed) + seen), min(seen + 1, size)
        ways[fewest + 1 : most + 1, score : score + reach + 1] += ways[fewest:most, : reach + 1]
        reach += score - (listed[seen + 1 - size] if seen + 1 >= size else 0)
    sums = np.flatnonzero(ways[size])
    return Table(sums, ways[size, sums] / ways[size].sum())


def tail_by_halves(stratum: Stratum) -> Callable[[int], float]:
    """Meet in the middle: every subset is one of the first half joined to one of the second."""
    scores, size = np.repeat(stratum.scores, stratum.counts), stratum.size
    first, second = (_sums_by_size(half) for half in np.array_split(scores, 2))

    def tail(threshold: int) -> float:
        pairs = ((first[taken], second[size - taken]) for taken in range(size + 1))
        reaching = sum(int((len(b) - np.searchsorted(b, threshold - a)).sum()) for a, b in pairs)
        return reaching / math.comb(len(scores), size)

    return tail


def _sums_by_size(scores: np.ndarray) -> list[np.ndarray]:
    sums = np.zeros(1, np.int64)
    for score in scores:
        sums = np.concatenate([sums, sums + score])
    sizes = np.bitwise_count(np.arange(len(sums)))
    return [np.sort(sums[sizes == size]) for size in range(len(scores) + 1)]


def random_sums(stratum: Stratum, n_sums: int, generator: np.random.Generator) -> Iterator[np.ndarray]:
    scores, counts, size = stratum
    pooled, at_once = np.repeat(scores, counts), max(1, _NUMBERS_AT_ONCE // min(len(scores), 2048))
    for done in range(0, n_sums, at_once):
        n_draws = min(at_once, n_sums - done)
        # Each way of drawing costs as its own count: of draws, or of distinct scores.
        if len(scores) > 2048:
            yield np.array(
                [generator.choice(pooled, size, False, shuffle=False).sum() for _ in range(n_draws)]
            )
        elif size < 8 * len(scores):
            yield generator.multivariate_hypergeometric(counts, size, n_draws, method="count") @ scores
        else:
            yield generator.multivariate_hypergeometric(counts, size, n_draws, method="marginals") @ scores
