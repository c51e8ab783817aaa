"""Which groups differ, and by how much."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._core.checks import (
    METHODS,
    Alternative,
    BlockWeights,
    Label,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_probability,
    label_index,
)
from umbrella_jax._data.inputs.types import (
    Blocks,
    Censored,
    Censoring,
    ColumnName,
    Data,
    Groups,
    Order,
    Units,
    UnitSummary,
)
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import (
    SMALLEST_PVALUE,
    Codes,
    Pair,
    PooledScores,
    Tail,
    TwoSamples,
    at_most,
    dunn_zscores,
    holm,
    max_t,
    range_critical_value,
    run_step,
    zscores,
)
from umbrella_jax._output import frozen
from umbrella_jax._statistics import LinearRank, LocationScale
from umbrella_jax._statistics.largest_z import PairsOfGroups

from .finding import OTHER_SIDE
from .homogeneity import run_test
from .pair_estimates import PairEstimates, counted, estimate_pairs, spread_ratios
from .pairwise_result import CENSORED_SCORES, PairAdjustment, PairScores, PairTest, PairwiseResult
from .question import Question
from .reach import least_pair_pvalues, separated

# Each step of max-T finds a null distribution, so it takes as long as that many tests.
_MOST_MAX_T_PAIRS = 300


def pairwise(
    data: Data,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    blocks: Blocks | None = None,
    block_weights: BlockWeights = "van-elteren",
    control: Label | None = None,
    alternative: Alternative = "two-sided",
    confidence_level: float = 0.95,
    scores: PairScores | None = None,
    test: PairTest = "rank-sum",
    adjust: PairAdjustment = "holm",
    method: Method = "auto",
    n_resamples: int = 9999,
    seed: Seed = 0,
    nan_policy: NanPolicy = "raise",
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> PairwiseResult:
    """Compare all pairs of groups, or each with a control, holding the familywise error rate.

    Use it to say which groups differ, and by how much. Each pair gets a permutation test that relabels
    those two groups alone, so it is valid whatever the other groups do. The intervals share the level by
    Bonferroni's inequality, and assume that a pair differs by a shift. Data with only two values get
    differences of proportions.

    With blocks, a pair is ranked and relabelled within each block (van Elteren's test), and its shift
    comes from the differences within blocks, under the same weights.

    Args:
        data, groups, values, order, blocks, block_weights, units, unit_summary: As in `homogeneity_test`.
        censored, censoring: As there. Each pair then gets Gehan's scores, from its own values.
        control: The label of the group to compare the others with. By default all pairs are compared.
        alternative: "greater" if the later group, or the one that is not the control, is to be shown
            larger; "less"; or "two-sided", which doubles the smaller p-value, or with max-T takes |z|.
        confidence_level: The least chance that all intervals cover their shifts.
        scores: By default the test is Wilcoxon's. "lepage", "normal", "mood" or two functions, as in
            `LocationScale`, give Rublik's (2007) two-sided comparisons of location and scale.
            "gehan" and "logrank" are for censored data.
        test: "dunn" compares mean ranks among all groups, with the normal limit, as other packages do. A
            third group can then change a pair's result, and the level is not guaranteed.
        adjust: "max-t" refers the largest z to the joint null of the pairs that remain, step by step.
            Against a control it is Steel's test. It gains most over "holm" in small groups.
        method: For max-T, as in `homogeneity_test`.
        n_resamples, seed: For max-T, and for pairs too large to count and too uneven for a saddlepoint.
        nan_policy: "raise", "omit", or "propagate" for NaN results.

    Returns:
        A `PairwiseResult`, with an estimate, an interval and an adjusted `pvalue` for each pair, `letters`,
        `cautions` and `sentence()`.

    >>> result = pairwise({"none": [1, 3, 2, 4, 5], "low": [9, 12, 10, 11, 8], "high": [2, 6, 3, 7, 4]})
    >>> result.shift.tolist(), result.pvalue.round(4).tolist()
    ([7.0, 1.0, -6.0], [0.0238, 0.3571, 0.0238])

    See Also:
        effective_dose: Uses the order of the doses to find the lowest with an effect.

    References:
        Holm (1979), Scandinavian Journal of Statistics 6, 65-70. Steel (1959), Biometrics 15, 560-572.
        Hodges and Lehmann (1963), Annals of Mathematical Statistics 34, 598-611.
    """
    confidence_level = check_probability("confidence_level", confidence_level)
    rublik = None if scores is None or scores == "gehan" or scores == "logrank" else LocationScale(scores)
    if rublik and alternative != "two-sided":
        raise ValueError(
            f"`alternative={alternative!r}` does not go with `scores`, whose comparisons have no direction. "
            "Leave out one of the two."
        )
    _check_procedure(test, adjust, method, has_scores=scores is not None)
    if blocks is not None:
        _check_for_blocks(test, has_scores=rublik is not None)
    question = Question.of(
        data,
        groups=groups,
        values=values,
        order=order,
        blocks=blocks,
        block_weights=block_weights,
        units=units,
        unit_summary=unit_summary,
        censored=censored,
        censoring=censoring,
        alternative=alternative,
        n_resamples=n_resamples,
        seed=seed,
        nan_policy=nan_policy,
        order_matters=control is None and alternative != "two-sided",
    )
    labels, alpha = question.labels, 1 - confidence_level
    pairs = _pairs(labels, control)
    if adjust == "max-t" and len(pairs) > _MOST_MAX_T_PAIRS:
        raise ValueError(
            f'There are {len(pairs):,} pairs; the limit for `adjust="max-t"` is {_MOST_MAX_T_PAIRS}. '
            'Name a `control`, or use `adjust="holm"`.'
        )

    if scores is None and (test, adjust) == ("rank-sum", "holm") and not question.can_be_ranked:
        scores = "gehan"
    # The scores of censored values need only the blocks of the codes.
    codes = Codes.of(question.samples, block_weights)
    if question.has_bounds and scores not in CENSORED_SCORES:
        codes = question.codes(
            "This comparison",
            "Leave out `test`, `adjust` and `scores`, to compare the pairs by Gehan's scores.",
        )

    estimates = PairEstimates.unknown(len(pairs))
    tests = _Tests(
        [Tail(math.nan, math.nan, "none")] * len(pairs), distances=np.full((len(pairs), 2), math.nan)
    )
    adjusted = tests.tails
    with Progress(None, " comparisons") as progress:
        if not question.is_undecided:
            estimates = estimate_pairs(question, codes, pairs, alpha, progress)
            tests = _test_pairs(question, codes, pairs, scores or test, progress)
            if adjust == "max-t":
                tests = tests._replace(z=zscores(PairsOfGroups(tuple(pairs), two_sided=False), codes))
                oriented, sign = (codes.towards("less"), -1) if alternative == "less" else (codes, 1)
                assert tests.z is not None
                adjusted = max_t(
                    oriented,
                    pairs,
                    sign * tests.z,
                    method,
                    question.resampling,
                    two_sided=alternative == "two-sided",
                    progress=progress,
                )
            else:
                adjusted = holm(tests.tails)

    effect, shift, low, high = map(frozen, estimates.shifts.T)
    differences = [None] * 3 if estimates.differences is None else list(map(frozen, estimates.differences.T))
    distances = list(map(frozen, tests.distances.T)) if rublik and tests.distances is not None else [None] * 2
    result = PairwiseResult(
        first=tuple(labels[i] for i, _ in pairs),
        second=tuple(labels[j] for _, j in pairs),
        effect=effect,
        shift=shift,
        shift_low=low,
        shift_high=high,
        pvalue=frozen([tail.pvalue for tail in adjusted]),
        pvalue_error=frozen([tail.error for tail in adjusted]),
        unadjusted_pvalue=frozen([tail.pvalue for tail in tests.tails]),
        method=tuple(tail.method for tail in (adjusted if adjust == "max-t" else tests.tails)),
        location_statistic=distances[0],
        scale_statistic=distances[1],
        critical_value=range_critical_value(len(labels), confidence_level)
        if rublik and control is None
        else None,
        control=None if control is None else labels[pairs[0][0]],
        alternative=alternative,
        confidence_level=confidence_level,
        scores=rublik.scores if rublik else scores,
        test=test,
        adjust=adjust,
        zscore=None if tests.z is None else frozen(tests.z),
        difference=differences[0],
        difference_low=differences[1],
        difference_high=differences[2],
        spread_ratio=frozen(spread_ratios(question, pairs)) if rublik else None,
        **question.shared_fields(),
    )
    return result if question.is_undecided else _with_cautions(result, question, codes, pairs, method)


class _Tests(NamedTuple):
    """Of each pair alone."""

    tails: list[Tail]
    z: Float[np.ndarray, " pair"] | None = None
    distances: Float[np.ndarray, "pair 2"] | None = None  # Rublik's D of location and of scale


def _test_pairs(
    question: Question,
    codes: Codes,
    pairs: Sequence[Pair],
    kind: PairScores | PairTest,
    progress: Progress,
) -> _Tests:
    alternative, resampling = question.alternative, question.resampling
    if kind == "dunn":
        z = dunn_zscores(codes, pairs)
        return _Tests([_normal_tail(score, alternative) for score in z.tolist()], z)
    if kind == "rank-sum":
        return _Tests(
            [TwoSamples(codes[pair]).test(alternative, resampling) for pair in counted(pairs, progress)]
        )
    if kind == "gehan" or kind == "logrank":
        found = [
            _test_censored(question, codes, pair, LinearRank(kind, pattern=(0, 1)))
            for pair in counted(pairs, progress)
        ]
        return _Tests([tail for tail, _ in found], np.array([z for _, z in found]))
    pooled = PooledScores(LocationScale(kind), codes)
    tails = [pooled.test(i, j, resampling) for i, j in counted(pairs, progress)]
    return _Tests(tails, distances=np.array([pooled.statistics(i, j) for i, j in pairs]))


def _test_censored(question: Question, codes: Codes, pair: Pair, statistic: LinearRank) -> tuple[Tail, float]:
    """The p-value, and the z-score of the second group. The scores come from the two groups alone."""
    if not codes.cells[:, pair[0]] @ codes.cells[:, pair[1]]:
        return Tail(1.0), math.nan
    found = run_test(question.about(pair), statistic, "auto")
    z = -found.statistic if found.direction == "less" else found.statistic
    return Tail(found.pvalue, found.pvalue_error, found.method), z


def _with_cautions(
    result: PairwiseResult, question: Question, codes: Codes, pairs: Sequence[Pair], method: Method
) -> PairwiseResult:
    """Add which pairs could not have been significant, and which lie on the side that was not sought."""
    alpha, is_two_sided = 1 - result.confidence_level, result.alternative == "two-sided"
    named, is_significant = list(zip(result.first, result.second)), at_most(result.pvalue, alpha)
    least = least_pair_pvalues(codes.cells, pairs, is_two_sided=is_two_sided, by_holm=result.adjust == "holm")
    # A limit knows no least p-value, and resamples may miss it by chance.
    has_least = "asymptotic" not in result.method
    if (
        result.adjust == "max-t"
        and has_least
        and not is_significant.any()
        and least.min() * len(pairs) > alpha
    ):
        # No step's p-value is below the first's, which is least if no two groups overlap.
        heights = np.arange(len(codes)) - len(codes) * (np.arange(len(codes)) == pairs[0][0])
        best = separated(codes.cells, heights.tolist(), codes.block_weights)
        first_step = run_step(PairsOfGroups(tuple(pairs), is_two_sided), best, method, question.resampling)
        least = np.maximum(least, min(first_step.tail.pvalue, result.pvalue.min()))
    is_beyond = ~at_most(least, alpha) & ~is_significant & ~np.isnan(result.effect) & has_least

    other_way = []
    if result.alternative != "two-sided":
        side = OTHER_SIDE[result.alternative]
        turned = dataclasses.replace(question, alternative=side)
        # Small groups cannot reach a family's level, so groups that do not overlap need only their own.
        suspects = np.flatnonzero(result.unadjusted_pvalue >= 1 - alpha).tolist()
        kind = result.scores or result.test
        tails = (
            _test_pairs(turned, codes, [pairs[p] for p in suspects], kind, Progress(False, "")).tails
            if suspects
            else []
        )
        levels = np.where(np.isin(result.effect, (0, 1)), alpha, alpha / len(pairs))
        other_way = [named[p] for p, tail in zip(suspects, tails) if at_most(tail.pvalue, levels[p])]
    return dataclasses.replace(
        result,
        beyond_reach=tuple(itertools.compress(named, is_beyond)),
        least_pvalue=frozen(least),
        other_way=tuple(other_way),
    )


def _check_procedure(test: PairTest, adjust: PairAdjustment, method: Method, *, has_scores: bool) -> None:
    check_choice("test", test, get_args(PairTest))
    check_choice("adjust", adjust, get_args(PairAdjustment))
    check_choice("method", method, METHODS)
    if has_scores and test == "dunn":
        raise ValueError('`test="dunn"` does not go with `scores`. Leave out one of the two.')
    if adjust == "max-t" and (has_scores or test == "dunn"):
        raise ValueError(
            '`adjust="max-t"` needs the pairs\' own rank sums. Leave out `scores` and `test`, or use "holm".'
        )
    if method != "auto" and adjust != "max-t":
        raise ValueError(f'`method={method!r}` applies only with `adjust="max-t"`. Leave it out.')


def _check_for_blocks(test: PairTest, *, has_scores: bool) -> None:
    if has_scores or test == "dunn":
        option, name = (
            ("`scores`", "Rublik's comparisons are") if has_scores else ('`test="dunn"`', "Dunn's test is")
        )
        raise ValueError(
            f"{option} does not go with `blocks`: {name} defined on one ranking of all observations, which "
            "would mix the blocks. Leave it out, to compare each pair by its rank sums within blocks."
        )


def _normal_tail(z: float, alternative: Alternative) -> Tail:
    pvalue = {
        "greater": scipy.special.ndtr(-z),
        "less": scipy.special.ndtr(z),
        "two-sided": 2 * scipy.special.ndtr(-abs(z)),
    }[alternative]
    return Tail(max(float(pvalue), SMALLEST_PVALUE), 0.0, "asymptotic")


def _pairs(labels: Sequence[Label], control: Label | None) -> list[Pair]:
    if control is None:
        return list(itertools.combinations(range(len(labels)), 2))
    index = label_index("control", control, labels, "Name one of them, or pass `control=None` for all pairs.")
    return [(index, g) for g in range(len(labels)) if g != index]
