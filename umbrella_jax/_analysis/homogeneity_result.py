"""The test of one data set, as fields, a report and a sentence."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from umbrella_jax._core.checks import Alternative, BlockWeights, Direction, Label, check_probability
from umbrella_jax._core.public import public
from umbrella_jax._inference import MethodUsed, at_most
from umbrella_jax._output import p_equals, pvalue_in_words, within_blocks
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.names import name_in_words, short_name
from umbrella_jax._statistics.wording import alternative_in_words

from .finding import NO_TEST, OTHER_SIDE, Finding, with_cautions

# The test itself has no level, so its report words its remarks for this one.
_USUAL_LEVEL = 0.05


@public
@dataclass(frozen=True, repr=False)
class HomogeneityResult(Finding):
    """What `homogeneity_test` found. A field that does not apply to the test is None.

    Attributes:
        test: The statistic that was asked for.
        alternative: As asked for.
        labels, sizes: The groups in the order used, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        method: "exact", "permutation", "bootstrap" or "asymptotic": the one that ran. Two groups may also get
            "saddlepoint" or "bound".
        statistic: For "less", that of the negated data. For `MaxOf`, the members' smallest p-value.
        pvalue, pvalue_error: The latter is the Monte Carlo or numerical standard error.
        n_resamples: Behind a Monte Carlo p-value.
        zscore, df: The standardised statistic, or the degrees of freedom of a chi-square or t.
        null_mean, null_variance: What the z-score of a known peak was standardised by.
        peak, tied_peaks: The label of the peak, known or estimated, and all that tie for it.
            An estimate is only the best fit. Whether the response turns there is for `locate_peak` to say.
        direction: "greater" or "less": the side that the statistic and the peak describe. A two-sided test
            with an estimated peak reports a trend as "greater", with the peak at its high end.
        leader: The member of a `MaxOf` with the smallest p-value.
        strict: Whether equal outcomes were left out of the tail, so that `pvalue` is not valid.
        n_blocks, block_weights: How many blocks there were, and how they were weighted.
        by_splitting: Whether `far_tail` estimated the p-value, beyond what the resamples could reach.
        least_pvalue: No arrangement of these values could give a smaller p-value. 0 where it is not known.
        points_other_way: Whether the test was one-sided, and the data clearly have the opposite shape.
        summary: The table of what was tested, a `GroupSummary`.

    See Also:
        homogeneity_test: Returns this, and has an example.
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
    df: float | None = None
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
    least_pvalue: float = field(default=0.0, compare=False)
    points_other_way: bool = False

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must know beside the p-value, at the level 0.05. The report includes them."""
        return self.cautions_at(_USUAL_LEVEL)

    def sentence(self, endpoint: str = "the response", alpha: float = 0.05) -> str:
        """The finding as a sentence for a paper, about the named endpoint and at the level `alpha`."""
        if math.isnan(self.pvalue):
            return NO_TEST
        is_shown = at_most(self.pvalue, alpha := check_probability("alpha", alpha))
        claim = f"{endpoint} differed among the groups"
        if not self.test.tests_equal_groups:
            claim = f"{endpoint} {'fell and then rose' if self.direction == 'less' else 'rose and then fell'}"
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        details = [
            name_in_words(self.test),
            *self._data_details(),
            *([sides] if self.test.directional else []),
            f"statistic {self.statistic:.4g}",
            f"N = {sum(self.sizes):,}{within_blocks(self.n_blocks)}",
            f"{self.method} {p_equals(self.pvalue, self.pvalue_error, self.method)}",
            *(["not valid, as it was counted with strict >"] if self.strict else []),
        ]
        sentence = (
            f"There was {'' if is_shown else 'no '}significant evidence that {claim} ({', '.join(details)})"
        )
        if not is_shown and self.test.directional and self.alternative != "two-sided":
            sought = alternative_in_words(self.test, self.alternative, self.labels)
            sentence += f"; the test looked only for evidence that {sought}"
        elif is_shown and self._has_estimated_peak and self._trend:
            sentence += f"; the best fit was a {self._trend} trend"
        elif is_shown and self._has_estimated_peak:
            sentence += (
                f"; the {self._extreme} was estimated at {self._peaks}, but this test does not show a turn"
            )
        if self.summary and self.summary.proportion is not None:
            shares = self._shares_in_words(self.summary.proportion.tolist())
            sentence += f". The proportions{self._of_which()} were {shares}"
        return with_cautions(f"{sentence}.", self.cautions_at(alpha))

    def cautions_at(self, alpha: float) -> tuple[str, ...]:
        """The `cautions` for another level."""
        if math.isnan(self.pvalue) or at_most(self.pvalue, alpha):
            return ()
        cautions = []
        if self.points_other_way and self.alternative != "two-sided":
            other = OTHER_SIDE[self.alternative]
            cautions.append(
                f'the data point the other way: for that shape, use the alternative "{other}" or "two-sided"'
            )
        if not at_most(self.least_pvalue, alpha):
            cautions.append(
                f"with these sizes and ties, no result could be significant at {alpha:g} "
                f"(p cannot be below {self.least_pvalue:.3g})"
            )
        return tuple(cautions)

    @property
    def _peaks(self) -> str:
        return " or ".join(map(str, self.tied_peaks))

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
            details.append(f"{self.df:.4g} df")
        if self.leader:
            details.append(f"the smallest p-value, from {short_name(self.leader)}")
        method = f"{self.method}, {self.n_resamples:,} resamples" if self.n_resamples else self.method
        if self.by_splitting:
            method = f"{self.method}, by multilevel splitting"
        if self.strict:
            method += "; counted with strict >, so not a valid p-value"
        lines = {
            "statistic": f"{self.statistic:.7g}" + (f" ({', '.join(details)})" if details else ""),
            "p-value": f"{pvalue_in_words(self.pvalue, self.pvalue_error, self.method)} ({method})",
        }
        if self.alternative == "two-sided" and self.direction and self.test.directional:
            lines["direction"] = self.direction
        if self._has_estimated_peak:
            lines[self._extreme] = f"{self._peaks} (estimated)"
            if not at_most(self.pvalue, _USUAL_LEVEL):
                lines["note"] = "that is only the best fit: at 0.05 the groups are not shown to differ"
            elif trend := self._trend:
                lines["note"] = f"a {self._extreme} at an end is a {trend} trend, with no turn"
            else:
                lines["note"] = (
                    "this test does not show a turn: a trend or a plateau can give the same result"
                )
        sought = alternative_in_words(self.test, self.alternative, self.labels)
        return self._headed(name_in_words(self.test), sought, lines)
