"""A discrete distribution as a table of upper tails."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrays import Array, ArrayOrNumber, slack

from .base import MethodUsed, Null, at_most

# How many products of a plain convolution cost as much as one whose place must be looked up.
_PLAIN_PRODUCTS = 64


def tabulate(values: np.ndarray) -> np.ndarray:
    """[2, n] distinct values and how often each occurs."""
    return np.array(np.unique(values, return_counts=True), dtype=np.float64)


@dataclass
class Table(Null):
    """An exact null, or one that resamples stand for."""

    values: np.ndarray  # rising
    weights: np.ndarray  # probabilities, or counts
    method: MethodUsed = "exact"

    @classmethod
    def merged(cls, parts: Iterable[np.ndarray], method: MethodUsed = "exact") -> Table:
        """From `tabulate`d pieces, holding little more than the distinct values at any time."""
        held, pending = np.empty((2, 0)), list[np.ndarray]()
        for part in parts:
            pending.append(part)
            if sum(piece.size for piece in pending) > max(held.size, 2**20):
                held, pending = _merge([held, *pending]), []
        values, weights = _merge([held, *pending])
        return cls(values, weights, method)

    @cached_property
    def tails(self) -> np.ndarray:
        """P(T >= each value), then the p-value beyond them all. Summed from the top, for the small ones."""
        # Among resamples, the observation counts too.
        above = np.append(np.cumsum(self.weights[::-1])[::-1], 0) + (self.method != "exact")
        return above / above[0]

    def tail(self, x: ArrayOrNumber) -> Float[np.ndarray, "..."]:
        return self.tails[np.searchsorted(self.values, x)]

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        tail = self.tail(x)
        return tail, np.sqrt(tail * (1 - tail) / (math.inf if self.method == "exact" else self.weights.sum()))

    @property
    def least_pvalue(self) -> float:
        top = self.values[-1]
        return float(self.tail(top - slack(top, 0, np.float64))) if self.method == "exact" else 0.0

    def critical_value(self, alpha: float) -> float:
        n_accepted = np.count_nonzero(~at_most(self.tails, alpha))
        return float(np.concatenate([[-np.inf], self.values, [np.inf]])[n_accepted])

    def moments(self) -> tuple[float, float]:
        mean = np.average(self.values, weights=self.weights)
        return float(mean), float(np.average((self.values - mean) ** 2, weights=self.weights))


def convolved(tables: Iterable[Table], most_products: float = math.inf) -> Table | None:
    """The distribution of a sum of independent whole numbers, or None if it takes too many products.

    Positive numbers are only added and multiplied, so every chance keeps its relative precision.
    """
    sums: np.ndarray = np.zeros(1, np.int64)
    chances: np.ndarray = np.ones(1)
    n_products = 0
    for table in tables:
        values, n_pairs = table.values.astype(np.int64), len(table.values) * len(sums)
        if (n_products := n_products + n_pairs) > most_products:
            return None
        lowest, first, second = sums[0] + values[0], sums - sums[0], values - values[0]
        if (first[-1] + 1.0) * (second[-1] + 1.0) < _PLAIN_PRODUCTS * n_pairs:
            chances = np.convolve(np.bincount(first, chances), np.bincount(second, table.weights))
            sums = np.arange(len(chances))
        else:
            sums, products = np.add.outer(second, first).ravel(), np.outer(table.weights, chances).ravel()
            # The last sum is the highest. Counting into bins is quicker than sorting.
            is_dense = sums[-1] < 8 * n_pairs
            sums, places = (
                (np.arange(sums[-1] + 1), sums) if is_dense else np.unique(sums, return_inverse=True)
            )
            chances = np.bincount(places, products)
        sums, chances = lowest + sums[chances > 0], chances[chances > 0]
    return Table(sums, chances)


def _merge(parts: list[np.ndarray]) -> np.ndarray:
    values, weights = np.concatenate(parts, axis=1)
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array([distinct, np.bincount(inverse, weights, len(distinct))])
