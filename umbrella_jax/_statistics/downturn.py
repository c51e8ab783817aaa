"""Evidence that a response both rises and falls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Float, Real

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, cumulative_edges, namespace, reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Totals, Wanted

from .base import Evaluation, Statistic, statistic_class
from .pair_moments import rank_squares
from .selections import Selection, SmallerOfLargest, ZScores
from .tallies import NetWinsOverEarlier, NetWinsOverLater, net_wins_over_all


class WindowScales(NamedTuple):
    """What turns net wins into z-scores, for the first 2, 3, ... groups and for the last 2, 3, ...."""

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
class Downturn(Statistic):
    """The test of `locate_peak` that the response both rises and falls, against any monotone response.

    The rise is the largest Jonckheere z-score over the first 2, 3, ... groups, and the fall is the same
    from the last group backwards. The statistic is the smaller of the two. Both must be significant on
    their own, so it has one calibration, `method="auto"`, and cannot be a member of a `MaxOf`.

    Called as a function, it corrects for the pooled ties. A test corrects each group's count for the
    ties among the groups that it is compared with, so with ties it reports a slightly different value.

    >>> round(float(Downturn()([[1, 3, 2], [7, 9, 8], [4, 6, 5]], [3, 3, 3])), 3)
    1.964
    """

    @property
    def tests_equal_groups(self) -> bool:
        return False

    def by_sizes(self, sizes: Float[Array, "group #lane"], rows: int) -> WindowScales:
        return WindowScales(*(reciprocal_root(4 * rise_variances(each)) for each in (sizes, sizes[::-1])))

    def by_ties(self, by_sizes: WindowScales, margins: Margins) -> WindowScales:
        correction = reciprocal_root(share_left_by_ties(margins))
        return WindowScales(*(scale * correction for scale in by_sizes))

    def tallies(self, constants: WindowScales) -> Wanted:
        return dict.fromkeys([NetWinsOverLater(), NetWinsOverEarlier()])

    def evaluate(self, totals: Totals, constants: WindowScales) -> Evaluation:
        return self.of_windows(self.window_wins(totals), constants)

    def window_wins(self, totals: Totals) -> list[Float[Array, "window lane"]]:
        """Jonckheere's net wins in the windows from the first group, and in those from the last."""
        over_earlier = totals[NetWinsOverEarlier()]
        over_later = net_wins_over_all(totals) - over_earlier
        return [xla.running("add", wins)[1:] for wins in (over_earlier, over_later[::-1])]

    @property
    def selection(self) -> Selection:
        return SmallerOfLargest()

    def z_scores(self, totals: Totals, constants: WindowScales) -> ZScores:
        return _window_z_scores(self.window_wins(totals), constants)

    def of_windows(self, wins: Sequence[Float[Array, "window lane"]], scales: WindowScales) -> Evaluation:
        return self.selection(_window_z_scores(wins, scales), len(wins[0]) + 1)


def _window_z_scores(wins: Sequence[Float[Array, "window lane"]], scales: WindowScales) -> ZScores:
    # Blocks with empty cells can leave a window nothing to compare. The widest stands in for it.
    return [
        namespace(own).where(scale > 0, own * scale, own[-1] * scale[-1]) for own, scale in zip(wins, scales)
    ]
