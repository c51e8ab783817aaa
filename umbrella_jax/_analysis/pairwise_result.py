"""Comparisons of pairs of groups, as fields, a table, a report and a sentence."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import Alternative, BlockWeights, Label
from umbrella_jax._core.public import public
from umbrella_jax._inference import at_most
from umbrella_jax._output import (
    Json,
    TableReport,
    jsonable,
    letter_display,
    p_equals,
    percent,
    pvalue_in_words,
    rounded_percent,
    text_table,
    within_blocks,
    wrapped,
)
from umbrella_jax._statistics.scores import ScoreFunction

from .finding import NO_TEST, OTHER_SIDE, Finding, some_of, with_cautions

PairTest: TypeAlias = Literal["rank-sum", "dunn"]
PairAdjustment: TypeAlias = Literal["holm", "max-t"]
PairScores: TypeAlias = (
    Literal["lepage", "normal", "mood", "gehan", "logrank"] | tuple[ScoreFunction, ScoreFunction]
)

CENSORED_SCORES = ("gehan", "logrank")
_MOST_ROWS_SHOWN = 66
# Two groups whose effect is within this of a half overlap too much for their locations to tell them apart.
_OVERLAPPING_EFFECT = 0.25
_RELATIONS = {"greater": "is larger than", "less": "is smaller than", "two-sided": "differs from"}
_PLACES = {"greater": "above", "less": "below"}
_SHIFTS = ("shift", "shift_low", "shift_high")
_SCORE_STATISTICS = ("location_statistic", "scale_statistic")
_TESTS = ("pvalue", "pvalue_error", "unadjusted_pvalue", "method", "zscore")
_LATER_ESTIMATES = ("difference", "difference_low", "difference_high", "spread_ratio")


@public
@dataclass(frozen=True, repr=False, eq=False)
class PairwiseResult(Finding, TableReport):
    """What `pairwise` found. Arrays have an entry per pair, with X from `first` and Y from `second`.

    With blocks, X and Y come from the same block. Two groups that share none have NaN estimates and p = 1.

    Attributes:
        first, second: The labels of each pair. The control is always first.
        effect: The estimate of P(X < Y) + P(X = Y) / 2. With censoring, a pair of unknown order is a tie.
        shift: The Hodges-Lehmann estimate: the median of all Y - X. NaN if either group has censored
            values. It says little about two-valued data, whose tables give `difference` in its place.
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
        zscore: With max-T, Dunn's test or censoring, the z-score, positive if `second` is larger.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.
        difference: If the data take only two values, the proportion of the higher one in `second` less that
            in `first`. With blocks, a weighted mean of the differences within them.
        difference_low, difference_high: Newcombe's intervals, for all differences at once.
        spread_ratio: With Rublik's `scores`, the interquartile range of `second` over that of `first`.
        beyond_reach: The pairs whose groups are too small for any difference to be significant.
        least_pvalue: No data of these sizes could give a pair a smaller p-value.
        other_way: The pairs of a one-sided test that clearly differ on the side that was not sought.
        summary: The table of what was tested, a `GroupSummary`.

    See Also:
        pairwise: Returns this, and has an example.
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
    scores: PairScores | None
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    test: PairTest = "rank-sum"
    adjust: PairAdjustment = "holm"
    zscore: Float[np.ndarray, " pair"] | None = None
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None
    difference: Float[np.ndarray, " pair"] | None = None
    difference_low: Float[np.ndarray, " pair"] | None = None
    difference_high: Float[np.ndarray, " pair"] | None = None
    spread_ratio: Float[np.ndarray, " pair"] | None = None
    beyond_reach: tuple[tuple[Label, Label], ...] = ()
    least_pvalue: Float[np.ndarray, " pair"] | None = None
    other_way: tuple[tuple[Label, Label], ...] = ()

    @property
    def letters(self) -> dict[Label, str] | None:
        """Letters for each group. Two groups share one unless their `pvalue` is at most 1 - the level.

        None unless all pairs were compared, two-sided.
        """
        if self.control is not None or self.alternative != "two-sided" or np.isnan(self.effect).any():
            return None
        differs = np.zeros((len(self.labels),) * 2, dtype=bool)
        differs[np.triu_indices(len(self.labels), 1)] = self._is_significant
        return dict(zip(self.labels, letter_display(differs | differs.T)))

    @property
    def not_compared(self) -> tuple[tuple[Label, Label], ...]:
        """The pairs that share no block."""
        return tuple(itertools.compress(self._pairs, np.isnan(self.effect) & ~np.isnan(self.pvalue)))

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must know beside the p-values. The report and the sentence include them."""
        cautions = []
        if self.other_way and self.alternative != "two-sided":
            other = OTHER_SIDE[self.alternative]
            pairs = [f"{second} lies {_PLACES[other]} {first}" for first, second in self.other_way]
            cautions.append(
                f"one side alone was tested, but {some_of(pairs, 'and')}: "
                f'for that side, use the alternative "{other}" or "two-sided"'
            )
        if self.not_compared:
            pairs = [f"both {first} and {second}" for first, second in self.not_compared]
            cautions.append(f"no block holds {some_of(pairs, 'or')}, so they were not compared")
        if self.beyond_reach and self.least_pvalue is not None:
            least = dict(zip(self._pairs, self.least_pvalue))
            which = "" if len(self.beyond_reach) == len(self.first) else f" of {_named(self.beyond_reach)}"
            cautions.append(
                f"{self._too_few()}, no comparison{which} could be significant "
                f"(p cannot be below {min(least[pair] for pair in self.beyond_reach):.3g})"
            )
        return tuple(cautions)

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        derived = {"scores": self._scores_name(), "letters": self.letters, "not_compared": self.not_compared}
        return {**super().to_dict(), **jsonable(derived)}

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if np.isnan(self.pvalue).any():
            return NO_TEST
        sides = "two-sided"
        if self.alternative != "two-sided":
            later = "the later group" if self.control is None else "a group"
            sides = (
                f"one-sided for {later} {_PLACES[self.alternative]} "
                f"{'the earlier' if self.control is None else self.control}"
            )
        how = ", ".join(
            [
                self._test_in_words(),
                *self._data_details(),
                sides,
                f"familywise level {1 - self.confidence_level:.10g}",
            ]
        )
        found = [
            f"{self.first[i]} and {self.second[i]} ({self._estimate_in_words(i)}, "
            f"{p_equals(self.pvalue[i], self.pvalue_error[i], self.method[i])})"
            for i in np.flatnonzero(self._is_significant).tolist()
        ]
        if self.scale_statistic is not None:
            endpoint = f"the location or spread of {endpoint}"
        finding = f"No comparison showed a significant difference in {endpoint} ({how})."
        if found:
            finding = f"Significant differences in {endpoint} ({how}) were found between {'; '.join(found)}."
        return with_cautions(finding, self.cautions)

    @property
    def _pairs(self) -> list[tuple[Label, Label]]:
        return list(zip(self.first, self.second))

    @property
    def _is_significant(self) -> np.ndarray:
        return np.asarray(at_most(self.pvalue, 1 - self.confidence_level))

    def _estimates(self) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
        """The name of the estimate that suits the data, its values and their bounds."""
        if self.difference is None or self.difference_low is None or self.difference_high is None:
            return "shift", self.shift, self.shift_low, self.shift_high
        return "difference", self.difference, self.difference_low, self.difference_high

    def _estimate_in_words(self, pair: int) -> str:
        name, *numbers = self._estimates()
        estimate, low, high = (float(own[pair]) for own in numbers)
        lean = self.effect[pair] - 0.5 if self.zscore is None else self.zscore[pair]
        side = f"{'higher' if lean > 0 else 'lower'} in {self.second[pair]}"
        if self.summary and self.summary.proportion is not None:
            shares = dict(zip(self.labels, map(rounded_percent, self.summary.proportion)))
            proportions = f"{shares[self.first[pair]]} and {shares[self.second[pair]]}{self._of_which()}"
            if name == "shift":  # units, whose individuals do not have the intervals of independent values
                return f"{side}; of all individuals, {proportions}"
            overall, within = (" overall", " within blocks") if within_blocks(self.n_blocks) else ("", "")
            return (
                f"{proportions}{overall}, a difference{within} of {100 * estimate:.3g} points "
                f"with an interval of {100 * low:.3g} to {100 * high:.3g}"
            )
        words = f"shift {estimate:.4g}"
        if (
            self.location_statistic is not None
            and self.scale_statistic is not None
            and self.spread_ratio is not None
        ):
            if 0 < self.spread_ratio[pair] < math.inf:
                words = f"spread ratio {self.spread_ratio[pair]:.3g}, {words}"
            # Groups that lie apart differ in their pooled scores of scale too, with no change in spread.
            overlap = abs(self.effect[pair] - 0.5) < _OVERLAPPING_EFFECT
            is_spread = overlap and abs(self.scale_statistic[pair]) > abs(self.location_statistic[pair])
            return f"mainly in spread: {words}" if is_spread else words
        # Ties, bounds and units can leave a shift that is unknown, or that hides the side of the test.
        return words if math.isfinite(estimate) and estimate * lean > 0 else side

    def _test_in_words(self) -> str:
        rank_sums = f"Wilcoxon rank sums{within_blocks(self.n_blocks)}"
        if self.adjust == "max-t":
            return f"{rank_sums}, adjusted by Steel's step-down max-T"
        if self.scores in CENSORED_SCORES:
            name = "Gehan's" if self.scores == "gehan" else "log-rank"
            return f"{name} scores{within_blocks(self.n_blocks)}, Holm-adjusted"
        if self.scores:
            return f"Rublik's location and scale scores ({self._scores_name()}), Holm-adjusted"
        return "Dunn's test, Holm-adjusted" if self.test == "dunn" else f"{rank_sums}, Holm-adjusted"

    def _scores_name(self) -> str | None:
        if isinstance(self.scores, tuple):
            return " and ".join(getattr(function, "__name__", repr(function)) for function in self.scores)
        return self.scores

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        names = "first", "second", "effect", *_SHIFTS, *_SCORE_STATISTICS, *_TESTS, *_LATER_ESTIMATES
        columns = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        if self.difference is not None:
            columns |= {name: np.full(len(self.first), math.nan) for name in _SHIFTS}
        if self.cautions:
            remarks = dict.fromkeys(self.beyond_reach, "could not be significant")
            remarks |= dict.fromkeys(self.other_way, "points the other way")
            remarks |= dict.fromkeys(self.not_compared, "not compared")
            columns["caution"] = [remarks.get(pair, "") for pair in self._pairs]
        return columns

    def _report(self) -> str:
        family = "all pairs" if self.control is None else "each group with the control"
        sought = f"the second group {_RELATIONS[self.alternative]} the first"
        name, estimates, lows, highs = self._estimates()
        lines = {"p-values": f"{self._test_in_words()} ({', '.join(sorted(set(self.method)))})"}
        columns: dict[str, Sequence[object]] = {
            "first": self.first,
            "second": self.second,
            "effect": _cells(self.effect, ".3f"),
        }
        if not np.isnan(estimates).all():
            digits = ".4g" if name == "shift" else ".3f"
            lines["intervals"] = f"{percent(self.confidence_level)} for all {name}s together"
            columns[name] = _cells(estimates, digits)
            columns["interval"] = [
                "-" if math.isnan(estimate) else f"[{low:{digits}}, {high:{digits}}]"
                for estimate, low, high in zip(estimates, lows, highs)
            ]
        if (np.isneginf(lows) & np.isposinf(highs) & ~np.isnan(estimates)).any():
            lines["note"] = "an interval is unbounded where the groups have too few values for that level"
        if self.test == "dunn":
            lines["beware"] = "Dunn's test ranks all groups together, so a third group can sway a pair"
        for kind in _SCORE_STATISTICS if self.scale_statistic is not None else ():
            columns[f"D {kind.removesuffix('_statistic')}"] = _cells(getattr(self, kind), ".3f")
        apart, pvalues = (
            set(self.not_compared),
            map(pvalue_in_words, self.pvalue, self.pvalue_error, self.method),
        )
        columns["p-value"] = ["not compared" if pair in apart else p for pair, p in zip(self._pairs, pvalues)]
        rows, shown = list(zip(*columns.values())), np.argsort(self.pvalue, kind="stable")[:_MOST_ROWS_SHOWN]
        parts = [
            self._headed(f"Comparisons of {family}", sought, lines),
            "",
            text_table(list(columns), [rows[i] for i in sorted(shown)], n_left=2),
        ]
        if len(rows) > len(shown):
            parts.append(f"... and {len(rows) - len(shown):,} more pairs, none with a smaller p-value")
        parts += ["", wrapped(" ".join(self._legend(name if name in columns else None)))]
        if len(rows) == len(shown) and (letters := self.letters):
            display = ", ".join(f"{label} ({own})" for label, own in letters.items())
            parts.append(wrapped(f"Groups that share a letter are not shown to differ: {display}."))
        return "\n".join(parts)

    def _legend(self, estimate: str | None) -> Iterator[str]:
        yield (
            "The effect is the chance that a value of the second group exceeds one of the first, "
            "with ties counting half."
        )
        if self.summary and any(self.summary.n_censored or ()):
            yield "A pair of unknown order counts as a tie, and no shift is estimated from censored values."
        if estimate == "shift":
            yield "The shift is the median of their differences, and the interval is for the shift."
        elif estimate == "difference":
            yield (
                "The difference is the second group's proportion less the first's, and the interval "
                "is for it."
            )
        if estimate and self.summary and self.summary.n_individuals:
            yield (
                f"The {estimate} compares the units' "
                f"{'medians' if self.summary.unit_summary == 'median' else 'means'}."
            )
        if within_blocks(self.n_blocks):
            yield "Only values that lie in the same block are compared."
        if self.scale_statistic is not None:
            yield (
                "Each D is the standardised difference of the two groups' mean scores, and the "
                "p-value is for a difference in location or in spread."
            )


def _named(pairs: Sequence[tuple[Label, Label]]) -> str:
    return some_of([f"{first} with {second}" for first, second in pairs], "or")


def _cells(numbers: np.ndarray, digits: str) -> list[str]:
    return ["-" if math.isnan(number) else f"{number:{digits}}" for number in numbers]
