"""Order statistics of sub-samples, by counting."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy

from umbrella_jax._core.arrays import Array, ArrayOrNumber


def at_least(least: int, drawn: int, marked: Array, total: Array) -> ArrayOrNumber:
    """The chance that `drawn` of `total` items hold at least `least` of the `marked` ones."""
    ones, others, orders = (_falling(top, drawn, total) for top in (marked, total - marked, total))
    ways = sum(math.comb(drawn, m) * ones[m] * others[drawn - m] for m in range(least, drawn + 1))
    return ways / orders[-1]


def gain_in_at_least(least: int, drawn: int, before: Array, after: Array, total: Array) -> ArrayOrNumber:
    """How much `at_least` grows as the marked items go from `before` to `after`.

    Subtracting its two values would round at their size, and not the gain's, at every step of a walk.
    """
    ones, others, orders = (_falling(top, drawn, total) for top in (before, total - after, total))
    more_ones, more_others = list[ArrayOrNumber]([0.0]), list[ArrayOrNumber]([0.0])
    for r in range(drawn):
        more_ones.append((more_ones[r] * (after - r) + ones[r] * (after - before)) / total)
        more_others.append((more_others[r] * (total - before - r) + others[r] * (after - before)) / total)
    # What "at least" gains, "fewer" loses. The shorter sum cancels less.
    sign, counts = (1, range(least, drawn + 1)) if 2 * least > drawn else (-1, range(least))
    changes = (more_ones[m] * others[drawn - m] - ones[m] * more_others[drawn - m] for m in counts)
    return sign * sum(math.comb(drawn, m) * change for m, change in zip(counts, changes)) / orders[-1]


def _falling(top: Array, length: int, total: Array) -> list[ArrayOrNumber]:
    """Falling factorials of every order up to `length`, scaled by the total so that they stay near 1."""
    products: list[ArrayOrNumber] = [1.0]
    for r in range(length):
        products.append(products[-1] * ((top - r) / total))
    return products


@functools.cache
def chance_below(c: int, d: int, i: int, j: int) -> float:
    """The null chance that the i-th smallest of c observations is below the j-th smallest of d others."""
    first = i + j - 1
    ways = sum(math.comb(c, m) * math.comb(d, first - m) for m in range(i, first + 1))
    return ways / math.comb(c + d, first)


@functools.cache
def projection_variance(c: int, d: int, i: int, j: int) -> float:
    """Goyal and Kumar's c^2 rho: the limit variance of one U-statistic is this times 1/n + 1/m."""
    r = i + j - 1
    s = c + d - r
    # The integrand is a polynomial of degree below 2 (c + d), so this rule is exact.
    nodes, weights = np.polynomial.legendre.leggauss(c + d)
    u = (nodes + 1) / 2
    integral = weights @ (scipy.special.betainc(r, s, u) + scipy.special.betainc(s, r, u) - 1) ** 2 / 2
    return float((i * math.comb(c, i) * j * math.comb(d, j) * scipy.special.beta(r, s)) ** 2 * integral)
