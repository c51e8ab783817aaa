"""Order statistics of sub-samples, by counting."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.special import beta, betainc

from .._arrays import Array


def at_least(least: int, drawn: int, marked: Array, total: Array) -> Array:
    """The chance that `drawn` of `total` items hold at least `least` of the `marked` ones."""
    ones, others, orders = [1.0], [1.0], 1.0
    for r in range(drawn):
        # Falling factorials, scaled by the total so that they stay near 1.
        ones.append(ones[-1] * ((marked - r) / total))
        others.append(others[-1] * ((total - marked - r) / total))
        orders = orders * ((total - r) / total)
    return sum(math.comb(drawn, m) * ones[m] * others[drawn - m] for m in range(least, drawn + 1)) / orders


@functools.cache
def projection_variance(c: int, d: int, i: int, j: int) -> float:
    """Goyal and Kumar's c^2 rho: the limit variance of one U-statistic is this times 1/n + 1/m."""
    r = i + j - 1
    s = c + d - r
    # The integrand is a polynomial of degree below 2 (c + d), so this rule is exact.
    nodes, weights = np.polynomial.legendre.leggauss(c + d)
    u = (nodes + 1) / 2
    integral = weights @ (betainc(r, s, u) + betainc(s, r, u) - 1) ** 2 / 2
    return float((i * math.comb(c, i) * j * math.comb(d, j) * beta(r, s)) ** 2 * integral)
