"""The null distribution of the smallest p-value among statistics that share their resamples."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber
from umbrella_jax._statistics import Statistic

from .base import MethodUsed, Null, at_most


def rounding_scales(statistic: Statistic, margins: Margins) -> Float[np.ndarray, "member 1"]:
    """Of each member, for one lane."""
    return np.array(
        [member.rounding_scale(margins, member.constants(margins)) for member in statistic.members]
    )


def upper_rows(values: np.ndarray, keep: int) -> np.ndarray:
    """The columns of [member, resample] values in which any member is among its `keep` largest."""
    if values.shape[1] <= keep:
        return values
    floors = np.partition(values, -keep, axis=1)[:, -keep, None]
    return values[:, (values >= floors).any(axis=0)]


def upper_quantiles(ordered: Float[np.ndarray, "member resample"], count: int) -> np.ndarray:
    """`Null.member_quantiles`, from each member's sorted values."""
    return ordered[:, -np.geomspace(1, ordered.shape[1], count if len(ordered) > 1 else 0).astype(int)]


class SmallestP(Null):
    """A p-value is handled as a count: the resamples at least as large in that member."""

    def __init__(self, values: np.ndarray, slack: Array, method: MethodUsed = "permutation") -> None:
        """From [member, resample] values, and the slack with which each is compared.

        For the "exact" method the resamples are all the arrangements.
        """
        self.method, self.ordered = method, np.sort(values, axis=1)
        counts = self.counts(values - slack)
        order = np.argsort(counts.min(axis=0), kind="stable")
        self._thresholds, self._counts = (values - slack)[:, order], counts[:, order]
        self.smallest = self._counts.min(axis=0)

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        """Against a sample this errs slightly upwards. `as_extreme` has the p-value that is exactly valid."""
        smallest, n = self.counts(np.asarray(x)).min(axis=0), len(self.smallest)
        return self._pvalues(smallest), self.noise(
            smallest, n
        ) / n if self.method != "exact" else 0.0 * smallest

    def critical_value(self, alpha: ArrayOrNumber) -> Float[np.ndarray, "member *level"]:
        pvalues = self._pvalues(np.arange(len(self.smallest)))
        n_rejected_counts = at_most(pvalues, np.asarray(alpha)[..., None]).sum(axis=-1)
        # A count below c means a value above the member's c-th largest.
        return np.hstack([np.full((len(self.ordered), 1), np.inf), self.ordered[:, ::-1]])[
            :, n_rejected_counts
        ]

    @property
    def least_pvalue(self) -> float:
        return float(self._pvalues(self.smallest[0])) if self.method == "exact" else 0.0

    def member_tails(self, x: Float[np.ndarray, "member n"]) -> Float[np.ndarray, "member n"]:
        is_sample = self.method != "exact"
        return (self.counts(x) + is_sample) / (len(self.smallest) + is_sample)

    def member_quantiles(self, count: int) -> Float[np.ndarray, "member quantile"]:
        return upper_quantiles(self.ordered, count)

    def _pvalues(self, smallest: Array) -> Array:
        """Of data sets with these smallest counts. Against a sample, each counts itself as well."""
        is_sample = self.method != "exact"
        return (self.at_most(smallest + is_sample) + is_sample) / (len(self.smallest) + is_sample)

    def counts(self, thresholds: np.ndarray) -> np.ndarray:
        """[member, n] resamples at or above each of the [member, n] thresholds."""
        return np.array([len(row) - np.searchsorted(row, t) for row, t in zip(self.ordered, thresholds)])

    def at_most(self, count: Array) -> Array:
        """Resamples whose smallest count is at most `count`."""
        return np.searchsorted(self.smallest, np.floor(count).astype(self.smallest.dtype), side="right")

    def noise(self, smallest: np.ndarray, n_resamples: int) -> np.ndarray:
        """About the standard error of `at_most(smallest)` from ranking the members on these same resamples.

        The count is itself uncertain. Where another member has a large step at that level, as one with the
        same null does, the whole step is in or out by chance. This errs high for very small samples.
        """
        deviation = np.sqrt(smallest * (1 - smallest / n_resamples))
        spreads = [
            (self.at_most(smallest + z * deviation) - self.at_most(smallest - z * deviation).clip(smallest))
            / (2 * z)
            for z in (1.5, 3)
        ]
        return np.max(spreads, axis=0)

    def as_extreme(self, observed: np.ndarray, smallest: np.ndarray) -> np.ndarray:
        """Resamples as extreme as each [member, n] observation, whose smallest count is `smallest`.

        The observation joins the resamples, which makes the p-value exactly valid. That adds one to its own
        counts and to those of the resamples beneath it, and so matters only to resamples one count away.
        """
        surely, possibly = self.at_most(smallest), self.at_most(smallest + 1)
        extreme = np.array(surely)
        for n in np.flatnonzero(possibly > surely):
            near = slice(surely[n], possibly[n])
            joined = self._counts[:, near] + (observed[:, n, None] >= self._thresholds[:, near])
            extreme[n] += np.count_nonzero(joined.min(axis=0) <= smallest[n] + 1)
        return extreme
