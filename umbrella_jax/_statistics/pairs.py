"""Statistics that are weighted sums over pairs of observations. Their form gives them all else."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace, reciprocal_root
from umbrella_jax._core.tally import Totals, Wanted

from .forms import PairForm
from .normal import Moments, NormalStatistic
from .pair_moments import (
    PairSums,
    Umbrella,
    distance_sums,
    pair_covariance,
    rank_squares,
    row_sums,
    sign_sums,
    umbrella,
    weighted_covariance,
)
from .tallies import (
    LeadsBetween,
    NetWinsBetween,
    NetWinsOverEarlier,
    NetWinsOverLater,
    RankLead,
    net_wins_over_all,
)


class _BySizes(NamedTuple):
    rows: Umbrella
    # Over the pairs of observations, the sums of the squared weight and of its product with the reverse one.
    agreeing: Float[Array, "row #lane"]
    opposed: Float[Array, "row #lane"]
    weights: Float[Array, "row lower upper #lane"] | None  # None for umbrellas


class PairStatistic(NormalStatistic):
    """A subclass gives its `form`, with the kernel "wins" or "lead".

    It gets tallies, exact moments with ties, limits, blocks and theory from that alone.
    """

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        raise NotImplementedError

    @property
    def changes_sign(self) -> bool:
        return self._outline(self.some_group_count).kernel == "wins"

    @property
    def some_group_count(self) -> int:
        """A number of groups for which it has a form, since its kernel is wanted before the data are."""
        return max(2, (self.known_peak(2) or 0) + 1)

    def by_sizes(self, sizes: Float[Array, "group #lane"], rows: int) -> _BySizes:
        form = self.form(sizes)
        if form.peaks is not None:
            sums = umbrella(sizes, form.peaks)
            return _BySizes(sums, sums.pairs, 0 * sums.pairs, None)
        per_pair = form.weights * sizes[:, None] * sizes
        products = ((per_pair * w).sum(axis=(1, 2)) for w in (form.weights, form.weights.swapaxes(1, 2)))
        return _BySizes(row_sums(form.weights, sizes), next(products), next(products), form.weights)

    def by_ties(self, by_sizes: _BySizes, margins: Margins) -> Moments:
        (rows, agreeing, opposed, weights), sums = by_sizes, self._kernel_sums(margins)
        variance = pair_covariance(rows, rows, agreeing, opposed, margins.sizes, sums)
        moments = Moments(rows.pairs * sums.mean, variance, margins.sizes, weights)
        if self.peak_choice != "against the rest":
            return moments
        sizes, total, squares = margins.sizes, margins.total, rank_squares(self.standardising(margins))
        return moments._replace(against_the_rest=4 * sizes * (total - sizes) / total / (total - 1) * squares)

    def tallies(self, moments: Moments) -> Wanted:
        form = self._outline(len(moments.sizes))
        if form.kernel == "wins":
            between = [NetWinsBetween()] if form.peaks is None else []
            # A rank sum against the rest comes from the first of the umbrella's two.
            needs_umbrella = form.peaks is not None or self.peak_choice == "against the rest"
            return dict.fromkeys([NetWinsOverLater(), NetWinsOverEarlier()] * needs_umbrella + between)
        if form.peaks is None:
            return {LeadsBetween(): None}
        peak = int(form.peaks[0]) if len(form.peaks) == 1 else None
        return dict.fromkeys([RankLead(True, peak), RankLead(False, peak)])

    def deviations(self, totals: Totals, moments: Moments) -> Float[Array, "row lane"]:
        form, own = self._outline(len(moments.sizes)), [totals[tally] for tally in self.tallies(moments)]
        if form.peaks is None:
            # A common kernel may have tallied more groups, which are empty.
            weighted = moments.weights * own[-1][: len(moments.sizes)]
            twice = xla.over("add", xla.over("add", weighted, axis=1), axis=1)
        elif form.kernel == "wins":
            twice = _up_and_down(own[1], net_wins_over_all(totals) - own[1], form.peaks)
        else:
            twice = _up_and_down(own[0], own[1], form.peaks)
        # Wins less losses are already centred.
        return twice / 2 if form.kernel == "wins" else twice / 2 - moments.mean

    def covariance(self, margins: Margins) -> Float[np.ndarray, "row row"]:
        weights = self.form(margins.sizes[:, 0]).weights
        return np.asarray(
            weighted_covariance(weights, weights, margins.sizes[:, 0], self._kernel_sums(margins))
        )

    def correlation_with_negated(self, margins: Margins) -> Float[np.ndarray, "row row"]:
        # Negating the data turns every pair round.
        weights, sums = self.form(margins.sizes[:, 0]).weights, self._kernel_sums(margins)
        covariance = weighted_covariance(weights, weights.swapaxes(1, 2), margins.sizes[:, 0], sums)
        scales = [reciprocal_root(np.diag(self.covariance(each))) for each in (margins, margins.negated())]
        return np.asarray(covariance * scales[0][:, None] * scales[1])

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        """Only the part of a sum over pairs that is linear in the ranks becomes normal."""
        counts = np.array(sizes, dtype=np.float64)
        if (form := self.form(counts)).peaks is not None:
            return None
        net = form.weights - form.weights.swapaxes(1, 2)
        linear_to_rest = (net @ counts) ** 2 @ counts / (net**2 @ counts @ counts)
        if linear_to_rest.min() < min(*sizes, 100) / 10:
            return "is not normal, since the weights put each group below others about as much as above them"
        return None

    def preference_covariances(self, margins: Margins) -> tuple[np.ndarray, np.ndarray] | None:
        if self.peak_choice != "against the rest":
            return super().preference_covariances(margins)
        margins = self.standardising(margins)
        sizes, total = margins.sizes[:, 0], margins.total[0]
        # Both are sums of group scores times centred ranks, up to a remainder uncorrelated with such sums.
        preferences = 2 * _against_the_rest(margins.sizes) * (np.eye(len(sizes)) - margins.sizes / total)
        counts = -2 * self.by_sizes(margins.sizes, len(margins.start)).rows.odd[..., 0] / total
        weighted = preferences * sizes * rank_squares(margins) / (total - 1)
        return np.asarray(weighted @ preferences.T), np.asarray(weighted @ counts.T)

    def _outline(self, n_groups: int) -> PairForm:
        """The form for its kernel and its peaks, which do not depend on the sizes."""
        return self.form(np.ones(n_groups))

    def _kernel_sums(self, margins: Margins) -> PairSums:
        sums = sign_sums if self._outline(len(margins.sizes)).kernel == "wins" else distance_sums
        return sums(self.standardising(margins))


def _up_and_down(
    rising: Float[Array, "group lane"], falling: Float[Array, "group lane"], peaks: np.ndarray
) -> Float[Array, "peak lane"]:
    """The sum of `rising` over the groups up to each peak and of `falling` from it on."""
    group, peak = np.arange(len(rising))[:, None], peaks[:, None, None]
    where = namespace(rising).where
    return xla.over("add", where(group <= peak, rising, 0) + where(group >= peak, falling, 0), axis=1)


def _against_the_rest(sizes: Float[Array, "group #lane"]) -> Array:
    """What turns a group's net wins over all others into its z-score without ties."""
    total = sizes.sum(axis=0)
    return reciprocal_root(sizes * (total - sizes) * (total + 1) / 3)
