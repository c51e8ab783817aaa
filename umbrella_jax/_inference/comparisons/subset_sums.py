"""The permutation null of a two-sample score sum: the sum of a random subset of whole-number scores."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from umbrella_jax._engine.batches import stream
from umbrella_jax._inference.nulls.table import Table, tabulate

from .saddlepoint import TiltedSum

# Some tens of milliseconds each: additions in the recursion, and observations whose halves are enumerated.
_MOST_ADDITIONS = 10**8
_MOST_ENUMERATED = 32
# What Python's share of one step of the recursion costs, and what an enumeration does.
_ADDITIONS_PER_STEP = 2000
_ADDITIONS_LIKE_ENUMERATING = 2 * 10**6
# The saddlepoint needs this size of the smaller sample. It overstates a tail by more as the sum's largest
# step grows, here measured in standard deviations, so with coarse steps it serves only beyond the resamples.
_LEAST_SIZE_FOR_SADDLEPOINT = 30
_LARGEST_ACCURATE_STEP = 0.05
_LARGEST_SAFE_STEP = 0.25
_MOST_SCORES_CACHED = 2**14
_NUMBERS_AT_ONCE = 2**21
SMALLEST_PVALUE = float(np.finfo(np.float64).tiny)


class Resampling(NamedTuple):
    n_resamples: int
    seed: int


class Tail(NamedTuple):
    """A p-value, its Monte Carlo standard error, and how it was found. Tails compare by their p-values."""

    pvalue: float
    error: float = 0.0
    method: str = "exact"

    @classmethod
    def of_resamples(cls, pvalue: float, n_resamples: int) -> Tail:
        return cls(pvalue, math.sqrt(pvalue * (1 - pvalue) / n_resamples), "permutation")

    def times(self, factor: float) -> Tail:
        product = factor * self.pvalue
        return Tail(min(1.0, product), factor * self.error if product < 1 else 0.0, self.method)


UpperTail: TypeAlias = Callable[[int], Tail]


def upper_tail(scores: np.ndarray, counts: np.ndarray, size: int, resampling: Resampling) -> UpperTail:
    """s -> P(sum >= s) for `size` draws without replacement from distinct rising int64 `scores`."""
    total, lowest = int(counts.sum()), int(scores[0])
    if len(scores) == 1:
        return lambda _: Tail(1.0)
    if 2 * size > total:
        # The drawn scores are large exactly when the fewer that remain are small.
        whole, of_rest = (
            int(scores @ counts),
            upper_tail(-scores[::-1], counts[::-1], total - size, resampling),
        )
        return lambda threshold: of_rest(threshold - whole)
    step = int(np.gcd.reduce(scores - lowest))
    reduced = (scores - lowest) // step
    if len(scores) <= _MOST_SCORES_CACHED:
        tail = _cached(reduced.tobytes(), counts.astype(np.int64).tobytes(), size, resampling)
    else:
        tail = _by_best_method(reduced, counts, size, resampling)

    def of_threshold(threshold: int) -> Tail:
        found = tail(-((size * lowest - threshold) // step))
        return found._replace(pvalue=min(1.0, max(found.pvalue, SMALLEST_PVALUE)))

    return of_threshold


def exact_sums(scores: np.ndarray, counts: np.ndarray, size: int) -> Table | None:
    """The distribution of that sum for two or more scores, or None if it costs too much."""
    total, lowest = int(counts.sum()), int(scores[0])
    if 2 * size > total:
        rest = exact_sums(scores, counts, total - size)
        return rest and Table(int(scores @ counts) - rest.values[::-1], rest.weights[::-1])
    step = int(np.gcd.reduce(scores - lowest))
    reduced = (scores - lowest) // step
    if len(scores) > 2 and _additions(reduced, total, size) > _MOST_ADDITIONS:
        return None
    table = _cached_sums(reduced.tobytes(), counts.astype(np.int64).tobytes(), size)
    return Table(size * lowest + step * table.values, table.weights)


@functools.lru_cache(maxsize=2048)
def _cached_sums(score_bytes: bytes, count_bytes: bytes, size: int) -> Table:
    scores, counts = np.frombuffer(score_bytes, np.int64), np.frombuffer(count_bytes, np.int64)
    if len(scores) == 2:
        return _hypergeometric(counts, size)
    ways = _by_recursion(np.repeat(scores, counts), size)
    return Table(ways.values, ways.weights / ways.weights.sum())


def _additions(scores: np.ndarray, total: int, size: int) -> int:
    return total * (size * size * int(scores[-1]) + _ADDITIONS_PER_STEP)


@functools.lru_cache(maxsize=128)
def _cached(scores: bytes, counts: bytes, size: int, resampling: Resampling) -> UpperTail:
    return _by_best_method(np.frombuffer(scores, np.int64), np.frombuffer(counts, np.int64), size, resampling)


def _by_best_method(scores: np.ndarray, counts: np.ndarray, size: int, resampling: Resampling) -> UpperTail:
    """The choice rests on the pooled scores and the sizes, never on the sum observed."""
    total = int(counts.sum())
    if len(scores) == 2:
        return _exact_tail(_hypergeometric(counts, size))
    additions = _additions(scores, total, size)
    if total <= _MOST_ENUMERATED and additions > _ADDITIONS_LIKE_ENUMERATING:
        return _by_halves(np.repeat(scores, counts), size)
    if additions <= _MOST_ADDITIONS:
        return _exact_tail(_by_recursion(np.repeat(scores, counts), size))
    tilted = TiltedSum(scores, counts, size)
    step = tilted.largest_gap / tilted.deviation if size >= _LEAST_SIZE_FOR_SADDLEPOINT else math.inf
    formula, method = (
        (tilted.approximate, "saddlepoint") if step <= _LARGEST_SAFE_STEP else (tilted.bound, "bound")
    )
    if step <= _LARGEST_ACCURATE_STEP:
        tilted.coarsen()
        return lambda threshold: Tail(formula(threshold), 0.0, method)
    generator = np.random.default_rng(stream(resampling.seed, "subset sums"))
    sums = random_sums(scores, counts, size, resampling.n_resamples, generator)
    sample = Table.merged(map(tabulate, sums), is_sample=True)

    def by_resampling(threshold: int) -> Tail:
        pvalue = float(sample.tail(threshold))
        # 1 / (B + 1) is too large to survive a big family. Below it, only the formula decides, and at or
        # above it only the resamples do, so the p-value is valid at every level.
        if threshold > sample.values[-1] and (beyond := formula(threshold)) < pvalue:
            return Tail(beyond, 0.0, method)
        return Tail.of_resamples(pvalue, resampling.n_resamples)

    return by_resampling


def _exact_tail(table: Table) -> UpperTail:
    return lambda threshold: Tail(float(table.tail(threshold)))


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
    return Table(sums, ways[size, sums])


def _by_halves(scores: np.ndarray, size: int) -> UpperTail:
    """Meet in the middle: every subset is one of the first half joined to one of the second."""
    first, second = (_sums_by_size(half) for half in np.array_split(scores, 2))

    def tail(threshold: int) -> Tail:
        pairs = ((first[taken], second[size - taken]) for taken in range(size + 1))
        reaching = sum(int((len(b) - np.searchsorted(b, threshold - a)).sum()) for a, b in pairs)
        return Tail(reaching / math.comb(len(scores), size))

    return tail


def _sums_by_size(scores: np.ndarray) -> list[np.ndarray]:
    sums = np.zeros(1, np.int64)
    for score in scores:
        sums = np.concatenate([sums, sums + score])
    sizes = np.bitwise_count(np.arange(len(sums)))
    return [np.sort(sums[sizes == size]) for size in range(len(scores) + 1)]


def random_sums(
    scores: np.ndarray, counts: np.ndarray, size: int, n_sums: int, generator: np.random.Generator
) -> Iterator[np.ndarray]:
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
