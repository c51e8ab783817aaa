"""Choosing the member of Goyal and Kumar's family that suits a distribution."""

from __future__ import annotations

import itertools

from umbrella_jax._core import xla
from umbrella_jax._core.checks import Label, check_integer
from umbrella_jax._designs.distributions import DistributionLike, as_one_distribution
from umbrella_jax._statistics import GoyalKumar
from umbrella_jax._statistics.goyal_kumar import MAX_SUBSAMPLE

from .local_limit import infinite_integral
from .projection import SubsampleScore
from .slopes import slopes_of
from .undefined import NoTheoryError


@xla.standard_jax()
def best_subsamples(distribution: DistributionLike, *, max_size: int = 3, peak: Label = None) -> GoyalKumar:
    """The `GoyalKumar` test whose (c, d; i, j) has the greatest efficacy against shifts of these errors.

    The sub-samples enter the efficacy only through the factor v^2 / (c^2 rho) of Goyal and Kumar
    (2018, eq. 10), so the choice holds for every peak, pattern, set of weights and allocation. The
    factor depends on c + d and i + j alone. Among equals, the smallest and most even sub-samples win.

    Args:
        distribution: Anything continuous that `Design` accepts.
        max_size: The largest c or d to consider. It cannot exceed the smallest group of the study.
        peak: Passed on to the statistic.

    Returns:
        The `GoyalKumar` statistic, ready for any verb.

    >>> best_subsamples("cauchy", peak=2)
    GoyalKumar(peak=2, c=3, d=3, i=2, j=2)

    See Also:
        GoyalKumar: The family.
        are: How much the choice gains.

    References:
        Goyal and Kumar (2018), equation 10.
    """
    distribution = as_one_distribution(distribution)
    max_size = check_integer("max_size", max_size, most=MAX_SUBSAMPLE)
    if distribution.traced:
        raise TypeError("`best_subsamples` returns whole numbers, so `distribution` cannot be traced.")
    best, highest = GoyalKumar(peak), 0.0
    for size_sum, order_sum in itertools.product(range(2, 2 * max_size + 1), repeat=2):
        # Orders past the middle mirror those before it.
        if 2 * order_sum > size_sum + 2:
            continue
        candidate = GoyalKumar(peak, size_sum // 2, -(-size_sum // 2), order_sum // 2, -(-order_sum // 2))
        score = SubsampleScore.of(candidate.c, candidate.d, candidate.i, candidate.j)
        slopes = slopes_of((score,), distribution)
        if slopes.infinite[0]:
            raise NoTheoryError(infinite_integral(candidate, distribution))
        factor = slopes.values[0, 0] ** 2 / slopes.covariance[0, 0]
        if factor > highest * (1 + 1e-8):
            best, highest = candidate, float(factor)
    return best
