"""The test of one data set."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float

from umbrella_jax._core.arrays import slack
from umbrella_jax._core.checks import (
    ALTERNATIVES,
    Alternative,
    BlockWeights,
    Direction,
    Label,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_flag,
    check_integer,
    check_probability,
    check_seed,
    warn_of_strict_count,
)
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._data.inputs.types import Blocks, ColumnName, Data, Groups, Order
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import (
    AUTO_SECONDS,
    METHODS_USED,
    MethodUsed,
    Observed,
    Schedule,
    at_most,
    check_method,
    combine,
    directions,
    find_pvalues,
    observe,
    refine_far_tails,
)
from umbrella_jax._output import (
    Json,
    Report,
    groups_in_words,
    headed_lines,
    jsonable,
    p_equals,
    pvalue_in_words,
)
from umbrella_jax._statistics import ChenWolfe, MaxOf, Statistic
from umbrella_jax._statistics.blocks import blocks_in_words, in_blocks, reported_moments
from umbrella_jax._statistics.custom import PaddedFunction, as_statistic
from umbrella_jax._statistics.downturn import Downturn
from umbrella_jax._statistics.either_direction import for_alternative
from umbrella_jax._statistics.names import name_in_words, short_name
from umbrella_jax._statistics.normal import NormalStatistic
from umbrella_jax._statistics.scores import ScoreStatistic
from umbrella_jax._statistics.wording import alternative_in_words


@public
@dataclass(frozen=True, repr=False)
class HomogeneityResult(Report):
    """What `homogeneity_test` found. A field that does not apply to the test is None.

    Attributes:
        test: The statistic that was asked for.
        alternative: As asked for.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        method: "exact", "permutation", "bootstrap" or "asymptotic": the one that ran.
        statistic: For "less", that of the negated data. For `MaxOf`, the members' smallest p-value.
        pvalue, pvalue_error: The latter is the Monte Carlo or numerical standard error.
        n_resamples: Behind a Monte Carlo p-value.
        zscore, df: The standardised statistic, or the degrees of freedom of a chi-square.
        null_mean, null_variance: What the z-score of a known peak was standardised by.
        peak: Its label, known or estimated; the first of `tied_peaks`, which lists all that tie for it.
        direction: "greater" or "less": the side that the statistic and the peak describe. A two-sided test
            with an estimated peak reports a trend as "greater", with the peak at its high end.
        leader: The member of a `MaxOf` with the smallest p-value.
        strict: Whether equal outcomes were left out of the tail, so that `pvalue` is not valid.
        n_blocks, block_weights: How many blocks there were, and how they were weighted.
        by_splitting: Whether `far_tail` estimated the p-value, beyond what the resamples could reach.
    """

    test: Statistic
    alternative: Alternative
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    method: MethodUsed
    statistic: float = math.nan
    pvalue: float = math.nan
    pvalue_error: float = math.nan
    n_resamples: int | None = None
    zscore: float | None = None
    df: int | None = None
    null_mean: float | None = None
    null_variance: float | None = None
    peak: Label | None = None
    tied_peaks: tuple[Label, ...] = ()
    direction: Direction | None = None
    leader: Statistic | None = None
    strict: bool = False
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None
    by_splitting: bool = False

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def sentence(self, endpoint: str = "the response", alpha: float = 0.05) -> str:
        """The finding as a sentence for a paper, about the named endpoint and at the level `alpha`."""
        if math.isnan(self.pvalue):
            return "No test was made, since values are missing."
        is_shown = at_most(self.pvalue, check_probability("alpha", alpha))
        claim = f"{endpoint} differed among the groups"
        if isinstance(self.test, Downturn):
            claim = f"{endpoint} {'fell and then rose' if self.direction == 'less' else 'rose and then fell'}"
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        details = [
            name_in_words(self.test),
            *([sides] if self.test.directional else []),
            f"statistic {self.statistic:.4g}",
            f"N = {sum(self.sizes):,}"
            + (f" in {self.n_blocks:,} blocks" if (self.n_blocks or 1) > 1 else ""),
            f"{self.method} {p_equals(self.pvalue, self.pvalue_error, self.method)}",
            *(["not valid, as it was counted with strict >"] if self.strict else []),
        ]
        sentence = (
            f"There was {'' if is_shown else 'no '}significant evidence that {claim} ({', '.join(details)})"
        )
        if not is_shown and self.test.directional and self.alternative != "two-sided":
            sought = alternative_in_words(self.test, self.alternative, self.labels)
            return f"{sentence}; the test looked only for evidence that {sought}."
        if not (is_shown and self._has_estimated_peak):
            return f"{sentence}."
        if trend := self._trend:
            return f"{sentence}; the best fit was a {trend} trend."
        return f"{sentence}; the {self._extreme} was estimated at {' or '.join(map(str, self.tied_peaks))}."

    @property
    def _has_estimated_peak(self) -> bool:
        return bool(self.tied_peaks) and (self.leader or self.test).estimates_peak

    @property
    def _extreme(self) -> str:
        return "trough" if self.direction == "less" else "peak"

    @property
    def _trend(self) -> str | None:
        """Whether an estimated peak at an end makes the response "rising" or "falling"."""
        if self.tied_peaks not in ((self.labels[0],), (self.labels[-1],)):
            return None
        is_last = self.tied_peaks == (self.labels[-1],)
        return "rising" if is_last == (self.direction != "less") else "falling"

    def _report(self) -> str:
        details = []
        if self.zscore is not None and self.zscore != self.statistic:
            details.append(f"z = {self.zscore:.4g}")
        if self.df is not None:
            details.append(f"{self.df} df")
        if self.leader:
            details.append(f"the smallest p-value, from {short_name(self.leader)}")
        method = f"{self.method}, {self.n_resamples:,} resamples" if self.n_resamples else self.method
        if self.by_splitting:
            method = f"{self.method}, by multilevel splitting"
        if self.strict:
            method += "; counted with strict >, so not a valid p-value"
        lines = {
            "alternative": alternative_in_words(self.test, self.alternative, self.labels),
            "groups": groups_in_words(self.labels, self.sizes),
            "blocks": blocks_in_words(self.n_blocks, self.block_weights),
            "missing": self.n_missing,
            "statistic": f"{self.statistic:.7g}" + (f" ({', '.join(details)})" if details else ""),
            "p-value": f"{pvalue_in_words(self.pvalue, self.pvalue_error, self.method)} ({method})",
        }
        if self.alternative == "two-sided" and self.direction and self.test.directional:
            lines["direction"] = self.direction
        if self._has_estimated_peak:
            lines[self._extreme] = " or ".join(map(str, self.tied_peaks)) + " (estimated)"
            if trend := self._trend:
                lines["note"] = f"a {self._extreme} at an end is a {trend} trend, with no turn"
        return headed_lines(name_in_words(self.test), lines)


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
) -> HomogeneityResult:
    """Test that all groups have one distribution.

    Args:
        data: A mapping or sequence of groups; values, with `groups`; or a data frame, with a column
            per group or with `groups` and `values` naming two of its columns.
        statistic: By default `ChenWolfe()`, for an umbrella whose peak is unknown. A bare function stands for
            `CustomStatistic(function)`.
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

    >>> result = homogeneity_test({"low": [1, 3, 2], "mid": [7, 9, 8], "high": [4, 6, 5]})
    >>> result.peak, round(result.pvalue, 4)
    ('mid', 0.0333)
    """
    test = ChenWolfe() if statistic is None else as_statistic(statistic)
    check_choice("alternative", alternative, ALTERNATIVES)
    n_resamples, seed = check_integer("n_resamples", n_resamples), check_seed(seed)
    if (strict := check_flag("strict", strict)) and isinstance(test, MaxOf):
        raise ValueError("`strict=True` does not apply to `MaxOf`. Pass one of its members.")
    if strict and isinstance(test, Downturn):
        raise ValueError("`strict=True` does not apply to `Downturn`. Leave it out.")
    if check_flag("far_tail", far_tail) and method in ("bootstrap", "asymptotic"):
        raise ValueError(f'`far_tail=True` needs permutations, and not `method="{method}"`. Leave one out.')
    samples = as_samples(
        data,
        blocks=blocks,
        groups=groups,
        values=values,
        order=order,
        nan_policy=nan_policy,
        order_matters=test.directional,
    )
    resolved, sizes = for_alternative(test.resolved(samples.labels), alternative), samples.sizes
    test.check_sizes(sizes)
    resolved = in_blocks(resolved, samples.block_sizes, block_weights)
    check_method(method, resolved, sum(sizes))
    undecided = HomogeneityResult(
        test, alternative, samples.labels, sizes, samples.n_missing, method, strict=strict
    )
    if samples.n_blocks:
        undecided = dataclasses.replace(undecided, n_blocks=samples.n_blocks, block_weights=block_weights)
    if samples.n_missing and nan_policy == "propagate":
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

    member, particulars = test.resolved(samples.labels).members[leader], dict[str, Json]()
    if isinstance(test, MaxOf):
        particulars["leader"] = test.members[leader]
    elif isinstance(member, NormalStatistic):
        particulars["zscore"] = float(observed.score[0, entry])
        margins = (arrangement.negated() if direction == "less" else arrangement).margins
        if moments := reported_moments(resolved, margins):
            particulars.update(null_mean=moments[0], null_variance=moments[1])
    elif isinstance(member, ScoreStatistic):
        particulars["df"] = int(observed.df[0, entry])
    return dataclasses.replace(
        undecided,
        method=METHODS_USED[results.method[entry]],
        statistic=float(combined.statistic[0]),
        pvalue=float(combined.pvalue[0]),
        pvalue_error=float(combined.error[0]),
        n_resamples=int(results.n_resamples[entry]) or None,
        peak=peaks[0] if peaks else None,
        tied_peaks=peaks,
        by_splitting=bool(is_split[entry]),
        direction=direction if member.directional else None,
        **particulars,
    )
