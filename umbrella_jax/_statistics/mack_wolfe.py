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

    Use it for a response that should rise to a peak at a group that you name before seeing the data, and fall
    after it.

    With a known peak p the statistic is A_p, the sum of the Mann-Whitney counts U_ij over
    i < j <= p and U_ji over p <= i < j, a tied pair counting 1/2. With `peak=None` the peak is the
    group whose standardised count against all others pooled is largest, and the statistic is the
    standardised A_p there, averaged over groups that tie for it.

    Args:
        peak: The label of the peak group, or None to estimate it.
        tie_correction: False standardises by the variance without ties, as NSM3 does.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, MackWolfe(peak=1))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (18.0, 0.0119)

    See Also:
        ChenWolfe: The usual choice for an unknown peak.
        BrunnerMunzel: The same count for groups with unequal spreads.
        WeightedPairs: Other weights on the pairs of groups.

    References:
        Mack and Wolfe (1981), Journal of the American Statistical Association 76, 175-181.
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

    This is the default test. Use it for a response that may rise and then fall, when you do not know where.
    It computes the z-score of Mack and Wolfe's count with each group as the peak, takes the largest, and
    reports that group. The p-value allows for the search. A peak at the first or last group is a plain trend,
    so a rejection alone does not show a downturn.

    Args:
        tie_correction: False standardises by the variance without ties, as PMCMRplus does.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, ChenWolfe())
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.peak
    (2.324, 0.0333, 1)

    See Also:
        MackWolfe: More powerful if the peak is known in advance.
        locate_peak: Whether the response really turns down, and where.

    References:
        Chen and Wolfe (1990), Biometrical Journal 32, 47-57.
    """

    tie_correction: bool = True

    def at_each_peak(self, n_groups: int) -> list[Statistic]:
        return [MackWolfe(peak, self.tie_correction) for peak in range(n_groups)]


@public
@statistic_class
class Jonckheere(PairCount):
    """The Jonckheere-Terpstra test for a rising trend: `MackWolfe` with the last group as the peak.

    Use it for a response that should only rise, or with `alternative="less"` only fall. The statistic is the
    number of pairs in which the later group has the larger value, a tie counting 1/2.

    Args:
        tie_correction: False standardises by the variance without ties.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [3, 6, 5], [7, 9, 8]]
    >>> result = homogeneity_test(data, Jonckheere())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (26.0, 0.0018)

    See Also:
        ChenWolfe: If the response may turn down at high doses.
        effective_dose: The lowest dose with an effect.

    References:
        Jonckheere (1954), Biometrika 41, 133-145.

        Terpstra (1952), Indagationes Mathematicae 14, 327-333.
    """

    tie_correction: bool = True

    def known_peak(self, n_groups: int) -> int:
        return n_groups - 1
