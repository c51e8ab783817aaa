"""A column of a power table: a statistic, a function or a search for a dose, with its settings."""

from __future__ import annotations

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from umbrella_jax._core.checks import (
    ALTERNATIVES,
    MAX_GROUPS,
    METHODS,
    Alternative,
    Method,
    check_choice,
    check_integer,
    check_probability,
)
from umbrella_jax._core.public import public
from umbrella_jax._designs.design import Design
from umbrella_jax._designs.distributions import Distribution
from umbrella_jax._statistics import MaxOf, Statistic
from umbrella_jax._statistics.custom import PaddedFunction, as_statistic
from umbrella_jax._statistics.dose_steps import Procedure

PowerMethod: TypeAlias = Method | Literal["size-adjusted"]
POWER_METHODS: tuple[PowerMethod, ...] = (*METHODS, "size-adjusted")


@public
@dataclass(frozen=True, repr=False)
class EffectiveDose:
    """`effective_dose` as a test to plan for. It succeeds when it names a lowest effective dose (LOEC).

    Pass it to `power`, `sample_size` or `detectable_effect`. Group 0 of a design is the control. A power
    table's `dose_frequencies` then tell how often each group was the LOEC.

    Args:
        procedure: "chen", "jonckheere" or "shirley", as in `effective_dose`.
        by: Count a success only if the LOEC is this group or a lower one. By default any dose counts.

    Examples:
        >>> from umbrella_jax import Design, power
        >>> table = power(Design(10, (0, 0, 1.5, 1.5)), EffectiveDose(by=2), n_simulations=2000)
        >>> round(float(table.dose_frequencies[0, 0, 2]), 1)
        0.9

    See Also:
        effective_dose: The procedures themselves, with their sources.
        power: The power of tests on designs.
    """

    procedure: Procedure = "chen"
    _: KW_ONLY
    by: int | None = None

    def __post_init__(self) -> None:
        check_choice("procedure", self.procedure, get_args(Procedure))
        if self.by is not None:
            vars(self).update(by=check_integer("by", self.by, most=MAX_GROUPS - 1))

    def __repr__(self) -> str:
        shown = [repr(self.procedure)] * (self.procedure != "chen") + [f"by={self.by}"] * bool(self.by)
        return f"EffectiveDose({', '.join(shown)})"


# The function is pure JAX, of `(values, sizes)`, and large under the alternative.
Test: TypeAlias = Statistic | PaddedFunction | EffectiveDose


class Settings(NamedTuple):
    alpha: float
    alternative: Alternative
    method: PowerMethod

    @classmethod
    def checked(cls, alpha: float, alternative: Alternative, method: PowerMethod) -> Settings:
        check_choice("alternative", alternative, ALTERNATIVES)
        check_choice("method", method, POWER_METHODS)
        return cls(check_probability("alpha", alpha), alternative, method)


@public
@dataclass(frozen=True, repr=False)
class Calibrated:
    """A test with settings of its own, so that one power table can compare levels, sides or methods.

    All columns of a table see the same draws, whatever their settings.

    Args:
        statistic: A statistic, a function or an `EffectiveDose`.
        alpha, alternative, method: As in `power`, whose own value holds for any that is left out.

    Examples:
        >>> from umbrella_jax import Design, MackWolfe, power
        >>> tests = [Calibrated(MackWolfe(peak=1), alpha=level) for level in (0.05, 0.01)]
        >>> power(Design(10, (0, 1, 0)), tests).power.round(1).tolist()
        [[0.8, 0.5]]

    See Also:
        power: Which takes it as a column.
        sample_size: Which takes it too.
    """

    statistic: Test
    _: KW_ONLY
    alpha: float | None = None
    alternative: Alternative | None = None
    method: PowerMethod | None = None

    def __post_init__(self) -> None:
        if isinstance(self.statistic, Calibrated):
            raise TypeError(f"`statistic={self.statistic!r}` has settings already. Give them all at once.")
        check_column(self.statistic)
        if self.alpha is not None:
            vars(self).update(alpha=check_probability("alpha", self.alpha))
        if self.alternative is not None:
            check_choice("alternative", self.alternative, ALTERNATIVES)
        if self.method is not None:
            check_choice("method", self.method, POWER_METHODS)

    def __repr__(self) -> str:
        shown = [self.alpha and f"alpha = {self.alpha:g}", self.alternative, self.method]
        return ", ".join([name_of_test(self.statistic), *filter(None, shown)])  # type: ignore[list-item]


Column: TypeAlias = Test | Calibrated


def check_column(column: object) -> Column:
    if isinstance(column, Calibrated | EffectiveDose) or (callable(column) and not isinstance(column, type)):
        return column
    if column is EffectiveDose:
        raise TypeError("`statistic` is the class EffectiveDose. Call it: `EffectiveDose()`.")
    return as_statistic(column)


def split_column(column: Column, table: Settings) -> tuple[Test, Settings]:
    """The test, and the table's settings with those of its own in their place."""
    if not isinstance(column, Calibrated):
        return column, table
    return column.statistic, Settings(
        column.alpha or table.alpha, column.alternative or table.alternative, column.method or table.method
    )


def name_of_test(test: Column | str) -> str:
    return test if isinstance(test, str) else getattr(test, "__name__", None) or repr(test)


def is_bare_function(test: Test) -> bool:
    return not isinstance(test, Statistic | EffectiveDose)


def follows_design(test: Test) -> bool:
    return isinstance(test, Statistic) and any(_named_peak(member) == "design" for member in test.members)


def peak_of_design(design: Design, alternative: Alternative) -> int:
    """The highest group, or for "less" the lowest. Of groups that tie for that, the middle one."""
    heights = list(design.locations)
    if len(set(heights)) == 1:
        # The effect, if there is one, then lies in the distributions or the scales.
        heights = [scale * _centre(errors) for scale, errors in zip(design.scales, design.distributions)]
    extreme = min(heights) if alternative == "less" else max(heights)
    tied = [group for group, height in enumerate(heights) if height == extreme]
    return tied[(len(tied) - 1) // 2]


def with_peak_in(test: Statistic, n_groups: int, design_peak: int | None) -> Statistic:
    """The statistic with `peak="last"` and `peak="design"` turned into positions."""
    positions = {"last": n_groups - 1, "design": design_peak}
    if not any(_named_peak(member) in positions for member in test.members):
        return test
    if test.is_combination:
        return MaxOf.of_members(with_peak_in(member, n_groups, design_peak) for member in test.members)
    return dataclasses.replace(test, peak=positions[_named_peak(test)])  # type: ignore[type-var]


def _named_peak(statistic: Statistic) -> str:
    return peak if isinstance(peak := getattr(statistic, "peak", None), str) else ""


def _centre(errors: Distribution) -> float:
    """The mean if discrete, since medians would tie, and else the median, which always exists."""
    atoms = errors.atoms()
    centre = errors.tail_quantiles(np.array([0.5]))[0][0] if atoms is None else np.dot(*atoms)
    return round(float(centre), 6)
