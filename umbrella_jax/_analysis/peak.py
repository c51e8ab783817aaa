"""Where the peak is, and whether there is really a downturn."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from umbrella_jax._core.checks import (
    Alternative,
    BlockWeights,
    Direction,
    Label,
    NanPolicy,
    Seed,
    check_probability,
)
from umbrella_jax._core.public import public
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
from umbrella_jax._inference import Codes, Tail, at_most, peak_tests, rise_and_fall
from umbrella_jax._output import p_equals, percent, pvalue_in_words, within_blocks

from .finding import NO_TEST, OTHER_SIDE, Finding, some_of, with_cautions
from .question import Question
from .reach import perfect_turn_pvalue

_EXTREMES = {"greater": "peak", "less": "trough", "two-sided": "turning point"}
_SHAPES = {"greater": "umbrella", "less": "valley", "two-sided": "umbrella or valley"}
_TURNS = {"greater": "rose and then fell", "less": "fell and then rose", "two-sided": "both rose and fell"}
_GROUPS = {"greater": "highest group", "less": "lowest group", "two-sided": "highest or lowest group"}
# With so many values in every group, a perfect turn reaches any level in use.
_AMPLE_SIZE = 30


@public
@dataclass(frozen=True, repr=False)
class PeakResult(Finding):
    """What `locate_peak` found. For a valley, read "trough" for "peak".

    Attributes:
        alternative, confidence_level: As asked for.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.
        peak: The label of the group with the largest of `peak_pvalues`; among equals, the largest mean rank.
            None if no umbrella fits. It marks a turn only if `shows_turn`.
        confidence_set: The labels that the data do not rule out as the peak. Empty if no umbrella fits.
        peak_pvalues: For each group, of the hypothesis that the peak is there.
        rise_pvalue: Of the hypothesis that the response never rises.
        fall_pvalue: Of the hypothesis that it never falls.
        pvalue: The larger of those two: of the hypothesis that the response is monotone, or flat.
        pvalue_error: Its Monte Carlo standard error, which is 0 unless it rests on resamples.
        method: How `pvalue` was found: "exact"; "asymptotic" for large groups; or "permutation" if the
            correction for ties needed resamples.
        direction: "greater" if `peak` is a peak, "less" if it is a trough.
        beyond_reach: The groups at which even a perfect turn would not be significant, in groups so small.
        points_other_way: Whether a one-sided test found no turn, where a two-sided one finds the other shape.
        summary: The table of what was tested, a `GroupSummary`.

    See Also:
        locate_peak: Returns this, and has an example.
    """

    alternative: Alternative
    confidence_level: float
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    peak: Label | None
    confidence_set: tuple[Label, ...]
    peak_pvalues: tuple[float, ...]
    rise_pvalue: float = math.nan
    fall_pvalue: float = math.nan
    pvalue: float = math.nan
    pvalue_error: float = math.nan
    method: str | None = None
    direction: Direction | None = None
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None
    beyond_reach: tuple[Label, ...] = ()
    points_other_way: bool = False

    @property
    def shows_turn(self) -> bool:
        """Whether both the rise and the fall are significant, and an umbrella with a peak inside fits."""
        return self._is_significant and self.peak is not None and self.peak in self.labels[1:-1]

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must know beside the p-values. The report and the sentence include them."""
        if self.direction is None:
            return ()
        cautions = []
        if self.points_other_way:
            other = OTHER_SIDE[self.direction]
            cautions.append(
                f"only a {_EXTREMES[self.direction]} was sought, but the response {_TURNS[other]}: "
                f'for a {_EXTREMES[other]}, use the alternative "{other}" or "two-sided"'
            )
        if len(self.labels) == 2:
            cautions.append("two groups cannot show a turn")
        elif len(self.beyond_reach) == len(self.labels) - 2:
            cautions.append(f"{self._too_few()}, no turn could be significant")
        elif self.beyond_reach:
            cautions.append(
                f"{self._too_few()}, no turn at {some_of(self.beyond_reach, 'or')} could be significant"
            )
        return tuple(cautions)

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if self.direction is None:
            return NO_TEST
        details = [
            f"rank test{within_blocks(self.n_blocks)} against any monotone response",
            *self._data_details(),
            *(["two-sided"] if self.alternative == "two-sided" else []),
            p_equals(self.pvalue, self.pvalue_error, self.method),
        ]
        level, members = percent(self.confidence_level), ", ".join(map(str, self.confidence_set))
        turn = _TURNS["two-sided" if self._is_significant else self.alternative]
        if self.shows_turn:
            of = " for a peak or trough" if self.alternative == "two-sided" else ""
            turn = _TURNS[self.direction]
            place = (
                f"the {_EXTREMES[self.direction]} was estimated at {self.peak} "
                f"({level} confidence set{of}: {members})"
            )
        elif not self.confidence_set:
            place = (
                f"no {_SHAPES[self.alternative]} fits the data, so no {_EXTREMES[self.alternative]} is named"
            )
        else:
            place = f"the {level} confidence set for the {_GROUPS[self.alternative]} held {members}"
        return with_cautions(
            f"There was {'' if self._is_significant else 'no '}significant evidence that {endpoint} {turn} "
            f"({', '.join(details)}); {place}.",
            self.cautions,
        )

    @property
    def _is_significant(self) -> bool:
        return bool(at_most(self.pvalue, 1 - self.confidence_level))

    def _report(self) -> str:
        title = (
            f"Location of the {_EXTREMES[self.alternative]}, by Jonckheere-Terpstra tests of rises and falls"
        )
        if self.direction is None:
            return self._headed(title, "", {"p-value": "nan (values are missing)"})
        peak = f"{self.peak} ({'estimated' if self.shows_turn else 'the best fit only: no turn is shown'})"
        members = ", ".join(map(str, self.confidence_set)) or f"empty: no {_SHAPES[self.alternative]} fits"
        lines = {
            _EXTREMES[self.direction]: peak if self.confidence_set else "none",
            f"{percent(self.confidence_level)} set": members,
            "rise": f"p = {self.rise_pvalue:.4g}, against a response that never rises",
            "fall": f"p = {self.fall_pvalue:.4g}, against a response that never falls",
            "p-value": f"{pvalue_in_words(self.pvalue, self.pvalue_error, self.method)} ({self.method}) "
            "for both, against any monotone response",
        }
        return self._headed(title, "", lines)


def locate_peak(
    data: Data,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    blocks: Blocks | None = None,
    block_weights: BlockWeights = "van-elteren",
    alternative: Alternative = "greater",
    confidence_level: float = 0.95,
    n_resamples: int = 9999,
    seed: Seed = 0,
    nan_policy: NanPolicy = "raise",
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> PeakResult:
    """Test whether the response both rises and falls, and find a confidence set for its peak.

    Use it before you report a downturn: `homogeneity_test` also rejects for a plain trend or a plateau.

    Each group is tested as the peak: on the way out from it, the response must never rise. The groups not
    rejected form the set. A monotone response has its peak at an end, so a rise from the first group
    together with a fall to the last shows a downturn. That test is `Downturn()`.

    The groups must be independent, and ordered as whole distributions. With ties, each comparison is
    corrected for the ties of its own groups, so that other groups cannot distort it. With blocks, the
    groups must be ordered in the same way in every block, at whatever level the block lies.

    Args:
        data, groups, values, order, blocks, block_weights, units, unit_summary: As in `homogeneity_test`.
        censored, censoring: As there, if all censored values lie beyond all observed ones.
        alternative: "greater" for an umbrella's peak, "less" for a valley's trough, or "two-sided" for
            the turning point of either.
        confidence_level: The least chance that the set holds the true peak.
        n_resamples, seed: For coarse ties in groups that are too large to count exactly.
        nan_policy: "raise", "omit", or "propagate" for NaN p-values and a set of all groups.

    Returns:
        A `PeakResult`, with `shows_turn`, `pvalue`, the label of the `peak`, its `confidence_set`, `cautions`
        and `sentence()`.

    >>> result = locate_peak({"low": [1, 3, 2, 4], "mid": [9, 12, 10, 11], "high": [5, 8, 6, 7]})
    >>> result.confidence_set, round(result.pvalue, 4)
    (('mid',), 0.0233)

    See Also:
        Downturn: The same test as a statistic, for `screen` and `power`.
        effective_dose: Finds the lowest dose with an effect.

    References:
        The evidence of a rise is Jonckheere's (1954) statistic, Biometrika 41, 133-145.
    """
    confidence_level = check_probability("confidence_level", confidence_level)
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
    )
    labels, sides, resampling, alpha = (
        question.labels,
        question.sides,
        question.resampling,
        1 - confidence_level,
    )
    undecided = PeakResult(
        alternative,
        confidence_level,
        peak=None,
        confidence_set=labels,
        peak_pvalues=(math.nan,) * len(labels),
        **question.shared_fields(),
    )
    if question.is_undecided:
        return undecided

    as_given = question.codes(
        "The search for the peak", "Use `homogeneity_test` and `pairwise`, which give such values scores."
    )
    codes = {side: as_given.towards(side) for side in sides}
    with Progress(None, " rises") as progress:
        tests = {side: peak_tests(codes[side], resampling, progress) for side in sides}
    # What rises from the first group in the negated data is a fall.
    ends = [rise_and_fall(codes[side], resampling)[:: 1 if side == "greater" else -1] for side in sides]
    rise, fall = (min(of_sides).times(len(sides)) for of_sides in zip(*ends))
    if alternative == "two-sided":
        _join_trends(tests["greater"], tests["less"])
    pvalues = tuple(max(tests[side][g].pvalue for side in sides) for g in range(len(labels)))
    heights = {side: _mean_ranks(codes[side]) for side in sides}
    direction, peak = max(
        ((side, g) for side in sides for g in range(len(labels))),
        key=lambda choice: (tests[choice[0]][choice[1]].pvalue, heights[choice[0]][choice[1]]),
    )
    if alternative == "two-sided" and direction == "less" and peak in (0, len(labels) - 1):
        direction, peak = "greater", len(labels) - 1 - peak  # a trend is always told by its peak
    both = max(rise, fall)
    confidence_set = tuple(label for label, p in zip(labels, pvalues) if not at_most(p, alpha))
    beyond_reach, points_other_way = [], False
    if not at_most(both.pvalue, alpha):
        beyond_reach = _turns_beyond_reach(as_given, alpha / len(sides))
        if len(sides) == 1:
            other_shape = max(rise_and_fall(as_given.towards(OTHER_SIDE[direction]), resampling))
            points_other_way = bool(at_most(other_shape.pvalue, alpha / 2))
    return dataclasses.replace(
        undecided,
        peak=labels[peak] if confidence_set else None,
        confidence_set=confidence_set,
        peak_pvalues=pvalues,
        rise_pvalue=rise.pvalue,
        fall_pvalue=fall.pvalue,
        pvalue=both.pvalue,
        pvalue_error=both.error,
        method=both.method,
        direction=direction,
        beyond_reach=tuple(labels[g] for g in beyond_reach),
        points_other_way=points_other_way,
    )


def _turns_beyond_reach(codes: Codes, level: float) -> list[int]:
    """A turn is hardest to show next to an end, so they are tried from each end until one is within reach."""
    inner, found = range(1, len(codes) - 1), set[int]()
    if codes.cells.min(axis=1).sum() >= _AMPLE_SIZE:
        return []
    for from_an_end in (inner, inner[::-1]):
        for peak in from_an_end:
            if peak in found or at_most(perfect_turn_pvalue(codes.cells, codes.block_weights, peak), level):
                break
            found.add(peak)
    return sorted(found)


def _join_trends(peaks: list[Tail], troughs: list[Tail]) -> None:
    """A peak at one end and a trough at the other are one hypothesis, so give both its one p-value."""
    for end, other in ((0, -1), (-1, 0)):
        peaks[end] = troughs[other] = min(peaks[end], troughs[other]).times(2)


def _mean_ranks(codes: Codes) -> list[float]:
    """Of each group. A rank is taken from the middle of its block, and divided by the block's size + 1."""
    counts = np.bincount(np.concatenate(codes.groups))
    sizes = codes.cells.sum(axis=1)[codes.block_of]
    through = counts.cumsum()
    before_block = np.maximum.accumulate(np.where(np.diff(codes.block_of, prepend=-1), through - counts, 0))
    net_wins = 2 * (through - before_block) - counts - sizes
    # Rounding must not decide between groups that are equally high.
    return [round(float((net_wins / (sizes + 1))[group].mean()), 12) for group in codes.groups]
