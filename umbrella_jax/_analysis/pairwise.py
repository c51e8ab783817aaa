"""Which groups differ, and by how much."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._analysis.shifts import Blocked, shift_with_bounds
from umbrella_jax._core.checks import (
    ALTERNATIVES,
    BLOCK_WEIGHTS,
    METHODS,
    Alternative,
    BlockWeights,
    Label,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_integer,
    check_probability,
    check_seed,
    label_index,
)
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.samples import Samples, as_samples
from umbrella_jax._data.inputs.types import Blocks, ColumnName, Data, Groups, Order
from umbrella_jax._inference import (
    SMALLEST_PVALUE,
    Codes,
    Pair,
    PooledScores,
    Resampling,
    Tail,
    TwoSamples,
    at_most,
    dunn_zscores,
    holm,
    max_t,
    range_critical_value,
    split_by_group,
    zscores,
)
from umbrella_jax._inference.comparisons.reach import pairs_beyond_reach
from umbrella_jax._output import (
    Json,
    TableReport,
    as_further_sentence,
    frozen,
    groups_in_words,
    headed_lines,
    jsonable,
    letter_display,
    p_equals,
    percent,
    printable,
    pvalue_in_words,
    text_table,
    within_blocks,
)
from umbrella_jax._statistics import LocationScale
from umbrella_jax._statistics.blocks import blocks_in_words
from umbrella_jax._statistics.largest_z import PairsOfGroups
from umbrella_jax._statistics.scores import ScoreFunction

PairTest: TypeAlias = Literal["rank-sum", "dunn"]
Adjustment: TypeAlias = Literal["holm", "max-t"]
Scores: TypeAlias = Literal["lepage", "normal", "mood"] | tuple[ScoreFunction, ScoreFunction]

# Each step of max-T finds a null distribution, so it takes as long as that many tests.
_MOST_MAX_T_PAIRS = 300
_MOST_ROWS_SHOWN, _MOST_PAIRS_NAMED = 66, 4
_RELATIONS = {"greater": "is larger than", "less": "is smaller than", "two-sided": "differs from"}
_ESTIMATES = ("effect", "shift", "shift_low", "shift_high")
_SCORE_STATISTICS = ("location_statistic", "scale_statistic")


@public
@dataclass(frozen=True, repr=False, eq=False)
class PairwiseResult(TableReport):
    """What `pairwise` found. Arrays have an entry per pair, with X from `first` and Y from `second`.

    With blocks, X and Y come from the same block. Two groups that share none have NaN estimates and p = 1.

    Attributes:
        first, second: The labels of each pair. The control is always first.
        effect: The estimate of P(X < Y) + P(X = Y) / 2.
        shift: The Hodges-Lehmann estimate: the median of all Y - X.
        shift_low, shift_high: Closed intervals that cover all true shifts at once. A bound is infinite
            where the test is one-sided, or the groups are too small to reach the level.
        pvalue: Adjusted for the family, as `adjust` says.
        pvalue_error: Its Monte Carlo standard error, which is 0 unless it rests on resamples.
        unadjusted_pvalue: Of the pair alone.
        method: How that was found: "exact", "saddlepoint", "permutation", "bound" or "asymptotic".
            With max-T, how `pvalue` was found.
        location_statistic, scale_statistic: With `scores`, Rublik's D (eq. 2.23), second minus first.
        critical_value: With `scores` and no control, what his eq. 2.24 compares each |D| with. Unlike
            `pvalue`, that rule holds its level only in large samples in which all groups are equal.
        control, alternative, confidence_level, scores, test, adjust: As asked for.
        zscore: With max-T or Dunn's test, the standardised statistic, positive if `second` is larger.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.
    """

    first: tuple[Label, ...]
    second: tuple[Label, ...]
    effect: Float[np.ndarray, " pair"]
    shift: Float[np.ndarray, " pair"]
    shift_low: Float[np.ndarray, " pair"]
    shift_high: Float[np.ndarray, " pair"]
    pvalue: Float[np.ndarray, " pair"]
    pvalue_error: Float[np.ndarray, " pair"]
    unadjusted_pvalue: Float[np.ndarray, " pair"]
    method: tuple[str, ...]
    location_statistic: Float[np.ndarray, " pair"] | None
    scale_statistic: Float[np.ndarray, " pair"] | None
    critical_value: float | None
    control: Label | None
    alternative: Alternative
    confidence_level: float
    scores: Scores | None
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    test: PairTest = "rank-sum"
    adjust: Adjustment = "holm"
    zscore: Float[np.ndarray, " pair"] | None = None
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None

    @property
    def letters(self) -> dict[Label, str] | None:
        """Letters for each group. Two groups share one unless their `pvalue` is at most 1 - the level.

        None unless all pairs were compared, two-sided.
        """
        if self.control is not None or self.alternative != "two-sided" or np.isnan(self.pvalue).any():
            return None
        differs = np.zeros((len(self.labels),) * 2, dtype=bool)
        differs[np.triu_indices(len(self.labels), 1)] = self._is_significant
        return dict(zip(self.labels, letter_display(differs | differs.T)))

    @property
    def beyond_reach(self) -> tuple[tuple[Label, Label], ...]:
        """The pairs whose groups are too small for any difference to be significant."""
        pairs, size_of = list(zip(self.first, self.second)), dict(zip(self.labels, self.sizes))
        is_beyond = pairs_beyond_reach(
            [(size_of[first], size_of[second]) for first, second in pairs],
            1 - self.confidence_level,
            is_two_sided=self.alternative == "two-sided",
            by_holm=self.adjust == "holm",
        )
        # A limit knows no least p-value, and resamples may miss it by chance.
        is_beyond &= ~self._is_significant & ("asymptotic" not in self.method)
        return tuple(itertools.compress(pairs, is_beyond))

    @property
    def _is_significant(self) -> np.ndarray:
        return np.asarray(at_most(self.pvalue, 1 - self.confidence_level))

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self) | {"scores": self._scores_name(), "letters": self.letters})

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if np.isnan(self.pvalue).any():
            return "No test was made, since values are missing."
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        how = f"{self._test_in_words()}, {sides}, familywise level {1 - self.confidence_level:.10g}"
        found = [
            f"{self.first[i]} and {self.second[i]} (shift {self.shift[i]:.4g}, "
            f"{p_equals(self.pvalue[i], self.pvalue_error[i], self.method[i])})"
            for i in np.flatnonzero(self._is_significant)
        ]
        caution = as_further_sentence(self._caution())
        if not found:
            return f"No comparison showed a significant difference in {endpoint} ({how}).{caution}"
        return (
            f"Significant differences in {endpoint} ({how}) were found between {'; '.join(found)}.{caution}"
        )

    def _caution(self) -> str:
        if not (pairs := self.beyond_reach):
            return ""
        if len(pairs) == len(self.first):
            return "with so few values, no comparison could be significant"
        named = " or ".join(f"{first} with {second}" for first, second in pairs[:_MOST_PAIRS_NAMED])
        others = f", nor {n:,} more" if (n := len(pairs) - _MOST_PAIRS_NAMED) > 0 else ""
        return f"with so few values, no comparison of {named} could be significant{others}"

    def _test_in_words(self) -> str:
        rank_sums = f"Wilcoxon rank sums{within_blocks(self.n_blocks)}"
        if self.adjust == "max-t":
            return f"{rank_sums}, adjusted by Steel's step-down max-T"
        if self.scores:
            return f"Rublik's location and scale scores ({self._scores_name()}), Holm-adjusted"
        return "Dunn's test, Holm-adjusted" if self.test == "dunn" else f"{rank_sums}, Holm-adjusted"

    def _scores_name(self) -> str | None:
        if isinstance(self.scores, tuple):
            return " and ".join(getattr(function, "__name__", repr(function)) for function in self.scores)
        return self.scores

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        statistics = _SCORE_STATISTICS if self.scores else ()
        tests = (
            "pvalue",
            "pvalue_error",
            "unadjusted_pvalue",
            "method",
            *(() if self.zscore is None else ("zscore",)),
        )
        return {name: getattr(self, name) for name in ("first", "second", *_ESTIMATES, *statistics, *tests)}

    def _report(self) -> str:
        family = "all pairs" if self.control is None else "each group with the control"
        lines = {
            "alternative": f"the second group {_RELATIONS[self.alternative]} the first",
            "groups": groups_in_words(self.labels, self.sizes),
            "blocks": blocks_in_words(self.n_blocks, self.block_weights),
            "missing": self.n_missing,
            "p-values": f"{self._test_in_words()} ({', '.join(sorted(set(self.method)))})",
            "intervals": f"{percent(self.confidence_level)} for all shifts together",
        }
        if (np.isneginf(self.shift_low) & np.isposinf(self.shift_high)).any():
            lines["note"] = (
                "an interval is unbounded where the groups have too few comparable values for that level"
            )
        lines["caution"] = self._caution()
        if self.test == "dunn":
            lines["caution"] = "Dunn's test ranks all groups together, so a third group can sway a pair"
        columns: dict[str, Sequence[object]] = {
            "first": self.first,
            "second": self.second,
            "effect": [f"{effect:.3f}" for effect in self.effect],
            "shift": [f"{shift:.4g}" for shift in self.shift],
            "interval": [f"[{low:.4g}, {high:.4g}]" for low, high in zip(self.shift_low, self.shift_high)],
        }
        for name in _SCORE_STATISTICS if self.scores else ():
            columns[f"D {name.removesuffix('_statistic')}"] = [f"{d:.3f}" for d in getattr(self, name)]
        columns["p-value"] = list(map(pvalue_in_words, self.pvalue, self.pvalue_error, self.method))
        rows, shown = list(zip(*columns.values())), np.argsort(self.pvalue, kind="stable")[:_MOST_ROWS_SHOWN]
        parts = [
            headed_lines(f"Comparisons of {family}", lines),
            "",
            text_table(list(columns), [rows[i] for i in sorted(shown)], n_left=2),
        ]
        if len(rows) > len(shown):
            parts.append(f"... and {len(rows) - len(shown):,} more pairs, none with a smaller p-value")
        parts += [
            "",
            "The effect is the chance that a value of the second group exceeds one of the first, with ties",
            "counting half. The shift is the median of their differences, and the interval is for the shift.",
        ]
        if within_blocks(self.n_blocks):
            parts.append("Both use only the pairs of values that lie in the same block.")
        if self.scores:
            parts.append("Each D is the standardised difference of the two groups' mean scores.")
        if len(rows) == len(shown) and (letters := self.letters):
            display = ", ".join(f"{label} ({own})" for label, own in letters.items())
            parts.append(printable(f"Groups that share a letter are not shown to differ: {display}."))
        return "\n".join(parts)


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
    scores: Scores | None = None,
    test: PairTest = "rank-sum",
    adjust: Adjustment = "holm",
    method: Method = "auto",
    n_resamples: int = 9999,
    seed: Seed = 0,
    nan_policy: NanPolicy = "raise",
) -> PairwiseResult:
    """Compare all pairs of groups, or each with a control, holding the familywise error rate.

    Each pair gets a permutation test that relabels those two groups alone, given their own ties. It is
    valid whenever the two have one distribution, whatever the others have, and Holm's adjustment asks
    for nothing more. The intervals share the level by Bonferroni's inequality and assume that a pair
    differs by a shift. They use the null without ties, which is safe because they are closed: a true
    shift falls outside only if it would under every way of breaking the ties.

    With blocks, a pair is ranked and relabelled within each block (van Elteren's test), and its shift
    comes from the differences within blocks, under the same weights.

    Args:
        data, groups, values, order, blocks, block_weights: As in `homogeneity_test`.
        control: The label of the group to compare the others with. By default all pairs are compared.
        alternative: "greater" if the later group, or the one that is not the control, is to be shown
            larger; "less"; or "two-sided", which doubles the smaller p-value, or with max-T takes |z|.
        confidence_level: The least chance that all intervals cover their shifts.
        scores: By default the test is Wilcoxon's. "lepage", "normal", "mood" or two functions, as in
            `LocationScale`, give Rublik's (2007) two-sided comparisons of location and scale.
        test: "dunn" compares mean ranks among all groups, with the normal limit, as other packages do. A
            third group can then change a pair's result, and the level is not guaranteed.
        adjust: "max-t" refers the largest z to the joint null of the pairs that remain, step by step.
            Against a control it is Steel's test. It gains most over "holm" in small groups.
        method: For max-T, as in `homogeneity_test`.
        n_resamples, seed: For max-T, and for pairs too large to count and too uneven for a saddlepoint.
        nan_policy: "raise", "omit", or "propagate" for NaN results.

    >>> result = pairwise({"none": [1, 3, 2, 4, 5], "low": [9, 12, 10, 11, 8], "high": [2, 6, 3, 7, 4]})
    >>> result.shift.tolist(), result.pvalue.round(4).tolist()
    ([7.0, 1.0, -6.0], [0.0238, 0.3571, 0.0238])
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("block_weights", block_weights, BLOCK_WEIGHTS)
    confidence_level = check_probability("confidence_level", confidence_level)
    resampling = Resampling(check_integer("n_resamples", n_resamples), check_seed(seed))
    statistic = None if scores is None else LocationScale(scores)
    if statistic and alternative != "two-sided":
        raise ValueError(
            f"`alternative={alternative!r}` does not go with `scores`, whose comparisons have no direction. "
            "Leave out one of the two."
        )
    _check_procedure(test, adjust, method, has_scores=statistic is not None)
    if blocks is not None:
        _check_for_blocks(test, has_scores=statistic is not None)
    order_matters = control is None and alternative != "two-sided"
    samples = as_samples(
        data,
        groups=groups,
        values=values,
        order=order,
        blocks=blocks,
        nan_policy=nan_policy,
        order_matters=order_matters,
    )
    labels = samples.labels
    pairs, z = _pairs(labels, control), None
    if adjust == "max-t" and len(pairs) > _MOST_MAX_T_PAIRS:
        raise ValueError(
            f'There are {len(pairs):,} pairs; the limit for `adjust="max-t"` is {_MOST_MAX_T_PAIRS}. '
            'Name a `control`, or use `adjust="holm"`.'
        )

    if samples.n_missing and nan_policy == "propagate":
        estimates, distances = np.full((len(pairs), 4), math.nan), np.full((len(pairs), 2), math.nan)
        tails = adjusted = [Tail(math.nan, math.nan, "none")] * len(pairs)
    else:
        codes = Codes.of(samples, block_weights)
        estimates = _estimates(codes, samples, pairs, alternative, 1 - confidence_level, resampling)
        if statistic:
            pooled = PooledScores(statistic, codes)
            distances = np.array([pooled.statistics(i, j) for i, j in pairs])
            tails = [pooled.test(i, j, resampling) for i, j in pairs]
        elif test == "dunn":
            z = dunn_zscores(codes, pairs)
            tails = [_normal_tail(score, alternative) for score in z.tolist()]
        else:
            tails = [TwoSamples(codes[pair]).test(alternative, resampling) for pair in pairs]
        if adjust == "max-t":
            z = zscores(PairsOfGroups(tuple(pairs), two_sided=False), codes)
            oriented, sign = (codes.towards("less"), -1) if alternative == "less" else (codes, 1)
            adjusted = max_t(
                oriented, pairs, sign * z, method, resampling, two_sided=alternative == "two-sided"
            )
        else:
            adjusted = holm(tails)

    effect, shift, low, high = map(frozen, estimates.T)
    return PairwiseResult(
        first=tuple(labels[i] for i, _ in pairs),
        second=tuple(labels[j] for _, j in pairs),
        effect=effect,
        shift=shift,
        shift_low=low,
        shift_high=high,
        pvalue=frozen([tail.pvalue for tail in adjusted]),
        pvalue_error=frozen([tail.error for tail in adjusted]),
        unadjusted_pvalue=frozen([tail.pvalue for tail in tails]),
        method=tuple(tail.method for tail in (adjusted if adjust == "max-t" else tails)),
        location_statistic=frozen(distances[:, 0]) if statistic else None,
        scale_statistic=frozen(distances[:, 1]) if statistic else None,
        critical_value=range_critical_value(len(labels), confidence_level)
        if statistic and control is None
        else None,
        control=None if control is None else labels[pairs[0][0]],
        alternative=alternative,
        confidence_level=confidence_level,
        scores=statistic.scores if statistic else None,
        labels=labels,
        sizes=samples.sizes,
        n_missing=samples.n_missing,
        test=test,
        adjust=adjust,
        zscore=None if z is None else frozen(z),
        n_blocks=samples.n_blocks,
        block_weights=block_weights if samples.n_blocks else None,
    )


def _check_procedure(test: PairTest, adjust: Adjustment, method: Method, *, has_scores: bool) -> None:
    check_choice("test", test, get_args(PairTest))
    check_choice("adjust", adjust, get_args(Adjustment))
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


def _estimates(
    codes: Codes,
    samples: Samples,
    pairs: Sequence[Pair],
    alternative: Alternative,
    alpha: float,
    resampling: Resampling,
) -> Float[np.ndarray, "pair 4"]:
    """The effect, the shift and its bounds."""
    values = split_by_group(samples.values, samples)
    level = alpha / len(pairs) / (2 if alternative == "two-sided" else 1)
    rows = []
    for i, j in pairs:
        pair = TwoSamples(codes[i, j])
        blocks = Blocked(codes.block_of[codes.groups[i]], codes.block_of[codes.groups[j]], pair.weights)
        shift, low, high = shift_with_bounds(values[i], values[j], pair.rare_count(level, resampling), blocks)
        low, high = (
            -math.inf if alternative == "less" else low,
            math.inf if alternative == "greater" else high,
        )
        rows.append((pair.effect, shift, low, high))
    return np.array(rows)
