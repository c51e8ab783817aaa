"""Sums of rank differences up to a peak and down from it."""

from __future__ import annotations

from jaxtyping import Float

from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Label
from umbrella_jax._core.public import public

from .base import statistic_class
from .forms import PairForm
from .pairs import PairStatistic


@public
@statistic_class
class Shan(PairStatistic):
    """SU of Altunkaynak, Gamgam and Bagcaci (2021); with the last group as the peak, Shan's S.

    Use it as you would `MackWolfe` or `ChenWolfe`. It has more distinct values, so it reaches smaller
    p-values in very small groups.

    Like `MackWolfe`, but a pair that agrees with the umbrella adds the difference of its pooled
    mid-ranks and not 1. With `peak=None` the statistic is the largest z-score over the peaks.

    Args:
        peak: The label of the peak group, or None to estimate it.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, Shan())
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.peak
    (2.883, 0.0131, 1)

    See Also:
        MackWolfe: Counts every pair alike.

    References:
        Altunkaynak, Gamgam and Bagcaci (2021), A new nonparametric test for testing equality of locations
        against umbrella alternatives.

        Shan, Young and Kang (2014), PLoS ONE 9, e112924.
    """

    peak: Label = None

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        return PairForm.of_umbrellas(sizes, self.candidates(len(sizes)), "lead")
