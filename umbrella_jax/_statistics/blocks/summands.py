"""What one block adds to a statistic, and how the sums over all blocks become that statistic.

A block's *terms* are its weighted deviations. Its *null terms* are their means and covariances, which no
permutation changes. Both are added up over the blocks, and only then standardised or searched for a peak.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, namespace, reciprocal_root
from umbrella_jax._core.blocks import block_weight
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._core.tally import Totals, Wanted
from umbrella_jax._statistics.base import Constants, Evaluation, Statistic
from umbrella_jax._statistics.downturn import (
    Downturn,
    WindowScales,
    rise_variances,
    rise_weight,
    share_left_by_ties,
)
from umbrella_jax._statistics.either_direction import OfNegated, larger_of, mirrored_tallies, negated_totals
from umbrella_jax._statistics.goyal_kumar import GoyalKumar
from umbrella_jax._statistics.largest_z import LargestZ
from umbrella_jax._statistics.linear import LinearRankStatistic
from umbrella_jax._statistics.normal import Moments, NormalStatistic
from umbrella_jax._statistics.pairs import PairStatistic
from umbrella_jax._statistics.scores import (
    ScoreStatistic,
    ScoreSums,
    centred_scores,
    untied_scores,
    whitened_scores,
    wilcoxon,
)
from umbrella_jax._statistics.tallies import net_wins_over_all


@dataclass(frozen=True)
class Summand:
    """The first five methods take blocks as lanes, and mirror those of a `Statistic`."""

    statistic: Statistic
    weights: BlockWeights

    def weight(self, n_ranked: Array) -> Array:
        return block_weight(n_ranked, self.weights)

    def by_sizes(self, sizes: Float[Array, "group #lane"], rows: int) -> Constants:
        return self.statistic.by_sizes(sizes, rows)

    def by_ties(self, by_sizes: Constants, margins: Margins) -> Constants:
        return self.statistic.by_ties(by_sizes, margins)

    def tallies(self, constants: Constants) -> Wanted:
        return self.statistic.tallies(constants)

    def terms(self, totals: Totals, constants: Constants) -> Float[Array, "term lane"]:
        raise NotImplementedError

    def null_terms(self, constants: Constants) -> Constants:
        return None

    def standardiser(self, null_sums: Constants) -> Constants:
        """The constants of `evaluate`, from the sums of the null terms."""
        return null_sums

    def evaluate(self, sums: Float[Array, "term lane"], standardiser: Constants) -> Evaluation:
        raise NotImplementedError

    def unit(self, standardiser: Constants) -> ArrayOrNumber:
        return 1.0


class _NormalBlock(NamedTuple):
    own: Constants  # of the statistic itself
    factor: Float[Array, "#peak #lane"]  # from its deviations to weighted ones
    rank_scores: Float[Array, "position #lane"] | None = None  # without ties, where it rescales them
    preference_variance: Float[Array, "group #lane"] | None = None


@dataclass(frozen=True)
class NormalSummand(Summand):
    """The terms are the deviations at each candidate peak, and then any sums that choose among them."""

    statistic: NormalStatistic

    @property
    def prefers_by_rank_sums(self) -> bool:
        return self.statistic.peak_choice == "against the rest"

    @property
    def prefers_by_deviations(self) -> bool:
        return self.statistic.peak_choice == "largest sum"

    def by_sizes(self, sizes: Array, rows: int) -> _NormalBlock:
        statistic, total = self.statistic, xla.over("add", sizes)
        block = _NormalBlock(statistic.by_sizes(sizes, rows), self.weight(total)[None])
        if isinstance(statistic, GoyalKumar):
            # It is a share of pairs, and a block has about N^2 of those.
            return block._replace(factor=block.factor * total * (total + 1))
        if not isinstance(statistic, LinearRankStatistic):
            return block
        # Its scores are of R / (N + 1), and it rescales them and the pattern to suit each block.
        factor = block.factor * (total + 1)
        if statistic.standardised:
            factor = factor / namespace(sizes).ptp(block.own.group_scores, axis=1)
        function = statistic.score_function
        scores = None if function is wilcoxon else centred_scores(function, sizes, rows)
        return block._replace(factor=factor, rank_scores=scores)

    def by_ties(self, block: _NormalBlock, margins: Margins) -> _NormalBlock:
        moments, factor, variance = self.statistic.by_ties(block.own, margins), block.factor, None
        if block.rank_scores is not None:
            factor = factor * _spread(moments.weights.rank_scores[0], block.rank_scores, margins)
        if isinstance(self.statistic, PairStatistic) and self.prefers_by_rank_sums:
            variance = factor**2 * self.statistic.net_win_variances(margins)
        return _NormalBlock(moments, factor, None, variance)

    def tallies(self, block: _NormalBlock) -> Wanted:
        return self.statistic.tallies(block.own)

    def terms(self, totals: Totals, block: _NormalBlock) -> Array:
        deviations = self.statistic.deviations(totals, block.own)
        if self.prefers_by_rank_sums:
            deviations = namespace(deviations).concatenate([deviations, net_wins_over_all(totals)])
        return block.factor * deviations

    def null_terms(self, block: _NormalBlock) -> Moments:
        mean, variance, sizes, _ = block.own
        return Moments(block.factor * mean, block.factor**2 * variance, sizes, block.preference_variance)

    def evaluate(self, sums: Array, moments: Moments) -> Evaluation:
        deviations, net_wins = sums[: len(moments.variance)], sums[len(moments.variance) :]
        preference = deviations if self.prefers_by_deviations else None
        if self.prefers_by_rank_sums:
            preference = net_wins * reciprocal_root(moments.weights)
        return self.statistic.of_deviations(deviations, preference, moments)

    def unit(self, moments: Moments) -> ArrayOrNumber:
        return self.statistic.unit(moments)


@dataclass(frozen=True)
class EitherSummand(Summand):
    """The terms of a one-sided summand, and then, unless they just change sign, those of the negated data."""

    one_sided: NormalSummand
    changes_sign: bool

    def by_sizes(self, sizes: Array, rows: int) -> Constants:
        return self.one_sided.by_sizes(sizes, rows)

    def by_ties(self, by_sizes: Constants, margins: Margins) -> Constants:
        of_data = self.one_sided.by_ties(by_sizes, margins)
        if self.changes_sign:
            return [of_data], []
        of_negated = self.one_sided.by_ties(by_sizes, margins.negated())
        wanted = mirrored_tallies(self.one_sided.tallies(of_negated), margins)
        return [of_data, of_negated], list(wanted.values())

    def tallies(self, constants: Constants) -> Wanted:
        (of_data, *of_negated), scores = constants
        mirrored = [OfNegated(tally) for block in of_negated for tally in self.one_sided.tallies(block)]
        return {**self.one_sided.tallies(of_data), **dict(zip(mirrored, scores))}

    def terms(self, totals: Totals, constants: Constants) -> Array:
        of_data, *of_negated = constants[0]
        terms = [self.one_sided.terms(totals, of_data)]
        terms += [self.one_sided.terms(negated_totals(totals), block) for block in of_negated]
        return namespace(terms).concatenate(terms)

    def null_terms(self, constants: Constants) -> list[Moments]:
        return [self.one_sided.null_terms(block) for block in constants[0]]

    def evaluate(self, sums: Array, moments: list[Moments]) -> Evaluation:
        of_data, of_negated = (sums, -sums) if self.changes_sign else namespace(sums).split(sums, 2)
        return larger_of(
            self.one_sided.evaluate(of_data, moments[0]), self.one_sided.evaluate(of_negated, moments[-1])
        )


class _ScoreBlock(NamedTuple):
    scores: Float[Array, "score position #lane"]  # centred, averaged over ties, and weighted
    sizes: Float[Array, "group #lane"]


class Whitening(NamedTuple):
    matrix: Float[Array, "term term #lane"]  # makes the sums uncorrelated, and of variance 1 or 0
    df: Float[Array, "#lane"]


@dataclass(frozen=True)
class ChiSquareSummand(Summand):
    """The terms are the sums D of each score in every group but the last. The statistic is D' pinv(V) D."""

    statistic: ScoreStatistic

    def by_sizes(self, sizes: Array, rows: int) -> Constants:
        functions = self.statistic.score_functions
        return untied_scores(functions, sizes, rows), [centred_scores(f, sizes, rows) for f in functions]

    def by_ties(self, by_sizes: Constants, margins: Margins) -> _ScoreBlock:
        whitened = (whitened_scores([standard], margins)[0][0] for standard in by_sizes[0])
        scores = [own * _spread(own, centred, margins) for own, centred in zip(whitened, by_sizes[1])]
        weight = self.weight(margins.total) * (margins.total + 1)
        return _ScoreBlock(namespace(scores).stack(scores) * weight, margins.sizes)

    def tallies(self, block: _ScoreBlock) -> Wanted:
        # These scores are not those that the statistic itself asks for, which never shares a walk with it.
        return {ScoreSums(self.statistic.score_functions): block.scores}

    def terms(self, totals: Totals, block: _ScoreBlock) -> Array:
        sums = totals[ScoreSums(self.statistic.score_functions)][:, :-1]
        return sums.reshape(-1, sums.shape[-1])

    def null_terms(self, block: _ScoreBlock) -> Float[Array, "term term #lane"]:
        sizes, total = block.sizes[:-1], xla.over("add", block.sizes)
        of_scores = (block.scores[:, None] * block.scores).sum(axis=2) / (total - 1)
        of_groups = sizes[:, None] * (np.eye(len(sizes), dtype=sizes.dtype)[..., None] - sizes / total)
        n_terms = len(of_scores) * len(sizes)
        return (of_scores[:, None, :, None] * of_groups[:, None]).reshape(n_terms, n_terms, -1)

    def standardiser(self, covariance: Float[Array, "term term #lane"]) -> Whitening:
        """By Gram and Schmidt: each sum less its regression on the earlier ones, if any of it is left."""
        xp, left = namespace(covariance), covariance
        noise = float(np.finfo(covariance.dtype).eps) ** 0.6
        residuals = np.eye(len(covariance), dtype=covariance.dtype)[..., None] + 0 * covariance
        rows, df = [], 0 * covariance[0, 0]
        for j in range(len(covariance)):
            is_new = left[j, j] > noise * covariance[j, j]
            scale = reciprocal_root(xp.where(is_new, left[j, j], 0))
            rows.append(residuals[j] * scale)
            loading = left[j] * scale
            left, residuals = left - loading[:, None] * loading, residuals - loading[:, None] * rows[-1]
            df = df + is_new
        return Whitening(xp.stack(rows), df)

    def evaluate(self, sums: Array, whitening: Whitening) -> Evaluation:
        value = xla.over("add", xla.over("add", whitening.matrix * sums, axis=1) ** 2)
        return Evaluation(value, value, df=whitening.df)


@dataclass(frozen=True)
class LargestZSummand(Summand):
    """The terms are the comparisons' sums and then their variances, which depend on where the ties fall."""

    statistic: LargestZ

    def by_ties(self, by_sizes: Constants, margins: Margins) -> Constants:
        return self.statistic.by_ties(by_sizes, margins), self.weight(self.statistic.n_ranked(margins.sizes))

    def tallies(self, constants: Constants) -> Wanted:
        return self.statistic.tallies(constants[0])

    def terms(self, totals: Totals, constants: Constants) -> Array:
        (sums, variances), weight = self.statistic.sums(totals, constants[0]), constants[1]
        xp = namespace(sums)
        return xp.concatenate(xp.broadcast_arrays(weight * sums, weight**2 * variances))

    def scores(self, sums: Array) -> Float[Array, "comparison lane"]:
        return sums[: len(sums) // 2] * reciprocal_root(sums[len(sums) // 2 :])

    def evaluate(self, sums: Array, standardiser: None) -> Evaluation:
        largest = xla.over("maximum", self.scores(sums))
        return Evaluation(largest, largest)


class _RiseBlock(NamedTuple):
    weight: Float[Array, "#lane"]
    variances: list[Float[Array, "window #lane"]]  # of the net wins from the first group, and from the last


@dataclass(frozen=True)
class DownturnSummand(Summand):
    """The terms are the net wins in the windows from the first group, and then in those from the last."""

    statistic: Downturn

    def by_sizes(self, sizes: Array, rows: int) -> _RiseBlock:
        weight = rise_weight(xla.over("add", sizes), self.weights)
        return _RiseBlock(weight, [4 * rise_variances(each) for each in (sizes, sizes[::-1])])

    def by_ties(self, block: _RiseBlock, margins: Margins) -> _RiseBlock:
        return block._replace(variances=[each * share_left_by_ties(margins) for each in block.variances])

    def terms(self, totals: Totals, block: _RiseBlock) -> Array:
        wins = self.statistic.window_wins(totals)
        return block.weight * namespace(wins).concatenate(wins)

    def null_terms(self, block: _RiseBlock) -> list[Array]:
        return [block.weight**2 * each for each in block.variances]

    def standardiser(self, variances: list[Array]) -> WindowScales:
        return WindowScales(*map(reciprocal_root, variances))

    def evaluate(self, sums: Array, scales: WindowScales) -> Evaluation:
        return self.statistic.of_windows(namespace(sums).split(sums, 2), scales)


def _spread(
    whitened: Float[Array, "position #lane"], centred: Float[Array, "position #lane"], margins: Margins
) -> Float[Array, "#lane"]:
    """The standard deviation of the centred scores once they are averaged over ties."""
    return (whitened * centred).sum(axis=0) / (margins.total - 1)
