"""What a statistic is, as data.

Exact routes, limits and theory read a statistic's form and never its class, so two statistics with the same
form get the same treatment. A statistic that has none of these forms is opaque, and can only be resampled.

A form has a *row* for each sum that the statistic may select: one for a known peak, and one for each group
if the peak is estimated. Its arrays end in the axes that follow the groups in the sizes it was made from.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrays import Array

# An elementwise function of u = R / (N + 1), for the pooled rank R.
ScoreFunction: TypeAlias = Callable[[Array], Array]
# What picks an estimated peak: its z-score, its unstandardised sum, or its group's rank sum against the rest.
PeakChoice: TypeAlias = Literal["largest z", "largest sum", "against the rest"]


class Subsamples(NamedTuple):
    """Goyal and Kumar's kernel, on the i-th of c from the lower group and the j-th of d from the upper."""

    c: int
    d: int
    i: int
    j: int


# "wins" is 1 if the upper group's observation is the larger, and 1/2 for a tie. "lead" is the amount by
# which its pooled mid-rank is the larger, if it is.
PairKernel: TypeAlias = Literal["wins", "lead"] | Subsamples


@dataclass(frozen=True, eq=False)
class PairForm:
    """Each row adds up, over pairs of groups, a weight times the kernel's sum over their observations.

    For `Subsamples` it is the kernel's mean and not its sum. The weight within a group is zero.
    """

    weights: Float[Array, "row lower upper *#lane"]
    kernel: PairKernel = "wins"
    # The peak of each row, if the weights are those of `umbrella_pairs`, which have quicker tallies.
    peaks: Int[np.ndarray, " row"] | None = None

    @classmethod
    def of_umbrellas(
        cls, sizes: Float[Array, "group *lane"], peaks: Int[np.ndarray, " row"], kernel: PairKernel = "wins"
    ) -> PairForm:
        return cls(with_lanes(umbrella_pairs(len(sizes), peaks), sizes), kernel, peaks)

    @property
    def umbrella_peak(self) -> int | None:
        """The peak, if this is one row with the z-score of Mack and Wolfe's count. For one lane."""
        if self.kernel != "wins" or len(self.weights) != 1:
            return None
        n_groups = self.weights.shape[1]
        weights = np.asarray(self.weights, dtype=np.float64).reshape(n_groups, n_groups)
        # The wins of two groups over each other add up to a constant, so only the difference matters.
        net, umbrellas = weights - weights.T, umbrella_pairs(n_groups, np.arange(n_groups))
        scale = abs(net).max()
        misfits = abs(net - scale * (umbrellas - umbrellas.swapaxes(1, 2))).max(axis=(1, 2))
        return int(misfits.argmin()) if misfits.min() < 1e-14 * scale else None


@dataclass(frozen=True, eq=False)
class ScoreForm:
    """Each row adds up, over the observations, a score for the group times a score for the rank."""

    group_scores: Float[Array, "row group *#lane"]
    function: ScoreFunction


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """The groups' sums of each of some rank scores, squared in the metric of their null covariance."""

    functions: tuple[ScoreFunction, ...]


Form: TypeAlias = PairForm | ScoreForm | QuadraticForm


def umbrella_pairs(n_groups: int, peaks: Int[np.ndarray, " row"]) -> Float[np.ndarray, "row lower upper"]:
    """1 where an umbrella with each peak puts the first group below the second, and otherwise 0."""
    return _umbrella_pairs(n_groups, tuple(peaks.tolist()))


@functools.lru_cache(maxsize=64)
def _umbrella_pairs(n_groups: int, peaks: tuple[int, ...]) -> Float[np.ndarray, "row lower upper"]:
    (lower, upper), peak = np.indices((n_groups, n_groups)), np.array(peaks)[:, None, None]
    pairs = 1.0 * (((lower < upper) & (upper <= peak)) | ((lower > upper) & (upper >= peak)))
    pairs.flags.writeable = False
    return pairs


def with_lanes(array: Array, sizes: Float[Array, "group *lane"]) -> Array:
    """`array` in the type of the sizes, and shared by all their lanes."""
    dtype = sizes.dtype if isinstance(array, np.ndarray) else jax.dtypes.canonicalize_dtype(sizes.dtype)
    return array.astype(dtype, copy=False).reshape(array.shape + (1,) * (sizes.ndim - 1))
