"""Statistics with a normal limit at each peak, and the search for an unknown peak."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, reciprocal_root
from umbrella_jax._core.tally import Totals

from .additive import Additive
from .base import Constants, Evaluation, LimitFamily
from .selections import Largest, Preferred, Selection, ZScores
from .tallies import net_wins_over_all


class Moments(NamedTuple):
    """The null moments at each candidate peak."""

    mean: Float[Array, "peak #lane"]
    variance: Float[Array, "peak #lane"]
    sizes: Float[Array, "group #lane"]
    weights: Constants = None  # whatever else the statistic needs
    # Of each group's net wins over all others, if those choose the peak.
    against_the_rest: Float[Array, "group #lane"] | None = None


class NormalStatistic(Additive):
    """A sum over the walk for each candidate peak, standardised when the peak is to be estimated."""

    # Whether the known-peak statistic is reported as a z-score.
    standardised: ClassVar[bool] = False

    @property
    def estimates_peak(self) -> bool:
        return self.known_peak(2) is None

    @property
    def has_several_rows(self) -> bool:
        return self.estimates_peak

    @property
    def limit(self) -> LimitFamily:
        return "joint normal" if self.has_several_rows else "normal"

    @property
    def changes_sign(self) -> bool:
        """Whether negating the data negates its tallies, and leaves its constants as they are."""
        return True

    def standardising(self, margins: Margins) -> Margins:
        """The margins that give its variance."""
        return margins if getattr(self, "tie_correction", True) else margins.without_ties()

    def candidates(self, n_groups: int) -> Int[np.ndarray, " peak"]:
        """The peaks at which the statistic is computed: the known one, or every group."""
        peak = self.known_peak(n_groups)
        return np.arange(n_groups) if peak is None else np.array([peak])

    def deviations(self, totals: Totals, moments: Moments) -> Float[Array, "peak lane"]:
        """The statistic minus its mean. It must be linear in the totals, plus a constant."""
        raise NotImplementedError

    def terms(self, totals: Totals, moments: Moments, factor: ArrayOrNumber) -> list[Array]:
        """The deviations, and then any sums that choose among them."""
        terms = [self.deviations(totals, moments)]
        if self.peak_choice == "against the rest":
            terms.append(net_wins_over_all(totals))
        return [factor * each for each in terms]

    def null_terms(self, moments: Moments, factor: ArrayOrNumber) -> Moments:
        mean, variance, sizes, _, of_wins = moments
        of_wins = None if of_wins is None else factor**2 * of_wins
        return Moments(factor * mean, factor**2 * variance, sizes, against_the_rest=of_wins)

    def z_of_sums(self, sums: list[Array], moments: Moments) -> ZScores:
        z = sums[0] * reciprocal_root(moments.variance)
        if moments.against_the_rest is not None:
            return [z, sums[1] * reciprocal_root(moments.against_the_rest)]
        return [z, sums[0]] if self.peak_choice == "largest sum" else [z]

    @property
    def selects(self) -> Selection:
        return Largest(self.estimates_peak) if self.peak_choice == "largest z" else Preferred()

    def of_sums(self, sums: list[Array], moments: Moments) -> Evaluation:
        selected = super().of_sums(sums, moments)
        if self.has_several_rows or self.standardised:
            return selected
        # By way of the z-score a count would not come out whole.
        return selected._replace(statistic=moments.mean[0] + sums[0][0])

    def standard_deviations(self, moments: Moments, factor: ArrayOrNumber) -> Float[np.ndarray, " variable"]:
        _, variance, _, _, of_wins = self.null_terms(moments, factor)
        of_preferences = [variance if of_wins is None else of_wins] if self.estimates_peak else []
        return np.sqrt(np.concatenate([variance, *of_preferences]).clip(0))[:, 0]

    def covariance(self, margins: Margins) -> Float[np.ndarray, "row row"]:
        """The null covariance of the deviations, for one lane on the host."""
        raise NotImplementedError

    def correlation_with_negated(self, margins: Margins) -> Float[np.ndarray, "row row"]:
        """Of its z-scores with those of the negated data, unless it `changes_sign`."""
        raise NotImplementedError

    def preference_covariances(self, margins: Margins) -> tuple[np.ndarray, np.ndarray] | None:
        """The covariances of what picks the peak, with itself and with the deviations, unless z picks it."""
        return (self.covariance(margins),) * 2 if self.peak_choice == "largest sum" else None

    def joint_covariance(self, margins: Margins) -> Float[np.ndarray, "variable variable"]:
        covariance = self.covariance(margins)
        scale = reciprocal_root(np.diag(covariance))
        correlation = covariance * scale * scale[:, None]
        if (given := self.preference_covariances(margins)) is None:
            return np.tile(correlation, (1 + self.estimates_peak,) * 2)
        variance = np.diag(given[0]).max()
        across = given[1] * scale / np.sqrt(variance)
        return np.block([[correlation, across.T], [across, given[0] / variance]])

    def null_moments(self, margins: Margins) -> tuple[float, float] | None:
        if self.has_several_rows:
            return None
        mean, variance = self.reported_moments(self.constants(margins))
        return float(mean[0]), float(variance[0])

    def reported_scale(self, moments: Moments) -> tuple[ArrayOrNumber, ArrayOrNumber]:
        if self.has_several_rows or self.standardised:
            return 0.0, 1.0
        return moments.mean[0], moments.variance[0] ** 0.5

    def reported_moments(self, moments: Moments) -> tuple[Array, Array]:
        """The [lane] mean and variance on the scale of a known-peak statistic."""
        mean, variance = moments.mean[0], moments.variance[0]
        return (0 * mean, 1.0 * (variance > 0)) if self.standardised else (mean, variance)

    def unit(self, moments: Moments) -> ArrayOrNumber:
        return 1.0 if self.has_several_rows else self.reported_moments(moments)[1] ** 0.5
