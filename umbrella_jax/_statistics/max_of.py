"""Several tests combined into one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NoReturn

from umbrella_jax._core.arrays import Numbers
from umbrella_jax._core.checks import BlockWeights, Label
from umbrella_jax._core.public import public

from .base import CensoredScores, Statistic, statistic_class
from .custom import PaddedFunction, as_statistic


@public
@statistic_class
class MaxOf(Statistic):
    """The most significant of several tests, calibrated as such.

    Use it when you cannot choose among tests in advance, for example because the tails are unknown.

    The statistic is the smallest of the members' p-values. Each resample gets the same treatment, on
    the resamples that the members share, so the level holds however the members are correlated.
    Results name the member that led, and take their peak from it.

    Args:
        statistics: The tests, as statistics or as functions of `(values, sizes)`.

    >>> from umbrella_jax import ChenWolfe, Shan, homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, MaxOf(ChenWolfe(), Shan()))
    >>> round(result.statistic, 3), round(result.pvalue, 4), result.peak
    (0.013, 0.0214, 1)

    See Also:
        power: Whether a combination gains over its members.

    References:
        Westfall and Young (1993), Resampling-Based Multiple Testing.
    """

    statistics: tuple[Statistic, ...]

    def __init__(self, *statistics: Statistic | PaddedFunction) -> None:
        if not statistics:
            raise ValueError("`MaxOf` needs at least one statistic, as in `MaxOf(ChenWolfe(), Shan())`.")
        members = (member for statistic in statistics for member in as_statistic(statistic).members)
        object.__setattr__(self, "statistics", tuple(dict.fromkeys(members)))
        if not all(member.tests_equal_groups for member in self.statistics):
            raise ValueError(
                "`Downturn()` tests another null hypothesis than equal groups, so it cannot be a member of "
                "`MaxOf`. Run it on its own."
            )

    @classmethod
    def of_members(cls, members: Iterable[Statistic]) -> MaxOf:
        """With equal members kept apart, so that each keeps its place in a result."""
        combined = object.__new__(cls)
        object.__setattr__(combined, "statistics", tuple(members))
        return combined

    def __call__(self, values: Numbers, sizes: Numbers) -> NoReturn:
        raise TypeError(
            "`MaxOf` compares p-values, which need resamples, so it is no function of one data set. "
            "Pass it to `homogeneity_test`, `screen` or `power`, or call its members."
        )

    def __repr__(self) -> str:
        return f"MaxOf({', '.join(map(repr, self.statistics))})"

    @property
    def members(self) -> tuple[Statistic, ...]:
        return self.statistics

    @property
    def is_combination(self) -> bool:
        return True

    @property
    def is_blocked(self) -> bool:
        return self.statistics[0].is_blocked

    @property
    def block_weights(self) -> BlockWeights:
        return self.statistics[0].block_weights

    @property
    def censored_scores(self) -> CensoredScores | None:
        kinds = {member.censored_scores for member in self.statistics}
        return kinds.pop() if len(kinds) == 1 else None

    @property
    def directional(self) -> bool:  # type: ignore[override]
        return any(member.directional for member in self.statistics)

    @property
    def estimates_peak(self) -> bool:
        return any(member.estimates_peak for member in self.statistics)

    @property
    def least_size(self) -> int:
        return max(member.least_size for member in self.statistics)

    def resolved(self, labels: Sequence[Label]) -> MaxOf:
        return MaxOf.of_members(member.resolved(labels) for member in self.statistics)
