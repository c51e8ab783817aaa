"""Linear rank statistics: a score for each group times the scores of its observations' ranks."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, namespace, reciprocal_root
from umbrella_jax._core.checks import Label, check_choice, check_flag
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .base import check_length, check_numbers, statistic_class
from .forms import PeakChoice, ScoreForm
from .normal import Moments, NormalStatistic
from .pair_moments import rank_squares
from .scores import (
    LOCATION_SCORES,
    ODD_SCORES,
    ScoreFunction,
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
    rank_scores: list[Float[Array, "position #lane"]]  # without ties; empty for Wilcoxon's


class _Weights(NamedTuple):
    """For scores other than Wilcoxon's."""

    of_sums: Float[Array, "peak boundary #lane"]  # on each total of `ScoresThrough` but the last
    rank_scores: Float[Array, "1 position #lane"]


class LinearRankStatistic(NormalStatistic):
    """The sum of h_g a(R / (N + 1)) over the observations, for group scores h and centred rank scores a.

    Wilcoxon's scores a(u) = u - 1/2 are tallied in whole numbers, which is exact and faster.
    """

    @property
    def score_function(self) -> ScoreFunction:
        return wilcoxon

    def form(self, sizes: Float[Array, "group *lane"]) -> ScoreForm:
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
        if self.score_function is wilcoxon:
            variance = squares * self.rank_variance(margins)
            return Moments(0 * variance, variance, margins.sizes, scores / (2 * (margins.total + 1)))
        rank_scores, rank_variance = whitened_scores(by_sizes.rank_scores, margins)
        variance, weights = squares * rank_variance, _Weights(scores[:, :-1] - scores[:, 1:], rank_scores)
        return Moments(0 * variance, variance, margins.sizes, weights)

    def tallies(self, moments: Moments) -> Wanted:
        if self.score_function is wilcoxon:
            return {NetWinsOverLater(): None}
        return {ScoresThrough(self.score_function): moments.weights.rank_scores}

    def deviations(self, totals: Totals, moments: Moments) -> Array:
        if self.score_function is wilcoxon:
            return xla.over("add", moments.weights * net_wins_over_all(totals), axis=1)
        return xla.over(
            "add", moments.weights.of_sums * totals[ScoresThrough(self.score_function)][:-1], axis=1
        )

    def rounding_scale(self, margins: Margins, moments: Moments) -> Array:
        scale = super().rounding_scale(margins, moments)
        if self.score_function is wilcoxon:
            return scale
        # A sum of up to N scores rounds at about N units in the last place, however small its group's share.
        weight = abs(moments.weights.of_sums).sum(axis=1) * reciprocal_root(moments.variance)
        return scale + weight.max(axis=0) * margins.total / 16

    def covariance(self, margins: Margins) -> np.ndarray:
        scores = self.centred_group_scores(margins.sizes)[..., 0]
        rank_variance = self.rank_variance(margins) if self.score_function is wilcoxon else 1
        return np.asarray((scores * margins.sizes[:, 0]) @ scores.T * rank_variance)

    def correlation_with_negated(self, margins: Margins) -> np.ndarray:
        # The group scores stay, and only the rank scores change.
        own, negated = (self.constants(each).weights.rank_scores[0] for each in (margins, margins.negated()))
        scores = np.hstack([own, margins.reversed_rows(negated)])[margins.present[:, 0]]
        rows = len(self.form(margins.sizes).group_scores)
        return np.asarray(self.joint_covariance(margins)[:rows, :rows] * np.corrcoef(scores.T)[0, 1])

    def centred_group_scores(self, sizes: Array) -> Array:
        scores = self.form(sizes).group_scores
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

    Tied observations share the average of their scores, and the mean and variance are exact under
    permutation. With neither a peak nor a pattern the statistic is the largest z-score over the peaks.
    `alternative="less"` is the test of the negated data, so it turns skewed scores round as well.

    Args:
        scores: "wilcoxon" is u, and gives `HettmanspergerNorton`. "normal" is the normal quantile of u,
            "median" the sign of u - 1/2, and "savage" -log(1 - u). Or any elementwise function on (0, 1).
            Written in `jax.numpy`, it may close over traced parameters, in which `efficacy` and
            `asymptotic_power` are differentiable.
        peak: The label of the peak group, or None to estimate it. The pattern is then a tent, which
            rises by one a group to the peak and falls by one after it.
        pattern: Any numbers, one per group, in place of a peak.

    >>> round(float(LinearRank("median", peak=1)([[1, 2], [5, 6], [3, 4]], [2, 2, 2])), 4)
    1.5811
    """

    scores: Literal["wilcoxon", "normal", "median", "savage"] | ScoreFunction
    peak: Label = field(default=None, kw_only=True)
    pattern: Pattern = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.scores, str):
            check_choice("scores", self.scores, LOCATION_SCORES)
        elif callable(self.scores):
            object.__setattr__(self, "scores", users_scores(self.scores))
        else:
            raise TypeError(
                f"`scores={self.scores!r}` must be a name such as 'normal', or a function on (0, 1)."
            )
        super().__post_init__()

    @property
    def score_function(self) -> ScoreFunction:
        return LOCATION_SCORES[self.scores] if isinstance(self.scores, str) else self.scores

    @property
    def score_functions(self) -> tuple[ScoreFunction, ...]:
        """By which a checkpoint recognises a user's function."""
        return (self.score_function,)

    @property
    def is_concrete(self) -> bool:
        return super().is_concrete and is_concrete_function(self.score_function)


@public
@statistic_class
class HettmanspergerNorton(_AgainstPattern):
    """Hettmansperger and Norton's (1987) test: mid-ranks against group scores, as a z-score.

    The scores rise by one a group to the peak and fall by one after it. With neither a peak nor a
    pattern the statistic is the largest z-score over the peaks.

    Args:
        peak: The label of the peak group, or None to estimate it.
        pattern: Any scores, one per group, in place of a peak. 1, 2, ..., k gives Cuzick's test.
        tie_correction: False standardises by the variance without ties.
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

    N h_g is the mean rank of group g over the rankings that fit the umbrella perfectly. The first
    approach lets whole groups from the two sides interleave, the second single observations. With
    `peak=None` the statistic is the z-score at the chosen peak.

    Args:
        peak: The label of the peak group, or None to estimate it.
        approach: 1 for T1, 2 for T2.
        variance: "exact" is the permutation variance, given the ties. "asymptotic" is the thesis's.
        peak_rule: "standardised" picks the largest z-score. "raw" picks the largest T, as the thesis
            does, which favours the two ends.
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
