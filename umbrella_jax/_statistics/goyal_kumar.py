"""Weighted sums of sub-sample U-statistics between neighbouring groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from jaxtyping import Float

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, Numbers, column, namespace, reciprocal_root
from umbrella_jax._core.checks import BlockWeights, Label, check_choice, check_integer
from umbrella_jax._core.public import public
from umbrella_jax._core.tally import Step, Tally, Totals, Wanted

from .base import check_length, check_numbers, statistic_class
from .forms import PairForm, Subsamples, umbrella_pairs, with_lanes
from .linear import check_pattern, tents
from .normal import Moments, NormalStatistic
from .subsamples import at_least, chance_below, gain_in_at_least, projection_variance

# Larger sub-samples would take the scaled falling factorials out of float32's range.
MAX_SUBSAMPLE = 30
# Likewise for the squares of the weights.
_WEIGHT_RANGE = 1e-12, 1e12


@dataclass(frozen=True)
class NeighbourU(Tally):
    """U - 1 of each pair of neighbouring groups, with the later one (`rising`) or the earlier one on top."""

    c: int
    d: int
    i: int
    j: int
    rising: bool

    is_per_group: ClassVar[bool] = False

    def term(self, step: Step) -> Array:
        earlier, later = slice(None, -1), slice(1, None)
        beneath, on_top = (earlier, later) if self.rising else (later, earlier)
        # Each is a group's count before the run, after it, and in the whole sample.
        x, y = (
            [
                counts.through[groups] - counts.earlier[groups]
                for counts in (step.before, step.after, step.whole)
            ]
            for groups in (beneath, on_top)
        )

        def chance(x: list[Array], y: list[Array]) -> Array:
            # The j-th of d from y falls in this run, and the i-th of c from x short of it, ties halved.
            short = sum(at_least(self.i, self.c, seen, x[2]) for seen in x[:2]) / 2
            return namespace(y).multiply(gain_in_at_least(self.j, self.d, *y), short)

        def from_the_top(before: Array, after: Array, size: Array) -> list[Array]:
            return [size - after, size - before, size]

        # The second comparison, of the i-th and j-th largest, is the first one seen from the top.
        return chance(x, y) - chance(from_the_top(*x), from_the_top(*y))

    def effort(self, n_groups: int) -> int:
        return 2 * n_groups * (self.c + self.d)


@public
@statistic_class
class GoyalKumar(NormalStatistic):
    """Goyal and Kumar's (2018) tests T and V, on order statistics of sub-samples.

    Use it to suit an umbrella test to the tails of the errors: medians of sub-samples for heavy tails, and
    their extremes for light ones.

    For neighbouring groups, U is the chance that the i-th smallest of c observations from the lower
    group is below the j-th smallest of d from the group nearer the peak, plus the same for the i-th
    and j-th largest. Ties count half. The statistic is the weighted sum of the k - 1 values of U;
    with `peak=None`, its largest z-score over the peaks. z-scores use the paper's limit variance.
    c = d = 1 is Bhat's test, and medians of odd sub-samples give Patil's.

    Args:
        peak: The label of the peak group, or None to estimate it.
        c, d: The sizes of the two sub-samples.
        i, j: The order statistics compared, from 1 to c and from 1 to d.
        weights: "optimal" (T) maximises the efficacy against `pattern`. "equal" gives V. Or k - 1 numbers.
        pattern: The expected response of each group, for optimal weights. By default a tent at the peak.

    >>> from umbrella_jax import homogeneity_test
    >>> data = [[1, 2, 4], [7, 9, 8], [3, 6, 5]]
    >>> result = homogeneity_test(data, GoyalKumar(peak=1, c=2, d=2))
    >>> round(result.statistic, 3), round(result.pvalue, 4)
    (0.444, 0.031)

    See Also:
        best_subsamples: The most efficient c, d, i and j for given errors.

    References:
        Goyal and Kumar (2018), A general class of tests for testing homogeneity of location parameters
        against umbrella alternatives.
    """

    peak: Label = None
    c: int = 1
    d: int = 1
    i: int = 1
    j: int = 1
    weights: Literal["optimal", "equal"] | Numbers = "optimal"
    pattern: Numbers | None = None

    numeric_fields: ClassVar[tuple[str, ...]] = ("weights", "pattern")

    def __post_init__(self) -> None:
        for size, order in (("c", "i"), ("d", "j")):
            most = check_integer(size, getattr(self, size), most=MAX_SUBSAMPLE)
            vars(self).update({size: most, order: check_integer(order, getattr(self, order), most=most)})
        if isinstance(self.weights, str):
            check_choice("weights", self.weights, ("optimal", "equal"))
        else:
            object.__setattr__(self, "weights", check_numbers("weights", self.weights))
            if isinstance(self.weights, tuple) and not any(self.weights):
                raise ValueError("`weights` are all zero. At least one pair of groups must count.")
            _check_magnitude("weights", self.weights, lambda weights: np.abs(weights).max())
        if self.pattern is not None:
            if self.peak is None or not self._is_optimal:
                raise ValueError('`pattern` needs a known `peak` and `weights="optimal"`.')
            object.__setattr__(self, "pattern", check_pattern(self.pattern))
            _check_magnitude("pattern", self.pattern, np.ptp)

    @property
    def least_size(self) -> int:
        return max(self.c, self.d)

    @property
    def least_cell(self) -> int:  # type: ignore[override]
        return self.least_size

    def resolved(self, labels: Sequence[Label]) -> Self:
        if not isinstance(self.weights, str):
            check_length("weights", self.weights, len(labels) - 1, len(labels))
        if self.pattern is not None:
            check_length("pattern", self.pattern, len(labels), len(labels))
        return super().resolved(labels)

    def form(self, sizes: Float[Array, "group *lane"]) -> PairForm:
        lower, upper = np.indices((len(sizes),) * 2)
        neighbours = umbrella_pairs(len(sizes), self.candidates(len(sizes))) * (abs(lower - upper) == 1)
        weights = self.pair_weights(sizes)[:, np.minimum(lower, upper).clip(max=len(sizes) - 2)]
        return PairForm(weights * with_lanes(neighbours, sizes), Subsamples(self.c, self.d, self.i, self.j))

    @property
    def has_exact_variance(self) -> bool:
        return False

    def limit_fault(self, sizes: Sequence[int], tied: bool) -> str | None:
        if tied:
            return "does not allow for ties"
        return "understates the variance of small groups" if min(sizes) < 10 * (self.c + self.d) else None

    def pair_weights(self, sizes: Float[Array, "group *rest"]) -> Float[Array, "peak group-1 ..."]:
        """The weight of each pair of neighbours at each candidate peak. The sizes need not be whole."""
        xp, n_groups = namespace(sizes, self.weights, self.pattern), len(sizes)
        signs = self._signs(sizes)
        if not self._is_optimal:
            given = [1] * (n_groups - 1) if isinstance(self.weights, str) else self.weights
            return abs(signs) * column(xp.asarray(given, dtype=sizes.dtype), sizes)
        given_patterns = (
            tents(self.candidates(n_groups), n_groups) if self.pattern is None else [self.pattern]
        )
        patterns, shares = (
            column(xp.asarray(given_patterns, dtype=sizes.dtype), signs),
            sizes / sizes.sum(axis=0),
        )
        centred = patterns - (shares * patterns).sum(axis=1, keepdims=True)
        return -signs * xp.cumsum(shares * centred, axis=1)[:, :-1]

    def contrasts(self, sizes: Float[Array, "group *rest"]) -> Float[Array, "peak group ..."]:
        """The weight of each group's mean in the statistic's projection."""
        signed = self._signs(sizes) * self.pair_weights(sizes)
        xp = namespace(signed)
        zero = xp.zeros_like(signed[:, :1])
        return xp.concatenate([zero, signed], axis=1) - xp.concatenate([signed, zero], axis=1)

    def by_sizes(self, sizes: Array, rows: int) -> Moments:
        weights = self.pair_weights(sizes)
        variance = (self.contrasts(sizes) ** 2 / sizes).sum(axis=1)
        if self.estimates_peak:
            # The same z-scores; but the variance for far-apart order statistics would underflow float32.
            weights = weights / self._projection_variance**0.5
        else:
            variance = variance * self._projection_variance
        return Moments(weights.sum(axis=1), variance, sizes, weights)

    def by_ties(self, moments: Moments, margins: Margins) -> Moments:
        return moments

    def block_factor(self, moments: Moments, margins: Margins, weights: BlockWeights) -> Array:
        # It is a share of pairs, and a block has about N^2 of those.
        return super().block_factor(moments, margins, weights) * margins.total * (margins.total + 1)

    def tallies(self, moments: Moments) -> Wanted:
        return dict.fromkeys([self._tally(True), self._tally(False)])

    def deviations(self, totals: Totals, moments: Moments) -> Array:
        up, down = totals[self._tally(True)], totals[self._tally(False)]
        chosen = namespace(up).where(self._signs(moments.sizes) > 0, up, down)
        return xla.over("add", moments.weights * chosen, axis=1)

    def rounding_scale(self, margins: Margins, moments: Moments) -> Array:
        # U - 1 is a difference of two chances, which ties draw towards 1/2. Each has c + d rounded factors.
        chance = (
            min(self._null_chance, 1 - self._null_chance)
            + (margins.stop - margins.start).max(axis=0) / margins.total
        )
        weight = abs(moments.weights).sum(axis=1)
        if self.estimates_peak:
            weight = weight * reciprocal_root(moments.variance)
        return super().rounding_scale(margins, moments) + weight.max(axis=0) * chance * (self.c + self.d) / 16

    def covariance(self, margins: Margins) -> np.ndarray:
        contrasts = self.contrasts(margins.sizes[:, 0])
        return np.asarray(self._projection_variance * (contrasts / margins.sizes[:, 0]) @ contrasts.T)

    @property
    def _is_optimal(self) -> bool:
        return isinstance(self.weights, str) and self.weights == "optimal"

    @property
    def _projection_variance(self) -> float:
        return projection_variance(self.c, self.d, self.i, self.j)

    @property
    def _null_chance(self) -> float:
        return chance_below(self.c, self.d, self.i, self.j)

    def _tally(self, rising: bool) -> NeighbourU:
        # Counting i and j from the other end gives the same U, and a small chance keeps more digits.
        if self._null_chance > 0.5:
            return NeighbourU(self.c, self.d, self.c - self.i + 1, self.d - self.j + 1, rising)
        return NeighbourU(self.c, self.d, self.i, self.j, rising)

    def _signs(self, sizes: Array) -> np.ndarray:
        """[peak, k - 1, ...] +1 for the pairs of neighbours before the peak and -1 after it."""
        rising = np.arange(len(sizes) - 1) < self.candidates(len(sizes))[:, None]
        return np.where(rising, 1, -1).astype(sizes.dtype).reshape(rising.shape + (1,) * (sizes.ndim - 1))


def _check_magnitude(name: str, numbers: object, measure: Callable[[tuple[float, ...]], float]) -> None:
    if isinstance(numbers, tuple) and not _WEIGHT_RANGE[0] <= measure(numbers) <= _WEIGHT_RANGE[1]:
        raise ValueError(
            f"`{name}={numbers!r}` is too large or too small to compute with. "
            "Rescale it to about 1, which leaves the p-value as it is."
        )
