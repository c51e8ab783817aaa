"""The lowest dose with an effect, as fields, a report and a sentence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import Alternative, BlockWeights, Direction, Label
from umbrella_jax._core.public import public
from umbrella_jax._output import (
    TableReport,
    p_equals,
    pvalue_in_words,
    rounded_percent,
    text_table,
    within_blocks,
)
from umbrella_jax._statistics.dose_steps import Procedure

from .finding import NO_TEST, OTHER_SIDE, Finding, some_of, with_cautions

PROCEDURE_NAMES = {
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
_CHANGES = {"greater": "rise", "less": "fall"}


@public
@dataclass(frozen=True, repr=False, eq=False)
class EffectiveDoseResult(Finding, TableReport):
    """What `effective_dose` found. Arrays have an entry per dose: each group after the control.

    Attributes:
        lowest_effective: The label of the lowest dose whose `pvalue` is at most `alpha` (the LOEC), or None.
        highest_without_effect: The group before it (the NOEC), which may be the control. If no dose is
            effective, the last. That an effect was not shown there does not mean that there is none.
            None if it cannot be told: that group could not have shown an effect, or the only effect found
            is on the other side.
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
        opposite_effective: The lowest dose with an effect on the other side of the control, or None.
        set_aside: Lower doses that the steps above them left out, since the dose which the published
            procedure names was not shown to differ from the control itself.
        is_unconfirmed: Whether `lowest_effective` stands out only with the help of lower doses that lie a
            little on the other side of the control.
        beyond_reach: The doses at which the groups are too small for any effect to be significant.
        least_pvalue: No data of these sizes could give a dose a smaller p-value.
        not_compared: The doses that share no block with the control.
        turns_back: Whether the response turns back, although the procedure assumes that it does not.
        summary: The table of what was tested, a `GroupSummary`.

    See Also:
        effective_dose: Returns this, and has an example.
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
    opposite_effective: Label | None = None
    set_aside: tuple[Label, ...] = ()
    is_unconfirmed: bool = False
    beyond_reach: tuple[Label, ...] = ()
    least_pvalue: Float[np.ndarray, " dose"] | None = None
    not_compared: tuple[Label, ...] = ()
    turns_back: bool = False

    @property
    def cautions(self) -> tuple[str, ...]:
        """What a reader must know beside the p-values. The report and the sentence include them."""
        if self.direction is None:
            return ()
        cautions, control, other = [], self.labels[0], OTHER_SIDE[self.direction]
        if self.opposite_effective is not None:
            found = f"the response was {_EFFECTS_SEEN[other]} at {self.opposite_effective}"
            cautions.append(
                f"on the other side, {found}"
                if self.alternative == "two-sided"
                else f"only a {_CHANGES[self.direction]} was sought, but {found}: "
                f'for a {_CHANGES[other]}, use the alternative "{other}" or "two-sided"'
            )
        if self.is_unconfirmed:
            cautions.append(
                f"compared with {control} alone, {self.lowest_effective} shows no significant "
                f"{_CHANGES[self.direction]}: the finding rests on lower doses, which lie on the other side"
            )
        if self.turns_back:
            cautions.append("the response turns back at the high doses, so this procedure may miss an effect")
        if self.not_compared:
            cautions.append(
                f"no block holds {control} together with {some_of(self.not_compared, 'or')}, so "
                "they were not compared"
            )
        if self.beyond_reach and self.least_pvalue is not None:
            least = self.least_pvalue[self.doses.index(self.beyond_reach[-1])]
            cautions.append(
                f"{self._too_few()}, no effect at {some_of(self.beyond_reach, 'or')} could be significant "
                f"(p cannot be below {least:.3g})"
            )
        return tuple(cautions)

    def sentence(self, endpoint: str = "the response") -> str:
        """The finding as a sentence for a paper, about the named endpoint."""
        if self.direction is None:
            return NO_TEST
        sides = "two-sided" if self.alternative == "two-sided" else "one-sided"
        details = [
            f"{PROCEDURE_NAMES[self.procedure]}{within_blocks(self.n_blocks)}",
            *self._data_details(),
            sides,
        ]
        if self.set_aside:
            details.append(f"with {some_of(self.set_aside, 'and')} set aside for the higher doses")
        test = ", ".join(details)
        if self.lowest_effective is None:
            compared = [dose for dose in self.doses if dose not in self.not_compared] or self.doses
            return with_cautions(
                f"No dose up to {compared[-1]} significantly {_EFFECTS_SEEN[self.alternative]} {endpoint} "
                f"at the {self.alpha:g} level ({test}, {self._p_equals(-1)}).",
                self.cautions,
            )
        dose = self.doses.index(self.lowest_effective)
        effect = "effect" if self.opposite_effective is None else _CHANGES[self.direction]
        below = f"the highest below it without a significant {effect} was {self.highest_without_effect}"
        if dose == 0:
            below = "no lower dose was tested"
        elif self.highest_without_effect is None:
            below = "a highest dose without an effect cannot be told"
        # Over unequal blocks, the overall proportions are not what was compared.
        if self.summary and (shares := self.summary.proportion) is not None and not self.n_blocks:
            own, control = rounded_percent(shares[dose + 1]), rounded_percent(shares[0])
            test = f"{own}{self._of_which()} against {control} at {self.labels[0]}; {test}"
        return with_cautions(
            f"The lowest dose that {_EFFECTS_SEEN[self.direction]} {endpoint} was {self.lowest_effective} "
            f"({test}, adjusted {self._p_equals(dose)}); {below}.",
            self.cautions,
        )

    def _p_equals(self, dose: int) -> str:
        return p_equals(self.pvalue[dose], self.pvalue_error[dose], self.method[dose])

    def _columns(self) -> dict[str, Sequence[object] | np.ndarray]:
        names = "statistic", "pvalue", "pvalue_error", "unadjusted_pvalue", "method"
        columns = {"dose": self.doses} | {name: getattr(self, name) for name in names}
        if self.cautions:
            columns["caution"] = ["; ".join(self.cautions)] * len(self.doses)
        return columns

    def _report(self) -> str:
        title = f"Lowest effective dose, by {PROCEDURE_NAMES[self.procedure]}"
        sought = f"some dose {_EFFECTS[self.alternative]} the response"
        if self.direction is None:
            return self._headed(title, sought, {"p-value": "nan (values are missing)"})
        lowest = "no dose" if self.lowest_effective is None else self.lowest_effective
        change = _CHANGES[self.direction]
        if self.alternative == "two-sided":
            change = "effect"
        lines = {
            "LOEC": f"{lowest} (the lowest dose with a significant {change} at {self.alpha:g})",
            "NOEC": "cannot be told: see the caution"
            if self.highest_without_effect is None
            else f"{self.highest_without_effect} (the highest group before any significant {change})",
        }
        if self.alternative == "two-sided" and self.lowest_effective is not None:
            lines["direction"] = (
                f"{self.direction}: the first evidence is that a dose {_EFFECTS[self.direction]} the response"
            )
        if self.set_aside:
            lines["set aside"] = (
                f"{some_of(self.set_aside, 'and')}, in the p-values of the higher doses, so that "
                "a dose is named "
                "only if it differs from the control itself"
            )
        sign = "Its sign is turned, so that a fall is positive.\n" if self.direction == "less" else ""
        pvalues = map(pvalue_in_words, self.pvalue, self.pvalue_error, self.method)
        rows = zip(self.doses, (f"{z:.3f}" for z in self.statistic), pvalues, self.method)
        return "\n\n".join(
            [
                self._headed(title, sought, lines),
                text_table(["dose", "statistic", "p-value", "method"], rows),
                f"The statistic is {_STATISTICS_IN_WORDS[self.procedure]}.\n{sign}"
                'The p-value is adjusted, and tests "no dose up to this one has an effect".',
            ]
        )
