"""Evidence that a response both rises and falls."""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Float, Real

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, cumulative_edges, namespace, reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Totals, Wanted

from .additive import Additive
from .base import statistic_class
from .pair_moments import rank_squares
from .selections import Selection, SmallerOfLargest, ZScores
from .tallies import NetWinsOverEarlier, NetWinsOverLater, net_wins_over_all


class Windows(NamedTuple):
    """Something of the first 2, 3, ... groups, and the same of the last 2, 3, ...."""

    from_first: Float[Array, "window #lane"]
    from_last: Float[Array, "window #lane"]


def rise_variances(sizes: Float[Array, "group *lanes"]) -> Float[Array, "window *lanes"]:
    """The null variances of Jonckheere's count over the first 2, 3, ... groups, without ties."""
    edges = cumulative_edges(sizes)
    return xla.running("add", sizes * edges[:-1] * (edges[1:] + 1) / 12)[1:]


def rise_weight(n_observations: Real[Array, "*block"], block_weights: BlockWeights) -> Real[Array, "*block"]:
    """A block's weight. Van Elteren's is rounded to five binary digits, which moves it by at most 3%.

    Weighted counts then lie on a grid that is coarse enough for their exact null.
    """
    xp = namespace(n_observations)
    fraction, exponent = xp.frexp(block_weight(n_observations, block_weights))
    return xp.ldexp(xp.rint(32 * fraction), exponent - 5)


def share_left_by_ties(margins: Margins) -> Float[Array, "#lane"]:
    """Of the variance of a rank sum."""
    return rank_squares(margins) / rank_squares(margins.without_ties())


@public
@statistic_class
class Downturn(Additive):
    """The test of `locate_peak` that the response both rises and falls, against any monotone response.

    Use it in `screen` or `power`, to find or to plan for responses that really turn down.

    The rise is the largest Jonckheere z-score over the first 2, 3, ... groups, and the fall is the same
    from the last group backwards. The statistic is the smaller of the two. Both must be significant on
    their own, so it has one calibration, `method="auto"`, and cannot be a member of a `MaxOf`.

    Called as a function, it corrects for the pooled ties. A test corrects each group's count for the
    ties among the groups that it is compared with, so with ties it reports a slightly different value.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, Downturn())
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (1.964, 0.0659)

    See Also:
        locate_peak: This test of one data set, with a confidence set for the peak.

    References:
        Jonckheere (1954), Biometrika 41, 133-145, for the counts.
    """

    @property
    def tests_equal_groups(self) -> bool:
        return False

    def by_sizes(self, sizes: Float[Array, "group #lane"], rows: int) -> Windows:
        return Windows(4 * rise_variances(sizes), 4 * rise_variances(sizes[::-1]))

    def by_ties(self, untied: Windows, margins: Margins) -> Windows:
        """The variances of the net wins."""
        share = share_left_by_ties(margins)
        return Windows(*(share * each for each in untied))

    def tallies(self, variances: Windows) -> Wanted:
        return dict.fromkeys([NetWinsOverLater(), NetWinsOverEarlier()])

    def block_factor(self, variances: Windows, margins: Margins, weights: BlockWeights) -> Array:
        return rise_weight(margins.total, weights)

    def terms(self, totals: Totals, variances: Windows, factor: ArrayOrNumber) -> Windows:
        """Jonckheere's net wins."""
        over_earlier = totals[NetWinsOverEarlier()]
        over_later = net_wins_over_all(totals) - over_earlier
        return Windows(*(factor * xla.running("add", wins)[1:] for wins in (over_earlier, over_later[::-1])))

    def null_terms(self, variances: Windows, factor: ArrayOrNumber) -> Windows:
        return Windows(*(factor**2 * each for each in variances))

    def standardiser(self, variances: Windows) -> Windows:
        return Windows(*map(reciprocal_root, variances))

    def z_of_sums(self, wins: Windows, scales: Windows) -> ZScores:
        # Blocks with empty cells can leave a window nothing to compare. The widest stands in for it.
        return [
            namespace(own).where(scale > 0, own * scale, own[-1] * scale[-1])
            for own, scale in zip(wins, scales)
        ]

    @property
    def selects(self) -> Selection:
        return SmallerOfLargest()
