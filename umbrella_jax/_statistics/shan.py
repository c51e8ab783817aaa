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

    Like `MackWolfe`, but a pair that agrees with the umbrella adds the difference of its pooled
    mid-ranks and not 1. With `peak=None` the statistic is the largest z-score over the peaks.

    Args:
        peak: The label of the peak group, or None to estimate it.
    """

    peak: Label = None

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        return PairForm.of_umbrellas(sizes, self.candidates(len(sizes)), "lead")
