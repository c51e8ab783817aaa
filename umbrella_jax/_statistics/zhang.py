"""Distances between the isotonic distribution functions of neighbouring groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, namespace, rounding_slack
from umbrella_jax._core.checks import Label, check_choice
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .base import Evaluation, LimitFamily, Statistic, statistic_class
from .isotonic import FITS, Fit, umbrella_fit


@dataclass(frozen=True)
class FitDistances(Tally):
    """For each candidate peak, the largest distances along the walk.

    The first k - 1 rows are those between the fits of neighbouring groups. If the peak is to be estimated,
    a last row has the squared distance between the fit and the empirical distribution functions.
    """

    peak: int | None
    fit: Fit

    is_maximum: ClassVar[bool] = True
    is_per_group: ClassVar[bool] = False

    def term(self, step: Step) -> Float[Array, "row peak ..."]:
        peaks = np.arange(len(step.whole.own)) if self.peak is None else np.array([self.peak])
        fitted = umbrella_fit(step.after, step.whole, peaks, self.fit)
        gaps = namespace(fitted).abs(fitted[1:] - fitted[:-1])
        if self.peak is not None:
            return gaps
        empirical = xla.in_memory(step.after.own / step.whole.own)
        loss = xla.over("add", (fitted - empirical[:, None]) ** 2)
        return namespace(gaps).concatenate([gaps, loss[None]])

    def effort(self, n_groups: int) -> int:
        return (8 if self.peak is None else 4) * n_groups**2


@public
@statistic_class
class Zhang(Statistic):
    """Zhang's (2026) tests IRB and IRBU, on isotonic estimates of the distribution functions.

    Use it when the groups may be in umbrella order without being mere shifts of each other, as when only some
    individuals respond.

    The statistic is sqrt(N) times the sum, over neighbouring groups, of the largest distance between
    their estimates. With `peak=None` it is taken at the peak whose fit is closest to the empirical
    distribution functions (the last of them, if several are), and every resample estimates its own.
    The paper's calibration is `method="bootstrap"`. Its limit, for data without ties, is simulated.

    Args:
        peak: The label of the peak group, or None to estimate it.
        fit: "paper" follows Steps 1-3, which are ordered but not least squares. "least_squares" is.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, Zhang(peak=1))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (6.0, 0.0119)

    See Also:
        isotonic_cdfs: The estimates themselves.

    References:
        Zhang (2026), A non-parametric test of homogeneity for umbrella ordering alternative based on an
        isotonic estimators.
    """

    peak: Label = None
    fit: Fit = "paper"

    def __post_init__(self) -> None:
        check_choice("fit", self.fit, FITS)

    @property
    def estimates_peak(self) -> bool:
        return self.peak is None

    @property
    def limit(self) -> LimitFamily:
        return "isotonic"

    def by_ties(self, by_sizes: None, margins: Margins) -> Float[Array, "group #lane"]:
        return margins.sizes

    def tallies(
        self,
        sizes: Float[Array, "group #lane"],
    ) -> Wanted:
        return {FitDistances(self.peak, self.fit): None}

    def evaluate(
        self,
        totals: Totals,
        sizes: Float[Array, "group #lane"],
    ) -> Evaluation:
        distances = totals[FitDistances(self.peak, self.fit)]
        at_peaks = sizes.sum(axis=0) ** 0.5 * distances[: len(sizes) - 1].sum(axis=0)
        if not self.estimates_peak:
            return Evaluation(at_peaks[0], at_peaks[0])
        # The root of a loss is a distance between probabilities, so its rounding error is absolute.
        xp, distance = namespace(at_peaks), distances[-1] ** 0.5
        group = np.arange(len(sizes), dtype=np.int32)[:, None]
        closest = distance <= distance.min(axis=0) + rounding_slack(distance.dtype) / 4
        chosen = group == xp.where(closest, group, 0).max(axis=0)
        value = xp.where(chosen, at_peaks, 0).sum(axis=0)
        return Evaluation(value, value, chosen)

    def unit(
        self,
        sizes: Float[Array, "group #lane"],
    ) -> float:
        return max(1.0, len(sizes) / 8)
