"""The lowest dose with an effect."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import (
    ALTERNATIVES,
    BLOCK_WEIGHTS,
    METHODS,
    Alternative,
    BlockWeights,
    Direction,
    Label,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_integer,
    check_probability,
    check_seed,
    warn,
)
from umbrella_jax._core.public import public
from umbrella_jax._data.inputs.samples import as_samples
from umbrella_jax._data.inputs.types import Blocks, ColumnName, Data, Groups, Order
from umbrella_jax._inference import (
    Codes,
    Resampling,
    Tail,
    at_most,
    rise_and_fall,
    run_step,
    stepped_down,
    zscores,
)
from umbrella_jax._inference.comparisons.reach import n_doses_beyond_reach
from umbrella_jax._output import (
    Json,
    TableReport,
    as_further_sentence,
    frozen,
    groups_in_words,
    headed_lines,
    jsonable,
    p_equals,
    pvalue_in_words,
    text_table,
    within_blocks,
)
from umbrella_jax._statistics import Jonckheere, Statistic
from umbrella_jax._statistics.blocks import blocks_in_words
from umbrella_jax._statistics.largest_z import EachAgainstEarlier, TopGroupsAgainstFirst

Procedure: TypeAlias = Literal["chen", "jonckheere", "shirley"]

_STATISTICS: dict[Procedure, Statistic] = {
    "chen": EachAgainstEarlier(),
    "jonckheere": Jonckheere(),
    "shirley": TopGroupsAgainstFirst(),
}
_NAMES = {
    "chen": "Chen's step-down test",
    "jonckheere": "the step-down Jonckheere-Terpstra test",
    "shirley": "the Shirley-Williams test",
}
_STATISTICS_IN_WORDS = {
    "chen": "the rank-sum z of the dose against all lower groups pooled",
    "jonckheere": "the z of a trend from the control to the dose",
    "shirley": "Shirley's statistic for the groups up to the dose",
}
_EFFECTS = {"greater": "raises", "less": "lowers", "two-sided": "raises or lowers"}
_EFFECTS_SEEN = {"greater": "raised", "less": "lowered", "two-sided": "raised or lowered"}
# A warning of a downturn costs little, so it needs less evidence than a finding would.
_DOWNTURN_WARNING_LEVEL = 0.1


@public
@dataclass(frozen=True, repr=False, eq=False)
class EffectiveDoseResult(TableReport):
    """What `effective_dose` found. Arrays have an entry per dose: each group after the control.

    Attributes:
        lowest_effective: The label of the lowest dose whose `pvalue` is at most `alpha` (the LOEC), or None.
        highest_without_effect: The group before it (the NOEC), which may be the control. If no dose is
            effective, the last. That an effect was not shown there does not mean that there is none.
        doses: The labels of the doses.
        statistic: The procedure's statistic at each dose, in `direction`.
        pvalue: Adjusted, of the hypothesis that no dose up to this one has an effect. It never rises with
            the dose, so after a downturn a small value does not show that this dose itself has an effect.
        pvalue_error: Its Monte Carlo or numerical standard error.
        unadjusted_pvalue: Of the same hypothesis, from the groups up to this dose alone.
        method: How each `pvalue` was found.
        direction: "greater" or "less": the side with the stronger evidence, for a two-sided test.
        procedure, alternative, alpha: As asked for.
        labels, sizes: The groups in the order used, control first, and how many values each had.
        n_missing: Values that `nan_policy` dropped.
        n_blocks, block_weights: How many blocks there were and how they were weighted, or None without any.
    """

    lowest_effective: Label | None
    highest_without_effect: Label | None
    doses: tuple[Label, ...]
    statistic: Float[np.ndarray, " dose"]
    pvalue: Float[np.ndarray, " dose"]
    pvalue_error: Float[np.ndarray, " dose"]
    unadjusted_pvalue: Float[np.ndarray, " dose"]
    method: tuple[str, ...]
    direction: Direction | None
    procedure: Procedure
    alternative: Alternative
    alpha: float
    labels: tuple[Label, ...]
    sizes: tuple[int, ...]
    n_missing: int
    n_blocks: int | None = None
    block_weights: BlockWeights | None = None

    @property
    def beyond_reach(self) -> tuple[Label, ...]:
        """The doses at which the groups are too small for any effect to be significant."""
        n_sides, is_chen = 1 + (self.alternative == "two-sided"), self.procedure == "chen"
        n = n_doses_beyond_reach(self.sizes, n_sides, self.alpha, needs_one_dose=is_chen)
        # A limit knows no least p-value, and resamples may miss it by chance.
        is_sure = "asymptotic" not in self.method[:n] and self.lowest_effective not in self.doses[:n]
        return self.doses[:n] if is_sure else ()

    def to_dict(self) -> dict[str, Json]:
        """The fields as plain values, ready for JSON."""
        return jsonable(vars(self))

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if self.direction is None:
            return "No test was made, since values are missing."
        return self._finding(endpoint) + as_further_sentence(self._caution())

    def _finding(self, endpoint: str) -> str:
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        test = f"{_NAMES[self.procedure]}{within_blocks(self.n_blocks)}, {sides}"
        shown = np.flatnonzero(at_most(self.pvalue, self.alpha))
        if not len(shown):
            return (
                f"No dose up to {self.doses[-1]} significantly {_EFFECTS_SEEN[self.alternative]} {endpoint} "
                f"at the {self.alpha:g} level ({test}, {self._p_equals(-1)})."
            )
        verb = _EFFECTS_SEEN[self.direction or self.alternative]
        below = f"the highest without a significant effect was {self.highest_without_effect}"
        if not shown[0]:
            below = "no lower dose was tested"
        elif self.highest_without_effect in self.beyond_reach:
            below = "a highest dose without an effect cannot be told"
        return (
            f"The lowest dose that {verb} {endpoint} was {self.lowest_effective} "
            f"({test}, adjusted {self._p_equals(shown[0])}); {below}."
        )

    def _caution(self) -> str:
        doses = " or ".join(map(str, self.beyond_reach))
        return doses and f"with so few values, no effect at {doses} could be significant"

    def _p_equals(self, dose: int) -> str:
        return p_equals(self.pvalue[dose], self.pvalue_error[dose], self.method[dose])

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        names = "statistic", "pvalue", "pvalue_error", "unadjusted_pvalue", "method"
        return {"dose": self.doses} | {name: getattr(self, name) for name in names}

    def _report(self) -> str:
        title = f"Lowest effective dose, by {_NAMES[self.procedure]}"
        lines: dict[str, object] = {
            "alternative": f"some dose {_EFFECTS[self.alternative]} the response",
            "groups": groups_in_words(self.labels, self.sizes),
            "blocks": blocks_in_words(self.n_blocks, self.block_weights),
            "missing": self.n_missing,
        }
        if self.direction is None:
            return headed_lines(title, lines | {"p-value": "nan (values are missing)"})
        lowest = "no dose" if self.lowest_effective is None else self.lowest_effective
        lines["LOEC"] = f"{lowest} (the lowest dose with a significant effect at {self.alpha:g})"
        lines["NOEC"] = f"{self.highest_without_effect} (the highest group before any significant effect)"
        if self.highest_without_effect in self.beyond_reach:
            lines["NOEC"] = f"cannot be told, as {self.highest_without_effect} could not have shown an effect"
        lines["caution"] = self._caution()
        if self.alternative == "two-sided":
            effect = _EFFECTS[self.direction]
            lines["direction"] = (
                f"{self.direction}: the stronger evidence is that a dose {effect} the response"
            )
        sign = "Its sign is turned, so that a fall is positive.\n" if self.direction == "less" else ""
        pvalues = map(pvalue_in_words, self.pvalue, self.pvalue_error, self.method)
        rows = zip(self.doses, (f"{z:.3f}" for z in self.statistic), pvalues, self.method)
        return "\n\n".join(
            [
                headed_lines(title, lines),
                text_table(["dose", "statistic", "p-value", "method"], rows),
                f"The statistic is {_STATISTICS_IN_WORDS[self.procedure]}.\n{sign}"
                'The p-value is adjusted, and tests "no dose up to this one has an effect".',
            ]
        )


class _OneSided(NamedTuple):
    statistics: list[float]
    unadjusted: list[Tail]
    adjusted: list[Tail]


def effective_dose(
    data: Data,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    blocks: Blocks | None = None,
    block_weights: BlockWeights = "van-elteren",
    procedure: Procedure = "chen",
    alternative: Alternative = "greater",
    alpha: float = 0.05,
    method: Method = "auto",
    n_resamples: int = 9999,
    seed: Seed = 0,
    nan_policy: NanPolicy = "raise",
) -> EffectiveDoseResult:
    """The lowest dose that differs from the control, which is the first group.

    From the top dose down, each step tests that all groups up to that dose are equal, by permuting those
    groups alone. The procedure stops at the first step that is not significant. So the chance of naming
    a dose below the lowest that truly has an effect is at most `alpha`, whatever the higher doses do.

    Args:
        data, groups, values, order, blocks, block_weights: As in `homogeneity_test`.
        method, n_resamples, seed: For each step, as there.
        procedure: "chen" takes the largest rank-sum z of a dose against all lower groups pooled, and keeps
            its power if the response turns down. "jonckheere" and "shirley" (Shirley-Williams) look for a
            monotone response, and warn if the data turn down.
        alternative: "greater" if an effect raises the response, "less" if it lowers it, or "two-sided",
            which runs both and doubles the smaller p-value.
        alpha: The familywise error rate.
        nan_policy: "raise", "omit", or "propagate" for NaN p-values and no doses named.

    >>> result = effective_dose({0: [1, 4, 6], 1: [2, 3, 5], 10: [10, 11, 12], 100: [0, 7, 8]})
    >>> result.lowest_effective, result.highest_without_effect
    (10, 1)
    """
    check_choice("procedure", procedure, get_args(Procedure))
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("block_weights", block_weights, BLOCK_WEIGHTS)
    check_choice("method", method, METHODS)
    alpha = check_probability("alpha", alpha)
    resampling = Resampling(check_integer("n_resamples", n_resamples), check_seed(seed))
    samples = as_samples(
        data, groups=groups, values=values, order=order, blocks=blocks, nan_policy=nan_policy
    )
    labels, n_doses = samples.labels, len(samples.labels) - 1

    direction, lowest, highest = None, None, None
    if samples.n_missing and nan_policy == "propagate":
        undecided = [Tail(math.nan, math.nan, "none")] * n_doses
        found = _OneSided([math.nan] * n_doses, undecided, undecided)
    else:
        sides: tuple[Direction, ...] = ("greater", "less") if alternative == "two-sided" else (alternative,)
        codes = Codes.of(samples, block_weights)
        by_side = {s: _step_down(procedure, codes.towards(s), method, resampling) for s in sides}
        direction, found = _either_side(by_side, alpha)
        # P-values never rise with the dose, so the doses without a significant effect come first.
        n_without = sum(not at_most(tail.pvalue, alpha) for tail in found.adjusted)
        lowest, highest = labels[n_without + 1] if n_without < n_doses else None, labels[n_without]
    return EffectiveDoseResult(
        lowest_effective=lowest,
        highest_without_effect=highest,
        doses=labels[1:],
        statistic=frozen(found.statistics),
        pvalue=frozen([tail.pvalue for tail in found.adjusted]),
        pvalue_error=frozen([tail.error for tail in found.adjusted]),
        unadjusted_pvalue=frozen([tail.pvalue for tail in found.unadjusted]),
        method=tuple(tail.method for tail in found.adjusted),
        direction=direction,
        procedure=procedure,
        alternative=alternative,
        alpha=alpha,
        labels=labels,
        sizes=samples.sizes,
        n_missing=samples.n_missing,
        n_blocks=samples.n_blocks,
        block_weights=block_weights if samples.n_blocks else None,
    )


def _step_down(procedure: Procedure, groups: Codes, method: Method, resampling: Resampling) -> _OneSided:
    statistic = _STATISTICS[procedure]
    steps = [run_step(statistic, groups[: top + 1], method, resampling) for top in range(1, len(groups))]
    tails, statistics = [step.tail for step in steps], [step.score for step in steps]
    if isinstance(statistic, EachAgainstEarlier):
        statistics = zscores(statistic, groups).tolist()
    elif (downturn := max(rise_and_fall(groups, resampling)).pvalue) <= _DOWNTURN_WARNING_LEVEL:
        warn(
            f"The response turns back at the high doses (p = {downturn:.2g} for a downturn), but "
            f'{_NAMES[procedure]} assumes that it does not, and may miss an effect. Use `procedure="chen"`.'
        )
    return _OneSided(statistics, tails, stepped_down(tails[::-1])[::-1])


def _either_side(by_side: dict[Direction, _OneSided], alpha: float) -> tuple[Direction, _OneSided]:
    """The smaller p-values times the number of sides, and the side that shows an effect first."""

    def joined(tails: list[list[Tail]]) -> list[Tail]:
        return [min(of_dose).times(len(by_side)) for of_dose in zip(*tails)]

    adjusted = joined([side.adjusted for side in by_side.values()])
    dose = next((d for d, tail in enumerate(adjusted) if at_most(tail.pvalue, alpha)), -1)
    direction = min(by_side, key=lambda side: by_side[side].adjusted[dose])
    unadjusted = joined([side.unadjusted for side in by_side.values()])
    return direction, _OneSided(by_side[direction].statistics, unadjusted, adjusted)
