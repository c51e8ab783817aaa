"""The test of one data set."""

from __future__ import annotations

import dataclasses
from statistics import NormalDist

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float

from umbrella_jax._core.arrangement import Arrangement
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.checks import (
    Alternative,
    BlockWeights,
    Direction,
    Method,
    NanPolicy,
    Seed,
    check_flag,
    warn_of_strict_count,
)
from umbrella_jax._data.inputs.samples import Samples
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
    AUTO_SECONDS,
    METHODS_USED,
    Codes,
    Observed,
    Schedule,
    check_method,
    combine,
    directions,
    find_pvalues,
    observe,
    refine_far_tails,
)
from umbrella_jax._output import Json
from umbrella_jax._statistics import ChenWolfe, LinearRank, MackWolfe, Statistic
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.censoring import for_censored, scores_of_censored
from umbrella_jax._statistics.custom import PaddedFunction, as_statistic
from umbrella_jax._statistics.either_direction import for_alternative
from umbrella_jax._statistics.names import name_in_words

from .finding import OTHER_SIDE
from .homogeneity_result import HomogeneityResult
from .question import Question
from .reach import perfect_turn_pvalue

# The data are said to point the other way if that side's p-value would be below about this.
_OTHER_WAY_LEVEL = 0.05
# With more values, the least p-value of a downturn is too small to matter.
_MOST_VALUES_FOR_LEAST_TURN = 60


class _StrictlyExceeded(Observed):
    """Data that only larger outcomes count against."""

    def thresholds(self, dtype: DTypeLike) -> Float[np.ndarray, "member data_set"]:
        return self.statistic + slack(self.statistic, self.scale, self.precision(dtype))


def homogeneity_test(
    data: Data,
    statistic: Statistic | PaddedFunction | None = None,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    alternative: Alternative = "greater",
    method: Method = "auto",
    n_resamples: int = 9999,
    seed: Seed = 0,
    nan_policy: NanPolicy = "raise",
    strict: bool = False,
    blocks: Blocks | None = None,
    block_weights: BlockWeights = "van-elteren",
    far_tail: bool = False,
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> HomogeneityResult:
    """Test whether ordered groups differ, by default as a response that rises to a peak and then falls.

    This is the first test of a dose-response study. Its null hypothesis is that all groups have one
    distribution. A small p-value shows that they differ, and not that the response turns down: a steady
    rise is an umbrella too, with its peak at the end. `locate_peak` tests for the turn.

    Args:
        data: A mapping or sequence of groups; values, with `groups`; or a data frame, with a column
            per group or with `groups` and `values` naming two of its columns.
        statistic: By default `ChenWolfe()`, for an umbrella whose peak is unknown, or with `censored`,
            `LinearRank("gehan")`. A bare function stands for `CustomStatistic(function)`. A statistic's
            `peak` is the label of a group, and not its position. Groups in a plain list are labelled from 0.
        groups: Each value's label, or the name of the frame's column that holds them.
        values: The name of the frame's column of values.
        order: The labels from first to last. By default the order of the mapping or of an ordered
            categorical, else numeric order, else the order of appearance.
        alternative: "greater" rises to the peak and falls, "less" is the valley. "two-sided" refers
            the larger of their statistics to its own null if the peak is estimated, and otherwise doubles
            the smaller p-value. Chi-square tests have no direction, and ignore it.
        method: "exact", "permutation", "bootstrap", "asymptotic", or "auto": exact where that takes about
            a second, the limit where all groups are large, and permutations otherwise.
        n_resamples: B in the Monte Carlo p-value (b + 1) / (B + 1).
        seed: Equal seeds give equal results.
        nan_policy: "raise", "omit", or "propagate" for a NaN result.
        strict: Count only outcomes larger than the observed one, as Zhang (2026) does. The result is
            not a valid p-value, and comes with a warning.
        blocks: Each value's block (a plate, litter or subject), or the name of the frame's column that holds
            them. Values are then ranked and permuted within their block.
        block_weights: "van-elteren" weights a block's sums of ranks or counts of pairs by 1 / (its size + 1).
            "equal" adds them as they are. They differ only if the blocks' sizes do.
        far_tail: If few or none of the permutations reach the data, go on to estimate how small the p-value
            is, however small, with its error. That takes a few seconds.
        units: Each value's tank, litter or animal, if that is what received the dose, or the name of their
            column. Each unit becomes one value. A label may recur in other groups, as "tank A" does.
        unit_summary: That value: the unit's mean "rank" among all values, its "mean", or its "median", which
            has almost no power on data of 0 and 1.
        censored: True for each value that is only a bound, or the name of such a column.
        censoring: "right" if the true value lies above the bound, as for an animal still alive, or "left"
            if it lies below, as for a detection limit. Either way "greater" means higher values.

    Returns:
        A `HomogeneityResult`, with `pvalue`, `statistic`, the label of the `peak`, the `summary` of what was
        tested, `cautions`, and `sentence()` for a paper. It prints as a report.

    >>> result = homogeneity_test({"low": [1, 3, 2], "mid": [7, 9, 8], "high": [4, 6, 5]})
    >>> result.peak, round(result.pvalue, 4)
    ('mid', 0.0333)

    Two fish in each of three tanks a dose are nine values, and not eighteen:

    >>> length = {0: [20, 21, 19, 20, 22, 21], 1: [25, 26, 24, 27, 25, 28], 10: [22, 23, 21, 24, 23, 23]}
    >>> homogeneity_test(length, units=list("AABBCC")).sizes
    (3, 3, 3)

    See Also:
        locate_peak: Tests for a downturn, and says where the peak may be.
        effective_dose: Finds the lowest dose with an effect.
        pairwise: Says which groups differ, and by how much.
        screen: Tests thousands of endpoints at once.

    References:
        Chen and Wolfe (1990), Biometrical Journal 32, 47-57. Mack and Wolfe (1981), Journal of the American
        Statistical Association 76, 175-181.
    """
    test = (
        as_statistic(statistic)
        if statistic is not None
        else ChenWolfe()
        if censored is None
        else LinearRank("gehan")
    )
    if (strict := check_flag("strict", strict)) and test.is_combination:
        raise ValueError("`strict=True` does not apply to `MaxOf`. Pass one of its members.")
    if strict and not test.tests_equal_groups:
        raise ValueError("`strict=True` does not apply to `Downturn`. Leave it out.")
    if check_flag("far_tail", far_tail) and method in ("bootstrap", "asymptotic"):
        raise ValueError(f'`far_tail=True` needs permutations, and not `method="{method}"`. Leave one out.')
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
        order_matters=test.directional,
    )
    return run_test(question, test, method, strict=strict, far_tail=far_tail)


def run_test(
    question: Question, test: Statistic, method: Method, *, strict: bool = False, far_tail: bool = False
) -> HomogeneityResult:
    """`homogeneity_test`, once its arguments are checked."""
    computed, samples = _with_bounds_resolved(test, question)
    labels, alternative, (n_resamples, seed) = question.labels, question.alternative, question.resampling
    members = computed.resolved(labels).members
    resolved = for_alternative(computed.resolved(labels), alternative)
    test.check_sizes(samples.sizes)
    resolved = in_blocks(resolved, samples.block_sizes, question.block_weights)
    check_method(method, resolved, len(samples.values))
    undecided = HomogeneityResult(test, alternative, method=method, strict=strict, **question.shared_fields())
    if question.is_undecided:
        return undecided

    arrangement, sides = samples.arrangement(), directions(resolved, alternative)
    if strict:
        warn_of_strict_count()
    kind = _StrictlyExceeded if strict else Observed
    observed = kind.joined([observe(resolved, arrangement, side) for side in sides])
    with Progress(None, " resamples") as progress:
        schedule = Schedule(n_resamples, seed, progress=progress)
        results = find_pvalues(resolved, observed, method, schedule, exact_seconds=len(sides) * AUTO_SECONDS)
        is_split = np.zeros(len(observed), dtype=bool)
        if far_tail:
            is_split = refine_far_tails(resolved, observed, results, seed, progress=progress)
    combined = combine(observed, results, len(sides))
    entry, leader = combined.entry[0], combined.leader[0]
    direction: Direction = "less" if combined.is_valley[0] else "greater"
    peaks = tuple(samples.labels[g] for g in np.flatnonzero(combined.peaks))

    member, particulars = members[leader], dict[str, Json]()
    if test.is_combination:
        particulars["leader"] = test.members[leader]
    elif member.limit in ("normal", "joint normal"):
        particulars["zscore"] = float(observed.score[0, entry])
        margins = (arrangement.negated() if direction == "less" else arrangement).margins
        if moments := resolved.null_moments(margins):
            particulars.update(null_mean=moments[0], null_variance=moments[1])
    elif member.limit == "chi-square":
        particulars["df"] = int(observed.df[0, entry])
    elif member.limit == "student":
        particulars["df"] = float(observed.df[0, entry])
    pvalue, least_pvalue = float(combined.pvalue[0]), 0.0 if strict else float(combined.least_pvalue[0])
    if not test.tests_equal_groups:
        least_pvalue = min(pvalue, len(question.sides) * _least_turn_pvalue(samples, question.block_weights))
    if pvalue > _OTHER_WAY_LEVEL and member.directional and alternative != "two-sided":
        particulars["points_other_way"] = _points_other_way(
            member, question, samples, arrangement, float(observed.score[leader, entry]), pvalue
        )
    return dataclasses.replace(
        undecided,
        method=METHODS_USED[results.method[entry]],
        statistic=float(combined.statistic[0]),
        pvalue=pvalue,
        pvalue_error=float(combined.error[0]),
        n_resamples=int(results.n_resamples[entry]) or None,
        peak=peaks[0] if peaks else None,
        tied_peaks=peaks,
        by_splitting=bool(is_split[entry]),
        direction=direction if member.directional else None,
        least_pvalue=least_pvalue,
        **particulars,
    )


def _with_bounds_resolved(test: Statistic, question: Question) -> tuple[Statistic, Samples]:
    """The statistic to compute, and its values: scores of censored data, or values that can be ranked."""
    samples, remedy = question.samples, 'Use `LinearRank("gehan")` or `LinearRank("logrank")`.'
    if test.censored_scores is not None:
        scores = scores_of_censored(
            samples.values, samples.censored, test.censored_scores, samples.censoring, samples.blocks
        )
        return for_censored(test), dataclasses.replace(samples, values=scores)
    if question.has_bounds and test.uses_values:
        raise ValueError(
            f"The {name_in_words(test)} needs the values themselves, but some are censored. {remedy}"
        )
    return test, question.ranked(f"The {name_in_words(test)}", remedy)


def _points_other_way(
    member: Statistic,
    question: Question,
    samples: Samples,
    arrangement: Arrangement,
    score: float,
    pvalue: float,
) -> bool:
    """Judged from the z-score of the opposite shape, which needs no second null distribution."""
    (side,), n_groups = question.sides, len(samples.labels)

    def score_of(statistic: Statistic, way: Direction) -> float:
        blocked = in_blocks(statistic, samples.block_sizes, question.block_weights)
        return float(observe(blocked, arrangement, way).score[0, 0])

    if member.limit not in ("normal", "joint normal", "student") and member.tests_equal_groups:
        if (peak := member.known_peak(n_groups)) is None and not member.estimates_peak:
            # Its shape is not known. A p-value near 1 may also come from ties, which raise both sides'.
            return pvalue >= 1 - _OTHER_WAY_LEVEL and score_of(member, OTHER_SIDE[side]) > score
        member = ChenWolfe() if peak is None else MackWolfe(peak=peak)
        score = score_of(member, side)
    opposite = -score if member.limit == "normal" else score_of(member, OTHER_SIDE[side])
    n_shapes = n_groups if member.estimates_peak else 2
    return opposite > max(score, -NormalDist().inv_cdf(_OTHER_WAY_LEVEL / n_shapes))


def _least_turn_pvalue(samples: Samples, block_weights: BlockWeights) -> float:
    if len(samples.values) > _MOST_VALUES_FOR_LEAST_TURN:
        return 0.0
    cells = Codes.of(samples).cells
    return min(
        (perfect_turn_pvalue(cells, block_weights, g) for g in range(1, len(samples.labels) - 1)), default=1.0
    )
