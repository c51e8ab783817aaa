"""Sums of Mann-Whitney counts up to a peak and down from it."""

from __future__ import annotations

from jaxtyping import Float

from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Label, check_flag
from umbrella_jax._core.public import public

from .base import Statistic, statistic_class
from .forms import PairForm, PeakChoice
from .pairs import PairStatistic


class PairCount(PairStatistic):
    """A_p: the number of pairs of observations that agree with an umbrella peaking at p."""

    tie_correction: bool

    def __post_init__(self) -> None:
        check_flag("tie_correction", self.tie_correction)

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        return PairForm.of_umbrellas(sizes, self.candidates(len(sizes)))


@public
@statistic_class
class MackWolfe(PairCount):
    """Mack and Wolfe's (1981) umbrella test.

    With a known peak p the statistic is A_p, the sum of the Mann-Whitney counts U_ij over
    i < j <= p and U_ji over p <= i < j, a tied pair counting 1/2. With `peak=None` the peak is the
    group whose standardised count against all others pooled is largest, and the statistic is the
    standardised A_p there, averaged over groups that tie for it.

    Args:
        peak: The label of the peak group, or None to estimate it.
        tie_correction: False standardises by the variance without ties, as NSM3 does.

    >>> float(MackWolfe(peak=1)([[1, 2], [5, 6], [2, 5]], [2, 2, 2]))
    7.5
    """

    peak: Label = None
    tie_correction: bool = True

    @property
    def peak_choice(self) -> PeakChoice:
        return "against the rest" if self.estimates_peak else "largest z"


@public
@statistic_class
class ChenWolfe(PairCount):
    """Chen and Wolfe's (1990) test for an unknown peak: the largest standardised A_p of `MackWolfe`.

    Args:
        tie_correction: False standardises by the variance without ties, as PMCMRplus does.
    """

    tie_correction: bool = True

    def at_each_peak(self, n_groups: int) -> list[Statistic]:
        return [MackWolfe(peak, self.tie_correction) for peak in range(n_groups)]


@public
@statistic_class
class Jonckheere(PairCount):
    """The Jonckheere-Terpstra test for a rising trend: `MackWolfe` with the last group as the peak.

    Args:
        tie_correction: False standardises by the variance without ties.
    """

    tie_correction: bool = True

    def known_peak(self, n_groups: int) -> int:
        return n_groups - 1
