"""Sums of Mann-Whitney counts up to a peak and down from it."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._core.checks import Label, check_flag
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Totals, Wanted

from .base import Statistic, statistic_class
from .normal import Moments, NormalStatistic
from .pair_moments import (
    Umbrella,
    covariance_between_peaks,
    mean_and_variance,
    rank_squares,
    sign_sums,
    umbrella,
)
from .tallies import NetWinsOverEarlier, NetWinsOverLater, net_wins_over_all


def up_and_down(
    rising: Float[Array, "group lane"], falling: Float[Array, "group lane"], peaks: Int[np.ndarray, " peak"]
) -> Float[Array, "peak lane"]:
    """The sum of `rising` over the groups up to each peak and of `falling` from it on."""
    group, peak = np.arange(len(rising))[:, None], peaks[:, None, None]
    where = namespace(rising).where
    return xla.over("add", where(group <= peak, rising, 0) + where(group >= peak, falling, 0), axis=1)


class PairCount(NormalStatistic):
    """A_p: the number of pairs of observations that agree with an umbrella peaking at p."""

    tie_correction: bool

    def __post_init__(self) -> None:
        check_flag("tie_correction", self.tie_correction)

    def by_sizes(
        self,
        sizes: Float[Array, "group #lane"],
        rows: int,
    ) -> Umbrella:
        return umbrella(sizes, self.candidates(len(sizes)))

    def by_ties(self, by_sizes: Umbrella, margins: Margins) -> Moments:
        sums = sign_sums(self._standardising(margins))
        return Moments(*mean_and_variance(by_sizes, margins.sizes, sums), margins.sizes)

    def tallies(self, moments: Moments) -> Wanted:
        return dict.fromkeys([NetWinsOverLater(), NetWinsOverEarlier()])

    def deviations(self, totals: Totals, moments: Moments) -> Float[Array, "peak lane"]:
        earlier = totals[NetWinsOverEarlier()]
        return up_and_down(earlier, net_wins_over_all(totals) - earlier, self.candidates(len(earlier))) / 2

    def covariance(self, margins: Margins) -> np.ndarray:
        return covariance_between_peaks(margins.sizes, sign_sums(self._standardising(margins)))

    def _standardising(self, margins: Margins) -> Margins:
        return margins if self.tie_correction else margins.without_ties()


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
    def has_preference(self) -> bool:
        return True

    def preference(self, totals: Totals, moments: Moments) -> Float[Array, "peak lane"]:
        return net_wins_over_all(totals) * _against_the_rest(moments.sizes)

    def net_win_variances(self, margins: Margins) -> Float[Array, "group #lane"]:
        """Of each group's net wins over all others."""
        sizes, total = margins.sizes, margins.total
        return 4 * sizes * (total - sizes) / total / (total - 1) * rank_squares(self._standardising(margins))

    def preference_covariances(self, margins: Margins) -> tuple[np.ndarray, np.ndarray]:
        margins = self._standardising(margins)
        sizes, total = margins.sizes[:, 0], margins.total[0]
        # Both are sums of group scores times centred ranks, up to a remainder uncorrelated with such sums.
        preferences = 2 * _against_the_rest(margins.sizes) * (np.eye(len(sizes)) - margins.sizes / total)
        counts = -2 * umbrella(margins.sizes, self.candidates(len(sizes))).odd[..., 0] / total
        weighted = preferences * sizes * rank_squares(margins) / (total - 1)
        return np.asarray(weighted @ preferences.T), np.asarray(weighted @ counts.T)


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


def _against_the_rest(
    sizes: Float[Array, "group #lane"],
) -> Array:
    """What turns a group's net wins over all others into its z-score without ties."""
    total = sizes.sum(axis=0)
    return reciprocal_root(sizes * (total - sizes) * (total + 1) / 3)
