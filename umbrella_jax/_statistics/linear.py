"""Linear rank statistics: a score for each group times the scores of its observations' ranks."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias, final, get_args

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, namespace, reciprocal_root
from umbrella_jax._core.checks import BlockWeights, Label, check_choice, check_flag
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .base import CensoredScores, Statistic, check_length, check_numbers, statistic_class
from .forms import PeakChoice, ScoreForm
from .normal import Moments, NormalStatistic
from .pair_moments import rank_squares
from .scores import (
    LOCATION_SCORES,
    ODD_SCORES,
    ScoreFunction,
    UntiedScores,
    is_concrete_function,
    untied_scores,
    users_scores,
    whitened_scores,
    wilcoxon,
)
from .tallies import NetWinsOverLater, net_wins_over_all

# A number for each group. Any sequence is accepted, and is kept as a tuple, or as an array if it is traced.
Pattern: TypeAlias = Any


def tents(peaks: Int[np.ndarray, " peak"], n_groups: int) -> Int[np.ndarray, "peak group"]:
    """Patterns that rise by one a group to each peak and then fall."""
    return -np.abs(np.arange(n_groups) - peaks[:, None])


def check_pattern(pattern: Pattern) -> Pattern:
    checked = check_numbers("pattern", pattern)
    if isinstance(checked, tuple) and len(set(checked)) < 2:
        raise ValueError(f"`pattern={pattern!r}` is flat. At least two groups must differ in it.")
    return checked


@dataclass(frozen=True)
class ScoresThrough(Tally):
    """The sum of the centred scores in the groups up to each one.

    That takes one count for each group where a group's own sum takes two, and the last sum is zero.
    """

    function: ScoreFunction

    def term(self, step: Step) -> Float[Array, "group ..."]:
        assert step.scores is not None
        return step.scores[0] * (step.after.through - step.before.through)

    def groups(self, n_groups: int) -> range:
        return range(n_groups - 1)

    def term_bound(self, rows: int, untied: bool) -> int:
        return rows


class _BySizes(NamedTuple):
    group_scores: Float[Array, "peak group #lane"]  # centred under the sizes
    rank_scores: list[UntiedScores]  # empty for Wilcoxon's


class _Weights(NamedTuple):
    group_scores: Float[Array, "peak group #lane"]  # on the net wins, or on each total of `ScoresThrough`
    # What the deviations have been divided by, against the sums of the pattern times the function's scores.
    scale: Float[Array, "#peak #lane"]
    rank_scores: Float[Array, "1 position #lane"] | None = None  # unless they are Wilcoxon's


class LinearRankStatistic(NormalStatistic):
    """The sum of h_g a(R / (N + 1)) over the observations, for group scores h and centred rank scores a.

    Wilcoxon's scores a(u) = u - 1/2 are tallied in whole numbers, which is exact and faster.
    """

    @property
    def score_function(self) -> ScoreFunction:
        return wilcoxon

    @final
    def form(self, sizes: Float[Array, "group *lane"]) -> ScoreForm | None:
        if self.uses_values:
            return None
        return ScoreForm(self.group_scores(sizes), self.score_function)

    @property
    def changes_sign(self) -> bool:
        return self.score_function in ODD_SCORES

    def group_scores(self, sizes: Float[Array, "group *lane"]) -> Float[Array, "peak group ..."]:
        """At each candidate peak. The sizes need not be whole."""
        raise NotImplementedError

    def rank_variance(self, margins: Margins) -> Float[Array, "#lane"]:
        """With Wilcoxon's scores, the null variance per unit sum of squares of the centred group scores."""
        return rank_squares(self.standardising(margins)) / (margins.total + 1) ** 2 / (margins.total - 1)

    def by_sizes(self, sizes: Array, rows: int) -> _BySizes:
        functions = [] if self.score_function is wilcoxon else [self.score_function]
        return _BySizes(self.centred_group_scores(sizes), untied_scores(functions, sizes, rows))

    def by_ties(self, by_sizes: _BySizes, margins: Margins) -> Moments:
        scores = by_sizes.group_scores
        squares = (margins.sizes * scores**2).sum(axis=1)
        scale = 1 / namespace(scores).ptp(scores, axis=1) if self.standardised else 1 + 0 * scores[:, 0]
        if self.score_function is wilcoxon:
            variance, weights = squares * self.rank_variance(margins), scores / (2 * (margins.total + 1))
            return Moments(0 * variance, variance, margins.sizes, _Weights(weights, scale))
        rank_scores, loadings, rank = whitened_scores(by_sizes.rank_scores, margins)
        of_sums = _Weights(scores[:, :-1] - scores[:, 1:], scale * loadings[0], rank_scores)
        return Moments(0 * squares * rank, squares * rank, margins.sizes, of_sums)

    def block_factor(self, moments: Moments, margins: Margins, weights: BlockWeights) -> Array:
        # Its scores are of R / (N + 1), and not of R.
        return super().block_factor(moments, margins, weights) * (margins.total + 1) * moments.weights.scale

    def tallies(self, moments: Moments) -> Wanted:
        if self.score_function is wilcoxon:
            return {NetWinsOverLater(): None}
        return {ScoresThrough(self.score_function): moments.weights.rank_scores}

    def deviations(self, totals: Totals, moments: Moments) -> Array:
        if self.score_function is wilcoxon:
            return xla.over("add", moments.weights.group_scores * net_wins_over_all(totals), axis=1)
        return xla.over(
            "add", moments.weights.group_scores * totals[ScoresThrough(self.score_function)][:-1], axis=1
        )

    def rounding_scale(self, margins: Margins, moments: Moments) -> Array:
        scale = super().rounding_scale(margins, moments)
        if self.score_function is wilcoxon:
            return scale
        # A sum of up to N scores rounds at about N units in the last place, however small its group's share.
        weight = abs(moments.weights.group_scores).sum(axis=1) * reciprocal_root(moments.variance)
        return scale + weight.max(axis=0) * margins.total / 16

    def covariance(self, margins: Margins) -> np.ndarray:
        scores = self.centred_group_scores(margins.sizes)[..., 0]
        rank_variance = self.rank_variance(margins) if self.score_function is wilcoxon else 1
        return np.asarray((scores * margins.sizes[:, 0]) @ scores.T * rank_variance)

    def correlation_with_negated(self, margins: Margins) -> np.ndarray:
        # The group scores stay, and only the rank scores change.
        own, negated = (self.constants(each).weights.rank_scores[0] for each in (margins, margins.negated()))
        scores = np.hstack([own, margins.reversed_rows(negated)])[margins.present[:, 0]]
        rows = len(self.group_scores(margins.sizes))
        return np.asarray(self.joint_covariance(margins)[:rows, :rows] * np.corrcoef(scores.T)[0, 1])

    def centred_group_scores(self, sizes: Array) -> Array:
        scores = self.group_scores(sizes)
        centred = scores - (scores * sizes).sum(axis=1, keepdims=True) / sizes.sum(axis=0)
        # A z-score ignores the scale of a pattern, whose squares might not fit in float32.
        return (
            centred / namespace(centred).abs(centred).max(axis=1, keepdims=True)
            if self.standardised
            else centred
        )


class _AgainstPattern(LinearRankStatistic):
    """A z-score whose group scores are a given pattern, or a tent at a known or an estimated peak."""

    peak: Label
    pattern: Pattern

    standardised: ClassVar[bool] = True
    numeric_fields: ClassVar[tuple[str, ...]] = ("pattern",)

    def __post_init__(self) -> None:
        if self.pattern is not None:
            if self.peak is not None:
                raise ValueError("Pass `peak` or `pattern`, not both: a pattern sets every group's score.")
            object.__setattr__(self, "pattern", check_pattern(self.pattern))

    @property
    def estimates_peak(self) -> bool:
        return self.peak is None and self.pattern is None

    def resolved(self, labels: Sequence[Label]) -> Self:
        if self.pattern is not None:
            check_length("pattern", self.pattern, len(labels), len(labels))
        return super().resolved(labels)

    def group_scores(self, sizes: Array) -> Array:
        xp, n_groups = namespace(sizes, self.pattern), len(sizes)
        scores = tents(self.candidates(n_groups), n_groups) if self.pattern is None else [self.pattern]
        return xp.asarray(scores, dtype=sizes.dtype).reshape((-1, n_groups) + (1,) * (sizes.ndim - 1))


@public
@statistic_class
class LinearRank(_AgainstPattern):
    """The standardised sum of pattern[g] * scores(R / (N + 1)) over the observations, for any scores.

    Use it to suit the scores to the errors: normal scores for light tails, median scores for heavy ones, and
    Gehan's for values that are only bounds.

    Tied observations share the average of their scores, and the mean and variance are exact under
    permutation. With neither a peak nor a pattern the statistic is the largest z-score over the peaks.
    `alternative="less"` is the test of the negated data, so it turns skewed scores round as well.

    Args:
        scores: "wilcoxon" is u, and gives `HettmanspergerNorton`. "normal" is the normal quantile of u,
            "median" the sign of u - 1/2, and "savage" -log(1 - u). "gehan" and "logrank" are for
            `censored=` values, and come from the pooled sample; Gehan's hold the level better if the
            groups are censored unequally. Or any elementwise function on (0, 1).
            Written in `jax.numpy`, it may close over traced parameters, in which `efficacy` and
            `asymptotic_power` are differentiable.
        peak: The label of the peak group, or None to estimate it. The pattern is then a tent, which
            rises by one a group to the peak and falls by one after it.
        pattern: Any numbers, one per group, in place of a peak.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, LinearRank("normal", peak=1))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (2.283, 0.0119)

    See Also:
        HettmanspergerNorton: The same with plain ranks.
        are: Which scores suit which errors.

    References:
        Hajek, Sidak and Sen (1999), Theory of Rank Tests.

        Gehan (1965), Biometrika 52, 203-223.
    """

    scores: Literal["wilcoxon", "normal", "median", "savage"] | CensoredScores | ScoreFunction
    peak: Label = field(default=None, kw_only=True)
    pattern: Pattern = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.scores, str):
            check_choice("scores", self.scores, (*LOCATION_SCORES, *get_args(CensoredScores)))
        elif callable(self.scores):
            object.__setattr__(self, "scores", users_scores(self.scores))
        else:
            raise TypeError(
                f"`scores={self.scores!r}` must be a name such as 'normal', or a function on (0, 1)."
            )
        super().__post_init__()

    @property
    def score_function(self) -> ScoreFunction:
        if self.scores == "logrank":
            raise ValueError(
                f"{self} takes its scores from a censored sample, so it serves only the tests of one data "
                'set. Without censoring, `LinearRank("savage")` is the same test in large samples.'
            )
        if self.scores == "gehan":
            return wilcoxon  # which they are without censoring
        return LOCATION_SCORES[self.scores] if isinstance(self.scores, str) else self.scores

    @property
    def censored_scores(self) -> CensoredScores | None:
        return next((name for name in get_args(CensoredScores) if name == self.scores), None)

    @property
    def score_functions(self) -> tuple[ScoreFunction, ...]:
        """By which a checkpoint recognises a user's function."""
        return (self.score_function,)

    @property
    def is_concrete(self) -> bool:
        return super().is_concrete and is_concrete_function(self.score_function)


def _as_given(scores: Array) -> Array:
    return scores


@statistic_class
class OfGivenScores(LinearRank):
    """`LinearRank` of values that are already the scores of a censored sample, and are not ranked again."""

    @classmethod
    def like(cls, statistic: Statistic) -> OfGivenScores:
        assert isinstance(statistic, LinearRank)
        return cls(statistic.scores, peak=statistic.peak, pattern=statistic.pattern)

    def __repr__(self) -> str:
        return repr(LinearRank(self.scores, peak=self.peak, pattern=self.pattern))

    @property
    def score_function(self) -> ScoreFunction:
        return _as_given

    @property
    def uses_values(self) -> bool:
        return True

    @property
    def changes_sign(self) -> bool:
        return True

    def by_sizes(self, sizes: Array, rows: int) -> _BySizes:
        return _BySizes(self.centred_group_scores(sizes), [])

    def by_ties(self, by_sizes: _BySizes, margins: Margins) -> Moments:
        if margins.values is None:
            raise ValueError(
                f"{self} scores the censored sample as it was observed, so its values cannot be drawn anew. "
                'Pass `method="permutation"`.'
            )
        # Gehan's are twice the centred ranks if nothing is censored. Blocks are weighted as for those.
        unit = 2 * (margins.total + 1) if self.scores == "gehan" else 1
        scores = namespace(margins).where(margins.present, margins.values, 0) / unit
        centred = margins.present * (scores - scores.sum(axis=0) / margins.total)
        return super().by_ties(
            by_sizes._replace(rank_scores=[UntiedScores.of(centred, margins.total)]), margins
        )


@public
@statistic_class
class HettmanspergerNorton(_AgainstPattern):
    """Hettmansperger and Norton's (1987) test: mid-ranks against group scores, as a z-score.

    Use it when you expect a particular shape, such as a plateau, or a response in proportion to the dose.

    The scores rise by one a group to the peak and fall by one after it. With neither a peak nor a
    pattern the statistic is the largest z-score over the peaks.

    Args:
        peak: The label of the peak group, or None to estimate it.
        pattern: Any scores, one per group, in place of a peak. 1, 2, ..., k gives Cuzick's test.
        tie_correction: False standardises by the variance without ties.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, HettmanspergerNorton(pattern=[0, 3, 2]))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (2.44, 0.003)

    See Also:
        LinearRank: The same with other rank scores.

    References:
        Hettmansperger and Norton (1987), Journal of the American Statistical Association 82, 292-299.

        Cuzick (1985), Statistics in Medicine 4, 87-90.
    """

    peak: Label = None
    pattern: Pattern = None
    tie_correction: bool = True

    def __post_init__(self) -> None:
        check_flag("tie_correction", self.tie_correction)
        super().__post_init__()


@public
@statistic_class
class Brion(LinearRankStatistic):
    """Brion's (2007) Spearman-distance tests T1 and T2: the sum of h_g (R / (N + 1) - 1/2).

    Use it for an umbrella whose two sides should also be compared with each other.

    N h_g is the mean rank of group g over the rankings that fit the umbrella perfectly. The first
    approach lets whole groups from the two sides interleave, the second single observations. With
    `peak=None` the statistic is the z-score at the chosen peak.

    Args:
        peak: The label of the peak group, or None to estimate it.
        approach: 1 for T1, 2 for T2.
        variance: "exact" is the permutation variance, given the ties. "asymptotic" is the thesis's.
        peak_rule: "standardised" picks the largest z-score. "raw" picks the largest T, as the thesis
            does, which favours the two ends.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, Brion())
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.peak
    (2.324, 0.0214, 1)

    See Also:
        HettmanspergerNorton: Group scores that do not depend on the sizes.

    References:
        Brion (2007), Nonparametric Tests of Hypotheses for Umbrella Alternatives, M.Sc. thesis, University of
        Ottawa.
    """

    peak: Label = None
    approach: Literal[1, 2] = 1
    variance: Literal["exact", "asymptotic"] = "exact"
    peak_rule: Literal["standardised", "raw"] = "standardised"

    def __post_init__(self) -> None:
        check_choice("approach", self.approach, (1, 2))
        check_choice("variance", self.variance, ("exact", "asymptotic"))
        check_choice("peak_rule", self.peak_rule, ("standardised", "raw"))

    def group_scores(self, sizes: Array) -> Array:
        xp, n_groups, total = namespace(sizes), len(sizes), sizes.sum(axis=0)
        peaks, lanes = self.candidates(n_groups), (1,) * (sizes.ndim - 1)

        def observations(chances: np.ndarray) -> Array:
            return (xp.asarray(chances.reshape(chances.shape + lanes), dtype=sizes.dtype) * sizes).sum(axis=2)

        chances = np.stack([_chance_of_ranking_below(n_groups, int(peak)) for peak in peaks])
        if self.approach == 1:
            return (observations(chances) + (sizes + 1) / 2) / total
        # Each side's ranks are stretched over all the ranks below the peak group's (eq. 4.28).
        side = np.sign(np.arange(n_groups) - peaks[:, None])
        same_side = side[:, :, None] == side[:, None, :]
        is_peak = (side == 0).reshape(side.shape + lanes)
        rest = total - sizes[peaks][:, None]
        rank_in_side = observations(chances * same_side) + (sizes + 1) / 2
        stretch = (rest + 1) / (observations(same_side) + 1)
        return xp.where(is_peak, rest + rank_in_side, stretch * rank_in_side) / total

    def rank_variance(self, margins: Margins) -> Array:
        return super().rank_variance(margins) if self.variance == "exact" else 0 * margins.total + 1 / 12

    @property
    def peak_choice(self) -> PeakChoice:
        return "largest sum" if self.estimates_peak and self.peak_rule == "raw" else "largest z"


@functools.lru_cache(maxsize=256)
def _chance_of_ranking_below(n_groups: int, peak: int) -> np.ndarray:
    """[g, h] chance that group h ranks below group g when the two sides interleave at random."""
    left, right = peak, n_groups - 1 - peak
    group, other = np.indices((n_groups, n_groups))
    chance = 1.0 * (((other < group) & (group <= peak)) | ((other > group) & (group >= peak)))

    def log_paths(a: ArrayOrNumber, b: ArrayOrNumber) -> Array:
        return scipy.special.gammaln(a + b + 1) - scipy.special.gammaln(a + 1) - scipy.special.gammaln(b + 1)

    # Exactly j groups of the right side lie below left group g; the lowest of them is the last group.
    g, j = np.indices((left, right + 1))
    exactly = np.exp(log_paths(g, j) + log_paths(left - 1 - g, right - j) - log_paths(left, right))
    across = np.cumsum(exactly[:, ::-1], axis=1)[:, :right]
    chance[:peak, peak + 1 :], chance[peak + 1 :, :peak] = across, 1 - across.T
    return chance
