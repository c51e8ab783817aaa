"""The lowest dose with an effect."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from umbrella_jax._core.checks import (
    METHODS,
    Alternative,
    BlockWeights,
    Method,
    NanPolicy,
    Seed,
    check_choice,
    check_probability,
    warn,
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
    Codes,
    Resampling,
    Tail,
    TwoSamples,
    at_most,
    rise_and_fall,
    run_step,
    run_steps,
    stepped_down,
    zscores,
)
from umbrella_jax._output import frozen
from umbrella_jax._statistics.dose_steps import CHECKS_POOL, OTHER_SIDE_Z, STEP_STATISTICS, Procedure
from umbrella_jax._statistics.largest_z import EachAgainstEarlier, PairsOfGroups

from .effective_dose_result import PROCEDURE_NAMES, EffectiveDoseResult
from .finding import OTHER_SIDE
from .question import Question
from .reach import least_dose_pvalues

# A warning of a downturn costs little, so it needs less evidence than a finding would.
_DOWNTURN_WARNING_LEVEL = 0.1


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
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> EffectiveDoseResult:
    """Find the lowest dose that differs from the control (the LOEC), and the dose before it (the NOEC).

    The control is the first group. From the top dose down, each step tests that all groups up to that dose
    are equal, and the procedure stops at the first step that is not significant. So the chance of naming a
    dose below the lowest that truly has an effect is at most `alpha`, whatever the higher doses do.

    Low doses that stimulate can make a mere return to the control's level look like a fall. So if the doses
    below the one found lie on the other side of the control, they are set aside and the steps are repeated.

    Args:
        data, groups, values, order, blocks, block_weights, units, unit_summary: As in `homogeneity_test`.
        censored, censoring: As there, if all censored values lie beyond all observed ones.
        method, n_resamples, seed: For each step, as there.
        procedure: "chen" takes the largest rank-sum z of a dose against all lower groups pooled, and keeps
            its power if the response turns down. "jonckheere" and "shirley" (Shirley-Williams) look for a
            monotone response, and warn if the data turn down.
        alternative: "greater" if an effect raises the response, "less" if it lowers it, or "two-sided",
            which runs both and doubles the smaller p-value.
        alpha: The familywise error rate.
        nan_policy: "raise", "omit", or "propagate" for NaN p-values and no doses named.

    Returns:
        An `EffectiveDoseResult`, with `lowest_effective`, `highest_without_effect`, a p-value for each dose,
        `cautions` and `sentence()`.

    >>> result = effective_dose({0: [1, 4, 6], 1: [2, 3, 5], 10: [10, 11, 12], 100: [0, 7, 8]})
    >>> result.lowest_effective, result.highest_without_effect
    (10, 1)

    See Also:
        pairwise: With a `control`, gives the size of each dose's effect.
        locate_peak: Tests for a downturn.

    References:
        Chen (1999), Biometrics 55, 1236-1240. Shirley (1977), Biometrics 33, 386-389. Williams (1986),
        Biometrics 42, 183-186.
    """
    check_choice("procedure", procedure, get_args(Procedure))
    check_choice("method", method, METHODS)
    alpha = check_probability("alpha", alpha)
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
    labels, sides = question.labels, question.sides
    doses, unknown = labels[1:], frozen([math.nan] * (len(labels) - 1))
    undecided = EffectiveDoseResult(
        lowest_effective=None,
        highest_without_effect=None,
        doses=doses,
        statistic=unknown,
        pvalue=unknown,
        pvalue_error=unknown,
        unadjusted_pvalue=unknown,
        method=("none",) * len(doses),
        direction=None,
        procedure=procedure,
        alternative=alternative,
        alpha=alpha,
        **question.shared_fields(),
    )
    if question.is_undecided:
        return undecided

    codes = question.codes(
        "The search for an effective dose",
        "Compare each dose with the control, by `pairwise` with `control=`.",
    )
    with Progress(None, " steps") as progress:
        search = _Search(procedure, method, question.resampling, alpha / len(sides), progress)
        by_side = {side: search.run(codes.towards(side)) for side in sides}
        adjusted = _either_side([side.adjusted for side in by_side.values()])
        lowest = _first_significant(adjusted, alpha)
        direction = min(sides, key=lambda side: by_side[side].adjusted[-1 if lowest is None else lowest - 1])
        found, other = by_side[direction], OTHER_SIDE[direction]
        opposite = by_side[other].clear_dose if other in by_side else search.clear_dose(codes.towards(other))
    turns_back = procedure != "chen" and any(
        _warn_of_downturn(procedure, codes.towards(side), question.resampling) for side in sides
    )

    least = np.minimum(1, len(sides) * least_dose_pvalues(codes.cells, needs_one_dose=procedure == "chen"))
    n_without = len(doses) if lowest is None else lowest - 1
    is_apart = codes.cells[:, 0] @ codes.cells[:, 1:] == 0
    # A limit knows no least p-value, and resamples may miss it by chance.
    beyond = [
        d
        for d in range(n_without)
        if not (at_most(least[d], alpha) or is_apart[d] or adjusted[d].method == "asymptotic")
    ]
    is_untold = n_without > 0 and (n_without - 1 in beyond or is_apart[n_without - 1])
    is_untold |= lowest is None and opposite is not None
    return dataclasses.replace(
        undecided,
        lowest_effective=None if lowest is None else labels[lowest],
        highest_without_effect=None if is_untold else labels[n_without],
        statistic=frozen(found.statistics),
        pvalue=frozen([tail.pvalue for tail in adjusted]),
        pvalue_error=frozen([tail.error for tail in adjusted]),
        unadjusted_pvalue=frozen(
            [tail.pvalue for tail in _either_side([side.unadjusted for side in by_side.values()])]
        ),
        method=tuple(tail.method for tail in adjusted),
        direction=direction,
        opposite_effective=None if opposite is None else labels[opposite],
        set_aside=doses[: found.n_set_aside],
        is_unconfirmed=found.is_unconfirmed,
        beyond_reach=tuple(doses[d] for d in beyond),
        least_pvalue=frozen(least),
        not_compared=tuple(doses[d] for d in np.flatnonzero(is_apart)),
        turns_back=turns_back,
    )


class _OneSided(NamedTuple):
    """The lists have an entry for each dose. A dose is numbered as a group, so the lowest is 1."""

    statistics: list[float]
    unadjusted: list[Tail]
    adjusted: list[Tail]
    dose: int | None
    n_set_aside: int = 0
    is_unconfirmed: bool = False

    @property
    def clear_dose(self) -> int | None:
        return None if self.is_unconfirmed else self.dose


@dataclass(frozen=True)
class _Search:
    """For the lowest dose that raises the response, at a one-sided level."""

    procedure: Procedure
    method: Method
    resampling: Resampling
    level: float
    progress: Progress

    def run(self, groups: Codes) -> _OneSided:
        published = self._step_down(groups)
        adjusted, dose, start = published.adjusted, published.dose, 1
        while dose is not None and dose > start:
            lower_z, own_z = _against_control(groups, range(start, dose), [dose])
            is_helped = self.procedure in CHECKS_POOL and lower_z < 0
            if own_z > 0 and not (is_helped and lower_z < -OTHER_SIDE_Z):
                alone = TwoSamples(groups[0, dose])
                if is_helped and not at_most(alone.test("greater", self.resampling).pvalue, self.level):
                    return published._replace(
                        adjusted=adjusted, dose=dose, n_set_aside=start - 1, is_unconfirmed=True
                    )
                break
            start = dose
            again = self._step_down(groups[[0, *range(start, len(groups))]]).adjusted
            adjusted = _from_the_top([*adjusted[: start - 1], *map(max, adjusted[start - 1 :], again)])
            dose = _first_significant(adjusted, self.level)
        if dose == published.dose:
            return published
        return published._replace(adjusted=adjusted, dose=dose, n_set_aside=start - 1)

    def clear_dose(self, groups: Codes) -> int | None:
        """The dose that `run` names without doubt. Most data show within one step that there is none."""
        if max(_against_control(groups, *([g] for g in range(1, len(groups))))) < OTHER_SIDE_Z:
            return None
        top = run_step(STEP_STATISTICS[self.procedure], groups, self.method, self.resampling)
        return self.run(groups).clear_dose if at_most(top.tail.pvalue, self.level) else None

    def _step_down(self, groups: Codes) -> _OneSided:
        """The procedure as it was published."""
        steps = run_steps(
            STEP_STATISTICS[self.procedure], groups, self.method, self.resampling, self.progress
        )
        tails, statistics = [step.tail for step in steps], [step.score for step in steps]
        if self.procedure == "chen":
            statistics = zscores(EachAgainstEarlier(), groups).tolist()
        adjusted = _from_the_top(tails)
        return _OneSided(statistics, tails, adjusted, _first_significant(adjusted, self.level))


def _against_control(groups: Codes, *pools: Sequence[int]) -> list[float]:
    """The rank-sum z of each pool of groups against the control."""
    pooled = [np.concatenate([groups.groups[g] for g in pool]) for pool in [[0], *pools]]
    pairs = PairsOfGroups(tuple((0, g) for g in range(1, len(pooled))), two_sided=False)
    return list(zscores(pairs, dataclasses.replace(groups, groups=pooled)))


def _from_the_top(tails: list[Tail]) -> list[Tail]:
    return stepped_down(tails[::-1])[::-1]


def _first_significant(adjusted: list[Tail], level: float) -> int | None:
    return next((dose for dose, tail in enumerate(adjusted, 1) if at_most(tail.pvalue, level)), None)


def _either_side(sides: list[list[Tail]]) -> list[Tail]:
    """For each dose, the smaller p-value times the number of sides."""
    return [min(of_dose).times(len(sides)) for of_dose in zip(*sides)]


def _warn_of_downturn(procedure: Procedure, groups: Codes, resampling: Resampling) -> bool:
    """Whether there was cause to warn."""
    if (downturn := max(rise_and_fall(groups, resampling)).pvalue) > _DOWNTURN_WARNING_LEVEL:
        return False
    warn(
        f"The response turns back at the high doses (p = {downturn:.2g} for a downturn), but "
        f"{PROCEDURE_NAMES[procedure]} assumes that it does not, and may miss an effect. Use "
        '`procedure="chen"`.'
    )
    return True
