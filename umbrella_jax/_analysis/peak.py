"""Where the peak is, and whether there is really a downturn."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from umbrella_jax._core.checks import (
    ALTERNATIVES,
    BLOCK_WEIGHTS,
    Alternative,
    BlockWeights,
    Direction,
    Label,
    NanPolicy,
    Seed,
    check_choice,
    check_integer,
    check_probability,
    check_seed,
)
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._data.inputs.types import Blocks, ColumnName, Data, Groups, Order
from umbrella_jax._inference import Codes, Resampling, Tail, at_most, peak_tests, rise_and_fall
from umbrella_jax._output import (
    Json,
    Report,
    groups_in_words,
    headed_lines,
    jsonable,
    p_equals,
    percent,
    pvalue_in_words,
    within_blocks,
)
from umbrella_jax._statistics.blocks import blocks_in_words

_EXTREMES = {"greater": "peak", "less": "trough", "two-sided": "turning point"}


@public
@dataclass(frozen=True, repr=False)
class PeakResult(Report):
    """What `locate_peak` found. For a valley, read "trough" for "peak".

    Attributes:
        alternative, confidence_level: As asked for.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.
        peak: The label of the group with the largest of `peak_pvalues`; among equals, the largest mean rank.
        confidence_set: The labels that the data do not rule out as the peak. Empty if no umbrella fits.
        peak_pvalues: For each group, of the hypothesis that the peak is there.
        rise_pvalue: Of the hypothesis that the response never rises.
        fall_pvalue: Of the hypothesis that it never falls.
        pvalue: The larger of those two: of the hypothesis that the response is monotone, or flat.
        pvalue_error: Its Monte Carlo standard error, which is 0 unless it rests on resamples.
        method: How `pvalue` was found: "exact"; "asymptotic" for large groups; or "permutation" if the
            correction for ties needed resamples.
        direction: "greater" if `peak` is a peak, "less" if it is a trough.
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

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if self.direction is None:
            return "No test was made, since values are missing."
        is_shown = at_most(self.pvalue, 1 - self.confidence_level)
        turn = "rose and then fell" if self.direction == "greater" else "fell and then rose"
        sides = "two-sided, " if self.alternative == "two-sided" else ""
        members = ", ".join(map(str, self.confidence_set)) or "empty"
        return (
            f"There was {'' if is_shown else 'no '}significant evidence that {endpoint} {turn} "
            f"(rank test{within_blocks(self.n_blocks)} against any monotone response, {sides}"
            f"{p_equals(self.pvalue, self.pvalue_error, self.method)}); the {_EXTREMES[self.direction]} was "
            f"estimated at {self.peak} ({percent(self.confidence_level)} confidence set: {members})."
        )

    def _report(self) -> str:
        title = (
            f"Location of the {_EXTREMES[self.alternative]}, by Jonckheere-Terpstra tests of rises and falls"
        )
        lines: dict[str, object] = {
            "groups": groups_in_words(self.labels, self.sizes),
            "blocks": blocks_in_words(self.n_blocks, self.block_weights),
            "missing": self.n_missing,
        }
        if self.direction is None:
            return headed_lines(title, lines | {"p-value": "nan (values are missing)"})
        shape = {"greater": "umbrella", "less": "valley", "two-sided": "umbrella or valley"}[self.alternative]
        members = (
            ", ".join(map(str, self.confidence_set)) if self.confidence_set else f"empty: no {shape} fits"
        )
        return headed_lines(
            title,
            lines
            | {
                _EXTREMES[self.direction]: f"{self.peak} (estimated)",
                f"{percent(self.confidence_level)} set": members,
                "rise": f"p = {self.rise_pvalue:.4g}, against a response that never rises",
                "fall": f"p = {self.fall_pvalue:.4g}, against a response that never falls",
                "p-value": f"{pvalue_in_words(self.pvalue, self.pvalue_error, self.method)} ({self.method}) "
                "for both, against any monotone response",
            },
        )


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
) -> PeakResult:
    """A confidence set for the peak, and a test that the response both rises and falls.

    Each group is tested as the peak: on the way out from it, the response must never rise. The evidence of
    a rise is the largest Jonckheere z-score over the next 2, 3, ... groups, referred to its own null.
    The groups not rejected form the set. A monotone response has its peak at an end, so a rise from the
    first group together with a fall to the last shows a downturn. That test is `Downturn()`.

    The groups must be independent, and ordered as whole distributions. With ties, each comparison is
    corrected for the ties of its own groups, so that other groups cannot distort it. With blocks, the
    groups must be ordered in the same way in every block, at whatever level the block lies.

    Args:
        data, groups, values, order, blocks, block_weights: As in `homogeneity_test`.
        alternative: "greater" for an umbrella's peak, "less" for a valley's trough, or "two-sided" for
            the turning point of either.
        confidence_level: The least chance that the set holds the true peak.
        n_resamples, seed: For coarse ties in groups that are too large to count exactly.
        nan_policy: "raise", "omit", or "propagate" for NaN p-values and a set of all groups.

    >>> result = locate_peak({"low": [1, 3, 2, 4], "mid": [9, 12, 10, 11], "high": [5, 8, 6, 7]})
    >>> result.confidence_set, round(result.pvalue, 4)
    (('mid',), 0.0233)
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("block_weights", block_weights, BLOCK_WEIGHTS)
    confidence_level = check_probability("confidence_level", confidence_level)
    resampling = Resampling(check_integer("n_resamples", n_resamples), check_seed(seed))
    samples = as_samples(
        data, groups=groups, values=values, order=order, blocks=blocks, nan_policy=nan_policy
    )
    labels = samples.labels
    undecided = PeakResult(
        alternative,
        confidence_level,
        labels,
        samples.sizes,
        samples.n_missing,
        None,
        labels,
        (math.nan,) * len(labels),
        n_blocks=samples.n_blocks,
        block_weights=block_weights if samples.n_blocks else None,
    )
    if samples.n_missing and nan_policy == "propagate":
        return undecided

    sides: tuple[Direction, ...] = ("greater", "less") if alternative == "two-sided" else (alternative,)
    as_given = Codes.of(samples, block_weights)
    codes = {side: as_given.towards(side) for side in sides}
    tests = {side: peak_tests(codes[side], resampling) for side in sides}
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
    return dataclasses.replace(
        undecided,
        peak=labels[peak],
        confidence_set=tuple(
            label for label, p in zip(labels, pvalues) if not at_most(p, 1 - confidence_level)
        ),
        peak_pvalues=pvalues,
        rise_pvalue=rise.pvalue,
        fall_pvalue=fall.pvalue,
        pvalue=both.pvalue,
        pvalue_error=both.error,
        method=both.method,
        direction=direction,
    )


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
