"""Statistics with a normal limit at each peak, and the search for an unknown peak."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, reciprocal_root
from umbrella_jax._core.tally import Totals

from .base import Constants, Evaluation, Statistic
from .selections import Largest, Preferred, Selection, ZScores


class Moments(NamedTuple):
    """The null moments at each candidate peak."""

    mean: Float[Array, "peak #lane"]
    variance: Float[Array, "peak #lane"]
    sizes: Float[Array, "group #lane"]
    weights: Constants = None  # whatever else the statistic needs


class NormalStatistic(Statistic):
    """A sum over the walk for each candidate peak, standardised when the peak is to be estimated."""

    # Whether the known-peak statistic is reported as a z-score.
    standardised: ClassVar[bool] = False

    @property
    def estimates_peak(self) -> bool:
        return self.known_peak(2) is None

    def candidates(self, n_groups: int) -> Int[np.ndarray, " peak"]:
        """The peaks at which the statistic is computed: the known one, or every group."""
        peak = self.known_peak(n_groups)
        return np.arange(n_groups) if peak is None else np.array([peak])

    def deviations(self, totals: Totals, moments: Moments) -> Float[Array, "peak lane"]:
        """The statistic minus its mean. It must be linear in the totals, plus a constant."""
        raise NotImplementedError

    @property
    def has_preference(self) -> bool:
        return False

    def preference(self, totals: Totals, moments: Moments) -> Float[Array, "peak lane"] | None:
        """Values whose largest picks the peak, unless the largest z does."""
        return None

    def covariance(self, margins: Margins) -> Float[np.ndarray, "peak peak"]:
        """The null covariance of the deviations, for one lane on the host."""
        raise NotImplementedError

    def preference_covariances(self, margins: Margins) -> tuple[np.ndarray, np.ndarray] | None:
        """The covariances of `preference` with itself and with the deviations, if there is one."""
        return None

    def evaluate(self, totals: Totals, moments: Moments) -> Evaluation:
        preference = self.preference(totals, moments) if self.estimates_peak else None
        return self.of_deviations(self.deviations(totals, moments), preference, moments)

    def of_deviations(
        self,
        deviations: Float[Array, "peak lane"],
        preference: Float[Array, "peak lane"] | None,
        moments: Moments,
    ) -> Evaluation:
        z = deviations * reciprocal_root(moments.variance)
        if not self.estimates_peak:
            return Evaluation(z[0] if self.standardised else moments.mean[0] + deviations[0], z[0])
        if preference is None:
            return Largest(rows_are_peaks=True)([z], len(z))
        return Preferred()([z, preference], len(z))

    @property
    def selection(self) -> Selection:
        return Preferred() if self.estimates_peak and self.has_preference else Largest(self.estimates_peak)

    def z_scores(self, totals: Totals, moments: Moments) -> ZScores:
        z = self.deviations(totals, moments) * reciprocal_root(moments.variance)
        preference = self.preference(totals, moments) if self.estimates_peak else None
        return [z] if preference is None else [z, preference]

    def reported_scale(self, moments: Moments) -> tuple[ArrayOrNumber, ArrayOrNumber]:
        if self.estimates_peak or self.standardised:
            return 0.0, 1.0
        return moments.mean[0], moments.variance[0] ** 0.5

    def reported_moments(self, moments: Moments) -> tuple[Array, Array]:
        """The [lane] mean and variance on the scale of a known-peak statistic."""
        mean, variance = moments.mean[0], moments.variance[0]
        return (0 * mean, 1.0 * (variance > 0)) if self.standardised else (mean, variance)

    def unit(self, moments: Moments) -> ArrayOrNumber:
        return 1.0 if self.estimates_peak else self.reported_moments(moments)[1] ** 0.5
