"""A two-sided test with an estimated peak, as one statistic with a null distribution of its own.

Doubling the smaller one-sided p-value would count every trend twice, since a rise is both a peak at the
last group and a trough at the first.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace
from umbrella_jax._core.checks import Alternative, BlockWeights
from umbrella_jax._core.tally import Counts, Step, Tally, Totals, Wanted

from .additive import Additive, Terms
from .base import Constants, Derived, Evaluation, LimitFamily, Statistic, statistic_class
from .max_of import MaxOf
from .normal import NormalStatistic
from .selections import EitherWay, Selection, ZScores, larger_of


def for_alternative(statistic: Statistic, alternative: Alternative) -> Statistic:
    """What a verb must compute for a resolved statistic. Pass the result to `directions`."""
    if alternative != "two-sided" or not statistic.directional:
        return statistic
    if not statistic.estimates_peak and statistic.limit != "joint normal":
        return statistic.in_both_directions() or statistic
    if any(member.user_function is not None and member.directional for member in statistic.members):
        return statistic  # a user's function is not known to give comparable values in the two directions
    if statistic.is_combination:
        return MaxOf.of_members(EitherDirection(m) if m.directional else m for m in statistic.members)
    return EitherDirection(statistic)


@dataclass(frozen=True)
class OfNegated(Tally):
    """A tally of the negated data, from the same walk: what lies above a run there lies below it here."""

    tally: Tally

    def term(self, step: Step) -> Array:
        def rest(counts: Counts) -> Counts:
            return Counts(*(whole - part for whole, part in zip(step.whole, counts)))

        return self.tally.term(step._replace(before=rest(step.after), after=rest(step.before)))

    def __post_init__(self) -> None:
        for name in ("is_maximum", "is_never_negative", "is_per_group", "is_light"):
            object.__setattr__(self, name, getattr(self.tally, name))

    def groups(self, n_groups: int) -> range:
        return self.tally.groups(n_groups)

    def general(self) -> OfNegated:
        return OfNegated(self.tally.general())

    def total_bound(self, rows: int) -> int | None:
        return self.tally.total_bound(rows)

    def term_bound(self, rows: int, untied: bool) -> int | None:
        return self.tally.term_bound(rows, untied)

    def effort(self, n_groups: int) -> int:
        return self.tally.effort(n_groups)


class _BothWays(NamedTuple):
    of_data: Constants
    of_negated: Constants | None  # None for a statistic that changes sign
    # For each tally of the negated data, its scores in the order of the data themselves.
    scores: list[Float[Array, "score position #lane"] | None]

    @property
    def distinct(self) -> list[Constants]:
        return [self.of_data] if self.of_negated is None else [self.of_data, self.of_negated]


@statistic_class
class EitherDirection(Derived, Additive):
    """The larger of a statistic's scores on the data and on the negated data.

    A trough at one end is reported as a peak at the other, so that a trend has one description.
    """

    statistic: Statistic

    # It looks both ways itself, so `alternative` has nothing to add.
    directional = False

    def __repr__(self) -> str:
        return f"two-sided {self.statistic}"

    @property
    def looks_both_ways(self) -> bool:
        return True

    @property
    def limit(self) -> LimitFamily | None:
        if isinstance(self.statistic, NormalStatistic):
            return "joint normal"
        return "isotonic" if self.statistic.limit == "isotonic" else None

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "variable variable"]:
        assert isinstance(self.statistic, NormalStatistic)
        own = self.statistic.joint_covariance(margins)
        if self.statistic.changes_sign:
            return np.block([[own, -own], [-own, own]])
        across = np.tile(self.statistic.correlation_with_negated(margins), (1 + self.estimates_peak,) * 2)
        return np.block([[own, across], [across.T, self.statistic.joint_covariance(margins.negated())]])

    def by_sizes(self, sizes: Array, rows: int) -> Constants:
        return self.statistic.by_sizes(sizes, rows)

    def by_ties(self, by_sizes: Constants, margins: Margins) -> _BothWays:
        of_data = self.statistic.by_ties(by_sizes, margins)
        if isinstance(self.statistic, NormalStatistic) and self.statistic.changes_sign:
            return _BothWays(of_data, None, [])
        of_negated = self.statistic.by_ties(by_sizes, margins.negated())
        scores = [
            None if rows is None else namespace(rows).stack([*map(margins.reversed_rows, rows)])
            for rows in self.statistic.tallies(of_negated).values()
        ]
        return _BothWays(of_data, of_negated, scores)

    def tallies(self, constants: _BothWays) -> Wanted:
        wanted = dict(self.statistic.tallies(constants.of_data))
        if constants.of_negated is not None:
            wanted.update(zip(map(OfNegated, self.statistic.tallies(constants.of_negated)), constants.scores))
        return wanted

    def evaluate(self, totals: Totals, constants: _BothWays) -> Evaluation:
        peak = self.statistic.evaluate(totals, constants.of_data)
        return larger_of(peak, self.statistic.evaluate(*self._of_negated_data(totals, constants)))

    @property
    def is_additive(self) -> bool:
        return self.statistic.is_additive

    def block_factor(self, constants: _BothWays, margins: Margins, weights: BlockWeights) -> Constants:
        return [self._additive.block_factor(own, margins, weights) for own in constants.distinct]

    def terms(self, totals: Totals, constants: _BothWays, factor: Constants) -> Terms:
        """Those of the data, and then, unless they just change sign, those of the negated data."""
        return list(map(self._additive.terms, (totals, negated_totals(totals)), constants.distinct, factor))

    def null_terms(self, constants: _BothWays, factor: Constants) -> Constants:
        return list(map(self._additive.null_terms, constants.distinct, factor))

    def standardiser(self, null_sums: Constants) -> Constants:
        return list(map(self._additive.standardiser, null_sums))

    def of_sums(self, sums: Terms, standardiser: Constants) -> Evaluation:
        of_negated = sums[1] if len(sums) > 1 else jax.tree.map(lambda x: -x, sums[0])
        peak = self._additive.of_sums(sums[0], standardiser[0])
        return larger_of(peak, self._additive.of_sums(of_negated, standardiser[-1]))

    def standard_deviations(self, constants: _BothWays, factor: Constants) -> Float[np.ndarray, " variable"]:
        each = list(map(self._additive.standard_deviations, constants.distinct, factor))
        return np.concatenate([each[0], each[-1]])

    @property
    def _additive(self) -> Additive:
        assert isinstance(self.statistic, Additive)
        return self.statistic

    @property
    def selection(self) -> Selection | None:
        return self.statistic.selection and EitherWay(self.statistic.selection)

    def z_scores(self, totals: Totals, constants: _BothWays) -> ZScores:
        of_data = self.statistic.z_scores(totals, constants.of_data)
        return [*of_data, *self.statistic.z_scores(*self._of_negated_data(totals, constants))]

    def rounding_scale(self, margins: Margins, constants: _BothWays) -> Array:
        if not self.statistic.is_one_sum:
            return self.statistic.rounding_scale(margins, constants.of_data)
        return margins.total**0.5  # that of a z-score

    def _of_negated_data(self, totals: Totals, constants: _BothWays) -> tuple[Totals, Constants]:
        if constants.of_negated is None:
            negated = {tally: -totals[tally] for tally in self.statistic.tallies(constants.of_data)}
            return negated, constants.of_data
        return negated_totals(totals), constants.of_negated


def negated_totals(totals: Totals) -> Totals:
    return {tally.tally: total for tally, total in totals.items() if isinstance(tally, OfNegated)}
